"""One column of times, written as text, as spans such as `08:00-10:00`, or as plain numbers."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.config.file_options import TIME_STEMS, TIME_UNITS, WEEKS, squash, words
from market.inputs.table import Column, Table, distinct, extract, matches
from market.inputs.time.calendar import DAY, Times, read_dates
from market.inputs.values import read_numbers, to_floats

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
# As C and Twitter write it: Mon Apr 07 09:05:11 +0000 2031
_YEAR_LAST = r"(?i)^(.*[a-z]\s+\d\d?)\s+(\d\d?:\d\d.*\S)\s+(\d{4})\]?$"
_HAS_TIME = r".*(?:\d[:h]\d\d.*|\dT\d\d.*|\d\s*[ap]\.?m\.?|\dh|[-/.]\d+ \d\d)"
_TO = r"(?:\s*[–—~]\s*|\s+(?:-|to)\s+|-|/)"
_DATE = r"(?:\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4})"
_CLOCK = r"\d\d?(?::\d\d(?::\d\d)?|h(?:\d\d)?)"
_TWELVE = r"\d\d?(?::\d\d)?\s*[ap]\.?m\.?"
_MOMENT = rf"{_DATE}(?:[T ]{_CLOCK}(?:Z|[-+]\d\d:\d\d)?)?"
_FORMS = [
    rf"(?P<begin>(?:.*\d[T ,]+)?{_CLOCK}){_TO}(?P<end>{_CLOCK})",
    rf"(?P<begin>(?:.*\d[T ,]+)?{_TWELVE}){_TO}(?P<end>{_TWELVE})",
    rf"(?P<begin>{_MOMENT}){_TO}(?P<end>{_MOMENT})",
    r"(?P<begin>[0-2]?\d)\s*[-–]\s*(?P<end>[0-2]?\d)\s*h?",
]
_LIKE_AN_OFFSET = r".*:\d\d-[01]\d:\d\d"
_PER_MINUTE = {"min": 1, "s": 60, "ms": 60 * 10**3, "us": 60 * 10**6, "ns": 60 * 10**9}
_MINUTES = {"h": 60, "d": DAY, "week": 7 * DAY}
_UNIX_YEARS = (6e8, 4.2e9)  # 1989 to 2103, in seconds
_SERIAL_OF_1970 = 25_569  # spreadsheets count days from 1899-12-30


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
        return _from_numbers(table, column, unit, usual)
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
    return np.nan_to_num(to_floats(pc.replace_substring(text, ",", ".")))


def _from_text(
    table: Table, column: Column, text: pa.Array, seconds: np.ndarray, order: str | None
) -> Times:
    cells, codes = distinct(text)
    if (spans := _split_spans(cells)) is None:
        return _moments(table, column, cells, codes, seconds, order)
    found, *ends = spans
    table.refuse(~found[codes], column, "is not a span like the rest. Write all alike.")
    begin, end = (_moments(table, column, side, codes, seconds, order) for side in ends)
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
    cells = pc.replace_substring_regex(cells, _YEAR_LAST, r"\1 \3 \2")
    part = extract(pc.if_else(matches(cells, _HAS_TIME), cells, ""), _TIME)
    timed = matches(part["hour"], ".+")

    def number(name: str) -> np.ndarray:
        return np.nan_to_num(to_floats(part[name])).astype(np.int64)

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


def _split_spans(cells: pa.Array) -> tuple[np.ndarray, pa.Array, pa.Array] | None:
    """Which cells are spans, and their ends. None for times, even with offsets from UTC."""
    fits = [matches(cells, form) for form in _FORMS]
    best = int(np.argmax([fit.sum() for fit in fits]))
    found = fits[best]
    if not found.any():
        return None
    ends = extract(cells, f"(?is)^{_FORMS[best]}$")
    begin, end = (pc.replace_substring_regex(e, r"^(\d\d?)$", r"\1:00") for e in ends.values())
    doubtful = best == 0 and matches(cells, _LIKE_AN_OFFSET)[found].all()
    if doubtful and not (found.all() and _are_spans(begin, end)):
        return None
    return found, begin, end


def _are_spans(begin: pa.Array, end: pa.Array) -> bool:
    """`08:00-09:00` has the form of an offset, but offsets stay put while the times move on."""
    if matches(begin, r".*:\d\d:\d\d").any():
        return False
    clocks = (extract(side, r"(?P<hour>\d\d?):(?P<minute>\d\d)$") for side in (begin, end))
    sides = [60 * to_floats(clock["hour"]) + to_floats(clock["minute"]) for clock in clocks]
    starts, stops = np.unique(sides, axis=1)
    if matches(begin, _CLOCK).all():  # with no date
        return len(starts) == 1 or bool(np.ptp(stops))
    overlap = (starts + (stops - starts - 1) % DAY >= np.append(starts[1:], starts[0] + DAY)).any()
    return bool(stops.max() > 12 * 60 or (len(starts) > 1 and not overlap))


def _unit_in_header(name: str) -> str | None:
    if squash(name) in WEEKS:
        return "week"
    parts = [word for word in words(name) if word not in ("times", "timestamps", "epochs")]
    if parts[-2:] == ["of", "day"]:  # as in "minute of day"
        parts = parts[:-2]
    endings = [part.removeprefix(stem) for part in parts for stem in TIME_STEMS]  # timeMs
    units = [TIME_UNITS[word] for word in endings if word in TIME_UNITS]
    return min(units, key=lambda unit: unit == "d", default=None)  # "day and hour" counts hours


def _from_numbers(table: Table, column: Column, given: str | None, usual: str | None) -> Times:
    """Times in the `given` unit, else the header's, else what the values show, else the `usual`."""
    values = read_numbers(table, column, most=1e19)
    unit = given or _unit_in_header(column.name)
    if not given and unit not in _PER_MINUTE and np.median(values) >= 1e8:
        unit, usual = _unix_unit(float(np.median(values))), None
    elif _are_serial_dates(table, column, values, unit, given):
        table.notes.append(f"Column {column.name!r} is read as a spreadsheet's serial dates.")
        # Serial times are rounded, and 12:59:59.6 is meant as 13:00.
        minutes, seconds = np.divmod(np.round((values - _SERIAL_OF_1970) * DAY * 60), 60)
        times = Times(minutes.astype(np.int64), seconds, "calendar")
        return times if (values % 1).any() else replace(times, midnights="dates alone")
    unit = unit or usual
    if unit in _PER_MINUTE:
        return _from_short_units(table, column, values, unit)
    setting = table.setting("time_unit", '"h", "min", "s", "ms", "us" or "ns"')
    if not given and (unit or values.max() <= 24):
        fix = f"Write 13 or 2024-03-01 13:30, or set {setting}."
        table.refuse(values % 1 != 0, column, f"is not a whole hour. {fix}")
    varied = values.max() <= 2400 and len(np.unique(values)) > 2
    if not given and values.max() > 100 and not (values % 100).any() and varied:
        fix = f"Write 13:00 or 13, or set {setting}."
        table.refuse(values > 0, column, f"may be a time or a count of hours. {fix}")
    if unit is None and not _can_only_be_hours(table, column, values):
        raise table.error(
            f"column {column.name!r} runs from {values.min():,.15g} to {values.max():,.15g}, which "
            f"may be hours, seconds or another unit. Set {setting}."
        )
    table.refuse(abs(values) > 1e8, column, "is far from the other hours. Correct it.")
    step = _MINUTES[unit or "h"]
    minutes, seconds = np.divmod(np.round(values * step * 60, 3), 60)
    whole = not (values % 1).any()
    length = np.full(len(values), step) if whole and step > 60 else None
    times = Times(minutes.astype(np.int64), seconds, "elapsed", length=length)
    return replace(times, kind="count") if whole and step == 60 else times


