"""A scenario's equilibrium, and how it stands up on the fresh seeds.

It is found by proof, by solving the game over a list of strategies, or by a search of families.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from runs.intervals import Figures, greatest_ratio, mean_interval, with_ends
from runs.search.families import Family
from runs.search.fictitious import FictitiousPlay, History
from runs.search.games import Game, Mixture, Play, fields
from runs.search.meta_game import MetaGame, Outcomes
from runs.search.profiles import (
    TRUTHFUL,
    Player,
    Profile,
    Strategy,
    as_shading,
    distinct,
    groups_of,
    mixed,
    shading,
    short_label,
)
from runs.search.repertoire import barely_above_reserves, high_reserve
from runs.search.workspace import SearchOptions

_HOURS = 4000  # the default budget, for each search seed and group
_HOURS_WITH_OPERATORS = 20_000  # for each group. Their small blocks can make every hour dearer
_LOW_FACTOR = 0.1  # of the bids at the second start
_WARM_REPLIES = 9  # that are carried over. With more, new replies would take long to count


class Switches(NamedTuple):
    """One player's payoff by observation, if it stays and if it alone switches."""

    staying: np.ndarray
    strategies: list[Strategy]
    payoffs: np.ndarray  # (strategies, observations)


@dataclass
class Candidate:
    """The end of one start. The fresh seeds are played only when something asks for them."""

    game: MetaGame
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
        return self.game.measure(self.profile)

    @cached_property
    def switches(self) -> list[Switches]:
        """For each group."""
        found = []
        for (player, *_), tables in zip(self.groups, self.challengers, strict=True):
            profiles = [{**self.profile, player: table} for table in tables]
            played = self.game.play(profiles, self.game.seeds.fresh, "regret")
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
        earns = staying.mean(axis=1) > self.game.rounding
        relative = (np.nan,) * 3
        if earns.any() and not (gains[~earns].mean(axis=1) > 0).any():
            relative = greatest_ratio(gains[earns], staying[earns])
        absolute = greatest_ratio(gains, np.ones(gains.shape))
        figures = with_ends("regret", relative) | with_ends("absolute_regret", absolute)
        return {name: float(np.maximum(value, 0)) for name, value in figures.items()}

    @property
    def worst_gain(self) -> float:
        """The regret as one share, even where a player earns nothing."""
        if not self.groups:
            return 0.0
        gains, staying = (values.mean(axis=1) for values in self._gains)
        return max(self.game.share_of(*pair) for pair in zip(gains, staying, strict=True))

    def is_equilibrium(self, tolerance: float) -> bool:
        """Whether no player gains more than this share of its payoff on the fresh seeds."""
        return self.solved and bool(self.worst_gain <= tolerance)

    @property
    def _gains(self) -> tuple[np.ndarray, np.ndarray]:
        """Each switch's gain, and the payoff without it. Both are (switches, observations)."""
        staying = np.array([own.staying for own in self.switches for _ in own.strategies])
        gains = np.concatenate([own.payoffs for own in self.switches]) - staying
        return np.where(np.abs(gains) > self.game.rounding, gains, 0), staying


@dataclass(frozen=True)
class Equilibrium:
    """Where each start ended. Only `leading` can be had without the fresh seeds."""

    game: MetaGame
    method: Literal["proof", "list", "search"]
    starts: list[Candidate]
    tolerance: float
    families: Sequence[Sequence[Family]] = ()  # that were searched, for each group

    @property
    def leading(self) -> Candidate:
        """The start whose last search gained least; for a list, the truthful one."""
        return min(self.starts, key=lambda candidate: max((candidate.gains or [[0]])[-1]))

    @property
    def best(self) -> Candidate:
        """The leading start if it settled, and otherwise that of least regret."""
        if self.leading.is_equilibrium(self.tolerance):
            return self.leading
        return min(self.starts, key=lambda candidate: candidate.worst_gain)

    @property
    def profile(self) -> Profile:
        return self.best.profile

    @property
    def outcomes(self) -> Outcomes:
        return self.best.outcomes

    @property
    def found(self) -> bool:
        """Whether the profile's regret on the fresh seeds is within the tolerance."""
        return self.best.is_equilibrium(self.tolerance)

    @property
    def unsettled_starts(self) -> list[str]:
        """The starts from which play ended at more regret than that."""
        return [end.start for end in self.starts if not end.is_equilibrium(self.tolerance)]

    def range_of(self, metric: str) -> tuple[float, float]:
        """The least and the greatest mean, over the starts that settled if any did."""
        means = [mean for mean, _, _ in self._figures(metric)]
        return min(means), max(means)

    def interval_of(self, metric: str) -> tuple[float, float]:
        """From the lowest to the highest end of those starts' intervals."""
        _, lows, highs = zip(*self._figures(metric), strict=True)
        return min(lows), max(highs)

    def _figures(self, metric: str) -> list[Figures]:
        kept = [s for s in self.starts if s.is_equilibrium(self.tolerance)] or self.starts
        return [mean_interval(candidate.outcomes.market[metric], metric) for candidate in kept]


