"""The access logs of Apache, nginx and Squid, and W3C extended logs.

Every format gives the same six columns. No other field, and so no client's address, is kept.
"""

import re
from collections import defaultdict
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
_EMPTY = pa.scalar("", pa.large_string())
# Such lines are never quoted, since they hold clients' addresses.
UNREADABLE = "that could not be read"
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
    MARK = r'[^"]*\[\d\d/[a-z]{3}/\d{4}:\d\d:\d\d:\d\d [-+]\d{4}\] ".*" \d{3} [\d-].*'
    _HOST = r"^(?P<host>[\w.-]+)(?::\d+ \S+ \S+| [\da-fA-F]*[.:][\da-fA-F.:]+ -) \S+ $"

    def split(self, lines: pa.Array) -> Iterator[tuple[np.ndarray, Fields]]:
        from market.inputs.formats.apache import cut  # other files do without Numba

        read, found = cut(lines)
        dates = pc.binary_slice(found["time"].view(pa.large_binary()), 0, 11).view(lines.type)
        found = _keep_real_dates(read, found, dates)
        yield read, found | self._hosts(found["front"])

    def _hosts(self, fronts: pa.Array) -> Fields:
        if not pc.max(pc.binary_length(fronts)).as_py():
            return {}
        hosts = extract(fronts, self._HOST)["host"]
        return {"host": pc.if_else(matches(hosts, r"[\d.]*"), "", hosts)}  # it may be a client


class _Squid:
    name = "a Squid log"
    LINE = (
        r"^\s*(?P<time>\d{9,10}\.\d{3})\s+-?\d+\s+\S+\s+[A-Z_]+/(?P<status>\d{3})\s+"
        r"(?P<bytes>\d{1,15})\s+(?P<method>\S+)\s+(?P<url>\S+)\s+\S"
    )

    def split(self, lines: pa.Array) -> Iterator[tuple[np.ndarray, Fields]]:
        yield _extract(lines, self.LINE)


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
    if matches(cells, _Apache.MARK).any():
        return _Apache()
    return _Squid() if matches(cells, _Squid.LINE + ".*").any() else None


def unserved(columns: Fields) -> Iterator[tuple[str, np.ndarray]]:
    """The rows that are not GET requests with a status below 400, each under one reason."""
    gone = np.False_
    for ours, pattern, reason in [
        ("method", "GET", "whose method is not GET"),
        ("status", r"[1-3]\d\d", "with a status of 400 or more, or none"),
    ]:
        if ours in columns:
            cells, codes = distinct(columns[ours])
            which = ~matches(cells, pattern)[codes]
            yield reason, which & ~gone
            gone = gone | which


def read(table: Table, schema: Schema, content: Content, form: LogFormat) -> None:
    table.header, table.row_noun, table.is_server_log = list(FIELDS), "line", True
    table.notes.append(f"The file is {form.name}.")
    chosen = {ours: FIELDS[at] for ours, at in schema.choose(table).items()} | {"host": "host"}
    # These two do their work block by block, which spares a long log a copy of every column.
    tests = {ours: chosen.pop(ours) for ours in ("method", "status") if ours in chosen}
    table.header = [name for name in FIELDS if name in chosen.values()]
    pieces: dict[str, list[pa.Array]] = {name: [] for name in table.header}
    rows: list[np.ndarray] = []
    left_out: dict[str, list[np.ndarray]] = defaultdict(list)
    for numbers, lines in line_blocks(table, content):
        begin = 0
        for whole, fields in form.split(lines):
            run = slice(begin, begin + len(whole))
            blank = matches(lines[run].filter(~whole), r"\s*|#.*")
            left_out[UNREADABLE].append(numbers[run][~whole][~blank])
            begin, found = run.stop, numbers[run][whole]
            keep = np.ones(len(found), bool)
            for reason, which in unserved({o: fields[n] for o, n in tests.items() if n in fields}):
                left_out[reason].append(found[which])
                keep &= ~which
            rows.append(found[keep])
            for name, arrays in pieces.items():
                absent = name not in fields
                arrays.append(
                    pa.repeat(_EMPTY, keep.sum()) if absent else fields[name].filter(keep)
                )
    for reason, numbered in left_out.items():
        table.report_left_out(np.concatenate(numbered), reason)
    table.rows = np.concatenate(rows)
    columns = {name: Column(name, pa.concat_arrays(pieces.pop(name))) for name in table.header}
    table.columns = {ours: columns[name] for ours, name in chosen.items()}
