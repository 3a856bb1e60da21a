"""Serving the page: Solara's own application, in this process, cut off from the network."""

import errno
import gc
import os
import socket
import sys
import warnings
import webbrowser
from contextlib import suppress
from threading import Thread
from typing import TYPE_CHECKING, Any

from market.config.scenario import Scenario
from market.errors import InputError
from runs.dashboard.required_packages import require_packages

if TYPE_CHECKING:
    from runs.dashboard.tab_state import Start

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
        from runs.dashboard.tab_state import Start

        app.start = Start.of(scenario)
        _warm_up(app.start)
        from runs.dashboard.origin_guard import guarded_application, is_loopback

        address, port = listener.getsockname()[:2]
        shown = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address, address)
        url = f"http://[{shown}]:{port}" if ":" in shown else f"http://{shown}:{port}"
        if not is_loopback(address):
            warnings.warn(f"Anyone who can reach {host} can use the page.", stacklevel=2)
        warnings.filterwarnings("ignore", "Cookies with samesite")  # advice on embedding the page

        class Server(uvicorn.Server):
            async def startup(self, sockets: Any = None) -> None:
                await super().startup(sockets)
                gc.freeze()  # so that collecting old markets does not walk every library
                print(f"The dashboard is at {url}. Ctrl-C stops it.", flush=True)
                if open_browser:
                    _open(url)

        application = guarded_application(local_only=is_loopback(address))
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
        reason = {errno.EADDRINUSE: "is in use", errno.EACCES: "is not allowed"}.get(
            getattr(error, "errno", 0)
        )
        if reason:
            raise InputError(
                f"Port {port} {reason}. Choose another with --port, or --port 0 for any free one."
            ) from None
        raise InputError(
            f"--host {host} is not an address of this machine. Give one, or leave it out."
        ) from None


def _warm_up(start: "Start") -> None:
    """Compile the model's loops now, not at the first Step, and repeat the scenario's warnings."""
    from market.diagnosis import notes
    from runs.dashboard.paired_market import PairedMarket
    from runs.text import printable

    model = PairedMarket(lambda: start.setup(start.scenario))
    for note in notes(model.world):
        print(printable(note), file=sys.stderr)
    for caution in model.cautions:
        warnings.warn(caution, stacklevel=2)
    model.step()


def _open(url: str) -> None:
    # A browser in the terminal would not return until it was closed.
    Thread(target=webbrowser.open, args=[url], daemon=True).start()
