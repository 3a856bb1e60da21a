"""What a run will cost in time and memory, reckoned from its sizes before it starts.

The rates were fitted to measured runs, and benchmarks/estimates.py checks them. They are
for one core of the machine in docs/architecture.md.
"""

from collections import Counter
from math import ceil
from typing import NamedTuple

import numpy as np

from agents.model import CacheMarket
from market.errors import counted
from market.mechanisms.checks import work_of_rounds
from market.world.zones import districts_of

LONG_S, LARGE_MB = 30, 2_000  # past these, a command gives its estimate before it starts
START_S, START_MB = 2, 340  # Python and the libraries
_HARD_BOUND = 20_000  # variables, past which the solver's time is erratic

# Microseconds for each unit of an hour's work.
_RATES_US = {
    "parties": 200,  # a provider counts once in each zone
    "contents × zones": 0.08,
    "links": 2.2,  # pairs of a region and a station over it
    "values": 0.023,  # of a block for a station
    "awards": 1.0,
    "awards × links": 0.08,  # each award changes the values of the stations around
    "awards × lots": 0.035,  # a wide auction has longer chains of displacement
    "calls": 45,
    "answers": 15,  # by strategies other than the truth
    "matched bids": 0.003,
    "ascending bids": 14,
    "sorted bids": 0.007,
    "requests": 0.25,
    "rows": 0.2,
    "csv rows": 4.6,
    "bound variables": 52,
}
# Bytes for each unit that is held at once.
_RATES_BYTES = {
    "contents": 60,
    "contents × zones": 50,
    "values": 4.6,
    "awards": 280,
    "awards × links": 0.36,
    "calls": 2_500,
    "sorted bids": 7,
    "copies": 40,  # in caches that fill themselves
    "rows": 70,
    "bound variables": 2_000,
}


class Cost(NamedTuple):
    """Of one run, beyond `START_S` and `START_MB`."""

    seconds: float
    megabytes: float
    doubt: str = ""  # a sentence on what the seconds leave out


def estimate(model: CacheMarket, csv: bool = False) -> Cost:
    """The cost of running a market that has been built."""
    work, programmes = hourly_work(model), bound_variables(model)
    variables = max(programmes)
    work["csv rows"] = work["rows"] * csv
    work["bound variables"] = variables
    megabytes = sum(rate * work.get(name, 0) for name, rate in _RATES_BYTES.items()) / 1e6
    work["bound variables"] = sum(programmes) * len(_bound_hours(model)) / model.world.hours
    hour_us = sum(rate * work.get(name, 0) for name, rate in _RATES_US.items())
    doubt = ""
    if variables > _HARD_BOUND:
        doubt = (
            f"The bound has {variables:,} variables, and may take its solver many times as long; "
            "record.bound_every solves it in fewer hours."
        )
    elif any(not choice.entry.built_in for choice in model.choices()):
        doubt = "The time inside your own classes comes on top."
    return Cost(hour_us / 1e6 * model.world.hours, megabytes, doubt)


def hourly_work(model: CacheMarket) -> dict[str, float]:
    """Counts of the things that an hour's time and memory grow with."""
    world, traits, record = model.world, model.auctioneer.traits, model.settings.record
    stations, links = len(world.discs), world.coverage.matrix.nnz
    work: dict[str, float] = {
        "parties": len(model.providers) * len(world.zones) + len(model.operators),
        "contents": world.content_count,
        "contents × zones": world.content_count * len(world.zones),
        "links": links,
        "rows": 0,
    }
    if not model.uses_blocks:
        hours = [world.hour(number) for number in world.sample_hours]
        requests = float(np.mean([hour.popularity.sum() * hour.traffic.users for hour in hours]))
        fit = world.capacity_gb.sum() / world.catalogue_gb * world.content_count
        return work | {"requests": requests, "copies": min(fit, requests * world.hours)}

    blocks = world.catalogue_gb / model.auctioneer.block_gb + len(model.providers)
    slots = np.minimum(world.slots(model.auctioneer.block_gb), blocks) * traits.stores
    work |= {"values": blocks * stations, "awards": slots.sum()}
    work["awards × links"] = slots.sum() * links / stations
    if traits.takes_bids:
        selling: Counter[str] = Counter()
        for zone in world.zones:
            districts = districts_of(zone, world.discs, model.settings.market.district_size)
            selling.update((traits.work or work_of_rounds)(blocks, slots[zone.stations], districts))
        work |= selling
        strategic = sum(bidder.choice.entry.name != "truthful" for bidder in model.bidders)
        work["answers"] = work["calls"] * strategic
        work["ascending bids"] = work.get("matched bids", 0) * (
            model.settings.market.solver == "ascending"
        )
    bids = work.get("matched bids", 0) + work.get("sorted bids", 0)
    work["rows"] = slots.sum() * record.awards + bids * record.bids
    work["rows"] += work["contents × zones"] * record.contents
    return work


def bound_variables(model: CacheMarket) -> list[int]:
    """The size of each zone's first linear programme for the bound, or 0. Too many are refused."""
    world, hours, block_gb = model.world, _bound_hours(model), model.auctioneer.block_gb
    sizes = [0] * len(world.zones)
    if not hours:
        return sizes
    from market.caching import bound  # SciPy's solvers are slow to import

    slots = world.slots(block_gb)
    for whole in map(world.hour, {hours[0], hours[min(len(hours), 24) // 2]}):
        for number, zone in enumerate(world.zones):
            hour, own = world.in_zone(whole, zone), slots[zone.stations]
            wanted = sum(ceil(s.size_gb[s.popularity > 0].sum() / block_gb) for s in hour.shelves)
            if wanted and hour.traffic.users and own.any():
                sizes[number] = max(sizes[number], bound.first_size(wanted, hour.traffic, own))
    return sizes


def _bound_hours(model: CacheMarket) -> range:
    """The hours in which the bound is solved."""
    record, warmup = model.settings.record, model.settings.warmup_hours
    first = 1 + ceil(warmup / record.bound_every) * record.bound_every
    return range(first, model.world.hours + 1, record.bound_every) if record.bound else range(0)


def describe(cost: Cost, runs: int = 1, workers: int = 1, seconds: float | None = None) -> str:
    """An estimate in words. `seconds` is the sum over many runs, of which `cost` is the largest."""
    total = START_S + (cost.seconds if seconds is None else seconds) / workers
    memory = START_MB + cost.megabytes
    size = f"{memory / 1000:.1f} GB" if memory >= 950 else f"{round(memory, -1):.0f} MB"
    text = f"about {duration(total)} and {size} of memory"
    if runs > 1:
        text = f"{counted(runs, 'run')}, {text}" + f" in each of {workers} workers" * (workers > 1)
    return f"Estimate: {text}. {cost.doubt}".rstrip()


def is_long(cost: Cost, seconds: float | None = None) -> bool:
    """Whether work is worth a word before it starts."""
    seconds = cost.seconds if seconds is None else seconds
    return seconds > LONG_S or cost.megabytes > LARGE_MB or cost.doubt.startswith("The bound")


def duration(seconds: float) -> str:
    """A length of time in round words, such as "3 minutes"."""
    for unit, length in (("day", 86_400), ("hour", 3_600), ("minute", 60)):
        if seconds >= 2 * length:
            return counted(round(seconds / length), unit)
    return counted(max(1, round(seconds)), "second")
