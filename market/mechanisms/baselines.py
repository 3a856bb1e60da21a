"""Planners, which are told the providers' forecasts and values, and charge nothing."""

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
