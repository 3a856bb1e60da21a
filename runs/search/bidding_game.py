"""The providers' game over a list of strategies, with payoffs from whole runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from runs.search.arena import Arena
from runs.search.games import Game, Mixture, Play, fields
from runs.search.outcomes import Outcomes
from runs.search.players import Player, Profile
from runs.search.settled import Settled, Switches
from runs.search.strategies import Strategy, as_shading, mixed, short_label


@dataclass
class BiddingGame:
    """Each provider or ring picks one strategy of the grid, whose first is truthful."""

    arena: Arena
    groups: list[list[Player]]
    grid: list[Strategy]

    @property
    def sizes(self) -> list[int]:
        return [len(group) for group in self.groups]

    def solve(self) -> list[Settled]:
        """From truthful bids, and again from the lowest factor, or else from the last strategy."""

        def simulate(plays: list[Play]) -> list[float]:
            played = self.play(plays, self.arena.seeds.search, "best replies")
            players = (self.groups[play.group][0] for play in plays)
            return [float(o.payoff(who).mean()) for o, who in zip(played, players, strict=True)]

        def factor(number: int) -> tuple[float, int]:
            table = as_shading(self.grid[number])
            return table.get("factor", 1) if table["strategy"] == "shade" else 1, -number

        game = Game(self.sizes, len(self.grid), simulate, self.arena.rounding)
        others = sorted(range(1, len(self.grid)), key=factor)
        return [self._settle(game, start) for start in [0, *others[:1]]]

    def play(self, plays: Sequence[Play], seeds: range, doing: str) -> list[Outcomes]:
        """A group's first player stands for it, so that its plays meet the same worlds."""
        return self.arena.play([self._profile(play) for play in plays], seeds, doing)

    def _settle(self, game: Game, start: int) -> Settled:
        solution = game.solve(start)
        profile = {
            player: mixed([(self.grid[s], p) for s, p in mixture.items()], draw_each="run")
            for group, mixture in zip(self.groups, solution.mixtures, strict=True)
            for player in group
        }
        return _SettledOnGrid(
            self.arena,
            self.groups,
            short_label(self.grid[start]),
            profile,
            challengers=[self.grid] * len(self.groups),
            path=[[self.grid[strategy] for strategy in state] for state in solution.path],
            cycled=solution.cycled,
            solved=solution.converged,
            game=self,
            mixtures=solution.mixtures,
        )

    def _profile(self, play: Play) -> Profile:
        profile: dict[Player, Strategy] = {}
        for number, (group, rivals) in enumerate(zip(self.groups, play.field, strict=True)):
            chosen = (play.strategy, *rivals) if number == play.group else rivals
            profile |= {p: self.grid[s] for p, s in zip(group, chosen, strict=True)}
        return profile


@dataclass(kw_only=True)
class _SettledOnGrid(Settled):
    """Its mixtures are short, so every draw from them is played, and weighted by its chance."""

    game: BiddingGame
    mixtures: list[Mixture]

    @cached_property
    def outcomes(self) -> Outcomes:
        chances = {
            Play(0, strategy, rivals): own * chance
            for strategy, own in self.mixtures[0].items()
            for rivals, chance in fields(self.game.sizes, 0, self.mixtures)
        }
        played = self.game.play(list(chances), self.arena.seeds.fresh, "outcomes")
        parts = _weighted([vars(outcomes) for outcomes in played], list(chances.values()))
        # Within a group, the order of a draw is fixed, so a player's share is its group's mean.
        for group, mixture in zip(self.groups, self.mixtures, strict=True):
            names = [player.name for player in group]
            for column in parts["providers"].values() if len(mixture) > 1 < len(names) else ():
                column |= dict.fromkeys(names, np.mean([column[name] for name in names], axis=0))
        return Outcomes(**parts)

    @cached_property
    def switches(self) -> list[Switches]:
        found, grid = [], self.game.grid
        for number, (player, *_) in enumerate(self.groups):
            chances = dict(fields(self.game.sizes, number, self.mixtures))
            plays = [Play(number, s, rivals) for s in range(len(grid)) for rivals in chances]
            played = self.game.play(plays, self.arena.seeds.fresh, "regret")
            by_field = np.reshape([o.payoff(player) for o in played], (len(grid), len(chances), -1))
            payoffs = np.einsum("sfn,f->sn", by_field, list(chances.values()))
            staying = np.sum([p * payoffs[s] for s, p in self.mixtures[number].items()], axis=0)
            found.append(Switches(staying, grid, payoffs))
        return found


def _weighted(parts: list[Any], weights: list[float]) -> Any:
    """The weighted sum of arrays, or of dicts of them to any depth."""
    if isinstance(parts[0], dict):
        return {key: _weighted([part[key] for part in parts], weights) for key in parts[0]}
    return np.array(weights) @ np.array(parts)
