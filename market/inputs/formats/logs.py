"""Logs of lines: by the user's pattern, or as Apache, nginx, Squid and W3C servers write them.

Only the fields that are taken are kept, so no client's address is.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import date, timedelta
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numba import njit

from market.config.file_options import squash
from market.inputs.formats.packing import Content
from market.inputs.headers import Schema
from market.inputs.table import (
    Column,
    Table,
    distinct,
    extract,
    from_arrow,
    joined,
    masked,
    matches,
    stack,
)
from market.inputs.time.calendar import day_of
from market.inputs.values import to_floats

# Takes a block of lines. Gives which of them could be read, and the columns of those.
Split = Callable[[pa.Array], tuple[np.ndarray, dict[str, Column]]]
Fields = dict[str, pa.Array]

_APACHE = r'[^"]*\[\d\d/[a-z]{3}/\d{4}:\d\d:\d\d:\d\d [-+]\d{4}\] ".*" \d{3} [\d-].*'
_VIRTUAL_HOST = r"^(?P<host>[\w.-]+)(?::\d+ \S+ \S+| [\da-fA-F]*[.:][\da-fA-F.:]+ -) \S+ $"
_SQUID = (
    r"^\s*(?P<time>\d{9,10}\.\d{3})\s+-?\d+\s+\S+\s+[A-Z_]+/(?P<status>\d{3})\s+"
    r"(?P<bytes>\d{1,15})\s+(?P<method>\S+)\s+(?P<url>\S+)\s+\S(?P<host>)"
)
_SERVED = {  # what a request for a content has, and what is said of the others
    "method": [("GET", "whose method is not GET")],
    "status": [
        (r"[1-3]\d\d", "with a status of 400 or more, or none"),
        (r"2\d\d|304", "with a redirect or a 1xx response"),
    ],
}
_W3C_FORMS = {  # of the fields that are not just any text
    "date": r"\d{4}-\d\d-\d\d",
    "time": r"(?:[01]\d|2[0-3]):[0-5]\d(?::[0-6]\d(?:\.\d+)?)?",
    "sc-status": r"\d{1,3}|-",
    **dict.fromkeys(["sc-bytes", "bytes"], r"\d{1,15}|-"),
}
# An escape, a class of characters, or the bracket that opens a group with no name.
_PATTERN_PARTS = r"(\\.|\[\^?\]?(?:\[:\w+:\]|\\.|[^\]\\])*+\])|\((?!\?)"
# Each Apache field has a start and an end among a line's cuts. The front is what precedes the
# time, and is left empty unless it has one field more than usual, which may be a host.
_CUT_FIELDS = ("front", "time", "method", "url", "status", "bytes")
_CUTS = 2 * len(_CUT_FIELDS)
_WITH_HOST = 6  # spaces before the request
# The least and the greatest of each byte, from the bracket to the quote.
_LEAST = np.frombuffer(b'[00/AAA/0000:00:00:00 +0000] "', np.uint8)
_GREATEST = np.frombuffer(b'[39/zzz/9999:29:59:69 -1959] "', np.uint8)
_PROTOCOL = np.frombuffer(b" HTTP/", np.uint8)
_QUOTE, _SPACE, _BACKSLASH, _DASH, _COMMA, _ZERO, _NINE, _A, _Z = b'" \\-,09AZ'


def read_lines(table: Table, content: Content, split: Split) -> None:
    """Fill the table a block at a time, so that a long log is never held whole."""
    table.row_noun = "line"
    rows, parts, left_out = [], [], defaultdict(list)
    for numbers, lines in content.lines():
        read, columns = split(lines)
        blank = matches(lines.filter(~read), r"\s*|#.*")
        left_out["that could not be read"].append(numbers[~read][~blank])
        keep = np.ones(read.sum(), bool)
        for reason, which in unserved(columns):
            left_out[reason].append(numbers[read][which])
            keep &= ~which
        rows.append(numbers[read][keep])
        if method := columns.pop("method", None):  # it has no more to tell
            table.header = [name for name in table.header if name != method.name]
        parts.append({ours: column.filter(keep) for ours, column in columns.items()})
    for reason, numbered in left_out.items():
        table.report_left_out(np.concatenate(numbered), reason)
    table.rows, table.columns = np.concatenate(rows), stack(parts)


def unserved(columns: dict[str, Column]) -> Iterator[tuple[str, np.ndarray]]:
    """The rows that are not requests for a content, each under one reason."""
    gone = np.False_
    for ours, tests in _SERVED.items():
        if ours in columns:
            cells, codes = distinct(columns[ours].text)
            for pattern, reason in tests:
                if not (passed := matches(cells, pattern)).all():
                    yield reason, ~passed[codes] & ~gone
                    gone = gone | ~passed[codes]


def read_by_pattern(
    table: Table, schema: Schema, content: Content, pattern: str, top: list[str]
) -> None:
    """Arrow searches with RE2, whose time is in step with the text's length for any pattern."""
    line = masked(next((line for line in top if line[0] != "#"), "".join(top[:1])), 400)

    def error(problem: str) -> Exception:
        return table.error(f"{table.section}.pattern {problem}. A line of the file is {line}.")

    # Arrow wants every group named.
    pattern = re.sub(_PATTERN_PARTS, lambda part: part[1] or "(?:", pattern)
    try:
        names = [group.name for group in pc.extract_regex(pa.array([""]), pattern).type]
    except pa.ArrowInvalid as fault:
        syntax = "Use RE2's syntax, which has no look-ahead, look-behind or back-references"
        raise error(f"is not valid ({fault}). {syntax}") from None
    if len(set(names)) < len(names):
        raise error("gives two groups one name. Rename one")
    chosen = _choose(table, schema, names)
    if "content" not in chosen:
        raise error(r"has no group for the content. Add one like (?P<content>\S+)")
    matched = 0

    def split(lines: pa.Array) -> tuple[np.ndarray, dict[str, Column]]:
        nonlocal matched
        read, found = _extract(pc.ascii_rtrim(lines, "\n"), pattern)
        matched += read.sum()
        return read, {ours: from_arrow(name, found[name]) for ours, name in chosen.items()}

    read_lines(table, content, split)
    if not matched:
        raise error("matches no line. Shorten it until it does, to find the part that is wrong")


