"""What the server answers: the page and its installed scripts, for the page's own origin."""

from ipaddress import ip_address
from urllib.parse import urlsplit

from solara.server import settings
from solara.server import starlette as solara_server
from solara.server.cdn_helper import cdn_url_path
from starlette.applications import Starlette
from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse
from starlette.routing import Mount
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Receive, Scope, Send


def guarded_application(local_only: bool) -> ASGIApp:
    scripts = f"/{cdn_url_path}"
    # Solara's own route for scripts downloads and stores whatever a visitor names, and /resourcez
    # describes the machine.
    dropped = (scripts, "/resourcez")
    routes = [route for route in solara_server.routes if getattr(route, "path", "") not in dropped]
    installed = Mount(scripts, StaticFiles(directory=settings.assets.proxy_cache_dir))
    inner = Starlette(routes=[installed, *routes], lifespan=solara_server.lifespan)

    async def application(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan" or _is_own(Headers(scope=scope), local_only):
            await inner(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            refusal = "Open the address that `cachemarket serve` printed, or give it --host."
            await PlainTextResponse(refusal, 403)(scope, receive, send)

    return application


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False


def _is_own(headers: Headers, local_only: bool) -> bool:
    """Another site in the user's browser can reach 127.0.0.1 too, but only under its own name."""
    host, origin = headers.get("host", ""), headers.get("origin")
    try:
        same_origin = origin is None or urlsplit(origin).netloc == host
        return same_origin and (not local_only or is_loopback(urlsplit(f"//{host}").hostname or ""))
    except ValueError:
        return False
