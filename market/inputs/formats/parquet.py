"""Parquet, of which only the columns taken are unpacked."""

import re
from datetime import datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from market.inputs.formats.cells import from_arrow, from_values
from market.inputs.formats.packing import check_shape, check_size
from market.inputs.headers import Schema
from market.inputs.table import Column, Table
from market.progress import progress_bar


def read(table: Table, schema: Schema, data: bytes) -> None:
    try:
        _read(table, schema, data)
    except (pa.ArrowException, OSError, UnicodeError, OverflowError) as error:
        reason = str(error).strip().partition("\n")[0]
        raise table.error(f"not readable as Parquet ({reason}). Save it again.") from None


def _read(table: Table, schema: Schema, data: bytes) -> None:
    file = pq.ParquetFile(pa.BufferReader(data))
    names, metadata = file.schema_arrow.names, file.metadata
    labels, ranges = _pandas_index(file)
    table.dated = {at for at, kind in enumerate(file.schema_arrow.types) if _is_time(kind)}
    table.row_labels = {at for at, name in enumerate(names) if name in labels}
    ranges = {name: steps for name, steps in ranges.items() if name not in names}
    names += list(ranges)
    table.header = [name.strip() for name in names]
    chosen = {ours: names[at] for ours, at in schema.choose(table).items()}
    wanted = [name for name in dict.fromkeys(chosen.values()) if name not in ranges]
    groups = [metadata.row_group(at) for at in range(metadata.num_row_groups)]
    check_shape(table, sum(group.num_rows for group in groups), len(wanted))
    parts = [group.column(at) for group in groups for at in range(group.num_columns)]
    parts = [p for p in parts if {p.path_in_schema, p.path_in_schema.split(".")[0]} & set(wanted)]
    check_size(table, sum(part.total_uncompressed_size for part in parts))
    check_size(table, sum(part.num_values for part in parts), "cells", cost=8)
    # Repeated strings stay shared until their full length is known to be within the limit.
    shared = set(wanted) - {part.path_in_schema for part in parts if not part.has_dictionary_page}
    file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=list(shared))
    batches, size = [], 0
    with progress_bar("Reading", metadata.num_rows, " rows") as bar:
        for batch in file.iter_batches(2**18, columns=wanted):
            size += sum(map(_full_size, batch.columns))
            check_size(table, size)
            batches.append(batch)
            bar.update(len(batch))
    if batches:
        whole = pa.Table.from_batches(batches)
        for name, steps in ranges.items():
            whole = whole.append_column(
                name, pa.array(steps.start + steps.step * np.arange(len(whole)))
            )
        table.rows = np.arange(1, metadata.num_rows + 1)
        table.columns = {ours: _column(table, name, whole[name]) for ours, name in chosen.items()}


def _pandas_index(file: pq.ParquetFile) -> tuple[list[str], dict[str, range]]:
    """The columns that were a pandas index, and a named index saved only as a start and a step."""
    try:
        index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
        named = [level for level in index if isinstance(level, dict) and level["name"]]
        ranges = {str(r["name"]): range(r["start"], r["stop"], r["step"]) for r in named}
        return [level for level in index if isinstance(level, str)], ranges
    except (ValueError, LookupError, TypeError, AttributeError):
        raise pa.ArrowInvalid("its description of the pandas index is damaged") from None


def _is_time(kind: pa.DataType) -> bool:
    return pa.types.is_temporal(kind) and not pa.types.is_duration(kind)


def _full_size(values: pa.Array) -> int:
    if not pa.types.is_dictionary(values.type):
        return values.nbytes
    lengths = pc.binary_length(values.dictionary.cast(pa.large_binary()))
    return pc.sum(lengths.take(values.indices)).as_py() or 0


def _with_offset(values: pa.ChunkedArray) -> pa.ChunkedArray:
    """Times at a fixed offset from UTC as text, which older versions of Arrow cannot write."""
    unit, zone = values.type.unit, values.type.tz
    ahead = pa.scalar(datetime.strptime(zone, "%z").utcoffset(), pa.duration(unit))
    local = pc.add(values.cast(pa.timestamp(unit)), ahead).cast(pa.string())
    return pc.binary_join_element_wise(local, zone, "")


def _column(table: Table, name: str, values: pa.ChunkedArray) -> Column:
    if pa.types.is_nested(values.type) or pa.types.is_duration(values.type):
        return from_values(name, values.to_pylist())
    if pa.types.is_timestamp(values.type) and re.fullmatch(r"[-+]\d\d:\d\d", values.type.tz or ""):
        values = _with_offset(values)
    stored = None
    if pa.types.is_floating(values.type) or pa.types.is_decimal(values.type):
        stored = values.cast(pa.float64(), safe=False).to_numpy()
    try:
        return from_arrow(name, values, stored)
    except pa.ArrowInvalid:
        raise table.error(f"column {name!r} is binary. Save it as text or numbers.") from None
