"""The paper's market, in Chromium against the real server."""

import re
import signal

import numpy as np
import pandas as pd
import pytest

from market import Scenario
from runs.cli import main
from runs.text import number
from tests.browser import browser  # noqa: F401
from tests.runs.dashboard.driver import serving
from tests.runs.dashboard.expected import (
    SHADER,
    assert_shows,
    best_losing_bids,
    run,
    standing,
    totals,
)


@pytest.fixture(scope="module")
def server(tmp_path_factory, browser):  # noqa: F811
    with serving(tmp_path_factory.mktemp("served")) as started:
        yield started


@pytest.fixture
def first_preset():
    return "The paper's day"


def test_a_newcomer_plays_one_shader_to_the_end_and_sees_who_pays(tab):
    tab.await_text(".cm-hint", "Choose One shader")
    tab.press("One shader")
    tab.await_text(".cm-hint", "to play")
    tab.press("▶")
    tab.await_hour(24)
    tab.page.locator("button:disabled").filter(has_text="▶").wait_for()
    live, twin = run(24, **SHADER), run(24)
    assert_shows(tab, live, twin)
    gain = standing(live)["sp1"] / standing(twin)["sp1"] - 1
    loss = 1 - live.hours["revenue"].sum() / twin.hours["revenue"].sum()
    assert f"sp1 (shade) {gain:.1%} better off" in tab.text(".cm-verdict")
    assert f"Operators {loss:.1%} worse off" in tab.text(".cm-verdict")
    assert tab.text("[data-party=sp1] [data-column=live]") == number(standing(live)["sp1"])
    hours, figures = live.hours, tab.page.locator(".cm-delay b").all()
    means = [hours["delay_ms"].mean(), np.average(hours["delay_ms"], weights=hours["requests"])]
    assert [float(figure.get_attribute("title")) for figure in figures] == pytest.approx(means)
    assert re.search("so far: .* over hours .* over requests", tab.text(".cm-delay"))


def test_a_new_seed_in_the_last_hours_leaves_the_buttons_alive(tab):
    tab.type("Hours", "3")
    tab.await_text(".cm-hour", "of 3")
    for seed in ("1", "0"):  # presets keep the seed
        tab.step()
        tab.field("Seed").fill(seed)
        tab.press("▶")  # leaving the field enters the seed
        tab.await_text(".cm-facts", f"seed {seed}")
        tab.await_hour(3)
        tab.type("Capacity (GB)", f"50{seed}")
        tab.await_hour(0)
        assert tab.button("▶").is_enabled()


def test_play_goes_on_through_a_dropped_connection(tab):
    tab.open_preset("One shader")
    tab.type("Hours", "6")
    tab.await_text(".cm-hour", "of 6")
    tab.press("▶")
    tab.button("❚❚").wait_for()
    assert tab.page.evaluate("solara.debug.dropConnection()")
    tab.page.wait_for_function("solara.debug.reconnectCount > 0")
    tab.await_hour(6)
    assert_shows(tab, run(6, **SHADER), run(6))
    tab.reset()
    tab.step()


def test_a_cartel_takes_all_of_the_entry_fees_but_none_of_the_royalties(tab):
    ring = {"members": [f"sp{n}" for n in range(1, 6)], "strategy": "divide", "covert": True}
    tab.open_preset("A cartel")
    tab.step(2)
    assert "Operators 100.0% worse off" in tab.text(".cm-verdict")
    tab.choose("Mechanism", "royalty")
    tab.await_text(".cm-facts", "royalty")
    tab.step()
    live = run(1, **{"market.mechanism": "royalty", "rings.cartel": ring})
    assert_shows(tab, live, run(1, **{"market.mechanism": "royalty"}))
    tab.view("Market")
    halves = {name: value / 2 for name, value in tab.column(".cm-providers", "value").items()}
    assert tab.column(".cm-providers", "royalty") == pytest.approx(halves)
    assert "Value Prices Royalties Utility" in tab.text(".cm-providers thead")


def test_each_kind_of_payment_has_its_own_name(tab):
    tab.open_preset("Entry fees")
    tab.step(2)
    private = {"catalogue.value_spread": 0.25}
    live, twin = (run(2, **private, **{"market.mechanism": m}) for m in ("entry_fee", "bundles"))
    assert_shows(tab, live, twin)
    tab.type("Replacement price", "0.1")
    tab.await_hour(0)
    tab.step(2)
    market = {"mechanism": "entry_fee", "replacement_price": 0.1}
    paid = run(2, **private, market=market).providers.eval("prices = payment - transfer")
    for view, table, rows in [
        ("Market", ".cm-providers", paid),
        ("Inside an auction", ".cm-payments", paid.query("hour == 2")),
    ]:
        tab.view(view)
        assert "Prices Entry fees Replacement fees Utility" in tab.text(f"{table} thead")
        for name in ("prices", "transfer", "fee"):
            assert tab.column(table, name) == totals(rows, "provider", name)
        assert tab.overflowing() == []


