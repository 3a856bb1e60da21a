"""The eviction rules, against libCacheSim, Che's approximation and a plain implementation."""

import pickle
import tracemalloc
from collections import OrderedDict

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from agents import CacheMarket
from market import InputError
from market.replay import Caches, Requests
from market.trace import CHUNK
from market.world.requests import requests_of
from market.world.weighted_choice import WeightedChoice
from tests.support import RULES, TINY, libcachesim_hits, one_station, region_sets, run, write_csv


def lone_station(rule, capacity_gb, **settings):
    own = {"network.stations": 1, "network.overlap": 0, "network.capacity_gb": capacity_gb}
    return own | {"market.mechanism": rule} | settings


def zipf(count):
    weights = np.arange(1, count + 1) ** -0.8
    return weights / weights.sum()


@pytest.fixture
def nasa(shared, tmp_path):
    """Every row of NASA's log as a request for a whole content, as libCacheSim takes them."""
    rows = pd.read_csv(shared / "data" / "nasa_requests.tsv", sep="\t")
    rows = rows.sort_values("time", kind="stable")
    rows = rows.assign(size=rows.groupby("url")["bytes"].transform("max")).query("size > 0")
    rows[["time", "url"]].assign(size_bytes=rows["size"]).to_parquet(tmp_path / "log.parquet")
    return rows, {"catalogue.file": str(tmp_path / "log.parquet")}


def over_requests(hours):
    return (hours.hit_ratio * hours.requests).sum() / hours.requests.sum()


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(("seed", "share"), [(0, 0.003), (1, 0.03), (2, 0.3)])
def test_every_hit_of_a_shuffled_log_is_libcachesims(rule, seed, share, tmp_path):
    rng = np.random.default_rng(seed)
    sizes = np.ceil(rng.lognormal(9, 1.5, 500))  # some are larger than the smallest cache
    contents, seconds = rng.choice(500, 6000, p=zipf(500)), rng.permutation(3 * 3600)[:6000]
    rows = zip(1_700_002_800 + seconds, contents, sizes[contents].astype(int), strict=True)
    log = {"catalogue.file": write_csv(tmp_path / "log.csv", "time,content,bytes", rows)}
    capacity = int(share * sizes.sum())
    hours = run(**lone_station(rule, capacity / 1e9, **log)).hours

    order = np.argsort(seconds)
    asked, hour = sizes[contents[order]], seconds[order] // 3600
    hits = libcachesim_hits(rule, capacity, contents[order], asked)
    assert hours.requests.tolist() == np.bincount(hour).tolist()
    assert (hours.hit_ratio * hours.requests).tolist() == pytest.approx(np.bincount(hour, hits))
    assert (hours.backhaul_saved_gb * 1e9).tolist() == pytest.approx(
        np.bincount(hour, hits * asked)
    )


@pytest.mark.parametrize(
    ("rule", "hit_ratio"),
    [("lru", 0.78896), ("lfu", 0.82012), ("s3fifo", 0.835), ("gdsf", 0.90039)],
)
def test_the_nasa_log(rule, hit_ratio, nasa):
    rows, log = nasa
    hours = run(**lone_station(rule, 0.01, **log)).hours
    hits = libcachesim_hits(rule, 10_000_000, pd.factorize(rows["url"])[0], rows["size"])
    assert hours.requests.sum() == 30_648
    assert round((hours.hit_ratio * hours.requests).sum()) == hits.sum()
    assert over_requests(hours) == pytest.approx(hit_ratio, abs=5e-4 if rule == "s3fifo" else 5e-6)
    if by_bytes := {"lru": 0.43281, "gdsf": 0.45519}.get(rule):
        share = hours.backhaul_saved_gb.sum() * 1e9 / rows["size"].sum()
        assert share == pytest.approx(by_bytes, abs=5e-6)


@pytest.mark.parametrize(
    ("method", "hit_ratio"), [("perfect", 0.98), ("average", 0.90), ("last_hour", 0.85)]
)
def test_what_a_planner_reaches_on_the_nasa_log_by_each_forecast(method, hit_ratio, nasa):
    log = nasa[1] | {
        "catalogue.providers": 1,
        "forecasts.default.method": method,
        "warmup_hours": 1,
    }
    hours = run(**lone_station("greedy", 0.01, **log, **{"market.block_gb": 1e-4})).hours
    assert hours.hour.tolist() == list(range(2, 14))
    assert over_requests(hours) == pytest.approx(hit_ratio, abs=0.005)


