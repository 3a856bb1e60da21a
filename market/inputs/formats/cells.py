"""Columns out of the values that the formats' libraries give."""

import json
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.inputs.table import Column


def from_arrow(
    name: str, values: pa.Array | pa.ChunkedArray, stored: np.ndarray | None = None
) -> Column:
    typed = values.cast(pa.large_string()).fill_null("")
    if isinstance(typed, pa.ChunkedArray):
        typed = typed.combine_chunks()
    text = pc.utf8_trim_whitespace(typed)
    return Column(name.strip(), text, stored, None if text.equals(typed) else typed)


def as_text(value: Any) -> str:
    return _untrimmed(value).strip()


def _untrimmed(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, timedelta):  # a cell formatted as [h]:mm
        return "{}:{:02}".format(*divmod(round(value.total_seconds()) // 60, 60))
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**63:
        return str(int(value))
    text = json.dumps(value) if isinstance(value, dict | list) else str(value)
    return text if text.isascii() else text.encode(errors="replace").decode()


def from_values(name: str, values: Sequence[Any]) -> Column:
    """A column of Python values, in which a number needs no guess at its decimal mark."""
    stored = np.array([value if isinstance(value, float) else np.nan for value in values])
    return from_arrow(name, pa.array(map(_untrimmed, values), pa.large_string()), stored)
