"""Strategies that learn from their own payoffs which of a few options pays best."""

from typing import Annotated

import numpy as np
from pydantic import Field

from agents.strategies.registries import bidding_strategy, selling_strategy
from agents.views import BidView, Payoff, SellView, Takings
from market.config.settings import NonNegative, Positive


class UpperConfidence:
    """UCB1 (Auer, Cesa-Bianchi and Fischer, 2002), with its bonus in units of the best reward."""

    def __init__(self, options: int, exploration: float) -> None:
        self._plays, self._totals = np.zeros(options), np.zeros(options)
        self._exploration, self._unit = exploration, 0.0

    def choose(self, rng: np.random.Generator) -> int:
        untried = np.flatnonzero(self._plays == 0)
        if untried.size:
            return int(rng.choice(untried))
        bonus = (
            self._exploration * self._unit * np.sqrt(2 * np.log(self._plays.sum()) / self._plays)
        )
        score = self._totals / self._plays + bonus
        return int(rng.choice(np.flatnonzero(score == score.max())))

    def learn(self, option: int, reward: float) -> None:
        self._plays[option] += 1
        self._totals[option] += reward
        self._unit = max(self._unit, abs(reward))


class ExponentialWeights:
    """EXP3 on losses, with the falling rate √(ln K / tK) of Bubeck and Cesa-Bianchi (2012).

    A loss is the shortfall from the best reward so far, as a share of the range of rewards and 0.
    """

    def __init__(self, options: int, rate: float) -> None:
        self._losses, self._rate, self._plays = np.zeros(options), rate, 0
        self._best = self._worst = 0.0

    @property
    def chances(self) -> np.ndarray:
        options = len(self._losses)
        eta = self._rate * np.sqrt(np.log(options) / (options * (self._plays + 1)))
        weights = np.exp(-eta * (self._losses - self._losses.min()))
        return weights / weights.sum()

    def choose(self, rng: np.random.Generator) -> int:
        return int(rng.choice(len(self._losses), p=self.chances))

    def learn(self, option: int, reward: float) -> None:
        self._best, self._worst = max(self._best, reward), min(self._worst, reward)
        if self._best > self._worst:
            loss = (self._best - reward) / (self._best - self._worst)
            self._losses[option] += loss / self.chances[option]
        self._plays += 1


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
