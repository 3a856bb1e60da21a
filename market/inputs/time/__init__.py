"""Each row's hours of the run, from whichever of the table's columns tell, and sums by hour."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csr_array

from market.config import limits
from market.config.file_options import TimeOptions, words
from market.errors import InputError, counted
from market.inputs.headers import TIME_OR_DATE
from market.inputs.records import Clock
from market.inputs.table import Column, Table, distinct, examples, joined, matches
from market.inputs.time.calendar import DAY, Times, order_fix, whole_days
from market.inputs.time.parsing import read_times
from market.inputs.values import is_missing, read_amounts

_GOLDEN_RATIO = (1 + 5**0.5) / 2
_DATE_WORDS = {"date", "day", "weekday", "week", "datum", "tag", "jour", "fecha", "dia"}


@dataclass(frozen=True)
class Hourly:
    """Each row's amount and time. Minutes count from the start of hour 1."""

    amounts: np.ndarray
    times: Times
    clock: Clock | None

    @property
    def hours(self) -> np.ndarray:
        """The hour in which each row begins, counted from 0."""
        return self.times.minutes // 60

    @property
    def is_spread(self) -> bool:
        """Whether any row lasts longer than an hour."""
        return self.times.length is not None and bool((self.times.length > 60).any())

    def filter(self, keep: np.ndarray) -> "Hourly":
        return Hourly(self.amounts[keep], self.times.filter(keep), self.clock)


def read_hourly(table: Table, options: TimeOptions, amount: str) -> Hourly:
    """The amounts and times of the rows that have both. With no `amount` column, each is 1."""
    times, clock = _read_hours(table, options)  # first, so that a blank amount moves no hour
    if column := table.columns.get(amount):
        hourly = Hourly(read_amounts(table, column, counts=True), times, clock)
        missing = np.isnan(hourly.amounts)
        return hourly.filter(table.leave_out(missing, f"with no value in {column.name!r}"))
    table.notes.append(f"No {amount} column, so each {table.row_noun} counts as 1.")
    return Hourly(np.ones(len(table.rows)), times, clock)


def sum_by_hour(table: Table, amount: str, hourly: Hourly, items: np.ndarray) -> csr_array:
    """(hours, items). Rows that repeat an item and hour add up."""
    shape = (hourly.clock.hours if hourly.clock else 1, int(items.max()) + 1)
    rows, hours, amounts = spread(table, hourly, is_level=amount == "users")
    sums = csr_array((amounts, (hours, items[rows])), shape=shape)
    are_apart = hourly.is_spread or "station" in table.columns
    if amount in table.columns and sums.nnz < len(amounts) and not are_apart:
        repeats = counted(len(amounts) - sums.nnz, table.row_noun)
        table.notes.append(f"Added the {amount} of {repeats} to an earlier one for the same hour.")
    sums.eliminate_zeros()
    return sums


def spread(
    table: Table, hourly: Hourly, is_level: bool = False, is_whole: bool = False
) -> tuple[Any, ...]:
    """An entry for each hour of each row: the row, the hour and its amount.

    A level, such as users, holds in each hour of its span. A flow is shared out among them.
    """
    if not hourly.is_spread:
        return slice(None), hourly.hours, hourly.amounts
    times, first = hourly.times, np.maximum(hourly.hours, 0)
    assert times.length is not None
    counts = times.last_hours() - first + 1
    table.check_size(counts.sum(), "rows once each is spread over its hours", cost=64)
    rows = np.repeat(np.arange(len(counts)), counts)
    hours = np.arange(len(rows)) + (first + counts - counts.cumsum())[rows]
    begin, length, amounts = times.minutes[rows], times.length[rows], hourly.amounts[rows]
    inside = np.minimum(begin + length, 60 * hours + 60) - np.maximum(begin, 60 * hours)
    if not is_level:
        table.notes.append("Each count is spread evenly over the hours of its day, week or span.")
    else:
        (table.warnings if times.length.max() >= DAY else table.notes).append(
            "Each count of users holds in every hour of its day, week or span. If it is the total "
            "of all those hours, divide it with demand.scale."
        )
    shared = amounts * inside / (60 if is_level else length)
    if is_whole:
        # Each row rounds at a phase of its own, so that small counts fall in different hours.
        phase = rows * _GOLDEN_RATIO % 1
        before = np.maximum(60 * hours - begin, 0)
        shared = np.floor(amounts * (before + inside) / length + phase)
        shared -= np.floor(amounts * before / length + phase)
    return rows, hours, np.where(length > 60, shared, amounts)


