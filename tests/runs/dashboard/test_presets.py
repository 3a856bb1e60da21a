"""Each preset makes its point on the paper's day, and makes a market on any other map."""

from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("solara", reason="the dashboard needs: pip install 'cachemarket[viz]'")

from market import Scenario
from runs.dashboard.gains_view import compare
from runs.dashboard.presets import presets
from tests.runs.dashboard.expected import SMALL
from tests.runs.dashboard.without_browser import tab_after

PAPER = Scenario.from_dict({"seed": 0})
TOWN = Scenario.from_file(Path(__file__).parents[3] / "examples/town/town.toml")


def offered(tab):
    model = tab.model.value
    return presets(tab.start.scenario, model.settings, model.world)


def opened(tab, name):
    tab.open_preset(name, offered(tab)[name])
    assert tab.refusal.value is None
    return tab.model.value


def play(model):
    while model.running:
        model.step()


def outcome(name):
    """The change for each group and in the delay, after a preset's whole run."""
    model = opened(tab_after(0, PAPER), name)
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
    tab = tab_after(0)
    model = opened(tab, "Learners")
    model.defectors.clear()  # they are not on the view, and take most of the time
    play(model)
    timeline = model.snapshot.timeline
    assert (tab.view.value, model.snapshot.hour) == ("Market", 240)
    factors = np.array([timeline["factor", name] for name in model.world.provider_names])
    assert factors[:, -24:].mean() < factors[:, :5].mean() - 0.1


@pytest.mark.parametrize("start", [SMALL, TOWN], ids=["small", "town"])
def test_a_preset_keeps_the_map_and_nothing_of_the_preset_before(start):
    strategic = {"market.accuracy": 10, "operators.default.strategy": "withhold", "seed": 0}
    tab = tab_after(0, start, **strategic)
    stations = tab.model.value.world.station_names
    first = opened(tab, "One shader").resolved
    for name in offered(tab).keys() - {"The paper's day"}:
        model = opened(tab, name)
        assert model.world.station_names == stations
        model.step()
        assert model.snapshot.totals.market["welfare"] > 0
        assert opened(tab, "One shader").resolved == first
