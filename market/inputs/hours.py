"""Each row's hour of the run, and the sums by hour that points and contents share."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array

from market.config import limits
from market.errors import InputError, counted
from market.inputs.dates import order_fix
from market.inputs.numbers import is_missing, read_amounts
from market.inputs.options import TimeOptions
from market.inputs.records import Clock
from market.inputs.spellings import words
from market.inputs.table import Column, Table, distinct, examples, matches
from market.inputs.times import DAY, Times, add_dates, read_times

_DATE_WORDS = {"date", "day", "weekday", "datum", "tag", "jour", "fecha", "dia"}


def read_hourly(
    table: Table, options: TimeOptions, amount: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray, Clock | None, Times | None]:
    """The rows kept, as indices into the table as it came; their amounts and hours; the clock.

    Hours count from 0. A table with no `amount` column has 1 a row.
    """
    before = table.rows
    hours, clock, times = _read_hours(table, options)  # first, so that a blank amount moves no hour
    if column := table.columns.get(amount):
        amounts = read_amounts(table, column, counts=True)
        known = table.leave_out(np.isnan(amounts), f"with no value in {column.name!r}")
        amounts, hours = amounts[known], hours[known]
    else:
        amounts = np.ones(len(hours))
        table.notes.append(f"No {amount} column, so each {table.row_noun} counts as 1.")
    return np.searchsorted(before, table.rows), amounts, hours, clock, times


def sum_by_hour(
    table: Table,
    amount: str,
    amounts: np.ndarray,
    hours: np.ndarray,
    items: np.ndarray,
    clock: Clock | None,
) -> csr_array:
    """(hours, items). Rows that repeat an item and hour add up."""
    shape = (clock.hours if clock else 1, int(items.max()) + 1)
    sums = csr_array((amounts, (hours, items)), shape=shape)
    if amount in table.columns and sums.nnz < len(amounts):
        repeats = counted(len(amounts) - sums.nnz, table.row_noun)
        table.notes.append(f"Added the {amount} of {repeats} to an earlier one for the same hour.")
    sums.eliminate_zeros()
    return sums


def describe_span(clock: Clock | None) -> str:
    if clock is None:
        return "the same in every hour"
    return f"over {counted(clock.hours, 'hour')} from {clock.start}"


def _read_hours(
    table: Table, options: TimeOptions
) -> tuple[np.ndarray, Clock | None, Times | None]:
    _ignore_idle_dates(table)
    if not {"hour", "date"} & table.columns.keys():
        if options.start is not None:
            fix = f"Remove it, or name the column in {table.section}.columns.hour."
            raise table.error(f"{table.section}.start is set, but no column has hours. {fix}")
        return np.zeros(len(table.rows), int), None, None
    times, from_one = _read_times(table, options)
    hours = times.minutes // 60
    first = int(hours.min()) if options.start is None else _start(table, times, options)
    last = int(hours.max())
    if first > last:
        raise table.error(
            f"{table.section}.start, {_label(times, first)}, is after the file's last hour, "
            f"{_label(times, last)}. Choose an earlier one."
        )
    limits.check(
        last - first + 1,
        limits.HOURS,
        f"hours in {table.path}, from {_label(times, first)} to {_label(times, last)}",
        f"Check {table.row_noun}s {table.rows[hours.argmin()]} and {table.rows[hours.argmax()]}, "
        f"the earliest and the latest, or set {table.section}.start.",
    )
    of_day = times.kind != "count" or (hours.min() >= 0 and hours.min() != 1 and last <= 23)
    hour_of_day = first % 24 if of_day and not from_one else None
    kept = table.leave_out(hours < first, f"before {table.section}.start")
    hours = hours[kept] - first
    times = replace(times, minutes=times.minutes[kept], seconds=times.seconds[kept])
    if len(gaps := np.flatnonzero(np.bincount(hours) == 0)):
        shown = examples(_label(times, first + int(gap)) for gap in gaps)
        table.warnings.append(f"No rows in {counted(len(gaps), 'hour')}, left empty: {shown}.")
    return hours, Clock(last - first + 1, _label(times, first), hour_of_day), times


def _read_times(table: Table, options: TimeOptions) -> tuple[Times, bool]:
    """The times, and whether a day's hours run 1 to 24, which may name their start or end."""
    main = "hour" if "hour" in table.columns else "date"
    _drop_missing(table, main)
    times = read_times(table, table.columns[main], options.date_order)
    if main == "date" and (times.kind == "count" or not (times.minutes % DAY).any()):
        raise _days_alone(table)
    if main == "date":
        return times, False
    if times.kind == "calendar":
        table.columns.pop("date", None)
        return times, False
    if "date" not in table.columns:
        _warn_of_unused_dates(table, options, times)
        return times, False
    kept = _drop_missing(table, "date")
    times = replace(times, minutes=times.minutes[kept], seconds=times.seconds[kept])
    from_one = times.minutes.min() >= 60 and times.minutes.max() >= DAY
    return add_dates(table, times, options.date_order), bool(from_one)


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
    names = [name for name in table.header if _DATE_WORDS.intersection(words(name))]
    names = [name for name in names if name != table.columns["hour"].name]
    if names and times.minutes.max() <= DAY and "date" not in options.columns:
        setting = table.setting("columns.date", f'"{names[0]}"')
        table.warnings.append(
            f"The hours have no dates, so any several days add up. If {names[0]!r} holds their "
            f"dates, like 2024-03-13, set {setting}."
        )


def _days_alone(table: Table) -> InputError:
    name = table.columns["date"].name
    unset = table.setting("columns.date", '""')
    return table.error(
        f"column {name!r} gives days but no hours. Name a column of hours in "
        f"{table.section}.columns.hour, or set {unset} to add up all days and use that every hour."
    )


def _drop_missing(table: Table, ours: str) -> np.ndarray:
    column = table.columns[ours]
    return table.leave_out(is_missing(column.text), f"with no value in {column.name!r}")


def _start(table: Table, times: Times, options: TimeOptions) -> int:
    """The hour that `start` names, on the file's clock."""
    column = Column("start", pa.array([str(options.start).strip()], pa.large_string()))
    earliest = int(times.minutes.min())
    like = f"{earliest // 60}" if times.kind == "count" else f'"{_label(times, earliest // 60)}"'
    problem = table.error(
        f"{table.setting('start', repr(options.start))} is not an hour on this file's clock. "
        f"Write it like the file's first: {like}."
    )
    try:
        scratch = Table(table.path, table.section, rows=np.ones(1, int))
        start = read_times(scratch, column, options.date_order)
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


def _label(times: Times, hour: int) -> str:
    if times.kind == "count":
        return f"hour {hour}"
    day, clock = hour // 24, f"{hour % 24:02}:00"
    if times.zone is not None:
        offset = "{:02}:{:02}".format(*divmod(abs(times.zone), 60))
        clock += f"{'+' if times.zone > 0 else '-'}{offset}" if times.zone else " UTC"
    if times.kind == "time of day":
        return f"{clock} on day {day + 1}" if day else clock
    return f"{times.unclear_date or np.datetime64(day, 'D')} {clock}"
