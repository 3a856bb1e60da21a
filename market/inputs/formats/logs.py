"""The access logs of Apache, nginx and Squid, and W3C extended logs.

Every format gives the same six columns. No other field, and so no client's address, is kept.
"""

import re
from collections.abc import Iterator
from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.inputs.dates import is_date
from market.inputs.formats.packing import Content
from market.inputs.formats.text import line_blocks
from market.inputs.headers import HEAD_ROWS, Schema
from market.inputs.table import Column, Table, distinct, extract, matches

FIELDS = ["time", "method", "url", "status", "bytes", "host"]
Fields = dict[str, pa.Array]
_ABSENT = {"method": "GET", "status": "200"}  # a log that records neither has nothing to leave out
_CLOCK = r"(?:[01]\d|2[0-3]):[0-5]\d(?::[0-6]\d(?:\.\d+)?)?"


class LogFormat(Protocol):
    name: str

    def split(self, lines: pa.Array) -> Iterator[tuple[np.ndarray, Fields]]:
        """For each run of lines: which of them could be read, and the fields of those."""


def _extract(lines: pa.Array, pattern: str) -> tuple[np.ndarray, Fields]:
    found = pc.extract_regex(lines, pattern)
    read = found.is_valid().to_numpy(zero_copy_only=False)
    found = found if read.all() else found.filter(read)
    return read, {field.name: found.field(field.name) for field in found.type}


def _ascii_slice(text: pa.Array, start: int, stop: int = 2**20) -> pa.Array:
    return pc.binary_slice(text.view(pa.large_binary()), start, stop).view(text.type)


def _joined(separator: str, *parts: pa.Array | str) -> pa.Array:
    typed = [pa.scalar(p, pa.large_string()) if isinstance(p, str) else p for p in parts]
    return pc.binary_join_element_wise(*typed, pa.scalar(separator, pa.large_string()))


def _keep_real_dates(read: np.ndarray, fields: Fields, dates: pa.Array) -> Fields:
    """Mark the lines whose date is none, such as 31 February, as not read."""
    days, codes = distinct(dates)
    real = np.array([is_date(day) for day in days.to_pylist()], bool)[codes]
    if real.all():
        return fields
    read[read] = real
    return {name: cells.filter(real) for name, cells in fields.items()}


class _Apache:
    """Common and combined, with any fields after the size, and perhaps the host in front."""

    name = "an Apache or nginx log"
    # RE2 is three times as fast with at most four groups, and no choice that needs a look ahead.
    # So the time and method share a group, as do the status and size.
    _LINE = (
        r"^(?P<front>[^\[]*)\[(?P<asked>\d\d/[A-Za-z]{3}/\d{4}:(?:[01]\d|2[0-3]):[0-5]\d:[0-6]\d "
        r'[-+][01]\d[0-5]\d\] "[A-Z]+) (?P<url>(?:[^ "\\]|\\.)+)(?: HTTP/[\d.]+)?" '
        r"(?P<answered>\d{3} (?:\d{1,15}|-))\s"
    )
    # Some servers leave spaces and quotes in the address as they came.
    _LOOSE = _LINE.replace(r'(?:[^ "\\]|\\.)+', r"\S.*?")
    _HOST = r"^(?P<host>[\w.-]+)(?::\d+ \S+ \S+| [\da-fA-F]*[.:][\da-fA-F.:]+ -) \S+ $"

    def split(self, lines: pa.Array) -> Iterator[tuple[np.ndarray, Fields]]:
        read, found = _extract(lines, self._LINE)
        if not read.all():
            more, others = _extract(lines.filter(~read), self._LOOSE)
            if more.any():
                places = np.append(np.flatnonzero(read), np.flatnonzero(~read)[more])
                order, read[places] = np.argsort(places), True
                found = {n: pa.concat_arrays([found[n], others[n]]).take(order) for n in found}
        found = _keep_real_dates(read, found, _ascii_slice(found["asked"], 0, 11))
        yield read, {
            "time": _ascii_slice(found["asked"], 0, 26),
            "method": _ascii_slice(found["asked"], 29),
            "url": found["url"],
            "status": _ascii_slice(found["answered"], 0, 3),
            "bytes": _ascii_slice(found["answered"], 4),
        } | self._hosts(found["front"])  # fmt: skip

    def _hosts(self, fronts: pa.Array) -> Fields:
        named = pc.count_substring(fronts, " ").to_numpy() == 4  # one field more than usual
        if not named.any():
            return {}
        hosts = extract(fronts, self._HOST)["host"]
        return {"host": pc.if_else(matches(hosts, r"[\d.]*"), "", hosts)}  # it may be a client


class _Squid:
    name = "a Squid log"
    _LINE = (
        r"^\s*(?P<time>\d{9,10}\.\d{3})\s+-?\d+\s+\S+\s+[A-Z_]+/(?P<status>\d{3})\s+"
        r"(?P<bytes>\d{1,15})\s+(?P<method>\S+)\s+(?P<url>\S+)\s+\S"
    )

    def split(self, lines: pa.Array) -> Iterator[tuple[np.ndarray, Fields]]:
        yield _extract(lines, self._LINE)


