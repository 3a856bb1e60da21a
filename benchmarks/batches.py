"""A sweep's throughput against one job and against mesa.batch_run, and its memory as it grows.

Each figure is of a whole fresh process, with its imports and its workers' start.
Usage: python -m benchmarks.batches [DAYS]
"""

import sys
import tempfile
from statistics import median

from benchmarks.measure import measure

REPEATS = 3
SWEEP = "from runs import sweep; sweep(seeds={seeds}, jobs={jobs}, set={settings}, out={out!r})"
MESA = """
import mesa
from agents import CacheMarket
mesa.batch_run(CacheMarket, {{"seed": range({seeds})}}, number_processes={jobs},
               data_collection_period=1, display_progress=False)
"""
SHORT = {"hours": 2, "catalogue.contents": 1000, "network.capacity_gb": 100}


def sweep(seeds: int, jobs: int, settings: dict[str, int]) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as out:
        return measure(SWEEP.format(seeds=seeds, jobs=jobs, settings=settings, out=out))[:2]


def main(days: int) -> int:
    sweep(1, 1, {})  # compiles, if need be
    times: dict[tuple[str, int], list[float]] = {}
    for _ in range(REPEATS):
        for jobs in (1, 2):
            times.setdefault(("sweep", jobs), []).append(sweep(days, jobs, {})[0])
            times.setdefault(("mesa", jobs), []).append(
                measure(MESA.format(seeds=days, jobs=jobs))[0]
            )
    seconds = {key: median(values) for key, values in times.items()}
    for (name, jobs), value in seconds.items():
        print(f"{name:<6} {jobs} job(s): {value:6.1f} s for {days} days")
    small, large = (sweep(runs, 1, SHORT)[1] for runs in (200, 2000))
    print(f"peak memory: {small:.0f} MB at 200 short runs, {large:.0f} MB at 2,000")

    speedup = seconds["sweep", 1] / seconds["sweep", 2]
    against_mesa = [seconds["sweep", jobs] / seconds["mesa", jobs] for jobs in (1, 2)]
    print(f"two jobs against one: {speedup:.2f}× the throughput (at least 1.7×)")
    print("against batch_run: {:.2f}× and {:.2f}× its time (at most 1×)".format(*against_mesa))
    print(f"memory: {large / small:.2f}× (at most 1.2×)")
    return int(speedup < 1.7 or max(against_mesa) > 1 or large > 1.2 * small)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 200))
