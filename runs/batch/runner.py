"""A folder of many runs, in which each is done once, whatever interrupts the work."""

import fnmatch
import shutil
import sqlite3
import time
import warnings
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from agents.recording.tables import PACKAGE_VERSION
from market.errors import InputError, ScenarioWarning, StrategyError, counted
from market.results.tables import Results
from runs.batch import workers
from runs.batch.attempts import Failure
from runs.batch.checking import CheckedScenario, ScenarioChecker
from runs.batch.interrupts import interruptible
from runs.batch.journal import Journal, Planned, export, exported_runs
from runs.batch.plugins import with_plugin_lines
from runs.batch.pools import Execution, Pool, open_pool
from runs.batch.workers import Finished, Job, Simulation, Task, WorkerSupplies
from runs.store import folders
from runs.store.paths import REPLAYS
from runs.store.writer import Content, Writer, claiming, existing_results, new_folder

_FIRST_EXPORT_S = 1
_NO_SEED = -1  # marks a job in the journal, where a run has its seed
_SPOOL = ".spool"  # a folder in which rows wait for the journal
_START_AFRESH = "Choose another --out, or add --overwrite to start afresh."


@dataclass
class Batch:
    """Made by `open_batch`, once `checker` has seen every file and class that will be needed."""

    writer: Writer
    checker: ScenarioChecker
    journal: Journal
    pool: Pool
    progress: bool
    tables_hold_more: bool  # than the journal, so they stay as they are until the end
    plan: list[Planned] = field(default_factory=list)
    _has_worked: bool = False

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
        due = time.monotonic() + _FIRST_EXPORT_S
        try:
            with closing(self._do(self._tasks(to_do, not publish), label, total, runs)) as arrivals:
                for _ in arrivals:
                    if publish and (start := time.monotonic()) > due:
                        self._export_so_far()
                        due = start + max(5, 100 * (time.monotonic() - start))
        except KeyboardInterrupt:
            if publish:
                self.pool.close()
                self._export_so_far()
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
            with closing(self._do(iter(to_do), label, len(distinct), len(to_do))) as arrivals:
                for finished in arrivals:
                    if finished.error is not None:
                        raise StrategyError(finished.error)
                    values[finished.key] = finished.outcome
        return [values[task.key] for task in tasks]

    def finish(
        self,
        summary: dict[str, Any] | None = None,
        tables: Mapping[str, pd.DataFrame] | None = None,
        files: Mapping[str, Content] | None = None,
    ) -> Results:
        """Store the runs' tables, with a study's answer and its own tables and files, by name."""
        self._describe()
        if self.plan:
            self.writer.write_tables(export(self.journal, self.plan))
        files = dict(files or {})
        for name in fnmatch.filter(files, REPLAYS):
            files[name] = with_plugin_lines(str(files[name]), self.checker.entries.values())
        self.writer.finish(summary, tables, files)
        return folders.load(self.writer.folder)

    def _do(
        self, tasks: Iterator[Task], label: str, total: int, to_do: int
    ) -> Generator[Finished, None, None]:
        """Have the pool do some tasks. Each is put in the journal and counted as it arrives."""
        if not self._has_worked:
            self._has_worked = True
            self._describe()
            self.writer.mark_unfinished()
            outdated_report = self.writer.folder / folders.REPORT
            outdated_report.unlink(missing_ok=True)
        arrivals = self.pool.as_done(workers.run_task, tasks, total, label, "run", total - to_do)
        try:
            for _, task, value in arrivals:
                failed = isinstance(value, Failure)
                finished = Finished(task.key, task.seed, value.message) if failed else value
                self.journal.add(finished)
                yield finished
        finally:
            arrivals.close()
            self.journal.save()

    def _export_so_far(self) -> None:
        self.journal.save()
        if not self.tables_hold_more:
            with suppress(PermissionError):  # a reader has a table open, for now
                self.writer.write_tables(export(self.journal, self.plan))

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
        spool = None if self.pool.execution.scheduler else self.writer.folder.absolute() / _SPOOL
        for seed in sorted(set().union(*to_do.values())):
            for setting, seeds in to_do.items():
                if seed in seeds:
                    work = Simulation(setting.scenario, setting.inputs, spool, more_plans)
                    yield Task(setting.key, seed, work)

    def _describe(self) -> None:
        """Bring what run.json is to say up to date with the plan."""
        inputs = [inputs.hashes() for inputs in self.checker.inputs]
        self.writer.meta |= {
            "varied": list(dict.fromkeys(name for planned in self.plan for name in planned.labels)),
            "inputs": inputs[0],
            "other_inputs": inputs[1:],
            "warnings": list(self.checker.cautions.values()),
            "assumed": list(self.checker.assumed),
            "means_over": self.checker.means_over,
        }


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
    meta = {"package_version": PACKAGE_VERSION} | meta | {"complete": True}
    folder = _unfinished(meta) if execution.out is None else Path(execution.out)
    existing_results(folder, execution.overwrite)
    with ExitStack() as stack:
        # A pool that cannot be opened fails before anything is written.
        supplies, plugins = WorkerSupplies(checker.inputs), checker.entries.values()
        pool = execution.pool or stack.enter_context(
            open_pool(execution, supplies, plugins, checker.survives_fork)
        )
        old = stack.enter_context(claiming(folder, execution.overwrite))
        stack.callback(shutil.rmtree, folder / _SPOOL, ignore_errors=True)
        if execution.pool is None:
            stack.callback(pool.close)  # early, so that no worker writes once the folder is free
        try:
            writer = Writer(folder, meta, old)
            if old:
                _refuse_other_releases(folder, old, meta)
            else:
                writer.mark_unfinished()
            journal = stack.enter_context(closing(Journal(folder / folders.JOURNAL)))
            lost = _runs_to_redo(folder, old, meta, plan, journal) if old else 0
            with interruptible():
                yield Batch(writer, checker, journal, pool, execution.progress, lost > 0)
        except KeyboardInterrupt as stop:
            raise KeyboardInterrupt(f"{stop} {_how_to_resume(folder)}".lstrip()) from None
        except (OSError, sqlite3.Error) as error:
            raise OSError(f"{str(error).rstrip('.')}. {_how_to_resume(folder)}") from error


