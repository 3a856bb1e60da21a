"""A column of hours or times, perhaps beside one of dates, as minutes on the file's own clock."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.inputs.dates import read_dates
from market.inputs.numbers import read_numbers, to_floats
from market.inputs.spellings import squash
from market.inputs.table import Column, Table, distinct, matches

DAY = 24 * 60
_SERIAL_OF_1970 = 25_569  # spreadsheets count days from 1899-12-30
_NUMBER = r"-?\d[\d.,]*(?:e[-+]?\d+)?"
_COMPACT = (
    r"(?:199|20\d)\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:[01]\d|2[0-3])?(?:[0-5]\d){0,2}"
)
_TIME = (
    r"(?i)^\[?(?:(?P<date>.*?\d)(?:T|[\s:_,]+))??(?P<hour>\d{1,2})"
    r"(?:[:h](?P<minute>[0-5]\d)(?::(?P<second>[0-6]\d(?:[.,]\d+)?))?|h)?"
    r"[\s\x{202f}]*(?P<half>[ap]\.?m\.?)?"
    r"\s*(?P<zone>Z|UTC|GMT)?\s*(?:(?P<sign>[-+])(?P<ahead>[0-2]\d):?(?P<extra>[0-5]\d)?)?\]?$"
)
_HAS_TIME = r".*(?:\d[:h]\d\d.*|\dT\d\d.*|\d\s*[ap]\.?m\.?|\dh|[-/.]\d+ \d\d)"


@dataclass(frozen=True)
class Times:
    minutes: np.ndarray  # for each row
    seconds: np.ndarray  # past the minute, which only puts requests in order
    kind: Literal["count", "time of day", "calendar"]
    zone: int | None = None  # minutes ahead of UTC, where the file tells
    unclear_date: str | None = None  # the file's only date, where it fits two orders


def read_times(table: Table, column: Column, order: str | None) -> Times:
    """One column, whose cells are all filled."""
    numeric = matches(column.text, _NUMBER) & ~matches(column.text, r"\d+\.\d\d?\.\d+\.?")
    if numeric.mean() <= 0.5:
        table.refuse(numeric, column, "is a number among times. Write all of them alike.")
        return _from_text(table, column, order)
    if matches(column.text, _COMPACT).all():
        table.notes.append(f"Column {column.name!r} is read as year, month, day and hour.")
        digits = pc.utf8_rpad(column.text, 14, "0")
        text = pc.replace_substring_regex(digits, r"^(\d{8})(\d\d)(\d\d)(\d\d)", r"\1 \2:\3:\4")
        return _from_text(table, replace(column, text=text), order)
    return _from_numbers(table, column)


def _from_numbers(table: Table, column: Column) -> Times:
    values = read_numbers(table, column, most=1e19)
    typical = np.median(values)
    if typical >= 1e8:  # as hours, eleven thousand years; as Unix seconds, 1973
        steps = min(int(np.log10(typical / 1e8) // 3), 3)
        unit = ("seconds", "milliseconds", "microseconds", "nanoseconds")[steps]
        seconds = values / 1000**steps
        table.refuse(abs(seconds) > 2e11, column, f"is not in Unix {unit}. Correct it.")
        table.notes.append(f"Column {column.name!r} is read as Unix {unit}, in UTC.")
        if matches(column.text, r"\d{1,19}").all():  # a float cannot hold nanoseconds
            values = column.text.cast(pa.uint64()).to_numpy()
        minutes, rest = np.divmod(values, 60 * 1000**steps)
        return Times(minutes.astype(np.int64), rest / 1000**steps, "calendar", zone=0)
    table.refuse(abs(values) > 1e8, column, "is far from the other hours. Correct it.")
    fractional = values % 1 != 0
    is_date = column is table.columns.get("date") or "date" in squash(column.name)
    if (is_date or fractional.any()) and ((values > 20_000) & (values < 80_000)).all():
        table.notes.append(f"Column {column.name!r} is read as a spreadsheet's serial dates.")
        # Serial times are rounded, and 12:59:59.6 is meant as 13:00.
        seconds = np.round((values - _SERIAL_OF_1970) * DAY * 60)
        return Times((seconds // 60).astype(np.int64), seconds % 60, "calendar")
    table.refuse(fractional, column, "is not a whole hour. Write 13 or 2024-03-01 13:30.")
    if 100 < values.max() <= 2400 and not (values % 100).any() and len(np.unique(values)) > 2:
        table.refuse(values > 0, column, "may be a time or a count of hours. Write 13:00 or 13.")
    return Times(values.astype(np.int64) * 60, np.zeros(len(values)), "count")


def _from_text(table: Table, column: Column, order: str | None) -> Times:
    cells, codes = distinct(column.text)
    timed = matches(cells, _HAS_TIME)
    found = pc.extract_regex(pc.if_else(timed, cells, ""), _TIME)
    part = {f.name: p.fill_null("") for f, p in zip(found.type, found.flatten(), strict=True)}
    timed = matches(part["hour"], ".+")

    def number(name: str) -> np.ndarray:
        return np.nan_to_num(to_floats(part[name], matches(part[name], ".+"))).astype(np.int64)

    hour, twelve = number("hour"), matches(part["half"], ".+")
    wrong = hour > np.where(twelve, 12, 24)
    table.refuse(wrong[codes], column, "has no such hour. Write it like 13:00.")
    hour = np.where(twelve, hour % 12 + 12 * matches(part["half"], "p.*"), hour)
    minutes = (hour * 60 + number("minute"))[codes]
    second = pc.replace_substring(part["second"], ",", ".")
    seconds = np.nan_to_num(to_floats(second, matches(second, ".+")))[codes]
    times = Times(minutes, seconds, "time of day")

    dates = pc.if_else(pa.array(timed), part["date"], cells)
    dated = matches(dates, ".+")[codes]
    if dated.any():
        texts, date_codes = distinct(dates)
        if dated.mean() < 0.5:
            table.refuse(dated, column, "is not a time of day like the rest. Write it like 13:00.")
        days, certain = read_dates(table, column, texts.to_pylist(), date_codes[codes], order)
        unclear = None if certain else texts[0].as_py()
        times = Times(minutes + days * DAY, seconds, "calendar", unclear_date=unclear)

    zoned = (matches(part["zone"], ".+") | matches(part["sign"], ".+"))[codes]
    # 08:00-09:00 is a span of time, though it has the form of an offset from UTC.
    spans = matches(part["sign"], "-") & ((number("ahead") - hour) % 24 <= 1)
    if not zoned.any() or (spans.all() and (np.ptp(hour) > 1 or not dated.any())):
        return times
    table.refuse(~zoned, column, "has no time zone, though other rows do. Write all alike.")
    ahead = (number("ahead") * 60 + number("extra")) * np.where(matches(part["sign"], "-"), -1, 1)
    utc = times.minutes - ahead[codes]
    # One offset for the whole file, so that a change to summer time loses no hour.
    zone = int(ahead[codes[utc.argmin()]])
    return replace(times, minutes=utc + zone, zone=zone)


def add_dates(table: Table, times: Times, order: str | None) -> Times:
    """Hours of the day, put on the days of the date column."""
    column = table.columns["date"]
    outside = (times.minutes < -DAY * (times.zone is not None)) | (times.minutes > DAY + 59)
    unset = table.setting("columns.date", '""')
    fix = f"is not an hour of the day. Write 0 to 24, or ignore {column.name!r} with {unset}."
    table.refuse(outside, table.columns["hour"], fix)
    dates = read_times(table, column, order)
    if dates.kind == "time of day":
        table.refuse(~outside, column, f"is not a date. Write it like 2024-03-01, or set {unset}.")
    if dates.kind == "calendar":
        minutes = dates.minutes // DAY * DAY + times.minutes
        return Times(minutes, times.seconds, "calendar", times.zone, dates.unclear_date)
    if "month" in map(squash, table.header):
        raise table.error(
            f"the date is spread over {column.name!r} and other columns. Join them in one named "
            f"date, or add up all days with {unset}."
        )
    days = dates.minutes // 60
    return replace(times, minutes=(days - days.min()) * DAY + times.minutes, kind="time of day")
