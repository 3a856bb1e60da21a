"""The record of finished runs. SQLite keeps each one whole through a kill or a full disk."""

import json
import sqlite3
import time
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from runs.batch.worker import Finished

_QUICK_S, _SAVE_EVERY_S = 0.1, 0.5
_SCHEMA = """
PRAGMA journal_mode = TRUNCATE;
PRAGMA synchronous = NORMAL;
CREATE TABLE IF NOT EXISTS runs (
    setting TEXT, seed INTEGER, error TEXT, outcome TEXT, PRIMARY KEY (setting, seed)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS tables (
    setting TEXT, seed INTEGER, name TEXT, arrow BLOB, PRIMARY KEY (setting, seed, name)
);
"""


class Journal:
    def __init__(self, path: Path) -> None:
        self._db = sqlite3.connect(path)
        self._db.executescript(_SCHEMA)
        self._unsaved: list[Finished] = []
        self._saved_at = time.monotonic()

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
                row = (run.key, run.seed, run.error, json.dumps(run.outcome))
                tables = [(run.key, run.seed, *table) for table in (run.tables or {}).items()]
                self._db.execute("REPLACE INTO runs VALUES (?, ?, ?, ?)", row)
                self._db.executemany("REPLACE INTO tables VALUES (?, ?, ?, ?)", tables)
        self._saved_at = time.monotonic()

    def get(self, key: str, seed: int) -> Finished | None:
        """How a run ended, without its tables, or None if it has not."""
        query = "SELECT error, outcome FROM runs WHERE setting = ? AND seed = ?"
        row = self._db.execute(query, (key, seed)).fetchone()
        return row and Finished(key, seed, row[0], json.loads(row[1]))

    def successes(self, key: str | None = None) -> Iterator[tuple[str, int]]:
        """The setting and seed of each run that went well: all, or those of one setting."""
        query = "SELECT setting, seed FROM runs WHERE error IS NULL"
        if key is None:
            return self._db.execute(query)
        return self._db.execute(f"{query} AND setting = ?", (key,))

    def table(self, key: str, seed: int, name: str) -> pa.Table | None:
        query = "SELECT arrow FROM tables WHERE setting = ? AND seed = ? AND name = ?"
        row = self._db.execute(query, (key, seed, name)).fetchone()
        options = pa.ipc.IpcReadOptions(use_threads=False)
        return pa.ipc.open_stream(row[0], options=options).read_all() if row else None
