"""Each row's time in the run, from whichever of the table's columns tell, and its count.

They are parsed as `moment` and any `length`, in microseconds from hour 1, and as `amount`.
"""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csr_array

from market.config import limits
from market.config.file_options import TimeOptions, words
from market.errors import InputError, counted
from market.inputs.cells import TEXT, distinct, joined, matches
from market.inputs.columns import Column
from market.inputs.headers import TIME_OR_DATE
from market.inputs.quoting import examples
from market.inputs.records import Clock
from market.inputs.table import Table
from market.inputs.time.calendar import DAY, HOUR, Times, order_fix, whole_days
from market.inputs.time.parsing import read_times
from market.inputs.values import MISSING, read_amounts

GOLDEN_RATIO = (1 + 5**0.5) / 2  # whose multiples fall most evenly between whole numbers
_DAY = r"(\d\d?(\.0)?)?"  # of a month
_DATE_WORDS = {"date", "day", "weekday", "week", "datum", "tag", "jour", "fecha", "dia"}


def read_counts(table: Table, ours: str) -> None:
    """Parse each row's `amount`, and keep the rows that have one. With no column, each is 1."""
    if column := table.columns.get(ours):
        table.parsed["amount"] = read_amounts(table, column, counts=True)
        table.leave_out_blanks(np.isnan(table.parsed["amount"]), ours)
    else:
        table.notes.append(f"No {ours} column, so each {table.row_noun} counts as 1.")


def note_repeats(table: Table, ours: str, items: np.ndarray) -> None:
    if "amount" in table.parsed and "length" not in table.parsed:
        entries = table.parsed["moment"] // HOUR * (int(items.max()) + 1) + items
        if repeats := int((np.diff(np.sort(entries)) == 0).sum()):
            rows = counted(repeats, table.row_noun)
            table.notes.append(f"Added the {ours} of {rows} to an earlier one for the same hour.")


