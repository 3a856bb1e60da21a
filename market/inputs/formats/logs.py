"""Logs of lines: by the user's pattern, or as Apache, nginx, Squid and W3C servers write them.

Only the fields that are taken are kept, so no client's address is.
"""

import re
from collections.abc import Callable, Iterator
from datetime import date, timedelta
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.config.file_options import squash
from market.inputs.cells import (
    TEXT,
    distinct,
    extract,
    joined,
    lengths,
    mask,
    matches,
    sliced,
    to_floats,
)
from market.inputs.columns import Batch
from market.inputs.formats.packing import Content
from market.inputs.headers import Schema, choose
from market.inputs.quoting import outline, quoted
from market.inputs.table import Table
from market.inputs.time.calendar import day_of

Fields = dict[str, pa.Array]
# Takes a block of lines. Gives which of them could be read, and the fields of those.
Split = Callable[[pa.Array], tuple[np.ndarray, Fields]]

UNREADABLE = "Left out {} that could not be read."
_NO_REQUEST = "Left out {} that could not be read, and fetched no content."
_FETCHED_NOTHING = r'.*(?:" [45]\d\d[ \n]|"-" \d{3} |\b(?:POST|PUT|HEAD|CONNECT|OPTIONS) ).*'
_APACHE_TIME = r"\[\d\d/[a-z]{3}/\d{4}:(?:[01]\d|2[0-3]):[0-5]\d:[0-6]\d [-+][01]\d[0-5]\d\] "
_APACHE = rf'[^"]*{_APACHE_TIME}".*" \d{{3}} [\d-].*'
# Some servers leave quotes in an address, which ends at the first that a status and a size follow.
_ODD_QUOTES = r'^[^"]*"(?P<request>(?:\\.|[^\\])*?)"(?P<answer> \d{3} (?:\d{1,15}|-))\s'
_VIRTUAL_HOST = r"^(?P<host>[\w.-]+)(?::\d+ \S+ \S+| [\da-fA-F]*[.:][\da-fA-F.:]+ -) \S+ \["
_SQUID = (
    r"^\s*(?P<time>\d{9,10}\.\d{3})\s+-?\d+\s+\S+\s+(?P<cache_status>[A-Z_]+)/(?P<status>\d{3})\s+"
    r"(?P<bytes>\d{1,15})\s+(?P<method>\S+)\s+(?P<url>\S+)\s+\S(?P<host>)"
)
_W3C_FORMS = {  # of the fields that are not just any text
    "date": r"\d{4}-\d\d-\d\d",
    "time": r"(?:[01]\d|2[0-3]):[0-5]\d(?::[0-6]\d(?:\.\d+)?)?",
    "sc-status": r"\d{1,3}|-",
    **dict.fromkeys(["sc-bytes", "bytes"], r"\d{1,15}|-"),
}
# An escape, a class of characters, or the bracket that opens a group with no name.
_PATTERN_PARTS = r"(\\.|\[\^?\]?(?:\[:\w+:\]|\\.|[^\]\\])*+\])|\((?!\?)"


def read_lines(table: Table, numbers: np.ndarray, lines: pa.Array, split: Split) -> Batch:
    read, columns = split(lines)
    unread, others = numbers[~read], lines.filter(~read)
    is_blank, is_idle = matches(others, r"\s*|#.*"), matches(others, _FETCHED_NOTHING)
    table.remarks[UNREADABLE].append(unread[~is_blank & ~is_idle])
    table.remarks[_NO_REQUEST].append(unread[~is_blank & is_idle])
    return numbers[read], columns


def _read_fields(table: Table, content: Content, split: Split) -> Iterator[Batch]:
    for numbers, lines in content.lines():
        rows, fields = read_lines(table, numbers, lines, split)
        yield rows, {ours: fields[name] for ours, name in table.chosen.items()}


def read_by_pattern(
    table: Table, schema: Schema, content: Content, pattern: str, top: list[str]
) -> Iterator[Batch]:
    """Arrow searches with RE2, whose time is in step with the text's length for any pattern."""
    line = quoted(outline(next((line for line in top if line[0] != "#"), "".join(top[:1]))), 400)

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
    if "content" not in _choose(table, schema, names):
        raise error(r"has no group for the content. Add one like (?P<content>\S+)")
    matched = 0
    for batch in _read_fields(table, content, lambda s: _extract(pc.ascii_rtrim(s, "\n"), pattern)):
        matched += len(batch[0])
        yield batch
    if not matched:
        raise error("matches no line. Shorten it until it does, to find the part that is wrong")


def read_known(
    table: Table, schema: Schema, content: Content, top: list[str]
) -> Iterator[Batch] | None:
    """The batches of a log that starts with these lines, if it is one that we know."""
    lines, names = pa.array(top, TEXT), ["time", "url", "bytes", "host", "method", "status"]
    if matches(lines, r"#fields:.*\scs-ur[il].*").any():
        table.notes.append("The file is a W3C extended log.")
        return _W3C(table, schema).read(content)
    if matches(lines, _APACHE).any():
        table.notes.append("The file is an Apache or nginx log.")
        _choose(table, schema, names)
        return _read_fields(table, content, _split_apache)
    if matches(lines, _SQUID + ".*").any():
        table.notes.append("The file is a Squid log.")
        _choose(table, schema, [*names, "cache_status"])
        return _read_fields(table, content, partial(_extract, pattern=_SQUID))
    return None


def _choose(table: Table, schema: Schema, names: list[str]) -> dict[str, str]:
    table.header, table.is_server_log, table.row_noun = names, True, "line"
    choose(table, schema)
    return table.chosen


