"""The paper's day against SciPy's assignment solver, and mechanisms against each other.

All is timed warm and in one process, by the processor's time.

Usage: python -m benchmarks.speed
"""

import sys
from collections.abc import Callable
from statistics import median
from time import process_time

from scipy.optimize import linear_sum_assignment

from agents import CacheMarket
from agents.recording import AuctionWatcher
from market import clear
from market.world.recent import forget_worlds

REPEATS = 15
TARGETS = {"clear": 1.0, "run_model": 1.2, "played again": 1.2}
BLOCKS_GB, BUNDLES_TARGET, ROYALTY_TARGET = (20, 10, 5, 2, 1), 3.0, 1.2


def seconds(work: Callable[[], object]) -> float:
    start = process_time()
    work()
    return process_time() - start


def first_run(**settings: object) -> float:
    """The time of `run_model` in a world that no run has played before."""
    forget_worlds()
    return seconds(CacheMarket(seed=0, **settings).run_model)


def one_day() -> bool:
    tables = []
    watcher = AuctionWatcher(lambda held: tables.append(held.auction.bids))
    CacheMarket.with_recorders(None, [watcher], seed=0).run_model()
    clear(tables[0])
    times: dict[str, list[float]] = {name: [] for name in ("scipy", *TARGETS)}
    for _ in range(REPEATS):  # interleaved, so that a busy machine slows all alike
        times["scipy"].append(
            seconds(lambda: [linear_sum_assignment(table, maximize=True) for table in tables])
        )
        times["clear"].append(seconds(lambda: [clear(table) for table in tables]))
        times["run_model"].append(first_run())
        again = CacheMarket(seed=0, **{"providers.sp1.strategy": "shade"})
        times["played again"].append(seconds(again.run_model))

    peer = median(times["scipy"])
    print(f"{len(tables)} bid matrices of {tables[0].shape}; medians of {REPEATS} repeats")
    print(f"{'scipy':<14}{1000 * peer:7.1f} ms")
    ratios = {name: median(times[name]) / peer for name in TARGETS}
    for name, ratio in ratios.items():
        print(f"{name:<14}{1000 * ratio * peer:7.1f} ms  {ratio:.2f}× (at most {TARGETS[name]}×)")
    return all(ratios[name] <= most for name, most in TARGETS.items())


def small_blocks() -> bool:
    print(f"\nAn hour of bundles against one of matching (at most {BUNDLES_TARGET}×)")
    ratios = []
    for block_gb in BLOCKS_GB:
        settings = {"hours": 2, "market.block_gb": block_gb}
        pairs = [
            [
                first_run(**settings, **{"market.mechanism": name})
                for name in ("matching", "bundles")
            ]
            for _ in range(3)
        ]
        rounds, bundles = (min(column) / 2 for column in zip(*pairs, strict=True))
        ratios.append(bundles / rounds)
        print(
            f"{block_gb:>3} GB  {1000 * rounds:7.1f} ms {1000 * bundles:7.1f} ms  {ratios[-1]:.2f}×"
        )
    return max(ratios) <= BUNDLES_TARGET


def with_a_royalty() -> bool:
    names = ("bundles", "royalty")
    days = [[first_run(**{"market.mechanism": name}) for name in names] for _ in range(REPEATS)]
    bundles, royalty = map(median, zip(*days, strict=True))
    ratio = royalty / bundles
    print(f"\nAn hour of royalty is {ratio:.2f}× one of bundles (at most {ROYALTY_TARGET}×)")
    return ratio <= ROYALTY_TARGET


if __name__ == "__main__":
    sys.exit(not all([one_day(), small_blocks(), with_a_royalty()]))
