"""Operators' strategies."""

from typing import Annotated

import numpy as np
from pydantic import Field

from agents.history import Takings
from agents.strategies.bandits import UpperConfidence
from agents.strategies.registries import selling_strategy
from agents.views import SellView
from market.config.settings import NonNegative, Positive


@selling_strategy("fixed")
class Fixed:
    """Proposes the block size in its table, and sells every slot with no reserve."""

    def propose(self, view: SellView) -> float:
        return view.block_gb


@selling_strategy("reserve")
class Reserve:
    """Sells no slot below `price` × the station's users × the hour's backhaul delay."""

    price: NonNegative = 5.0

    def reserve(self, view: SellView) -> np.ndarray:
        return self.price * view.scale


@selling_strategy("withhold")
class Withhold:
    """Offers only `share` of each station's slots, rounded down."""

    share: Annotated[float, Field(ge=0, le=1)] = 0.5

    def offer(self, view: SellView) -> np.ndarray:
        return np.floor(self.share * view.slots + 1e-9)


@selling_strategy("block_learner")
class BlockLearner:
    """Learns, day by day, which of `multiples` × its block size to propose (UCB1).

    Its reward is the day's revenue and fees over the day's scale.
    """

    multiples: Annotated[list[Positive], Field(min_length=1)] = [0.25, 0.5, 1.0, 2.0]  # noqa: RUF012
    exploration: NonNegative = 0.1

    def __init__(self) -> None:
        self._rule = UpperConfidence(len(self.multiples), self.exploration)
        self._option, self._income, self._scale = 0, 0.0, 0.0

    def propose(self, view: SellView) -> float:
        if self._scale:
            self._rule.learn(self._option, self._income / self._scale)
        self._option, self._income, self._scale = self._rule.choose(view.rng), 0.0, 0.0
        return self.multiples[self._option] * view.block_gb

    def observe(self, takings: Takings) -> None:
        self._income += takings.revenue + takings.fee
        self._scale += takings.scale
