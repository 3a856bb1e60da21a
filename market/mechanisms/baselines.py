"""Baselines, which charge nothing: planners, and caches that fill themselves as operators' do now.

A planner is told the providers' forecasts and values.
"""

import numpy as np

from market.mechanisms.protocol import mechanism
from market.mechanisms.sale import Placement, Sale, Steps


@mechanism("none", takes_bids=False, remembers=False, stores=False)
class NoCaching:
    """Baseline: cache nothing."""

    def sell(self, sale: Sale) -> Steps:
        yield from ()


@mechanism("most_popular", takes_bids=False, remembers=False)
class MostPopular:
    """Baseline: fill every station with the most popular blocks."""

    def sell(self, sale: Sale) -> Steps:
        ranked = np.argsort(-sale.popularity, kind="stable")
        filled = np.minimum(sale.slots, len(ranked))
        rows = np.concatenate([ranked[:count] for count in filled])
        yield Placement(rows, np.repeat(np.arange(len(filled)), filled))


@mechanism("greedy", takes_bids=False, remembers=False)
class Greedy:
    """Baseline: place the block and station of highest value, again and again (FemtoCaching)."""

    def sell(self, sale: Sale) -> Steps:
        yield sale.place_greedily(sale.worth)


@mechanism("lru", takes_bids=False, eviction="lru")
class LeastRecentlyUsed(NoCaching):
    """No market: each station caches what is asked for, and evicts the least recently used."""


@mechanism("lfu", takes_bids=False, eviction="lfu")
class LeastFrequentlyUsed(NoCaching):
    """No market: each station caches what is asked for, and evicts the least frequently used."""


@mechanism("s3fifo", takes_bids=False, eviction="s3fifo")
class S3Fifo(NoCaching):
    """No market: each station tries a content in a small queue, and keeps it if it is in demand."""


@mechanism("gdsf", takes_bids=False, eviction="gdsf")
class GreedyDualSizeFrequency(NoCaching):
    """No market: each station keeps the contents with the most recent requests for their size."""
