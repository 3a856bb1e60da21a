"""Parquet, of which only the columns taken are unpacked, and libCacheSim's traces."""

import re
from collections.abc import Iterator
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from market.inputs.cells import TEXT, as_text, joined
from market.inputs.columns import Batch, Values
from market.inputs.formats.packing import Content
from market.inputs.headers import Schema, choose
from market.inputs.table import HEAD_ROWS, Table
from market.progress import progress_bar

# As pandas wrote the lengths of periods before 2.2.
_OLD_PERIODS = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}
_RECORD = np.dtype([("time (s)", "<u4"), ("id", "<u8"), ("size (bytes)", "<u4"), ("next", "<i8")])


def read_parquet(table: Table, schema: Schema, content: Content) -> Iterator[Batch]:
    try:
        with content.seekable() as source:
            yield from _read(table, schema, source)
    except (pa.ArrowException, OSError, UnicodeError, OverflowError) as error:
        reason = str(error).strip().partition("\n")[0]
        raise table.error(f"not readable as Parquet ({reason}). Save it again.") from None


def _read(table: Table, schema: Schema, source: IO[bytes]) -> Iterator[Batch]:
    metadata = pq.read_metadata(source)
    groups = [metadata.row_group(at) for at in range(metadata.num_row_groups)]
    parts = [group.column(at) for group in groups for at in range(group.num_columns)]
    table.check_shape(sum(group.num_rows for group in groups), 1)
    # Text that the file holds mostly as codes stays so, as it may be vast when spelt out.
    spelt = {p.path_in_schema for p in parts if p.total_uncompressed_size > 4 * p.num_values}
    coded = list({part.path_in_schema for part in parts} - spelt)
    options = {"page_checksum_verification": True, "buffer_size": 2**20, "pre_buffer": False}
    file = pq.ParquetFile(source, metadata=metadata, read_dictionary=coded, **options)
    names = file.schema_arrow.names
    labels, ranges, periods = _pandas_notes(file)
    table.row_labels = {at for at, name in enumerate(names) if name in labels}
    ranges = {name: steps for name, steps in ranges.items() if name not in names}
    names += list(ranges)
    table.header = [name.strip() for name in names]
    if (head := next(file.iter_batches(HEAD_ROWS, use_threads=False), None)) is not None:
        shown = zip(names, head.columns, strict=False)
        table.sample = [*map(list, zip(*(_shown(c, n in periods) for n, c in shown), strict=True))]
    chosen = {ours: names[at] for ours, at in choose(table, schema).items()}
    wanted = [name for name in dict.fromkeys(chosen.values()) if name not in ranges]
    done = 0
    with progress_bar("Reading", metadata.num_rows, " rows") as bar:
        for batch in file.iter_batches(2**17, columns=wanted, use_threads=False):
            places = done + np.arange(len(batch))
            found = {n: _values(table, n, batch[n], periods.get(n)) for n in wanted}
            found |= {n: pa.array(steps.start + steps.step * places) for n, steps in ranges.items()}
            yield places + 1, {ours: found[name] for ours, name in chosen.items()}
            done += len(batch)
            bar.update(len(batch))


def _shown(values: pa.Array, is_period: bool) -> list[str]:
    """What a column's first cells are like."""
    if is_period or re.match("date|time", str(values.type)):
        return ["1970-01-01"] * len(values)
    try:
        return values.cast(TEXT).fill_null("").to_pylist()
    except (pa.ArrowException, UnicodeError):
        return [""] * len(values)


def _values(table: Table, name: str, values: pa.Array, period: str | None) -> Values:
    if period:
        return _from_periods(values, period)
    values.validate(full=True)
    is_coded = pa.types.is_dictionary(values.type)
    kind = values.type.value_type if is_coded else values.type
    if pa.types.is_nested(kind) or pa.types.is_duration(kind):
        return list(map(as_text, values.to_pylist()))
    try:
        is_text = re.search("binary|extension", str(kind))
        return (
            values.cast(pa.dictionary(pa.int32(), TEXT) if is_coded else TEXT)
            if is_text
            else values
        )
    except pa.ArrowInvalid:
        raise table.error(f"column {name!r} is binary. Save it as text or numbers.") from None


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


def _from_periods(values: pa.Array, length: str) -> pa.Array:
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
    return joined("/", *(side.cast(TEXT) for side in ends))


def _records(data: bytes) -> np.ndarray:
    return np.frombuffer(data, _RECORD, len(data) // _RECORD.itemsize)


def is_oracle(head: bytes) -> bool:
    """The format has no mark, but no text has a small number or "never" in every last field."""
    records = _records(head)
    following = records["next"]
    plausible = (following >= -1) & (following < 2**35) | (following == 2**63 - 1)
    return bool(plausible.all() and records["size (bytes)"].any() and following.any())


def read_oracle(table: Table, schema: Schema, content: Content) -> Iterator[Batch]:
    table.header, table.row_noun, done = ["time (s)", "id", "size (bytes)"], "record", 0
    table.notes.append("The format is libCacheSim's oracleGeneral.")
    choose(table, schema)
    for block in content.blocks(_RECORD.itemsize):
        records = _records(block)
        if len(block) % _RECORD.itemsize:
            table.warnings.append("Left out the last record, which is cut short.")
        columns = {ours: pa.array(records[name]) for ours, name in table.chosen.items()}
        yield done + np.arange(1, len(records) + 1), columns
        done += len(records)
