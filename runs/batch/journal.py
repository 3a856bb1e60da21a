"""The record of a batch's finished runs, and the tidy tables that are made from it.

SQLite keeps each run whole through a kill or a full disk.
"""

import json
import sqlite3
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from market.config.settings import toml_value
from market.errors import InputError
from market.results.tables import BOUND_COLUMN, SCHEMAS
from market.results.totals import OUTCOMES
from runs.batch.checking import CheckedScenario
from runs.batch.workers import Finished
from runs.store.files import read_parquet
from runs.store.paths import without_folders

_QUICK_S, _SAVE_EVERY_S = 0.1, 0.5
# In each table's metadata: every setting's key and its number of seeds, in the order of `run`.
_SETTINGS_KEY = b"cachemarket.settings"
_GROUP_RUNS, _GROUP_ROWS = 200, 100_000
_RUNS = pa.schema({"error": pa.string()} | dict.fromkeys(OUTCOMES, pa.float64()))
_SCHEMA = """
PRAGMA journal_mode = TRUNCATE;
PRAGMA synchronous = NORMAL;
CREATE TABLE IF NOT EXISTS runs (
    setting TEXT, seed INTEGER, error TEXT, outcome TEXT, checksum INTEGER,
    PRIMARY KEY (setting, seed)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS pieces (
    setting TEXT, seed INTEGER, name TEXT, number INTEGER, arrow BLOB,
    PRIMARY KEY (setting, seed, name, number)
);
"""
_ONE_RUN = "WHERE setting = ? AND seed = ?"


class Planned(NamedTuple):
    """A setting, the seeds that it meets, and what its rows are labelled with."""

    setting: CheckedScenario
    seeds: Sequence[int]
    labels: dict[str, Any]


class Journal:
    """Whatever is damaged in the file is dropped as it opens, so that work is done again."""

    def __init__(self, path: Path) -> None:
        self._unsaved: list[Finished] = []
        self._saved_at = time.monotonic()
        try:
            self._open(path)
        except (sqlite3.DatabaseError, TypeError, UnicodeDecodeError) as error:
            name = getattr(error, "sqlite_errorname", "")
            if any(cause in name for cause in ("BUSY", "CANTOPEN", "FULL", "IOERR", "PERM")):
                raise  # the disk is at fault, and the journal may be whole
            path.unlink()
            path.with_name(f"{path.name}-journal").unlink(missing_ok=True)
            self._open(path)

    def _open(self, path: Path) -> None:
        self._db = sqlite3.connect(path)
        try:
            self._db.executescript(_SCHEMA)
            self._drop_damaged()
        except BaseException:
            self._db.close()
            raise

    def close(self) -> None:
        self._db.close()

    def add(self, run: Finished) -> None:
        """Quick runs wait to be saved together, since a save can take as long as one of them."""
        self._unsaved.append(run)
        if run.seconds > _QUICK_S or time.monotonic() - self._saved_at > _SAVE_EVERY_S:
            self.save()

    def save(self) -> None:
        """Write the runs that have been added. Only then can they be read."""
        runs, self._unsaved = self._unsaved, []
        with self._db:
            for run in runs:
                self._db.execute(f"DELETE FROM pieces {_ONE_RUN}", (run.key, run.seed))
                error, outcome = without_folders([run.error, run.outcome])
                row = (run.key, run.seed, error, json.dumps(outcome))
                checksum = _checksum(row)
                for number, (table, stream) in enumerate(run.pieces):
                    stored = (run.key, run.seed, table, number, _take(stream))
                    self._db.execute("INSERT INTO pieces VALUES (?, ?, ?, ?, ?)", stored)
                    checksum += _checksum(stored[:-1], stored[-1])
                self._db.execute("REPLACE INTO runs VALUES (?, ?, ?, ?, ?)", (*row, checksum))
        self._saved_at = time.monotonic()

    def _drop_damaged(self) -> None:
        """Forget the runs that do not match their checksums."""
        if self._db.execute("PRAGMA integrity_check(1)").fetchone() != ("ok",):
            raise sqlite3.DatabaseError("The journal fails SQLite's own check")
        damaged = []
        for *row, expected in self._db.execute(
            "SELECT setting, seed, error, outcome, checksum FROM runs"
        ):
            query = f"SELECT setting, seed, name, number, arrow FROM pieces {_ONE_RUN}"
            pieces = self._db.execute(query, row[:2])
            found = _checksum(tuple(row)) + sum(_checksum(p[:-1], p[-1]) for p in pieces)
            if found != expected:
                damaged.append(row[:2])
        with self._db:
            self._db.executemany(f"DELETE FROM runs {_ONE_RUN}", damaged)

    def get(self, key: str, seed: int) -> Finished | None:
        """How a run ended, without its tables, or None if it has not."""
        query = f"SELECT error, outcome FROM runs {_ONE_RUN}"
        row = self._db.execute(query, (key, seed)).fetchone()
        return row and Finished(key, seed, row[0], json.loads(row[1]))

    def successes(self, key: str | None = None) -> Iterator[tuple[str, int]]:
        """The setting and seed of each run that went well: all, or those of one setting."""
        query = "SELECT setting, seed FROM runs WHERE error IS NULL"
        if key is None:
            return self._db.execute(query)
        return self._db.execute(f"{query} AND setting = ?", (key,))

    def pieces(self, key: str, seed: int, name: str) -> Iterator[pa.Table]:
        """One table of a run, some rows at a time."""
        if name == "runs" and (run := self.get(key, seed)):
            yield pa.Table.from_pylist([{"error": run.error, **(run.outcome or {})}], _RUNS)
        query = (
            "SELECT arrow FROM pieces JOIN runs USING (setting, seed) "
            f"{_ONE_RUN} AND name = ? ORDER BY number"
        )
        options = pa.ipc.IpcReadOptions(use_threads=False)
        for (stream,) in self._db.execute(query, (key, seed, name)):
            yield pa.ipc.open_stream(stream, options=options).read_all()

    def table(self, key: str, seed: int, name: str) -> pa.Table | None:
        pieces = list(self.pieces(key, seed, name))
        return pa.concat_tables(pieces) if pieces else None


