"""A user's own files, names and plug-ins, served from a folder with its own agents.py and runs/."""

import re
import shlex
import shutil
import signal
from pathlib import Path
from urllib.parse import urlsplit

import pandas as pd
import pytest

from tests.browser import browser  # noqa: F401
from tests.runs.dashboard.driver import serving
from tests.runs.dashboard.expected import assert_shows, run

LONG = "Llanfairpwllgwyngyllgogerychwyrndrobwllllantysiliogogogoch_Railway_Station_North_Roof"
NAMES = ["<b>A&B</b>", "$x^$", "_first", "{{ 1+1 }}", LONG]
USERS = 10  # under each station, and nobody where two overlap
CLOCK = Path(__file__).parents[3] / "examples" / "clock.py"
PLUGIN = """
import time
from agents import bidding_strategy

@bidding_strategy("<i>timid</i>")
class Timid:
    "Bids <u>little</u>, {{ 2+2 }}."
    factor: float = 0.4
    weights_file: str = "weights.npy"

    def bid(self, view):
        return self.factor * view.net_values

@bidding_strategy("dawdling")
class Dawdling:
    def bid(self, view):
        time.sleep(600)

@bidding_strategy("fragile")
class Fragile:
    def bid(self, view):
        return view.net_values * (1 if view.hour < 2 else 1 / 0)
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("city")
    sites = [f"{name},{60 * n},{25 * (n % 2)},{name}" for n, name in enumerate(NAMES)]
    contents = [f"page{n},{1000 / (n + 1)},{NAMES[n % 5]}.tv,1" for n in range(80)]
    points = [f"{60 * n},{25 * (n % 2)},{USERS}" for n in range(len(NAMES))]
    files = {
        "points.csv": "\n".join(["x_m,y_m,users", *points]),
        "my clock.py": CLOCK.read_text(),
        "sites.csv": "\n".join(["station,x_m,y_m,operator", *sites]),
        "contents.csv": "\n".join(["content,popularity,provider,size_gb", *contents]),
        "city.toml": "hours = 50000\n[network]\nsites = 'sites.csv'\ncapacity_gb = 10\n"
        "[catalogue]\nfile = 'contents.csv'\n[market]\nblock_gb = 2\n"
        "[demand]\npoints = 'points.csv'\n",
        "agents.py": PLUGIN,
        "runs/__init__.py": "raise SystemExit('the wrong runs')",
    }
    (folder / "runs").mkdir()
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder


@pytest.fixture(scope="module")
def server(folder, browser):  # noqa: F811
    plugins = ("--plugin", "agents.py", "--plugin", "my clock.py")
    with serving(folder, "city.toml", *plugins, "--seed", 3) as started:
        yield started


@pytest.fixture
def first_preset():
    return "Your scenario"


def test_names_stay_text_and_a_plugin_plays_with_the_settings_typed_in_the_sidebar(tab, folder):
    tab.choose("Operator", NAMES[3])
    tab.choose("Provider", "<b>A&B</b>.tv")
    tab.choose("Bids by", "<i>timid</i>")
    tab.await_text(".cm-side", "Bids <u>little</u>, {{ 2+2 }}.")
    assert tab.field("weights_file").is_disabled()
    tab.await_value("factor", "0.4")
    tab.type("factor", "0.7")
    tab.await_text(".cm-changed", "factor = 0.7")
    tab.step()
    shader = {'providers."<b>A&B</b>.tv"': {"strategy": "shade", "factor": 0.7}}
    city = folder / "city.toml"
    assert_shows(tab, run(1, city, seed=3, **shader), run(1, city, seed=3))
    tab.type("factor", "<b>A&B</b>")
    tab.await_text(".cm-problem", "factor = '<b>A&B</b>': must be a number")


def test_long_names_break_no_view_and_reserves_explain_unsold_lots(tab, folder):
    tab.choose("Operator", "All operators")
    tab.choose("Sells by", "reserve")
    tab.type("price", "1e6")
    tab.await_value("price", "1000000")
    tab.choose("Operator", LONG)
    tab.type("price", "1")
    tab.step()
    assert tab.overflowing() == []
    tab.view("Market")
    assert set(tab.column(".cm-operators", "revenue")) == set(NAMES)
    assert tab.overflowing() == []

    tab.view("Map")
    swatch = tab.page.locator(".cm-key span").filter(has_text="no users").locator("i")
    nobody = re.findall(r"\d+", swatch.evaluate("i => getComputedStyle(i).backgroundColor"))
    assert (tab.picture() == list(map(int, nobody))).all(axis=-1).mean() > 0.02
    tab.picture_after(lambda: tab.type("Find a station", "llanfair"))
    tab.await_text(".cm-map", "in their names: 1.")
    assert tab.overflowing() == []
    tab.picture_after(lambda: tab.type("Find a station", ""))

    tab.view("Inside an auction")
    # Each station has USERS, and the backhaul takes 1 ms for each user of the whole network.
    scale = USERS * USERS * len(NAMES)
    reserves = {name: scale * (1 if name == LONG else 1e6) for name in NAMES}
    assert tab.column(".cm-auction", "reserve") == pytest.approx(reserves)
    winners = tab.page.locator(".cm-auction [data-column=winner]").all_inner_texts()
    unsold = [winner == "unsold: no bid above the reserve" for winner in winners]
    assert unsold == [name != LONG for name in NAMES]
    assert "The operators set these reserves" in tab.text(".cm-about-lots")
    assert tab.page.locator(".cm-graph").count() == 1
    assert tab.overflowing() == []


def test_a_plugins_clock_is_shown_and_its_command_gives_the_same_tables(tab, folder, cli, tmp_path):
    tab.choose("Mechanism", "clock")
    tab.await_text(".cm-facts", "clock")
    tab.step()
    tab.view("Inside an auction")
    assert "An ascending clock over the planned bundles" in tab.text(".cm-mechanism")
    rebates = tab.column(".cm-payments", "transfer")
    takings = sum(tab.column(".cm-payments", "prices").values())
    assert list(rebates.values()) == pytest.approx([-0.2 * takings / len(NAMES)] * len(NAMES))
    assert takings > 0
    assert "Transfers" in tab.text(".cm-payments thead")
    assert tab.overflowing() == []
    tab.press("Previous round")
    tab.await_text(".cm-about-lots", "This call awarded none of them")
    assert "The mechanism set these reserves" in tab.text(".cm-about-lots")

    tab.view("Download")
    assert tab.overflowing() == []
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)  # as if on a colleague's machine
    assert str(folder) not in tab.download("scenario.toml", tmp_path).read_text()
    _, *command = shlex.split(tab.text(".cm-command"))
    assert cli(*command, "--out", "again")[0] == 0
    downloaded = pd.read_csv(tab.download("providers.csv", tmp_path))
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "again" / "providers.csv"), downloaded)


def test_reset_and_presets_keep_the_sites_file(tab, folder):
    city = folder / "city.toml"
    tab.press("The paper's day")
    tab.await_text(".cm-facts", "24 stations")
    tab.press("Your scenario")
    tab.await_text(".cm-facts", "5 stations · 5 providers")
    assert 'network.sites = "sites.csv"' in tab.text(".cm-changed")
    tab.open_preset("Everyone shades")
    tab.step()
    tab.reset()
    tab.step()
    shading = {"providers.default": {"strategy": "shade", "factor": 0.5}}
    assert_shows(tab, run(1, city, seed=3, **shading), run(1, city, seed=3))


def test_a_strategy_that_fails_stops_the_run_and_says_why(tab, folder):
    tab.choose("Bids by", "fragile")
    tab.await_text(".cm-hint", "to play")
    tab.press("▶")
    tab.await_text(".cm-problem", "in hour 2, raised ZeroDivisionError")
    assert str(folder) not in tab.text(".cm-problem")
    first_hour = run(1, folder / "city.toml", seed=3)
    assert_shows(tab, first_hour, first_hour)


def test_it_serves_only_its_own_page_to_its_own_origin(server):
    assert urlsplit(server.url).hostname == "127.0.0.1"
    assert server.status("/") == server.status("/", Host="localhost:9000") == 200
    assert server.status("/", Host="elsewhere.invalid") == 403
    assert server.websocket_status(Origin="http://elsewhere.invalid") == 403
    for path in ("/city.toml", "/static/public/sites.csv", "/resourcez"):
        assert server.status(path) == 404


def test_sigterm_in_a_slow_hour_leaves_no_process(shared_tab, server):
    """Last, since it ends the module's server."""
    tab, _ = shared_tab
    tab.open_preset("Your scenario")
    tab.choose("Bids by", "dawdling")
    tab.press("Step")
    tab.await_text(".cm-busy", "Playing the next hour")
    server.assert_ends_by(signal.SIGTERM, -signal.SIGTERM)
