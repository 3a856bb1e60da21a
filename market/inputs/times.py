"""A column of times, spans or dates, as minutes on the file's own clock."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.inputs.clocks import DAY, Times
from market.inputs.dates import read_dates
from market.inputs.numbers import to_floats
from market.inputs.spans import split_spans
from market.inputs.table import Column, Table, distinct, extract, matches
from market.inputs.timestamps import read_timestamps

_NUMBER = r"-?\d[\d.,]*(?:e[-+]?\d+)?|\d{1,3}(?:[ '\x{a0}\x{202f}]\d{3})+(?:[.,]\d+)?"
_COMPACT = (
    r"(?:199|20\d)\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:[01]\d|2[0-3])?(?:[0-5]\d){0,2}"
)
_SECOND = r"[0-6]\d(?:[.,]\d+)?"
_TO_THE_SECOND = rf"(?P<before>(?:^|\D)\d\d?:\d\d:)(?P<second>{_SECOND})(?P<after>[^:\d]|$)"
_TIME = (
    r"(?i)^\[?(?:(?P<date>.*?\d)(?:T|[\s:_,]+))??(?P<hour>\d{1,2})"
    rf"(?:[:h](?P<minute>[0-5]\d)(?::{_SECOND})?|h)?[\s\x{{202f}}]*(?P<half>[ap]\.?m\.?)?"
    r"\s*(?P<zone>Z|UTC|GMT)?\s*(?:(?P<sign>[-+])(?P<ahead>[0-2]\d):?(?P<extra>[0-5]\d)?)?\]?$"
)
_HAS_TIME = r".*(?:\d[:h]\d\d.*|\dT\d\d.*|\d\s*[ap]\.?m\.?|\dh|[-/.]\d+ \d\d)"


def read_times(
    table: Table, column: Column, order: str | None, unit: str | None, usual: str | None = None
) -> Times:
    """One column, whose cells are all filled.

    Plain numbers are in `unit`. Failing that, and anything else that tells, they are in `usual`.
    """
    if split := _split_aligned_seconds(column.text):
        return _from_text(table, column, *split, order)
    text = column.text
    numeric = matches(text, _NUMBER) & ~matches(text, r"\d+\.\d\d?\.\d+\.?")
    if numeric.mean() <= 0.5:
        table.refuse(numeric, column, "is a number among times. Write all of them alike.")
    elif unit in (None, "h", "d") and matches(text, _COMPACT).all():
        table.notes.append(f"Column {column.name!r} is read as year, month, day and hour.")
        text = pc.replace_substring_regex(text, r"^(\d{8})(\d)", r"\1T\2")
    else:
        return read_timestamps(table, column, unit, usual)
    return _from_text(table, column, *_split_seconds(text), order)


def _split_seconds(text: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """The times with their seconds set to 0, which leaves few different ones, and the seconds."""
    if matches(text, r"\d{8}[T_ -]\d{4}.*").any():  # such as 20240313T130000Z
        text = pc.replace_substring_regex(text, r"^(\d{8})[T_ -](\d\d)(\d\d)(\d\d)", r"\1T\2:\3:\4")
        text = pc.replace_substring_regex(text, r"^(\d{8})[T_ -](\d\d)(\d\d)", r"\1T\2:\3")
    seconds = _to_seconds(extract(text, _TO_THE_SECOND)["second"])
    return pc.replace_substring_regex(text, _TO_THE_SECOND, r"\100\3"), seconds


def _split_aligned_seconds(text: pa.Array) -> tuple[pa.Array, np.ndarray] | None:
    """The same many times faster, if all cells have their seconds in one place, as in a log."""
    first, widths = text[0].as_py(), pc.min_max(pc.binary_length(text))
    found = re.search(_TO_THE_SECOND, first)
    if not (found and widths[0] == widths[1] and pc.all(pc.string_is_ascii(text)).as_py()):
        return None
    start, stop = found.span("second")
    raw = text.view(pa.large_binary())
    seconds, codes = distinct(pc.binary_slice(raw, start - 1, stop).view(text.type))
    if not matches(seconds, f":{_SECOND}").all():
        return None
    rest = pc.binary_replace_slice(raw, start, stop, "00").view(text.type)
    return rest, _to_seconds(pc.utf8_ltrim(seconds, ":"))[codes]


def _to_seconds(text: pa.Array) -> np.ndarray:
    filled = pc.binary_length(text).to_numpy() > 0
    return np.nan_to_num(to_floats(pc.replace_substring(text, ",", "."), filled))


def _from_text(
    table: Table, column: Column, text: pa.Array, seconds: np.ndarray, order: str | None
) -> Times:
    cells, codes = distinct(text)
    if (spans := split_spans(cells)) is None:
        return _moments(table, column, cells, codes, seconds, order)
    table.refuse(~spans.found[codes], column, "is not a span like the rest. Write all alike.")
    begin = _moments(table, column, spans.begin, codes, seconds, order)
    end = _moments(table, column, spans.end, codes, seconds, order)
    length = end.minutes - begin.minutes
    if begin.zone is not None and end.zone is not None:
        length += begin.zone - end.zone
    if end.midnights == "dates alone":
        length += DAY  # the last day is part of the span
    elif end.kind == "calendar":
        length += end.minutes % 60 == 59
    else:
        length = (length + (end.minutes % 60 == 59) - 1) % DAY + 1
    table.refuse(length <= 0, column, "ends before it begins. Correct it.")
    return replace(begin, length=length, midnights=None)


def _moments(
    table: Table,
    column: Column,
    cells: pa.Array,
    codes: np.ndarray,
    seconds: np.ndarray,
    order: str | None,
) -> Times:
    """The time of each row, whose text is `cells[code]`."""
    part = extract(pc.if_else(matches(cells, _HAS_TIME), cells, ""), _TIME)
    timed = matches(part["hour"], ".+")

    def number(name: str) -> np.ndarray:
        return np.nan_to_num(to_floats(part[name], matches(part[name], ".+"))).astype(np.int64)

    hour, twelve = number("hour"), matches(part["half"], ".+")
    wrong = hour > np.where(twelve, 12, 24)
    table.refuse(wrong[codes], column, "has no such hour. Write it like 13:00.")
    hour = np.where(twelve, hour % 12 + 12 * matches(part["half"], "p.*"), hour)
    minutes = hour * 60 + number("minute")
    times = Times(minutes[codes], seconds, "time of day")

    dates = pc.if_else(pa.array(timed), part["date"], cells)
    dated = matches(dates, ".+")[codes]
    if dated.any():
        texts, date_codes = distinct(dates)
        if dated.mean() < 0.5:
            table.refuse(dated, column, "is not a time of day like the rest. Write it like 13:00.")
        days, certain = read_dates(table, column, texts.to_pylist(), date_codes[codes], order)
        unclear = None if certain else texts[0].as_py()
        times = Times(times.minutes + days * DAY, seconds, "calendar", unclear_date=unclear)
        if not (minutes.any() or seconds.any()):
            times = replace(times, midnights="written" if timed.any() else "dates alone")

    zoned = matches(part["zone"], ".+") | matches(part["sign"], ".+")
    if not zoned.any():
        return times
    table.refuse(~zoned[codes], column, "has no time zone, though other rows do. Write all alike.")
    ahead = (number("ahead") * 60 + number("extra")) * np.where(matches(part["sign"], "-"), -1, 1)
    utc = times.minutes - ahead[codes]
    # One offset for the whole file, so that a change to summer time loses no hour.
    zone = int(ahead[codes[utc.argmin()]])
    return replace(times, minutes=utc + zone, zone=zone)
