"""What mechanisms that sell in rounds, or in bundles, check before a run."""

from collections.abc import Iterator

from market.config import limits
from market.mechanisms.sale import Sale, check_bundle_count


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
