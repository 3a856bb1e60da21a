"""A file's cells on their way to a record, with what the user is to be told about them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.errors import InputError, counted
from market.inputs.records import Source

EXAMPLES = 3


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


def quoted(cell: str) -> str:
    return repr(cell if len(cell) <= 60 else cell[:60] + "…")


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
    dated: set[int] = field(default_factory=set)  # places in the header of columns that hold times
    row_labels: set[int] = field(default_factory=set)  # likewise, of a saved pandas index
    crs: str | None = None  # of projected positions
    # The files of a pattern, each by the number that was added to its rows.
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

    def describe(self, which: np.ndarray) -> str:
        """Such as `2 rows (rows 4, 9)`."""
        return self._describe(self.rows[which])

    def _describe(self, rows: np.ndarray) -> str:
        noun = self.row_noun + ("s" if len(rows) > 1 else "")
        return f"{counted(len(rows), self.row_noun)} ({noun} {examples(map(self.label, rows))})"

    def keep(self, which: np.ndarray) -> None:
        if not which.all():
            self.rows = self.rows[which]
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
            self.warnings.append(f"Left out {self._describe(rows)} {reason}.")

    def source(self, summary: str) -> Source:
        notes = dict.fromkeys([f"Read {summary}.", *self.notes])
        return Source(str(self.path), self.sha256, tuple(notes), tuple(self.warnings))
