"""Playing variants of one scenario on a batch, and reading each party's payoff by seed."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from agents.model import CacheMarket
from agents.strategies import SELLING
from market.config import limits
from market.config.scenario import Scenario
from market.config.settings import Key, Section, Whole, plain, validate
from market.errors import InputError, StrategyError
from market.results import Results
from runs import folders
from runs.batch.checking import CheckedScenario, ScenarioChecker, digest
from runs.batch.export import Planned
from runs.batch.runner import Batch, Execution, open_batch
from runs.storage import load, write_table

Strategy = dict[str, Any]  # a table: {"strategy": "shade", "factor": 0.5}
Changes = Mapping[Key, Any]
TRUTHFUL: Strategy = {"strategy": "truthful"}
_FRESH_FROM = 1_000_000  # so far on that the search never reaches the fresh seeds


class _SeedCounts(Section):
    seeds: Annotated[Whole, Field(ge=2, le=limits.RUNS // 100)]
    search_seeds: Annotated[Whole, Field(ge=1, le=limits.RUNS // 100)] | None = None


@dataclass(frozen=True)
class Seeds:
    search: range
    fresh: range

    @classmethod
    def counted(cls, first: int | None, seeds: int, search_seeds: int | None) -> "Seeds":
        counts = validate(_SeedCounts, {"seeds": seeds, "search_seeds": search_seeds})
        start, search = first or 0, counts.search_seeds or max(2, counts.seeds // 2)
        fresh = (start + _FRESH_FROM) % (2**63 - _FRESH_FROM)
        return cls(range(start, start + search), range(fresh, fresh + counts.seeds))

    def summary(self) -> dict[str, list[int]]:
        return {"search_seeds": list(self.search), "fresh_seeds": list(self.fresh)}


@dataclass(frozen=True)
class Totals:
    """One variant's totals. Each array has a value for each seed."""

    market: dict[str, np.ndarray]  # the columns of `runs`
    utility: dict[str, np.ndarray]  # by provider
    revenue: dict[str, np.ndarray]  # by operator
    income: dict[str, np.ndarray]  # by operator: its revenue and fees