def find_format(table: Table, schema: Schema, top: list[str]) -> Split | None:
    """How to split a log that starts with these lines, if it is one that we know."""
    lines = pa.array(top, pa.large_string())
    if matches(lines, r"#fields:.*\scs-ur[il].*").any():
        table.notes.append("The file is a W3C extended log.")
        return _W3C(table, schema).split
    if matches(lines, _APACHE).any():
        kind, cut = "an Apache or nginx", _cut_apache
    elif matches(lines, _SQUID + ".*").any():
        kind, cut = "a Squid", partial(_extract, pattern=_SQUID)
    else:
        return None
    table.notes.append(f"The file is {kind} log.")
    chosen = _choose(table, schema, ["time", "url", "bytes", "host", "method", "status"])

    def split(lines: pa.Array) -> tuple[np.ndarray, dict[str, Column]]:
        read, found = cut(lines)
        return read, {ours: Column(name, found[name]) for ours, name in chosen.items()}

    return split


def _choose(table: Table, schema: Schema, names: list[str]) -> dict[str, str]:
    table.header, table.is_server_log = names, True
    return {ours: names[at] for ours, at in schema.choose(table).items()}


def _extract(lines: pa.Array, pattern: str) -> tuple[np.ndarray, Fields]:
    found = pc.extract_regex(lines, pattern)
    read = found.is_valid().to_numpy(zero_copy_only=False)
    found = found if read.all() else found.filter(read)
    return read, {field.name: found.field(field.name) for field in found.type}


def _keep_real_dates(read: np.ndarray, fields: Fields, dates: pa.Array) -> Fields:
    """Mark the lines whose date is none, such as 31 February, as not read."""
    days, codes = distinct(dates)
    real = np.array([bool(day_of(day)) for day in days.to_pylist()], bool)[codes]
    read[read] = real
    return fields if real.all() else {name: cells.filter(real) for name, cells in fields.items()}