def spread(table: Table, is_level: bool = False, is_whole: bool = False) -> tuple[np.ndarray, ...]:
    """An entry for each hour of each row: the row, the hour and its amount.

    A level, such as users, holds in each hour of its span. A flow is shared out among them.
    """
    begin, rows = table.parsed["moment"], np.arange(len(table.rows))
    amounts = table.parsed.get("amount", np.ones(len(rows)))
    if "length" not in table.parsed:
        return rows, begin // HOUR, amounts
    first = np.maximum(begin // HOUR, 0)
    counts = _last_moments(table) // HOUR - first + 1
    table.check_size(counts.sum(), "rows once each is spread over its hours", cost=64)
    rows = np.repeat(rows, counts)
    hours = np.arange(len(rows)) + (first + counts - counts.cumsum())[rows]
    begin, length, amounts = begin[rows], table.parsed["length"][rows], amounts[rows]
    before, until = (np.clip(HOUR * edge - begin, 0, length) for edge in (hours, hours + 1))
    if is_whole:
        # Each row rounds at a phase of its own, so that small counts fall in different hours.
        phase = (0.5 + rows * GOLDEN_RATIO) % 1
        shared = np.floor(amounts * (until / length) + phase)
        shared -= np.floor(amounts * (before / length) + phase)
    else:
        shared = amounts * (until - before) / (HOUR if is_level else length)
    how = "holds in each of" if is_level else "is spread evenly over"
    table.notes.append(f"Each count {how} the hours of its day, week or span.")
    return rows, hours, np.where(length > HOUR, shared, amounts)


def _last_moments(table: Table) -> np.ndarray:
    """A span of up to an hour lies in the hour of its start."""
    moments, length = table.parsed["moment"], table.parsed.get("length")
    return moments if length is None else moments + np.where(length > HOUR, length - 1, 0)


def total(amounts: np.ndarray | csr_array) -> str:
    return f"{round(float(amounts.sum()), 6):,.15g}"


def describe_span(clock: Clock | None) -> str:
    if clock is None:
        return "the same in every hour"
    return f"over {counted(clock.hours, 'hour')} from {clock.start}"


def read_clock(table: Table, options: TimeOptions) -> tuple[Clock | None, bool]:
    """Parse the times, and keep the rows from `start` on. Also says if they are times elapsed."""
    if (timing := _read_timing(table, options)) is None:
        for key in ("start", "time_unit"):
            if getattr(options, key) is not None:
                fix = f"Remove it, or name the column in {table.section}.columns.hour."
                raise table.error(f"{table.section}.{key} is set, but no column has hours. {fix}")
        table.parsed["moment"] = np.zeros(len(table.rows), np.int64)
        return None, False
    times, from_one = timing
    moments = table.parsed["moment"] = times.moments
    if times.length is not None and (times.length > HOUR).any():
        table.parsed["length"] = times.length
    earliest, ends = int(moments.min()) // HOUR, _last_moments(table)
    first = earliest if options.start is None else _start(table, times, options)
    last = int(ends.max()) // HOUR
    if first > last:
        raise table.error(
            f"{table.section}.start, {times.label(first)}, is after the file's last hour, "
            f"{times.label(last)}. Choose an earlier one."
        )
    extremes = (table.label(table.rows[at]) for at in (moments.argmin(), ends.argmax()))
    table.check(
        last - first + 1,
        limits.HOURS,
        f"hours, from {times.label(first)} to {times.label(last)},",
        f"Check {table.row_noun}s {' and '.join(extremes)}, the earliest and the latest, or set "
        f"{table.section}.start. Plain numbers may need {table.section}.time_unit.",
    )
    of_day = {"count": 0 <= earliest != 1 and last <= 23, "elapsed": False}.get(times.kind, True)
    hour_of_day = first % 24 if of_day and not from_one else None
    table.leave_out(ends < first * HOUR, f"before {table.section}.start")
    table.parsed["moment"] -= first * HOUR
    _warn_of_gaps(table, times, first, last - first + 1)
    return Clock(last - first + 1, times.label(first), hour_of_day), times.kind == "elapsed"


def _warn_of_gaps(table: Table, times: Times, first: int, hours: int) -> None:
    begun = table.parsed["moment"] // HOUR
    if "length" in table.parsed:
        ended = np.bincount(_last_moments(table) // HOUR + 1)[:-1]
        rows = np.cumsum(np.bincount(np.maximum(begun, 0), minlength=hours) - ended)
    else:
        rows = np.bincount(begun)
    if len(gaps := np.flatnonzero(rows == 0)):
        shown = [f"hour {gap + 1}" for gap in gaps]
        if times.kind in ("time of day", "calendar"):
            shown = [f"hour {gap + 1} ({times.label(first + int(gap))})" for gap in gaps[:9]]
        table.warnings.append(
            f"No rows in {counted(len(gaps), 'hour')}, left empty: {examples(shown)}."
        )


def _start(table: Table, times: Times, options: TimeOptions) -> int:
    """The hour that `start` names, on the file's clock."""
    column = Column("start", *distinct(pa.array([str(options.start).strip()], TEXT)))
    earliest = int(times.moments.min())
    is_number = times.kind in ("count", "elapsed")
    like = earliest // HOUR if is_number else f'"{times.label(earliest // HOUR)}"'
    problem = table.error(
        f"{table.setting('start', repr(options.start))} is not an hour on this file's clock. "
        f"Write it like the file's first: {like}."
    )
    try:
        scratch = Table(table.path, table.section, rows=np.ones(1, int))
        start = read_times(scratch, column, options.date_order, None, "h")
    except InputError:
        raise problem from None
    moment = int(start.moments[0])
    if start.zone is not None and times.zone is not None:
        moment += times.zone - start.zone
    if start.kind == "calendar" == times.kind:
        if start.unclear_date != times.unclear_date:
            unclear = start.unclear_date or times.unclear_date
            fix = order_fix(table, ["dmy", "mdy"])
            raise table.error(f"{table.section}.start needs to know which day {unclear} is. {fix}")
    elif start.kind == "calendar" or (times.kind == "calendar" and not 0 <= moment < DAY):
        raise problem
    elif times.kind == "calendar":
        moment += earliest // DAY * DAY  # an hour alone is on the file's first day
    return moment // HOUR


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
    daily_counts = times.midnights and has_counts and np.ptp(times.moments) > 0
    if times.midnights == "dates alone" or daily_counts or (times.midnights and main == "date"):
        times = whole_days(table, table.columns[main], times)
    if not beside_dates:
        if times.kind != "calendar":
            _warn_of_unused_dates(table, options, times)
        return times, False
    if times.kind == "calendar":
        del table.columns["date"]
        return times, False
    if not (kept := _drop_missing(table, "date")).all():
        length = None if times.length is None else times.length[kept]
        times = replace(times, moments=times.moments[kept], length=length)
    from_one = times.moments.min() >= HOUR and times.moments.max() >= DAY
    return _add_dates(table, times, options.date_order), bool(from_one)


def _join_date_parts(table: Table) -> None:
    """Make one date of a year, a month and a day that stand in columns of their own."""
    year, month = (table.columns.pop(ours, None) for ours in ("year", "month"))
    day = table.columns.get("date")
    if not (month and day and re.fullmatch(_DAY, day[0]) and matches(day.text, _DAY).all()):
        return
    if year is None:
        if len(month.cells) > 1:
            raise table.error(
                f"{day.name!r} and {month.name!r} give a date with no year. Name a column of years "
                f"in {table.section}.columns.year, or add up all days with {_unset(table)}."
            )
        return
    parts = [pc.replace_substring_regex(part.text, r"\.0$", "") for part in (year, month, day)]
    parts[0] = pc.replace_substring_regex(parts[0], r"^([0-6]\d)$", r"20\1")
    text = joined("-", *parts)
    missing = np.any([matches(part, MISSING) for part in parts], axis=0)
    name = f"{year.name}, {month.name}, {day.name}"
    table.columns["date"] = Column(name, *distinct(pc.if_else(missing, "", text)))


def _unset(table: Table) -> str:
    return table.setting("columns.date", '""')


def _ignore_idle_dates(table: Table) -> None:
    """Drop a date column that holds no days, or one day that nothing needs."""
    if "date" not in table.columns:
        return
    cells = table.columns["date"].spelt_out().cells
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
    if names and times.moments.max() <= DAY and "date" not in options.columns:
        setting = table.setting("columns.date", f'"{names[0]}"')
        table.warnings.append(
            f"The hours have no dates, so any several days add up. If {names[0]!r} holds their "
            f"dates, like 2024-03-13, set {setting}."
        )


def _drop_missing(table: Table, ours: str) -> np.ndarray:
    return table.leave_out_blanks(table.columns[ours].fits(MISSING), ours)


def _add_dates(table: Table, times: Times, order: str | None) -> Times:
    """Hours of the day, put on the days of the date column."""
    column, unset = table.columns["date"], _unset(table)
    outside = (times.moments < (0 if times.zone is None else -DAY)) | (times.moments >= DAY + HOUR)
    fix = f"is not an hour of the day. Write 0 to 24, or ignore {column.name!r} with {unset}."
    table.refuse(outside, table.columns["hour"], fix)
    dates = read_times(table, column, order, None, "d")
    if dates.kind == "time of day":
        table.refuse(~outside, column, f"is not a date. Write it like 2024-03-01, or set {unset}.")
    moments = dates.moments // DAY * DAY + times.moments
    if dates.kind == "calendar":
        return replace(times, moments=moments, kind="calendar", unclear_date=dates.unclear_date)
    return replace(times, moments=moments - dates.moments.min() // DAY * DAY, kind="time of day")
