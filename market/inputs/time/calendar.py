"""Times as microseconds on a file's own clock, and dates in whichever order the column allows."""

import re
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Literal

import numpy as np

from market.config.file_options import words
from market.inputs.cells import matches
from market.inputs.columns import Column
from market.inputs.table import Table

MINUTE = 60 * 10**6
HOUR = 60 * MINUTE
DAY = 24 * HOUR
ORDERS = ("dmy", "mdy", "ymd")
EPOCH = date(1970, 1, 1)
MONTH = r"\d{4}[-/]\d\d|[A-Za-z]{3,9}[- ]\d{4}"  # a date that names a whole month
_MONTHS = [
    *("january", "february", "march", "april", "may", "june", "july", "august"),
    *("september", "october", "november", "december"),
]
_ORNAMENTS = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b")


@dataclass(frozen=True)
class Times:
    """When each row begins, and how long it lasts."""

    moments: np.ndarray
    kind: Literal["count", "elapsed", "time of day", "calendar"]  # a count is of whole hours
    zone: int | None = None  # how far ahead of UTC, where the file tells
    unclear_date: str | None = None  # the file's only date, where it fits two orders
    length: np.ndarray | None = None  # where the rows are spans and not moments
    midnights: Literal["dates alone", "written"] | None = None  # where every time is midnight

    def label(self, hour: int) -> str:
        if self.kind in ("count", "elapsed"):
            return f"hour {hour}"
        day, clock = hour // 24, f"{hour % 24:02}:00"
        if self.zone is not None:
            offset = "{:02}:{:02}".format(*divmod(abs(self.zone) // MINUTE, 60))
            clock += f"{'+' if self.zone > 0 else '-'}{offset}" if self.zone else " UTC"
        if self.kind == "time of day":
            return f"{clock} on day {day + 1}" if day else clock
        return f"{self.unclear_date or np.datetime64(day, 'D')} {clock}"


def _readings(text: str) -> dict[str, int]:
    """Days since 1970 under each order that makes a date of the text."""
    if week := re.fullmatch(r"(\d{4})-?[Ww](\d\d)", text):
        try:
            monday = date.fromisocalendar(int(week[1]), int(week[2]), 1)
        except ValueError:
            return {}
        return dict.fromkeys(ORDERS, (monday - EPOCH).days)
    if re.fullmatch(MONTH, text):
        text = f"{text}-01" if text[0].isdecimal() else f"1 {text}"
    compact = re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text)
    bare = _ORNAMENTS.sub("", text.lower()).strip(" ,.")
    parts = list(compact.groups()) if compact else re.split(r"[-/., ]+", bare)
    if len(parts) != 3:
        return {}
    days = {order: _day(*(parts[order.index(unit)] for unit in "ymd")) for order in ORDERS}
    valid = {order: day for order, day in days.items() if day is not None}
    if "dmy" in valid and parts[1].isalpha():  # spreadsheets write 01-Mar-24, never year first
        valid = {"dmy": valid["dmy"]}
    evident = len(parts[0]) == 4 or not "".join(parts).isdecimal()
    return dict.fromkeys(ORDERS, next(iter(valid.values()))) if evident and valid else valid


def day_of(text: str) -> date | None:
    """The date that a log's text names, which is never in doubt, or None if it is no date."""
    return next((EPOCH + timedelta(days) for days in _readings(text).values()), None)


def _day(year: str, month: str, day: str) -> int | None:
    named = [n for n, name in enumerate(_MONTHS, 1) if len(month) > 2 and name.startswith(month)]
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    try:
        full_year = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 69 else 1900)
        return (date(full_year, named[0] if named else int(month), int(day)) - EPOCH).days
    except (ValueError, OverflowError):
        return None


def read_dates(
    table: Table, column: Column, texts: list[str], codes: np.ndarray, order: str | None
) -> tuple[np.ndarray, bool]:
    """Days since 1970 for each cell, whose date is `texts[code]`, and whether they are certain.

    A file of a single day runs the same whichever day it is, so that doubt is no error.
    """
    orders = [order] if order else list(ORDERS)
    readings = []
    for code, text in enumerate(texts):
        reading = _readings(text)
        if not reading.keys() & set(orders):
            problem = (
                f"is not in the order {' or '.join(orders)}, which the rows above or "
                f"{table.section}.date_order give. Write all dates alike."
                if reading
                else "is not a date or time. Write it like 2024-03-01 13:00, or name another "
                f"column in {table.section}.columns."
            )
            table.refuse(column.by_row(codes == code), column, problem)
        orders = [order for order in orders if order in reading]
        readings.append(reading)
    days = np.array([[reading[order] for order in orders] for reading in readings])
    doubtful = np.ptp(days, axis=1) > 0
    if np.ptp(days, axis=0).any():
        problem = f"fits more than one order. {order_fix(table, orders)}"
        table.refuse(column.by_row(doubtful[codes]), column, problem)
    return days[codes, 0], not doubtful.any()


def order_fix(table: Table, orders: list[str]) -> str:
    choices = " or ".join(f'"{order}"' for order in orders)
    return f"Say whether day or month is first: {table.setting('date_order', choices)}."


def whole_days(table: Table, column: Column, times: Times) -> Times:
    """Dates with no hours, as the days, weeks or months that they stand for."""
    days = (times.moments + DAY // 2) // DAY  # summer time moves midnight by an hour
    different, header = np.unique(days), words(column.name)
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    firsts = (months.astype("datetime64[D]").astype(np.int64) == days).all()
    cells, several = column.cells, len(different) > 1
    weekly = several and np.diff(different).min() == 7 and not (np.diff(different) % 7).any()
    told_week = any(w.startswith("week") for w in header) or matches(cells, r"\d+-?W\d+").all()
    told_month = firsts and ("month" in header or matches(cells, MONTH).all())
    length, noun = np.ones(len(days), np.int64), "day"
    if told_month or (firsts and several and not told_week and "day" not in header):
        following = months + np.timedelta64(1, "M")
        length, noun = following.astype("datetime64[D]").astype(np.int64) - days, "month"
    elif told_week or (weekly and "day" not in header):
        length, noun = 7 * length, "week"
        if any(word.endswith(("end", "ending")) for word in header):
            days = days - 6
    if noun != "day" and not (told_week or told_month):
        table.warnings.append(
            f"The dates in {column.name!r} are a {noun} apart, so each is taken as the start of a "
            f"{noun}. Name the column {noun!r} if that is right, or 'day' if not."
        )
    return replace(times, moments=days * DAY, length=length * DAY)
