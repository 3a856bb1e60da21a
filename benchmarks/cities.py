"""Whole runs on public files, as they were published, against greedy caching on the same files.

Each figure is of a fresh process that reads the files, runs the day and stores the results.
Usage: python -m benchmarks.cities FOLDER
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.measure import measure

DAY = """
from agents import CacheMarket
from runs import save
model = CacheMarket(seed=0, **{settings})
model.run_model()
save(model.results, {out!r})
hours = model.results.hours
paid = hours.revenue.sum() / hours.welfare.sum()
print(hours.no_cache_delay_ms.mean(), hours.delay_ms.mean(), paid)
"""
MECHANISMS = {
    "greedy": {"market.mechanism": "greedy"},
    "districts": {"market.district_size": 20},
    "bundles": {"market.mechanism": "bundles"},
}


def cities(data: Path) -> dict[str, dict[str, object]]:
    """Each has 20 slots in a station, which hold 4 to 5% of its catalogue.

    "Paris, links" has a backhaul link for each station, no roaming, and providers who forecast.
    """
    pages = {
        "catalogue.file": str(data / "wikipedia_hourly.csv"),
        "catalogue.scale": 1e-6,
        "network.capacity_gb": 100,
        "market.block_gb": 5,
        "delay.downlink_ms": 0.5,
    }

    def sites(name: str, radius_m: float, backhaul_ms: float) -> dict[str, object]:
        own = {"network.radius_m": radius_m, "delay.backhaul_ms": backhaul_ms}
        return {"network.sites": str(data / name), **own, **pages}

    as_operators_have_it = {
        "network.roaming": False,
        "catalogue.volume": "total",
        "catalogue.scale": 1,
        "forecasts.default.method": "average",
        "delay.backhaul": "station",
        "delay.downlink_base_ms": 20,
        "delay.backhaul_base_ms": 60,
        "delay.downlink_ms": 0.02,
        "delay.backhaul_ms": 0.05,
    }
    return {
        "Paris": sites("paris_antennas.csv", 150, 0.002),
        "Paris, links": sites("paris_antennas.csv", 150, 0) | as_operators_have_it,
        "Tartu": sites("tartu_towers.geojson", 50, 0.02),
        "OpenCelliD": sites("melbourne_opencellid.csv", 50, 0.05),
        "NASA": {
            "catalogue.file": str(data / "nasa_requests.tsv"),
            "network.capacity_gb": 0.005,
            "market.block_gb": 0.00025,
        },
    }


def main(data: Path) -> None:
    print(f"{'':<24}{'No cache':>10}{'Delay':>10}{'Paid':>6}{'Time':>8}{'Ratio':>7}{'Memory':>9}")
    for city, settings in cities(data).items():
        peer = None
        for name, rules in MECHANISMS.items():
            with tempfile.TemporaryDirectory() as out:
                seconds, megabytes, lines = measure(DAY.format(settings=settings | rules, out=out))
            none, delay, paid = map(float, lines[0].split())
            peer = peer or seconds
            print(
                f"{city:<14}{name:<10}{none:7.0f} ms{delay:7.1f} ms{paid:6.0%}"
                f"{seconds:6.1f} s{seconds / peer:6.1f}×{megabytes:6.0f} MB"
            )


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else sys.exit(__doc__))
