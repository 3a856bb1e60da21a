"""How a day's time and memory grow with stations and with contents.

The time is that of building the model, running it and making its tables, in a warm process.
Usage: python -m benchmarks.scale
"""

import sys

from benchmarks.measure import measure

DAY = """
from time import perf_counter
from agents import CacheMarket
CacheMarket(seed=0, hours=2, **{{"network.stations": 30, "market.district_size": 24}}).run_model()
start = perf_counter()
model = CacheMarket(seed=0, **{settings})
model.run_model()
model.results.awards
print(perf_counter() - start)
"""
LADDERS = {
    "network.stations": ((24, 240, 2_400), {"market.district_size": 24}),
    "catalogue.contents": ((10_000, 100_000, 1_000_000), {}),
}
MOST_GROWTH, MOST_MB = 15, 4_000


def main() -> int:
    failed = False
    for key, (sizes, settings) in LADDERS.items():
        before = None
        for size in sizes:
            runs = [measure(DAY.format(settings=settings | {key: size})) for _ in range(3)]
            seconds, megabytes = min((float(lines[0]), peak) for _, peak, lines in runs)
            growth = f"{seconds / before:5.1f}× the last" if before else ""
            print(f"{key} = {size:<9,} {seconds:7.2f} s {megabytes:6.0f} MB {growth}")
            failed |= megabytes > MOST_MB or seconds > MOST_GROWTH * (before or seconds)
            before = seconds
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
