"""Payoffs, and other totals, from runs that are played by the workers and not stored.

A search can afford only single hours for each strategy that it tries. Strategies that are compared
meet the same hour of the same world, against the same draws from their rivals' mixtures, so that
little but the strategy differs. Busy hours are drawn more often, and count for less in proportion.
Under leases, a whole term takes the place of an hour.
"""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from agents.model import CacheMarket
from agents.recording import PlayedHour, Recorder, Run
from market.config.settings import Key, assign
from market.errors import InputError, StrategyError
from market.progress import progress_bar
from runs.batch.checking import CheckedScenario, digest
from runs.batch.workers import WorkerSupplies
from runs.search.families import Family
from runs.search.meta_game import INCOME, MetaGame, unless_failed
from runs.search.profiles import Player, Profile, Strategy, parts_of

Changes = Mapping[Key, Any]
# A recorder's class with its arguments. Once a run is over, that recorder's `total` is read.
Meter = partial[Any]
_SLOTS_TO_WATCH = 320  # summed over episodes


class Episode(NamedTuple):
    """A world, an hour or a term of it, and a pure strategy for everyone."""

    seed: int
    hour: int | None  # the term's first. None is the whole run
    weight: float  # makes the payoff an estimate of a whole run's
    profile: Profile


class Tryout(NamedTuple):
    """Strategies that one player is to try in one episode."""

    episode: Episode
    player: Player
    strategies: Sequence[Strategy]


