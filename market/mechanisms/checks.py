"""What mechanisms that sell in rounds, or in bundles, check and expect before a run."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from market.config import limits
from market.mechanisms.sale import Sale, check_bundle_count

# The keys that a single auction of the whole map refuses.
ONE_AUCTION = {
    "accuracy": "rounding to the largest bid would make lying pay",
    "district_size": "it sells the whole map in one auction",
}


def check_rounds(sale: Sale) -> Iterator[str]:
    """Warn of a market with too few rounds for a block to reach all its stations."""
    stations, rounds = max(map(len, sale.districts)), sale.slots.max()
    # A block can also win in the districts around, so a district a little over does no harm.
    slack = 1.5 if len(sale.districts) > 1 else 1
    if 0 < rounds * slack < stations:
        yield (
            f"A market has more stations ({stations:,}) than rounds ({rounds:,}). A block wins one "
            "station a round, so the best blocks cannot reach every station, and the auction will "
            f"do badly. Split it into districts (market.district_size = {rounds}), or use "
            'market.mechanism = "bundles".'
        )


def check_bundles(sale: Sale) -> list[str]:
    """Refuse a plan of too many bundles. It is made only if counting cannot rule that out."""
    blocks = len(sale.bidders)
    check_bundle_count(min(blocks, sale.slots.max()), blocks)
    most = min(blocks, sale.slots.sum())
    if most > limits.BUNDLES or most * blocks > limits.BLOCK_STATIONS:
        sale.planned_bundles()
    return []


def work_of_rounds(
    blocks: float, slots: np.ndarray, districts: list[np.ndarray]
) -> dict[str, float]:
    """Counts of what an hour's time and memory grow with, for an estimate of a run's cost."""
    return {
        "calls": sum(slots[district].max() for district in districts),
        "matched bids": blocks * slots.sum(),
        "awards × lots": slots.sum() * min(blocks, max(map(len, districts))),
    }


def work_of_bundles(
    blocks: float, slots: np.ndarray, districts: list[np.ndarray]
) -> dict[str, float]:
    """The same, for one auction of the planned bundles."""
    return {"calls": 1, "sorted bids": blocks * min(blocks, slots.sum(), 2 * slots.max())}


# What a mechanism declares if it sells the planned bundles in one auction.
IN_BUNDLES: dict[str, Any] = {
    "refuses": ONE_AUCTION,
    "check": check_bundles,
    "work": work_of_bundles,
}
