"""Calendar dates, in whichever order the whole column allows."""

import re
from datetime import date

import numpy as np

from market.inputs.table import Column, Table

ORDERS = ("dmy", "mdy", "ymd")
EPOCH = date(1970, 1, 1)
MONTH = r"\d{4}[-/]\d\d|[A-Za-z]{3,9}[- ]\d{4}"  # a date that names a whole month
_MONTHS = [
    *("january", "february", "march", "april", "may", "june", "july", "august"),
    *("september", "october", "november", "december"),
]
_ORNAMENTS = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b")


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


def is_date(text: str) -> bool:
    return bool(_readings(text))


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
    """Days since 1970 for each row, whose date is `texts[code]`, and whether they are certain.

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
            table.refuse(codes == code, column, problem)
        orders = [order for order in orders if order in reading]
        readings.append(reading)
    days = np.array([[reading[order] for order in orders] for reading in readings])
    doubtful = np.ptp(days, axis=1) > 0
    if np.ptp(days, axis=0).any():
        table.refuse(
            doubtful[codes], column, f"fits more than one order. {order_fix(table, orders)}"
        )
    return days[codes, 0], not doubtful.any()


def order_fix(table: Table, orders: list[str]) -> str:
    choices = " or ".join(f'"{order}"' for order in orders)
    return f"Say whether day or month is first: {table.setting('date_order', choices)}."