def test_what_is_typed_key_by_key_during_play_is_taken_as_typed(tab):
    def type_slowly(label, keys, last_key):
        """Each key waits for a redraw."""
        tab.field(label).select_text()
        for key in keys:
            tab.page.keyboard.type(key)
            tab.page.locator(".cm-hour").filter(has_not_text=f"Hour {tab.hour} of").wait_for()
        tab.page.keyboard.press(last_key)

    tab.type("Capacity (GB)", "100")  # few rounds, to be quick
    tab.type("Hours", "5000")
    tab.await_text(".cm-hour", "of 5000")
    tab.press("▶")
    type_slowly("Seed", "42", "Enter")
    tab.await_text(".cm-facts", re.compile(r"seed 42$"))
    tab.await_text(".cm-notice", "Seed changed")
    type_slowly("Capacity (GB)", "-50", "Tab")
    tab.await_text(".cm-problem", "network.capacity_gb = -50:")

    # The next entries begin before the server has answered the last.
    for text, key in [("7", "Enter"), ("77", "Tab")]:
        tab.field("Seed").select_text()
        tab.page.keyboard.type(text)
        tab.page.keyboard.press(key)
    tab.page.keyboard.type("4000")
    tab.page.keyboard.press("Tab")
    tab.await_text(".cm-hour", "of 4000")
    assert tab.text(".cm-facts").endswith("seed 77")
    tab.type("Seed", "0")  # presets keep the seed
    tab.await_text(".cm-facts", "seed 0")
    tab.reset()


def test_a_slow_hour_shows_as_work_and_reset_stops_it(tab, server):
    psutil = pytest.importorskip("psutil")

    def computes():
        return psutil.Process(server.process.pid).cpu_percent(interval=0.3) > 5

    tab.type("Block size (GB)", "0.1")
    tab.await_text(".cm-changed", "block_gb")
    tab.press("▶")
    tab.await_text(".cm-busy", "Playing the next hour")
    tab.press("❚❚")  # the page still answers
    tab.press("Step")
    tab.press("▶")
    tab.press("❚❚")
    tab.view("Download")
    tab.press("Reset")
    tab.page.locator(".cm-busy").wait_for(state="detached")
    assert any(not computes() for _ in range(20))
    assert tab.hour == 0


def test_the_notice_of_a_new_start_goes_by_itself_or_at_the_next_step(tab):
    notice = tab.page.locator(".cm-notice")
    tab.type("Hours", "5")
    notice.wait_for()
    notice.evaluate("notice => notice.getAnimations().forEach(one => one.finish())")
    notice.wait_for(state="hidden")
    tab.type("Hours", "6")  # the same words show again
    notice.wait_for()
    tab.step()
    assert notice.count() == 0


def test_what_a_preset_has_set_stays_in_sight_after_a_change(tab):
    tab.open_preset("Market against LRU")
    tab.page.locator(".cm-point").wait_for()
    tab.type("Capacity (GB)", "500")
    tab.await_text(".cm-changed", "capacity_gb")
    assert not tab.page.locator(".cm-point").count()
    assert set(tab.text(".cm-changed").split(": ")[1].split(" · ")) == {
        *("hours = 27", "warmup_hours = 3", "network.capacity_gb = 500", "catalogue.scale = 0.1"),
        'forecasts.default.method = "last_hour"',
    }
    assert tab.field("Scale of requests").input_value() == "0.1"


def test_each_tab_has_its_own_market(tab, open_tab):
    tab.open_preset("One shader")
    tab.step(2)
    other, _ = open_tab()
    other.step()
    assert_shows(other, run(1), run(1))
    other.page.close()
    tab.step()
    assert_shows(tab, run(3, **SHADER), run(3))


def test_only_a_real_change_restarts_and_a_refused_entry_is_marked(tab):
    tab.step()
    tab.type("Hours", "2400x")
    tab.await_text(".cm-problem", "Hours: this entry is not in play")
    assert tab.marked() == ["Hours"]
    tab.page.locator(".cm-main").evaluate("main => main.scrollTop = main.scrollHeight")
    assert tab.is_in_sight(tab.page.locator(".cm-problem"))
    tab.type("Hours", "24")
    tab.page.locator(".cm-problem").wait_for(state="detached")
    tab.type("Block size (GB)", "20.0")
    tab.type("Hours", "")  # which brings back the default
    tab.await_value("Hours", "24")
    assert tab.page.locator(".error--text").count() == 0

    # A refused entry stays until it is undone, and does not hold up the next one.
    tab.type("Block size (GB)", "-1")
    tab.await_text(".cm-problem", "market.block_gb = -1: must be above 0")
    assert tab.hour == 1
    tab.press("Undo")
    tab.await_value("Block size (GB)", "20")
    tab.type("Hours", "0")
    tab.await_text(".cm-problem", "hours = 0")
    tab.type("Overlap", ".5")
    tab.await_text(".cm-notice", "Overlap changed, so the market starts again")
    assert (tab.marked(), tab.field("Hours").input_value()) == (["Hours"], "0")
    tab.await_hour(0)
    tab.step()
    changed = run(1, **{"network.overlap": 0.5})
    assert_shows(tab, changed, changed)


