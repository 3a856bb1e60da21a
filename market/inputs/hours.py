"""Each row's hours of the run, and the sums by hour that points and contents share."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array

from market.config import limits
from market.config.file_options import TimeOptions
from market.errors import InputError, counted
from market.inputs.clocks import DAY, Times
from market.inputs.dates import order_fix
from market.inputs.formats.packing import check_size
from market.inputs.numbers import read_amounts
from market.inputs.records import Clock
from market.inputs.table import Column, Table, examples
from market.inputs.times import read_times
from market.inputs.timing import read_timing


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


def read_hourly(table: Table, options: TimeOptions, amount: str) -> tuple[np.ndarray, Hourly]:
    """The rows kept, as a mask over the table as it came, and their amounts and times.

    A table with no `amount` column has 1 a row.
    """
    before = table.rows
    times, clock = _read_hours(table, options)  # first, so that a blank amount moves no hour
    if column := table.columns.get(amount):
        hourly = Hourly(read_amounts(table, column, counts=True), times, clock)
        missing = np.isnan(hourly.amounts)
        hourly = hourly.filter(table.leave_out(missing, f"with no value in {column.name!r}"))
    else:
        hourly = Hourly(np.ones(len(table.rows)), times, clock)
        table.notes.append(f"No {amount} column, so each {table.row_noun} counts as 1.")
    return np.isin(before, table.rows, kind="table"), hourly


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


def spread(table: Table, hourly: Hourly, is_level: bool = False) -> tuple[np.ndarray, ...]:
    """An entry for each hour of each row: the row, the hour and its amount.

    A level, such as users, holds in each hour of its span. A flow is shared out among them.
    """
    if not hourly.is_spread:
        return np.arange(len(hourly.amounts)), hourly.hours, hourly.amounts
    times, first = hourly.times, np.maximum(hourly.hours, 0)
    assert times.length is not None
    counts = times.last_hours() - first + 1
    check_size(table, counts.sum(), "rows once each is spread over its hours", cost=64)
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
    return rows, hours, np.where(length > 60, shared, amounts)


def describe_span(clock: Clock | None) -> str:
    if clock is None:
        return "the same in every hour"
    return f"over {counted(clock.hours, 'hour')} from {clock.start}"


def _read_hours(table: Table, options: TimeOptions) -> tuple[Times, Clock | None]:
    if (timing := read_timing(table, options)) is None:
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
        shown = examples(times.label(first + int(gap)) for gap in gaps)
        table.warnings.append(f"No rows in {counted(len(gaps), 'hour')}, left empty: {shown}.")
    return times, Clock(last - first + 1, clock, hour_of_day)


def _start(table: Table, times: Times, options: TimeOptions) -> int:
    """The hour that `start` names, on the file's clock."""
    column = Column("start", pa.array([str(options.start).strip()], pa.large_string()))
    earliest = int(times.minutes.min())
    like = (
        f"{earliest // 60}"
        if times.kind in ("count", "elapsed")
        else f'"{times.label(earliest // 60)}"'
    )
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
