"""Each preset makes its point on the paper's day, and makes a market on any other map."""

from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("solara", reason="the dashboard needs: pip install 'cachemarket[viz]'")

from market import Scenario
from runs.dashboard.gains_view import compare
from tests.runs.dashboard.expected import SMALL
from tests.runs.dashboard.without_browser import Page, state_after

PAPER = Scenario.from_dict({"seed": 0})
TOWN = Scenario.from_file(Path(__file__).parents[3] / "examples/town/town.toml")


def opened(state, name):
    state = state.open_preset(name)
    assert not state.refusals
    return state


def play(model):
    while not model.snapshot.is_last:
        model.step()


def outcome(name):
    """The change for each group and in the delay, after a preset's whole run."""
    model = opened(state_after(0, PAPER), name).model
    play(model)
    comparison = compare(model, model.snapshot)
    return {change.name: change for change in [*comparison.groups, comparison.delay]}


def test_lying_pays_under_the_papers_auction_and_not_under_bundles():
    assert (
        outcome("The best liar")["sp1"].relative > 1.4 > outcome("One shader")["sp1"].relative > 0.5
    )
    assert outcome("Truthful bundles")["sp1"].relative < -0.02


def test_entry_fees_move_money_to_the_operators():
    changes = outcome("Entry fees")
    assert changes["Operators"].relative > 0.5
    assert changes["Providers"].relative < -0.2


def test_the_market_beats_lru_on_delay_and_providers_pay_for_it():
    changes = outcome("Market against LRU")
    assert changes["Mean delay"].relative < -0.1
    assert changes["Providers"].difference < 0 < changes["Operators"].difference


def test_learners_settle_on_shading_within_the_run():
    state = opened(state_after(0), "Learners")
    model = state.model
    model.defectors.clear()  # they are not on the view, and take most of the time
    play(model)
    timeline = model.snapshot.timeline
    assert (state.view, model.snapshot.hour) == ("Market", 240)
    factors = np.array([timeline["factor", name] for name in model.world.provider_names])
    assert factors[:, -24:].mean() < factors[:, :5].mean() - 0.1


@pytest.mark.parametrize("start", [SMALL, TOWN], ids=["small", "town"])
def test_a_preset_keeps_the_map_and_nothing_of_the_preset_before(start):
    strategic = {"market.accuracy": 10, "operators.default.strategy": "withhold", "seed": 0}
    strategic |= {"catalogue.scale": 0.05}
    state = state_after(0, start, **strategic)
    stations = state.model.world.station_names
    first = opened(state, "One shader").model.resolved
    for name in state.presets.keys() - {"The paper's day"}:
        after = opened(state, name)
        assert after.model.world.station_names == stations
        after.model.step()
        assert after.model.snapshot.failure == ""
        assert opened(after, "One shader").model.resolved == first


def test_a_preset_keeps_what_was_typed_or_says_that_it_replaced_it():
    typed = {"Hours": "48", "Warm-up hours": "2", "Spread of values": "0.5"}
    typed |= {"Scale of requests": "0.5", "Replacement price": "3", "Capacity (GB)": "80"}
    with Page() as page:
        for label, text in typed.items():
            page.enter(label, text)
        page.choose("Forecasts by", "noisy")
        for preset in ("Learners", "Entry fees"):
            page.press(preset)
            assert {label: page.value(label) for label in typed} == typed
            assert page.value("Forecasts by") == "noisy"
            assert "has replaced" not in page.html

        page.choose("Bids by", "cap")
        page.press("Market against LRU")
        lost = "forecasts.default.method, providers.sp1.strategy."
        assert f"This preset has replaced what you set for {lost}" in page.html
        page.press("Your scenario")
        assert "catalogue.scale, catalogue.value_spread, hours," in page.state.point
        page.enter("Hours", "24")
        page.press("Your scenario")
        page.press("Learners")
        assert page.value("Hours") == "240"
