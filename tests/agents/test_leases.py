"""Leases, against a worked case, plain references and the laws that they must keep."""

import pickle
from pathlib import Path

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy.spatial import ConvexHull

from agents import CacheMarket, bidding_strategy, mechanism, selling_strategy
from agents.environment import MarketEnv
from agents.strategies import BIDDING, SELLING
from market import Call, InputError, StrategyError
from market.caching.shadows import Curves, Shadows
from market.mechanisms import MECHANISMS
from market.world.recent import forget_worlds
from tests.support import CASES, RULES, TINY, run, tiny

CASE = CASES / "leases" / "scenario.toml"
TOWN = Path(__file__).parents[2] / "examples" / "town" / "leased.toml"
HONEST = {"providers.films.strategy": "truthful", "providers.films.factor": False}
DRAWN = {"hours": 5, "leases.hours": 2, "catalogue.scale": 0.1, "market.block_gb": 2.5}
SELLERS = [name for name, entry in MECHANISMS.entries().items() if not entry.traits.eviction]


@pytest.mark.parametrize("name", ["matching", "bundles", "royalty"])
def test_the_worked_case(name):
    results = run(CASE, **{"market.mechanism": name})
    for table in ("providers", "stations"):
        expected = pd.read_csv(CASE.with_name(f"expected_{name}_{table}.csv"))
        found = getattr(results, table)[list(expected)]
        assert_frame_equal(found, expected, rtol=1e-6, atol=0, check_dtype=False)


@pytest.mark.parametrize(
    ("weights", "expected"),
    [([1, 1, 1, 1], [0.773, 0.765, 0.766]), ([0.25, 4, 0.5, 2], [0.682, 0.692, 0.636])],
)
def test_the_towns_weighted_hit_ratios(weights, expected):
    weight = dict(zip(["clips", "films", "news", "series"], weights, strict=True))
    settings = {f"providers.{name}.value_weight": own for name, own in weight.items()}
    found = []
    for name in ("gdsf", "bundles", "equal_shares"):
        rows = run(TOWN, **settings, **{"market.mechanism": name}).providers
        found.append(np.average(rows.hit_ratio, weights=rows.requests * rows.provider.map(weight)))
    assert found == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize("seed", range(20))
def test_a_curve_is_the_upper_hull_of_the_figures(seed):
    rng = np.random.default_rng(seed)
    slots = int(rng.integers(1, 20))
    sizes, figures = np.minimum(2 ** np.arange(6), slots), rng.exponential(size=6).cumsum() ** 2
    figures *= rng.uniform(0.3, 1, 6)
    [curve] = Curves(1.0, sizes[None], figures[None, None], 1.0).curve(0)
    count = len(set(sizes))
    points = np.array(
        [(0, 0), *zip(sizes[:count], figures, strict=False), (slots, max(figures[:count]))]
    )
    corners = np.vstack([points, (slots, -1)])[ConvexHull([*points, (slots, -1)]).vertices]
    top = corners[corners[:, 1] >= 0]
    assert curve == pytest.approx(np.interp(np.arange(slots + 1), *top[top[:, 0].argsort()].T))


