import gc
from importlib.util import find_spec
from urllib.parse import urlsplit

import pytest

from tests.browser import watch
from tests.runs.dashboard.driver import Tab


def pytest_runtest_setup(item):
    if find_spec("solara") is None:
        pytest.skip("the dashboard is not installed: pip install 'cachemarket[viz]'")


@pytest.fixture(scope="module", autouse=True)
def _frozen_libraries():
    """As in the server, so that collecting each old market does not walk every library."""
    gc.freeze()
    yield
    gc.unfreeze()


@pytest.fixture(scope="module")
def open_tab(browser, server):
    """Opens tabs on the module's server. Each comes with the traffic that it has made."""
    with browser.new_context(viewport={"width": 1280, "height": 720}) as profile:

        def open_():
            page = profile.new_page()
            traffic = watch(page)
            page.on("websocket", lambda socket: traffic.requests.append(socket.url))
            return Tab(page, server.url), traffic

        yield open_


@pytest.fixture(scope="module")
def shared_tab(open_tab):
    """One tab for a whole module, since loading the page takes longer than most tests."""
    return open_tab()


@pytest.fixture
def tab(shared_tab, server, first_preset):
    """The tab, back at its first market. It may log no error, and reach no other host."""
    tab, traffic = shared_tab
    tab.open_preset(first_preset)
    yield tab
    host = urlsplit(server.url).netloc
    own = (f"http://{host}/", f"ws://{host}/", "blob:", "data:")
    assert traffic.requests
    assert [url for url in traffic.requests if not url.startswith(own)] == []
    assert traffic.errors == []
    assert "Traceback" not in server.log.read_text()
