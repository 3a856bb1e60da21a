"""What every study begins with: its options, its seeds, and the folder in which it works."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from pydantic import Field

from agents.strategies import BIDDING, SELLING
from market.config import limits
from market.config.registry import Entry
from market.config.scenario import Scenario, as_scenario
from market.config.settings import NonNegative, Section, Whole, validate
from market.errors import InputError, ScenarioWarning, StrategyError
from market.results.tables import Results
from runs.batch.checking import ScenarioChecker, digest
from runs.batch.plugins import pack
from runs.batch.pools import Execution
from runs.batch.runner import Batch, open_batch
from runs.search.families import declared_family
from runs.search.profiles import Strategy, as_strategies, distinct, shading

TOLERANCE = 0.02
_SEED_GAP = 1_000_000  # between the search seeds, the fresh seeds and those of sampled hours
REPLAY = "replay.toml"
ScenarioSource = Scenario | Mapping[str, Any] | str | Path | None


class _Given(Section):
    budget: Annotated[Whole, Field(ge=100, le=10**9)] | None = None
    tolerance: Annotated[float, Field(gt=0, le=1)] = TOLERANCE
    factors: list[NonNegative] | None = None


@dataclass(frozen=True)
class SearchOptions:
    """How far a search goes, and among which strategies."""

    budget: int | None = None  # of sampled hours, for each gain or equilibrium
    tolerance: float = TOLERANCE  # the regret that an equilibrium may have
    listed: list[Strategy] | None = None  # these strategies and no others, in place of families

    @classmethod
    def checked(
        cls,
        budget: int | None = None,
        tolerance: float = TOLERANCE,
        factors: Sequence[float] | None = None,
        candidates: Sequence[Any] | None = None,
    ) -> "SearchOptions":
        """From a user's arguments."""
        given = validate(_Given, {"budget": budget, "tolerance": tolerance, "factors": factors})
        tables = [*map(shading, given.factors or ()), *as_strategies(candidates or ())]
        listed = None if factors is None and candidates is None else distinct(tables)
        return cls(given.budget, given.tolerance, listed)


class _SeedCounts(Section):
    seeds: Annotated[Whole, Field(ge=2, le=limits.RUNS // 100)]
    search_seeds: Annotated[Whole, Field(ge=1, le=limits.RUNS // 100)] | None = None


@dataclass(frozen=True)
class Seeds:
    """Three sets of seeds that never meet."""

    search: range  # on whose whole runs a strategy is chosen
    fresh: range  # on which the answer is measured
    sampled: range  # from which a search draws single hours

    @classmethod
    def counted(cls, first: int | None, seeds: int, search_seeds: int | None) -> "Seeds":
        counts = validate(_SeedCounts, {"seeds": seeds, "search_seeds": search_seeds})
        start, search = first or 0, counts.search_seeds or max(2, counts.seeds // 2)
        fresh, sampled = ((start + n * _SEED_GAP) % (2**63 - _SEED_GAP) for n in (1, 2))
        return cls(
            range(start, start + search),
            range(fresh, fresh + counts.seeds),
            range(sampled, sampled + _SEED_GAP),
        )


class Workspace:
    """One results folder for any number of scenarios, each of which is played through a `MetaGame`.

    Workers are sent files and users' classes when they start. So make every game that brings a new
    one, and check every listed strategy, before `open`.
    """

    batch: Batch  # while it is open

    def __init__(
        self, scenario: ScenarioSource, execution: Execution, seeds: int, search_seeds: int | None
    ) -> None:
        self.scenario, self._execution = as_scenario(scenario), execution
        self.seeds = Seeds.counted(self.scenario.seed, seeds, search_seeds)
        self.checker = ScenarioChecker()
        self.skipped: dict[str, str] = {}  # users' strategies that are left out, each with why
        self.sampled_hours = 0
        self.seed_matters: dict[str, bool] = {}  # by mechanism
        self._base, self._resolved = self.checker.check(
            unrecorded(self.scenario), self.seeds.search[0]
        )
        self._left_out: set[tuple[str, str]] = set()

    @contextmanager
    def open(self, kind: str, question: Any, with_plugins: bool = True) -> Iterator[None]:
        """Start or resume the folder. Only the same question, on as many seeds or more, resumes.

        `with_plugins` sends the workers all of the user's strategies, so that they can be searched.
        """
        for registry in (BIDDING, SELLING):
            for entry in registry.entries().values():
                if with_plugins and not entry.built_in:
                    self._admit(entry, registry is SELLING)
        meta = {
            "kind": kind,
            "request": digest([self._base.key, question, self.checker.fingerprints()]),
            "seeds": [*self.seeds.search, *self.seeds.fresh],
            "scenario": self._resolved | {"seed": self.seeds.search[0]},
            "notes": list(self.checker.notes),
        }
        with open_batch(meta, self.checker, self._execution) as self.batch:
            yield

    def skip(self, entry: Entry, why: str, wholly: bool = True) -> None:
        """Say that a user's strategy is left out: of every search, or else only where it fails."""
        if wholly:
            self._left_out.add((entry.kind, entry.name))
        if entry.name not in self.skipped:
            how = "is skipped" if wholly else "is skipped where it fails"
            self.skipped[entry.name] = message = f"The {entry.kind} {entry.name!r} {how}. {why}"
            warnings.warn(message, ScenarioWarning, stacklevel=2)

    def is_skipped(self, entry: Entry) -> bool:
        return (entry.kind, entry.name) in self._left_out

    def finish(
        self,
        summary: dict[str, Any],
        tables: Mapping[str, pd.DataFrame],
        files: Mapping[str, str] | None = None,
    ) -> Results:
        """Store the answer. `files` holds the text of any others, such as replay.toml, by name."""
        played = {seed for planned in self.batch.plan for seed in planned.seeds}

        def used(seeds: range) -> list[int]:
            """The first alone, if its runs stood for all."""
            return list(seeds if played.intersection(seeds[1:]) else seeds[:1])

        method = {
            "search_seeds": used(self.seeds.search),
            "fresh_seeds": used(self.seeds.fresh),
            "runs": sum(len(planned.seeds) for planned in self.batch.plan),
            "sampled_hours": self.sampled_hours,
            "skipped": self.skipped,
        }
        return self.batch.finish(summary | method, tables, files)

    def _admit(self, entry: Entry, selling: bool) -> None:
        """Show the checker a market in which somebody plays a user's strategy."""
        family = declared_family(entry)
        if isinstance(family, str):
            return self.skip(entry, family)
        side = "operators" if selling else "providers"
        name = next(iter(self._resolved[side]))
        table = family.default if selling else self.scenario.provider(name).playing(family.default)
        try:
            if self._execution.jobs > 1 or self._execution.scheduler:
                pack([entry])
            variant = unrecorded(self.scenario).with_settings({"rings": {}, (side, name): table})
            self.checker.check(variant, self.seeds.search[0])
        except (InputError, StrategyError) as error:
            self.skip(entry, str(error))


def unrecorded(scenario: Scenario) -> Scenario:
    """The scenario without the large tables, which no search reads."""
    tables = ("awards", "bids", "contents", "bound")
    return scenario.with_settings({f"record.{name}": False for name in tables})
