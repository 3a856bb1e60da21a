"""Each strategy on one station with one user, where a block's value is its popularity."""

from dataclasses import dataclass

import numpy as np
import pytest

from agents import CacheMarket, bidding_strategy, selling_strategy
from agents.strategies.learners import ExponentialWeights, UpperConfidence
from market import InputError, StrategyError
from tests.support import TINY, one_station, run, tiny, write_csv

RIVALS = {"a": [10, 8], "b": [3]}


@pytest.fixture
def play(tmp_path):
    def play(table, who="providers.a", contents=RIVALS, more=None, **market):
        return run(**one_station(tmp_path, contents, **market), **{who: table}, **more or {})

    return play


def sales(results):
    return results.awards[["provider", "bid", "price"]].round(9).to_numpy().tolist()


def test_a_truthful_provider_pays_what_its_own_second_block_bids(play):
    assert sales(play({"strategy": "truthful"})) == [["a", 10, 8]]


@pytest.mark.parametrize(
    ("factor", "sale"), [(0.5, ["a", 5, 4]), (0.2, ["b", 3, 2]), (2, ["a", 20, 16])]
)
def test_shade(play, factor, sale):
    assert sales(play({"strategy": "shade", "factor": factor})) == [sale]


def test_noisy_bids_are_uniform_about_the_value(play):
    bids = play({"strategy": "noisy", "spread": 0.3}, contents={"a": [10]}, hours=400).awards.bid
    assert bids.between(7, 13).all()
    assert (bids.mean(), bids.std()) == pytest.approx((10, 3 / np.sqrt(3)), abs=0.25)


def test_cap_bids_a_little_over_the_last_price_at_this_hours_scale(tmp_path):
    market = one_station(tmp_path, {"a": [10], "b": [3]}, hours=3)
    rows = [(0, 0, 1, 1), (0, 0, 2, 0), (0, 0, 3, 2)]  # twice the users make four times the values
    market["demand.points"] = write_csv(tmp_path / "hourly.csv", "x_m,y_m,hour,users", rows)
    results = run(**market, **{"providers.a": {"strategy": "cap", "margin": 0.5}})
    assert sales(results) == [["a", 10, 3], ["a", 18, 12]]


def test_demand_reduction_withdraws_the_block_that_set_its_price(play):
    assert sales(play({"strategy": "demand_reduction", "keep": 1})) == [["a", 10, 3]]


def test_budget_by_hand(play):
    # The stake is 18 and the budget 4.5. Round 1 bids all of that and pays 3; round 2 has 1.5.
    assert sales(play({"strategy": "budget", "budget": 0.25}, slots=2)) == [
        ["a", 4.5, 3],
        ["b", 3, 1.5],
    ]


@pytest.mark.parametrize("mechanism", ["matching", "pay_as_bid", "bundles"])
@pytest.mark.parametrize("budget", [0.01, 0.1, 0.3])
def test_a_budget_is_used_and_never_exceeded(mechanism, budget):
    table = {"strategy": "budget", "budget": budget}
    rules = {"market.mechanism": mechanism, "market.replacement_price": 1}
    rows = tiny(hours=24, **rules, **{"providers.default": table}).providers
    used = (rows.payment + rows.fee) / (budget * rows.stake)
    # One sealed auction must be covered in full, though prices fall far short of the bids.
    assert (0 if mechanism == "bundles" else 0.25) < used.max() <= 1


@pytest.mark.parametrize("learner", ["ucb", "exp3"])
def test_a_learner_finds_the_factor_that_pays(play, learner):
    # 0.2 loses, 0.5 earns 10 − 4, and 1 earns 10 − 8.
    rows = play({"strategy": learner, "factors": [0.2, 0.5, 1]}, hours=200).providers
    rows = rows[rows.provider == "a"]
    assert set(zip(rows.factor, rows.utility, strict=True)) == {(0.2, 0), (0.5, 6), (1, 2)}
    assert (rows.factor[-50:] == 0.5).mean() > 0.9


def test_the_learning_rules_by_hand():
    ucb, exp3 = UpperConfidence(2, exploration=1), ExponentialWeights(2, rate=1)
    for option, reward in [(0, 1.0)] * 4 + [(1, 0.5)]:
        ucb.learn(option, reward)
    assert ucb.choose(np.random.default_rng()) == 1  # 0.5 + √(2 ln 5) beats 1 + √(2 ln 5 / 4)
    exp3.learn(0, 4.0)
    exp3.learn(1, 1.0)  # a loss of 3/4, at a chance of 1/2
    assert exp3.chances[1] / exp3.chances[0] == pytest.approx(np.exp(-1.5 * np.sqrt(np.log(2) / 6)))


