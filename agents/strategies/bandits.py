"""Two rules for learning which of a few options pays best, from the rewards of those tried."""

import numpy as np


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
