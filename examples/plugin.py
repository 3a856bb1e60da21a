"""Two strategies and a mechanism of a user's own. Load them with --plugin examples/plugin.py."""

from typing import Annotated

import numpy as np
from pydantic import Field

from agents import bidding_strategy, mechanism, selling_strategy


@bidding_strategy("patient")
class Patient:
    """Bids `start` × its values in the first round, and comes up to the truth by the last."""

    start: Annotated[float, Field(ge=0, le=1)] = 0.3

    def bid(self, view):
        return (self.start + (1 - self.start) * view.progress) * view.net_values


@selling_strategy("peak_squeeze")
class PeakSqueeze:
    """Offers half of its slots in the busy hours of the day."""

    busy_hours: tuple[int, ...] = (11, 12, 13, 14)

    def offer(self, view):
        return view.slots // 2 if view.hour % 24 in self.busy_hours else view.slots


@mechanism("split_the_difference")
class SplitTheDifference:
    """The paper's matching, at prices `weight` of the way from the least ones up to the bids."""

    weight: Annotated[float, Field(ge=0, le=1)] = 0.5

    def clear(self, auction):
        outcome = auction.match()
        margins = np.maximum(auction.winning_bids(outcome.winners) - outcome.prices, 0)
        return outcome.winners, outcome.prices + self.weight * margins
