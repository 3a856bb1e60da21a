"""One default day against SciPy's assignment solver, warm and in one process.

Usage: python -m benchmarks.speed
"""

import sys
from statistics import median
from time import perf_counter

from scipy.optimize import linear_sum_assignment

from agents import CacheMarket
from market import clear

REPEATS = 15
TARGETS = {"clear": 1.0, "run_model": 3.0}


def main() -> int:
    tables = []
    model = CacheMarket(seed=0)
    model.auctioneer.watchers.append(lambda call, auction, outcome: tables.append(auction.bids))
    model.run_model()
    clear(tables[0])

    def scipy() -> None:
        for table in tables:
            linear_sum_assignment(table, maximize=True)

    def ours() -> None:
        for table in tables:
            clear(table)

    seconds: dict[str, list[float]] = {"scipy": [], "clear": [], "run_model": []}
    for _ in range(REPEATS):  # interleaved, so that a busy machine slows all three alike
        for name, work in zip(seconds, (scipy, ours, CacheMarket(seed=0).run_model), strict=True):
            start = perf_counter()
            work()
            seconds[name].append(perf_counter() - start)

    peer = median(seconds["scipy"])
    print(f"{len(tables)} bid matrices of {tables[0].shape}; medians of {REPEATS} repeats")
    print(f"{'scipy':<10}{1000 * peer:7.1f} ms")
    ratios = {name: median(seconds[name]) / peer for name in TARGETS}
    for name, ratio in ratios.items():
        print(f"{name:<10}{1000 * ratio * peer:7.1f} ms  {ratio:.2f}× (at most {TARGETS[name]}×)")
    return int(any(ratios[name] > most for name, most in TARGETS.items()))


if __name__ == "__main__":
    sys.exit(main())
