"""A file's cells on their way to a record, with what the user is to be told about them."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.config import limits
from market.errors import InputError, counted
from market.inputs.records import Source

EXAMPLES = 3
HEAD_ROWS = 100  # that tell the format and the header
Rows = list[list[str]]
_ADDRESS = r"\b\d{1,3}(?:\.\d{1,3}){3}\b|\b[\da-f]{1,4}:[\da-f]{4}:[\da-f:]+"
_SMALLER = "Cut the file down to the area, hours and columns that you need."
_UNLOGGED = {"method": "GET", "status": "200"}  # where only a part of a log has these fields


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    """Which cells fit the pattern from end to end, in any letter case."""
    return pc.match_substring_regex(text, f"(?is)^(?:{pattern})$").to_numpy(zero_copy_only=False)


def extract(text: pa.Array, pattern: str) -> dict[str, pa.Array]:
    """What each named group of the pattern finds in each cell; "" where the cell does not fit."""
    found = pc.extract_regex(text, pattern)
    return {f.name: part.fill_null("") for f, part in zip(found.type, found.flatten(), strict=True)}


def distinct(text: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """The different cells in order of appearance, and each row's index among them."""
    encoded = text.dictionary_encode()
    return encoded.dictionary, encoded.indices.to_numpy()


def quoted(cell: str, most: int = 60) -> str:
    return repr(cell if len(cell) <= most else cell[:most] + "…")


def masked(text: str, most: int = 60) -> str:
    """Quoted text from the top of a file, which may be a request with a client's address in it."""
    return quoted(re.sub(_ADDRESS, "…", text), most)


def examples(items: Iterable[object]) -> str:
    first = [str(item) for item in islice(items, EXAMPLES + 1)]
    return ", ".join(first[:EXAMPLES]) + (" and more" if len(first) > EXAMPLES else "")


@dataclass(frozen=True)
class Column:
    name: str  # as in the file
    text: pa.Array  # trimmed, and "" where empty
    stored: np.ndarray | None = None  # cells that the format holds as numbers; NaN elsewhere
    untrimmed: pa.Array | None = None  # where it differs from `text`

    def __getitem__(self, row: int | np.integer) -> str:
        return self.text[int(row)].as_py()

    def empty(self) -> np.ndarray:
        return pc.binary_length(self.text).to_numpy() == 0

    def filter(self, keep: np.ndarray) -> "Column":
        if keep.all():
            return self
        stored = None if self.stored is None else self.stored[keep]
        untrimmed = None if self.untrimmed is None else self.untrimmed.filter(keep)
        return Column(self.name, self.text.filter(keep), stored, untrimmed)