class _W3C:
    """`#Fields:` names the fields of the lines below it, and `#Date:` dates them if none does."""

    def __init__(self, table: Table, schema: Schema) -> None:
        self._table, self._schema = table, schema
        self._names: list[str] = []
        self._day: date | None = None
        self._hour = np.nan  # of the last line

    def split(self, lines: pa.Array) -> tuple[np.ndarray, dict[str, Column]]:
        runs, begin = [], 0
        for at in np.flatnonzero(matches(lines, "#(?:fields|(?:start-)?date):.*")).tolist():
            directive, _, value = lines[at].as_py().lower().partition(":")
            names, day = self._names, self._day
            if directive == "#fields":
                names = value.split()[:500]
            elif not any(name.startswith("date") for name in names):
                day = day_of(value.strip().partition(" ")[0])
            if names != self._names or day != self._day:
                runs.append(self._split_run(lines[begin:at]))
                self._hour = self._hour if day == self._day else np.nan
                begin, self._names, self._day = at, names, day
        runs.append(self._split_run(lines[begin:]))
        return np.concatenate([read for read, _ in runs]), stack([found for _, found in runs])

    def _split_run(self, lines: pa.Array) -> tuple[np.ndarray, dict[str, Column]]:
        squashed = list(map(squash, self._names))  # cs-host and cs(Host) hold the same
        names = [n if squashed.index(squash(n)) == at else "" for at, n in enumerate(self._names)]
        chosen = _choose(self._table, self._schema, names) if names else {}
        if "content" not in chosen:
            return np.zeros(len(lines), bool), {}
        tabs = (pc.mean(pc.match_substring(lines, "\t")).as_py() or 0) > 0.1
        anything = r"[^\t\n]*" if tabs else r'"(?:[^"\n]|"")*"|\S+'
        parts = [f"(?:{anything})"] * len(names)
        for name in chosen.values():
            form = _W3C_FORMS.get(name.removesuffix("-local"), anything)
            parts[names.index(name)] = f"(?P<f{names.index(name)}>{form})"
        read, found = _extract(lines, "^ *" + (r"\t" if tabs else " +").join(parts) + r"\s")
        found = {ours: found[f"f{names.index(name)}"] for ours, name in chosen.items()}
        for ours, name in chosen.items():
            if name.removesuffix("-local") not in _W3C_FORMS:
                cells = pc.ascii_trim(found[ours], " ")
                found[ours] = pc.replace_substring_regex(cells, r'^"?-"?$|^"|"$|(")"', r"\1")
        if chosen.get("hour") in ("time", "time-local"):
            if self._day and not any(name.startswith("date") for name in names):
                found["date"] = self._dates(found["hour"], self._day)
            if "date" in found:
                found = _keep_real_dates(read, found, found["date"])
                zone = ["UTC"] * (chosen["hour"] == "time")
                found["hour"] = joined(" ", found.pop("date"), found["hour"], *zone)
                self._table.header = [name for name in names if name != chosen.get("date")]
        return read, {ours: Column(chosen[ours], cells) for ours, cells in found.items()}

    def _dates(self, times: pa.Array, day: date) -> pa.Array:
        """A day ends where the clock goes far back. A line may be written a few minutes late."""
        hour, minute = (to_floats(pc.utf8_slice_codeunits(times, at, at + 2)) for at in (0, 3))
        hours = np.append(self._hour, hour + minute / 60)
        days = np.cumsum(np.append(0, (np.diff(hours) < -12) * 1 - (np.diff(hours) > 23.9)))
        self._hour, self._day = hours[-1], day + timedelta(int(days[-1]))
        return pa.array(np.datetime64(day) + days[1:]).cast(times.type)


