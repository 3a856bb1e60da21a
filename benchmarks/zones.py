"""What zones cost, on an invented log by station, and how that grows with their number.

Times are of the processor, for building the model and running it, with its files already read.
Usage: python -m benchmarks.zones
"""

import sys
import tempfile
import warnings
from pathlib import Path
from time import process_time

import numpy as np
import pandas as pd

from agents import CacheMarket
from agents.recording.tables import TableRecorder
from benchmarks.measure import measure
from market import Scenario
from market.inputs import read_inputs
from market.world.recent import forget_worlds

SITES, CONTENTS, REQUESTS, HOURS = 60, 20_000, 500_000, 48
MOST_GROWTH, MOST_MB = 12, 4_000
BUNDLES = {"market.mechanism": "bundles", "forecasts.default.method": "pooled"}
LRU = {"market.mechanism": "lru"}


def city(folder: Path, sites: int, hours: int) -> Scenario:
    """Each site has as many requests in an hour, half of them by tastes of its own."""
    rng, count = np.random.default_rng(0), REQUESTS * sites * hours // (SITES * HOURS)
    weights, site = np.arange(1, CONTENTS + 1) ** -0.8, rng.integers(sites, size=count)
    rank = rng.choice(CONTENTS, count, p=weights / weights.sum())
    content = (rank + rng.integers(2, size=count) * 337 * site) % CONTENTS
    content[:CONTENTS] = np.arange(CONTENTS)
    sizes = rng.integers(10**8, 10**9, CONTENTS)
    seconds = 1_933_286_400 + rng.integers(hours * 3600, size=count)
    log = {"time": seconds, "station": site, "content": content, "bytes": sizes[content]}
    pd.DataFrame(log).to_csv(folder / f"log-{sites}.csv", index=False)
    row, column = np.divmod(np.arange(sites), int(sites**0.5))
    places = {"station": np.arange(sites), "x_m": 90 * column, "y_m": 90 * row}
    pd.DataFrame(places).to_csv(folder / f"sites-{sites}.csv", index=False)
    return Scenario.from_dict(
        {
            "hours": hours,
            "network": {"sites": str(folder / f"sites-{sites}.csv")},
            "catalogue": {"file": str(folder / f"log-{sites}.csv"), "volume": "total"},
            "delay": {"backhaul": "station"},
        }
    )


def seconds(scenario: Scenario, settings: dict[str, object], tries: int = 3) -> float:
    scenario = scenario.with_settings(settings)
    inputs, times = read_inputs(scenario), []
    for _ in range(tries):
        forget_worlds()
        start = process_time()
        CacheMarket.with_recorders(scenario, [TableRecorder()], seed=0, inputs=inputs).run_model()
        times.append(process_time() - start)
    return min(times)


def holds(what: str, ratio: float, most: float) -> bool:
    print(f"{what:<66}{ratio:8.2f} (at most {most})")
    return ratio <= most


def main(folder: Path) -> bool:
    # This comes first, since a process inherits its parent's peak of memory.
    (folder / "large.toml").write_text(city(folder, 2000, 4).with_settings(BUNDLES).to_toml())
    code = f"import agents; agents.CacheMarket({str(folder / 'large.toml')!r}).run_model()"
    met = [holds("MB for 2,000 zones under bundles", measure(code)[1], MOST_MB)]

    town = city(folder, SITES, HOURS)
    ratio = seconds(town, LRU) / seconds(town, LRU | {"catalogue.columns.station": ""})
    met.append(holds("lru by station, over lru with the places ignored", ratio, 2))
    ratio = seconds(town, BUNDLES, 2) / (SITES * HOURS) / (seconds(Scenario(), {}, 9) / 24)
    met.append(holds("A zone's hour under bundles, over an hour of the paper's day", ratio, 1))

    few, many = (city(folder, sites, 6) for sites in (SITES, 10 * SITES))
    for settings in (BUNDLES, LRU):
        what = f"Ten times the zones, under {settings['market.mechanism']}"
        met.append(holds(what, seconds(many, settings, 2) / seconds(few, settings), MOST_GROWTH))
    drawn = LRU | {"hours": 3, "demand.users_per_km2": 5000}
    few_s, many_s = (seconds(Scenario(), drawn | {"network.stations": n}) for n in (24, 240))
    met.append(
        holds("Ten times the stations, under lru with no zones", many_s / few_s, MOST_GROWTH)
    )
    return all(met)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not main(Path(scratch)))
