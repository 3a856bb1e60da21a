"""A column that holds each different text once, and how it is built from batches of rows.

A log has far fewer different cells than rows, so all work on text is done on those. Numbers and
the seconds of times hardly repeat, and are kept by row.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.config.file_options import TEXT_COLUMNS
from market.inputs.cells import (
    TEXT,
    TO_THE_SECOND,
    as_text,
    cut_seconds,
    distinct,
    joined,
    lengths,
    mask,
    matches,
    to_floats,
)

Values: TypeAlias = pa.Array | list[Any]  # of one column, in one batch of rows
Batch = tuple[np.ndarray, dict[str, Values]]  # the rows' numbers, and the columns by our names
Tidy = Callable[[str, pa.Array], pa.Array]  # rewrites cells, given our name for their column
_BLANK = pa.array([""], TEXT)
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_LEAST_WAITING_BYTES = 2**24


@dataclass(frozen=True)
class Column:
    name: str  # as in the file
    cells: pa.Array  # the different texts, trimmed, in the order of their first rows
    codes: np.ndarray  # by row: its place in `cells`, in as few bytes as that takes
    numbers: np.ndarray | None = None  # by row: a number in no doubt, whose cell is ""; or NaN
    microseconds: np.ndarray | None = None  # by row: cut from a time, whose cell has 0 seconds
    untrimmed: "Column | None" = None  # where spaces were trimmed

    def __getitem__(self, row: int | np.integer) -> str:
        if self.numbers is not None and not np.isnan(self.numbers[row]):
            return as_text(float(self.numbers[row]))
        cell = self.cells[int(self.codes[row])].as_py()
        if self.microseconds is None:
            return cell
        second = self.microseconds[row] // 10**6
        return re.sub(TO_THE_SECOND, rf"\g<before>{second:02}\g<after>", cell, count=1)

    @property
    def text(self) -> pa.Array:
        """Each row's cell, numbers included. A long log has no room for it."""
        spelt = self.spelt_out()
        return spelt.cells.take(spelt.codes)

    def spelt_out(self) -> "Column":
        """The same column with its numbers among the cells."""
        if self.numbers is None:
            return self
        numbers, places = distinct(pa.array(self.numbers))
        cells = pa.concat_arrays([self.cells, pa.array(map(as_text, numbers.to_pylist()), TEXT)])
        codes = np.where(np.isnan(self.numbers), self.codes, len(self.cells) + places)
        used = _in_order_of_use(cells, codes)
        return Column(self.name, *used, microseconds=self.microseconds)

    def by_row(self, flags: np.ndarray) -> np.ndarray:
        """The rows whose cells are flagged, but for those that hold a number."""
        if not flags.any():
            return np.zeros(len(self.codes), bool)
        rows = flags[self.codes]
        return rows if self.numbers is None else rows & np.isnan(self.numbers)

    def fits(self, pattern: str) -> np.ndarray:
        return self.by_row(matches(self.cells, pattern))

    def empty(self) -> np.ndarray:
        return self.by_row(lengths(self.cells) == 0)

    def with_cells(self, cells: pa.Array) -> "Column":
        """The column with its cells rewritten. Those that become alike are merged."""
        if cells.equals(self.cells):
            return self
        new = merged(self.name, cells, self.codes)
        return replace(self, cells=new.cells, codes=new.codes)

    def filter(self, keep: np.ndarray) -> "Column":
        numbers, cut = (None if a is None else a[keep] for a in (self.numbers, self.microseconds))
        untrimmed = self.untrimmed and self.untrimmed.filter(keep)
        used = _in_order_of_use(self.cells, self.codes[keep])
        return Column(self.name, *used, numbers, cut, untrimmed)


def merged(name: str, cells: pa.Array, codes: np.ndarray) -> Column:
    """The column whose rows hold `cells[codes]`, where some cells may be alike."""
    different, places = distinct(cells)
    return Column(name, different, places.astype(codes.dtype)[codes])


def _in_order_of_use(cells: pa.Array, codes: np.ndarray) -> tuple[pa.Array, np.ndarray]:
    first_rows = np.full(len(cells), len(codes), np.int32)
    for begin in range(0, len(codes), 2**20):
        some = codes[begin : begin + 2**20]
        np.minimum.at(first_rows, some, np.arange(begin, begin + len(some), dtype=np.int32))
        if (first_rows < len(codes)).all():
            break
    used = np.argsort(first_rows)[: np.count_nonzero(first_rows < len(codes))]
    places = np.zeros(len(cells), np.min_scalar_type(-len(used) - 1))
    places[used] = np.arange(len(used))
    return cells.take(used), places[codes]


def paired(first: Column, second: Column) -> tuple[pa.Array, pa.Array, np.ndarray]:
    """The cells of each different pair, and each row's index among the pairs."""
    width = len(second.cells)
    pairs, codes = distinct(pa.array(first.codes.astype(np.int64) * width + second.codes))
    left, right = np.divmod(pairs.to_numpy(), width)
    return first.cells.take(left), second.cells.take(right), codes


