"""A price list, as clouds sell storage."""

import numpy as np

from market.clearing import Outcome
from market.config.settings import NonNegative
from market.mechanisms.protocol import IN_BUNDLES, mechanism
from market.mechanisms.sale import Call, Sale, Steps


@mechanism("posted", guarantees=["truthful", "no_loss"], remembers=False, **IN_BUNDLES)
class Posted:
    """A price list: a planned bundle costs `price` × the sum of its stations' scales.

    A bundle costs its reserve if that is more. Providers come in an order that is drawn each hour,
    and each takes, of the bundles left, those that give it the most bid less cost. No bid moves a
    price.
    """

    price: NonNegative = 5.0

    def sell(self, sale: Sale) -> Steps:
        lots = sale.planned_bundles()
        costs = np.maximum(self.price * lots.total(sale.scales), lots.reserves)
        auction = yield Call(lots, reserves=costs)
        winners = np.full(len(lots), -1)
        for bidder in sale.rng.permutation(sale.bidder_count):
            left = np.where(winners < 0, costs, np.inf)
            winners = np.maximum(winners, auction.best_winners(auction.bidders == bidder, left))
        yield Outcome(winners, np.where(winners >= 0, costs, 0.0))
