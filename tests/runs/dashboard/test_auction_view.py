"""What "Inside an auction" shows, against the recorded bids and awards."""

import re
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("solara", reason="the dashboard needs: pip install 'cachemarket[viz]'")

from market import Scenario
from runs.dashboard.auction_view import block_names, lot_rows
from tests.runs.dashboard.expected import best_losing_bids
from tests.runs.dashboard.without_browser import state_after, words_of

PAPER = Scenario.from_dict({"seed": 0})
TOWN = Scenario.from_file(Path(__file__).parents[3] / "examples/town/town.toml")
RESERVE = {"operators.mno1": {"strategy": "reserve", "price": 30}}


def all_excerpts(model):
    return [excerpt for own in model.snapshot.auctions.excerpts.values() for excerpt in own]


@pytest.mark.parametrize(
    ("scenario", "settings"),
    [
        (PAPER, {}),
        (TOWN, {"market.district_size": 15}),
        (PAPER, {"market.mechanism": "bundles"}),
        (PAPER, {"market.mechanism": "posted", "market.price": 9}),
    ],
    ids=["paper", "town", "bundles", "posted"],
)
def test_every_best_losing_bid_is_the_recorded_one(scenario, settings):
    model = state_after(1, scenario, seed=0, **settings, **{"record.bids": True}).model
    rounds = dict(list(model.market.results.bids.groupby("round")))
    [excerpts] = model.snapshot.auctions.excerpts.values()
    assert {excerpt.round for excerpt in excerpts} == rounds.keys()
    for excerpt in excerpts:
        rows, bids = lot_rows(model, excerpt), rounds[excerpt.round]
        recorded = best_losing_bids(bids[bids["lot"].isin([row.name for row in rows])])
        assert {r.name: r.best_losing_bid for r in rows if r.best_losing_bid > 0} == recorded


@pytest.mark.parametrize(
    ("scenario", "settings"),
    [
        (PAPER, {}),
        (PAPER, RESERVE),
        (PAPER, {"market.accuracy": 20, "demand.noise": False}),
        (PAPER, {"providers.default.strategy": "noisy", "market.district_size": 5}),
        (TOWN, {}),
        (PAPER, {"network.zone_size": 12, "catalogue.locality": 1, "network.capacity_gb": 200}),
    ],
    ids=["paper", "reserves", "ties", "districts", "town", "zones"],
)
def test_every_rounds_example_ends_at_the_awards(scenario, settings):
    model = state_after(1, scenario, seed=0, **settings).model
    awards = model.market.results.awards.set_index(["round", "station"])
    for excerpt in (excerpt for excerpt in all_excerpts(model) if excerpt.lots_sold):
        example, names = excerpt.example, excerpt.lots.names(model.world.station_names)
        last, blocks = example.steps[-1][0], block_names(model, excerpt, example.rows)
        assert all(last.preferred[row, lot] for row, lot in last.matching.items())
        for place, lot in enumerate(example.lots):
            award = awards.loc[excerpt.round, names[lot]]
            assert last.prices[place] == pytest.approx(award["price"], rel=1e-7)
            assert last.matching[place] == place
            assert blocks[place] == f"{award['provider']} #{award['block']}"


@pytest.mark.parametrize("name", ["pay_as_bid", "bundles", "entry_fee", "posted", "royalty"])
def test_other_mechanisms_give_their_own_rule_and_no_ascending_steps(name):
    state = state_after(2, **{"market.mechanism": name})
    words = words_of(state, "Inside an auction")
    assert state.model.market.auctioneer.choice.entry.paragraphs[1][:30] in words.replace(
        "&#39;", "'"
    )
    assert "ascending" not in words


def test_an_unsold_lot_says_why():
    def reasons(**settings):
        model = state_after(1, **settings).model
        rows = [row for e in all_excerpts(model) for row in lot_rows(model, e)]
        return {row.winner for row in rows if np.isnan(row.price)}

    assert reasons(**{"operators.default": {"strategy": "reserve", "price": 1e6}}) == {
        "unsold: no bid above the reserve"
    }
    assert reasons(**{"providers.default": {"strategy": "shade", "factor": 0}}) == {
        "unsold: no bid"
    }
    two_blocks = {"catalogue.contents": 2, "catalogue.providers": 2}
    assert "unsold: all who bid won other lots" in reasons(**two_blocks)


def test_steps_that_repeat_are_folded_and_no_rise_is_lost():
    examples = [one.example for one in all_excerpts(state_after(1, PAPER).model) if one.example]
    assert max(sum(map(len, example.steps)) for example in examples) > 50
    for example in examples:
        assert len(example.steps) <= 12
        prices = np.append(example.reserves, 0)
        for folded in example.steps:
            assert folded[0].prices == pytest.approx(prices)
            for step in folded:
                prices[step.constricted_slots] += step.rise


def test_each_zone_shows_its_own_auctions():
    state = state_after(1, **{"network.zone_size": 3})
    stations = state.model.market.results.stations
    assert stations["zone"].nunique() == 2
    for zone, own in stations.groupby("zone"):
        words = words_of(state, "Inside an auction", zone=zone)
        assert f"The lots of this call, in zone {zone}" in words
        assert set(re.findall(r"\bs\d+\b", words)) == set(own["station"])


def test_a_tariff_holds_no_auction_and_shows_its_royalties():
    words = words_of(state_after(2, **{"market.mechanism": "tariff"}), "Inside an auction")
    assert "Provider Slots Value Royalties Utility" in words