def total(amounts: np.ndarray | csr_array) -> str:
    return f"{round(amounts.sum(), 6):,.15g}"


def describe_span(clock: Clock | None) -> str:
    if clock is None:
        return "the same in every hour"
    return f"over {counted(clock.hours, 'hour')} from {clock.start}"


def _read_hours(table: Table, options: TimeOptions) -> tuple[Times, Clock | None]:
    if (timing := _read_timing(table, options)) is None:
        for key in ("start", "time_unit"):
            if getattr(options, key) is not None:
                fix = f"Remove it, or name the column in {table.section}.columns.hour."
                raise table.error(f"{table.section}.{key} is set, but no column has hours. {fix}")
        return Times(np.zeros(len(table.rows), int), np.zeros(len(table.rows)), "count"), None
    times, from_one = timing
    earliest, ends = int(times.minutes.min()) // 60, times.last_hours()
    first = earliest if options.start is None else _start(table, times, options)
    last = int(ends.max())
    if first > last:
        raise table.error(
            f"{table.section}.start, {times.label(first)}, is after the file's last hour, "
            f"{times.label(last)}. Choose an earlier one."
        )
    extremes = (table.label(table.rows[at]) for at in (times.minutes.argmin(), ends.argmax()))
    limits.check(
        last - first + 1,
        limits.HOURS,
        f"hours in {table.path}, from {times.label(first)} to {times.label(last)}",
        f"Check {table.row_noun}s {' and '.join(extremes)}, the earliest and the latest, or set "
        f"{table.section}.start. Plain numbers may need {table.section}.time_unit.",
    )
    of_day = {"count": 0 <= earliest != 1 and last <= 23, "elapsed": False}.get(times.kind, True)
    hour_of_day = first % 24 if of_day and not from_one else None
    times = times.filter(table.leave_out(ends < first, f"before {table.section}.start"))
    times, clock = replace(times, minutes=times.minutes - 60 * first), times.label(first)
    begun = np.bincount(np.maximum(times.minutes // 60, 0), minlength=last - first + 1)
    ended = np.bincount(times.last_hours() + 1)[:-1]
    if len(gaps := np.flatnonzero(np.cumsum(begun - ended) == 0)):
        named = times.kind in ("time of day", "calendar")
        shown = examples(
            f"hour {g + 1}" + f" ({times.label(first + int(g))})" * named for g in gaps
        )
        table.warnings.append(f"No rows in {counted(len(gaps), 'hour')}, left empty: {shown}.")
    return times, Clock(last - first + 1, clock, hour_of_day)


def _start(table: Table, times: Times, options: TimeOptions) -> int:
    """The hour that `start` names, on the file's clock."""
    column = Column("start", pa.array([str(options.start).strip()], pa.large_string()))
    earliest = int(times.minutes.min())
    is_number = times.kind in ("count", "elapsed")
    like = earliest // 60 if is_number else f'"{times.label(earliest // 60)}"'
    problem = table.error(
        f"{table.setting('start', repr(options.start))} is not an hour on this file's clock. "
        f"Write it like the file's first: {like}."
    )
    try:
        scratch = Table(table.path, table.section, rows=np.ones(1, int))
        start = read_times(scratch, column, options.date_order, None, "h")
    except InputError:
        raise problem from None
    minute = int(start.minutes[0])
    if start.zone is not None and times.zone is not None:
        minute += times.zone - start.zone
    if start.kind == "calendar" == times.kind:
        if start.unclear_date != times.unclear_date:
            unclear = start.unclear_date or times.unclear_date
            fix = order_fix(table, ["dmy", "mdy"])
            raise table.error(f"{table.section}.start needs to know which day {unclear} is. {fix}")
    elif start.kind == "calendar" or (times.kind == "calendar" and not 0 <= minute < DAY):
        raise problem
    elif times.kind == "calendar":
        minute += earliest // DAY * DAY  # an hour alone is on the file's first day
    return minute // 60


def _read_timing(table: Table, options: TimeOptions) -> tuple[Times, bool] | None:
    """The times, and whether a day's hours run 1 to 24, which may name their start or end.

    Rows with no time are left out. A table with no column of times gives None.
    """
    _join_date_parts(table)
    _ignore_idle_dates(table)
    if table.columns.keys().isdisjoint({"hour", "date"}):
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
    text = joined("-", *parts)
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
    dated, unused = table.holding(TIME_OR_DATE.match), table.unused().items()
    names = [name for at, name in unused if at in dated or _DATE_WORDS.intersection(words(name))]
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