def _unix_unit(typical: float) -> str | None:
    earliest, latest = _UNIX_YEARS
    fitting = (u for u, n in _PER_MINUTE.items() if n > 1 and earliest < typical * 60 / n < latest)
    return next(fitting, None)


def _are_serial_dates(
    table: Table, column: Column, values: np.ndarray, unit: str | None, given: str | None
) -> bool:
    if not (given in (None, "d") and values.min() > 20_000 and values.max() < 80_000):
        return False
    is_dates = column is table.columns.get("date") or "date" in squash(column.name)
    if is_dates or unit in ("d", "week"):
        return True
    # Seconds since midnight lie in the same range, but span more and do not fall on minutes.
    on_minutes = np.allclose(values * DAY, np.round(values * DAY), rtol=0, atol=0.01)
    fractional = bool((values % 1).any())
    return unit not in _PER_MINUTE and fractional and bool(on_minutes or np.ptp(values) <= 366)


def _from_short_units(table: Table, column: Column, values: np.ndarray, unit: str) -> Times:
    step = _PER_MINUTE[unit]
    is_unix = np.median(values) * 60 / step > _UNIX_YEARS[0]
    clock = f"Unix time in {unit}, in UTC" if is_unix else f"{unit} on the file's own clock"
    table.refuse(abs(values) * 60 / step > 2e11, column, f"is not {clock}. Correct it.")
    table.notes.append(f"Column {column.name!r} is read as {clock}.")
    if values.max() > 2**53 and matches(column.text, r"\d+").all():  # too long for a float
        values = column.text.cast(pa.uint64()).to_numpy()
    minutes, rest = np.divmod(values, step)
    times = Times(minutes.astype(np.int64), rest * 60 / step, "elapsed")
    return replace(times, kind="calendar", zone=0) if is_unix else times


def _can_only_be_hours(table: Table, column: Column, values: np.ndarray) -> bool:
    """Hours of a day, or an unbroken run that would be too short a record if it were seconds."""
    if values.min() >= 0 and values.max() <= 24:
        return True
    has_counts = bool({"users", "popularity"} & table.columns.keys())
    run = np.ptp(values) + 1
    if (values % 1).any() or run > 24 * (31 if has_counts else 7) or values.max() > 1e6:
        return False
    if len(np.unique(values)) < run:
        return False
    setting = table.setting("time_unit", '"h"')
    table.warnings.append(f"Column {column.name!r} is taken to count hours. If so, set {setting}.")
    return True
