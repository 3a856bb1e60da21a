"""Rows that spreadsheets and joined exports put among the data."""

import re
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from market.errors import InputError
from market.inputs.headers import looks_numeric
from market.inputs.numbers import read_numbers
from market.inputs.table import Column, Table

_TOTAL = re.compile(r"(?i)(grand |sub)?(totals?|sum|summe|gesamt|totaal|totale)( général)?:?")


def drop_repeated_headers(table: Table) -> None:
    if len(table.columns) > 1:  # in a lone column it may be a page named "page"
        same = [pc.equal(column.text, column.name) for column in table.columns.values()]
        repeats = np.all([mask.to_numpy(zero_copy_only=False) for mask in same], axis=0)
        table.leave_out(repeats, "that repeat the header")


def drop_total(table: Table) -> None:
    """Drop a last row that is labelled as a total, and is one."""
    columns, count = table.columns.values(), len(table.rows)
    labelled = count > 1 and any(_TOTAL.fullmatch(column[count - 1]) for column in columns)
    if labelled and any(_adds_up(table, column) for column in columns):
        table.leave_out(np.arange(count) == count - 1, "with the totals of the rows above")


def _adds_up(table: Table, column: Column) -> bool:
    last = column[len(table.rows) - 1]
    if not looks_numeric(last):
        return False
    try:
        values = read_numbers(replace(table, notes=[]), column, counts=True)
    except InputError:
        return False
    return bool(np.isclose(np.nansum(values[:-1]), values[-1], rtol=1e-4))