@pytest.mark.parametrize("capacity_gb", [20, 200])
def test_lru_under_steady_popularity_is_near_ches_approximation(capacity_gb, tmp_path):
    chance, size_gb = zipf(2000), np.random.default_rng(0).uniform(0.1, 1, 2000)
    rows = zip(range(2000), size_gb, 100_000 * chance, strict=True)
    steady = {"catalogue.file": write_csv(tmp_path / "c.csv", "content,size_gb,popularity", rows)}
    steady |= {"catalogue.volume": "total", "hours": 2, "warmup_hours": 1}
    [hour] = run(**lone_station("lru", capacity_gb, **steady)).hours.itertuples()

    def held(time):
        return -np.expm1(-chance * time)

    time = optimize.brentq(lambda time: size_gb @ held(time) - capacity_gb, 0, 1e9)
    assert hour.hit_ratio == pytest.approx(chance @ held(time), abs=0.01)
    by_bytes = np.average(held(time), weights=chance * size_gb)
    assert hour.byte_hit_ratio == pytest.approx(by_bytes, abs=0.01)


@pytest.mark.parametrize(
    "network",
    [
        {},
        {"delay.backhaul": "station", "delay.choosing_ms": 3, "network.roaming": False},
        {"delay.backhaul": "station", "delay.backhaul_ms": 0.2},  # a miss can beat a far copy
        {"delay.downlink_ms": 0, "delay.backhaul_ms": 0, "delay.downlink_base_ms": 1},  # all tie
    ],
)
def test_many_stations_do_what_a_plain_lru_does(network):
    small = {"market.mechanism": "lru", "catalogue.scale": 0.2, "network.capacity_gb": 5}
    small |= {"network.overlap": 0.8, "catalogue.providers": 1, "hours": 30}  # contents are renewed
    model = CacheMarket(seed=3, **TINY | small | network)
    model.run_model()
    world, delay = model.world, model.settings.delay
    covers, caches = region_sets(world.coverage), [OrderedDict() for _ in range(4)]
    for row in model.results.hours.itertuples():
        hour, users = world.hour(row.hour), world.users(row.hour)
        [shelf] = hour.shelves
        under = [
            sum(u for u, over in zip(users, covers, strict=True) if i in over) for i in range(4)
        ]
        down = [delay.downlink_base_ms + delay.downlink_ms * count for count in under]
        back = [
            delay.backhaul_ms * (n if delay.backhaul == "station" else sum(users)) for n in under
        ]
        waits, hits, saved, served_gb = [], [], 0, np.zeros(4)
        for requests, _, regions in requests_of(world, hour):
            for content, region in zip(requests.content, regions, strict=True):
                place, over = content % len(shelf.ids), covers[region]
                misses = {i: content not in caches[i] for i in over}
                ms, missed, station = min(
                    (down[i] + back[i] * misses[i], misses[i], i) for i in over
                )
                caches[station][content] = shelf.size_gb[place]
                caches[station].move_to_end(content)
                while sum(caches[station].values()) > 5:
                    caches[station].popitem(last=False)
                waits.append(ms + delay.choosing_ms * len(over))
                hits.append(not missed)
                saved += min(down[i] + back[i] for i in over) - ms
                served_gb[station] += shelf.size_gb[place] * (not missed)
        assert row.requests == len(waits) > 0
        expected = [np.mean(waits), np.mean(hits), saved]
        assert [row.delay_ms, row.hit_ratio, row.welfare] == pytest.approx(expected)
        operators = model.results.operators.query(f"hour == {row.hour}")
        by_operator = np.bincount(world.station_operator, served_gb)
        assert operators.backhaul_saved_gb.tolist() == pytest.approx(by_operator)


@pytest.mark.parametrize("rule", RULES)
def test_caches_side_by_side_each_do_what_libcachesim_does(rule):
    rng, capacity = np.random.default_rng(0), np.array([20_000, 50_000, 100_000, 400_000])
    contents, regions = rng.choice(600, 12_000, p=zipf(600)), rng.integers(4, size=12_000)
    sizes = rng.integers(1, 3000, 600).astype(float)[contents]
    served = Caches(rule, capacity / 1e9).play(Requests(contents, sizes), regions)
    for station in range(4):
        own = regions == station
        hits = libcachesim_hits(rule, int(capacity[station]), contents[own], sizes[own])
        assert served.hit[own].tolist() == hits.tolist()


