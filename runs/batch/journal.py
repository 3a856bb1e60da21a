"""The record of finished runs. SQLite keeps each one whole through a kill or a full disk."""

import json
import sqlite3
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa

from runs.batch.worker import Finished, Piece

_QUICK_S, _SAVE_EVERY_S = 0.1, 0.5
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
                row = (run.key, run.seed, run.error, json.dumps(run.outcome))
                checksum = _checksum(row)
                for number, piece in enumerate(run.pieces):
                    stored = (run.key, run.seed, piece.table, number, _take(piece))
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


def _take(piece: Piece) -> bytes:
    """A piece's bytes. Its file, if it has one, is no longer needed."""
    if isinstance(piece.stream, bytes):
        return piece.stream
    content = piece.stream.read_bytes()
    piece.stream.unlink()
    return content


def _checksum(fields: tuple[Any, ...], blob: bytes = b"") -> int:
    return zlib.crc32(blob, zlib.crc32(ascii(fields).encode()))
