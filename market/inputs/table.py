"""A file's columns on their way to a record, with what the user is to be told about them."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from math import ceil
from pathlib import Path

import numpy as np

from market.config import limits
from market.errors import InputError, counted, shown_path
from market.inputs.columns import Column
from market.inputs.quoting import examples, outline, quoted
from market.inputs.records import Source

HEAD_ROWS = 100  # that tell the format and the header
Rows = list[list[str]]
_SMALLER = "Cut the file down to the area, hours and columns that you need."


@dataclass
class Table:
    """The columns taken from a file, under our names. Each format's reader fills in its part."""

    path: Path
    section: str | None  # of the scenario; None where the settings are the command's options
    decimal: str | None = None
    crs: str | None = None  # of projected positions
    max_left_out: float = 1.0  # the share of requests that may be lost for any one reason
    sha256: str = ""
    header: list[str] = field(default_factory=list)
    has_header: bool = True  # false where the names are ours
    chosen: dict[str, str] = field(default_factory=dict)  # our names, and the file's
    columns: dict[str, Column] = field(default_factory=dict)
    rows: np.ndarray = field(default_factory=lambda: np.empty(0, int))  # as the user counts them
    row_noun: str = "row"
    point_is_usual: bool = True  # false in formats where the text 1.105 may be a thousand
    is_server_log: bool = False
    sample: Rows = field(default_factory=list)  # the first rows, with the columns not taken too
    last_row: list[str] = field(default_factory=list)  # likewise, as it may hold totals
    row_labels: set[int] = field(default_factory=set)  # places in the header of a pandas index
    parsed: dict[str, np.ndarray] = field(default_factory=dict)  # by row, and dropped with rows
    # The files of a glob, each by the number that was added to its rows.
    parts: dict[int, Path] = field(default_factory=dict)
    marks: set[str] | None = None  # the decimal marks that its cells prove, once looked for
    # Rows by what is to be said of them, once for all the files of a glob.
    remarks: dict[str, list[np.ndarray]] = field(default_factory=lambda: defaultdict(list))
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def setting(self, key: str, value: str) -> str:
        """A setting as the user would type it."""
        return f"{self.section}.{key} = {value}" if self.section else f"--{key} {value}"

    def error(self, message: str, row: int | np.integer | None = None) -> InputError:
        """The error for this file, or for the row that the user knows by this number."""
        place = "" if row is None else f", {self.row_noun} {self.label(row)}"
        return InputError(f"{shown_path(self.path)}{place}: {message}")

    def check(self, count: float, limit: float, what: str, fix: str = _SMALLER) -> None:
        if count > limit:
            limits.check(count, limit, f"{what} in {shown_path(self.path)}", fix)

    def check_size(self, size: float, what: str = "unpacked bytes", cost: int = 1) -> None:
        """Refuse too many of what is held in memory, at `cost` bytes apiece."""
        self.check(size, limits.HELD_BYTES // cost, what)

    def check_shape(self, rows: float, columns: int, what: str = "rows") -> None:
        """Rows and cells take memory even when they are empty, and so pack to almost nothing."""
        self.check(columns, limits.STATIONS + 1, "columns")  # bids, with a slot for each station
        if self.section == "catalogue":
            self.check(rows, limits.LOG_ROWS, what, "Take fewer days, or a sample of the contents.")
        else:
            self.check_size(rows, what, cost=64)
            self.check_size(rows * columns, "cells", cost=8)

    def holding(self, fits: Callable[[str], object]) -> list[int]:
        """The places in the header of the columns in which most of the first rows' cells fit."""
        counts: Counter[int] = Counter()
        for row in self.sample:
            counts.update({at: 1 if fits(cell) else -1 for at, cell in enumerate(row) if cell})
        return [at for at in range(len(self.header)) if counts[at] > 0]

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
        """Stop at the first bad row, if there is one."""
        if bad.any():
            first, count = bad.argmax(), int(bad.sum())
            more = f" The column has {count - 1:,} more like it." if count > 1 else ""
            cell = quoted(outline(column[first]) if self.is_server_log else column[first])
            where = f"in column {quoted(column.name)}"
            raise self.error(f"{cell} {where} {problem}{more}", self.rows[first])

    def describe(self, rows: np.ndarray) -> str:
        """Such as `2 rows (rows 4, 9)`."""
        noun = self.row_noun + ("s" if len(rows) > 1 else "")
        return f"{counted(len(rows), self.row_noun)} ({noun} {examples(map(self.label, rows))})"

    def keep(self, which: np.ndarray) -> None:
        if not which.all():
            self.rows = self.rows[which]
            # One at a time, so that a long log is never held twice.
            for name in self.parsed:
                self.parsed[name] = self.parsed[name][which]
            for ours in self.columns:
                self.columns[ours] = self.columns[ours].filter(which)

    def leave_out(self, which: np.ndarray, reason: str) -> np.ndarray:
        """Drop rows and say why. Returns the mask of those kept, for arrays made before."""
        if which.all():
            raise self.error(f"nothing is left after leaving out the {self.row_noun}s {reason}.")
        self.report_left_out(self.rows[which], reason)
        self.keep(kept := ~which)
        return kept

    def report_left_out(self, rows: np.ndarray, reason: str) -> None:
        if len(rows):
            self.warnings.append(f"Left out {self.describe(rows)} {reason}.")

    def leave_out_blanks(self, which: np.ndarray, ours: str) -> np.ndarray:
        """Like `leave_out`, for rows that may be requests but lack a value in that column."""
        reason = f"with no usable value in {quoted(self.columns[ours].name)}"
        if 1 < np.count_nonzero(which) < len(which):  # one row is no large loss, in any file
            fix = f"Fill them in, or name another column in {self.section}.columns.{ours}."
            self.check_loss(self.rows[which], float(which.mean()), reason, fix)
        return self.leave_out(which, reason)

    def check_loss(self, rows: np.ndarray, share: float, reason: str, fix: str) -> None:
        """Refuse to lose so large a share of the requests, unless the user has allowed it."""
        if share > self.max_left_out:
            allow = self.setting("max_left_out", f"{ceil(share * 100) / 100:g}")
            raise self.error(
                f"{share:.1%} of the requests would be left out: {self.describe(rows)} {reason}. "
                f"{fix} To go on without them, set {allow}."
            )

    def source(self, summary: str) -> Source:
        notes = dict.fromkeys([f"Read {summary}.", *self.notes])
        return Source(str(self.path), self.sha256, (*notes,), (*dict.fromkeys(self.warnings),))