class Sampler:
    """Draws episodes of a meta-game, and has the workers play them."""

    def __init__(self, game: MetaGame) -> None:
        self.game, pilot = game, game.pilot
        counted, term = pilot.hours[0]["hour"].to_numpy(), game.model.offering.term_hours
        self._hours, term_of = np.unique(counted - (counted - 1) % term, return_inverse=True)
        stakes = np.bincount(term_of, pilot.by_hour("providers", "stake").sum(axis=(0, 2)))
        chances = stakes / stakes.sum() if stakes.any() else np.full(len(stakes), 1 / len(stakes))
        # On another seed, an hour that was idle here may be busy.
        self._chances = chances if pilot.world_is_fixed else 0.9 * chances + 0.1 / len(chances)
        # A fixed world is the same on every seed, and building it again would be wasted.
        self._seeds = game.seeds.sampled[:4] if pilot.world_is_fixed else game.seeds.sampled
        self._mixing = {p: s for p, s in game.strategies.items() if len(parts_of(s)) > 1}
        self.failures: dict[str, str] = {}  # by a strategy's name, its first error
        self.spent = 0  # the hours, or terms, that it has had simulated
        self._bar: Any = None

    @property
    def episodes_in_a_run(self) -> int:
        return len(self._hours)

    def enough_episodes(self, profile: Profile) -> float:
        """How many tell all that there is to know, as the hours of a fixed world do."""
        mixes = self._mixing or any(len(parts_of(table)) > 1 for table in profile.values())
        return self.episodes_in_a_run if self.game.pilot.world_is_fixed and not mixes else np.inf

    def episodes_for_rare_losses(self, profile: Profile) -> int:
        """How many show whether a reserve now and then stops a sale. Only few slots need any."""
        model = self.game.model
        slots = model.world.slots(model.auctioneer.block_gb).sum()
        is_drawn = self.enough_episodes(profile) == np.inf
        return int(_SLOTS_TO_WATCH // max(slots, 4)) if is_drawn else 0

    @contextmanager
    def showing_progress(self, doing: str, hours: int) -> Iterator[None]:
        """For a search that may simulate this many hours."""
        label, show = f"{self.game.label}: {doing}", self.game.workspace.batch.progress
        unit = "lease" if self.game.scenario.leases else "hour"
        with progress_bar(label, hours, unit, show=show) as self._bar:
            yield
        self._bar = None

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
        game, jobs, hours = self.game, [], 0
        for episode, player, strategies in tryouts:
            rivals = game.changes({p: s for p, s in episode.profile.items() if p != player})
            own = [game.changes({player: strategy}) for strategy in strategies]
            meter = partial(_Payoff, player, episode.hour)
            jobs.append(_Totals(game.checked, episode.seed, meter, episode.hour, rivals, own))
            hours += len(strategies) * (1 if episode.hour else self.episodes_in_a_run)
        found, answers = [], game.workspace.batch.compute(jobs, "Sampling")
        self.spent += hours
        game.workspace.sampled_hours += hours * game.model.offering.term_hours
        if self._bar is not None:
            self._bar.update(min(hours, self._bar.total - self._bar.n))
        for tryout, values in zip(tryouts, answers, strict=True):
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
                self.game.workspace.skip(family.entry, self.failures[family.name], wholly=False)


def _spread_out(chances: np.ndarray, count: int, rng: np.random.Generator) -> list[int]:
    """Draws in a random order, in which each choice comes as often as it should, to within one."""
    ends = np.cumsum(chances)
    marks = (rng.permutation(count) + rng.random()) / count * ends[-1]
    return np.searchsorted(ends, marks, side="right").tolist()


def totals(game: MetaGame, profile: Profile, seeds: range, meter: Meter, doing: str) -> list[Any]:
    """What a meter adds up over a whole run of a profile, for each seed."""
    jobs = [
        _Totals(game.check(profile), seed, meter) for seed in game.seeds_to_play(profile, seeds)
    ]
    return [unless_failed(total) for [total] in game.workspace.batch.compute(jobs, doing)]


@dataclass
class _Payoff(Recorder):
    """What a player earns from an hour on, or else in all."""

    player: Player
    hour: int | None
    total: float = 0.0

    def start(self, model: Run) -> None:
        # An operator pays the backhaul for whatever was not cached already.
        self.looks_back = self.player.sells and bool(model.settings.money)

    def add_hour(self, played: PlayedHour) -> None:
        if self.hour and played.truth.number < self.hour:
            return
        members, accounts = self.player.members, played.accounts
        if self.player.sells:
            [row] = (row for row in accounts.operators if row.operator in members)
            self.total += sum(getattr(row, part) for part in INCOME)
        else:
            self.total += sum(row.utility for row in accounts.providers if row.provider in members)


@dataclass(frozen=True)
class _Totals:
    """A job: in one world, a meter's total under each variant of a scenario, or why that fails."""

    setting: CheckedScenario
    seed: int
    meter: Meter
    hour: int | None = None  # None is the whole run
    shared: Changes = field(default_factory=dict)
    variants: Sequence[Changes] = ({},)

    @property
    def key(self) -> str:
        asked = (self.meter.func.__name__, self.meter.args, self.shared, self.variants)
        return digest([self.setting.key, self.seed, self.hour, repr(asked)])

    def run(self, supplies: WorkerSupplies) -> list[Any]:
        table, found = json.loads(self.setting.scenario) | {"seed": self.seed}, []
        for key, value in self.shared.items():
            assign(table, key, value)
        memories: dict[int, list[Any]] = {}
        for changes in self.variants:
            for key, value in changes.items():
                assign(table, key, value)
            try:
                meter = self.meter()
                model = supplies.model(table, self.seed, self.setting.inputs, [meter])
                term, last = model.offering.term_hours, np.inf
                if self.hour is not None:
                    first = self.hour - term if _terms_are_linked(model, meter) else self.hour
                    model.skip_to(max(1, first), memories)
                    last = self.hour + term - 1
                while model.running and model.hour < last:
                    model.step()
                found.append(meter.total)
            except (InputError, StrategyError) as error:
                found.append(str(error))
            for key in changes:
                assign(table, key, False)
        return found


def _terms_are_linked(model: CacheMarket, meter: Any) -> bool:
    """Whether what is cached, or what somebody remembers, bears on the next term's total."""
    parties: list[Any] = [*model.bidders, *model.operators]
    return bool(
        model.auctioneer.traits.remembers
        or model.settings.leases
        or model.settings.market.replacement_price
        or meter.looks_back
        or any(
            not party.choice.entry.built_in or getattr(party.strategy, "looks_back", False)
            for party in parties
        )
    )