def test_a_ring_withdraws_its_members_rival_blocks(play):
    contents = {"a": [10], "b": [3], "c": [8]}
    ring = {"members": ["a", "c"], "strategy": "demand_reduction", "keep": 1}
    results = play(ring, "rings.r", contents)
    assert sales(results) == [["a", 10, 3]]
    assert results.providers.ring.fillna("").tolist() == ["r", "", "r"]


def test_under_bundles_a_ring_pays_only_for_the_harm_to_outsiders(play):
    market = {"contents": {"a": [10], "b": [3], "c": [8]}, "more": {"market.mechanism": "bundles"}}
    assert sales(play({}, **market)) == [["a", 10, 8]]
    assert sales(play({"members": ["a", "c"]}, "rings.r", **market)) == [["a", 10, 3]]


def test_fixed_proposes_its_size_and_sells_everything(play):
    row = play({"block_gb": 2}, "operators.net", slots=5).operators.iloc[0]
    assert (row.proposed_gb, row.slots, row.slots_offered, row.slots_sold) == (2, 2, 2, 2)


@pytest.mark.parametrize(
    ("mechanism", "price", "expected"),
    [
        ("matching", 5, [["a", 10, 8], ["a", 8, 5]]),
        ("matching", 9, [["a", 10, 9]]),
        ("pay_as_bid", 9, [["a", 10, 10]]),
        ("bundles", 9, [["a", 10, 9]]),
    ],
)
def test_reserve(play, mechanism, price, expected):
    table, more = {"strategy": "reserve", "price": price}, {"market.mechanism": mechanism}
    assert sales(play(table, "operators.net", more=more, slots=2)) == expected


def test_a_reserve_scales_with_the_hour(play):
    assert sales(play({"strategy": "reserve", "price": 9}, "operators.net", users=3)) == [
        ["a", 90, 81]
    ]


@pytest.mark.parametrize(
    ("mechanism", "price"), [("matching", 8), ("pay_as_bid", 10), ("bundles", 3)]
)
def test_withhold(play, mechanism, price):
    table, more = {"strategy": "withhold", "share": 0.5}, {"market.mechanism": mechanism}
    results = play(table, "operators.net", more=more, slots=3)
    assert sales(results) == [["a", 10, price]]
    assert results.operators[["slots", "slots_offered"]].to_numpy().tolist() == [[3, 1]]


def test_the_block_learner_tries_each_size_and_keeps_the_better(play):
    # Two slots of 1 GB raise 8 + 3. One of 2 GB raises 3. The same bytes stay, whatever the size.
    table = {"strategy": "block_learner", "multiples": [1, 2]}
    hours = play(table, "operators.net", slots=2, hours=24 * 5).hours
    assert set(zip(hours.block_gb, hours.revenue, strict=True)) == {(1, 11), (2, 3)}
    daily = hours.block_gb.to_numpy().reshape(5, 24)
    assert (daily == daily[:, :1]).all()
    assert daily[2:, 0].tolist() == [1, 1, 1]
    assert not hours.replacement[1:].any()


def learning(learner, mechanism):
    """sp1's rows by day, over five seeds of ten days."""
    settings = {"hours": 240, "record.awards": False, "market.mechanism": mechanism}
    runs = (run(seed=seed, **settings, **{"providers.sp1.strategy": learner}) for seed in range(5))
    rows = [results.providers.query("provider == 'sp1'") for results in runs]
    return {
        name: np.reshape([own[name] for own in rows], (5, 10, 24)) for name in ("utility", "factor")
    }


@pytest.fixture(scope="module")
def truthful_by_day():
    return learning("truthful", "matching")["utility"].sum(axis=(0, 2))


@pytest.mark.parametrize("learner", ["ucb", "exp3"])
def test_learners_come_to_beat_truthful_bidding(learner, truthful_by_day):
    earned = learning(learner, "matching")["utility"].sum(axis=(0, 2))
    ratio = earned / truthful_by_day
    assert ratio[-1] >= 1.5
    assert ratio[-1] > ratio[0]
    assert earned[-1] > earned[0]


@pytest.mark.parametrize("learner", ["ucb", "exp3"])
def test_under_bundles_learners_move_toward_the_truth(learner):
    factors = learning(learner, "bundles")["factor"].mean(axis=(0, 2))
    assert factors[-1] > max(factors[0], 0.8)


