from importlib.util import find_spec

import pytest

from tests.browser import watch
from tests.runs.dashboard.driver import Tab


def pytest_runtest_setup(item):
    if find_spec("solara") is None:
        pytest.skip("the dashboard is not installed: pip install 'cachemarket[viz]'")


@pytest.fixture(scope="module")
def profile(browser):
    with browser.new_context(viewport={"width": 1280, "height": 720}) as context:
        yield context


@pytest.fixture
def open_tab(profile):
    """Opens tabs that share one browser profile. None may log an error or reach another host."""
    opened = []

    def open_(server):
        page = profile.new_page()
        traffic = watch(page)
        page.on("websocket", lambda socket: traffic.requests.append(socket.url))
        opened.append((server, traffic))
        return Tab(page, server.url)

    yield open_
    for page in profile.pages:
        page.close()
    for server, traffic in opened:
        own = (f"{server.url}/", f"{server.url.replace('http', 'ws')}/", "blob:", "data:")
        assert traffic.requests
        assert [url for url in traffic.requests if not url.startswith(own)] == []
        assert traffic.errors == []
        assert "Traceback" not in server.log.read_text()