class Trials:
    """Variants are checked by `add`. Those that bring a new class must be added before `open`."""

    def __init__(self, scenario: Scenario, seeds: Seeds) -> None:
        kept = {f"record.{name}": False for name in ("awards", "bids", "contents", "bound")}
        self.scenario, self.seeds = scenario.with_settings(kept), seeds
        self.checker = ScenarioChecker()
        self._base, self._resolved = self.checker.check(self.scenario, seeds.search[0])
        inputs = self.checker.inputs[0]
        self.model = CacheMarket(self.scenario, rng=seeds.search[0], _inputs=inputs, _warn=False)
        self._settings: dict[str, CheckedScenario] = {}
        self._totals: dict[tuple[str, range], Totals] = {}

    def add(self, changes: Changes) -> CheckedScenario:
        name = repr(changes)
        if name not in self._settings:
            variant = self.scenario.with_settings(changes)
            self._settings[name] = self.checker.check(variant, self.seeds.search[0])[0]
        return self._settings[name]

    @contextmanager
    def open(self, kind: str, question: Any, execution: Execution) -> Iterator[None]:
        """Start or resume the folder. Only the same question, on as many seeds or more, resumes."""
        meta = {
            "kind": kind,
            "request": digest([self._base.key, question, self.checker.fingerprints()]),
            "seeds": [*self.seeds.search, *self.seeds.fresh],
            "scenario": self._resolved | {"seed": self.seeds.search[0]},
            "notes": list(self.checker.notes),
        }
        with open_batch(meta, self.checker, execution) as batch:
            self._batch: Batch = batch
            yield

    def play(
        self, variants: Sequence[tuple[str, Changes]], seeds: range, doing: str
    ) -> list[Totals]:
        """The totals of these named variants. Only those not met before are simulated."""
        stage = "search" if seeds is self.seeds.search else "fresh"
        settings = [self.add(changes) for _, changes in variants]
        plan: dict[str, Planned] = {}
        for (name, _), setting in zip(variants, settings, strict=True):
            if (setting.key, seeds) not in self._totals:
                plan.setdefault(
                    setting.key, Planned(setting, seeds, {"stage": stage, "case": name})
                )
        self._batch.run(list(plan.values()), doing)
        for key in plan:
            self._totals[key, seeds] = self._read(key, seeds)
        return [self._totals[setting.key, seeds] for setting in settings]

    def finish(self, summary: dict[str, Any], tables: dict[str, pd.DataFrame]) -> Results:
        folder = self._batch.folder
        for name, table in tables.items():
            write_table(table, folder, name)
        runs = sum(len(planned.seeds) for planned in self._batch.plan)
        folders.write_json(
            folder / folders.SUMMARY, summary | self.seeds.summary() | {"runs": runs}
        )
        self._batch.finish(tuple(tables))
        return load(folder)

    def _read(self, key: str, seeds: range) -> Totals:
        journal, outcomes = self._batch.journal, []
        for seed in seeds:
            run = journal.get(key, seed)
            assert run is not None
            if run.outcome is None:
                raise StrategyError(f"A run with seed {seed} failed. {run.error}")
            outcomes.append(run.outcome)

        def by_party(table: str, column: str, names: list[str]) -> dict[str, np.ndarray]:
            hourly = [journal.table(key, seed, table)[column].to_numpy() for seed in seeds]  # type: ignore[index]
            totals = np.array([rows.reshape(-1, len(names)).sum(axis=0) for rows in hourly])
            return dict(zip(names, totals.T, strict=True))

        world = self.model.world
        revenue, fee = (by_party("operators", x, world.operator_names) for x in ("revenue", "fee"))
        return Totals(
            {name: np.array([outcome[name] for outcome in outcomes]) for name in outcomes[0]},
            by_party("providers", "utility", world.provider_names),
            revenue,
            {name: revenue[name] + fee[name] for name in revenue},
        )


def as_strategies(candidates: Sequence[Any]) -> list[Strategy]:
    """Tables, from tables or bare names, or from one of either."""
    candidates = [candidates] if isinstance(candidates, str | Mapping) else candidates
    tables = [{"strategy": item} if isinstance(item, str) else plain(item) for item in candidates]
    for table in tables:
        if not isinstance(table, dict) or "strategy" not in table:
            raise InputError(
                f"The candidate {table!r} names no strategy. Write it like "
                '{strategy = "shade", factor = 0.5}.'
            )
        for key in table.keys() & {"share", "value_weight", "members"}:
            if key != "share" or table["strategy"] not in SELLING.entries():
                raise InputError(f"The candidate {table!r} changes {key}, which is no strategy's.")
    return tables


def shading(factor: float) -> Strategy:
    return TRUTHFUL if factor == 1 else {"strategy": "shade", "factor": factor}


def as_shading(table: Strategy) -> Strategy:
    return {"strategy": "shade", "factor": 1.0} if table == TRUTHFUL else table


def on_edge(table: Strategy, grid: list[Strategy]) -> bool:
    """Whether a setting is the least or greatest of several tried, so a better may lie beyond."""
    table = as_shading(table)
    kin = [other for other in map(as_shading, grid) if other["strategy"] == table["strategy"]]
    for key, value in table.items():
        line = {other[key] for other in kin if type(other.get(key)) in (int, float)}
        if len(line) > 1 and value in (min(line), max(line)):
            return True
    return False


def with_strategy(scenario: Scenario, provider: str, strategy: Strategy) -> Changes:
    """The change that gives a provider another strategy, and leaves it the same provider."""
    return {("providers", provider): scenario.provider(provider).playing(strategy)}


def require_auction(model: CacheMarket) -> None:
    if not model.auctioneer.traits.takes_bids:
        raise InputError(
            f"market.mechanism = {model.settings.market.mechanism!r} takes no bids, so nobody can "
            "lie to it. Choose matching, pay_as_bid or bundles."
        )
