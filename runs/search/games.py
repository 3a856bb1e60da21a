"""Equilibria of a game with a short list of strategies, whose payoffs are costly to simulate.

Players fall into groups. Those of a group are interchangeable, and play alike in the equilibria
sought; a player with no like is a group of one. Strategies are numbers, and 0 wins ties.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations_with_replacement, product
from math import comb, factorial, prod
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from market.streams import stream

Mixture = dict[int, float]  # strategy → probability
Field = tuple[tuple[int, ...], ...]  # for each group, its other players' strategies, sorted
MOST_PROFILES = 2_000  # that a mixed equilibrium may ask for
_STARTS = 40


class Play(NamedTuple):
    """One player of a group tries a strategy against a field."""

    group: int
    strategy: int
    field: Field


@dataclass(frozen=True)
class Solution:
    mixtures: list[Mixture]  # one for each group
    path: list[tuple[int, ...]]  # the groups' strategies after each best reply
    cycled: bool
    converged: bool  # if not, this is the profile of least regret among those met


@dataclass
class Game:
    sizes: Sequence[int]  # of the groups
    strategies: int
    simulate: Callable[[list[Play]], Sequence[float]]  # is never asked for a play twice
    tolerance: float = 1e-12
    _known: dict[Play, float] = field(default_factory=dict)

    def solve(self, start: int = 0) -> Solution:
        """All play `start`, and groups move in turn to a best reply. If that cycles, they mix."""
        state, turn = (start,) * len(self.sizes), 0
        visits: list[tuple[tuple[int, ...], int]] = []
        while (state, turn) not in visits:
            visits.append((state, turn))
            payoffs = self.payoffs(turn, _pure(state))
            tied = np.flatnonzero(payoffs >= payoffs.max() - self.tolerance).tolist()
            reply = next(s for s in (0, state[turn], tied[0]) if s in tied)
            state, turn = (*state[:turn], reply, *state[turn + 1 :]), (turn + 1) % len(state)
        path = list(dict.fromkeys(state for state, _ in visits))
        cycle = list(dict.fromkeys(state for state, _ in visits[visits.index((state, turn)) :]))

        best = min((_pure(state) for state in cycle), key=self.regret)
        if self.regret(best) <= self.tolerance:
            return Solution(best, path, cycled=False, converged=True)
        mixed = self._mix([sorted(set(column)) for column in zip(*cycle, strict=True)])
        return Solution(mixed or best, path, cycled=True, converged=mixed is not None)

    def payoffs(self, group: int, mixtures: list[Mixture]) -> np.ndarray:
        """What each strategy would earn one player of a group, while all others keep to theirs."""
        chances = dict(fields(self.sizes, group, mixtures))
        table = self._table(group, range(self.strategies), list(chances))
        return table @ np.array(list(chances.values()))

    def regret(self, mixtures: list[Mixture]) -> float:
        """The most that any one player could gain."""
        gains = []
        for group, mixture in enumerate(mixtures):
            payoffs = self.payoffs(group, mixtures)
            gains.append(payoffs.max() - sum(p * payoffs[s] for s, p in mixture.items()))
        return max(gains)

    def _table(self, group: int, strategies: Sequence[int], against: list[Field]) -> np.ndarray:
        plays = [Play(group, strategy, rivals) for strategy in strategies for rivals in against]
        if new := [play for play in plays if play not in self._known]:
            self._known.update(zip(new, self.simulate(new), strict=True))
        return np.reshape([self._known[play] for play in plays], (len(strategies), -1))

    def _mix(self, supports: list[list[int]]) -> list[Mixture] | None:
        """Solve the game within these strategies, and let in any outside one that does better."""
        while self._profiles(supports) <= MOST_PROFILES:
            mixtures = self._solve_within(supports)
            if mixtures is None:
                return None
            grown = False
            for group, support in enumerate(supports):
                payoffs = self.payoffs(group, mixtures)
                if payoffs.max() > payoffs[support].max() + self.tolerance:
                    support.append(int(payoffs.argmax()))
                    grown = True
            if not grown:
                return mixtures
        return None

    def _profiles(self, supports: list[list[int]]) -> int:
        ways = (comb(n + len(s) - 1, n) for n, s in zip(self.sizes, supports, strict=True))
        return prod(ways) * len(self.sizes)

    def _solve_within(self, supports: list[list[int]]) -> list[Mixture] | None:
        """An equilibrium in which the groups play only these strategies, if one is found.

        Add each strategy's payoff to its probability, and take the nearest true probabilities. That
        changes nothing just when no strategy pays more than those in use, which is an equilibrium.
        So this looks for the probabilities at which the change is zero, from several starts.
        """
        cuts = np.cumsum([len(support) for support in supports])[:-1]

        def as_mixtures(point: np.ndarray) -> list[Mixture]:
            parts = zip(supports, np.split(point, cuts), strict=True)
            return [
                dict(zip(support, _to_simplex(x).tolist(), strict=True)) for support, x in parts
            ]

        tables = []
        for group, support in enumerate(supports):
            everything = [dict.fromkeys(own, 1.0) for own in supports]
            table = self._table(
                group, support, [f for f, _ in fields(self.sizes, group, everything)]
            )
            table = table - table.mean(axis=0)  # only differences between own strategies matter
            tables.append(table / (np.abs(table).max() or 1))

        def residual(point: np.ndarray) -> np.ndarray:
            mixtures, steps = as_mixtures(point), []
            for group, x in enumerate(np.split(point, cuts)):
                chances = [chance for _, chance in fields(self.sizes, group, mixtures)]
                steps.append(x - _to_simplex(x + tables[group] @ chances))
            return np.concatenate(steps)

        rng = stream(0, "mixed equilibrium")
        start = np.concatenate([np.full(len(support), 1 / len(support)) for support in supports])
        for _ in range(_STARTS):
            fit = least_squares(residual, start, xtol=1e-14, ftol=1e-14, gtol=1e-14)
            if np.abs(fit.fun).max() < 1e-9:
                return [
                    {s: p for s, p in sorted(m.items()) if p > 1e-9} for m in as_mixtures(fit.x)
                ]
            start = np.concatenate([rng.dirichlet(np.ones(len(support))) for support in supports])
        return None


def fields(
    sizes: Sequence[int], group: int, mixtures: list[Mixture]
) -> Iterator[tuple[Field, float]]:
    """Each field that a player of a group may meet, with its probability."""
    draws = [
        list(combinations_with_replacement(sorted(mixture), size - (other == group)))
        for other, (size, mixture) in enumerate(zip(sizes, mixtures, strict=True))
    ]
    for rivals in product(*draws):
        chance = 1.0
        for drawn, mixture in zip(rivals, mixtures, strict=True):
            counts = Counter(drawn)
            orders = factorial(len(drawn)) // prod(map(factorial, counts.values()))
            chance *= orders * prod(mixture[s] ** count for s, count in counts.items())
        yield rivals, chance


def _pure(state: tuple[int, ...]) -> list[Mixture]:
    return [{strategy: 1.0} for strategy in state]


def _to_simplex(point: np.ndarray) -> np.ndarray:
    """The nearest vector of probabilities."""
    shifts = (np.cumsum(np.sort(point)[::-1]) - 1) / np.arange(1, len(point) + 1)
    return np.maximum(point - shifts.max(), 0)
