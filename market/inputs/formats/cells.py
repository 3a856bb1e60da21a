"""Columns out of the values that the formats' libraries give."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.inputs.table import Column


def trimmed(text: pa.Array | pa.ChunkedArray) -> pa.Array:
    text = pc.utf8_trim_whitespace(text.cast(pa.large_string())).fill_null("")
    return text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text


def as_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**63:
        return str(int(value))
    text = json.dumps(value) if isinstance(value, dict | list) else str(value).strip()
    return text if text.isascii() else text.encode(errors="replace").decode()


def from_values(name: str, values: Sequence[Any]) -> Column:
    """A column of Python values, in which a number needs no guess at its decimal mark."""
    stored = np.array([value if isinstance(value, float) else np.nan for value in values])
    return Column(name, pa.array(map(as_text, values), pa.large_string()), stored)
