"""When each row of a table is, from whichever of its columns tell."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.config.file_options import TimeOptions, words
from market.inputs.clocks import DAY, Times
from market.inputs.numbers import is_missing
from market.inputs.spans import whole_days
from market.inputs.table import Column, Table, distinct, matches
from market.inputs.times import read_times

_DATE_WORDS = {"date", "day", "weekday", "week", "datum", "tag", "jour", "fecha", "dia"}


def read_timing(table: Table, options: TimeOptions) -> tuple[Times, bool] | None:
    """The times, and whether a day's hours run 1 to 24, which may name their start or end.

    Rows with no time are left out. A table with no column of times gives None.
    """
    _join_date_parts(table)
    _ignore_idle_dates(table)
    if not {"hour", "date"} & table.columns.keys():
        return None
    main = "hour" if "hour" in table.columns else "date"
    _drop_missing(table, main)
    beside_dates = main == "hour" and "date" in table.columns
    usual = "h" if beside_dates else None
    times = read_times(table, table.columns[main], options.date_order, options.time_unit, usual)
    if main == "date" and times.kind == "time of day" and times.length is not None:
        fix = "may be a day or a span of hours. Write it like 2024-03-13, or name the column hour."
        table.refuse(times.length > 0, table.columns[main], fix)
    has_counts = bool({"users", "popularity"} & table.columns.keys())
    daily_counts = times.midnights and has_counts and np.ptp(times.minutes) > 0
    if times.midnights == "dates alone" or daily_counts or (times.midnights and main == "date"):
        times = whole_days(table, table.columns[main], times)
    if not beside_dates:
        if times.kind != "calendar":
            _warn_of_unused_dates(table, options, times)
        return times, False
    if times.kind == "calendar":
        del table.columns["date"]
        return times, False
    times = times.filter(_drop_missing(table, "date"))
    from_one = times.minutes.min() >= 60 and times.minutes.max() >= DAY
    return _add_dates(table, times, options.date_order), bool(from_one)


def _join_date_parts(table: Table) -> None:
    """Make one date of a year, a month and a day that stand in columns of their own."""
    year, month = (table.columns.pop(ours, None) for ours in ("year", "month"))
    day = table.columns.get("date")
    if not (month and day and matches(day.text, r"(\d\d?(\.0)?)?").all()):
        return
    if year is None:
        if len(distinct(month.text)[0]) > 1:
            raise table.error(
                f"{day.name!r} and {month.name!r} give a date with no year. Name a column of years "
                f"in {table.section}.columns.year, or add up all days with {_unset(table)}."
            )
        return
    parts = [pc.replace_substring_regex(part.text, r"\.0$", "") for part in (year, month, day)]
    parts[0] = pc.replace_substring_regex(parts[0], r"^([0-6]\d)$", r"20\1")
    text = pc.binary_join_element_wise(*parts, pa.scalar("-", pa.large_string()))
    missing = np.any([is_missing(part) for part in parts], axis=0)
    name = f"{year.name}, {month.name}, {day.name}"
    table.columns["date"] = Column(name, pc.if_else(missing, "", text))


def _unset(table: Table) -> str:
    return table.setting("columns.date", '""')


def _ignore_idle_dates(table: Table) -> None:
    """Drop a date column that holds no days, or one day that nothing needs."""
    if "date" not in table.columns:
        return
    cells, _ = distinct(table.columns["date"].text)
    if "hour" in table.columns:
        one_unnamed_day = len(cells) == 1 and matches(cells, r"\D*|\d\d?")[0]  # Monday, or 17
        idle = one_unnamed_day or matches(cells, r"\d\d?:\d\d[\d:.]*(?: ?[ap]m)?").all()
    else:
        idle = len(cells) == 1 and not matches(cells, r".*:.*|\d{9,}")[0]
    if idle:
        del table.columns["date"]


def _warn_of_unused_dates(table: Table, options: TimeOptions, times: Times) -> None:
    names = [
        name
        for at, name in enumerate(table.header)
        if _DATE_WORDS.intersection(words(name)) or at in table.dated
    ]
    names = [name for name in names if name not in {c.name for c in table.columns.values()}]
    if names and times.minutes.max() <= DAY and "date" not in options.columns:
        setting = table.setting("columns.date", f'"{names[0]}"')
        table.warnings.append(
            f"The hours have no dates, so any several days add up. If {names[0]!r} holds their "
            f"dates, like 2024-03-13, set {setting}."
        )


def _drop_missing(table: Table, ours: str) -> np.ndarray:
    column = table.columns[ours]
    return table.leave_out(is_missing(column.text), f"with no value in {column.name!r}")


def _add_dates(table: Table, times: Times, order: str | None) -> Times:
    """Hours of the day, put on the days of the date column."""
    column, unset = table.columns["date"], _unset(table)
    outside = (times.minutes < -DAY * (times.zone is not None)) | (times.minutes > DAY + 59)
    fix = f"is not an hour of the day. Write 0 to 24, or ignore {column.name!r} with {unset}."
    table.refuse(outside, table.columns["hour"], fix)
    dates = read_times(table, column, order, None, "d")
    if dates.kind == "time of day":
        table.refuse(~outside, column, f"is not a date. Write it like 2024-03-01, or set {unset}.")
    minutes = dates.minutes // DAY * DAY + times.minutes
    if dates.kind == "calendar":
        return replace(times, minutes=minutes, kind="calendar", unclear_date=dates.unclear_date)
    return replace(times, minutes=minutes - dates.minutes.min() // DAY * DAY, kind="time of day")