class ColumnBuilder:
    """Codes one column as its batches come, so that a long file's text is never held whole."""

    def __init__(self, ours: str, name: str, tidy: Tidy | None) -> None:
        self._ours, self._name, self._tidy = ours, name, tidy
        self.rows, self.cells = 0, _BLANK
        self._waiting: list[tuple[pa.Array, np.ndarray]] = []  # batches' own cells and codes
        self._waiting_bytes = 0
        # These grow in place, where a list of arrays would be held twice to be joined.
        self._codes, self._numbers, self._microseconds = bytearray(), bytearray(), bytearray()

    def add(self, values: Values) -> None:
        cells, codes = self._take_apart(values)
        self._waiting.append((self._tidy(self._ours, cells) if self._tidy else cells, codes))
        self.rows += len(codes)
        self._waiting_bytes += cells.nbytes + codes.nbytes
        # Arrow hashes the known cells again each time, so it must get more that are new.
        if self._waiting_bytes > max(3 * self.cells.nbytes, _LEAST_WAITING_BYTES):
            self._code_waiting()

    def finish(self) -> Column:
        self._code_waiting()
        numbers = microseconds = None
        if self._numbers:
            self._append(self._numbers, np.empty(0), np.nan)
            numbers = np.frombuffer(self._numbers)
        if self._microseconds:
            self._append(self._microseconds, np.empty(0, np.int32), 0)
            microseconds = np.frombuffer(self._microseconds, np.int32)
        used = _in_order_of_use(self.cells, np.frombuffer(self._codes, np.int32))
        typed = Column(self._name, *used, numbers, microseconds)
        trimmed = typed.with_cells(pc.utf8_trim_whitespace(typed.cells))
        return typed if trimmed is typed else replace(trimmed, untrimmed=Column(self._name, *used))

    def _append(self, buffer: bytearray, values: np.ndarray, blank: float) -> None:
        """Add values by row, after blanks for the rows of batches that had none."""
        buffer += np.full(self.rows - len(buffer) // values.itemsize, blank, values.dtype).data
        buffer += np.ascontiguousarray(values).data

    def _take_apart(self, values: Values) -> tuple[pa.Array, np.ndarray]:
        """Keep the batch's numbers and seconds. Returns its cells, and each row's among them."""
        is_text, is_time = self._ours in TEXT_COLUMNS, self._ours in ("hour", "date")
        numbers: np.ndarray | None = None
        if isinstance(values, list):  # in which a float needs no guess at its decimal mark
            numbers = np.array([value if isinstance(value, float) else np.nan for value in values])
            values = pa.array(map(as_text, values), TEXT)
        if is_time and pa.types.is_timestamp(values.type):
            cells, codes, microseconds = _cut_timestamps(values)
            self._append(self._microseconds, microseconds, 0)
            return cells, codes
        if not is_text and str(values.type).startswith(("int", "uint", "double", "float", "dec")):
            floats = values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
            self._append(self._numbers, floats, np.nan)
            return _BLANK, np.zeros(len(values), np.int32)
        if pa.types.is_dictionary(values.type) and not values.null_count:
            values, codes = values.dictionary, values.indices.to_numpy()
        else:
            codes = np.arange(len(values), dtype=np.int32)
        cells = values.cast(TEXT).fill_null("")
        if is_text:
            return cells, codes
        plain = _plain_numbers(cells, is_time)
        numbers = plain if numbers is None else np.fmax(numbers, plain)
        if not (is_written := np.isnan(numbers)).all():
            self._append(self._numbers, numbers[codes], np.nan)
            cells = pa.concat_arrays([_BLANK, cells.filter(is_written)])
            codes = np.where(is_written, np.cumsum(is_written, dtype=np.int32), 0)[codes]
        if is_time:
            cells, minutes, microseconds = cut_seconds(cells)
            self._append(self._microseconds, microseconds[codes], 0)
            codes = minutes[codes]
        return cells, codes

    def _code_waiting(self) -> None:
        pieces = [self.cells, *(cells for cells, _ in self._waiting)]
        coded = pa.chunked_array(pieces).dictionary_encode().chunks
        places = np.concatenate([chunk.indices.to_numpy() for chunk in coded])
        offset = len(self.cells)
        for cells, codes in self._waiting:
            self._codes += places[offset:][codes].data
            offset += len(cells)
        self.cells, self._waiting, self._waiting_bytes = coded[-1].dictionary, [], 0


def _plain_numbers(text: pa.Array, is_time: bool) -> np.ndarray:
    """Digits alone, and times such as 1710324000.123 that are too long to be thousands; or NaN."""
    is_plain = mask(pc.ascii_is_decimal(text))
    if is_time and len(text) and re.fullmatch(r"[\d.]+", text[0].as_py()):
        digits = pc.replace_substring(text, ".", "", max_replacements=1)
        is_plain |= mask(pc.ascii_is_decimal(digits)) & (lengths(text) > len("999.999"))
    return to_floats(text, is_plain)


def _cut_timestamps(values: pa.Array) -> tuple[pa.Array, np.ndarray, np.ndarray]:
    """As `cut_seconds` does for text."""
    unit, zone = values.type.unit, values.type.tz
    ticks = values.cast(pa.int64()).fill_null(0).to_numpy()
    rest = ticks % (60 * _PER_SECOND[unit])
    minutes, codes = distinct(pa.array(ticks - rest, values.type, mask=mask(values.is_null())))
    if re.fullmatch(r"[-+]\d\d:\d\d", zone or ""):  # which older versions of Arrow cannot write
        ahead = pa.scalar(datetime.strptime(zone, "%z").utcoffset(), pa.duration(unit))
        minutes = joined("", pc.add(minutes.cast(pa.timestamp(unit)), ahead).cast(TEXT), zone)
    microseconds = (rest * 10**6 // _PER_SECOND[unit]).astype(np.int32)
    return minutes.cast(TEXT).fill_null(""), codes, microseconds
