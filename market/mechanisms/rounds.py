"""Mechanisms that sell one slot of each station in a round."""

from market.clearing import Outcome
from market.mechanisms.checks import check_rounds
from market.mechanisms.protocol import mechanism
from market.mechanisms.sale import Sale, Steps


@mechanism("matching", guarantees=["no_loss"], check=check_rounds, remembers=False)
class Matching:
    """The paper's auction: the matching of greatest total bid, at the least clearing prices.

    Each round sells one slot of every station. A slot's price starts at its reserve, and rises
    just until every block is content with what it gets. The best blocks are placed first, so later
    rounds are cheaper.
    """

    def sell(self, sale: Sale) -> Steps:
        for call in sale.rounds():
            auction = yield call
            yield auction.match()


@mechanism("pay_as_bid", guarantees=["no_loss"], check=check_rounds, remembers=False)
class PayAsBid:
    """The same matching, and each winner pays its bid.

    Each round sells one slot of every station. A bid must be above the slot's reserve. Losing bids
    set no price, so a truthful winner keeps nothing.
    """

    def sell(self, sale: Sale) -> Steps:
        for call in sale.rounds():
            auction = yield call
            winners = auction.match().winners
            yield Outcome(winners, auction.winning_bids(winners))
