import gc
import pickle
import weakref
from copy import deepcopy

import mesa
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from agents import CacheMarket
from market import InputError, Scenario
from market.world.recent import forget_worlds, world_of
from tests.support import TINY, one_station, plain_delay, region_sets, run, tiny, write_csv

TABLES = ("hours", "providers", "operators", "awards", "stations")
BIDDING = ["truthful", "shade", "noisy", "cap", "demand_reduction", "budget", "ucb", "exp3"]
SELLING = [{"strategy": name} for name in ("fixed", "withhold", "block_learner")]
markets = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 999),
        "network.stations": st.integers(1, 7),
        "network.capacity_gb": st.sampled_from([0, 5, 12, 40, 200]),
        "market.mechanism": st.sampled_from(
            ["matching", "pay_as_bid", "bundles", "entry_fee", "posted", "greedy", "most_popular"]
        ),
        "market.replacement_price": st.sampled_from([0, 2, 30]),
        "delay.choosing_ms": st.sampled_from([0, 20]),
        "providers.sp1.strategy": st.sampled_from(BIDDING),
        "operators.mno1": st.sampled_from([*SELLING, {"strategy": "reserve", "price": 0.3}]),
    },
    optional={"rings.r": st.just({"members": ["sp3", "sp2"], "strategy": "shade", "factor": 3})},
)


@settings(max_examples=80)
@given(markets)
def test_the_laws_of_an_hour(market):
    model = CacheMarket(**TINY | market)
    covers = region_sets(model.world.discs.coverage)
    while model.running:
        model.step()
        hour, providers, operators, awards = (
            getattr(model.results, name).query(f"hour == {model.hour}") for name in TABLES[:4]
        )
        hour = hour.iloc[0]
        # No station is overfilled or holds a block twice.
        assert (
            awards.groupby("station").size() * hour.block_gb <= market["network.capacity_gb"]
        ).all()
        assert not awards.duplicated(["station", "provider", "block"]).any()
        # Money is conserved, and nobody pays more than it bid.
        for paid, taken in (("payment", "revenue"), ("fee", "fee")):
            assert providers[paid].sum() == pytest.approx(operators[taken].sum())
            assert providers[paid].sum() == pytest.approx(hour[taken])
        assert (awards.price <= awards.bid * (1 + 1e-9)).all()
        assert (awards.price >= 0).all()
        # Values are the delay saved, by a plain count of the placement.
        users, saved, delay, hits, requests = model.world.demand.users(model.hour), [], 0, 0, 0
        rates = {"choosing_ms": market["delay.choosing_ms"]}
        without = plain_delay(set(), covers, users, **rates)[0]
        for provider, ribbon in zip(
            model.providers, model.offering.caches[0].blocks.ribbons, strict=True
        ):
            own = awards[awards.provider == provider.name]
            saved.append(0)
            for block, popularity in enumerate(ribbon.popularity, 1):
                held = {int(name[1:]) - 1 for name in own.station[own.block == block]}
                total, served = plain_delay(held, covers, users, **rates)
                saved[-1] += popularity * (without - total)
                delay, hits = delay + popularity * total, hits + popularity * served
                requests += popularity * users.sum()
        assert providers.value.tolist() == pytest.approx(saved, abs=1e-6)
        assert (hour.welfare, hour.delay_ms) == pytest.approx((sum(saved), delay / requests))
        assert hour.hit_ratio == pytest.approx(hits / requests)


@pytest.mark.parametrize(
    "more", [{}, {"market.district_size": 2}, {"providers.sp1.value_weight": 3}]
)
def test_a_truthful_bid_is_the_awards_value_less_its_fee(more):
    awards = tiny(**{"market.replacement_price": 2} | more).awards
    assert awards.fee.nunique() > 3
    assert awards.bid.to_numpy() == pytest.approx(awards.value - awards.fee)


def test_an_hour_by_hand_with_fees_and_replacement(tmp_path):
    # Hour 1: nets are 9, 5 and 3, so a0 wins at 5, then b0 at 3. Hour 2: they are kept, and free.
    market = one_station(tmp_path, {"a": [10, 4], "b": [6]}, slots=2, hours=2)
    results = run(**market, **{"market.replacement_price": 1})
    assert results.providers[["value", "payment", "fee", "utility"]].to_numpy().tolist() == [
        [10, 5, 1, 4], [6, 3, 1, 2], [10, 6, 0, 4], [6, 3, 0, 3],
    ]  # fmt: skip
    assert results.hours.replacement.tolist() == [1, 0]
    assert results.hours.delay_ms.tolist() == pytest.approx([5.2, 5.2])  # 5 + 1 × 4/20
    assert results.providers.delay_ms[:2].tolist() == pytest.approx([5 + 4 / 14, 5])


