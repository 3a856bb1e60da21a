"""One column of times, written as text, as spans such as `08:00-10:00`, or as plain numbers."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.config.file_options import TIME_STEMS, TIME_UNITS, WEEKS, squash, words
from market.inputs.cells import SECOND, cut_seconds, distinct, extract, matches, to_floats
from market.inputs.columns import Column
from market.inputs.table import Table
from market.inputs.time.calendar import DAY, HOUR, MINUTE, Times, read_dates
from market.inputs.values import read_numbers

_NUMBER = r"-?\d[\d.,]*(?:e[-+]?\d+)?|\d{1,3}(?:[ '\x{a0}\x{202f}]\d{3})+(?:[.,]\d+)?"
_COMPACT = (
    r"(?:199|20\d)\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:[01]\d|2[0-3])?(?:[0-5]\d){0,2}"
)
_TIME = (
    r"(?i)^\[?(?:(?P<date>.*?\d)(?:T|[\s:_,]+))??(?P<hour>\d{1,2})"
    rf"(?:[:h](?P<minute>[0-5]\d)(?::{SECOND})?|h)?[\s\x{{202f}}]*(?P<half>[ap]\.?m\.?)?"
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
_SHORT_UNITS = {"min": MINUTE, "s": 10**6, "ms": 10**3, "us": 1, "ns": 1e-3}
_LONG_UNITS = {"h": HOUR, "d": DAY, "week": 7 * DAY}
_UNIX_YEARS = (6e8, 4.2e9)  # 1989 to 2103, in seconds
_SERIAL_OF_1970 = 25_569  # spreadsheets count days from 1899-12-30


def read_times(
    table: Table, column: Column, order: str | None, unit: str | None, usual: str | None = None
) -> Times:
    """One column, whose cells are all filled.

    Plain numbers are in `unit`. Failing that, and anything else that tells, they are in `usual`.
    """
    is_number = matches(column.cells, _NUMBER) & ~matches(column.cells, r"\d+\.\d\d?\.\d+\.?")
    numeric = ~column.by_row(~is_number)
    if numeric.mean() <= 0.5:
        table.refuse(numeric, column, "is a number among times. Write all of them alike.")
        return _from_text(table, column, column.cells, order)
    if unit in (None, "h", "d") and re.fullmatch(_COMPACT, column[0]):
        spelt = column.spelt_out()
        if matches(spelt.cells, _COMPACT).all():
            table.notes.append(f"Column {column.name!r} is read as year, month, day and hour.")
            cells = pc.replace_substring_regex(spelt.cells, r"^(\d{8})(\d)", r"\1T\2")
            return _from_text(table, spelt, cells, order)
    return _from_numbers(table, column, unit, usual)


def _from_text(table: Table, column: Column, cells: pa.Array, order: str | None) -> Times:
    """The time of each row, where `cells` stand for the column's own."""
    minutes, places, microseconds = cut_seconds(cells)
    cells = minutes.take(places)
    if (spans := _split_spans(cells)) is None:
        times = _moments(table, column, cells, order)
        moments = (times.moments + microseconds)[column.codes]
        if column.microseconds is not None and column.microseconds.any():
            moments += column.microseconds
        elif not microseconds.any():
            return replace(times, moments=moments)
        return replace(times, moments=moments, midnights=None)
    found, *ends = spans
    table.refuse(column.by_row(~found), column, "is not a span like the rest. Write all alike.")
    begin, end = (_moments(table, column, side, order) for side in ends)
    length = end.moments - begin.moments
    if begin.zone is not None and end.zone is not None:
        length += begin.zone - end.zone
    if end.midnights == "dates alone":
        length += DAY  # the last day is part of the span
    else:
        length += np.where(end.moments % HOUR == 59 * MINUTE, MINUTE, 0)
    if end.kind != "calendar":
        length = (length - 1) % DAY + 1
    table.refuse(column.by_row(length <= 0), column, "ends before it begins. Correct it.")
    rows = column.codes
    return replace(begin, moments=begin.moments[rows], length=length[rows], midnights=None)