def find_equilibrium(
    game: MetaGame,
    search: SearchOptions,
    *,
    operators: bool = False,
    warm: Equilibrium | None = None,
) -> Equilibrium:
    """An equilibrium in which every provider is strategic, and the `operators` too if asked.

    Where truth is guaranteed, providers bid it and are not searched. `warm` is the equilibrium of a
    similar game, from which to start in place of the two usual starts.
    """
    groups = groups_of(game.model, operators)
    if search.listed is not None:
        listed = _ListedGame(game, groups, distinct([TRUTHFUL, *search.listed]))
        return Equilibrium(game, "list", listed.solve(), search.tolerance)
    if game.truth_is_guaranteed or not game.model.auctioneer.traits.takes_bids:
        groups = [group for group in groups if group[0].sells]
    if not groups:
        candidate = Candidate(game, [], "truthful", game.honest, [], [])
        return Equilibrium(game, "proof", [candidate], search.tolerance)

    if warm is not None and warm.method == "search" and warm.leading.groups == groups:
        starts = {"warm": _thinned(warm.leading.path)}
    else:
        starts = _first_states(game, [player for player, *_ in groups])
    hours = _HOURS_WITH_OPERATORS if operators else _HOURS * len(game.seeds.search)
    budget = game.episodes_in(search.budget or hours * len(groups))
    histories = [History(name, groups, game.honest, path) for name, path in starts.items()]
    play = FictitiousPlay(game, histories, budget, search.tolerance)
    play.play()
    ends = [
        Candidate(game, groups, c.start, c.profile, c.challengers, c.path, c.gains, c.cycled)
        for c in histories
    ]
    return Equilibrium(game, "search", ends, search.tolerance, play.families)


def _first_states(game: MetaGame, players: list[Player]) -> dict[str, list[list[Strategy]]]:
    """The two usual starts, each as a path of one state.

    Without private values, operators can set reserves that leave providers little to compete for.
    Where lying may pay, providers then begin the second start by bidding barely more.
    """
    far = shading(_LOW_FACTOR)
    if (
        any(player.sells for player in players)
        and not game.scenario.catalogue.value_spread
        and "truthful" not in game.model.auctioneer.traits.guarantees
    ):
        far = barely_above_reserves()
    return {
        "truthful": [[player.honest for player in players]],
        "far from truthful": [[high_reserve(game) if player.sells else far for player in players]],
    }


def _thinned(path: list[list[Strategy]]) -> list[list[Strategy]]:
    """Some of the states, evenly spaced, with the last among them."""
    return path[:: -max(1, round(len(path) / _WARM_REPLIES))][::-1]


@dataclass
class _ListedGame:
    """Each provider or ring picks one strategy of the grid, whose first is truthful."""

    game: MetaGame
    groups: list[list[Player]]
    grid: list[Strategy]

    @property
    def sizes(self) -> list[int]:
        return [len(group) for group in self.groups]

    def solve(self) -> list[Candidate]:
        """From truthful bids, and again from the lowest factor, or else from the last strategy."""

        def simulate(plays: list[Play]) -> list[float]:
            played = self.play(plays, self.game.seeds.search, "best replies")
            players = (self.groups[play.group][0] for play in plays)
            return [float(o.payoff(who).mean()) for o, who in zip(played, players, strict=True)]

        def factor(number: int) -> tuple[float, int]:
            table = as_shading(self.grid[number])
            return table.get("factor", 1) if table["strategy"] == "shade" else 1, -number

        finite = Game(self.sizes, len(self.grid), simulate, self.game.rounding)
        others = sorted(range(1, len(self.grid)), key=factor)
        return [self._candidate(finite, start) for start in [0, *others[:1]]]

    def play(self, plays: Sequence[Play], seeds: range, doing: str) -> list[Outcomes]:
        """A group's first player stands for it, so that its plays meet the same worlds."""
        return self.game.play([self._profile(play) for play in plays], seeds, doing)

    def _candidate(self, finite: Game, start: int) -> Candidate:
        solution = finite.solve(start)
        profile = {
            player: mixed([(self.grid[s], p) for s, p in mixture.items()], draw_each="run")
            for group, mixture in zip(self.groups, solution.mixtures, strict=True)
            for player in group
        }
        return _ListedCandidate(
            self.game,
            self.groups,
            short_label(self.grid[start]),
            profile,
            challengers=[self.grid] * len(self.groups),
            path=[[self.grid[strategy] for strategy in state] for state in solution.path],
            cycled=solution.cycled,
            solved=solution.converged,
            listed=self,
            mixtures=solution.mixtures,
        )

    def _profile(self, play: Play) -> Profile:
        profile: dict[Player, Strategy] = {}
        for number, (group, rivals) in enumerate(zip(self.groups, play.field, strict=True)):
            chosen = (play.strategy, *rivals) if number == play.group else rivals
            profile |= {p: self.grid[s] for p, s in zip(group, chosen, strict=True)}
        return profile


@dataclass(kw_only=True)
class _ListedCandidate(Candidate):
    """Its mixtures are short, so every draw from them is played, and weighted by its chance."""

    listed: _ListedGame
    mixtures: list[Mixture]

    @cached_property
    def outcomes(self) -> Outcomes:
        chances = {
            Play(0, strategy, rivals): own * chance
            for strategy, own in self.mixtures[0].items()
            for rivals, chance in fields(self.listed.sizes, 0, self.mixtures)
        }
        played = self.listed.play(list(chances), self.game.seeds.fresh, "outcomes")
        parts = _weighted([vars(outcomes) for outcomes in played], list(chances.values()))
        # Within a group, the order of a draw is fixed, so a player's share is its group's mean.
        for group, mixture in zip(self.groups, self.mixtures, strict=True):
            names = [player.name for player in group]
            if len(mixture) > 1 and len(names) > 1:
                for column in parts["providers"].values():
                    column |= dict.fromkeys(names, np.mean([column[n] for n in names], axis=0))
        return Outcomes(**parts)

    @cached_property
    def switches(self) -> list[Switches]:
        found, grid = [], self.listed.grid
        for number, (player, *_) in enumerate(self.groups):
            chances = dict(fields(self.listed.sizes, number, self.mixtures))
            plays = [Play(number, s, rivals) for s in range(len(grid)) for rivals in chances]
            played = self.listed.play(plays, self.game.seeds.fresh, "regret")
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
