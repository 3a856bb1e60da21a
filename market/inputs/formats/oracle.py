"""libCacheSim's binary `oracleGeneral` traces."""

import numpy as np
import pyarrow as pa

from market.inputs.formats.cells import from_arrow
from market.inputs.formats.packing import check_shape
from market.inputs.headers import Schema, take_columns
from market.inputs.table import Table

_RECORD = np.dtype([("time (s)", "<u4"), ("id", "<u8"), ("size (bytes)", "<u4"), ("next", "<i8")])


def _records(data: bytes) -> np.ndarray:
    return np.frombuffer(data, _RECORD, len(data) // _RECORD.itemsize)


def fits(head: bytes) -> bool:
    """The format has no mark, but no text has a small number or "never" in every last field."""
    records = _records(head)
    following = records["next"]
    plausible = (following >= -1) & (following < 2**35) | (following == 2**63 - 1)
    return bool(plausible.all() and records["size (bytes)"].any() and following.any())


def read(table: Table, schema: Schema, data: bytes) -> None:
    records = _records(data)
    table.header = ["time (s)", "id", "size (bytes)"]
    check_shape(table, len(records), len(table.header))
    table.row_noun, table.rows = "record", np.arange(1, len(records) + 1)
    table.notes.append("The format is libCacheSim's oracleGeneral.")
    if len(data) % _RECORD.itemsize:
        table.warnings.append("Left out the last record, which is cut short.")
    names = table.header
    take_columns(table, schema, lambda at: from_arrow(names[at], pa.array(records[names[at]])))
