"""Sweeps and stored scenarios of a log: means over requests, defaults and eviction plug-ins."""

import pytest

from runs import analysis, load, save, sweep
from tests.support import register_fifo, run, write_csv

# One request in hour 1, a miss of 1 GB. In hour 2 it hits, and b (3 GB) misses and then hits twice.
ROWS = [("00:10", "a", 1), ("01:10", "a", 1), *((f"01:2{n}", "b", 3) for n in range(3))]
LRU = {"market.mechanism": "lru", "network.capacity_gb": 10}


@pytest.fixture
def log(tmp_path):
    rows = [(f"2026-01-05T{time}:00Z", "east", "films", *rest) for time, *rest in ROWS]
    return write_csv(tmp_path / "log.csv", "time,station,provider,content,size_gb", rows)


def test_a_logs_ratios_are_over_requests_and_bytes(cli, log):
    flags = [word for key, value in LRU.items() for word in ("--set", f"{key}={value}")]
    assert cli("run", log, *flags, "--out", "run")[0] == 0
    assert cli("sweep", log, *flags, "--out", "sweep", "--jobs", 1)[0] == 0
    for results in map(load, ["run", "sweep"]):
        [row] = analysis.outcomes(results).itertuples()
        assert (row.hit_ratio, row.byte_hit_ratio) == pytest.approx((3 / 5, 7 / 11))
        assert row.delay_ms == pytest.approx((3 * 20 + 2 * 80) / 5)
        assert analysis.by_run(results, "hit_ratio", "films").hit_ratio[0] == pytest.approx(3 / 5)
        assert "20 ms" in " ".join(results.meta["assumed"])


@pytest.mark.parametrize(
    "settings", [LRU, {"market.mechanism": "tariff"}, {"leases.hours": 1}, {"demand.scale": 1}]
)
def test_a_stored_scenario_plays_the_same_run(log, tmp_path, settings):
    first = run(log, **{"network.capacity_gb": 10} | settings)
    again = run(load(save(first, tmp_path / "o")).scenario)
    for name in first.tables:
        assert getattr(again, name).equals(getattr(first, name))


def test_a_varied_key_is_labelled_with_the_value_in_force(log, tmp_path):
    fixed = {"providers.default": {"strategy": "shade", "factor": 0.3}, "network.capacity_gb": 10}
    vary = {"delay.backhaul_base_ms": [False, 5], "providers.films.factor": [False, 1]}
    runs = sweep(scenario=log, set=fixed, vary=vary, out=tmp_path / "o").runs
    assert runs["delay.backhaul_base_ms"].unique().tolist() == [60, 5]
    assert runs["providers.films.factor"].nunique() == 2


def test_an_eviction_rule_of_ones_own_reaches_the_workers(log, tmp_path):
    register_fifo()
    cases = {
        "shared": {"market.mechanism": "fifo"},
        "billed": {"market.mechanism": "tariff", "market.fill": "fifo"},
        "leased": {"leases.hours": 1, "providers.default.eviction": "fifo"},
    }
    fixed = {"network.capacity_gb": 3.5}
    results = sweep(scenario=log, set=fixed, cases=cases, jobs=2, out=tmp_path / "o")
    assert results.runs.hit_ratio.tolist() == pytest.approx([3 / 5] * 3)