def test_a_worked_log(tmp_path):
    # 2 GB of room. a misses and hits; b misses; c evicts a; huge is not kept; b hits; a misses.
    sizes, owners = {"a": 1, "b": 1, "c": 1, "huge": 3}, {"a": "one"}
    asked = enumerate(["a", "a", "b", "c", "huge", "b", "a"])
    rows = [(f"2025-01-01 10:0{n}", c, owners.get(c, "two"), sizes[c]) for n, c in asked]
    settings = one_station(tmp_path, {"x": [1]}, slots=2, users=10)
    settings["catalogue.file"] = write_csv(
        tmp_path / "l.csv", "time,content,provider,size_gb", rows
    )
    money = {"per_request_second": 100, "backhaul_per_gb": 3, "storage_per_gb_month": 730}
    settings |= {"catalogue.volume": "total", "providers.two.value_weight": 2, "money": money}
    results = run(**settings, **{"market.mechanism": "lru"})
    [hour] = results.hours.itertuples()
    assert (hour.requests, hour.no_cache_delay_ms, hour.revenue) == (7, 60, 0)
    assert [hour.hit_ratio, hour.byte_hit_ratio, hour.delay_ms, hour.replacement] == pytest.approx(
        [2 / 7, 2 / 9, 60 - 20 / 7, 4 / 2]
    )
    assert results.providers.value.tolist() == pytest.approx([1, 2])  # a hit saves 10 ms
    assert results.providers.expected_value.isna().all()
    assert results.operators.profit.tolist() == pytest.approx([3 * 2 - 2])


def test_drawn_counts_are_poisson_and_regions_follow_users():
    model = CacheMarket(seed=0, **TINY | {"catalogue.providers": 1, "catalogue.scale": 30})
    hour = model.world.hour(1)
    popularity, users = hour.shelves[0].popularity, hour.traffic.routes.users
    chunks = [(own.requests.content, own.region) for own in requests_of(model.world, hour)]
    assert len(chunks) > 1
    assert max(len(places) for places, _ in chunks) == CHUNK
    places, regions = map(np.concatenate, zip(*chunks, strict=True))
    means, counts = popularity * users.sum(), np.bincount(places, minlength=150)
    common = means > 20
    misfit = ((counts - means)[common] ** 2 / means[common]).sum()
    assert 0.001 < stats.chi2.sf(misfit, common.sum()) < 0.999
    assert not counts[means == 0].any()
    assert stats.chisquare(np.bincount(regions), users / users.sum() * len(regions)).pvalue > 0.001
    assert abs(stats.pearsonr(places, np.arange(len(places))).statistic) < 0.02


@pytest.mark.parametrize("seed", range(5))
def test_weighted_choice_gives_each_index_its_share_of_an_even_grid(seed):
    class Grid:
        def random(self, count):
            return (np.arange(count) + 0.5) / count

    rng = np.random.default_rng(seed)
    weights = rng.lognormal(0, 3, 20) * (rng.random(20) < 0.7)
    shares = np.bincount(WeightedChoice(weights, Grid()).draw(200_000), minlength=20) / 200_000
    assert shares == pytest.approx(weights / weights.sum(), abs=1e-4)
    assert not shares[weights == 0].any()


@pytest.mark.parametrize("rule", RULES)
def test_a_pickled_run_goes_on_to_the_same_results(rule):
    model = CacheMarket(seed=0, **TINY | {"market.mechanism": rule})
    model.step()
    copy = pickle.loads(cloudpickle.dumps(model))
    model.run_model()
    copy.run_model()
    pd.testing.assert_frame_equal(copy.results.hours, model.results.hours)
    assert model.results.hours.hit_ratio.min() > 0


@pytest.mark.parametrize("nothing", ["demand.scale", "catalogue.scale", "network.capacity_gb"])
def test_no_users_requests_or_room_gives_no_hits(nothing):
    hours = run(**TINY | {"market.mechanism": "s3fifo", nothing: 0}).hours
    assert hours.welfare.tolist() == hours.backhaul_saved_gb.tolist() == [0, 0, 0]
    assert hours.delay_ms.isna().all() == (nothing != "network.capacity_gb")


def test_memory_does_not_grow_with_the_number_of_requests():
    def peak(scale):
        model = CacheMarket(seed=0, **TINY | {"market.mechanism": "lru", "catalogue.scale": scale})
        tracemalloc.start()
        model.step()
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most, model.account.requests

    peak(1)  # loads the compiled loops
    (few, requests), (many, more) = peak(50), peak(1000)
    assert more > 15 * requests > 30 * CHUNK
    assert many < 1.2 * few


@pytest.mark.parametrize(
    ("settings", "fix"),
    [
        ({"catalogue.scale": 1e6}, r"Too many requests.*multiply catalogue\.scale by less than"),
        ({"hours": 8000}, "Too many requests.*fewer hours"),
        (
            {"network.stations": 2000, "network.capacity_gb": 1e5, "catalogue.contents": 50_000}
            | {"hours": 1, "catalogue.scale": 0.3},
            r"Too many copies.*network\.capacity_gb",
        ),
        ({"record.bound": True}, "lru places none"),
    ],
)
def test_too_much_is_refused_before_the_first_hour(settings, fix):
    with pytest.raises(InputError, match=fix):
        CacheMarket(seed=0, **{"market.mechanism": "lru"} | settings)
