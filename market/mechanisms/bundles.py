"""Bundles of stations, planned before any bid and sold at each provider's VCG price."""

import numpy as np
from scipy.sparse import csr_array

from market.caching.valuation import Valuation
from market.clearing import Outcome
from market.mechanisms.auction import Auction, mechanism
from market.network.delay import Traffic


def plan_bundles(
    traffic: Traffic, slots: np.ndarray, blocks: int, exponent: float
) -> tuple[csr_array, np.ndarray]:
    """Place imaginary blocks greedily, by a public curve of popularity.

    Returns (bundles, stations), with a 1 for each member, and each bundle's rank, from 0.
    """
    curve = np.arange(1.0, min(blocks, slots.sum()) + 1) ** -exponent
    block, station = Valuation(curve, traffic).place_greedily(slots)
    ranks, bundle = np.unique(block, return_inverse=True)
    members = csr_array((np.ones(len(block)), (bundle, station)), shape=(len(ranks), len(slots)))
    return members, ranks


@mechanism("bundles")
class Bundles:
    """One auction of planned bundles, in which each provider pays the harm it does the others.

    A reserve counts as the seller's own bid to keep the bundle, which leaves honesty dominant.
    """

    lots = "bundles"

    def clear(self, auction: Auction) -> Outcome:
        outcome = auction.match()
        sold = outcome.winners >= 0
        surplus = np.where(sold, auction.winning_bids(outcome.winners) - auction.reserves, 0)
        bidder = np.append(auction.bidders, -1)[outcome.winners]
        outcome.prices = np.where(sold, auction.reserves, 0.0)
        for winner in np.unique(bidder[sold]):
            own, others = bidder == winner, auction.bids[auction.bidders != winner]
            without = auction.match(others).winners
            lots = np.flatnonzero(without >= 0)
            best_without = np.sum(others[without[lots], lots] - auction.reserves[lots])
            harm = best_without - surplus[~own].sum()
            outcome.prices[own] += surplus[own] * np.clip(harm / surplus[own].sum(), 0, 1)
        return outcome
