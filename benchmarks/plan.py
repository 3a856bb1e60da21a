"""`cachemarket plan` against libCacheSim, against one run under `lru`, and on two jobs.

The log is a week at 48 sites, for 200,000 contents. libCacheSim plays every rule and size on a
shorter one, from a file for each site in its own binary format. Times are the processor's, but
those of the jobs are the clock's, and need two idle cores.
Usage: python -m benchmarks.plan [ROWS]
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter, process_time

import libcachesim

from benchmarks.eviction import write_trace
from benchmarks.measure import measure_command, set_flags
from benchmarks.synthetic import write_week
from market import Scenario
from market.replay import EVICTION_RULES, whole_bytes
from runs.batch.pools import Execution
from runs.planning.curves import play_curves, sizes_to_play
from runs.planning.log import Log

SITES, CONTENTS = 48, 200_000
PRICES = set_flags("money.backhaul_per_gb=0.002 money.storage_per_gb_month=0.1")
RULES = [*EVICTION_RULES.entries()]


def against_one_run(path: Path) -> bool:
    """Whole commands, with the reading of the log and the drawing of the page."""
    lru = set_flags("market.mechanism=lru network.capacity_gb=100")
    peer, _, _ = measure_command("run", str(path), *lru)
    seconds, megabytes, _ = measure_command("plan", str(path), *PRICES, "--jobs", "1")
    print(f"plan {seconds:.1f} s, {megabytes:.0f} MB; run {peer:.1f} s: {seconds / peer:.2f}×")
    return seconds <= 5 * peer and megabytes <= 2000


def against_libcachesim(path: Path) -> bool:
    """It is spared the sizes that have room for all of a site's contents, but for the first."""
    log = Log(Scenario.from_file(path))
    sizes_gb, start = sizes_to_play(log), process_time()
    play_curves(log, RULES, sizes_gb, Execution(progress=False))
    ours, peer = process_time() - start, 0.0
    for rows in log.rows_by_site().values():
        content = log.trace.content[rows]
        reader = write_trace(path.with_name("site.bin"), content, log.size_bytes)
        working_set, start = log.size_bytes[[*set(content.tolist())]].sum(), process_time()
        for capacity in whole_bytes(sizes_gb[1:]):
            for rule in RULES:
                cache = getattr(libcachesim, rule.upper())(int(capacity), hashpower=14)
                cache.process_trace(reader())
            if capacity >= working_set:
                break
        peer += process_time() - start
    print(f"the curves {ours:.1f} s; libCacheSim {peer:.1f} s: {ours / peer:.2f}×")
    return ours <= peer / 2


def on_two_jobs(path: Path) -> bool:
    log, seconds = Log(Scenario.from_file(path)), []
    for jobs in (1, 2):
        start = perf_counter()
        play_curves(log, RULES, sizes_to_play(log), Execution(jobs=jobs, progress=False))
        seconds.append(perf_counter() - start)
    one, two = seconds
    print(f"the curves on one job {one:.1f} s; on two {two:.1f} s: {one / two:.2f}× as quick")
    return one >= 1.7 * two


def main(rows: int = 20_000_000) -> int:
    with TemporaryDirectory() as folder:
        short, long = Path(folder, "short.parquet"), Path(folder, "long.parquet")
        logs = {short: rows // 20, long: rows}
        for path, count in logs.items():
            write_week(path, count, SITES, CONTENTS)
        # Whole commands come first, since a process inherits its parent's peak of memory.
        checks = [(against_one_run, short), (against_one_run, long)]
        checks += [(against_libcachesim, short), (on_two_jobs, long)]
        are_met = []
        for check, path in checks:
            print(f"{logs[path]:>11,} rows: ", end="", flush=True)
            are_met.append(check(path))
    return int(not all(are_met))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
