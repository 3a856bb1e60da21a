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


def concatenate(pieces: list[Column]) -> Column:
    stored = untrimmed = None
    if any(piece.stored is not None for piece in pieces):
        stored = np.concatenate(
            [np.full(len(p.text), np.nan) if p.stored is None else p.stored for p in pieces]
        )
    if any(piece.untrimmed is not None for piece in pieces):
        untrimmed = pa.concat_arrays([piece.untrimmed or piece.text for piece in pieces])
    return Column(pieces[0].name, pa.concat_arrays([p.text for p in pieces]), stored, untrimmed)


def as_text(value: Any) -> str:
    return _untrimmed(value).strip()


def _untrimmed(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, timedelta):  # a time with no date
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**63:
        return str(int(value))
    text = json.dumps(value) if isinstance(value, dict | list) else str(value)
    return text if text.isascii() else text.encode(errors="replace").decode()


def from_values(name: str, values: Sequence[Any]) -> Column:
    """A column of Python values, in which a number needs no guess at its decimal mark."""
    stored = np.array([value if isinstance(value, float) else np.nan for value in values])
    return from_arrow(name, pa.array(map(_untrimmed, values), pa.large_string()), stored)
