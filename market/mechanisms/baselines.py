"""Baselines, which charge nothing. Each is told the providers' forecasts and values."""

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
        yield _fill_each_station(np.argsort(-sale.popularity, kind="stable"), sale)


@mechanism("greedy", takes_bids=False, remembers=False)
class Greedy:
    """Baseline: place the block and station of highest value, again and again (FemtoCaching)."""

    def sell(self, sale: Sale) -> Steps:
        yield sale.place_greedily(sale.worth)


@mechanism("equal_shares", takes_bids=False, remembers=False)
class EqualShares:
    """Baseline: deal each station's slots to the providers in turn, for their best blocks."""

    def sell(self, sale: Sale) -> Steps:
        by_provider = np.lexsort((-sale.popularity, sale.providers))
        owner = sale.providers[by_provider]
        turn = np.arange(len(owner)) - np.searchsorted(owner, owner)
        yield _fill_each_station(by_provider[np.argsort(turn, kind="stable")], sale)


def _fill_each_station(rows: np.ndarray, sale: Sale) -> Placement:
    """Every station takes as many of these blocks as it can, in their order."""
    filled = np.minimum(sale.slots, len(rows))
    placed = np.concatenate([rows[:count] for count in filled])
    return Placement(placed, np.repeat(np.arange(len(filled)), filled))
