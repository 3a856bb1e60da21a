"""JSON Lines: one object to a line. A nested key is a column such as `request.uri`."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import json as arrow_json

from market.config.file_options import SERVER_FIELDS, squash
from market.inputs.formats.cells import as_text, concatenate, from_arrow, from_values
from market.inputs.formats.logs import UNREADABLE
from market.inputs.formats.packing import Content, check_shape
from market.inputs.formats.text import line_blocks
from market.inputs.headers import HEAD_ROWS, Schema, find_dated
from market.inputs.table import Column, Table, matches

Key = tuple[str, ...]  # the path to a value
Record = dict[Key, Any]
_DEPTH = 3
_TYPES = {str: pa.large_string(), int: pa.int64(), float: pa.float64()}


def _flatten(value: Any, key: Key = ()) -> Iterator[tuple[Key, Any]]:
    if isinstance(value, dict) and len(key) < _DEPTH and not (key and "coordinates" in value):
        for name, inner in value.items():
            yield from _flatten(inner, (*key, name))
    elif value is not None:
        yield key, value


def _record(line: str) -> Record | None:
    try:
        value = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return dict(_flatten(value)) if isinstance(value, dict) else None


def fits(head: str) -> bool:
    """Whether most of the first lines are JSON objects, and the text is not GeoJSON."""
    lines = [line for line in head.split("\n") if line.strip()][:HEAD_ROWS]
    records = [record for record in map(_record, lines) if record]
    mapped = '"FeatureCollection"' in head or any(r.get(("type",)) == "Feature" for r in records)
    is_list = head.lstrip().startswith("[")
    return bool(records) and 2 * len(records) >= len(lines) and not mapped and not is_list


def read(table: Table, schema: Schema, content: Content, head: str) -> None:
    sample = [record for record in map(_record, head.split("\n")) if record]
    examples = {key: value for record in sample for key, value in record.items()}
    keys = list(examples)
    check_shape(table, 1, len(keys))
    table.header, table.row_noun = [as_text(".".join(key)) for key in keys], "line"
    table.dated = find_dated([[as_text(r.get(key)) for key in keys] for r in sample[:HEAD_ROWS]])
    table.is_server_log = any(map(_tells_of_http, examples, examples.values()))
    chosen = schema.choose(table)
    wanted = {keys[at]: table.header[at] for at in chosen.values()}
    types = {key: _TYPES.get(type(examples[key]), pa.large_string()) for key in wanted}
    pieces: dict[Key, list[Column]] = {key: [] for key in wanted}
    rows, broken = [], []
    for numbers, lines in line_blocks(table, content):
        whole = matches(lines, r"\s*\{.*\}\s*")
        if columns := _read_regular(lines.filter(whole), types):
            for key, values in columns.items():
                is_float = pa.types.is_floating(values.type)
                stored = values.to_numpy() if is_float else None
                pieces[key].append(from_arrow(wanted[key], values, stored))
        else:
            records = [_record(line) for line in lines.to_pylist()]
            whole = np.array([record is not None for record in records], bool)
            for key, name in wanted.items():
                values = [record.get(key) for record in records if record is not None]
                pieces[key].append(from_values(name, values))
        rows.append(numbers[whole])
        broken.append(numbers[~whole][~matches(lines.filter(~whole), r"\s*")])
    table.rows = np.concatenate(rows)
    table.report_left_out(np.concatenate(broken), UNREADABLE)
    joined = {key: concatenate(pieces.pop(key)) for key in wanted}
    table.columns = {ours: joined[keys[at]] for ours, at in chosen.items()}


def _tells_of_http(key: Key, value: Any) -> bool:
    name, text = squash(as_text("".join(key))), as_text(value)
    is_status = name in SERVER_FIELDS["status"] and len(text) == 3 and text.isdecimal()
    is_method = name in (*SERVER_FIELDS["method"], "request") and text.startswith(("GET", "POST"))
    return is_status or is_method


def _fields(types: dict[Key, pa.DataType]) -> list[tuple[str, pa.DataType]]:
    fields = {key[0]: kind for key, kind in types.items() if len(key) == 1}
    for name in {key[0] for key in types} - set(fields):
        fields[name] = pa.struct(_fields({k[1:]: t for k, t in types.items() if k[0] == name}))
    return list(fields.items())


def _read_regular(lines: pa.Array, types: dict[Key, pa.DataType]) -> dict[Key, pa.ChunkedArray]:
    """The columns, at Arrow's speed, if every line is one object whose values have these types."""
    if not len(lines):
        return {}
    size = pc.sum(pc.binary_length(lines)).as_py()
    try:
        objects = arrow_json.read_json(
            pa.BufferReader(lines.buffers()[2][:size]),
            arrow_json.ReadOptions(use_threads=False, block_size=size + 1),
            arrow_json.ParseOptions(pa.schema(_fields(types)), unexpected_field_behavior="ignore"),
        )
        objects.validate(full=True)
        columns = {key: objects[key[0]] for key in types}
        columns = {k: pc.struct_field(c, list(k[1:])) if k[1:] else c for k, c in columns.items()}
    except (pa.ArrowException, UnicodeError):
        return {}
    return columns if len(objects) == len(lines) else {}
