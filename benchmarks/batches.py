"""A sweep's throughput against one job and against mesa.batch_run, and its memory as it grows.

Each figure is of a whole fresh process, with its imports and its workers' start.
Usage: python -m benchmarks.batches [DAYS]
"""

import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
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
ONE_CORE = """
import os, time
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
{code}
print(time.process_time())
"""
SHORT = {"hours": 2, "catalogue.contents": 1000, "network.capacity_gb": 100}


def sweep(seeds: int, jobs: int, settings: dict[str, int]) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as out:
        return measure(SWEEP.format(seeds=seeds, jobs=jobs, settings=settings, out=out))[:2]


def on_one_core(*programs: str) -> list[float]:
    """Processor seconds. Sharing a core, they meet the same load, so a small gap shows."""
    with ThreadPoolExecutor() as pool:
        runs = pool.map(measure, [ONE_CORE.format(code=code) for code in programs])
    return [float(lines[-1]) for _, _, lines in runs]


def repeat(days: int) -> list[float]:
    """A sweep's seconds with one job and two, their ratio, and its time over batch_run's."""
    one, two = (sweep(days, jobs, {})[0] for jobs in (1, 2))
    mesa_two = measure(MESA.format(seeds=days, jobs=2))[0]
    with tempfile.TemporaryDirectory() as out:
        ours, theirs = on_one_core(
            SWEEP.format(seeds=days, jobs=1, settings={}, out=out), MESA.format(seeds=days, jobs=1)
        )
    return [one, two, one / two, ours / theirs, two / mesa_two]


def main(days: int) -> int:
    sweep(1, 1, {})  # compiles, if need be
    figures = list(zip(*(repeat(days) for _ in range(REPEATS)), strict=True))
    names = [
        f"seconds for {days} days, one job",
        f"seconds for {days} days, two jobs",
        "throughput of two jobs over one (at least 1.7)",
        "processor time over batch_run's, one job (at most 1)",
        "time over batch_run's, two jobs (at most 1)",
    ]
    for name, values in zip(names, figures, strict=True):
        print(f"{name}: {median(values):.2f}, from {min(values):.2f} to {max(values):.2f}")
    small, large = (sweep(runs, 1, SHORT)[1] for runs in (200, 2000))
    print(f"peak memory: {small:.0f} MB at 200 short runs, {large:.0f} MB at 2,000 (at most 1.2×)")
    speedup, *against_mesa = map(median, figures[2:])
    return int(speedup < 1.7 or max(against_mesa) > 1 or large > 1.2 * small)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 200))
