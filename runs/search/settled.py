"""Where a search for an equilibrium ended, and how that stands up on the fresh seeds."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from runs.intervals import greatest_ratio, with_ends
from runs.search.arena import Arena
from runs.search.outcomes import Outcomes
from runs.search.players import Player, Profile
from runs.search.strategies import Strategy

# A player who earns nothing has no relative regret. It is held to this share of welfare instead.
_PITTANCE = 0.01


class Switches(NamedTuple):
    """One player's payoff by observation, if it stays and if it alone switches."""

    staying: np.ndarray
    strategies: list[Strategy]
    payoffs: np.ndarray  # (strategies, observations)


@dataclass
class Settled:
    """The end of one start. The fresh seeds are played only when something asks for them."""

    arena: Arena
    groups: list[list[Player]]  # those who chose. A group's first player stands for it
    start: str
    profile: Profile
    challengers: list[list[Strategy]]  # for each group, the strategies to hold against it
    path: list[list[Strategy]]  # each group's strategy at the start, and after each best reply
    gains: list[list[float]] = field(default_factory=list)  # each group's, in each round of replies
    cycled: bool = False
    solved: bool = True  # False if the solver for a list of strategies gave up

    @cached_property
    def outcomes(self) -> Outcomes:
        return self.arena.measure(self.profile)

    @cached_property
    def switches(self) -> list[Switches]:
        """For each group."""
        found = []
        for (player, *_), tables in zip(self.groups, self.challengers, strict=True):
            profiles = [{**self.profile, player: table} for table in tables]
            played = self.arena.play(profiles, self.arena.seeds.fresh, "regret")
            payoffs = np.array([outcomes.payoff(player) for outcomes in played])
            found.append(Switches(self.outcomes.payoff(player), tables, payoffs))
        return found

    @cached_property
    def regret(self) -> dict[str, float]:
        """The most that one player gains by a switch: as a share of its payoff, and in money.

        The share is NaN if a player who earns nothing could gain, or if nobody earns anything.
        """
        if not self.groups:
            return with_ends("regret", (0, 0, 0)) | with_ends("absolute_regret", (0, 0, 0))
        gains, staying = self._gains
        earns = staying.mean(axis=1) > self.arena.rounding
        relative = (np.nan,) * 3
        if earns.any() and not (gains[~earns].mean(axis=1) > 0).any():
            relative = greatest_ratio(gains[earns], staying[earns])
        absolute = greatest_ratio(gains, np.ones(gains.shape))
        figures = with_ends("regret", relative) | with_ends("absolute_regret", absolute)
        return {name: float(np.maximum(value, 0)) for name, value in figures.items()}

    def is_equilibrium(self, tolerance: float) -> bool:
        """Whether no player gains more than this share of its payoff on the fresh seeds."""
        if not self.groups:
            return True
        gains, staying = (values.mean(axis=1) for values in self._gains)
        shares = [share_of(*pair, self.arena) for pair in zip(gains, staying, strict=True)]
        return self.solved and bool(max(shares) <= tolerance)

    @property
    def _gains(self) -> tuple[np.ndarray, np.ndarray]:
        """Each switch's gain, and the payoff without it. Both are (switches, observations)."""
        staying = np.array([own.staying for own in self.switches for _ in own.strategies])
        gains = np.concatenate([own.payoffs for own in self.switches]) - staying
        return np.where(np.abs(gains) > self.arena.rounding, gains, 0), staying


def share_of(gain: float, payoff: float, arena: Arena) -> float:
    """A gain as a share of the player's payoff, or of a pittance if that is nothing."""
    if payoff > arena.rounding:
        return gain / payoff
    return gain / (_PITTANCE * arena.welfare) if arena.welfare > 0 else float(gain > 0)