def _extract(lines: pa.Array, pattern: str) -> tuple[np.ndarray, Fields]:
    found = pc.extract_regex(lines, pattern)
    read = mask(found.is_valid())
    found = found if read.all() else found.filter(read)
    return read, {field.name: found.field(field.name) for field in found.type}


def _are_real(dates: pa.Array) -> np.ndarray:
    """False for such as 31 February."""
    days, codes = distinct(dates)
    return np.array([bool(day_of(day)) for day in days.to_pylist()], bool)[codes]


def _only(fields: Fields, keep: np.ndarray) -> Fields:
    return fields if keep.all() else {name: cells.filter(keep) for name, cells in fields.items()}


class _W3C:
    """`#Fields:` names the fields of the lines below it, and `#Date:` dates them if none does."""

    def __init__(self, table: Table, schema: Schema) -> None:
        self._table, self._schema = table, schema
        self._names: list[str] = []
        self._day: date | None = None
        self._hour = np.nan  # of the last line

    def read(self, content: Content) -> Iterator[Batch]:
        for numbers, lines in content.lines():
            for run in self._runs(lines):
                yield read_lines(self._table, numbers[run], lines[run], self._split_run)

    def _runs(self, lines: pa.Array) -> Iterator[slice]:
        """The runs of lines under the same directives, which hold while each run is read."""
        begin = 0
        for at in np.flatnonzero(matches(lines, "#(?:fields|(?:start-)?date):.*")).tolist():
            directive, _, value = lines[at].as_py().lower().partition(":")
            names, day = self._names, self._day
            if directive == "#fields":
                names = value.split()[:500]
            elif not any(name.startswith("date") for name in names):
                day = day_of(value.strip().partition(" ")[0])
            if names != self._names or day != self._day:
                yield slice(begin, at)
                self._hour = self._hour if day == self._day else np.nan
                begin, self._names, self._day = at, names, day
        yield slice(begin, None)

    def _split_run(self, lines: pa.Array) -> tuple[np.ndarray, Fields]:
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
                read[read] = is_real = _are_real(found["date"])
                found = _only(found, is_real)
                zone = ["UTC"] if chosen["hour"] == "time" else []
                found["hour"] = joined(" ", found.pop("date"), found["hour"], *zone)
                self._table.header = [name for name in names if name != chosen.get("date")]
        return read, found

    def _dates(self, times: pa.Array, day: date) -> pa.Array:
        """A day ends where the clock goes far back. A line may be written a few minutes late."""
        hour, minute = (to_floats(pc.utf8_slice_codeunits(times, at, at + 2)) for at in (0, 3))
        hours = np.append(self._hour, hour + minute / 60)
        days = np.cumsum(np.append(0, (np.diff(hours) < -12) * 1 - (np.diff(hours) > 23.9)))
        self._hour, self._day = hours[-1], day + timedelta(int(days[-1]))
        return pa.array(np.datetime64(day) + days[1:].astype("m8[D]")).cast(times.type)


def _pieces(text: pa.Array, mark: str, count: int) -> list[pa.Array]:
    """The first pieces of each cell, parted at the mark; "" where it has too few."""
    parts = pc.split_pattern(text, mark, max_splits=count)
    offsets = parts.offsets.to_numpy()
    places = (pa.array(offsets[:-1] + at, mask=np.diff(offsets) <= at) for at in range(count))
    return [parts.values.take(place).fill_null("") for place in places]


def _split_apache(lines: pa.Array) -> tuple[np.ndarray, Fields]:
    """Common and combined logs, split at quotes and spaces, in 0.6 of the time of a pattern.

    192.0.2.7 - - [13/Mar/2024:10:00:05 +0000] "GET /a.mp4 HTTP/1.1" 200 3000 and any other fields
    """
    front, request, answer = _pieces(lines, '"', 3)
    if (is_odd := ~matches(answer, r" \d{3} (?:\d{1,15}|-)\s.*")).any():
        found = extract(lines.filter(is_odd), _ODD_QUOTES)
        request = pc.replace_with_mask(request, is_odd, found["request"])
        answer = pc.replace_with_mask(answer, is_odd, found["answer"])
    [size] = _pieces(pc.ascii_rtrim_whitespace(sliced(answer, len(" 200 "))), " ", 1)
    method, url, protocol = _pieces(request, " ", 3)
    if (is_odd := ~mask(pc.starts_with(protocol, "HTTP/"))).any():  # an address with spaces
        found = extract(request.filter(is_odd), r"^\S+ (?P<url>.*?)(?: HTTP/\S*)?$")
        url = pc.replace_with_mask(url, is_odd, found["url"])
    times, codes = distinct(pc.utf8_slice_codeunits(front, -len("[13/Mar/2024:10:00:05 +0000] ")))
    times = pc.if_else(matches(times, _APACHE_TIME), pc.ascii_trim(times, "[] "), "")
    read = _are_real(sliced(times, 0, len("13/Mar/2024")))[codes]
    read &= (lengths(size) > 0) & (lengths(url) > 0) & mask(pc.ascii_is_upper(method))
    host = pa.repeat(pa.scalar("", TEXT), len(lines))
    if (has_host := pc.count_substring(front, " ").to_numpy() == 6).any():  # one field more
        hosts = extract(front.filter(has_host), _VIRTUAL_HOST)["host"]
        hosts = pc.if_else(matches(hosts, r"[\d.]*"), "", hosts)  # it may be a client
        host = pc.replace_with_mask(host, has_host, hosts)
    fields = {"url": url, "bytes": size, "host": host, "method": method}
    fields["time"] = pa.DictionaryArray.from_arrays(codes, times)
    fields["status"] = sliced(answer, 1, len(" 200"))
    return read, _only(fields, read)
