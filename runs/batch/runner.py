"""A folder of many runs, in which each is done once, whatever interrupts the work."""

import shutil
import sqlite3
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from agents.recording.tables import PACKAGE_VERSION
from market.errors import InputError, StrategyError
from market.progress import progress_bar
from runs.batch import estimates
from runs.batch.checking import CheckedScenario, ScenarioChecker
from runs.batch.export import Planned, export, table_names
from runs.batch.journal import Journal
from runs.batch.pools import Pool, open_pool
from runs.batch.resuming import resume
from runs.batch.worker import Finished, Job, Simulation, Task
from runs.store import folders
from runs.store.drafts import remove_abandoned

MOST_JOBS = 1024
_FIRST_EXPORT_S = 1
_LONGEST_S = 1_000_000
_NO_SEED = -1  # marks a job in the journal, where a run has its seed


@dataclass(frozen=True)
class Execution:
    """Where a batch runs and is stored. None of it changes the results."""

    out: str | Path | None = None
    jobs: int = 1
    scheduler: str | None = None
    overwrite: bool = False
    progress: bool = True
    pool: Pool | None = None  # another batch's workers, whose checker covers this one's
    time_limit: float | None = None  # seconds for each run or job; one that takes longer fails

    def __post_init__(self) -> None:
        if not isinstance(self.jobs, int) or not 1 <= self.jobs <= MOST_JOBS:
            raise InputError(f"jobs = {self.jobs!r}: must be a whole number from 1 to {MOST_JOBS}.")
        limit = self.time_limit
        if limit is not None and not (isinstance(limit, int | float) and 0 < limit <= _LONGEST_S):
            raise InputError(
                f"time_limit = {limit!r}: must be a number of seconds, above 0 and up to "
                f"{_LONGEST_S:,}."
            )


@dataclass
class Batch:
    """Made by `open_batch`, once `checker` has seen every file and class that will be needed."""

    folder: Path
    meta: dict[str, Any]
    checker: ScenarioChecker
    journal: Journal
    pool: Pool
    progress: bool
    plan: list[Planned] = field(default_factory=list)
    _unfinished_plan: int | None = None  # the plan's length when run.json last said "unfinished"

    def run(self, plan: list[Planned], label: str = "Runs", publish: bool = False) -> None:
        """Do those of these runs that have not gone well before.

        `publish` is for a batch's only plan. The tables are then brought up to date now and then,
        in 1% of the time at most.
        """
        self.plan += plan
        total = sum(len(planned.seeds) for planned in plan)
        to_do = self._seeds_to_do(plan)
        if not (runs := sum(map(len, to_do.values()))):
            return
        self._announce(to_do, runs)
        due = time.monotonic() + _FIRST_EXPORT_S
        try:
            with self._working(self._tasks(to_do, not publish), label, total, runs) as arrivals:
                for _ in arrivals:
                    if publish and (start := time.monotonic()) > due:
                        with suppress(PermissionError):  # a reader has a table open, for now
                            self._export()
                        due = start + max(5, 100 * (time.monotonic() - start))
        except KeyboardInterrupt:
            if publish:
                self.pool.close()
                with suppress(PermissionError):
                    self._export()
            raise

    def compute(self, jobs: Iterable[Job], label: str = "Runs") -> list[Any]:
        """The value of each job, in order. Only those that the journal lacks are run.

        So a search that asks for the same jobs each time resumes by starting again. The first job
        to fail raises `StrategyError`, with its message.
        """
        tasks = [Task(job.key, _NO_SEED, job) for job in jobs]
        distinct = {task.key: task for task in tasks}
        stored = (self.journal.get(key, _NO_SEED) for key in distinct)
        values = {done.key: done.outcome for done in stored if done and done.error is None}
        if to_do := [task for key, task in distinct.items() if key not in values]:
            with self._working(iter(to_do), label, len(distinct), len(to_do)) as arrivals:
                for finished in arrivals:
                    if finished.error is not None:
                        raise StrategyError(finished.error)
                    values[finished.key] = finished.outcome
        return [values[task.key] for task in tasks]

    def finish(self, tables: tuple[str, ...] = ()) -> None:
        """Write the runs' tables. `tables` names any others that the caller has written."""
        self._write_meta(
            complete=False, more_tables=tables
        )  # the old checksums are about to be wrong
        self._export()
        self._write_meta(complete=True, more_tables=tables)

    @contextmanager
    def _working(
        self, tasks: Iterator[Task], label: str, total: int, to_do: int
    ) -> Iterator[Iterator[Finished]]:
        """Have the pool do some tasks. Each is put in the journal and counted as it arrives."""

        def arrivals() -> Iterator[Finished]:
            for finished in results:
                self.journal.add(finished)
                bar.update()
                yield finished

        if self._unfinished_plan != len(self.plan):
            self._write_meta(complete=False)
            (self.folder / folders.REPORT).unlink(missing_ok=True)  # it would tell of fewer runs
            self._unfinished_plan = len(self.plan)
        done = total - to_do
        bar = progress_bar(label, total, "run", show=self.progress, initial=done, smoothing=0.05)
        results = self.pool.run(tasks, lambda: bar.update(0))
        try:
            yield arrivals()
        finally:
            results.close()
            bar.close()
            self.journal.save()

    def _export(self) -> None:
        self.journal.save()
        export(self.journal, self.plan, self.folder)

    def _seeds_to_do(self, plan: list[Planned]) -> dict[CheckedScenario, set[int]]:
        first = {p.setting.key: p.setting for p in plan}  # two settings may come to one scenario
        to_do: dict[CheckedScenario, set[int]] = {setting: set() for setting in first.values()}
        for setting, seeds, _ in plan:
            to_do[first[setting.key]].update(seeds)
        for setting, left in to_do.items():
            left.difference_update(seed for _, seed in self.journal.successes(setting.key))
        return to_do

    def _tasks(self, to_do: dict[CheckedScenario, set[int]], more_plans: bool) -> Iterator[Task]:
        """Seed by seed, so that settings reuse a seed's world, and unfinished tables are paired."""
        spool = self.folder.absolute() / folders.SPOOL
        for seed in sorted(set().union(*to_do.values())):
            for setting, seeds in to_do.items():
                if seed in seeds:
                    work = Simulation(setting.scenario, setting.inputs, spool, more_plans)
                    yield Task(setting.key, seed, work)

    def _announce(self, to_do: dict[CheckedScenario, set[int]], runs: int) -> None:
        """Give an estimate, if these runs will take long."""
        seconds = sum(setting.cost.seconds * len(seeds) for setting, seeds in to_do.items())
        costs = [setting.cost for setting, seeds in to_do.items() if seeds]
        largest, workers = max(costs, key=lambda cost: cost.megabytes), min(runs, self.pool.size)
        if self.progress and estimates.is_long(largest, seconds / workers):
            print(estimates.describe(largest, runs, workers, seconds), file=sys.stderr)

    def _write_meta(self, complete: bool, more_tables: tuple[str, ...] = ()) -> None:
        inputs = [inputs.hashes() for inputs in self.checker.inputs]
        state = {
            "complete": complete,
            "tables": [*table_names(self.plan), *more_tables],
            "varied": list(dict.fromkeys(name for planned in self.plan for name in planned.labels)),
            "inputs": inputs[0],
            "other_inputs": inputs[1:],
            "warnings": list(self.checker.cautions),
        }
        folders.write_meta(self.folder, self.meta | state)


