"""Each built-in mechanism is held to what it declares, and the test fails for broken variants."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.optimize import linear_sum_assignment

from agents import bidding_strategy, mechanism
from agents.recording.revenue_bound import RevenueBound, virtual_weights
from market import Auction
from market.clearing import assortative
from market.mechanisms import MECHANISMS, entry_fee
from tests.support import TINY, one_station, recorded, run

CASES = 100


def declaring(guarantee):
    entries = MECHANISMS.entries().items()
    return [name for name, e in entries if e.built_in and guarantee in e.traits.guarantees]


@bidding_strategy("arbitrary")
class Arbitrary:
    """Truthful until the last hour, and then any bids at all."""

    draw: int = 0

    def bid(self, view):
        truth, rng = view.net_values, np.random.default_rng(self.draw)
        if view.hour < 2:
            return truth
        return [
            truth * rng.uniform(0, 2),
            truth * rng.uniform(0, 2, truth.shape),
            truth * (rng.random((len(truth), 1)) < 0.5),
            rng.permuted(truth),
            rng.uniform(-1, 2, truth.shape) * np.abs(truth).max(),
        ][self.draw % 5]


def market_of(name, case):
    rng = np.random.default_rng(case // 5)
    market = TINY | {"seed": case // 5, "hours": 2, "catalogue.contents": 400}
    market |= {"market.mechanism": name, "catalogue.value_spread": 0.3}
    market["market.replacement_price"] = rng.choice([0, 0.5, 5])
    market["operators.mno1"] = {"strategy": "reserve", "price": rng.choice([0, 0.5])}
    market["forecasts.default.method"] = str(rng.choice(["perfect", "noisy"]))
    for key, high in (("fee_share", 1), ("price", 3), ("royalty", 1.2)):
        if key in MECHANISMS.entries()[name].fields:
            market[f"market.{key}"] = rng.uniform(0, high)
    return market


def expected_gains(market):
    """Each provider's, in the last hour, as a share of the hour's stakes."""
    model = recorded(market)
    model.run_model()
    rows = [provider.account for provider in model.providers]
    return np.array([r.expected_value - r.payment - r.fee for r in rows]) / sum(
        r.stake for r in rows
    )


def no_bids_beat_the_truth(name):
    for case in range(CASES):
        market = market_of(name, case)
        if case % 5 == 0:
            truthful = expected_gains(market)[0]
        lie = {"providers.sp1": {"strategy": "arbitrary", "draw": case}}
        assert expected_gains(market | lie)[0] <= truthful + 1e-12, "lying pays"


@pytest.mark.parametrize("name", declaring("truthful"))
def test_no_bids_beat_the_truth(name):
    no_bids_beat_the_truth(name)


@pytest.mark.parametrize("name", declaring("no_loss"))
def test_the_truth_never_expects_to_lose(name):
    for case in range(0, CASES, 5):
        lie = {"providers.sp1": {"strategy": "arbitrary", "draw": case // 5}}
        assert (expected_gains(market_of(name, case) | lie)[1:] >= -1e-12).all()


def test_the_guarantees_are_those_that_are_proved(cli):
    assert cli("strategies")[1].count("Guarantees truthful") == 5
    assert declaring("truthful") == ["bundles", "entry_fee", "posted", "royalty", "tariff"]
    with pytest.raises(AssertionError, match="lying pays"):
        no_bids_beat_the_truth("matching")


def test_a_fee_from_the_providers_own_bids_fails_the_same_test(monkeypatch):
    def own_surplus(auction, bidder, requests):
        return auction.best_total() - auction.best_total(auction.bidders != bidder)

    monkeypatch.setattr(entry_fee, "stand_in_surplus", own_surplus)
    with pytest.raises(AssertionError, match="lying pays"):
        no_bids_beat_the_truth("entry_fee")


def test_reselling_a_leavers_bundles_fails_the_same_test():
    @mechanism("resale")
    class Resale(entry_fee.EntryFee):
        def sell(self, sale):
            steps = super().sell(sale)
            auction = yield next(steps)
            stayed = steps.send(auction).winners
            with pytest.raises(StopIteration) as end:
                next(steps)
            auction.bids[~np.isin(auction.bidders, auction.bidders[stayed[stayed >= 0]])] = 0
            again = Auction(1, 1, auction.bids, auction.reserves, auction.bidders, 0, "fast")
            yield entry_fee.price_by_harm(again)
            return end.value.value

    with pytest.raises(AssertionError, match="lying pays"):
        no_bids_beat_the_truth("resale")


def test_an_entry_fee_by_hand(tmp_path):
    # In hour 2, a had 20 requests to its rivals' 10, so its stand-in is their rows twice over:
    # 6, 6, 4, 4. That would raise the best total for two slots from 10 to 12.
    market = one_station(tmp_path, {"a": [20], "b": [6], "c": [4]}, slots=2, hours=2)
    market |= {"market.mechanism": "entry_fee", "market.fee_share": 0.5}
    rows = run(**market).providers.query("hour == 2")
    # b's stand-in is one row of its rivals' two, the 4, which adds nothing to 20 + 4.
    assert rows[["payment", "transfer"]].to_numpy().tolist() == [[5, 1], [4, 0], [0, 0]]
    rows = run(**market | {"market.fee_share": 9}).providers.query("hour == 2")
    assert rows[["slots", "payment"]].to_numpy().tolist() == [[0, 0], [1, 4], [0, 0]]


def test_a_price_list_by_hand(tmp_path):
    market = one_station(tmp_path, {"a": [9], "b": [7], "c": [2]}, hours=200)
    market |= {"market.mechanism": "posted", "market.price": 3}
    awards = run(**market).awards
    assert set(awards.price) == {3}
    assert awards.provider.value_counts().to_dict() == pytest.approx({"a": 100, "b": 100}, abs=25)
    reserve = {"operators.net": {"strategy": "reserve", "price": 8}, "hours": 5}
    assert (
        run(**market | reserve).awards[["provider", "price"]].to_numpy().tolist() == [["a", 8]] * 5
    )
    assert "market.price" in run(**market | {"market.price": 10}).meta["warnings"][-1]


@pytest.mark.parametrize("seed", range(40))
def test_matching_by_sorting_equals_scipys(seed):
    rng = np.random.default_rng(seed)
    rows, lots = rng.integers(1, 12, 2)
    worth, saving = rng.integers(0, 6, rows), rng.integers(1, 6, lots)
    bids = np.outer(worth, saving) / 7 - rng.integers(0, 2) * rng.random(lots)
    if seed % 4 == 0:  # no longer sortable, so the general solver must take over
        bids += rng.random(bids.shape)
    reserves, chosen = rng.integers(0, 2) * 2 * rng.random(lots), rng.integers(0, rows, 9)
    auction = Auction(1, 1, bids, reserves, np.arange(rows), seed, "fast")
    gains = np.maximum(bids - reserves, 0)[chosen]
    best = gains[linear_sum_assignment(gains, maximize=True)].sum()
    assert auction.best_total(chosen) == pytest.approx(best)
    assert seed % 4 == 0 or assortative.rank(bids, seed)
    winners = auction.best_winners(chosen)
    assert (
        np.bincount(winners[winners >= 0], minlength=rows) <= np.bincount(chosen, minlength=rows)
    ).all()


def bound(**market):
    recorder = RevenueBound()
    model = recorded(market, recorder)
    model.run_model()
    return recorder.total, model.totals.market["welfare"]


def test_the_revenue_bound_of_one_bidder_is_the_best_price_to_name(tmp_path):
    market = one_station(tmp_path, {"a": [3]}) | {"catalogue.value_spread": 0.5}
    prices = np.linspace(0.01, 9, 2000)
    best = (prices * stats.lognorm(0.5, scale=3).sf(prices)).max()
    assert np.mean([bound(**market, seed=s)[0] for s in range(5)]) == pytest.approx(best, rel=0.01)
    exact = integrate.quad(lambda z: virtual_weights(z, 0.5) * stats.norm.pdf(z), -5, 9)[0]
    assert 3 * exact == pytest.approx(best, rel=1e-5)


def test_with_no_private_values_the_revenue_bound_is_the_welfare():
    market = TINY | {"market.mechanism": "bundles", "providers.sp2.value_weight": 2, "money": {}}
    total, welfare = bound(**market, seed=1)
    assert total == pytest.approx(welfare)