def test_a_view_shows_own_values_published_prices_and_own_past(play):
    seen = []

    @bidding_strategy("watcher")
    class Watcher:
        def bid(self, view):
            shown = (view.values, view.fees, view.prices, view.past_prices)
            past = [payoff.utility for payoff in view.history]
            seen.append(
                [
                    view.hour,
                    view.round,
                    view.spent,
                    past,
                    *(np.nan_to_num(x, nan=-1).ravel().tolist() for x in shown),
                ]
            )
            return view.net_values

    play({"strategy": "watcher"}, more={"market.replacement_price": 1}, slots=2, hours=2)
    assert seen == [
        [1, 1, 0, [], [10, 8], [1, 1], [-1], [-1]],
        [1, 2, 8, [], [0, 8], [1, 1], [7], [-1]],
        [2, 1, 0, [7], [10, 8], [0, 0], [-1], [7]],
        [2, 2, 8, [7], [0, 8], [0, 0], [8], [2]],
    ]


def test_a_strategy_cannot_change_the_market_through_its_view():
    names = ("net_values", "values", "fees", "popularity", "lots", "reserves", "prices", "owners")

    @bidding_strategy("vandal")
    class Vandal:
        def bid(self, view):
            bids = view.net_values.copy()
            for array in (getattr(view, name) for name in names):
                with pytest.raises(ValueError, match="read-only"):
                    array[...] = 0
                array.setflags(write=True)
                array[...] = 0
            return bids

    fee = {"market.replacement_price": 1}
    assert tiny(**fee, **{"providers.sp1.strategy": "vandal"}).awards.equals(tiny(**fee).awards)


def test_no_bid_wins_a_block_the_same_station_twice(play):
    @bidding_strategy("always")
    class Always:
        def bid(self, view):
            return np.full(view.net_values.shape, 99.0)

    awards = play({"strategy": "always"}, contents={"a": [1], "b": [3]}, slots=3).awards
    assert awards.provider.tolist() == ["a", "b"]


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (lambda view: 1 / 0, "raised ZeroDivisionError.*test_strategies.py"),
        (lambda view: view.net_values[0], "shape"),
        (lambda view: None, "returned None"),
        (lambda view: "high", "not a table of numbers"),
        (lambda view: view.net_values * np.nan, "NaN"),
        (lambda view: view.net_values + np.inf, "finite"),
    ],
)
def test_a_faulty_bidding_strategy_is_named_with_its_owner_and_the_hour(answer, words):
    @bidding_strategy("faulty")
    class Faulty:
        def bid(self, view):
            return view.net_values if view.hour < 2 else answer(view)

    with pytest.raises(StrategyError, match=f"'faulty' of sp2, in hour 2, .*{words}"):
        tiny(**{"providers.sp2.strategy": "faulty"})


@pytest.mark.parametrize(
    ("method", "answer"),
    [
        ("propose", lambda self, view: -1),
        ("offer", lambda self, view: view.slots + 1),
        ("offer", lambda self, view: [1, 1, 1]),
        ("reserve", lambda self, view: view.scale * np.nan),
        ("reserve", lambda self, view: view.nothing),
    ],
)
def test_a_faulty_selling_strategy_is_named_likewise(method, answer):
    selling_strategy("faulty")(type("Faulty", (), {method: answer}))
    with pytest.raises(StrategyError, match="'faulty' of mno2, in hour 1"):
        tiny(**{"operators.mno2.strategy": "faulty"})


@pytest.mark.parametrize("wrap", [lambda cls: cls, dataclass, dataclass(frozen=True)])
def test_a_users_settings_are_validated_and_set(play, wrap):
    @bidding_strategy("timid")
    @wrap
    class Timid:
        factor: float = 0.5

        def bid(self, view):
            return self.factor * view.net_values

    assert sales(play({"strategy": "timid", "factor": 0.4})) == [["a", 4, 3.2]]
    with pytest.raises(InputError, match=r"providers\.sp1\.factor = 'low'"):
        CacheMarket(**TINY, **{"providers.sp1": {"strategy": "timid", "factor": "low"}})


@pytest.mark.parametrize(
    ("name", "members", "message"),
    [
        ("shade", {"bid": print}, "built in"),
        ("idle", {}, "method bid"),
        ("greedy", {"bid": print, "__annotations__": {"share": float}}, "Rename it"),
        ("odd", {"bid": print, "__annotations__": {"table": np.ndarray}}, "cannot be a setting"),
    ],
)
def test_unfit_classes_are_refused_when_registered(name, members, message):
    with pytest.raises(InputError, match=message):
        bidding_strategy(name)(type("Unfit", (), members))