def test_a_round_shows_the_recorded_bids_and_steps_that_end_at_its_prices(tab):
    tab.step()
    tab.view("Inside an auction")
    tab.press("Next round")
    tab.await_text(".cm-stepper", "Hour 1, round 2")
    tab.view("Who gains")
    tab.view("Inside an auction")
    assert "Hour 1, round 2" in tab.text(".cm-views")

    results = run(1, **{"record.bids": True})
    awards = results.awards.query("round == 2").set_index("station")
    assert tab.column(".cm-auction", "price") == pytest.approx(awards["price"].to_dict())
    assert tab.column(".cm-auction", "bid") == pytest.approx(awards["bid"].to_dict())
    assert tab.column(".cm-auction", "losing") == best_losing_bids(results.bids.query("round == 2"))
    winners = tab.page.locator(".cm-auction [data-column=winner]").all_inner_texts()
    assert winners == [f"{row.provider} #{row.block}" for row in awards.itertuples()]
    assert tab.text(".cm-key") == "sp1 sp2 sp3 sp4 sp5"

    tab.await_text(".cm-explanation", "Too few to go round")
    for step in range(2, int(tab.text(".cm-ascending .cm-stepper").split()[-1]) + 1):
        tab.press("Next price step")
        tab.await_text(".cm-stepper", f"Step {step} of")
    tab.await_text(".cm-explanation", "The market clears")
    blocks = dict(
        name.split(" ", 1) for name in tab.page.locator(".cm-example tbody th").all_inner_texts()
    )
    won = re.findall(r"(\w) wins lot (\d+) at ([\d,]+)", tab.text(".cm-explanation"))
    assert len(won) == 3
    for letter, lot, price in won:
        award = awards.iloc[int(lot) - 1]
        assert (blocks[letter], price) == (winners[int(lot) - 1], number(award["price"]))
    assert tab.overflowing() == []


def test_repeated_price_steps_are_one_and_each_auction_opens_at_its_start(tab):
    tab.step()
    tab.view("Inside an auction")
    for round_ in range(2, 6):
        tab.press("Next round")
        tab.await_text(".cm-call", f"round {round_}")
    for step in range(1, 4):  # unfolded, this round has 14
        tab.await_text(".cm-ascending", f"Step {step} of 5")
        tab.press("Next price step")
    tab.await_text(".cm-explanation", "come round again, for 10 steps that are shown as one")
    assert len(re.findall(r"lot \d+ to [\d,]+", tab.text(".cm-explanation"))) > 1
    tab.step()
    assert "Step 1 of" in tab.text(".cm-ascending")


def test_shading_together_under_bundles_is_called_collusion(tab):
    tab.open_preset("Everyone shades")
    tab.choose("Mechanism", "bundles")
    tab.await_text(".cm-facts", "bundles")
    tab.step()
    assert "This is collusion" in tab.text(".cm-defections")
    others = {"providers.default.strategy": "shade", "market.mechanism": "bundles"}
    alone = standing(run(1, **others, **{"providers.sp2": {"strategy": "truthful"}}))["sp2"]
    gain = alone / standing(run(1, **others))["sp2"] - 1
    assert tab.text("[data-defector=sp2]") == f"sp2 {gain:+.1%}"

    tab.view("Inside an auction")
    assert "pays the harm it does the others" in tab.text(".cm-mechanism")
    assert tab.page.locator(".cm-auction").count() == 1
    assert tab.page.locator(".cm-ascending").count() == 0