def test_the_block_size_is_the_median_proposal():
    sizes = {f"operators.mno{n}.block_gb": gb for n, gb in enumerate([1, 4, 6, 25], 1)}
    results = tiny(**{"network.operators": 4}, **sizes)
    assert set(results.hours.block_gb) == {5}
    assert set(results.operators.slots) == {5}


def test_a_seed_gives_the_same_tables_and_another_gives_others():
    noisy = {"providers.sp1.strategy": "noisy", "market.accuracy": 5, "network.layout": "random"}
    first, again, other = tiny(1, **noisy), tiny(1, **noisy), tiny(2, **noisy)
    for name in TABLES:
        assert_frame_equal(getattr(first, name), getattr(again, name), check_exact=True)
        assert not getattr(first, name).equals(getattr(other, name))


def test_a_strategy_does_not_change_the_world_that_it_meets():
    honest, noisy = tiny(hours=30), tiny(hours=30, **{"providers.sp1.strategy": "noisy"})
    assert honest.hours.users.equals(noisy.hours.users)
    assert honest.providers.stake.equals(noisy.providers.stake)
    assert not honest.providers.utility.equals(noisy.providers.utility)


def test_seeds_are_taken_as_in_mesa_and_recorded():
    assert CacheMarket(Scenario(seed=3), rng=1).results.meta["seed"] == 1
    assert CacheMarket(Scenario(seed=3), seed=2).results.meta["seed"] == 2
    drawn = [CacheMarket(rng=np.random.default_rng(5)).results.meta["seed"] for _ in range(2)]
    assert drawn[0] == drawn[1]
    fresh = tiny(
        seed=None, **{"rings.r.members": ["sp1", "sp2"], "providers.default.strategy": "ucb"}
    )
    assert fresh.meta["seed"] != tiny(seed=None).meta["seed"]
    assert run(fresh.scenario, seed=fresh.meta["seed"]).providers.equals(fresh.providers)


@pytest.mark.parametrize("solver", ["fast", "ascending"])
def test_ties_favour_no_provider(tmp_path, solver):
    market = one_station(tmp_path, {"a": [1], "b": [1], "c": [1]}, hours=600)
    slots = run(**market, **{"market.solver": solver}).providers.groupby("provider").slots.sum()
    assert slots.tolist() == pytest.approx([200] * 3, abs=40)


@pytest.mark.parametrize("mechanism", ["matching", "bundles", "greedy", "most_popular", "none"])
@pytest.mark.parametrize(
    "odd",
    [
        {"catalogue.providers": 1},
        {"network.stations": 1},
        {"network.capacity_gb": 0},
        {"catalogue.contents": 2},
        {"providers.sp1.share": 0},
        {"delay.backhaul_ms": 0},
    ],
)
def test_odd_markets_run(mechanism, odd):
    hours = tiny(
        **odd, **{"market.mechanism": mechanism, "record.bound": True, "record.contents": True}
    ).hours
    assert hours.delay_ms.notna().any()
    known = hours.dropna(subset="delay_ms")
    assert (known.bound_delay_ms <= known.delay_ms * (1 + 1e-9)).all()
    assert (known.delay_ms <= known.no_cache_delay_ms).all()


def test_a_block_wins_only_one_of_two_stations_at_one_spot(tmp_path):
    market = one_station(tmp_path, {"a": [3]}, slots=2)
    market["network.sites"] = write_csv(tmp_path / "two.csv", "x_m,y_m", [(0, 0), (0, 0)])
    assert run(**market).awards.value.tolist() == [3]


@pytest.mark.parametrize("mechanism", ["matching", "most_popular"])
def test_an_hour_without_users_has_no_delay_and_no_sales(mechanism):
    results = tiny(**{"demand.users_per_km2": [900, 0, 900], "market.mechanism": mechanism})
    assert results.hours.delay_ms.isna().tolist() == [False, True, False]
    assert set(results.awards.hour) == {1, 3}


