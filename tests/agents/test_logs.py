"""A log alone gives the right answer: its defaults, and the two laws of what a cache can save."""

import warnings
from collections import OrderedDict, defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from agents import CacheMarket
from agents.recording.tables import TableRecorder
from market import InputError, Scenario
from market.config.scenario import DAILY_USERS_PER_KM2
from market.inputs import read_inputs
from market.mechanisms import MECHANISMS
from market.trace import Trace
from tests.support import run, write_csv

TOWN = Path(__file__).parents[2] / "examples" / "town"
LOG = TOWN / "requests.csv.gz"
LRU = {"network.capacity_gb": 15, "market.mechanism": "lru"}
START = pd.Timestamp("2031-03-03 06:00")


def log_of(folder, rows, header="time,site,video,publisher,size_mb"):
    """Each row begins with its minute."""
    timed = [(START + pd.Timedelta(minutes=row[0]), *row[1:]) for row in rows]
    return write_csv(folder / "log.csv", header, timed)


@pytest.fixture
def small_log(tmp_path):
    rng = np.random.default_rng(0)
    videos = rng.zipf(1.5, 600) % 40
    rows = [(n // 2, f"site{n % 3}", f"v{v}", "ab"[v % 2], 100 + v) for n, v in enumerate(videos)]
    return log_of(tmp_path, rows)


@pytest.mark.parametrize("sites", [{}, {"network.sites": str(TOWN / "boreal_sites.csv")}])
def test_the_towns_log_has_the_hits_of_a_plain_lru_at_each_site(sites):
    caches, hits, saved_mb = defaultdict(OrderedDict), defaultdict(int), 0
    for row in pd.read_csv(LOG).itertuples():
        cache = caches[row.site]
        hits[row.site] += row.video in cache
        saved_mb += row.size_mb * (row.video in cache)
        cache[row.video] = row.size_mb
        cache.move_to_end(row.video)
        while row.video == next(reversed(cache)) and sum(cache.values()) > 15_000:
            cache.popitem(last=False)

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = CacheMarket(LOG, **LRU | sites)
        model.run_model()
    stations, totals = model.results.stations.set_index("station"), model.totals.market
    assert (stations.requests.sum(), stations.hits.to_dict()) == (50_638, hits)
    assert stations.operator.nunique() == 1
    assert totals["hit_ratio"] == pytest.approx(sum(hits.values()) / 50_638)
    assert totals["delay_ms"] == pytest.approx(80 - 60 * totals["hit_ratio"])
    assert totals["backhaul_saved_gb"] == pytest.approx(saved_mb / 1000)
    assert model.assumed == ["20 ms for a hit and 60 ms more for a miss"]


@pytest.mark.parametrize(
    "rules",
    [
        {"market.mechanism": "lru"},
        {},
        {"leases.hours": 2},
        {"market": {"mechanism": "posted", "price": 0.2, "replacement_price": 0.1}},
    ],
)
def test_scale_changes_only_the_totals(small_log, rules):
    settings = {"network.capacity_gb": 1, "market.mechanism": "royalty"} | rules
    one, more = (run(small_log, **settings, **{"catalogue.scale": s}).hours for s in (1, 1.3))
    ratios = ["hit_ratio", "byte_hit_ratio", "delay_ms", "replacement"]
    totals = ["requests", "sent_gb", "backhaul_saved_gb", "welfare", "revenue", "fee"]
    assert 0.3 < one.hit_ratio.mean() < 0.95
    assert_frame_equal(more[ratios], one[ratios])
    assert_frame_equal(more[totals], 1.3 * one[totals])


def test_a_market_on_a_log_forecasts_from_the_past_alone_and_sells(small_log, tmp_path):
    results = run(small_log, **{"market.mechanism": "royalty", "network.capacity_gb": 1})
    assert results.hours.block_gb[0] == 1 / 50
    assert (results.hours.hit_ratio > 0).tolist() == [False, True, True, True, True]
    assert results.hours.revenue.sum() > 0
    rows = pd.read_csv(small_log)
    rows.loc[480:, ["video", "publisher", "size_mb"]] = rows.iloc[7, 2:].tolist()
    rows.to_csv(other := tmp_path / "other.csv", index=False)
    again = run(other, **{"market.mechanism": "royalty", "network.capacity_gb": 1})
    sold = ["hour", "station", "provider", "block", "bid", "price"]
    assert_frame_equal(again.awards[sold], results.awards[sold])  # its last hour is another


def test_the_resolved_scenario_and_to_dict_each_play_the_same_run(small_log):
    given = Scenario.from_file(small_log).with_settings({"network.capacity_gb": 1})
    for changes in ({}, {"market.mechanism": "tariff"}, {"leases.hours": 2}, {"demand.scale": 2}):
        scenario = given.with_settings(changes)
        results = run(scenario)
        for again in (results.scenario, scenario.to_dict()):
            assert_frame_equal(run(again).providers, results.providers)


def test_a_log_that_names_no_station_or_time_is_one_hour_of_one_cache(tmp_path):
    rows = [("a", 5, 1), ("b", 3, ""), ("c", 1, 3), ("d", 1, 9)]
    counts = write_csv(tmp_path / "c.csv", "video,views,size_mb", rows)
    [hour] = run(counts, **{"market.mechanism": "lru"}).hours.itertuples()
    assert (hour.requests, hour.hit_ratio) == (10, 0.6)
    assert hour.sent_gb == pytest.approx((5 + 3 * 3 + 3 + 9) / 1000)  # b has the median size
    [hour] = run(counts, **{"market.mechanism": "lru", "catalogue.size_gb": 1}).hours.itertuples()
    assert hour.sent_gb == pytest.approx(3 + (5 + 3 + 9) / 1000)


def test_users_follow_the_logs_clock_and_one_day_of_them_repeats(tmp_path):
    log = log_of(tmp_path, [(60 * hour, "v", 1) for hour in range(30)], "time,video,size_mb")
    alone = {"network.stations": 1, "network.overlap": 0, "market.mechanism": "lru"}
    users = run(log, **alone, **{"demand.noise": False}).hours.users
    profile = np.resize(np.roll(DAILY_USERS_PER_KM2, -6), 30)
    assert (users / users[0]).tolist() == pytest.approx(profile / profile[0])

    def with_points(hours):
        rows = [(0, 0, f"2020-01-01 {hour:02}:00", 100 + hour) for hour in range(hours)]
        return {"demand.points": write_csv(tmp_path / "p.csv", "x_m,y_m,hour,users", rows)}

    assert run(log, **alone, **with_points(24)).hours.users.tolist() == [
        100 + hour % 24 for hour in range(6, 36)
    ]
    with pytest.raises(InputError, match=r"only 12 hours of users, so 60%.*hours = 12"):
        run(log, **alone, **with_points(12))
    assert len(run(log, **alone, **with_points(12), hours=12).hours) == 12


def test_a_base_delay_replaces_the_papers_growth_with_users():
    small = {"hours": 1, "catalogue.contents": 10, "market.mechanism": "none"}
    assert run(**small, **{"delay.backhaul_base_ms": 7}).hours.delay_ms[0] == pytest.approx(7)


def test_a_tariff_forecasts_as_the_providers_do_unless_it_has_its_own_half_life(small_log):
    def hit_ratios(**settings):
        return run(small_log, **{"network.capacity_gb": 1} | settings).hours.hit_ratio.tolist()

    tariff, last_hour = {"market.mechanism": "tariff"}, {"forecasts.default.method": "last_hour"}
    greedy = {"market.mechanism": "greedy"}
    assert hit_ratios(**tariff, **last_hour) == hit_ratios(**greedy, **last_hour)
    pooled = hit_ratios(**greedy, **{"forecasts.default.half_life_hours": 1})
    assert hit_ratios(**tariff, **last_hour, **{"market.half_life_hours": 1}) == pooled
    assert hit_ratios(**tariff, **{"forecasts.default.method": "perfect"}) == pooled
    assert pooled != hit_ratios(**greedy, **last_hour)


def test_s3fifo_says_when_contents_are_too_large_for_it(small_log):
    results = run(small_log, **{"market.mechanism": "s3fifo", "network.capacity_gb": 1})
    assert results.stations.hits.sum() == 0
    assert "over a tenth of the cache, 0.1 GB here, and 100%" in results.meta["warnings"][0]


def test_only_a_market_of_blocks_is_limited_in_zones_times_contents(small_log, monkeypatch):
    monkeypatch.setattr("market.config.limits.ZONE_CONTENTS", 10)
    with pytest.raises(InputError, match=r"zones × contents.*leases\.hours"):
        CacheMarket(small_log)
    for rules in ({"market.mechanism": "lru"}, {"leases.hours": 2}):
        assert run(small_log, **rules).stations.requests.sum() == 600


def with_trace(log, settings, **columns):
    """A run on the log's own rows, with more said of each."""
    scenario = Scenario.from_file(log).with_settings(settings)
    inputs = read_inputs(scenario)
    trace = replace(inputs.contents.trace, **columns)
    inputs = replace(inputs, contents=replace(inputs.contents, trace=trace))
    model = CacheMarket.with_recorders(scenario, [TableRecorder()], seed=0, inputs=inputs)
    model.run_model()
    return model.results, inputs.contents


@pytest.mark.parametrize("leases", [{}, {"leases.hours": 2, "leases.rest": "lfu"}])
@pytest.mark.parametrize(("seed", "name"), list(enumerate(MECHANISMS.entries())))
def test_a_cache_saves_only_what_was_sent_and_fetched_before(small_log, seed, name, leases):
    rng, size = np.random.default_rng(seed), pd.read_csv(small_log).size_mb.to_numpy() * 10**6
    first = (size * rng.choice([0, 0, 0, 0.3], 600)).astype(int)
    sent = ((size - first) * rng.choice([0, 0.01, 0.5, 1], 600)).astype(int)
    lifetime_s = rng.choice([0, 300, 7200, np.inf, np.inf], 600).astype(np.float32)
    settings = {"market.mechanism": name, "network.capacity_gb": rng.choice([1.5, 3, 50])}
    results, contents = with_trace(
        small_log, settings | leases, sent_bytes=sent, first_byte=first, lifetime_s=lifetime_s
    )
    trace: Trace = contents.trace
    rows = pd.DataFrame({"station": trace.station, "content": trace.content, "gb": sent / 1e9})
    for table in (results.hours, results.providers, results.stations):
        assert table.sent_gb.sum() == pytest.approx(rows.gb.sum())
        assert table.requests.sum() == pytest.approx((first == 0).sum())
    for table in (results.providers, results.stations):
        assert (table.served_gb <= table.sent_gb + 1e-9).all()
    # Of the responses that may be stored, the longest had to be fetched once, ahead or on demand.
    storable = rows[lifetime_s > 0].groupby(["station", "content"]).gb
    most_gb = (storable.sum() - storable.max()).groupby("station").sum()
    assert (results.stations.backhaul_saved_gb <= most_gb + 1e-9).all()
    assert results.stations.hits.sum() <= ((first == 0) & (lifetime_s > 0)).sum()
    assert results.stations.hits.any() == (name != "none") or name == "posted"


def test_planned_blocks_serve_their_share_of_what_was_sent_while_it_is_fresh(tmp_path):
    log = log_of(tmp_path, [(minute, "v", 1000) for minute in (1, 2, 3, 30)], "time,video,size_mb")
    half = {"market.mechanism": "greedy", "network.capacity_gb": 0.5, "market.block_gb": 0.5}
    results, _ = with_trace(
        log,
        half | {"forecasts.default.method": "perfect"},
        sent_bytes=np.array([1, 2, 4, 8]) * 10**8,
        lifetime_s=np.array([600, 600, 0, 600], np.float32),
    )
    [station] = results.stations.itertuples()
    found = (station.requests, station.hits, station.sent_gb, station.served_gb)
    assert found == pytest.approx((4, 1, 1.5, 0.15))  # half of the first two


@pytest.mark.parametrize("name", ["lru", "none"])
def test_locality_moves_a_logs_requests_and_adds_none(small_log, name):
    spread = {"catalogue.columns.station": "", "network.stations": 4, "network.overlap": 0}
    spread |= {"network.zone_size": 1, "catalogue.locality": 2, "market.mechanism": name}
    requests = run(small_log, **spread).stations.requests
    expected = run(small_log, **spread | {"market.mechanism": "none"}).stations.requests
    assert requests.sum() == pytest.approx(600)
    assert requests.max() > 2 * requests.min()
    assert (abs(requests - expected) <= 4 * np.sqrt(expected)).all()


def test_a_delay_for_each_user_needs_users(small_log):
    with pytest.raises(InputError, match=r"delay\.backhaul_ms is a delay for each user.*base_ms"):
        CacheMarket(small_log, **{"delay.backhaul_ms": 2})
