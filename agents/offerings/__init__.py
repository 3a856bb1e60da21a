"""What is for sale, and how it serves: planned blocks, leased slices, or a free shared cache."""

from agents.offerings.blocks import PlannedBlocks
from agents.offerings.offering import Offering, Parties
from agents.offerings.shared import SharedCache
from agents.offerings.slices import LeasedSlices

__all__ = ["LeasedSlices", "Offering", "Parties", "PlannedBlocks", "SharedCache", "offering_for"]


def offering_for(parties: Parties) -> Offering:
    """The mechanism may make the caches shared. Otherwise a `[leases]` table sells slices."""
    if rule := parties.auctioneer.traits.eviction:
        return SharedCache(parties, rule)
    if leases := parties.settings.leases:
        return LeasedSlices(parties, leases)
    return PlannedBlocks(parties)
