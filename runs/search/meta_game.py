"""One scenario of a study, in which profiles are played as whole, stored runs.

What comes of a profile is a set of observations, from which intervals are taken. An observation is
a seed. Where files fix the world, seeds would all give the same figure, and an observation is a
block of hours instead. Either way, the mean over observations is that of one run.

Where nothing at all is random, one seed is played, and its run stands for every other.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from agents.model import CacheMarket
from agents.offerings import PlannedBlocks
from agents.recording import Recorder
from agents.strategies import BIDDING, SELLING
from market.config.scenario import Scenario
from market.config.settings import Key, plain
from market.errors import InputError, StrategyError, suggest
from market.mechanisms import MECHANISMS
from market.results.metrics import metric
from market.results.tables import ROUNDING
from market.results.totals import (
    MEANS,
    OPERATOR_TOTALS,
    PROVIDER_TOTALS,
    TOTALS,
    WEIGHTS,
    MeansOver,
)
from runs.batch.checking import CheckedScenario
from runs.batch.journal import Planned
from runs.intervals import mean_columns
from runs.search.profiles import Player, Profile, parts_of, players_of, short_label
from runs.search.workspace import Workspace, unrecorded
from runs.text import strategy_label

_FEWEST_BLOCKS, _BLOCKS, _DAY = 4, 8, 24
_FEWEST_EPISODES = 100
# A player who earns nothing has no relative gain. It is held to this share of welfare instead.
_PITTANCE = 0.01
# The built-in classes that draw random numbers.
_DRAWS = {"noisy", "ucb", "exp3", "block_learner", "mixed", "posted"}
_TIE_EFFECT = 1e-3  # of welfare: what the breaking of ties may move, and still count as nothing
_Result = TypeVar("_Result")
ByParty = dict[str, dict[str, np.ndarray]]  # by column, and then by the party's name
# An operator's payoff is its profit before storage, which costs the same whatever it does.
INCOME = ("revenue", "fee", "backhaul_value")
AUCTIONS = ("matching", "pay_as_bid", "bundles")
Rule = str | Mapping[str, Any]  # a mechanism's name, or a table of [market] keys


@dataclass(frozen=True)
class Outcomes:
    """Each array has a value for each observation."""

    market: dict[str, np.ndarray]  # its totals and its means over hours
    providers: ByParty
    operators: ByParty  # with `income`, which is an operator's payoff

    def payoff(self, player: Player) -> np.ndarray:
        """A provider's or a ring's utility, or an operator's income."""
        table = self.operators["income"] if player.sells else self.providers["utility"]
        return np.sum([table[name] for name in player.members], axis=0)

    def figures(self, names: Iterable[str]) -> dict[str, float]:
        """The means of these figures of the market, with intervals, as columns of a table."""
        return mean_columns({name: self.market[name] for name in names})

    @property
    def has_trade(self) -> bool:
        return any(slots.any() for slots in self.providers["slots"].values())


