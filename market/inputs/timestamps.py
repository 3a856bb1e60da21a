"""A time column of plain numbers: hours, seconds on any clock, Unix time or serial dates."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from market.config.file_options import TIME_STEMS, TIME_UNITS, WEEKS, squash, words
from market.inputs.clocks import DAY, Times
from market.inputs.numbers import read_numbers
from market.inputs.table import Column, Table, matches

_PER_MINUTE = {"min": 1, "s": 60, "ms": 60 * 10**3, "us": 60 * 10**6, "ns": 60 * 10**9}
_MINUTES = {"h": 60, "d": DAY, "week": 7 * DAY}
_UNIX_YEARS = (6e8, 4.2e9)  # 1989 to 2103, in seconds
_SERIAL_OF_1970 = 25_569  # spreadsheets count days from 1899-12-30


def unit_in_header(name: str) -> str | None:
    if squash(name) in WEEKS:
        return "week"
    parts = [word for word in words(name) if word not in ("times", "timestamps", "epochs")]
    if parts[-2:] == ["of", "day"]:  # as in "minute of day"
        parts = parts[:-2]
    endings = [part.removeprefix(stem) for part in parts for stem in TIME_STEMS]  # timeMs
    units = [TIME_UNITS[word] for word in endings if word in TIME_UNITS]
    return min(units, key=lambda unit: unit == "d", default=None)  # "day and hour" counts hours


def read_timestamps(table: Table, column: Column, given: str | None, usual: str | None) -> Times:
    """Times in the `given` unit, else the header's, else what the values show, else the `usual`."""
    values = read_numbers(table, column, most=1e19)
    unit = given or unit_in_header(column.name)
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
    if not given and 100 < values.max() <= 2400 and not (values % 100).any() and _varied(values):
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


def _varied(values: np.ndarray) -> bool:
    return len(np.unique(values)) > 2


def _unix_unit(typical: float) -> str | None:
    earliest, latest = _UNIX_YEARS
    fitting = (u for u, n in _PER_MINUTE.items() if n > 1 and earliest < typical * 60 / n < latest)
    return next(fitting, None)


def _are_serial_dates(
    table: Table, column: Column, values: np.ndarray, unit: str | None, given: str | None
) -> bool:
    if not (given in (None, "d") and values.min() > 20_000 and values.max() < 80_000):
        return False
    if (
        unit in ("d", "week")
        or column is table.columns.get("date")
        or "date" in squash(column.name)
    ):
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
    if is_unix:
        return Times(minutes.astype(np.int64), rest * 60 / step, "calendar", zone=0)
    return Times(minutes.astype(np.int64), rest * 60 / step, "elapsed")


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
