"""The time and memory that `check` foretells, over what `run` then takes.

Time is the whole command's processor time. Usage: python -m benchmarks.estimates
"""

import re
import sys

from benchmarks.measure import measure_command, set_flags

FACTOR = 3
SCENARIOS = [
    "",
    "hours=1000",
    "network.stations=240 market.district_size=24",
    "network.stations=2400 market.district_size=24",
    "network.stations=2400 market.mechanism=bundles",
    "network.stations=500 network.overlap=3 market.mechanism=greedy",
    "catalogue.contents=100000",
    "catalogue.contents=1000000",
    "market.block_gb=1 hours=12 providers.default.strategy=noisy",
    "market.block_gb=0.5 hours=4 market.mechanism=bundles",
    "record.bids=true hours=72",
    "record.bound=true",
    "market.mechanism=lru",
    "market.mechanism=gdsf",
    "network.stations=240 network.zone_size=1 market.mechanism=royalty",
    "network.stations=240 network.zone_size=6 catalogue.locality=1 catalogue.contents=100000",
    "network.zone_size=6 catalogue.locality=1 record.bound=true",
]
UNITS = {"second": 1, "minute": 60, "hour": 3_600, "day": 86_400, "MB": 1, "GB": 1_000}


def main() -> int:
    failed = False
    measure_command("run", "--set", "hours=2")  # compiles, if need be
    for settings in SCENARIOS:
        said = measure_command("check", *set_flags(settings))[2].partition("Estimate:")[2]
        figures = re.findall(rf"([\d.]+) ({'|'.join(UNITS)})", said)[:2]
        seconds, megabytes = (float(amount) * UNITS[unit] for amount, unit in figures)
        took_s, took_mb, _ = measure_command("run", *set_flags(settings))
        ratios = (seconds / took_s, megabytes / took_mb)
        print(
            f"{settings or 'the default day':64} {took_s:5.1f} s, foretold {ratios[0]:.2f}×; "
            f"{took_mb:5.0f} MB, foretold {ratios[1]:.2f}×",
            flush=True,
        )
        failed |= not all(1 / FACTOR <= ratio <= FACTOR for ratio in ratios)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
