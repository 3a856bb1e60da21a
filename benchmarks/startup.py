"""`cachemarket run`, the paper's day as a whole command, against importing Mesa alone.

The two take turns, and their processor times are compared. Usage: python -m benchmarks.startup
"""

import sys
from statistics import median

from benchmarks.measure import measure_command, measure_process

REPEATS, MOST = 7, 1.8


def main() -> int:
    measure_command("run")  # compiles, if need be
    pairs = [
        (measure_command("run")[0], measure_process([sys.executable, "-c", "import mesa"])[0])
        for _ in range(REPEATS)
    ]
    ours, mesa = map(median, zip(*pairs, strict=True))
    ratios = [one / other for one, other in pairs]
    print(
        f"run {ours:.2f} s, import mesa {mesa:.2f} s: {median(ratios):.2f}×, from "
        f"{min(ratios):.2f} to {max(ratios):.2f} (at most {MOST})"
    )
    return int(median(ratios) > MOST)


if __name__ == "__main__":
    sys.exit(main())