def _refuse_other_releases(folder: Path, old: dict[str, Any], meta: dict[str, Any]) -> None:
    """Before the journal is opened, since another release's may be laid out differently."""
    if old["kind"] != meta["kind"]:
        raise InputError(f"{folder} holds results of another kind ({old['kind']}). {_START_AFRESH}")
    release = (old.get("package_version"), old["format_version"])
    if release != (meta["package_version"], folders.FORMAT_VERSION):
        raise InputError(
            f"{folder} was made by cachemarket {release[0]} (format {release[1]}), and this is "
            f"{meta['package_version']}; their runs are not mixed. {_START_AFRESH}"
        )


def _runs_to_redo(
    folder: Path,
    old: dict[str, Any],
    meta: dict[str, Any],
    plan: list[Planned] | None,
    journal: Journal,
) -> int:
    """Count the runs that the tables hold and the journal has lost. Refuse another request's."""
    exported, journalled = exported_runs(folder), set(journal.successes())
    seeds, keys = set(meta["seeds"]), {planned.setting.key for planned in plan or ()}
    same = old.get("request") == meta["request"] and set(old.get("seeds", ())) <= seeds
    held = journalled.union(exported or ())
    all_wanted = plan and exported is not None and all(k in keys and s in seeds for k, s in held)
    if not (same or all_wanted):
        raise InputError(
            f"{folder} holds runs that are not part of this request: a setting, an input file, a "
            "plug-in or the strategies to search have changed, or seeds or values were taken "
            f"away. {_START_AFRESH}"
        )
    if lost := len(held - journalled):
        message = (
            f"{folder / folders.JOURNAL} was damaged or incomplete, so {counted(lost, 'run')} will "
            "be done again. The tables stay as they are until then."
        )
        warnings.warn(message, ScenarioWarning, stacklevel=2)
    return lost


def _how_to_resume(folder: Path) -> str:
    return f"The finished runs are kept in {folder}, and the same command resumes."


def _unfinished(meta: dict[str, Any]) -> Path:
    """With no folder named: the one in which this very request was interrupted, or a new one."""
    for folder in sorted(Path("results").glob(f"{meta['kind']}-*"), reverse=True):
        with suppress(InputError):
            old = folders.read_meta(folder)
            same = all(old.get(key) == meta[key] for key in ("request", "seeds", "package_version"))
            if same and not old.get("complete", True):
                with claiming(folder):
                    return folder
    return new_folder(meta["kind"])
