"""Parquet, of which only the columns taken are unpacked, and libCacheSim's traces."""

import re
from datetime import datetime
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from market.inputs.headers import Schema, take_columns
from market.inputs.table import Column, Table, as_text, from_arrow, from_values, joined
from market.progress import progress_bar

# As pandas wrote the lengths of periods before 2.2.
_OLD_PERIODS = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}
_RECORD = np.dtype([("time (s)", "<u4"), ("id", "<u8"), ("size (bytes)", "<u4"), ("next", "<i8")])


def read_parquet(table: Table, schema: Schema, data: bytes) -> None:
    try:
        _read(table, schema, data)
    except (pa.ArrowException, OSError, UnicodeError, OverflowError) as error:
        reason = str(error).strip().partition("\n")[0]
        raise table.error(f"not readable as Parquet ({reason}). Save it again.") from None


def _read(table: Table, schema: Schema, data: bytes) -> None:
    file = pq.ParquetFile(pa.BufferReader(data))
    names, metadata = file.schema_arrow.names, file.metadata
    labels, ranges, periods = _pandas_notes(file)
    table.row_labels = {at for at, name in enumerate(names) if name in labels}
    ranges = {name: steps for name, steps in ranges.items() if name not in names}
    names += list(ranges)
    table.header = [name.strip() for name in names]
    groups = [metadata.row_group(at) for at in range(metadata.num_row_groups)]
    parts = [group.column(at) for group in groups for at in range(group.num_columns)]
    table.sample = [_least_values(file.schema_arrow, parts, periods)]
    chosen = {ours: names[at] for ours, at in schema.choose(table).items()}
    wanted = [name for name in dict.fromkeys(chosen.values()) if name not in ranges]
    table.check_shape(sum(group.num_rows for group in groups), len(wanted))
    parts = [p for p in parts if {p.path_in_schema, p.path_in_schema.split(".")[0]} & set(wanted)]
    table.check_size(sum(part.total_uncompressed_size for part in parts))
    table.check_size(sum(part.num_values for part in parts), "cells", cost=8)
    # Repeated strings stay shared until their full length is known to be within the limit.
    shared = set(wanted) - {part.path_in_schema for part in parts if not part.has_dictionary_page}
    file = pq.ParquetFile(
        pa.BufferReader(data), read_dictionary=list(shared), page_checksum_verification=True
    )
    batches, size = [], 0
    with progress_bar("Reading", metadata.num_rows, " rows") as bar:
        for batch in file.iter_batches(2**18, columns=wanted):
            size += sum(map(_full_size, batch.columns))
            table.check_size(size)
            batches.append(batch)
            bar.update(len(batch))
    if batches:
        whole = dict(zip(wanted, pa.Table.from_batches(batches).select(wanted), strict=True))
        for name in periods.keys() & whole:
            whole[name] = _from_periods(whole[name], periods[name])
        for name, steps in ranges.items():
            whole[name] = pa.array(steps.start + steps.step * np.arange(metadata.num_rows))
        table.rows = np.arange(1, metadata.num_rows + 1)
        table.columns = {ours: _column(table, name, whole[name]) for ours, name in chosen.items()}


def _pandas_notes(file: pq.ParquetFile) -> tuple[list[str], dict[str, range], dict[str, str]]:
    """The columns of a pandas index, an index saved as a start and a step, and periods' lengths."""
    try:
        notes = file.schema_arrow.pandas_metadata or {}
        index = notes.get("index_columns", [])
        named = [level for level in index if isinstance(level, dict) and level["name"]]
        ranges = {str(r["name"]): range(r["start"], r["stop"], r["step"]) for r in named}
        kinds = {c.get("field_name"): str(c["numpy_type"]) for c in notes.get("columns", [])}
        periods = {name: kind[7:-1] for name, kind in kinds.items() if kind.startswith("period[")}
        return [level for level in index if isinstance(level, str)], ranges, periods
    except (ValueError, LookupError, TypeError, AttributeError):
        raise pa.ArrowInvalid("its description of the pandas table is damaged") from None


def _least_values(fields: pa.Schema, parts: list[Any], periods: dict[str, str]) -> list[str]:
    """A row that shows what the columns are like, without unpacking any."""
    plain = [p for p in parts if p.is_stats_set and p.physical_type in ("INT32", "INT64", "DOUBLE")]
    least = {part.path_in_schema: as_text(part.statistics.min_raw) for part in plain}
    timed = {f.name for f in fields if re.match("date|time", str(f.type))} | periods.keys()
    return ["1970-01-01" if name in timed else least.get(name, "") for name in fields.names]


def _from_periods(values: pa.ChunkedArray, length: str) -> pa.Array:
    """Pandas' periods as their starts or, if longer than an hour, as spans."""
    import pandas as pd

    length = re.sub(r"(?<![A-Z-])[AHTSLUN]\b", lambda unit: _OLD_PERIODS[unit[0]], length)
    numbers = values.cast(pa.int64()).fill_null(pd.NaT.value).to_numpy()
    try:
        periods = pd.PeriodIndex.from_ordinals(numbers, freq=length)
        begin, end = periods.start_time, (periods + 1).start_time
    except ValueError as error:
        raise pa.ArrowInvalid(str(error)) from None
    if not (end - begin).max() > pd.Timedelta(hours=1):
        return pa.array(begin)
    ends = (pa.array(side).cast(pa.timestamp("s"), safe=False) for side in (begin, end))
    return joined("/", *(side.cast(pa.large_string()) for side in ends))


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
    try:
        return from_arrow(name, values)
    except pa.ArrowInvalid:
        raise table.error(f"column {name!r} is binary. Save it as text or numbers.") from None


def _records(data: bytes) -> np.ndarray:
    return np.frombuffer(data, _RECORD, len(data) // _RECORD.itemsize)


def is_oracle(head: bytes) -> bool:
    """The format has no mark, but no text has a small number or "never" in every last field."""
    records = _records(head)
    following = records["next"]
    plausible = (following >= -1) & (following < 2**35) | (following == 2**63 - 1)
    return bool(plausible.all() and records["size (bytes)"].any() and following.any())


def read_oracle(table: Table, schema: Schema, data: bytes) -> None:
    records = _records(data)
    table.header = ["time (s)", "id", "size (bytes)"]
    table.check_shape(len(records), len(table.header))
    table.row_noun, table.rows = "record", np.arange(1, len(records) + 1)
    table.notes.append("The format is libCacheSim's oracleGeneral.")
    if len(data) % _RECORD.itemsize:
        table.warnings.append("Left out the last record, which is cut short.")
    names = table.header
    take_columns(table, schema, lambda at: from_arrow(names[at], pa.array(records[names[at]])))
