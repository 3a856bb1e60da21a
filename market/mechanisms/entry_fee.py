"""Bundles with a fee for taking part, which only the rivals' bids decide."""

from typing import Annotated

import numpy as np
from pydantic import Field

from market.mechanisms.auction import Auction
from market.mechanisms.bundles import price_by_harm
from market.mechanisms.protocol import IN_BUNDLES, mechanism
from market.mechanisms.sale import Call, Sale, Steps


@mechanism("entry_fee", guarantees=["truthful", "no_loss"], transfers="entry fees", **IN_BUNDLES)
class EntryFee:
    """`bundles`, with an entry fee of `fee_share` × what a provider of that size would keep.

    Each provider pays the harm that it does its rivals, and an entry fee on top. The fee is a share
    of what a stand-in would keep: a bidder made from the rivals' bids, with as many requests as the
    provider had an hour before. A provider whose bids do not cover both gets nothing and pays
    nothing, and its bundles stay empty.
    """

    fee_share: Annotated[float, Field(ge=0, le=10)] = 0.4

    def sell(self, sale: Sale) -> Steps:
        auction = yield Call(sale.planned_bundles())
        outcome = price_by_harm(auction)
        surplus = auction.winning_bids(outcome.winners) - outcome.prices
        buyer = np.append(auction.bidders, -1)[outcome.winners]
        fees = np.zeros(sale.bidder_count)
        for bidder in np.unique(buyer[buyer >= 0]):
            own = buyer == bidder
            fee = self.fee_share * stand_in_surplus(auction, bidder, sale.last_requests)
            if surplus[own].sum() >= fee:
                fees[bidder] = fee
            else:  # reselling its bundles would reward a rival for pushing it out
                outcome.winners[own], outcome.prices[own] = -1, 0.0
        yield outcome
        return fees


def stand_in_surplus(auction: Auction, bidder: int, requests: np.ndarray) -> float:
    """What a bidder of this one's size would add, if its bids were a fair sample of its rivals'."""
    highest = auction.bids.max(axis=1)
    rivals = np.flatnonzero((auction.bidders != bidder) & (highest > 0))
    rival_requests = np.delete(requests, bidder).sum()
    if not (len(rivals) and rival_requests):
        return 0.0
    rivals = rivals[np.argsort(-highest[rivals], kind="stable")]
    # Once each row is there as often as there are lots, more rows add nothing.
    size = min(requests[bidder] / rival_requests, len(auction.reserves))
    count = max(1, round(len(rivals) * size))
    stand_in = rivals[(2 * np.arange(count) + 1) * len(rivals) // (2 * count)]
    return max(0.0, auction.best_total(np.append(rivals, stand_in)) - auction.best_total(rivals))