@dataclass(frozen=True)
class StoredRuns:
    """One scenario's runs, as the journal holds them. Each list has an item for each seed."""

    totals: list[dict[str, float]]
    hours: list[pa.Table]
    providers: list[pa.Table]
    operators: list[pa.Table]
    means_over: MeansOver

    def by_hour(self, table: str, column: str) -> np.ndarray:
        """(seeds, hours, parties)"""
        values = np.array([rows[column].to_numpy() for rows in getattr(self, table)], dtype=float)
        return values.reshape(len(self.hours), len(self.hours[0]), -1)

    @property
    def world_is_fixed(self) -> bool:
        """Whether several seeds all had the same users, requests and private values."""
        drawn = (self.by_hour("providers", "stake"), self.by_hour("hours", "users"))
        return len(self.hours) > 1 and all(
            np.allclose(x, x[0], 1e-9, 0, equal_nan=True) for x in drawn
        )

    def is_like(self, other: "StoredRuns") -> bool:
        """Whether two runs met the same world, and gave each provider all but the same value."""
        drawn = [("providers", "stake"), ("providers", "sent_gb"), ("hours", "no_cache_delay_ms")]
        own, theirs = (runs.by_hour("providers", "value").sum(axis=1) for runs in (self, other))
        return np.abs(own - theirs).max() <= _TIE_EFFECT * own.sum() and all(
            np.allclose(self.by_hour(*x), other.by_hour(*x), 1e-9, 0, equal_nan=True) for x in drawn
        )

    def outcomes(self, blocks: Sequence[slice] | None) -> Outcomes:
        """By seed, or else by these blocks of hours."""
        providers = self._parties("providers", PROVIDER_TOTALS, blocks)
        operators = self._parties("operators", OPERATOR_TOTALS, blocks)
        operators["income"] = {
            name: np.sum([operators[part][name] for part in INCOME], axis=0)
            for name in operators["fee"]
        }
        market = {name: self._market(name, blocks) for name in (*MEANS, *TOTALS)}
        # Where winners pay their whole value, rounding is all that is left of utility.
        for utility in (market["utility"], *providers["utility"].values()):
            utility[np.abs(utility) < ROUNDING * market["welfare"].mean()] = 0
        return Outcomes(market, providers, operators)

    def _parties(
        self, table: str, columns: Sequence[str], blocks: Sequence[slice] | None
    ) -> ByParty:
        rows = getattr(self, table)[0]
        names = rows[table.removesuffix("s")].to_pylist()[: len(rows) // len(self.hours[0])]
        sums = {column: _sums(self.by_hour(table, column), blocks) for column in columns}
        return {column: dict(zip(names, sums[column].T, strict=True)) for column in columns}

    def _market(self, name: str, blocks: Sequence[slice] | None) -> np.ndarray:
        by_seed = np.array([totals[name] for totals in self.totals], dtype=float)
        if blocks is None:
            return by_seed
        if metric(name).over_hours == "sum":
            hourly = self.by_hour("providers" if name == "utility" else "hours", name)
            return _sums(hourly, blocks).sum(axis=1)
        # Each block carries its hours' departures from the run's mean. Some hours have no value.
        departures = self.by_hour("hours", name) - by_seed.mean()
        weights = np.isfinite(departures).astype(float)
        if column := WEIGHTS[self.means_over].get(name):
            weights *= self.by_hour("hours", column)
        by_block = _sums(np.nan_to_num(departures) * weights, blocks)[:, 0]
        by_block /= weights.sum() / len(by_seed) or 1
        return by_seed.mean() + by_block - by_block.mean()


def blocks_of_hours(hours: int) -> list[slice] | None:
    """Whole days if there are enough, else eight stretches; None for too short a run."""
    if hours < _FEWEST_BLOCKS:
        return None
    days = hours // _DAY
    if days >= _FEWEST_BLOCKS:
        ends = [*range(0, days * _DAY, _DAY), hours]
    else:
        ends = np.linspace(0, hours, min(hours, _BLOCKS) + 1).round().astype(int).tolist()
    return [slice(start, stop) for start, stop in pairwise(ends)]


def _sums(hourly: np.ndarray, blocks: Sequence[slice] | None) -> np.ndarray:
    """(observations, parties), from (seeds, hours, parties)."""
    if blocks is None:
        return hourly.sum(axis=1)
    return len(blocks) * np.array([hourly[:, block].sum(axis=1).mean(axis=0) for block in blocks])


class MetaGame:
    """The study's scenario with some `changes`, which are dotted keys and their values.

    `label` names it in tables and progress bars. By default it is the mechanism's name. Without
    `warn`, the user is not told of its cautions.
    """

    def __init__(
        self,
        workspace: Workspace,
        changes: Mapping[Any, Any] | None = None,
        label: str | None = None,
        warn: bool = True,
    ) -> None:
        self.workspace, self.seeds, self._warn = workspace, workspace.seeds, warn
        self._as_given = workspace.scenario.with_settings(changes or {})
        self.scenario = unrecorded(self._as_given)
        self.label = label or self.scenario.market.mechanism
        self._checked: dict[str, CheckedScenario] = {}
        self._stored: dict[tuple[Any, ...], StoredRuns | str] = {}
        self.checked = self.check({})
        self.model = self.new_model([])
        self.strategies = players_of(self.model)  # the scenario's own
        self.honest: Profile = {p: p.honest for p in self.strategies if not p.sells}

    def new_model(self, recorders: list[Recorder], seed: int | None = None) -> CacheMarket:
        """The scenario in this process, by default on the first search seed."""
        inputs = self.workspace.checker.inputs[self.checked.inputs]
        seed = self.seeds.search[0] if seed is None else seed
        return CacheMarket.with_recorders(self.scenario, recorders, seed=seed, inputs=inputs)

    def require_bids(self) -> None:
        if not self.model.auctioneer.traits.takes_bids:
            raise InputError(
                f"market.mechanism = {self.scenario.market.mechanism!r} takes no bids, so nobody "
                "can lie to it. Choose an auction, such as matching, pay_as_bid or bundles."
            )

    @property
    def truth_is_guaranteed(self) -> bool:
        """Whether the mechanism declares truth a best bid, and the scenario is within its proof.

        The proof is for one sale at a time, for bidders that the mechanism can tell apart, and for
        the values that they forecast. Payoffs here are the values that come true.
        """
        model = self.model
        return (
            "truthful" in model.auctioneer.traits.guarantees
            and not self.scenario.leases  # a slice stays warm, and a rest is free
            and not (self.scenario.market.replacement_price and model.world.hours > 1)
            and not any(bidder.is_covert for bidder in model.bidders)
            and all(provider.method.entry.name == "perfect" for provider in model.providers)
        )

    def episodes_in(self, budget_hours: int) -> int:
        """How many sampled episodes a budget buys. Under leases, each is a whole term."""
        return max(_FEWEST_EPISODES, budget_hours // self.model.offering.term_hours)

    def changes(self, profile: Profile) -> dict[Key, Any]:
        """The scenario's tables that play a profile."""
        changes = self.model.world.own_tables(self.scenario) if profile else {}
        for player, strategy in profile.items():
            changes |= player.changes(self.scenario, strategy)
        return changes

    def check(self, profile: Profile) -> CheckedScenario:
        """Raise what is amiss with a profile, without playing it."""
        changes = self.changes(profile)
        if (name := repr(changes)) not in self._checked:
            variant = self.scenario.with_settings(changes)
            checker, seed = self.workspace.checker, self.seeds.search[0]
            self._checked[name] = checker.check(variant, seed, self._warn and not changes)[0]
        return self._checked[name]

    def measure(self, profile: Profile) -> Outcomes:
        """A profile's outcomes on the fresh seeds."""
        return self.play([profile], self.seeds.fresh, "measuring")[0]

    def hourly(self, profile: Profile, column: str) -> np.ndarray:
        """A column of `providers` on the fresh seeds, as (seeds, hours, providers)."""
        stored = unless_failed(*self._runs([profile], self.seeds.fresh, "measuring"))
        return stored.by_hour("providers", column)

    def observed(self, hourly: np.ndarray) -> np.ndarray:
        """Sums over the hours of such an array, as (observations, providers)."""
        return _sums(hourly, self.blocks)

    def play(self, profiles: Sequence[Profile], seeds: range, doing: str) -> list[Outcomes]:
        """The outcomes of some profiles. Only those not met before are simulated."""
        return [*map(unless_failed, self.try_playing(profiles, seeds, doing))]

    def try_playing(
        self, profiles: Sequence[Profile], seeds: range, doing: str
    ) -> list[Outcomes | str]:
        """As `play`, but a profile that fails gives its error message."""
        stored = self._runs(profiles, seeds, doing)
        blocks = self.blocks if seeds == self.seeds.fresh else None
        return [runs if isinstance(runs, str) else runs.outcomes(blocks) for runs in stored]

    def seeds_to_play(self, profile: Profile, seeds: range) -> list[int]:
        """For each seed, the one whose run stands for it. With nothing random, it is the first."""
        chosen = [choice.entry for choice in self.model.choices()]
        for player, strategy in profile.items():
            chosen.append((SELLING if player.sells else BIDDING).entries()[strategy["strategy"]])
        may_draw = any(
            entry.name in _DRAWS if entry.built_in else entry.kind != "eviction rule"
            for entry in chosen
        )
        if may_draw or self._seed_matters():
            return list(seeds)
        return [seeds[0]] * len(seeds)

    def _seed_matters(self) -> bool:
        """Whether the seed changes honest play. Where that is in doubt, two runs are compared.

        An auction draws among equal bids, and planned blocks meet no draws of a file's requests.
        """
        world, catalogue = self.model.world, self.scenario.catalogue
        if world.is_random:
            is_planned = isinstance(self.model.offering, PlannedBlocks) and world.inputs.contents
            if not is_planned or catalogue.value_spread or catalogue.locality:
                return True
        elif not self.model.auctioneer.traits.takes_bids:
            return False
        known, name = self.workspace.seed_matters, self.scenario.market.mechanism
        if name not in known:
            known[name] = False  # so that each of these two plays one seed
            seeds = (self.seeds.search[:1], self.seeds.fresh[:1])
            one, other = (unless_failed(*self._runs([self.honest], s, "first look")) for s in seeds)
            known[name] = not one.is_like(other)
        return known[name]

    @cached_property
    def pilot(self) -> StoredRuns:
        """Truthful play on two seeds, which shows what the world is like."""
        first = self.seeds.search[0]
        return unless_failed(*self._runs([self.honest], range(first, first + 2), "first look"))

    @cached_property
    def blocks(self) -> list[slice] | None:
        """The blocks of hours that stand in for fresh seeds, if files fix the world."""
        return blocks_of_hours(len(self.pilot.hours[0])) if self.pilot.world_is_fixed else None

    @property
    def intervals_over(self) -> str:
        return f"{len(self.blocks)} blocks of hours" if self.blocks else "seeds"

    @cached_property
    def welfare(self) -> float:
        """About that of a truthful run."""
        return float(np.mean([totals["welfare"] for totals in self.pilot.totals]))

    @property
    def rounding(self) -> float:
        """A smaller difference between two runs' payoffs is a tie."""
        return ROUNDING * self.welfare

    def share_of(self, gain: float, payoff: float) -> float:
        """A gain as a share of the player's payoff, or of a pittance if that is nothing."""
        if payoff > self.rounding:
            return gain / payoff
        return gain / (_PITTANCE * self.welfare) if self.welfare > 0 else float(gain > 0)

    def replay(self, profile: Profile) -> str:
        """The text of a scenario file that plays a profile, with a table for each party by name."""
        everyone = self.changes(self.strategies) | self.changes(profile)
        scenario = self._as_given.with_settings(everyone | {("seed",): self.seeds.search[0]})
        tables = [t for s in {**self.strategies, **profile}.values() for t, _ in parts_of(s)]
        used = {table["strategy"] for table in tables} | {scenario.market.mechanism}
        needs_plugins = any(name in used for _, name in self.workspace.checker.entries)
        how = "cachemarket run, and the same --plugin" if needs_plugins else "cachemarket run"
        return f"# The strategies that were found. Play them with {how}.\n{scenario.to_toml()}"

    def _runs(
        self, profiles: Sequence[Profile], seeds: range, doing: str
    ) -> list[StoredRuns | str]:
        stage = "fresh" if seeds[0] in self.seeds.fresh else "search"
        keys: list[tuple[Any, ...]] = []
        plan: dict[tuple[Any, ...], Planned] = {}
        for profile in profiles:
            setting, played = self.check(profile), self.seeds_to_play(profile, seeds)
            keys.append(key := (setting.key, *played))
            if key not in self._stored and key not in plan:
                labels = {"stage": stage, "case": self._case(profile)}
                plan[key] = Planned(setting, self._unplanned(setting, played), labels)
        self.workspace.batch.run([p for p in plan.values() if p.seeds], f"{self.label}: {doing}")
        self._stored |= {key: self._read(*key) for key in plan}
        return [self._stored[key] for key in keys]

    def _unplanned(self, setting: CheckedScenario, seeds: list[int]) -> list[int]:
        """So that no run stands twice in the folder's tables."""
        earlier = (p.seeds for p in self.workspace.batch.plan if p.setting.key == setting.key)
        return sorted(set(seeds).difference(*earlier))

    def _case(self, profile: Profile) -> str:
        names: dict[str, list[str]] = {}
        for player, strategy in profile.items():
            names.setdefault(short_label(strategy), []).append(player.name)
        return "; ".join([self.label, *(f"{', '.join(who)}: {how}" for how, who in names.items())])

    def _read(self, key: str, *seeds: int) -> StoredRuns | str:
        journal, totals = self.workspace.batch.journal, []
        for seed in seeds:
            run = journal.get(key, seed)
            assert run is not None
            if run.outcome is None:
                return f"A run with seed {seed} failed. {run.error}"
            totals.append(run.outcome)
        names, table = ("hours", "providers", "operators"), cache(partial(journal.table, key))
        hours, providers, operators = ([table(seed, name) for seed in seeds] for name in names)
        return StoredRuns(totals, hours, providers, operators, self.model.totals.means_over)


def market_rules(
    scenario: Scenario, rules: Rule | Sequence[Rule], auctions_only: bool = True
) -> dict[str, dict[Key, Any]]:
    """The label of each rule, and the changes that bring it in. The scenario's own comes first.

    Another mechanism keeps the scenario's other keys, less those that it has no use for. A table
    that names no mechanism changes the scenario's own.
    """
    market, entries = scenario.market, MECHANISMS.entries()
    auctions = [
        name for name, entry in entries.items() if entry.traits.takes_bids or not auctions_only
    ]
    found: dict[str, dict[Key, Any]] = {market.mechanism: {}}
    rules = [rules] if isinstance(rules, str | Mapping) else rules
    for rule in rules:
        table = plain(rule) if isinstance(rule, Mapping) else {"mechanism": rule}
        name = table.pop("mechanism", market.mechanism)
        if name not in auctions:
            raise InputError(
                f"{name!r} is not an auction to compare. {suggest(str(name), auctions)} Give "
                'settings in a table, like {mechanism = "entry_fee", fee_share = 0.6}.'
            )
        unused = [*market.parameters, *entries[name].traits.refuses]
        dropped = {} if name == market.mechanism else dict.fromkeys(unused, False)
        keys = dropped | {"mechanism": name} | table
        changes: dict[Key, Any] = {("market", key): value for key, value in keys.items()}
        found.setdefault(strategy_label({"strategy": name} | table), changes)
    return found


def unless_failed(result: _Result | str) -> _Result:
    """A result, or else raise the error message that stands in its place."""
    if isinstance(result, str):
        raise StrategyError(result)
    return result
