"""Zones: each is a market of its own, and together they make the map."""

import pickle
from copy import deepcopy
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from agents import CacheMarket, bidding_strategy, forecaster, mechanism, selling_strategy
from market import InputError
from runs import load_plugin
from tests.support import CASES, RULES, TINY, libcachesim_hits, run, tiny, write_csv

MECHANISMS = ("matching", "entry_fee", "posted", "royalty", "tariff", "most_popular", "lru", "gdsf")
NINE_AM = 1_933_318_800
COSTS = {"backhaul_per_gb": 0.01, "storage_per_gb_month": 0.2}


def distant_sites(folder, count, **more):
    rows = [(f"site{n}", 1000 * n, 0, "ab"[n % 2]) for n in range(count)]
    sites = write_csv(folder / "sites.csv", "station,x_m,y_m,operator", rows)
    steady = {"demand.users_per_km2": 1000, "demand.noise": False, "delay.backhaul": "station"}
    return {"network.sites": sites, "catalogue.volume": "total", **steady, **more}


def log_of(folder, rows):
    """`rows` are of seconds, a station, a content and its bytes."""
    rows = [(NINE_AM + second, *rest) for second, *rest in rows]
    return {"catalogue.file": write_csv(folder / "log.csv", "time,station,content,bytes", rows)}


@pytest.mark.parametrize("table", ["hours", "providers", "stations"])
def test_the_worked_case(table):
    expected = pd.read_csv(CASES / "places" / f"expected_zones_{table}.csv")
    found = getattr(run(CASES / "places" / "zones.toml"), table)
    assert_frame_equal(found[expected.columns], expected, rtol=1e-5, check_dtype=False)


def test_two_distant_stations_each_keep_their_own_content(tmp_path):
    log = log_of(tmp_path, [(n, f"site{n % 2}", f"c{n % 2}", 10**9) for n in range(2000)])
    market = distant_sites(tmp_path, 2, **log, **{"market.mechanism": "lru"})
    market["network.capacity_gb"] = 1
    stations = run(**market).stations
    assert stations[["zone", "requests", "hits"]].to_numpy().tolist() == [
        ["site0", 1000, 999],
        ["site1", 1000, 999],
    ]
    assert run(**market, **{"catalogue.columns.station": ""}).hours.hit_ratio[0] < 0.6


@pytest.mark.parametrize("rule", RULES)
def test_each_stations_hits_are_libcachesims_on_its_own_requests(rule, tmp_path):
    rng = np.random.default_rng(1)
    station, sizes = rng.integers(5, size=5000), np.ceil(rng.lognormal(9, 1, 300))
    content = (rng.zipf(1.3, 5000) + 40 * station) % 300
    seconds = np.sort(rng.integers(3 * 3600, size=5000))
    names = [f"site{n}" for n in station]
    log = log_of(tmp_path, zip(seconds, names, content, sizes[content].astype(int), strict=True))
    overlapping = write_csv(
        tmp_path / "near.csv", "station,x_m,y_m", [(f"site{n}", 40 * n, 0) for n in range(5)]
    )
    market = distant_sites(tmp_path, 5, **log) | {"network.sites": overlapping}
    found = run(**market, **{"market.mechanism": rule, "network.capacity_gb": 4e-4}).stations
    own = [content[station == n] for n in range(5)]
    assert found.requests.tolist() == [len(asked) for asked in own]
    assert found.hits.tolist() == [libcachesim_hits(rule, 400_000, c, sizes[c]).sum() for c in own]


@pytest.mark.parametrize("name", MECHANISMS)
def test_one_zone_is_the_undivided_map(name):
    market = {"market.mechanism": name, "forecasts.default.method": "noisy"}
    market |= {"catalogue.scale": 0.2, "network.roaming": False}
    whole, zoned = tiny(**market), tiny(**market, **{"network.zone_size": 4})
    for table in ("hours", "providers", "operators", "awards"):
        assert_frame_equal(getattr(zoned, table), getattr(whole, table))