@dataclass
class Table:
    """The columns taken from a file, under our names. Each format's reader fills in its part."""

    path: Path
    section: str | None  # of the scenario; None where the settings are the command's options
    decimal: str | None = None
    sha256: str = ""
    header: list[str] = field(default_factory=list)
    has_header: bool = True  # false where the names are ours
    columns: dict[str, Column] = field(default_factory=dict)
    rows: np.ndarray = field(default_factory=lambda: np.empty(0, int))  # as the user counts them
    row_noun: str = "row"
    point_is_usual: bool = True  # false in formats where the text 1.105 may be a thousand
    is_server_log: bool = False
    sample: Rows = field(default_factory=list)  # the first rows, with the columns not taken too
    row_labels: set[int] = field(default_factory=set)  # places in the header of a pandas index
    parsed: dict[str, np.ndarray] = field(default_factory=dict)  # by row, and dropped with rows
    crs: str | None = None  # of projected positions
    # The files of a glob, each by the number that was added to its rows.
    parts: dict[int, Path] = field(default_factory=dict)
    marks: set[str] | None = None  # the decimal marks that its cells prove, once looked for
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def setting(self, key: str, value: str) -> str:
        """A setting as the user would type it."""
        return f"{self.section}.{key} = {value}" if self.section else f"--{key} {value}"

    def error(self, message: str, row: int | np.integer | None = None) -> InputError:
        """The error for this file, or for the row that the user knows by this number."""
        place = "" if row is None else f", {self.row_noun} {self.label(row)}"
        return InputError(f"{self.path}{place}: {message}")

    def check_size(self, size: float, what: str = "unpacked bytes", cost: int = 1) -> None:
        """The one limit on a file: refuse too many of what takes `cost` bytes of memory apiece."""
        limits.check(size, limits.UNPACKED_BYTES // cost, f"{what} in {self.path}", _SMALLER)

    def check_shape(self, rows: int, columns: int) -> None:
        """Rows and cells take memory even when they are empty, and so pack to almost nothing."""
        # The widest table is one of bids, with a slot for each station.
        limits.check(columns, limits.STATIONS + 1, f"columns in {self.path}", _SMALLER)
        self.check_size(rows, "rows", cost=64)
        self.check_size(rows * columns, "cells", cost=8)

    def holding(self, fits: Callable[[str], object]) -> list[int]:
        """The places in the header of the columns in which most of the first rows' cells fit."""
        counts = Counter(at for row in self.sample for at, cell in enumerate(row) if fits(cell))
        return [at for at in range(len(self.header)) if 2 * counts[at] > len(self.sample)]

    def unused(self) -> dict[int, str]:
        """The names of the columns that were not taken, by their places in the header."""
        taken = {column.name for column in self.columns.values()}
        return {at: name for at, name in enumerate(self.header) if name not in taken}

    def label(self, row: int | np.integer) -> str:
        """A row's number, with its file's name if there are several."""
        if not self.parts:
            return str(row)
        offset = max(offset for offset in self.parts if offset < row)
        return f"{row - offset} of {self.parts[offset].name}"

    def refuse(self, bad: np.ndarray, column: Column, problem: str) -> None:
        """Stop at the first bad cell, if there is one."""
        if bad.any():
            first, count = bad.argmax(), int(bad.sum())
            more = f" The column has {count - 1:,} more like it." if count > 1 else ""
            cell = f"{quoted(column[first])} in column {column.name!r}"
            raise self.error(f"{cell} {problem}{more}", self.rows[first])

    def describe(self, rows: np.ndarray) -> str:
        """Such as `2 rows (rows 4, 9)`."""
        noun = self.row_noun + ("s" if len(rows) > 1 else "")
        return f"{counted(len(rows), self.row_noun)} ({noun} {examples(map(self.label, rows))})"

    def keep(self, which: np.ndarray) -> None:
        if not which.all():
            self.rows = self.rows[which]
            self.parsed = {name: values[which] for name, values in self.parsed.items()}
            for ours in self.columns:  # one at a time, so that a long log is never held twice
                self.columns[ours] = self.columns[ours].filter(which)

    def leave_out(self, which: np.ndarray, reason: str) -> np.ndarray:
        """Drop rows and say why. Returns the mask of those kept, for arrays made before."""
        if which.all():
            raise self.error(f"nothing is left after leaving out the {self.row_noun}s {reason}.")
        self.report_left_out(self.rows[which], reason)
        self.keep(~which)
        return ~which

    def report_left_out(self, rows: np.ndarray, reason: str) -> None:
        if len(rows):
            self.warnings.append(f"Left out {self.describe(rows)} {reason}.")

    def source(self, summary: str) -> Source:
        notes = dict.fromkeys([f"Read {summary}.", *self.notes])
        return Source(str(self.path), self.sha256, tuple(notes), tuple(self.warnings))


def from_arrow(
    name: str, values: pa.Array | pa.ChunkedArray, stored: np.ndarray | None = None
) -> Column:
    if pa.types.is_floating(values.type) or pa.types.is_decimal(values.type):
        stored = values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    typed = values.cast(pa.large_string()).fill_null("")
    if isinstance(typed, pa.ChunkedArray):
        typed = typed.combine_chunks()
    text = pc.utf8_trim_whitespace(typed)
    return Column(name.strip(), text, stored, None if text.equals(typed) else typed)


def stack(parts: list[dict[str, Column]]) -> dict[str, Column]:
    """The parts' columns end to end. The parts are emptied, so that nothing is held twice."""
    sized = [(part, len(next(iter(part.values())).text)) for part in parts if part]
    names = {ours: column.name for part in parts for ours, column in part.items()}
    for part, rows in sized:
        for ours in names.keys() - part.keys():
            filler = pa.scalar(_UNLOGGED.get(ours, ""), pa.large_string())
            part[ours] = Column(names[ours], pa.repeat(filler, rows))
    return {ours: _concatenate([part.pop(ours) for part, _ in sized]) for ours in names}


def _concatenate(pieces: list[Column]) -> Column:
    stored = untrimmed = None
    if any(piece.stored is not None for piece in pieces):
        stored = np.concatenate(
            [np.full(len(p.text), np.nan) if p.stored is None else p.stored for p in pieces]
        )
    if any(piece.untrimmed is not None for piece in pieces):
        untrimmed = pa.concat_arrays([piece.untrimmed or piece.text for piece in pieces])
    return Column(pieces[0].name, pa.concat_arrays([p.text for p in pieces]), stored, untrimmed)


def joined(separator: str, *parts: pa.Array | str) -> pa.Array:
    """Each row's cells as one."""
    typed = [pa.scalar(p, pa.large_string()) if isinstance(p, str) else p for p in parts]
    return pc.binary_join_element_wise(*typed, pa.scalar(separator, pa.large_string()))


def as_text(value: Any) -> str:
    return _untrimmed(value).strip()


def _untrimmed(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, timedelta):  # a time with no date
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**63:
        return str(int(value))
    text = json.dumps(value) if isinstance(value, dict | list) else str(value)
    return text if text.isascii() else text.encode(errors="replace").decode()


def from_values(name: str, values: Sequence[Any]) -> Column:
    """A column of Python values, in which a number needs no guess at its decimal mark."""
    stored = np.array([value if isinstance(value, float) else np.nan for value in values])
    return from_arrow(name, pa.array(map(_untrimmed, values), pa.large_string()), stored)
