"""Serving the page: Solara's own application, in this process, cut off from the network."""

import errno
import gc
import os
import secrets
import socket
import warnings
import webbrowser
from collections.abc import Mapping
from contextlib import suppress
from ipaddress import ip_address
from threading import Thread
from typing import Any
from urllib.parse import urlsplit

from market.config.scenario import Scenario
from market.diagnosis import notes
from market.errors import InputError
from runs.dashboard import require_packages
from runs.dashboard.paired_market import PairedMarket, Start
from runs.text import print_notes

_ENVIRONMENT = {
    "SOLARA_APP": "runs.dashboard.app",
    "SOLARA_MODE": "production",
    "SOLARA_TELEMETRY_MIXPANEL_ENABLE": "False",
    "SOLARA_ASSETS_PROXY": "True",  # the page asks this server for its scripts, not a CDN
    "SOLARA_THEME_TITLE": "cachemarket",
    "SOLARA_THEME_SHOW_BANNER": "False",
    "SOLARA_KERNEL_CULL_TIMEOUT": "1h",  # for the market of a tab that vanished without a word
}


def serve(scenario: Scenario, host: str, port: int, open_browser: bool) -> None:
    """Serve until Ctrl-C. Bad input is refused before anything is served."""
    require_packages()
    with _listen(host, port) as listener:
        os.environ.update(_ENVIRONMENT)  # Solara reads its settings when it is imported
        import uvicorn

        from runs.dashboard import app

        app.start = Start.of(scenario)
        _repeat_warnings(PairedMarket(app.start.scenario, app.start.inputs))
        address, port = listener.getsockname()[:2]
        shown = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address, address)
        url = f"http://[{shown}]:{port}" if ":" in shown else f"http://{shown}:{port}"
        token = None if _is_loopback(address) else secrets.token_urlsafe()
        if token:
            url += f"/?token={token}"
        warnings.filterwarnings("ignore", "Cookies with samesite")  # advice on embedding the page

        class Server(uvicorn.Server):
            async def startup(self, sockets: Any = None) -> None:
                await super().startup(sockets)
                gc.freeze()  # so that collecting old markets does not walk every library
                print(f"The dashboard is at {url} until Ctrl-C.", flush=True)
                if token:
                    print(
                        "From another machine, use this one's name and the same token.", flush=True
                    )
                if open_browser:  # one in the terminal would not return until it was closed
                    Thread(target=webbrowser.open, args=[url], daemon=True).start()

        application = _guarded(_application(), token, port)
        config = uvicorn.Config(
            application, log_level="error", loop="asyncio", timeout_graceful_shutdown=3
        )
        with suppress(KeyboardInterrupt):
            Server(config).run([listener])


def _listen(host: str, port: int) -> socket.socket:
    try:
        family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        return socket.create_server(address[:2], family=family)  # type: ignore[arg-type]
    except (OSError, UnicodeError) as error:
        reasons = {errno.EADDRINUSE: "is in use", errno.EACCES: "is not allowed"}
        if reason := reasons.get(getattr(error, "errno", 0)):
            raise InputError(
                f"Port {port} {reason}. Choose another with --port, or --port 0 for any free one."
            ) from None
        raise InputError(
            f"--host {host} is not an address of this machine. Give one, or leave it out."
        ) from None


def _repeat_warnings(model: PairedMarket) -> None:
    print_notes(notes(model.world))
    for caution in model.snapshot.cautions:
        warnings.warn(caution, stacklevel=2)


def _application() -> Any:
    """What the server answers: the page and its installed scripts."""
    from solara.server import settings
    from solara.server import starlette as solara_server
    from solara.server.cdn_helper import cdn_url_path
    from starlette.applications import Starlette
    from starlette.routing import Mount
    from starlette.staticfiles import StaticFiles

    scripts = f"/{cdn_url_path}"
    # Solara's own route for scripts downloads and stores whatever a visitor names, and /resourcez
    # describes the machine.
    dropped = (scripts, "/resourcez")
    routes = [route for route in solara_server.routes if getattr(route, "path", "") not in dropped]
    installed = Mount(scripts, StaticFiles(directory=settings.assets.proxy_cache_dir))
    return Starlette(routes=[installed, *routes], lifespan=solara_server.lifespan)


def _guarded(inner: Any, token: str | None, port: int) -> Any:
    """`inner`, for the page's own origin only, and for those who have the `token` if there is one.

    The token moves from the address to a cookie, which the page's scripts and its websocket carry.
    Downloads go through that websocket.
    """
    from starlette.requests import HTTPConnection
    from starlette.responses import PlainTextResponse, RedirectResponse
    from starlette.websockets import WebSocketClose

    cookie = f"cachemarket-{port}"  # a browser sends a host's cookies to all of its ports

    def is_token(given: str) -> bool:
        return token is not None and secrets.compare_digest(given.encode(), token.encode())

    def answer_to(request: HTTPConnection) -> Any:
        if _is_own(request.headers, local_only=token is None):
            if token is None or is_token(request.cookies.get(cookie, "")):
                return inner
            if request.scope["type"] == "http" and is_token(request.query_params.get("token", "")):
                to_page = RedirectResponse("/")
                to_page.set_cookie(cookie, token, httponly=True)
                return to_page
        if request.scope["type"] == "websocket":
            return WebSocketClose()
        return PlainTextResponse("Open the whole address that `cachemarket serve` printed.", 403)

    async def application(scope: Any, receive: Any, send: Any) -> None:
        answer = inner if scope["type"] == "lifespan" else answer_to(HTTPConnection(scope))
        await answer(scope, receive, send)

    return application


def _is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False


def _is_own(headers: Mapping[str, str], local_only: bool) -> bool:
    """Another site in the user's browser can reach 127.0.0.1 too, but only under its own name."""
    host, origin = headers.get("host", ""), headers.get("origin")
    try:
        is_local = _is_loopback(urlsplit(f"//{host}").hostname or "")
        return (origin is None or urlsplit(origin).netloc == host) and (is_local or not local_only)
    except ValueError:
        return False
