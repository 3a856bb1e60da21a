"""The paper's market, in Chromium against the real server."""

import pandas as pd
import pytest

from market import Scenario
from runs import load
from runs.cli import main
from runs.text import number
from tests.browser import browser  # noqa: F401
from tests.runs.dashboard.driver import serving
from tests.runs.dashboard.expected import SHADER, assert_shows, run, standing, totals


@pytest.fixture(scope="module")
def server(tmp_path_factory, browser):  # noqa: F811
    with serving(tmp_path_factory.mktemp("served")) as started:
        yield started


@pytest.fixture
def tab(server, open_tab):
    return open_tab(server)


def test_a_newcomer_plays_one_shader_to_the_end_and_sees_who_pays(tab):
    tab.await_text(".cm-hint", "Choose One shader")
    tab.press("One shader")
    tab.await_text(".cm-hint", "to play")
    tab.press("▶")
    tab.await_hour(24)
    tab.page.locator("button:disabled").filter(has_text="❚❚").wait_for()
    live, twin = run(24, **SHADER), run(24)
    assert_shows(tab, live, twin)
    gain = standing(live)["sp1"] / standing(twin)["sp1"] - 1
    verdict = " ".join(tab.page.locator(".cm-verdict").inner_text().split())
    loss = 1 - live.hours["revenue"].sum() / twin.hours["revenue"].sum()
    assert f"sp1 (shade) {gain:.1%} better off" in verdict
    assert f"Operators {loss:.1%} worse off" in verdict
    shown = tab.page.locator("[data-party=sp1] [data-column=live]").inner_text()
    assert shown == number(standing(live)["sp1"])

    # A finished day does not leave the buttons dead for the next market.
    tab.press("Truthful bundles")
    tab.await_hour(0)
    tab.step()
    bundles = run(1, **{"market.mechanism": "bundles"})
    assert_shows(tab, bundles, bundles)


def test_every_control_reaches_the_market_and_its_download(tab, tmp_path):
    tab.choose("Provider", "sp2")
    tab.choose("Bids by", "shade")
    tab.type("factor", "0.3")
    tab.choose("Operator", "All operators")
    tab.choose("Sells by", "withhold")
    tab.type("share", "0.8")
    typed = {"Block size (GB)": "25", "Replacement price": "4", "Capacity (GB)": "400"}
    for label, text in (typed | {"Number of providers": "3", "Overlap": "0.3"}).items():
        tab.type(label, text)
    tab.choose("Layout", "random")
    tab.type("Seed", "7")
    tab.await_text(".cm-facts", "seed 7")
    tab.step(2)
    honest = {
        "seed": 7,
        "network": {"layout": "random", "overlap": 0.3, "capacity_gb": 400},
        "market": {"block_gb": 25, "replacement_price": 4},
        "catalogue.providers": 3,
        "operators.default": {"strategy": "withhold", "share": 0.8},
    }
    live = run(2, **honest, **{"providers.sp2": {"strategy": "shade", "factor": 0.3}})
    twin = run(2, **honest)
    assert_shows(tab, live, twin)

    tab.view("Market")
    for name in ("value", "payment", "fee", "utility"):
        assert tab.column(".cm-providers", name) == totals(live.providers, "provider", name)
    assert tab.column(".cm-providers", "factor") == {"sp1": 1, "sp2": 0.3, "sp3": 1}
    assert tab.column(".cm-operators", "revenue") == totals(live.operators, "operator", "revenue")

    tab.view("Download")
    scenario = tab.download("scenario.toml", tmp_path)
    _, *command = tab.page.locator(".cm-command").inner_text().split()
    assert command == ["run", "scenario.toml", "--set", "hours=2"]
    assert main(["run", str(scenario), *command[2:], "--out", str(tmp_path / "run")]) == 0
    rerun = load(tmp_path / "run")
    for name in ("hours", "operators", "awards"):
        table = pd.read_csv(tab.download(f"{name}.csv", tmp_path))
        pd.testing.assert_frame_equal(table, getattr(rerun, name), check_dtype=False)
        pd.testing.assert_frame_equal(table, getattr(live, name), check_dtype=False)
    table = pd.read_csv(tab.download("twin_hours.csv", tmp_path))
    pd.testing.assert_frame_equal(table, twin.hours)
    twin_file = Scenario.from_file(tab.download("twin_scenario.toml", tmp_path))
    pd.testing.assert_frame_equal(run(2, twin_file, seed=7).hours, twin.hours)


def test_bad_settings_leave_the_market_standing_and_reset_still_works(tab):
    tab.type("Seed", "12")
    tab.await_text(".cm-facts", "seed 12")
    tab.step()
    tab.type("Block size (GB)", "-1")
    tab.await_text(".cm-problem", "market.block_gb = -1: must be above 0")
    tab.type("Seed", "twelve")
    tab.await_text(".cm-problem", "seed = 'twelve'")
    tab.step()
    assert_shows(tab, run(2, seed=12), run(2, seed=12))
    tab.reset()
    tab.page.locator(".cm-problem").wait_for(state="detached")
    tab.await_value("Seed", "12")
    tab.type("Block size (GB)", "")
    tab.await_value("Block size (GB)", "20")
    tab.step()
    assert_shows(tab, run(1, seed=12), run(1, seed=12))


def test_plots_show_the_new_market_after_reset(tab):
    def picture():
        return tab.page.locator("img.cm-plot").evaluate(
            "async img => [...new Uint8Array(await crypto.subtle.digest("
            "'SHA-1', await (await fetch(img.src)).arrayBuffer()))].join()"
        )

    def after(action):
        source = tab.page.locator("img.cm-plot").get_attribute("src")
        action()
        tab.page.locator(f"img.cm-plot:not([src='{source}'])").wait_for()
        return picture()

    tab.view("Map")
    empty = picture()
    first = after(tab.step)
    assert after(tab.reset) == empty != first
    assert after(tab.step) == first
    assert after(lambda: tab.choose("Colour regions by", "Users in the region")) != first


def test_a_round_shows_its_winners_and_the_ascending_auction_clears(tab):
    tab.step()
    tab.view("Inside an auction")
    tab.press("Next round")
    tab.await_text(".cm-stepper", "Hour 1, round 2")
    awards = run(1).awards.query("round == 2").set_index("station")
    first = awards.iloc[0]
    tab.page.locator(".cm-auction td").and_(
        tab.page.get_by_title(str(first["bid"]))
    ).first.wait_for()
    assert tab.column(".cm-auction", "price") == pytest.approx(awards["price"].to_dict())
    assert tab.column(".cm-auction", "bid") == pytest.approx(awards["bid"].to_dict())
    winners = tab.page.locator(".cm-auction [data-column=winner]").all_inner_texts()
    assert winners == [f"{row.provider} #{row.block}" for row in awards.itertuples()]

    tab.await_text(".cm-explanation", "A constricted set")
    assert tab.page.locator(".cm-graph g.cm-constricted").count() >= 3
    steps = int(tab.page.locator(".cm-ascent .cm-stepper").inner_text().split()[-1])
    for step in range(2, steps + 1):
        tab.press("Next price step")
        tab.await_text(".cm-stepper", f"Step {step} of")
    tab.await_text(".cm-explanation", "The market clears")
    assert tab.page.locator(".cm-graph .cm-matched").count() == 4


def test_each_tab_has_its_own_market(server, tab, open_tab):
    tab.press("One shader")
    tab.await_text(".cm-hint", "to play")
    tab.step(2)
    other = open_tab(server)
    other.step()
    assert_shows(other, run(1), run(1))
    tab.step()
    assert_shows(tab, run(3, **SHADER), run(3))
