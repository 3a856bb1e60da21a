"""One scenario of a study, in which profiles of strategies are played as whole, stored runs."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from agents.model import CacheMarket
from agents.recording import Recorder
from market.config.settings import Key
from market.errors import InputError, StrategyError
from market.results.tables import ROUNDING
from runs.batch.checking import CheckedScenario
from runs.batch.export import Planned
from runs.search.outcomes import Outcomes, StoredRuns, blocks_of_hours
from runs.search.players import Profile, players_of
from runs.search.strategies import parts_of, short_label
from runs.search.trials import Trials, unrecorded


class Arena:
    """The study's scenario with some `changes`, which are dotted keys and their values.

    `label` names it in tables and progress bars. By default it is the mechanism's name.
    """

    def __init__(
        self, trials: Trials, changes: Mapping[Any, Any] | None = None, label: str | None = None
    ) -> None:
        self.trials, self.seeds = trials, trials.seeds
        self._as_given = trials.scenario.with_settings(changes or {})
        self.scenario = unrecorded(self._as_given)
        self.label = label or self.scenario.market.mechanism
        self._checked: dict[str, CheckedScenario] = {}
        self._stored: dict[tuple[str, range], StoredRuns | str] = {}
        self.checked = self.check({})
        self.model = self.new_model([])
        self.strategies = players_of(self.model)  # the scenario's own
        self.honest: Profile = {p: p.honest for p in self.strategies if not p.sells}

    def new_model(self, recorders: list[Recorder], seed: int | None = None) -> CacheMarket:
        """The scenario in this process, by default on the first search seed."""
        inputs = self.trials.checker.inputs[self.checked.inputs]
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

        The proof is for one hour at a time, for bidders that the mechanism can tell apart, and for
        the values that they forecast. Payoffs here are the values that come true.
        """
        model = self.model
        return (
            "truthful" in model.auctioneer.traits.guarantees
            and not (self.scenario.market.replacement_price and model.world.hours > 1)
            and not any(bidder.is_covert for bidder in model.bidders)
            and all(provider.method.entry.name == "perfect" for provider in model.providers)
        )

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
            self._checked[name] = self.trials.checker.check(variant, self.seeds.search[0])[0]
        return self._checked[name]

    def measure(self, profile: Profile) -> Outcomes:
        """A profile's outcomes on the fresh seeds."""
        return self.play([profile], self.seeds.fresh, "measuring")[0]

    def play(self, profiles: Sequence[Profile], seeds: range, doing: str) -> list[Outcomes]:
        """The outcomes of some profiles. Only those not met before are simulated."""
        found = self.try_playing(profiles, seeds, doing)
        for failure in found:
            if isinstance(failure, str):
                raise StrategyError(failure)
        return [outcomes for outcomes in found if isinstance(outcomes, Outcomes)]

    def try_playing(
        self, profiles: Sequence[Profile], seeds: range, doing: str
    ) -> list[Outcomes | str]:
        """As `play`, but a profile that fails gives its error message."""
        stored = self._runs(profiles, seeds, doing)
        blocks = self.blocks if seeds == self.seeds.fresh else None
        per_gb = self.scenario.money.backhaul_per_gb if self.scenario.money else 0.0
        return [runs if isinstance(runs, str) else runs.outcomes(blocks, per_gb) for runs in stored]

    @cached_property
    def pilot(self) -> StoredRuns:
        """Truthful play on two seeds, which shows what the world is like."""
        first = self.seeds.search[0]
        [runs] = self._runs([self.honest], range(first, first + 2), "first look")
        if isinstance(runs, str):
            raise StrategyError(runs)
        return runs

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

    def replay(self, profile: Profile) -> str:
        """The text of a scenario file that plays a profile, with a table for each party by name."""
        everyone = self.changes(self.strategies) | self.changes(profile)
        scenario = self._as_given.with_settings(everyone | {("seed",): self.seeds.search[0]})
        tables = [t for s in {**self.strategies, **profile}.values() for t, _ in parts_of(s)]
        used = {table["strategy"] for table in tables} | {scenario.market.mechanism}
        needs_plugins = any(name in used for _, name in self.trials.checker.entries)
        how = "cachemarket run, and the same --plugin" if needs_plugins else "cachemarket run"
        return f"# The strategies that were found. Play them with {how}.\n{scenario.to_toml()}"

    def _runs(
        self, profiles: Sequence[Profile], seeds: range, doing: str
    ) -> list[StoredRuns | str]:
        stage = "fresh" if seeds == self.seeds.fresh else "search"
        keys, plan = [], {}
        for profile in profiles:
            setting = self.check(profile)
            keys.append(setting.key)
            if (setting.key, seeds) not in self._stored and setting.key not in plan:
                labels = {"stage": stage, "case": self._case(profile)}
                plan[setting.key] = Planned(setting, self._unplanned(setting, seeds), labels)
        self.trials.batch.run([p for p in plan.values() if p.seeds], f"{self.label}: {doing}")
        for key in plan:
            self._stored[key, seeds] = self._read(key, seeds)
        return [self._stored[key, seeds] for key in keys]

    def _unplanned(self, setting: CheckedScenario, seeds: range) -> list[int]:
        """So that no run stands twice in the folder's tables."""
        earlier = (p.seeds for p in self.trials.batch.plan if p.setting.key == setting.key)
        return sorted(set(seeds).difference(*earlier))

    def _case(self, profile: Profile) -> str:
        names: dict[str, list[str]] = {}
        for player, strategy in profile.items():
            names.setdefault(short_label(strategy), []).append(player.name)
        return "; ".join([self.label, *(f"{', '.join(who)}: {how}" for how, who in names.items())])

    def _read(self, key: str, seeds: range) -> StoredRuns | str:
        journal, totals = self.trials.batch.journal, []
        for seed in seeds:
            run = journal.get(key, seed)
            assert run is not None
            if run.outcome is None:
                return f"A run with seed {seed} failed. {run.error}"
            totals.append(run.outcome)
        names = ("hours", "providers", "operators")
        return StoredRuns(totals, *([journal.table(key, s, name) for s in seeds] for name in names))
