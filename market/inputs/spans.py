"""Rows that stand for a stretch of time: `08:00-10:00`, a day, a week or a month."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.config.file_options import words
from market.inputs.clocks import DAY, Times
from market.inputs.dates import MONTH
from market.inputs.table import Column, Table, distinct, extract, matches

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


class Spans(NamedTuple):
    found: np.ndarray  # which cells are spans
    begin: pa.Array
    end: pa.Array


def split_spans(cells: pa.Array) -> Spans | None:
    """The two ends of each cell, if the column holds spans and not times with offsets from UTC."""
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
    return Spans(found, begin, end)


def _are_spans(begin: pa.Array, end: pa.Array) -> bool:
    """`08:00-09:00` has the form of an offset, but offsets stay put while the times move on."""
    if matches(begin, r".*:\d\d:\d\d").any():
        return False
    clocks = (extract(side, r"(?P<hour>\d\d?):(?P<minute>\d\d)$") for side in (begin, end))
    sides = [
        60 * to["hour"].cast(pa.int64()).to_numpy() + to["minute"].cast(pa.int64()).to_numpy()
        for to in clocks
    ]
    starts, stops = np.unique(sides, axis=1)
    if matches(begin, _CLOCK).all():  # with no date
        return len(starts) == 1 or bool(np.ptp(stops))
    overlap = (starts + (stops - starts - 1) % DAY >= np.append(starts[1:], starts[0] + DAY)).any()
    return bool(stops.max() > 12 * 60 or (len(starts) > 1 and not overlap))


def whole_days(table: Table, column: Column, times: Times) -> Times:
    """Dates with no hours, as the days, weeks or months that they stand for."""
    days = (times.minutes + DAY // 2) // DAY  # summer time moves midnight by an hour
    different, header = np.unique(days), words(column.name)
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    firsts = (months.astype("datetime64[D]").astype(np.int64) == days).all()
    cells, several = distinct(column.text)[0], len(different) > 1
    weekly = not (np.diff(different) % 7).any()
    told_week = (
        any(word.startswith("week") for word in header) or matches(cells, r"\d+-?W\d+").all()
    )
    told_month = firsts and ("month" in header or matches(cells, MONTH).all())
    length, noun = np.ones(len(days), np.int64), "day"
    if told_month or (firsts and several and not told_week and "day" not in header):
        length, noun = (months + 1).astype("datetime64[D]").astype(np.int64) - days, "month"
    elif told_week or (
        weekly and several and np.diff(different).min() == 7 and "day" not in header
    ):
        length, noun = 7 * length, "week"
        days = days - 6 * any(word.endswith(("end", "ending")) for word in header)
    if noun != "day" and not (told_week or told_month):
        table.warnings.append(
            f"The dates in {column.name!r} are a {noun} apart, so each is taken as the start of a "
            f"{noun}. Name the column {noun!r} if that is right, or 'day' if not."
        )
    return replace(times, minutes=days * DAY, length=length * DAY)
