"""A results folder in which strategies are tried: its seeds, its workers and its files."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated, Any

import pandas as pd
from pydantic import Field

from agents.strategies import BIDDING, SELLING
from market.config import limits
from market.config.registry import Entry
from market.config.scenario import Scenario
from market.config.settings import Section, Whole, validate
from market.errors import InputError, ScenarioWarning, StrategyError
from market.progress import progress_bar
from market.results.tables import Results
from runs.batch.checking import ScenarioChecker, digest
from runs.batch.plugins import pack
from runs.batch.runner import Batch, Execution, open_batch
from runs.batch.worker import Job
from runs.search.families import declared_family
from runs.store import folders
from runs.store.storage import load, write_table

_SEED_GAP = 1_000_000  # between the search seeds, the fresh seeds and those of sampled hours
REPLAY = "replay.toml"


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


class Trials:
    """One folder for any number of scenarios, each of which is played through an `Arena`.

    Workers are sent files and users' classes when they start. So make every arena that brings a new
    one, and check every listed strategy, before `open`.
    """

    batch: Batch  # while it is open

    def __init__(self, scenario: Scenario, seeds: Seeds) -> None:
        self.scenario, self.seeds = scenario, seeds
        self.checker = ScenarioChecker()
        self.skipped: dict[str, str] = {}  # users' strategies that are left out, each with why
        self.sampled_hours = 0
        self._base, self._resolved = self.checker.check(unrecorded(scenario), seeds.search[0])
        self._left_out: set[tuple[str, str]] = set()
        self._bar: Any = None

    @contextmanager
    def open(
        self, kind: str, question: Any, execution: Execution, with_plugins: bool = True
    ) -> Iterator[None]:
        """Start or resume the folder. Only the same question, on as many seeds or more, resumes.

        `with_plugins` sends the workers all of the user's strategies, so that they can be searched.
        """
        for registry in (BIDDING, SELLING) if with_plugins else ():
            for entry in registry.entries().values():
                if not entry.built_in:
                    self._admit(entry, registry is SELLING, execution)
        meta = {
            "kind": kind,
            "request": digest([self._base.key, question, self.checker.fingerprints()]),
            "seeds": [*self.seeds.search, *self.seeds.fresh],
            "scenario": self._resolved | {"seed": self.seeds.search[0]},
            "notes": list(self.checker.notes),
        }
        with open_batch(meta, self.checker, execution) as self.batch:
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

    @contextmanager
    def counting(self, label: str, hours: int) -> Iterator[None]:
        """Show the progress of a search that may simulate this many hours."""
        with progress_bar(label, hours, "hour", show=self.batch.progress) as self._bar:
            yield
        self._bar = None

    def compute(self, jobs: Sequence[Job], hours: int) -> list[Any]:
        """The values of some jobs, which simulate this many hours in all."""
        values = self.batch.compute(jobs, "Sampling")
        self.sampled_hours += hours
        if self._bar is not None:
            self._bar.update(min(hours, self._bar.total - self._bar.n))
        return values

    def finish(
        self,
        summary: dict[str, Any],
        tables: Mapping[str, pd.DataFrame],
        files: Mapping[str, str] | None = None,
    ) -> Results:
        """Store the answer. `files` holds the text of any others, such as replay.toml, by name."""
        folder = self.batch.folder
        for name, table in tables.items():
            write_table(table, folder, name)
        for name, text in (files or {}).items():
            with folders.replacing(folder / name) as draft:
                draft.write_text(text, encoding="utf-8")
        self.batch.meta["files"] = list(files or {})
        method = {
            "search_seeds": list(self.seeds.search),
            "fresh_seeds": list(self.seeds.fresh),
            "runs": sum(len(planned.seeds) for planned in self.batch.plan),
            "sampled_hours": self.sampled_hours,
            "skipped": self.skipped,
        }
        folders.write_json(folder / folders.SUMMARY, summary | method)
        self.batch.finish(tuple(tables))
        return load(folder)

    def _admit(self, entry: Entry, selling: bool, execution: Execution) -> None:
        """Show the checker a market in which somebody plays a user's strategy."""
        family = declared_family(entry)
        if isinstance(family, str):
            return self.skip(entry, family)
        side = "operators" if selling else "providers"
        name = next(iter(self._resolved[side]))
        table = family.default if selling else self.scenario.provider(name).playing(family.default)
        try:
            if execution.jobs > 1 or execution.scheduler:
                pack([entry])
            variant = unrecorded(self.scenario).with_settings({"rings": {}, (side, name): table})
            self.checker.check(variant, self.seeds.search[0])
        except (InputError, StrategyError) as error:
            self.skip(entry, str(error))


def unrecorded(scenario: Scenario) -> Scenario:
    """The scenario without the large tables, which no search reads."""
    tables = ("awards", "bids", "contents", "bound")
    return scenario.with_settings({f"record.{name}": False for name in tables})
