import numpy as np
import pytest

from agents import mechanism
from agents.recording import AuctionWatcher
from market import StrategyError
from market.mechanisms import Auction
from market.mechanisms.bundles import price_by_harm
from tests.support import TINY, best_total, one_station, recorded, run, tiny


@pytest.mark.parametrize("solver", ["fast", "ascending"])
@pytest.mark.parametrize("seed", range(15))
def test_a_provider_pays_the_harm_it_does_in_proportion_to_its_bids(seed, solver):
    rng = np.random.default_rng(seed)
    bids, bidders = rng.uniform(-1, 5, (6, 4)), rng.integers(0, 3, 6)
    outcome = price_by_harm(Auction(1, 1, bids, np.zeros(4), bidders, 0, solver))
    sold = np.flatnonzero(outcome.winners >= 0)
    rows = outcome.winners[sold]
    for bidder in set(bidders[rows]):
        own = bidders[rows] == bidder
        won = bids[rows[own], sold[own]]
        harm = best_total(bids[bidders != bidder]) - (best_total(bids) - won.sum())
        assert outcome.prices[sold[own]] == pytest.approx(harm * won / won.sum(), abs=1e-9)


def test_bundles_are_planned_without_bids_or_true_popularities():
    def plan(**more):
        plans = []
        watcher = AuctionWatcher(lambda held: plans.append([*map(list, held.call.lots.stations)]))
        recorded(TINY | more | {"market.mechanism": "bundles", "seed": 0}, watcher).run_model()
        return plans

    assert plan() == plan(**{"providers.sp1.strategy": "noisy", "catalogue.contents": 300})
    assert plan() != plan(**{"market.prior_exponent": 3})


def test_a_bundles_price_is_split_equally_over_its_stations_in_round_one():
    awards = tiny(**{"market.mechanism": "bundles"}).awards
    bundles = awards.groupby(["hour", "provider", "block"]).price
    assert bundles.size().max() > 1
    assert set(bundles.nunique()) == set(awards["round"]) == {1}


def test_pay_as_bid_has_the_same_winners_who_pay_their_bids():
    second, first = tiny().awards, tiny(**{"market.mechanism": "pay_as_bid"}).awards
    assert first.drop(columns="price").equals(second.drop(columns="price"))
    assert first.price.equals(first.bid)


def test_baselines_move_no_money_and_only_greedy_heeds_value_weights(tmp_path):
    market = one_station(tmp_path, {"a": [4], "b": [3]})
    market |= {"providers.b.value_weight": 2, "market.replacement_price": 9}
    for name, filled in {
        "none": [],
        "most_popular": [["a", 4, 0, 0]],
        "greedy": [["b", 6, 0, 0]],
    }.items():
        awards = run(**market, **{"market.mechanism": name}).awards
        assert awards[["provider", "value", "price", "fee"]].to_numpy().tolist() == filled


def test_a_users_mechanism_with_a_setting(tmp_path):
    @mechanism("rebate")
    class Rebate:
        keep: float = 1.0

        def clear(self, auction):
            outcome = auction.match()
            return outcome.winners, self.keep * outcome.prices

    market = one_station(tmp_path, {"a": [10], "b": [4]})
    assert (
        run(**market, **{"market.mechanism": "rebate", "market.keep": 0.25}).hours.revenue[0] == 1
    )


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (None, "return \\(winners, prices\\)"),
        (([0], [0]), "each of 4 lots"),
        (([0, 0, -1, -1], [0] * 4), "two lots"),
        (([999, -1, -1, -1], [0] * 4), "neither a row"),
        (([0, -1, -1, -1], [np.nan] * 4), "NaN"),
        (([0, -1, -1, -1], [0] * 4), "not above zero"),  # in round 2, where it holds the station
    ],
)
def test_a_faulty_mechanism_is_named(answer, words):
    mechanism("faulty")(type("Faulty", (), {"clear": lambda self, auction: answer}))
    with pytest.raises(StrategyError, match=f"mechanism 'faulty'.* hour 1, .*{words}"):
        tiny(**{"market.mechanism": "faulty"})