class _W3C:
    """A `#Fields:` line names the fields of the lines below it, and may come again with others."""

    name = "a W3C extended log"
    # Each group's fields, best first, and what its cells look like if not any text.
    _GROUPS = (
        ("date", ["date"], r"\d{4}-\d\d-\d\d"),
        ("time", ["time"], _CLOCK),
        ("method", ["cs-method"], None),
        ("url", ["cs-uri-stem", "cs-uri-path", "cs-uri", "cs-url"], None),
        ("query", ["cs-uri-query"], None),
        ("status", ["sc-status"], r"\d{1,3}|-"),
        ("bytes", ["sc-bytes", "bytes"], r"\d{1,15}|-"),
        ("host", ["x-host-header", "cs-host", "cs(host)"], None),
    )

    def __init__(self) -> None:
        self._names: list[str] = []

    @staticmethod
    def names(line: str) -> list[str]:
        return line.partition(":")[2].lower().split()[:500]

    def split(self, lines: pa.Array) -> Iterator[tuple[np.ndarray, Fields]]:
        starts = pc.starts_with(lines, "#Fields:", ignore_case=True).to_numpy(zero_copy_only=False)
        begin = 0
        for at in np.flatnonzero(starts).tolist():
            if (names := self.names(lines[at].as_py())) != self._names:
                yield self._split_run(lines[begin:at])
                begin, self._names = at, names
        yield self._split_run(lines[begin:])

    def _pattern(self, tabs: bool) -> str:
        anything = r"[^\t\n]*" if tabs else r'"[^"\n]*"|\S+'
        parts = [f"(?:{anything})"] * len(self._names)
        for group, known, form in self._GROUPS:
            if name := next((name for name in known if name in self._names), None):
                parts[self._names.index(name)] = f"(?P<{group}>{form or anything})"
        return "^ *" + (r"\t" if tabs else " +").join(parts) + r"\s"

    def _split_run(self, lines: pa.Array) -> tuple[np.ndarray, Fields]:
        tabs = pc.mean(pc.match_substring(lines, "\t")).as_py() or 0
        pattern = self._pattern(tabs > 0.1)
        if "<url>" not in pattern or "<time>" not in pattern:
            return np.zeros(len(lines), bool), {}
        read, found = _extract(lines, pattern)
        if "date" in found:
            found = _keep_real_dates(read, found, found["date"])
            found["time"] = _joined(" ", found["date"], found["time"], "UTC")
        for name in found.keys() & {"method", "url", "query", "host"}:
            cells = pc.utf8_trim(found[name], '" ')
            found[name] = pc.if_else(pc.equal(cells, "-"), "", cells)
        if "query" in found:
            whole = _joined("?", found["url"], found["query"])
            found["url"] = pc.if_else(pc.equal(found["query"], ""), found["url"], whole)
        return read, found


def find_format(head: str) -> LogFormat | None:
    """The format in which the first lines of a text are written, if they are a log."""
    lines = [line + "\n" for line in head.split("\n") if line.strip()][:HEAD_ROWS]
    for line in lines:
        if line.lower().startswith("#fields:") and re.search(r"(?i)\scs-ur[il]", line):
            return _W3C()
    cells = pa.array(lines, pa.large_string())
    formats: list[LogFormat] = [_Apache(), _Squid()]
    return next((form for form in formats if next(form.split(cells))[0].any()), None)


def read(table: Table, schema: Schema, content: Content, form: LogFormat) -> None:
    table.header, table.row_noun, table.is_server_log = list(FIELDS), "line", True
    table.notes.append(f"The file is {form.name}.")
    chosen = {ours: FIELDS[at] for ours, at in schema.choose(table).items()}
    if "url" in chosen.values():
        chosen.setdefault("host", "host")
    pieces: dict[str, list[pa.Array]] = {name: [] for name in chosen.values()}
    rows, broken = [], []
    for numbers, lines in line_blocks(table, content):
        masks = []
        for mask, fields in form.split(lines):
            masks.append(mask)
            for name, arrays in pieces.items():
                absent = pa.scalar(_ABSENT.get(name, ""), pa.large_string())
                arrays.append(fields[name] if name in fields else pa.repeat(absent, mask.sum()))
        whole = np.concatenate(masks)
        rows.append(numbers[whole])
        broken.append(numbers[~whole][~matches(lines.filter(~whole), r"\s*|#.*")])
    table.rows = np.concatenate(rows)
    table.report_broken(np.concatenate(broken))
    columns = {name: Column(name, pa.concat_arrays(pieces.pop(name))) for name in list(pieces)}
    table.columns = {ours: columns[name] for ours, name in chosen.items()}