def test_bids_and_block_contents_are_kept_on_request():
    results = tiny(**{"record.bids": True, "record.contents": True})
    keys = ["hour", "round", "provider", "block", "bid"]
    won = results.bids[results.bids.won].rename(columns={"lot": "station"})
    assert len(won.merge(results.awards, on=[*keys, "station"])) == len(results.awards) == len(won)
    assert len(results.bids) > 5 * len(won)
    pieces = results.contents.assign(gb=lambda rows: rows.to_gb - rows.from_gb)
    assert pieces.groupby(["hour", "provider", "block"]).gb.sum().max() == pytest.approx(5)
    assert pieces.groupby("hour").content.nunique().tolist() == [150] * 3
    with pytest.raises(AttributeError, match=r"record\.bids"):
        _ = tiny().bids


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"providers.sp9.share": 1}, "no provider 'sp9'.*sp1, sp2, sp3"),
        ({"operators.mno3.block_gb": 1}, "no operator 'mno3'.*mno1, mno2"),
        ({"providers.sp1.strategy": "shady"}, "Did you mean 'shade'.*truthful"),
        ({"providers.default": {"strategy": "shade", "factr": 1}}, r"default\.factr.*'factor'"),
        ({"providers.sp1": {"strategy": "shade", "factor": -1}}, r"providers\.sp1\.factor = -1"),
        ({"providers.sp1": {"strategy": "shade", "factor": "0.5"}}, "must be a number"),
        ({"market.blok_gb": 1}, "Did you mean 'block_gb'"),
        ({"market.mechanism": "dutch"}, "matching, pay_as_bid, bundles"),
        (
            {"market.mechanism": "bundles", "market.accuracy": 10},
            r"market\.accuracy has no meaning",
        ),
        (
            {"market.mechanism": "bundles", "market.district_size": 2},
            "district_size has no meaning",
        ),
        ({"rings.r.members": ["sp1", "sp7"]}, "no provider 'sp7'"),
        ({"rings.r.members": ["sp1"], "rings.s.members": ["sp1"]}, "already in ring r"),
        ({"rings.r.members": ["sp1"], "providers.sp1.strategy": "shade"}, "strategy of its own"),
    ],
)
def test_bad_names_and_combinations_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        CacheMarket(**TINY | settings)


@pytest.mark.parametrize("period", [1, -1])
def test_mesas_batch_run_gives_the_rows_of_the_results(period):
    axes = {"scenario": Scenario().with_settings(TINY), "seed": [1, 2], "market.block_gb": [4, 5]}
    rows = pd.DataFrame(
        mesa.batch_run(CacheMarket, axes, data_collection_period=period, display_progress=False)
    )
    assert rows.RunId.nunique() == 4
    for (seed, block_gb), own in rows.groupby(["seed", "market.block_gb"]):
        results = tiny(seed, **{"market.block_gb": block_gb})
        hours = [1, 2, 3] if period == 1 else [3]
        for table, found, columns in (
            (results.hours, own[own.kind == "auctioneer"], list(results.hours)),
            (
                results.providers,
                own[own.kind == "provider"],
                ["hour", "provider", "value", "utility"],
            ),
            (results.operators, own[own.kind == "operator"], ["hour", "operator", "slots_sold"]),
        ):
            expected = table[table.hour.isin(hours)][columns]
            assert found[columns].to_numpy().tolist() == expected.to_numpy().tolist()
        last = own[own.hour == 3]
        assert last.total_utility.sum() == pytest.approx(results.providers.utility.sum())
        assert last.mean_delay_ms.iloc[0] == pytest.approx(results.hours.delay_ms.mean())


def test_a_finished_model_stays_put_and_can_be_freed():
    model = CacheMarket(seed=0, **TINY)
    for _ in range(5):
        model.step()
    assert (len(model.results.hours), model.running) == (3, False)
    alive = weakref.ref(model)
    del model
    gc.collect()
    assert alive() is None


def test_keys_that_the_files_leave_idle_and_users_out_of_reach_are_reported(tmp_path):
    market = one_station(tmp_path, {"a": [2], "b": [1]})
    market["demand.points"] = write_csv(tmp_path / "far.csv", "x_m,y_m", [(900, 0)])
    idle = {"network.operators": 7, "catalogue.providers": 9, "providers.a.share": 5}
    cautions = " ".join(CacheMarket(**market | idle).cautions)
    assert [key for key in idle if f"{key} has no effect" not in cautions] == []
    assert "No user is covered" in cautions