@contextmanager
def open_batch(
    meta: dict[str, Any],
    checker: ScenarioChecker,
    execution: Execution,
    plan: list[Planned] | None = None,
) -> Iterator[Batch]:
    """Start a batch, or resume the one in its folder.

    `meta` has `kind`, `scenario`, `seeds` and `request`, a hash of what is asked for but the seeds.
    With a whole `plan`, old results may stay if they are all part of it. Without one, the request
    must be the same.
    """
    meta = {"package_version": PACKAGE_VERSION} | meta
    folder = _unfinished(meta) if execution.out is None else Path(execution.out)
    folders.existing_results(folder, execution.overwrite)
    # A pool that cannot be opened fails before anything is written.
    pool = execution.pool or open_pool(
        checker, execution.jobs, execution.scheduler, execution.time_limit
    )
    with ExitStack() as stack:
        if execution.pool is None:
            stack.callback(pool.close)
        stack.enter_context(folders.locked(folder))
        stack.callback(shutil.rmtree, folder / folders.SPOOL, ignore_errors=True)
        if execution.pool is None:
            stack.callback(pool.close)  # again, so that no worker writes once the folder is free
        remove_abandoned(folder)
        if execution.overwrite:
            folders.clear_results(folder)
        try:
            # What clearing leaves, such as a subfolder or the user's own file, is no obstacle.
            if not execution.overwrite and (old := folders.existing_results(folder)):
                journal = resume(folder, old, meta, plan)
            else:
                folders.write_meta(folder, meta | {"complete": False, "tables": []})
                journal = Journal(folder / folders.JOURNAL)
            stack.callback(journal.close)
            yield Batch(folder, meta, checker, journal, pool, execution.progress)
        except KeyboardInterrupt:
            raise KeyboardInterrupt(_how_to_resume(folder)) from None
        except (OSError, sqlite3.Error) as error:
            raise OSError(f"{str(error).rstrip('.')}. {_how_to_resume(folder)}") from error


def _how_to_resume(folder: Path) -> str:
    return f"The finished runs are kept in {folder}, and the same command resumes."


def _unfinished(meta: dict[str, Any]) -> Path:
    """With no folder named: the one in which this very request was interrupted, or a new one."""
    for folder in sorted(Path("results").glob(f"{meta['kind']}-*"), reverse=True):
        with suppress(InputError):
            old = folders.read_meta(folder)
            same = all(old.get(key) == meta[key] for key in ("request", "seeds", "package_version"))
            if same and not old.get("complete", True):
                with folders.locked(folder):
                    return folder
    return folders.new_folder(meta["kind"])
