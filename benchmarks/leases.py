"""Leases against one shared replay, and a rule in Python against its twin in libCacheSim.

The log is a week at 500 sites, for 200,000 contents of four providers. Each station has 50 slots,
and so 7 shadow caches. Each run has a fresh process. Its time is the processor's, from the log as
read, and its memory includes the reading.
Usage: python -m benchmarks.leases [ROWS]
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

import libcachesim
import numpy as np

from benchmarks.eviction import write_trace, zipf_trace
from benchmarks.measure import measure
from benchmarks.synthetic import write_week
from market.replay import EVICTION_RULES, Caches, Requests
from market.trace import CHUNK
from runs import load_plugin

SHADOWS = 7
RUN = """
from time import process_time
from agents import CacheMarket
from market import Scenario
from market.inputs import read_inputs
scenario = Scenario.from_file({path!r}).with_settings({{"network.capacity_gb": 100}} | {settings})
read_inputs(scenario)
CacheMarket(seed=0, hours=1, **{{"catalogue.scale": 1e-3}} | {settings}).run_model()
start = process_time()
model = CacheMarket(scenario, seed=0)
model.run_model()
print(process_time() - start, model.totals.market["hit_ratio"])
"""
# Each run's settings, and the most that it may take: of the shared replay's time, and in MB.
RUNS = {
    "one shared lru": ({"market.mechanism": "lru"}, 1, 1500),
    "leases, bundles": ({"market.mechanism": "bundles", "leases.hours": 24}, SHADOWS + 2, 2500),
    "leases, matching": ({"leases.hours": 24}, SHADOWS + 2, 2500),
}


def against_a_shared_replay(path: Path) -> bool:
    print("Run                   Time   Ratio   Memory  Hit ratio")
    times, is_met = [], True
    for name, (settings, most_ratio, most_mb) in RUNS.items():
        _, megabytes, [line] = measure(RUN.format(path=str(path), settings=settings))
        seconds, hit_ratio = map(float, line.split())
        times.append(seconds)
        ratio = seconds / times[0]
        print(f"{name:<18}{seconds:6.1f} s{ratio:7.1f}×{megabytes:6.0f} MB{hit_ratio:11.4f}")
        is_met &= ratio <= most_ratio and megabytes <= most_mb
    return is_met


def against_libcachesims_plugin(folder: Path, requests: int = 2_000_000) -> bool:
    load_plugin(Path(__file__).parents[1] / "examples" / "sieve.py")
    trace, sizes, capacity = zipf_trace(requests, 100_000)
    reader = write_trace(folder / "trace.bin", trace, sizes)

    start, caches, hits = process_time(), Caches("sieve", [capacity / 1e9]), 0
    for chunk in np.split(trace.astype(np.int64), range(CHUNK, requests, CHUNK)):
        hits += np.count_nonzero(caches.play(Requests(chunk, sizes[chunk]), 0).hit)
    ours, start = process_time() - start, process_time()
    theirs = libcachesim.PluginCache(
        cache_size=capacity,
        cache_init_hook=lambda _: EVICTION_RULES.entries()["sieve"].cls(),
        cache_hit_hook=lambda rule, asked: rule.hit(asked.obj_id),
        cache_miss_hook=lambda rule, asked: rule.admit(asked.obj_id, asked.obj_size),
        cache_eviction_hook=lambda rule, _: rule.evict(),
        cache_remove_hook=lambda *_: None,
        cache_free_hook=lambda _: None,
        hashpower=17,
    )
    their_ratio = 1 - theirs.process_trace(reader())[0]
    peer = process_time() - start
    print(
        f"\nSIEVE in Python: {ours:.1f} s, and {peer:.1f} s in libCacheSim: {ours / peer:.2f}×. "
        f"Hit ratios: {hits / requests:.5f} and {their_ratio:.5f}"
    )
    return ours <= 2 * peer


def main(rows: int = 20_000_000) -> int:
    with TemporaryDirectory() as folder:
        write_week(path := Path(folder) / "week.parquet", rows, 500, 200_000)
        print(f"{rows:,} rows")
        are_met = [against_a_shared_replay(path), against_libcachesims_plugin(Path(folder))]
    return int(not all(are_met))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
