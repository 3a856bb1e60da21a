"""Taking up a batch's folder again: refusing another batch's, and mending its journal."""

import json
import math
import sqlite3
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from market.errors import InputError, ScenarioWarning, counted
from market.results.tables import BOUND_COLUMN, SCHEMAS
from runs.batch.export import RUNS, SETTINGS_KEY, Planned
from runs.batch.journal import Journal
from runs.batch.worker import Finished, Piece, as_stream, spooled
from runs.store import checksums, folders
from runs.store.tables import parquet_reader

Run = tuple[str, int]  # a setting's key, and a seed
_OTHER = "Choose another --out, or add --overwrite to start afresh."


def resume(
    folder: Path, old: dict[str, Any], meta: dict[str, Any], plan: list[Planned] | None
) -> Journal:
    """The journal of a folder that this request may go on with, holding every run that survives.

    `old` is the folder's run.json, and `meta` and `plan` are the request's, as for `open_batch`.
    """
    if old["kind"] != meta["kind"]:
        raise InputError(f"{folder} holds results of another kind ({old['kind']}). {_OTHER}")
    release = (old.get("package_version"), old["format_version"])
    if release != (meta["package_version"], folders.FORMAT_VERSION):
        raise InputError(
            f"{folder} was made by cachemarket {release[0]} (format {release[1]}), and this is "
            f"{meta['package_version']}; their runs are not mixed. {_OTHER}"
        )
    seeds = set(meta["seeds"])
    same = old.get("request") == meta["request"] and set(old.get("seeds", ())) <= seeds
    keys = {planned.setting.key for planned in plan or ()}

    def refuse_others(held: Iterable[Run] | None) -> None:
        unknown = plan is None or held is None
        if not same and (unknown or any(k not in keys or s not in seeds for k, s in held or ())):
            raise InputError(
                f"{folder} holds runs that are not part of this request: a setting, an input file, "
                "a plug-in or the strategies to search have changed, or seeds or values were taken "
                f"away. {_OTHER}"
            )

    published = _published(folder, old)
    refuse_others(published)
    journal, damaged = _open_sound(folder / folders.JOURNAL)
    with ExitStack() as on_failure:
        on_failure.callback(journal.close)
        refuse_others(journal.successes())
        lost = set(published or ()).difference(journal.successes())
        recovered = _recover(folder, old, lost, journal) if lost else 0
        if damaged or lost:
            message = (
                f"{folder / folders.JOURNAL} was damaged or incomplete. "
                f"{counted(recovered, 'run')} came back from the tables; any others are done again."
            )
            warnings.warn(message, ScenarioWarning, stacklevel=2)
        on_failure.pop_all()
    return journal


def _open_sound(path: Path) -> tuple[Journal, bool]:
    """The journal without whatever is damaged in it, and whether anything was."""
    journal = None
    try:
        journal = Journal(path)
        return journal, journal.drop_damaged() > 0
    except (sqlite3.DatabaseError, TypeError, UnicodeDecodeError) as error:
        if journal:
            journal.close()
        name = getattr(error, "sqlite_errorname", "")
        if any(cause in name for cause in ("BUSY", "CANTOPEN", "FULL", "IOERR", "PERM")):
            raise  # the disk is at fault, and the journal may be whole
    path.unlink()
    path.with_name(f"{path.name}-journal").unlink(missing_ok=True)
    return Journal(path), True


def _published(folder: Path, old: dict[str, Any]) -> list[Run] | None:
    """The runs that went well, by the table `runs`. None if that cannot be told."""
    if not (folder / "runs.parquet").exists() and not old.get("complete", True):
        return []
    if "runs" not in old["tables"]:
        return []
    try:
        return [run for run, _ in _outcomes(folder, old)]
    except InputError:
        pass
    try:  # every run that went well has hours
        return [run for run, _ in _rows_by_run(folder, old, "hours")]
    except InputError:
        return None


def _recover(folder: Path, old: dict[str, Any], lost: set[Run], journal: Journal) -> int:
    """Put lost runs back from the tables, if all of those are sound. Returns how many."""
    pieces: dict[Run, list[Piece]] = {run: [] for run in lost}
    try:
        outcomes = {run: row for run, row in _outcomes(folder, old) if run in lost}
        for name in old["tables"]:
            if name in SCHEMAS:
                numbers: dict[Run, int] = {}
                # Two settings may come to one scenario, whose rows are taken once.
                for run, rows in _rows_by_run(folder, old, name):
                    number = rows["run"][0].as_py()
                    if run in lost and numbers.setdefault(run, number) == number:
                        own = [
                            c
                            for c in (*SCHEMAS[name].names, BOUND_COLUMN)
                            if c in rows.schema.names
                        ]
                        stream = spooled(as_stream(rows.select(own)), folder / folders.SPOOL)
                        pieces[run].append(Piece(name, stream))
    except InputError:
        return 0
    for run, outcome in outcomes.items():
        journal.add(Finished(*run, None, outcome, pieces[run], seconds=0))
    journal.save()
    return len(outcomes)


def _outcomes(folder: Path, old: dict[str, Any]) -> Iterator[tuple[Run, dict[str, float]]]:
    for run, rows in _rows_by_run(folder, old, "runs"):
        row = rows.select(RUNS.names).to_pylist()[0]
        if row.pop("error") is None:
            yield run, {name: math.nan if value is None else value for name, value in row.items()}


def _rows_by_run(folder: Path, old: dict[str, Any], name: str) -> Iterator[tuple[Run, pa.Table]]:
    """A stored table in pieces, each of one run. Raises `InputError` if it is not sound."""
    path = folder / f"{name}.parquet"
    checksums.verify(path, old)
    with parquet_reader(path) as file:
        try:
            settings = json.loads(file.schema_arrow.metadata[SETTINGS_KEY])
        except (KeyError, TypeError, ValueError):
            raise InputError(f"{path} does not say which settings it holds.") from None
        ends = np.cumsum([count for _, count in settings])
        for group in range(file.num_row_groups):
            table = file.read_row_group(group, use_threads=False).replace_schema_metadata()
            numbers, seeds = table["run"].to_numpy(), table["seed"].to_numpy()
            starts = np.flatnonzero(np.diff(numbers, prepend=-1)).tolist()
            for start, end in pairwise([*starts, len(table)]):
                key = settings[np.searchsorted(ends, numbers[start], side="right")][0]
                yield (key, int(seeds[start])), table.slice(start, end - start)
