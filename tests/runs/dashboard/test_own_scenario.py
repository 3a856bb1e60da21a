"""A user's own files, names and plug-ins, served from a folder with its own agents.py and runs/."""

import os
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from market import Scenario
from tests.browser import browser  # noqa: F401
from tests.runs.dashboard.driver import Tab, serving
from tests.runs.dashboard.expected import assert_shows, run

NAMES = ["<b>A&B</b>", "$x^$", "_first", "{{ 1+1 }}"]
PLUGIN = """
from agents import bidding_strategy

@bidding_strategy("<i>timid</i>")
class Timid:
    "Bids <u>little</u>, {{ 2+2 }}."
    factor: float = 0.4
    weights_file: str = "weights.npy"

    def bid(self, view):
        return self.factor * view.net_values

@bidding_strategy("fragile")
class Fragile:
    def bid(self, view):
        return view.net_values * (1 if view.hour < 2 else 1 / 0)
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("city")
    sites = [f"{name},{60 * n},{25 * (n % 2)},{name}" for n, name in enumerate(NAMES)]
    contents = [f"page{n},{1000 / (n + 1)},{NAMES[n % 4]}.tv,1" for n in range(80)]
    files = {
        "sites.csv": "\n".join(["station,x_m,y_m,operator", *sites]),
        "contents.csv": "\n".join(["content,popularity,provider,size_gb", *contents]),
        "city.toml": "hours = 50000\n[network]\nsites = 'sites.csv'\ncapacity_gb = 10\n"
        "[catalogue]\nfile = 'contents.csv'\n[market]\nblock_gb = 2\n",
        "agents.py": PLUGIN,
        "runs/__init__.py": "raise SystemExit('the wrong runs')",
    }
    (folder / "runs").mkdir()
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder


@pytest.fixture(scope="module")
def server(folder, browser):  # noqa: F811
    with serving(folder, "city.toml", "--plugin", "agents.py", "--seed", 3) as started:
        yield started


def test_names_stay_text_and_a_plugin_plays(server, folder, open_tab):
    tab = open_tab(server)
    for name in NAMES:
        tab.choose("Operator", name)
    tab.choose("Provider", "<b>A&B</b>.tv")
    tab.choose("Bids by", "<i>timid</i>")
    tab.await_text(".cm-side", "Bids <u>little</u>, {{ 2+2 }}.")
    assert tab.field("weights_file").is_disabled()
    tab.step()
    shader = {'providers."<b>A&B</b>.tv"': {"strategy": "shade", "factor": 0.4}}
    city = folder / "city.toml"
    assert_shows(tab, run(1, city, seed=3, **shader), run(1, city, seed=3))
    tab.view("Market")
    assert set(tab.column(".cm-operators", "revenue")) == set(NAMES)
    tab.view("Map")
    tab.view("Inside an auction")
    assert list(tab.column(".cm-auction", "price")) == NAMES
    assert "<b>A&B</b>" in tab.page.locator(".cm-graph").text_content()
    tab.type("factor", "<b>A&B</b>")
    tab.await_text(".cm-problem", "factor = '<b>A&B</b>'")


def test_reset_and_presets_keep_the_sites_file(server, folder, open_tab, tmp_path):
    tab, city = open_tab(server), folder / "city.toml"
    tab.press("The paper's day")
    tab.await_text(".cm-facts", "24 stations")
    tab.press("Your scenario")
    tab.await_text(".cm-facts", "4 stations · 4 providers")
    tab.press("Everyone shades")
    tab.await_text(".cm-hint", "to play")
    tab.step()
    tab.reset()
    tab.step()
    shading = {"providers.default": {"strategy": "shade", "factor": 0.5}}
    assert_shows(tab, run(1, city, seed=3, **shading), run(1, city, seed=3))
    tab.view("Download")
    scenario = Scenario.from_file(tab.download("scenario.toml", tmp_path))
    assert scenario.network.sites == Scenario.from_file(city).network.sites


def test_a_strategy_that_fails_stops_the_run_and_says_why(server, folder, open_tab):
    tab = open_tab(server)
    tab.choose("Bids by", "fragile")
    tab.await_text(".cm-hint", "to play")
    tab.press("▶")
    tab.await_text(".cm-problem", "in hour 2, raised ZeroDivisionError")
    first_hour = run(1, folder / "city.toml", seed=3)
    assert_shows(tab, first_hour, first_hour)


def _status(server, path, **headers):
    connection = HTTPConnection(urlsplit(server.url).netloc)
    connection.request("GET", path, headers=headers)
    with connection.getresponse() as response:
        return response.status


def test_it_serves_only_its_own_page_to_its_own_origin(server):
    assert urlsplit(server.url).hostname == "127.0.0.1"
    assert _status(server, "/") == _status(server, "/", Host="localhost:9000") == 200
    assert _status(server, "/", Host="elsewhere.invalid") == 403
    upgrade = {
        "Connection": "Upgrade",
        "Upgrade": "websocket",
        "Sec-WebSocket-Version": "13",
        "Sec-WebSocket-Key": "A" * 22 + "==",
        "Origin": "http://elsewhere.invalid",
    }
    assert _status(server, "/jupyter/api/kernels/1/channels?session_id=1", **upgrade) == 403
    for path in ("/city.toml", "/static/public/sites.csv", "/resourcez"):
        assert _status(server, path) == 404


def test_ctrl_c_in_mid_play_leaves_no_process(browser, tmp_path):  # noqa: F811
    with serving(tmp_path, "--set", "hours=5000") as server, browser.new_page() as page:
        tab = Tab(page, server.url)
        tab.press("▶")
        tab.await_text(".cm-delay", "Mean delay")
        assert server.interrupt() == 0
        with pytest.raises(ProcessLookupError):
            os.killpg(server.process.pid, 0)
    assert server.log.read_text() == ""
