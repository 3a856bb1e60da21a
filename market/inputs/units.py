"""Sizes and lengths, whose unit stands in the cell, the header or a setting."""

import re

import numpy as np
import pyarrow.compute as pc

from market.config.file_options import squash, words
from market.inputs.numbers import read_amounts
from market.inputs.table import Column, Table, distinct, matches

Units = dict[str, float]  # how many of the smallest unit each one holds

BYTES: Units = {"bytes": 1, "byte": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12}
BYTES |= {"kib": 2**10, "mib": 2**20, "gib": 2**30, "tib": 2**40}
BYTES |= {"kilobytes": 1e3, "megabytes": 1e6, "gigabytes": 1e9, "terabytes": 1e12}
METRES: Units = {"m": 1, "metres": 1, "meters": 1, "km": 1e3, "ft": 0.3048, "miles": 1609.344}
_STEMS = r"^(\w*size(in)?|capacity|storage|cache|(coverage)?radius)"


def unit_in_header(name: str, units: Units) -> str | None:
    if squash(name) in ("contentlength", "bytessent", "bodybytessent"):
        name = "bytes"
    ending = re.sub(_STEMS, "", squash(name))
    return next((word for word in [*reversed(words(name)), ending] if word in units), None)


def unit_fix(table: Table) -> str:
    return "Set " + table.setting("size_unit", '"bytes", "kb", "mb" or "gb".')


def read_measures(
    table: Table, column: Column, units: Units, unit: str | None, wanted: str
) -> np.ndarray:
    """The column in the `wanted` unit. Cells that name no unit of their own are in `unit`."""
    factors = np.full(len(column.text), np.nan if unit is None else units[unit], float)
    suffix = f"(?:{'|'.join(units)})"
    labelled = ~pc.ascii_is_decimal(column.text).to_numpy(zero_copy_only=False)
    labelled[labelled] = matches(column.text.filter(labelled), rf".*\d[\s\x{{a0}}]*{suffix}")
    bare = column
    if labelled.any():
        own = pc.replace_substring_regex(column.text.filter(labelled), r"^.*[^a-zA-Z]", "")
        names, codes = distinct(pc.utf8_lower(own))
        factors[labelled] = np.array([units[name] for name in names.to_pylist()])[codes]
        text = pc.replace_substring_regex(column.text, rf"(?i)(\d)[\s\x{{a0}}]*{suffix}$", r"\1")
        bare = Column(column.name, text, column.stored)
    values = read_amounts(table, bare, counts=unit == "bytes")
    table.refuse(np.isnan(factors) & (values > 0), column, f"has no unit. {unit_fix(table)}")
    if unit and unit != unit_in_header(column.name, units) and not labelled.all():
        table.notes.append(f"Column {column.name!r} is taken to be in {unit}.")
    return np.where(
        factors == units[wanted], values, values * np.nan_to_num(factors) / units[wanted]
    )