@pytest.mark.parametrize("clone", [deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
@pytest.mark.parametrize("mechanism", ["matching", "entry_fee", "greedy"])
def test_a_copy_in_mid_run_goes_on_to_the_same_results(clone, mechanism):
    settings = TINY | {"hours": 27, "market.mechanism": mechanism, "market.replacement_price": 2}
    settings |= {f"providers.sp{n}.strategy": s for n, s in enumerate(["cap", "exp3", "noisy"], 1)}
    settings |= {"operators.mno1.strategy": "block_learner", "forecasts.sp1.method": "average"}
    model = CacheMarket(seed=3, **settings)
    for _ in range(23):
        model.step()
    copy = clone(model)
    for one in (model, copy):
        one.run_model()
    straight = run(seed=3, **settings)
    for name in TABLES:
        assert_frame_equal(getattr(copy.results, name), getattr(straight, name), check_exact=True)
        assert_frame_equal(getattr(model.results, name), getattr(straight, name), check_exact=True)
    assert len(copy.datacollector.get_model_vars_dataframe()) == 27


def test_the_settings_in_mesas_own_scenario_are_honoured():
    scenarios = pytest.importorskip("mesa.experimental.scenarios", reason="needs Mesa 3.5")

    class Short(scenarios.Scenario):
        hours: int = 2

    model = CacheMarket(Short(rng=5, **{"market.block_gb": 10}))
    assert (model.world.hours, model.settings.market.block_gb, model.world.seed) == (2, 10, 5)
    assert CacheMarket(scenarios.Scenario(hours=3), hours=4).world.hours == 4
    with pytest.raises(InputError, match="density is not a setting"):
        CacheMarket(scenarios.Scenario(density=0.8))


def test_a_world_played_again_is_not_rebuilt_and_gives_the_same_results():
    def played(strategy):
        settings = {"market.mechanism": "bundles", "providers.sp1.strategy": strategy}
        model = CacheMarket(**TINY | settings, seed=0)
        model.run_model()
        return model

    forget_worlds()
    fresh = played("shade")
    forget_worlds()
    first, again = played("truthful"), played("shade")
    assert again.world is first.world is not fresh.world
    assert again.last_hour.blocks[0].ribbons[0] is first.last_hour.blocks[0].ribbons[0]
    assert again.results.awards.equals(fresh.results.awards)


@pytest.mark.parametrize("clone", [lambda model: model, deepcopy])
def test_a_users_own_agent_gets_a_new_id_and_a_row(clone):
    class Watcher(mesa.Agent):
        pass

    model = clone(CacheMarket(**TINY, seed=0))
    added = [Watcher(model), Watcher(model)]
    model.run_model()
    assert [agent.unique_id for agent in model.agents] == list(range(1, 9))
    rows = model.datacollector.get_agent_vars_dataframe().xs(added[0].unique_id, level="AgentID")
    assert rows.kind.tolist() == ["Watcher"] * 3
    assert_frame_equal(model.results.providers, tiny().providers)


def test_tiny_worlds_do_not_pile_up():
    scenario = Scenario().with_settings(TINY)
    worlds = [weakref.ref(world_of(scenario, seed)) for seed in range(300) for _ in range(2)]
    gc.collect()
    assert (worlds[0](), worlds[-1]().seed) == (None, 299)


@pytest.mark.parametrize(
    "change",
    [
        {"providers.sp1.share": 2},
        {"providers.sp1.value_weight": 2},
        {"market.block_gb": 4},
        {"market.prior_exponent": 3},
        {"operators.mno1.strategy": "withhold"},
        {"forecasts.default": {"method": "noisy", "spread": 1}},
        {"delay.backhaul": "station"},
        {"money": {}},
    ],
)
def test_nothing_of_an_earlier_run_leaks_into_one_with_other_settings(change):
    market = {"market.mechanism": "bundles", "forecasts.default": {"method": "noisy"}}
    forget_worlds()
    before, after = tiny(**market), tiny(**market | change)
    forget_worlds()
    assert after.awards.equals(tiny(**market | change).awards)
    assert not after.awards.equals(before.awards)


@pytest.mark.parametrize("period", [1, -1])
def test_warm_up_is_played_and_left_out_of_every_table_and_total(period):
    market = {"hours": 5, "forecasts.default.method": "average", "record.bids": True}
    whole, warmed = tiny(**market), tiny(**market, warmup_hours=2)
    for name in (*TABLES[:4], "bids"):
        expected = getattr(whole, name).query("hour > 2").reset_index(drop=True)
        assert_frame_equal(getattr(warmed, name), expected)
    axes = {"scenario": Scenario().with_settings(TINY | market), "seed": 0, "warmup_hours": 2}
    rows = mesa.batch_run(CacheMarket, axes, data_collection_period=period, display_progress=False)
    assert {row["hour"] for row in rows} == ({3, 4, 5} if period == 1 else {5})
    assert rows[-1]["total_welfare"] == pytest.approx(warmed.hours.welfare.sum())
    with pytest.raises(InputError, match="warmup_hours = 3 leaves none"):
        tiny(warmup_hours=3)
