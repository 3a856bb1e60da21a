"""An ascending clock with a rebate. Load it with --plugin examples/clock.py."""

from typing import Annotated

import numpy as np
from pydantic import Field

from market import Call, Outcome, mechanism


@mechanism("clock", refuses={"district_size": "it sells the whole map at once"})
class Clock:
    """An ascending clock over the planned bundles, which hands part of its takings back.

    Every bundle has the same price for a unit of scale, and the clock raises it by `step` in each
    round. Providers bid again each time. The clock stops when no more blocks want a bundle at that
    price than there are bundles. Then `rebate` of the takings is shared equally among all
    providers, the losers too.
    """

    step: Annotated[float, Field(ge=0.01, le=10)] = 0.25
    rebate: Annotated[float, Field(ge=0, le=1)] = 0.2

    def __init__(self):
        self._last_price = 0.0  # it remembers where the clock stopped an hour ago

    def sell(self, sale):
        lots = sale.planned_bundles()
        sizes, rounds = lots.total(sale.scales), 60
        price = self._last_price / 2
        for round_ in range(1, rounds + 1):
            asking = np.maximum(price * sizes, lots.reserves)
            auction = yield Call(lots, round_, rounds, (round_ - 1) / rounds, reserves=asking)
            keen_blocks = (auction.bids > asking).any(axis=1).sum()
            if keen_blocks <= len(lots) or round_ == rounds:
                break
            # From nothing, begin well below the best bid for a unit of scale.
            price = (1 + self.step) * price or auction.bids.max() / sizes.max() / 100
        self._last_price = price

        winners = auction.best_winners()  # the matching of most bid less asking price
        prices = np.where(winners >= 0, asking, 0)
        yield Outcome(winners, prices)

        share = self.rebate * prices.sum() / sale.bidder_count
        return np.full(sale.bidder_count, -share)  # a negative transfer is paid to the provider