def test_the_map_keeps_its_scale_so_that_less_delay_looks_paler(tab):
    def green_of_the_regions(picture):
        red, green, blue = picture[:, : -picture.shape[1] // 7].reshape(-1, 3).T.astype(int)
        return np.median(green[(red > 250) & (blue > 20) & (blue < 200)])

    tab.view("Map")
    empty = tab.picture()
    busy = tab.picture_after(tab.step)
    quiet = tab.picture_after(tab.step)  # hour 2 has about half the users, and half the delay
    scale = np.s_[:, -busy.shape[1] // 8 :]
    assert np.array_equal(busy[scale], quiet[scale])
    assert green_of_the_regions(quiet) > green_of_the_regions(busy) + 15
    assert np.array_equal(tab.picture_after(tab.reset), empty)


def test_step_runs_one_hour_and_the_learners_plot_keeps_its_first(tab):
    tab.open_preset("Learners")  # which plays 12 hours in a frame
    tab.await_text(".cm-hour", "Hour 0 of 240")
    tab.await_text(".cm-buttons", "Hours a frame: 12")
    tab.await_text(".cm-empty", "Press ▶")
    tab.type("Capacity (GB)", "40")  # few rounds, to be quick
    tab.type("Hours", "30")
    tab.await_text(".cm-hour", "Hour 0 of 30")
    tab.step()
    assert tab.hour == 1
    tab.press("▶")
    tab.await_hour(30)
    plot = tab.page.get_by_role("img", name=re.compile(r"Shading factors.* Hour: 1 to 30\."))
    plot.wait_for()
    tab.page.wait_for_function("[...document.images].every(image => image.complete)")
    plots = tab.page.locator(".cm-plot").all()
    assert len(plots) == 3
    assert np.min(tab.at_each_width(lambda: [p.bounding_box()["height"] for p in plots])) > 250
    assert tab.is_in_sight(tab.page.get_by_role("tab", name="Download"))
    assert tab.overflowing() == []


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
    tab.choose("Forecasts by", "noisy")
    tab.type("spread", ".25")
    tab.choose("Roaming", "no")
    tab.choose("Backhaul", "by station")
    tab.type("Backhaul base (ms)", "40")
    tab.choose("Count in", "a currency")
    tab.type("Storage, GB-month", "3")
    tab.type("Seed", "7")
    tab.await_text(".cm-facts", "seed 7")
    tab.step(2)
    honest = {
        "seed": 7,
        "network": {"layout": "random", "overlap": 0.3, "capacity_gb": 400, "roaming": False},
        "delay": {"backhaul": "station", "backhaul_base_ms": 40},
        "money.storage_per_gb_month": 3,
        "forecasts.default": {"method": "noisy", "spread": 0.25},
        "market": {"block_gb": 25, "replacement_price": 4},
        "catalogue.providers": 3,
    }
    strategies = {
        "providers.sp2": {"strategy": "shade", "factor": 0.3},
        "operators.default": {"strategy": "withhold", "share": 0.8},
    }
    live = run(2, **honest, **strategies)
    twin = run(2, **honest)
    assert_shows(tab, live, twin)

    tab.view("Market")
    for name in ("expected_value", "value", "fee", "utility"):
        assert tab.column(".cm-providers", name) == totals(live.providers, "provider", name)
    assert tab.column(".cm-providers", "prices") == totals(live.providers, "provider", "payment")
    assert tab.column(".cm-providers", "factor") == {"sp1": 1, "sp2": 0.3, "sp3": 1}
    assert tab.column(".cm-operators", "revenue") == totals(live.operators, "operator", "revenue")

    assert "Money is in EUR" in tab.text(".cm-views")

    tab.view("Download")
    scenario = tab.download("scenario.toml", tmp_path)
    _, *command = tab.page.locator(".cm-command").inner_text().split()
    assert command == ["run", "scenario.toml", "--csv", "--set", "hours=2"]
    assert main(["run", str(scenario), *command[2:], "--out", str(tmp_path / "run")]) == 0
    for name in ("hours", "operators", "awards"):
        table = pd.read_csv(tab.download(f"{name}.csv", tmp_path))
        pd.testing.assert_frame_equal(table, pd.read_csv(tmp_path / "run" / f"{name}.csv"))
        pd.testing.assert_frame_equal(table, getattr(live, name), check_dtype=False)
    table = pd.read_csv(tab.download("twin_hours.csv", tmp_path))
    pd.testing.assert_frame_equal(table, twin.hours)
    twin_file = Scenario.from_file(tab.download("twin_scenario.toml", tmp_path))
    pd.testing.assert_frame_equal(run(2, twin_file, seed=7).hours, twin.hours)

    tab.type("Seed", "0")  # presets keep the seed
    tab.await_text(".cm-facts", "seed 0")


def test_ctrl_c_in_a_slow_hour_leaves_no_process(shared_tab, server):
    """Last, since it ends the module's server."""
    tab, _ = shared_tab
    tab.open_preset("The paper's day")
    tab.type("Block size (GB)", "0.1")
    tab.await_text(".cm-changed", "block_gb = 0.1")
    tab.press("▶")
    tab.await_text(".cm-busy", "Playing the next hour")
    server.assert_ends_by(signal.SIGINT, 0)
    assert server.log.read_text() == ""