@pytest.mark.parametrize(("seed", "name"), list(enumerate(SELLERS)))
def test_money_and_slots_add_up_under_every_mechanism(seed, name):
    rng = np.random.default_rng(seed)
    twists = {
        "providers.sp1.strategy": str(rng.choice([*BIDDING.entries()])),
        "providers.sp2.eviction": str(rng.choice(RULES)),
        "providers.sp2.two_names": True,
        "rings.r": {"members": ["sp2", "sp3"], "covert": True},
        "operators.mno1.strategy": str(rng.choice([*SELLING.entries()])),
        "catalogue.value_spread": 0.3,
        "leases.rest": [False, "lru"][seed % 2],
        "money": {"backhaul_per_gb": 0.01, "storage_per_gb_month": 0.1},
    }
    results = tiny(seed, **DRAWN, **twists, **{"market.mechanism": name})
    hours, providers, operators = results.hours, results.providers, results.operators
    paid, got = providers.groupby("hour"), operators.groupby("hour")
    assert paid.payment.sum().tolist() == pytest.approx(got.revenue.sum().tolist())
    assert results.stations.revenue.sum() == pytest.approx(hours.revenue.sum())
    prices = providers.payment - providers.transfer - providers.royalty
    assert results.awards.price.sum() == pytest.approx(prices.sum())
    assert hours.profit.tolist() == pytest.approx(
        hours.revenue + hours.backhaul_value - hours.storage_cost
    )
    assert paid.slots.sum().tolist() == got.slots_sold.sum().tolist()
    assert (operators.slots_sold <= operators.slots_offered).all()
    assert set(results.awards.hour) <= {1, 3, 5}
    by_lease = providers.assign(prices=prices).groupby([(providers.hour - 1) // 2, "provider"])
    assert (by_lease.slots.nunique() == 1).all()
    assert by_lease.prices.max().tolist() == pytest.approx(by_lease.prices.min().tolist())


@pytest.mark.parametrize("name", ["bundles", "entry_fee", "posted", "royalty"])
@pytest.mark.parametrize("seed", range(3))
def test_no_lie_gains_within_one_lease_under_a_truthful_rule(name, seed):
    @bidding_strategy("lies_once")
    class LiesOnce:
        lie: int = 0

        def bid(self, view):
            rng = np.random.default_rng(self.lie)
            if not self.lie or view.hour != 4:
                return view.net_values
            return view.net_values * rng.lognormal(rng.normal(), 1, view.net_values.shape)

    def promised(lie):
        settings = {"providers.films.strategy": "lies_once", "providers.films.factor": False}
        settings |= {"providers.films.lie": lie, "market.mechanism": name, "hours": 6}
        rows = run(CASE, seed, **settings, **{"catalogue.value_spread": 0.3}).providers
        own = rows.query("provider == 'films' and hour >= 4")
        weight = (own.value / own.royalty).max() if own.royalty.any() else np.inf
        return (own.expected_value * (1 - 1 / weight) - own.payment + own.royalty).sum()

    honest, lies = promised(0), [promised(10 * seed + lie) for lie in range(1, 6)]
    assert max(lies) <= honest + 1e-12
    assert min(lies) < honest or honest == 0


@pytest.mark.parametrize("rule", RULES)
def test_a_sole_winner_of_every_slot_has_the_shared_cache(rule):
    alone = DRAWN | {"catalogue.providers": 1, "providers.default.eviction": rule}
    leased, shared = tiny(**alone), tiny(**alone, **{"market.mechanism": rule})
    columns = ["requests", "hit_ratio", "delay_ms", "backhaul_saved_gb", "welfare", "replacement"]
    assert leased.hours.hit_ratio.min() > 0
    assert_frame_equal(leased.hours[columns], shared.hours[columns])


def test_equal_shares_deals_each_stations_slots_in_turn():
    ring = {"rings.r.members": ["clips", "news"]}  # which wins no more and no less
    awards = run(CASE, **ring, **{"market.mechanism": "equal_shares"}).awards.query("hour == 4")
    assert awards.groupby(["station", "provider"]).size().tolist() == [4, 4, 4, 3, 3, 2, 2, 2, 1]
    blocks = tiny(**{"market.mechanism": "equal_shares"}).awards.query("hour == 1")
    own = blocks.query("station == 's1'")
    assert list(zip(own.provider, own.block, strict=True)) == [
        *[("sp1", 1), ("sp2", 1), ("sp3", 1), ("sp1", 2), ("sp2", 2)]
    ]


def test_the_rest_is_one_free_cache_for_those_who_lease_nothing():
    nobody = {
        f"providers.{n}": {"strategy": "shade", "factor": 0} for n in ("clips", "films", "news")
    }
    free = run(CASE, **nobody, **{"leases.rest": "gdsf", "market.mechanism": "royalty"})
    shared = run(CASE, **nobody, **{"market.mechanism": "gdsf"})
    assert free.providers.served_gb.tolist() == shared.providers.served_gb.tolist()
    assert free.stations.hits.min() > 0 == free.hours.revenue.sum() == free.stations.revenue.sum()
    assert not run(CASE, **nobody).stations.hits.any()
    model = CacheMarket(CASE, **{"leases.rest": "lru", "market.mechanism": "bundles"})
    assert "truthful" not in model.auctioneer.traits.guarantees


def test_a_strategy_hears_one_result_for_each_lease():
    payoffs, takings = [], []
    bidding_strategy("keen")(
        type(
            "Keen",
            (),
            {"bid": lambda _, view: view.net_values, "observe": staticmethod(payoffs.append)},
        )
    )
    selling_strategy("keen")(
        type("Keen", (), {"reserve": lambda *_: 0, "observe": staticmethod(takings.append)})
    )
    results = run(
        CASE, hours=8, **{"providers.news.strategy": "keen", "operators.one.strategy": "keen"}
    )
    news = results.providers.query("provider == 'news'")
    by_lease = news.groupby((news.hour - 1) // 3)
    assert [payoff.hour for payoff in payoffs] == [one.hour for one in takings] == [1, 4, 7]
    assert [payoff.slots for payoff in payoffs] == by_lease.slots.first().tolist()
    assert [payoff.utility for payoff in payoffs] == pytest.approx(by_lease.utility.sum().tolist())
    assert sum(one.revenue for one in takings) == pytest.approx(results.hours.revenue.sum())


def test_a_second_name_takes_every_other_lease():
    seen = []

    @mechanism("nosy")
    class Nosy:
        def sell(self, sale):
            if sale.zone == "north":
                seen.append(
                    (sorted(set(sale.bidders.tolist())), sale.last_requests.nonzero()[0].tolist())
                )
            yield (yield Call(sale.planned_bundles())).match()

    run(
        CASE,
        hours=6,
        **{"market.mechanism": "nosy", "leases.hours": 2, "providers.clips.two_names": True},
    )
    assert seen == [([0, 1, 2], []), ([1, 2, 3], [0, 1, 2]), ([0, 1, 2], [1, 2, 3])]


def test_a_new_block_size_reads_its_first_figures_off_the_old_curve():
    @selling_strategy("halves_later")
    class HalvesLater:
        def propose(self, view):
            return view.block_gb / (1 if view.hour == 1 else 2)

    def second_lease(**settings):
        model = CacheMarket(TOWN, seed=0, **settings)
        model.step()
        return model.offering.lease

    old, new = second_lease(), second_lease(**{"operators.default.strategy": "halves_later"})
    assert (old.first_hour, new.offers.block_gb, new.slots.sum()) == (25, 0.25, 2 * old.slots.sum())
    shadows = [2, 4, 8, 16, 32, 60]
    assert new.curves.curve(0)[:, shadows] == pytest.approx(
        old.curves.curve(0)[:, [1, 2, 4, 8, 16, 30]]
    )


def test_runs_on_one_world_share_the_shadow_caches_with_the_same_results(monkeypatch):
    forget_worlds()
    alone, played, play = run(CASE).providers, [], Shadows._play
    forget_worlds()
    monkeypatch.setattr(Shadows, "_play", lambda *given: played.append(given[2]) or play(*given))
    run(CASE, **HONEST, **{"market.mechanism": "bundles"})
    assert_frame_equal(run(CASE).providers, alone)
    assert played == sorted(set(played))


def test_a_pickled_run_goes_on_to_the_same_results():
    model = CacheMarket(seed=0, **TINY | DRAWN)
    for _ in range(3):
        model.step()
    copy = pickle.loads(cloudpickle.dumps(model))
    model.run_model()
    copy.run_model()
    assert_frame_equal(copy.results.providers, model.results.providers)


@pytest.mark.parametrize("mode", ["hour", "auction"])
def test_a_learner_steps_by_leases_and_earns_what_its_strategy_would(mode):
    env = MarketEnv(CASE, providers=["films"], mode=mode)
    seen, _ = env.reset(seed=0)
    earned, steps = 0, 0
    while env.agents:
        action = 0.62 * (seen["films"]["net_values"] if mode == "auction" else 1)
        seen, rewards, *_ = env.step({"films": action})
        earned, steps = earned + rewards["films"], steps + 1
    expected = pd.read_csv(CASE.with_name("expected_matching_providers.csv"))
    films = expected.query("provider == 'films'")
    assert earned == pytest.approx((films.value - films.payment).sum())
    assert steps == -(-len(films) // 3) * (25 if mode == "auction" else 1)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"leases.hours": 2, "market.replacement_price": 1}, "replacement_price has no meaning"),
        ({"leases.hours": 2, "record.contents": True}, "record.contents has no meaning"),
        ({"leases.hours": 2, "network.zone_size": 2}, "a zone of its own.*network.zone_size"),
        ({"leases.rest": "lur"}, "leases.rest = 'lur' is not an eviction rule.*lru"),
        ({"leases.rest": "lur", "market.mechanism": "lru"}, "'lur' is not an eviction rule"),
        ({"providers.sp1.eviction": "gdsf"}, r"sp1\.eviction can have no effect without leases"),
        (
            {"market.mechanism": "lru", "operators.mno2.strategy": "withhold"},
            r"operators\.mno2\.strategy = 'withhold' can have no effect under lru",
        ),
        (
            {
                "market": {"mechanism": "tariff", "fill": "gdsf"},
                "operators.default.strategy": "reserve",
            },
            r"operators\.default\.strategy = 'reserve' can have no effect under tariff",
        ),
    ],
)
def test_a_setting_that_can_have_no_effect_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        CacheMarket(**TINY | settings)


def test_a_mechanism_that_changes_its_royalty_is_stopped():
    @mechanism("greedier", charges_royalty=True)
    class Greedier:
        royalty: float = 0.2

        def sell(self, sale):
            self.royalty = 0.2 * sale.hour
            yield (yield Call(sale.planned_bundles())).match()

    with pytest.raises(StrategyError, match=r"in hour 2, changed its royalty from 0\.2 to 0\.4"):
        tiny(**{"market.mechanism": "greedier"})


def test_a_run_that_is_interrupted_leaves_the_shared_shadow_caches_sound(monkeypatch):
    forget_worlds()
    expected, play = run(CASE).providers, Shadows._play
    forget_worlds()

    def interrupted(shadows, world, hour):
        play(shadows, world, hour)
        if hour == 2:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Shadows, "_play", interrupted)
        run(CASE)
    assert_frame_equal(run(CASE).providers, expected)
