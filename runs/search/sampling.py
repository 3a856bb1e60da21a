"""Payoffs from single hours, which is all that a search can afford for each strategy that it tries.

Strategies that are compared meet the same hour of the same world, against the same draws from their
rivals' mixtures, so that little but the strategy differs. Busy hours are drawn more often, and
count for less in proportion.
"""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from agents.model import CacheMarket
from market.config.settings import Key, assign
from market.errors import InputError, StrategyError
from runs.batch.checking import digest
from runs.batch.worker import WorkerSupplies
from runs.search.arena import Arena
from runs.search.families import Family
from runs.search.outcomes import income
from runs.search.players import Player, Profile
from runs.search.strategies import Strategy, parts_of

Changes = list[tuple[Key, Any]]


class Episode(NamedTuple):
    """A world, an hour of it, and a pure strategy for everyone."""

    seed: int
    hour: int | None  # None is the whole run
    weight: float  # makes the payoff an estimate of a whole run's
    profile: Profile


class Tryout(NamedTuple):
    """Strategies that one player is to try in one episode."""

    episode: Episode
    player: Player
    strategies: Sequence[Strategy]


class Sampler:
    """Draws episodes of an arena, and has the workers play them."""

    def __init__(self, arena: Arena) -> None:
        self.arena, pilot = arena, arena.pilot
        self._hours = pilot.hours[0]["hour"].to_numpy()
        stakes = pilot.by_hour("providers", "stake").sum(axis=(0, 2))
        chances = stakes / stakes.sum() if stakes.any() else np.full(len(stakes), 1 / len(stakes))
        # On another seed, an hour that was idle here may be busy.
        self._chances = chances if pilot.world_is_fixed else 0.9 * chances + 0.1 / len(chances)
        # A fixed world is the same on every seed, and building it again would be wasted.
        self._seeds = arena.seeds.sampled[:4] if pilot.world_is_fixed else arena.seeds.sampled
        self._mixing = {p: s for p, s in arena.strategies.items() if len(parts_of(s)) > 1}
        self.failures: dict[str, str] = {}  # by a strategy's name, its first error

    @property
    def hours_in_a_run(self) -> int:
        return len(self._hours)

    def episodes(
        self, profile: Profile, count: int, rng: np.random.Generator, whole_runs: bool = False
    ) -> list[Episode]:
        """Episodes that between them cover the hours, and each player's mixture, evenly."""
        drawn = {}
        for player, strategy in {**self._mixing, **profile}.items():
            tables, chances = zip(*parts_of(strategy), strict=True)
            drawn[player] = [tables[n] for n in _spread_out(np.array(chances), count, rng)]
        episodes = []
        for number, place in enumerate(_spread_out(self._chances, count, rng)):
            seed = self._seeds[rng.integers(len(self._seeds))]
            pure = {player: tables[number] for player, tables in drawn.items()}
            episode = Episode(seed, int(self._hours[place]), 1 / self._chances[place], pure)
            episodes.append(episode._replace(hour=None, weight=1.0) if whole_runs else episode)
        return episodes

    def payoffs(self, tryouts: Sequence[Tryout]) -> list[np.ndarray]:
        """For each tryout, the payoff of each of its strategies. One that fails gets NaN."""
        arena, jobs, hours = self.arena, [], 0
        for episode, player, strategies in tryouts:
            rivals = arena.changes({p: s for p, s in episode.profile.items() if p != player})
            own = [list(arena.changes({player: strategy}).items()) for strategy in strategies]
            base = (arena.checked.key, arena.checked.scenario, arena.checked.inputs)
            jobs.append(_Payoffs(*base, episode.seed, episode.hour, player, [*rivals.items()], own))
            hours += len(strategies) * (1 if episode.hour else self.hours_in_a_run)
        found = []
        for tryout, values in zip(tryouts, arena.trials.compute(jobs, hours), strict=True):
            for strategy, value in zip(tryout.strategies, values, strict=True):
                if isinstance(value, str):
                    self.failures.setdefault(strategy["strategy"], value)
            numbers = [np.nan if isinstance(value, str) else value for value in values]
            found.append(tryout.episode.weight * np.array(numbers, dtype=float))
        return found

    def report_failures(self, families: Iterable[Family]) -> None:
        """Name those of the user's strategies that failed at some setting or in some hour."""
        for family in families:
            if family.name in self.failures and not family.entry.built_in:
                self.arena.trials.skip(family.entry, self.failures[family.name], wholly=False)


def _spread_out(chances: np.ndarray, count: int, rng: np.random.Generator) -> list[int]:
    """Draws in a random order, in which each choice comes as often as it should, to within one."""
    ends = np.cumsum(chances)
    marks = (rng.permutation(count) + rng.random()) / count * ends[-1]
    return np.searchsorted(ends, marks, side="right").tolist()


@dataclass(frozen=True)
class _Payoffs:
    """A job: what a player earns in one episode with each of its strategies, or why it fails."""

    scenario_key: str
    scenario: str
    inputs: int
    seed: int
    hour: int | None
    player: Player
    rivals: Changes
    strategies: list[Changes]

    @property
    def key(self) -> str:
        asked = (self.seed, self.hour, self.player.kind, self.rivals, self.strategies)
        return digest([self.scenario_key, *asked])

    def run(self, supplies: WorkerSupplies) -> list[float | str]:
        table, payoffs = json.loads(self.scenario), list[float | str]()
        table["seed"] = self.seed
        for key, value in self.rivals:
            assign(table, key, value)
        memories: dict[int, list[Any]] = {}
        for changes in self.strategies:
            for key, value in changes:
                assign(table, key, value)
            try:
                model = supplies.model(table, self.seed, self.inputs, [])
                payoffs.append(self._play(model, memories))
            except (InputError, StrategyError) as error:
                payoffs.append(str(error))
            for key, _ in changes:
                assign(table, key, False)
        return payoffs

    def _play(self, model: CacheMarket, memories: dict[int, list[Any]]) -> float:
        if self.hour is not None:
            first = max(1, self.hour - _needs_the_hour_before(model, self.player))
            model.skip_to(first, memories)
        payoff = 0.0
        while model.running and model.hour != self.hour:
            model.step()
            payoff = _last_payoff(model, self.player) + (0 if self.hour else payoff)
        return payoff


def _last_payoff(model: CacheMarket, player: Player) -> float:
    if not player.sells:
        return sum(p.account.utility for p in model.providers if p.name in player.members)
    row = next(operator.account for operator in model.operators if operator.name == player.name)
    per_gb = model.settings.money.backhaul_per_gb if model.settings.money else 0.0
    return income(row.revenue, row.fee, row.backhaul_saved_gb, per_gb)


def _needs_the_hour_before(model: CacheMarket, player: Player) -> bool:
    """Whether what is cached, or what somebody remembers, bears on the payoff."""
    parties: list[Any] = [*model.bidders, *model.operators]
    return bool(
        model.auctioneer.traits.remembers
        or model.settings.market.replacement_price
        or (player.sells and model.settings.money)
        or any(
            not party.choice.entry.built_in or getattr(party.strategy, "looks_back", False)
            for party in parties
        )
    )