def _take(stream: bytes | Path) -> bytes:
    """A piece's bytes. Its file, if it has one, is no longer needed."""
    if isinstance(stream, bytes):
        return stream
    content = stream.read_bytes()
    stream.unlink()
    return content


def _checksum(fields: tuple[Any, ...], blob: bytes = b"") -> int:
    return zlib.crc32(blob, zlib.crc32(ascii(fields).encode()))


def export(journal: Journal, plan: list[Planned]) -> Iterator[tuple[str, pa.Table]]:
    """The tables of a plan's finished runs, in pieces, each with its table's name."""
    labels = _label_table(plan)
    settings = json.dumps([(planned.setting.key, len(planned.seeds)) for planned in plan])
    optional = sorted({name for planned in plan for name in planned.setting.record.tables})
    for name in ["runs", "hours", "providers", "operators", "stations", *optional]:
        schema = SCHEMAS.get(name, _RUNS)
        if name == "hours" and any(planned.setting.record.bound for planned in plan):
            schema = schema.append(pa.field(BOUND_COLUMN, pa.float64()))
        whole = pa.schema([("run", pa.int64()), ("seed", pa.int64()), *labels.schema, *schema])
        whole = whole.with_metadata({_SETTINGS_KEY: settings})
        yield name, whole.empty_table()
        for places, parts in _groups(journal, plan, name):
            body = pa.concat_tables([schema.empty_table(), *parts], promote_options="default")
            run, seed, place = np.repeat(places, [len(part) for part in parts], axis=0).T.copy()
            marks = [column.take(place) for column in labels.columns]
            yield name, pa.table([run, seed, *marks, *body.combine_chunks().columns], schema=whole)


def exported_runs(folder: Path) -> set[tuple[str, int]] | None:
    """The setting and seed of each run that went well. None if damage to the tables hides that."""
    for name in ("runs", "hours"):
        with suppress(InputError, KeyError, TypeError, ValueError):
            table = read_parquet(folder / f"{name}.parquet", ["run", "seed", "error"])
            settings = json.loads(table.schema.metadata[_SETTINGS_KEY])
            keys = [key for key, seeds in settings for _ in range(seeds)]
            runs = table.group_by(table.column_names).aggregate([]).to_pylist()
            return {(keys[run["run"]], run["seed"]) for run in runs if run.get("error") is None}
    return None if (folder / "runs.parquet").exists() else set()


def _groups(
    journal: Journal, plan: list[Planned], name: str
) -> Iterator[tuple[list[tuple[int, int, int]], list[pa.Table]]]:
    """Some pieces of a table at a time, each with its run's number, seed and place in the plan."""
    places, parts, rows = [], [], 0
    runs = (
        (n, planned.setting.key, seed) for n, planned in enumerate(plan) for seed in planned.seeds
    )
    for number, (place, key, seed) in enumerate(runs):
        for part in journal.pieces(key, seed, name):
            places.append((number, seed, place))
            parts.append(part)
            rows += len(part)
            if len(parts) >= _GROUP_RUNS or rows >= _GROUP_ROWS:
                yield places, parts
                places, parts, rows = [], [], 0
    if parts:
        yield places, parts


def _label_table(plan: list[Planned]) -> pa.Table:
    """A row for each setting. Values have been through validation, so their types are true."""
    columns = {}
    for name in dict.fromkeys(name for planned in plan for name in planned.labels):
        values = [planned.labels.get(name) for planned in plan]
        kinds = {type(value) for value in values if value is not None}
        if kinds in ({bool}, {int}, {str}):
            columns[name] = pa.array(values)
        elif kinds <= {int, float}:
            columns[name] = pa.array(values, pa.float64())
        else:
            columns[name] = pa.array([None if v is None else toml_value(v) for v in values])
    return pa.table(columns)
