"""Leases on the page: the view of one station, the controls and the preset."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("solara", reason="the dashboard needs: pip install 'cachemarket[viz]'")

from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from market import Scenario
from runs.dashboard.gains_view import compare
from runs.dashboard.lease_view import bills, draw_curves, draw_slots
from runs.dashboard.tab_state import Field
from tests.runs.dashboard.expected import SMALL, run, standing
from tests.runs.dashboard.without_browser import Page, state_after, stepped, words_of

CASE = Path(__file__).parents[2] / "cases" / "leases"
BY_HAND = Scenario.from_file(CASE / "scenario.toml").with_settings({"seed": 0})
TOWN = Scenario.from_file(Path(__file__).parents[3] / "examples/town/leased.toml")
FEW_REQUESTS = SMALL.with_settings({"catalogue.scale": 0.01})


@pytest.mark.parametrize("mechanism", ["matching", "bundles", "royalty"])
def test_the_stations_slots_values_and_bills_add_up_to_the_reference_cases(mechanism):
    state = state_after(5, BY_HAND, **{"market.mechanism": mechanism})  # the second lease's second
    shown = sum(bills(state.model, state.snapshot, station) for station in range(3))
    expected = pd.read_csv(CASE / f"expected_{mechanism}_providers.csv")
    so_far = expected.query("4 <= hour <= 5").groupby("provider")
    assert shown["slots"].to_dict() == so_far["slots"].last().to_dict()
    assert shown["value"].to_dict() == pytest.approx(so_far["value"].sum().to_dict(), rel=1e-3)
    assert shown["bill"].to_dict() == pytest.approx(so_far["payment"].sum().to_dict(), rel=1e-3)


@pytest.fixture(scope="module")
def town():
    return state_after(1, TOWN, seed=0)


def test_among_truthful_bidders_no_slot_that_was_lost_adds_more_than_one_that_was_won(town):
    for station in range(len(town.model.world.station_names)):
        rows = bills(town.model, town.snapshot, station)
        assert rows["next_slot"].max() <= rows["last_slot"].min() + 1e-6
        assert rows["slots"].sum() == 30
    worth = sum(bills(town.model, town.snapshot, n)["expected"] for n in range(12))
    hourly = town.model.market.results.providers.set_index("provider")["expected_value"]
    assert worth.to_dict() == pytest.approx((24 * hourly).to_dict(), abs=1e-3)


def test_the_plots_mark_the_slots_that_each_provider_won(town):
    model, lease = town.model, town.snapshot.lease
    rows, (curves, slots) = bills(model, town.snapshot, 0), Figure().subplots(2)
    draw_curves(model, lease, 0, curves)
    ends = [line.get_xydata()[-1] for line in curves.lines if line.get_marker() == "o"]
    np.testing.assert_allclose(ends, rows[["slots", "expected"]])

    draw_slots(model, lease, 0, slots)
    [bars] = slots.findobj(lambda artist: artist.get_gid() == "slots")
    solid = [to_hex(ink) for ink in bars.get_colors() if ink[3] == 1]
    assert {name: solid.count(model.provider_colours[name]) for name in rows.index} == dict(
        rows.slots
    )
    assert (np.diff([top for _, (_, top) in bars.get_segments()]) <= 1e-9).all()
    assert [ink[3] == 1 for ink in bars.get_colors()] == [True] * 30 + [False] * 15


def test_a_leases_auction_stays_on_show_for_all_its_hours():
    words = words_of(state_after(5, BY_HAND), "Inside an auction")
    assert "Hour 4, round 1" in words


def test_the_view_says_whether_each_slot_went_to_whom_it_adds_most(town):
    assert "Each slot went to the one" in words_of(town, "Leases")
    for settings in ({"providers.films.factor": 0.01}, {"market.mechanism": "equal_shares"}):
        assert "Not every slot went" in words_of(state_after(4, BY_HAND, **settings), "Leases")


def test_the_view_says_why_it_has_no_curves():
    assert "leases no space" in words_of(state_after(0), "Leases")
    assert "no curves to go by" in words_of(state_after(1, BY_HAND), "Leases")


def test_the_controls_reach_the_market_and_its_twin():
    with Page(FEW_REQUESTS) as page:
        assert not page.fields("Term (hours)")
        page.choose("For sale", "leases")
        page.enter("Term (hours)", "2")
        page.enter("Half-life (hours)", "5")
        page.choose("Eviction rule", "gdsf")
        page.choose("Slices of", "sp2")
        page.choose("Eviction rule", "lfu")
        page.choose("Unsold slots", "shared, s3fifo")
        page.choose("Bids by", "shade")
        for _ in range(3):
            page.press("Step")
        model = page.state.model
    leases = {"hours": 2, "half_life_hours": 5, "rest": "s3fifo"}
    rules = {"providers.default.eviction": "gdsf", "providers.sp2.eviction": "lfu"}
    shading = run(3, FEW_REQUESTS, leases=leases, **rules, **{"providers.sp1.strategy": "shade"})
    assert standing(model.market.results) == standing(shading)
    assert standing(model.twin.results) == standing(run(3, FEW_REQUESTS, leases=leases, **rules))


def test_a_setting_that_loses_its_effect_is_left_out_with_a_word_and_has_no_field():
    with Page(FEW_REQUESTS) as page:
        page.enter("Replacement price", "2")
        page.choose("Sells by", "withhold")
        page.choose("For sale", "leases")
        assert "market.replacement_price" in page.state.notice
        assert not page.fields("Replacement price") + page.lists("Forecasts by")
        page.choose("Eviction rule", "gdsf")
        page.choose("Twin's mechanism", "lfu")
        page.choose("For sale", "blocks")
        assert "providers.default.eviction" in page.state.notice
        page.choose("Mechanism", "lru")
        assert "operators.mno1.strategy" in page.state.notice
        assert not page.lists("Sells by") + page.lists("Bids by") + page.fields("Block size (GB)")
        assert not page.state.refusals


def test_the_preset_sets_the_towns_leases_against_its_shared_cache(town):
    state = stepped(town.open_preset("Leases against one cache"), 2)
    leased, shared = run(2, TOWN), run(2, TOWN, **{"market.mechanism": "gdsf"})
    both = compare(state.model, state.snapshot).surplus
    expected = [standing(one)["Both sides together (EUR)"] for one in (leased, shared)]
    assert (state.view, [both.after, both.before]) == ("Leases", pytest.approx(expected))


def test_presets_keep_leases_on_or_off_as_the_user_has_switched_them(town):
    def switched(state, leases):
        return state.enter(
            Field("For sale", "leases"), lambda now: now.with_value(("leases",), leases)
        )

    assert not switched(town.reset(), None).open_preset("One shader").model.is_leased
    leased = switched(state_after(0, FEW_REQUESTS), {})
    assert leased.open_preset("One shader").model.is_leased
    assert "replaced" not in leased.open_preset("Leases against one cache").point
    assert "what you set for leases." in leased.open_preset("Market against LRU").point
