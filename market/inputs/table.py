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
    marks: set[str] | None = None  # the decimal marks that its cells prove, once looked for
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def setting(self, key: str, value: str) -> str:
        """A setting as the user would type it."""
        return f"{self.section}.{key} = {value}" if self.section else f"--{key} {value}"

    def error(self, message: str, row: int | np.integer | None = None) -> InputError:
        """The error for this file, or for the row that the user knows by this number."""
        place = "" if row is None else f", {self.row_noun} {row}"
        return InputError(f"{self.path}{place}: {message}")

    def refuse(self, bad: np.ndarray, column: Column, problem: str) -> None:
        """Stop at the first bad cell, if there is one."""
        if bad.any():
            first, count = bad.argmax(), int(bad.sum())
            more = f" The column has {count - 1:,} more like it." if count > 1 else ""
            cell = f"{quoted(column[first])} in column {column.name!r}"
            raise self.error(f"{cell} {problem}{more}", self.rows[first])

    def describe(self, which: np.ndarray) -> str:
        """Such as `2 rows (rows 4, 9)`."""
        rows = self.rows[which]
        noun = self.row_noun + ("s" if len(rows) > 1 else "")
        return f"{counted(len(rows), self.row_noun)} ({noun} {examples(rows)})"

    def keep(self, which: np.ndarray) -> None:
        if not which.all():
            self.rows = self.rows[which]
            self.columns = {ours: column.filter(which) for ours, column in self.columns.items()}

    def leave_out(self, which: np.ndarray, reason: str) -> np.ndarray:
        """Drop rows and say why. Returns the mask of those kept, for arrays made before."""
        if which.all():
            raise self.error(f"nothing is left after leaving out the rows {reason}.")
        if which.any():
            self.warnings.append(f"Left out {self.describe(which)} {reason}.")
        self.keep(~which)
        return ~which

    def source(self, summary: str) -> Source:
        notes = dict.fromkeys([f"Read {summary}.", *self.notes])
        return Source(str(self.path), self.sha256, tuple(notes), tuple(self.warnings))