@pytest.mark.parametrize("name", ["matching", "entry_fee", "royalty", "greedy", "clock"])
def test_zones_that_lie_apart_give_what_each_gives_as_a_map_of_its_own(name, tmp_path):
    load_plugin(CASES.parents[1] / "examples" / "clock.py")
    rng = np.random.default_rng(2)
    sites = [(f"s{n}", 5000 * (n % 2) + 30 * n, 0, "ab"[n // 3], f"z{n % 2}") for n in range(6)]
    sizes = rng.uniform(0.1, 1, 40)
    counts = [
        (hour, f"s{n}", f"c{c}", f"p{c % 3}", sizes[c], rng.exponential())
        for hour in (1, 2, 3)
        for n in range(6)
        for c in range(40)
    ]

    def played(*zones):
        own = [site for site in sites if site[-1] in zones]
        rows = [row for row in counts if row[1] in [site[0] for site in own]]
        header = "hour,station,content,provider,size_gb,requests"
        return run(
            **distant_sites(tmp_path, 1, money=COSTS)
            | {
                "network.sites": write_csv(tmp_path / "s.csv", "id,x_m,y_m,operator,area", own),
                "network.columns": {"station": "id", "zone": "area"},
                "network.capacity_gb": 5,
                "catalogue.file": write_csv(tmp_path / "c.csv", header, rows),
                "market": {"mechanism": name, "block_gb": 1.5, "replacement_price": 0.1},
                "forecasts.default.method": "average",
                "providers.p1": {"strategy": "shading_curve", "by_stake": [0.3, -0.3]},
                "providers.p2.strategy": "cap",
                "operators.a": {"strategy": "reserve", "price": 0.05},
            }
        )

    both, apart = played("z0", "z1"), [played("z0"), played("z1")]
    assert both.hours.welfare.sum() > 0
    stations = pd.concat([one.stations for one in apart]).sort_values("station", ignore_index=True)
    assert_frame_equal(both.stations, stations, rtol=1e-9)
    sums = ["value", "expected_value", "payment", "fee", "stake", "requests", "served_gb", "slots"]
    assert_frame_equal(both.providers[sums], sum(one.providers[sums] for one in apart), rtol=1e-9)
    waited = sum(one.hours.delay_ms * one.hours.requests for one in apart)
    assert (both.hours.delay_ms * both.hours.requests).tolist() == pytest.approx(waited.tolist())


@pytest.mark.parametrize("seed", range(len(MECHANISMS) * 2))
def test_stations_providers_and_operators_add_up_to_the_same_whole(seed):
    rng = np.random.default_rng(seed)
    world = {"network.stations": 7, "network.roaming": bool(seed % 3), "catalogue.scale": 0.3}
    zoned = {"network.zone_size": int(rng.integers(1, 5)), "catalogue.locality": seed % 2}
    market = {"market.mechanism": MECHANISMS[seed // 2], "market.replacement_price": 0.2}
    market |= {"market.price": 0.1} if "posted" in market.values() else {}
    results = tiny(seed, **world, **zoned, **market, money=COSTS, warmup_hours=1)
    hours, providers, stations = results.hours, results.providers, results.stations
    assert hours.users.tolist() == pytest.approx(tiny(seed, **world).hours.users[1:].tolist())
    assert stations.groupby("zone").size().max() <= zoned["network.zone_size"]
    for column in ("revenue", "backhaul_saved_gb", "profit"):
        by_operator = results.operators.groupby("operator")[column].sum()
        assert stations.groupby("operator")[column].sum().tolist() == pytest.approx([*by_operator])
    assert providers.payment.sum() == pytest.approx(stations.revenue.sum())
    for column in ("requests", "served_gb"):
        assert providers[column].sum() == pytest.approx(stations[column].sum())
    hits = [(table.hit_ratio * table.requests).sum() for table in (hours, providers)]
    assert hits == pytest.approx([stations.hits.sum()] * 2)
    assert 0 < stations.hits.sum() < stations.requests.sum()


def test_a_regions_users_go_to_zones_by_their_stations_over_it(tmp_path):
    rows = [("a", 0, 0, "x"), ("b", 1, 0, "x"), ("c", 2, 0, "y"), ("d", 900, 0, "nobody")]
    market = {
        "network.sites": write_csv(tmp_path / "s.csv", "station,x_m,y_m,area", rows),
        "network.columns.zone": "area",
        "demand.points": write_csv(tmp_path / "p.csv", "x_m,y_m,users", [(0, 0, 30)]),
    }
    seen = {}

    @mechanism("look")
    class Look:
        def sell(self, sale):
            seen[sale.zone] = (sale.users.tolist(), sale.scale)
            yield from ()

    run(**market, hours=1, **{"market.mechanism": "look", "catalogue.contents": 50})
    assert seen == {"x": ([20, 20], 20 * 30), "y": ([10], 10 * 30)}  # the backhaul carries all 30


def test_strategies_are_one_for_the_map_and_forecasters_one_for_each_zone():
    calls = []

    @bidding_strategy("noting")
    class Noting:
        def bid(self, view):
            calls.append(("bid", id(self), view.zone, tuple(view.lots)))
            return view.net_values

        def observe(self, payoff):
            calls.append(("observe", id(self), payoff.hour, ()))

    @selling_strategy("noting")
    class NotingSeller:
        def offer(self, view):
            calls.append(("offer", id(self), view.zone, len(view.slots)))
            return view.slots

    @forecaster("noting")
    class NotingForecaster:
        def forecast(self, view):
            calls.append(("forecast", id(self), view.zone, ()))
            return np.ones(len(view.size_gb))

    parties = ("providers.sp1.strategy", "operators.mno1.strategy", "forecasts.sp1.method")
    results = tiny(**dict.fromkeys(parties, "noting"), **{"network.zone_size": 2})
    calls = pd.DataFrame(calls, columns=["method", "instance", "place", "stations"])
    instances = calls.groupby("method").instance.nunique().to_dict()
    assert instances == {"bid": 1, "observe": 1, "offer": 1, "forecast": 2}
    assert calls.query("method == 'observe'").place.tolist() == [1, 2, 3]
    for bid in calls.query("method == 'bid'").itertuples():
        assert set(results.stations.zone[list(bid.stations)]) == {bid.place}
    owned = results.stations.query("operator == 'mno1'").groupby("zone").size().to_dict()
    assert calls.query("method == 'offer'").groupby("place").stations.max().to_dict() == owned


def test_districts_lie_within_zones_and_the_bound_holds():
    settings = {"network.stations": 12, "network.zone_size": 6, "market.district_size": 4}
    model = CacheMarket(**TINY | settings, seed=0, record={"bound": True, "contents": True})
    model.run_model()
    zone, hours = model.results.stations.zone, model.results.hours
    assert sorted(np.concatenate(model.districts)) == list(range(12))
    assert [zone[district].nunique() for district in model.districts] == [1] * 4
    assert (hours.bound_delay_ms <= hours.delay_ms * (1 + 1e-9)).all()
    assert (hours.bound_delay_ms > 0.8 * hours.delay_ms).all()
    assert set(model.results.contents.zone) == {"z1", "z2"}


@pytest.mark.parametrize("clone", [deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
def test_a_copy_with_zones_goes_on_to_the_same_results(clone):
    settings = {"network.zone_size": 2, "catalogue.locality": 1, "hours": 30}
    settings |= {"forecasts.default.method": "pooled", "market.mechanism": "entry_fee"}
    model = CacheMarket(**TINY | settings, seed=0)
    model.step()
    copy = clone(model)
    copy.run_model()
    assert_frame_equal(copy.results.providers, tiny(**settings).providers)


def test_locality_is_a_log_normal_of_mean_one_drawn_once_for_each_content_and_zone():
    settings = {"network.zone_size": 1, "catalogue.contents": 4000, "catalogue.providers": 1}
    plain, local = (
        CacheMarket(**TINY | settings | {"catalogue.locality": spread, "hours": 60}, seed=0).world
        for spread in (0, 0.7)
    )

    def factors(hour):
        shelf = plain.hour(hour).shelves[0]
        zones = [local.in_zone(local.hour(hour), zone).shelves[0] for zone in local.zones]
        live = shelf.popularity > 1e-9
        table = [zone.popularity[live] / shelf.popularity[live] for zone in zones]
        return pd.DataFrame(np.transpose(table), shelf.ids[live])

    early, late = factors(2), factors(60)
    kept = early.index.intersection(late.index)
    assert_frame_equal(early.loc[kept], late.loc[kept])
    assert (late.mean(axis=None), np.log(late).stack().std()) == pytest.approx((1, 0.7), abs=0.03)
    assert np.abs(np.corrcoef(np.log(late).T) - np.eye(4)).max() < 0.08
    assert not np.isin(late[late.index >= 4000].round(9), early.round(9)).all(axis=1).any()


def local_requests(seed, locality, requests):
    """(hours, zones, contents)"""
    rng, ranked = np.random.default_rng(seed), np.arange(1, 5001) ** -0.8
    tastes = ranked / ranked.sum() * rng.lognormal(-(locality**2) / 2, locality, (24, 5000))
    return rng.poisson(requests * tastes, (12, 24, 5000))


def plain_hit_ratios(counts):
    """Of caching each zone's 100 best: by its own counts, and by pooling."""
    n, hits = 0, np.zeros(2)
    for before, now in pairwise(counts):
        n = n * 2 ** (-1 / 6) + before
        m = n.sum(axis=1, keepdims=True) * n.sum(axis=0) / n.sum()
        for method, forecast in enumerate((n, m * (n + 1) / (m + 1))):
            best = np.argsort(-forecast, axis=1, kind="stable")[:, :100]
            hits[method] += np.take_along_axis(now, best, axis=1).sum()
    return hits / counts[1:].sum()


@pytest.mark.parametrize(
    ("locality", "requests", "expected"),
    [(0, 200, [0.29, 0.34]), (1, 200, [0.38, 0.40]), (2, 5000, [0.65, 0.65])],
)
def test_pooling_against_a_zones_own_counts(locality, requests, expected, tmp_path):
    draws = [local_requests(seed, locality, requests) for seed in range(4)]
    plain = [plain_hit_ratios(counts) for counts in draws]
    assert np.mean(plain, axis=0) == pytest.approx(expected, abs=0.02)  # one draw scatters by that

    rows = [(1, "site0", content, 1, 0) for content in range(5000)]
    rows += [(h + 1, f"site{z}", c, 1, draws[0][h, z, c]) for h, z, c in np.argwhere(draws[0])]
    file = write_csv(tmp_path / "c.csv", "hour,station,content,size_gb,requests", rows)
    market = distant_sites(tmp_path, 24, **{"catalogue.file": file, "catalogue.providers": 1})
    market |= {"network.capacity_gb": 100, "market": {"mechanism": "most_popular", "block_gb": 100}}
    for method, hit_ratio in zip(("average", "pooled"), plain[0], strict=True):
        stations = run(**market, warmup_hours=1, **{"forecasts.default.method": method}).stations
        assert stations.hits.sum() / stations.requests.sum() == pytest.approx(hit_ratio, abs=1e-3)


@pytest.mark.parametrize("name", ["lru", "greedy"])
def test_a_few_requests_with_no_users_are_counted_and_many_are_refused(name, tmp_path):
    def market(lost):
        rows = [(t, "site1" if t < lost else "site0", "c", 100) for t in range(200)]
        own = distant_sites(tmp_path, 2, **log_of(tmp_path, rows), **{"market.mechanism": name})
        del own["demand.users_per_km2"]
        return own | {"demand.points": write_csv(tmp_path / "p.csv", "x_m,y_m,users", [(0, 0, 9)])}

    results = run(**market(lost=2))
    assert results.hours.requests.tolist() == pytest.approx([198])
    assert "2 of 200 requests find no users in their zone" in " ".join(results.meta["warnings"])
    with pytest.raises(InputError, match=r"3 of 200 requests find no users.*remove \[demand\]"):
        run(**market(lost=3))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"catalogue.locality": 1}, "there are none. Set network.zone_size"),
        ({"network.zone_size": 1, "catalogue.contents": 3_000_000}, "Too many zones × contents"),
    ],
)
def test_what_zones_refuse(settings, message):
    with pytest.raises(InputError, match=message):
        CacheMarket(**settings)
