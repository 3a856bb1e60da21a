"""Providers that learn a shading factor from their own payoffs, one try an hour."""

from typing import Annotated

import numpy as np
from pydantic import Field

from agents.history import Payoff
from agents.strategies.bandits import ExponentialWeights, UpperConfidence
from agents.strategies.registries import bidding_strategy
from agents.views import BidView
from market.config.settings import NonNegative


class FactorLearner:
    """Its reward is utility / stake, so that a busy hour teaches no more than a quiet one."""

    factors: Annotated[list[NonNegative], Field(min_length=1)] = [0.2, 0.4, 0.6, 0.8, 1.0]  # noqa: RUF012

    def __init__(self, rule: UpperConfidence | ExponentialWeights) -> None:
        self._rule, self.factor = rule, np.nan
        self._option: int | None = None

    def bid(self, view: BidView) -> np.ndarray:
        if self._option is None:
            self._option = self._rule.choose(view.rng)
            self.factor = self.factors[self._option]
        return self.factor * view.net_values

    def observe(self, payoff: Payoff) -> None:
        if self._option is not None and payoff.stake > 0:
            self._rule.learn(self._option, payoff.utility / payoff.stake)
        self._option, self.factor = None, np.nan


@bidding_strategy("ucb")
class UcbLearner(FactorLearner):
    """Learns which of `factors` to shade by, as a stochastic bandit (UCB1)."""

    exploration: NonNegative = 0.15

    def __init__(self) -> None:
        super().__init__(UpperConfidence(len(self.factors), self.exploration))


@bidding_strategy("exp3")
class Exp3Learner(FactorLearner):
    """Learns which of `factors` to shade by, with no regret against any rivals (EXP3)."""

    rate: NonNegative = 3.0

    def __init__(self) -> None:
        super().__init__(ExponentialWeights(len(self.factors), self.rate))