def _cut_apache(lines: pa.Array) -> tuple[np.ndarray, Fields]:
    """Common and combined logs, cut three times as fast as by a pattern.

    192.0.2.7 - - [13/Mar/2024:10:00:05 +0000] "GET /a.mp4 HTTP/1.1" 200 3000 and any other fields
    """
    _, offsets, data = lines.buffers()
    text = np.frombuffer(data, np.uint8)
    read, cuts = _cut_lines(text, np.frombuffer(offsets, np.int64))
    found = {}
    for at, name in enumerate(_CUT_FIELDS):
        buffers = map(pa.py_buffer, _gather(text, cuts[:, 2 * at], cuts[:, 2 * at + 1]))
        found[name] = pa.Array.from_buffers(lines.type, len(cuts), [None, *buffers])
    found["host"] = found.pop("front")
    if pc.max(pc.binary_length(found["host"])).as_py():
        hosts = extract(found["host"], _VIRTUAL_HOST)["host"]
        found["host"] = pc.if_else(matches(hosts, r"[\d.]*"), "", hosts)  # it may be a client
    dates = pc.binary_slice(found["time"].view(pa.large_binary()), 0, 11).view(lines.type)
    return read, _keep_real_dates(read, found, dates)


@njit(cache=True)
def _gather(text: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, ...]:
    """Pieces of the text as Arrow stores strings: their offsets, and their bytes end to end."""
    offsets = np.zeros(len(starts) + 1, np.int64)
    offsets[1:] = np.cumsum(ends - starts)
    whole = np.empty(offsets[-1], np.uint8)
    for row in range(len(starts)):
        source, target = np.uint64(starts[row]), np.uint64(offsets[row])  # spares a test of sign
        for step in range(np.uint64(ends[row] - starts[row])):
            whole[target + np.uint64(step)] = text[source + np.uint64(step)]
    return offsets, whole


@njit(cache=True)
def _cut_lines(text: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    read = np.zeros(len(starts) - 1, np.bool_)
    cuts = np.empty((len(read), _CUTS), np.int64)
    count = 0
    for line in range(len(read)):
        start, end = starts[line], starts[line + 1] - 1
        method, spaces = start, 0
        while method < end and text[method] != _QUOTE:
            spaces += text[method] == _SPACE
            method += 1
        method += 1
        bracket = method - len(_LEAST)
        if bracket < start or method > end or not _is_time(text, bracket):
            continue
        gap = method
        while _A <= text[gap] <= _Z:
            gap += 1
        quote, size_end = _find_answer(text, gap + 2, end)
        if gap == method or text[gap] != _SPACE or quote < 0:
            continue
        url_end = quote
        while text[url_end] != _SPACE:
            url_end -= 1
        if url_end == gap or not _fits(text, url_end, _PROTOCOL, _PROTOCOL):
            url_end = quote
        front = start if spaces == _WITH_HOST else bracket
        cuts[count] = (
            front, bracket, bracket + 1, method - 3, method, gap,
            gap + 1, url_end, quote + 2, quote + 5, quote + 6, size_end,
        )  # fmt: skip
        read[line] = True
        count += 1
    return read, cuts[:count]


@njit(cache=True)
def _fits(text: np.ndarray, at: int, least: np.ndarray, greatest: np.ndarray) -> bool:
    for step in range(len(least)):  # noqa: SIM110  (Numba has no `all` of a generator)
        if not least[step] <= text[at + step] <= greatest[step]:
            return False
    return True


@njit(cache=True)
def _is_time(text: np.ndarray, bracket: int) -> bool:
    hour = 10 * (text[bracket + 13] - _ZERO) + text[bracket + 14] - _ZERO
    signed = text[bracket + 22] != _COMMA  # which lies between + and -
    return _fits(text, bracket, _LEAST, _GREATEST) and hour < 24 and signed


@njit(cache=True)
def _digits_end(text: np.ndarray, at: int) -> int:
    while _ZERO <= text[at] <= _NINE:
        at += 1
    return at


@njit(cache=True)
def _find_answer(text: np.ndarray, at: int, end: int) -> tuple[int, int]:
    """The request's closing quote, or -1, and the end of the size.

    Some servers leave quotes in an address, so it is the first with a status and a size after it.
    """
    while at + 6 < end:
        if text[at] == _QUOTE and text[at + 1] == text[at + 5] == _SPACE:
            size = at + 6
            size_end = size + 1 if text[size] == _DASH else _digits_end(text, size)
            has_size = 0 < size_end - size <= 15 and text[size_end] <= _SPACE
            if has_size and _digits_end(text, at + 2) == at + 5:
                return at, size_end
        at += 2 if text[at] == _BACKSLASH else 1
    return -1, -1
