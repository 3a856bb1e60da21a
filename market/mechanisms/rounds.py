"""Mechanisms that sell one slot of each station in a round."""

from market.clearing import Outcome
from market.mechanisms.auction import Auction, mechanism


@mechanism("matching")
class Matching:
    """The paper's auction: the matching of greatest total bid, at the least clearing prices."""

    def clear(self, auction: Auction) -> Outcome:
        return auction.match()


@mechanism("pay_as_bid")
class PayAsBid:
    """The same matching, and each winner pays its bid."""

    def clear(self, auction: Auction) -> Outcome:
        outcome = auction.match()
        outcome.prices = auction.winning_bids(outcome.winners)
        return outcome
