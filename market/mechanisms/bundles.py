"""Bundles of stations, planned before any bid and sold at each provider's VCG price."""

import numpy as np

from market.clearing import Outcome
from market.mechanisms.auction import Auction
from market.mechanisms.protocol import IN_BUNDLES, mechanism
from market.mechanisms.sale import Call, Sale, Steps


@mechanism("bundles", guarantees=["truthful", "no_loss"], remembers=False, **IN_BUNDLES)
class Bundles:
    """One auction of planned bundles, in which each provider pays the harm it does the others.

    The matching of greatest total bid wins. A provider pays what its rivals would have won without
    it, less what they win with it, and that sum is spread over its bundles by its bids. A reserve
    counts as the seller's own bid to keep the bundle.
    """

    def sell(self, sale: Sale) -> Steps:
        auction = yield Call(sale.planned_bundles())
        yield price_by_harm(auction)


def price_by_harm(auction: Auction) -> Outcome:
    """The best matching, in which each bidder's lots together cost its VCG payment."""
    winners = auction.best_winners()
    sold = winners >= 0
    gains = np.where(sold, auction.winning_bids(winners) - auction.reserves, 0)
    prices = np.where(sold, auction.reserves, 0.0)
    buyer = np.append(auction.bidders, -1)[winners]
    for bidder in np.unique(buyer[sold]):
        own = buyer == bidder
        harm = auction.best_total(auction.bidders != bidder) - gains[~own].sum()
        prices[own] += gains[own] * np.clip(harm / gains[own].sum(), 0, 1)
    return Outcome(winners, prices)
