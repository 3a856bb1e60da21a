"""The periods and the curves, against libCacheSim, pandas and worked examples."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from runs.planning.periods import Periods
from tests.runs.planning.conftest import START, invent_log
from tests.support import libcachesim_hits, register_fifo

GIVEN = {"warmup_hours": 2, "plan.held_out_hours": 4}
BOUNDS = {"choose": (2, 8), "held_out": (8, 12)}


def peak_mbps(log, first, end):
    spans = pd.date_range(
        START + pd.Timedelta(hours=first), periods=12 * (end - first), freq="5min"
    )
    by_span = log.resample("5min", on="time").fetched.sum().reindex(spans, fill_value=0)
    return by_span.sort_values(ascending=False).iloc[len(spans) // 20] * 8 / 300 / 1e6


@pytest.mark.parametrize(
    ("requests", "given", "expected"),
    [
        ([10] * 3, (None, None), (0, 1, 2, 3)),
        ([10] * 12, (None, None), (0, 3, 9, 12)),
        ([10] * 96, (None, None), (0, 24, 72, 96)),
        ([10] * 168, (None, None), (0, 24, 144, 168)),  # the last quarter is 42 hours
        ([10] * 240, (None, None), (0, 24, 192, 240)),
        ([1, 1, 1, 9, 4, 4, 10, 1, 1], (None, None), (0, 4, 6, 9)),
        ([1, *[0] * 50, *[1000] * 8, *[0] * 30, 2], (None, None), (51, 53, 57, 59)),
        ([1, 0, *[1000] * 8], (1, 3), (2, 3, 7, 10)),
        ([10] * 2, (0, None), (0, 0, 1, 2)),
    ],
)
def test_periods(requests, given, expected):
    assert Periods.of(np.array(requests), *given) == expected


def test_every_curve_is_libcachesims_and_every_peak_pandas(plan, monkeypatch):
    monkeypatch.setattr("runs.planning.log._PIECE", 700)
    log = invent_log()
    curves = plan(log, GIVEN | {"plan.disks": [{"gb": 0.0123, "per_month": 1}]}).curves
    assert set(curves.rule) == {"lru", "lfu", "s3fifo", "gdsf"}
    sizes = np.unique(curves.capacity_gb)
    ladder = np.setdiff1d(sizes, [0, 0.0123])
    assert len(ladder) == len(sizes) - 2
    assert ladder[1:] / ladder[:-1] == pytest.approx(2)
    assert ladder[-1] * 1e9 >= log.groupby("content").size_bytes.max().sum()
    for (site, rule, gb), rows in curves.groupby(["station", "rule", "capacity_gb"]):
        own = log[log.site == site].assign(hit=False)
        if gb:
            codes = pd.factorize(own.content)[0]
            own["hit"] = libcachesim_hits(rule, round(gb * 1e9), codes, own.size_bytes)
        own["fetched"], hour = own.size_bytes * ~own.hit, own.time.dt.hour
        for row in rows.itertuples():
            part = own[hour.between(*BOUNDS[row.period], "left")]
            assert (row.requests, row.hits) == (len(part), part.hit.sum()), row
            assert row.sent_gb == pytest.approx(part.size_bytes.sum() / 1e9)
            assert row.fetched_gb == pytest.approx(part.fetched.sum() / 1e9)
            assert row.peak_mbps == pytest.approx(peak_mbps(own, *BOUNDS[row.period]))


def test_scale_multiplies_every_figure_and_changes_no_hit(plan):
    once, scaled = (plan(invent_log(), {"catalogue.scale": s}).curves for s in (1, 2.5))
    figures = ["requests", "hits", "sent_gb", "fetched_gb", "peak_mbps"]
    assert scaled[figures].to_numpy() == pytest.approx(2.5 * once[figures].to_numpy())


def test_hourly_counts_come_evenly_through_their_hour(plan):
    hours = pd.date_range(START, periods=4, freq="h")
    counts = pd.DataFrame({"time": hours, "content": "a", "size_mb": 300, "views": 120})
    no_cache = plan(counts).curves.query("capacity_gb == 0 and period == 'held_out'")
    assert set(no_cache.requests) == {120}
    assert no_cache.peak_mbps.to_numpy() == pytest.approx(120 * 300 * 8 / 3600)


def test_stray_rows_stretch_no_period_and_the_page_says_so(plan):
    log, prices = invent_log(), {"money": {"backhaul_per_gb": 1, "storage_per_gb_month": 100}}
    strays = log.iloc[[0, -1]].assign(content="stray", size_bytes=1)
    strays["time"] += pd.to_timedelta([-30, 30], "D")
    clean, found = plan(log, prices), plan(pd.concat([strays[:1], log, strays[1:]]), prices)
    assert found.summary["saving_per_month"] == clean.summary["saving_per_month"] > 0
    assert "1,440 quiet hours" in " ".join(found.meta["notes"])


def test_a_users_rule_is_played_on_workers_as_here(plan):
    register_fifo()
    log = invent_log()
    curves = plan(log, GIVEN).curves.query("rule == 'fifo'").reset_index(drop=True)
    own = log[log.site == "a"]
    hits = libcachesim_hits("fifo", 16_000_000, pd.factorize(own.content)[0], own.size_bytes)
    row = curves.query("station == 'a' and capacity_gb == 0.016 and period == 'held_out'")
    assert row.hits.item() == hits[own.time.dt.hour >= 8].sum()
    pd.testing.assert_frame_equal(
        plan(log, GIVEN | {"plan.rules": ["fifo"]}, jobs=2).curves, curves
    )


def test_a_dask_cluster_gives_the_tables_of_one_job(plan):
    distributed = pytest.importorskip("distributed", reason="needs the extra cluster")
    log = invent_log().assign(
        publisher=lambda rows: "p" + rows.content.str[-1].map("01".count).astype(str)
    )
    prices = {"backhaul_per_gb": 1, "storage_per_gb_month": 100, "per_request_second": 0.1}
    alone = plan(log, {"money": prices})
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=1, **local) as cluster:
        spread = plan(log, {"money": prices}, scheduler=cluster.scheduler_address)
    assert spread.tables == alone.tables
    assert "selling" in alone.tables
    for name in alone.tables:
        assert spread.arrow(name).to_pandas().equals(alone.arrow(name).to_pandas()), name


def test_sizing_imports_no_agents():
    code = "import sys, runs.planning; sys.exit(bool({'mesa', 'agents'} & sys.modules.keys()))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
