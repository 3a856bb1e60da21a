"""What "Inside an auction" shows, against the recorded bids and awards."""

from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("solara", reason="the dashboard needs: pip install 'cachemarket[viz]'")

from market import Outcome, Scenario, mechanism
from runs.dashboard.views.auction import block_names, lot_rows
from tests.runs.dashboard.expected import best_losing_bids
from tests.runs.dashboard.without_browser import tab_after, words_of

PAPER = Scenario.from_dict({"seed": 0})
TOWN = Scenario.from_file(Path(__file__).parents[3] / "examples/town/town.toml")
RESERVE = {"operators.mno1": {"strategy": "reserve", "price": 30}}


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
    model = tab_after(1, scenario, seed=0, **settings, **{"record.bids": True}).model.value
    rounds = dict(list(model.results.bids.groupby("round")))
    excerpts = model.snapshot.auctions.excerpts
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
    ],
    ids=["paper", "reserves", "ties", "districts", "town"],
)
def test_every_rounds_example_ends_at_the_awards(scenario, settings):
    model = tab_after(1, scenario, seed=0, **settings).model.value
    awards = model.results.awards.set_index(["round", "station"])
    excerpts, _, ascending = model.snapshot.auctions
    assert ascending
    for excerpt in (excerpt for excerpt in excerpts if excerpt.lots_sold):
        example, names = excerpt.example, excerpt.lots.names(model.world.station_names)
        last, blocks = example.steps()[-1], block_names(model, excerpt, example.rows)
        assert all(last.preferred[row, lot] for row, lot in last.matching.items())
        for place, lot in enumerate(example.lots):
            award = awards.loc[excerpt.round, names[lot]]
            assert last.prices[place] == pytest.approx(award["price"], rel=1e-7)
            assert last.matching[place] == place
            assert blocks[place] == f"{award['provider']} #{award['block']}"


@pytest.mark.parametrize("name", ["pay_as_bid", "bundles", "entry_fee", "posted"])
def test_other_mechanisms_give_their_own_rule_and_no_ascending_steps(name):
    tab = tab_after(2, **{"market.mechanism": name})
    words = words_of(tab, "Inside an auction")
    assert tab.model.value.auctioneer.choice.entry.paragraphs[1][:30] in words.replace("&#39;", "'")
    assert "ascending" not in words


def test_a_plugin_gets_the_steps_only_if_it_always_has_the_papers_prices():
    @mechanism("sometimes")
    class Sometimes:
        agrees_until: int = 0

        def sell(self, sale):
            auction = yield next(sale.rounds())
            outcome = auction.match()
            dearer = (outcome.prices + auction.winning_bids(outcome.winners)) / 2
            yield outcome if sale.hour <= self.agrees_until else Outcome(outcome.winners, dearer)

    model = tab_after(0, market={"mechanism": "sometimes", "agrees_until": 2}).model.value
    shown = []
    for _ in range(3):
        model.step()
        shown.append(model.snapshot.auctions.ascending)
    assert shown == [False, True, False]  # one auction alone could be chance


def test_an_unsold_lot_says_why():
    def reasons(**settings):
        model = tab_after(1, **settings).model.value
        rows = [row for e in model.snapshot.auctions.excerpts for row in lot_rows(model, e)]
        return {row.winner for row in rows if np.isnan(row.price)}

    assert reasons(**{"operators.default": {"strategy": "reserve", "price": 1e6}}) == {
        "unsold: no bid above the reserve"
    }
    assert reasons(**{"providers.default": {"strategy": "shade", "factor": 0}}) == {
        "unsold: no bid"
    }
    two_blocks = {"catalogue.contents": 2, "catalogue.providers": 2}
    assert "unsold: all who bid won other lots" in reasons(**two_blocks)
