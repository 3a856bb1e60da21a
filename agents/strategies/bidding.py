"""Providers' fixed rules."""

from typing import Annotated

import numpy as np
from pydantic import Field

from agents.strategies.ranges import SearchRange
from agents.strategies.registries import bidding_strategy
from agents.views import BidView
from market.config.settings import NonNegative
from market.mechanisms.auction import Auction


@bidding_strategy("truthful")
class Truthful:
    """Bids its net values."""

    factor = 1.0  # not a setting; it is reported beside other strategies' factors

    def bid(self, view: BidView) -> np.ndarray:
        return view.net_values


@bidding_strategy("shade")
class Shade:
    """Bids `factor` × its net values. A factor above 1 overbids."""

    factor: Annotated[NonNegative, SearchRange(0.1, 1.2, log=True)] = 0.5

    def bid(self, view: BidView) -> np.ndarray:
        return self.factor * view.net_values


@bidding_strategy("noisy")
class Noisy:
    """Varies every bid at random, uniformly within ±`spread` of the net value (footnote 3)."""

    spread: Annotated[float, Field(ge=0, le=1)] = 0.2

    def bid(self, view: BidView) -> np.ndarray:
        errors = view.rng.uniform(-self.spread, self.spread, view.net_values.shape)
        return (1 + errors) * view.net_values


@bidding_strategy("cap")
class Cap:
    """Bids at most `margin` above the lot's last price, scaled to this hour.

    With no price to go by, as in hour 1 or for a lot that went unsold or free, it bids truthfully.
    """

    looks_back = True  # so its hours cannot be played one by one
    margin: Annotated[NonNegative, SearchRange(0, 0.5)] = 0.05

    def bid(self, view: BidView) -> np.ndarray:
        expected = view.past_prices
        ceiling = np.where(expected > 0, (1 + self.margin) * expected, np.inf)
        return np.minimum(view.net_values, ceiling)


@bidding_strategy("demand_reduction")
class DemandReduction:
    """Bids truthfully with its best blocks, `keep` × the number of lots, and withdraws the rest."""

    keep: Annotated[float, Field(ge=0, le=1), SearchRange(0.05, 0.6)] = 0.15

    def bid(self, view: BidView) -> np.ndarray:
        bids = view.net_values.copy()
        kept = int(np.ceil(self.keep * bids.shape[1] - 1e-9))
        bids[_strongest_first(bids)[kept:]] = 0
        return bids


@bidding_strategy("budget")
class Budget:
    """Pays at most `budget` × its stake in an hour, in prices and fees.

    It shades while it is spending ahead of the hour's progress, and cuts its weakest blocks' bids
    so that it could pay for all of them winning at once.
    """

    budget: Annotated[NonNegative, SearchRange(0.1, 0.6, log=True)] = 0.3

    def bid(self, view: BidView) -> np.ndarray:
        allowed = self.budget * view.stake * (1 - 1e-12)  # a hair under, for rounding
        left = allowed - view.spent
        if left <= 0:
            return np.zeros(view.net_values.shape)
        bids, fees = min(1.0, left / allowed / (1 - view.progress)) * view.net_values, view.fees
        # A block wins one lot at most, and then pays no more than its bid and the fee.
        order = _strongest_first(bids)
        exposure = np.where(bids > 0, bids + fees, 0).max(axis=1)[order]
        room = np.empty(len(order))
        room[order] = left - np.concatenate([[0], np.cumsum(exposure[:-1])])
        return np.maximum(0, np.minimum(bids, room[:, None] - fees))


@bidding_strategy("divide")
class Divide:
    """Gives each lot to one of its own blocks, and bids for those pairs alone.

    The pairs have the greatest total of net value less reserve. Each bid is the reserve and
    `factor` × the rest of the net value. When a covert ring of all providers bids so, no lot has a
    second bid.
    """

    factor: NonNegative = 1.0

    def bid(self, view: BidView) -> np.ndarray:
        values, reserves = np.array(view.net_values), np.array(view.reserves)
        among_its_own = Auction(view.hour, view.round, values, reserves, view.owners, 0, "fast")
        winners = among_its_own.best_winners()
        lots, bids = np.flatnonzero(winners >= 0), np.zeros(values.shape)
        margins = values[winners[lots], lots] - reserves[lots]
        bids[winners[lots], lots] = reserves[lots] + self.factor * margins
        return bids


def _strongest_first(bids: np.ndarray) -> np.ndarray:
    return np.argsort(-bids.max(axis=1), kind="stable")