def _moments(table: Table, column: Column, cells: pa.Array, order: str | None) -> Times:
    """The time of each cell, to the minute."""
    cells = pc.replace_substring_regex(cells, _YEAR_LAST, r"\1 \3 \2")
    part = extract(pc.if_else(matches(cells, _HAS_TIME), cells, ""), _TIME)
    timed = matches(part["hour"], ".+")

    def number(name: str) -> np.ndarray:
        return np.nan_to_num(to_floats(part[name])).astype(np.int64)

    def refuse(bad: np.ndarray, problem: str) -> None:
        table.refuse(column.by_row(bad), column, problem)

    hour, twelve = number("hour"), matches(part["half"], ".+")
    refuse(hour > np.where(twelve, 12, 24), "has no such hour. Write it like 13:00.")
    hour = np.where(twelve, hour % 12 + 12 * matches(part["half"], "p.*"), hour)
    of_day = hour * HOUR + number("minute") * MINUTE
    times = Times(of_day, "time of day")

    dates = pc.if_else(pa.array(timed), part["date"], cells)
    if (dated := matches(dates, ".+")).any():
        if not dated.all() and column.by_row(dated).mean() < 0.5:
            refuse(dated, "is not a time of day like the rest. Write it like 13:00.")
        texts, codes = distinct(dates)
        days, certain = read_dates(table, column, texts.to_pylist(), codes, order)
        unclear = None if certain else texts[0].as_py()
        times = Times(of_day + days * DAY, "calendar", unclear_date=unclear)
        if not of_day.any():
            times = replace(times, midnights="written" if timed.any() else "dates alone")

    zoned = matches(part["zone"], ".+") | matches(part["sign"], ".+")
    if not zoned.any():
        return times
    refuse(~zoned, "has no time zone, though other rows do. Write all alike.")
    ahead = number("ahead") * HOUR + number("extra") * MINUTE
    ahead[matches(part["sign"], "-")] *= -1
    utc = times.moments - ahead
    # One offset for the whole file, so that a change to summer time loses no hour.
    zone = int(ahead[utc.argmin()])
    return replace(times, moments=utc + zone, zone=zone)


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
    day = 24 * 60
    overlap = (starts + (stops - starts - 1) % day >= np.append(starts[1:], starts[0] + day)).any()
    return bool(stops.max() > 12 * 60 or (len(starts) > 1 and not overlap))


def _unit_in_header(name: str) -> str | None:
    if squash(name) in WEEKS:
        return "week"
    if name == "msec":  # nginx's, which is in seconds to the millisecond
        return None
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
    typical = float(np.median(values[:: len(values) // 10_000 + 1]))
    if not given and unit not in _SHORT_UNITS and typical >= 1e8:
        unit, usual = _unix_unit(typical), None
    elif _are_serial_dates(table, column, values, unit, given):
        table.notes.append(f"Column {column.name!r} is read as a spreadsheet's serial dates.")
        # Serial times are rounded, and 12:59:59.6 is meant as 13:00.
        times = Times(_rounded((values - _SERIAL_OF_1970) * 86_400) * 10**6, "calendar")
        return times if (values % 1).any() else replace(times, midnights="dates alone")
    unit = unit or usual
    if unit in _SHORT_UNITS:
        return _from_short_units(table, column, values, unit, typical)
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
    step = _LONG_UNITS[unit or "h"]
    table.refuse(abs(values) * step > 1e8 * HOUR, column, "is far from the others. Correct it.")
    whole = not (values % 1).any()
    length = np.full(len(values), step) if whole and step > HOUR else None
    times = Times(_rounded(values * (step / 1000)) * 1000, "elapsed", length=length)
    return replace(times, kind="count") if whole and step == HOUR else times


def _rounded(scratch: np.ndarray) -> np.ndarray:
    return np.rint(scratch, out=scratch).astype(np.int64)


def _unix_unit(typical: float) -> str | None:
    earliest, latest = _UNIX_YEARS
    units = ("s", "ms", "us", "ns")
    return next((u for u in units if earliest < typical * _SHORT_UNITS[u] / 1e6 < latest), None)


def _are_serial_dates(
    table: Table, column: Column, values: np.ndarray, unit: str | None, given: str | None
) -> bool:
    if not (given in (None, "d") and values.min() > 20_000 and values.max() < 80_000):
        return False
    is_dates = column is table.columns.get("date") or "date" in squash(column.name)
    if is_dates or unit in ("d", "week"):
        return True
    # Seconds since midnight lie in the same range, but span more and do not fall on minutes.
    on_minutes = np.allclose(values * 1440, np.round(values * 1440), rtol=0, atol=0.01)
    fractional = bool((values % 1).any())
    return unit not in _SHORT_UNITS and fractional and bool(on_minutes or np.ptp(values) <= 366)


def _from_short_units(
    table: Table, column: Column, values: np.ndarray, unit: str, typical: float
) -> Times:
    step = _SHORT_UNITS[unit]
    is_unix = typical * step / 1e6 > _UNIX_YEARS[0]
    clock = f"Unix time in {unit}, in UTC" if is_unix else f"{unit} on the file's own clock"
    table.refuse(abs(values) > 2e17 / step, column, f"is not {clock}. Correct it.")
    table.notes.append(f"Column {column.name!r} is read as {clock}.")
    moments = _rounded(values * step if step >= 1 else values // 1000)
    return Times(moments, "calendar", zone=0) if is_unix else Times(moments, "elapsed")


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
