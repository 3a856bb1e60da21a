"""JSON Lines, where a nested key is a column such as `request.uri`, and GeoJSON's points."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import json as arrow_json

from market.config.file_options import squash
from market.inputs.cells import TEXT, as_text, lengths, matches
from market.inputs.columns import Batch, Values
from market.inputs.formats.logs import read_lines
from market.inputs.formats.packing import Content
from market.inputs.headers import Schema, choose
from market.inputs.table import HEAD_ROWS, Table

Key = tuple[str, ...]  # the path to a value
Record = dict[Key, Any]
_DEPTH = 3
_TYPES = {str: TEXT, int: pa.int64(), float: pa.float64(), bool: pa.bool_()}
_TYPES[list] = pa.list_(TEXT)  # as Caddy writes the values of a header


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


def is_json_lines(head: str, lines: list[str]) -> bool:
    """Whether most of the first lines are JSON objects, and the text is not GeoJSON."""
    records = [record for record in map(_record, lines) if record]
    mapped = '"FeatureCollection"' in head or any(r.get(("type",)) == "Feature" for r in records)
    is_list = head.lstrip().startswith("[")
    return bool(records) and 2 * len(records) >= len(lines) and not mapped and not is_list


def read_json_lines(table: Table, schema: Schema, content: Content, head: str) -> Iterator[Batch]:
    sample = [record for record in map(_record, head.split("\n")) if record]
    examples = {key: value for record in sample for key, value in record.items()}
    keys = list(examples)
    table.check_shape(1, len(keys))
    table.header, table.row_noun = [as_text(".".join(key)).strip() for key in keys], "line"
    table.sample = [[as_text(record.get(key)) for key in keys] for record in sample[:HEAD_ROWS]]
    chosen = {ours: keys[at] for ours, at in choose(table, schema).items()}
    types = {key: _TYPES.get(type(examples[key]), TEXT) for key in chosen.values()}

    def split(lines: pa.Array) -> tuple[np.ndarray, dict[str, Values]]:
        read = matches(lines, r"\s*\{.*\}\s*")
        if not (found := _read_regular(lines.filter(read), types)):
            records = [_record(line) for line in lines.to_pylist()]
            read = np.array([record is not None for record in records], bool)
            whole = [record for record in records if record is not None]
            found = {key: [_as_one(record.get(key)) for record in whole] for key in types}
        return read, {ours: found[key] for ours, key in chosen.items()}

    for numbers, lines in content.lines():
        yield read_lines(table, numbers, lines, split)


def _as_one(value: Any) -> Any:
    is_texts = isinstance(value, list) and all(isinstance(item, str) for item in value)
    return ", ".join(value) if is_texts else value


def _fields(types: dict[Key, pa.DataType]) -> list[tuple[str, pa.DataType]]:
    fields = {key[0]: kind for key, kind in types.items() if len(key) == 1}
    for name in {key[0] for key in types} - set(fields):
        fields[name] = pa.struct(_fields({k[1:]: t for k, t in types.items() if k[0] == name}))
    return list(fields.items())


def _read_regular(lines: pa.Array, types: dict[Key, pa.DataType]) -> dict[Key, Values]:
    """The columns, at Arrow's speed, if every line is one object whose values have these types."""
    if not len(lines):
        return {}
    size = int(lengths(lines).sum())
    try:
        objects = arrow_json.read_json(
            pa.BufferReader(lines.buffers()[2][:size]),
            arrow_json.ReadOptions(use_threads=False, block_size=size + 1),
            arrow_json.ParseOptions(pa.schema(_fields(types)), unexpected_field_behavior="ignore"),
        )
        objects.validate(full=True)
        columns = {key: objects[key[0]].combine_chunks() for key in types}
        columns = {k: pc.struct_field(c, list(k[1:])) if k[1:] else c for k, c in columns.items()}
    except (pa.ArrowException, UnicodeError):
        return {}
    for key, kind in types.items():
        if kind == _TYPES[list]:
            columns[key] = pc.binary_join(columns[key], pa.scalar(", ", TEXT))
    return columns if len(objects) == len(lines) else {}


def read_geojson(table: Table, schema: Schema, data: bytes) -> Batch:
    table.check_size(len(data), "bytes of GeoJSON", cost=8)
    features = _features(table, data)
    table.row_noun = "feature"
    properties = [_object(feature.get("properties")) for feature in features]
    for feature, known in zip(features, properties, strict=True):
        if "id" in feature and "id" not in map(str.lower, known):
            known["id"] = feature["id"]
    points = [_point(feature.get("geometry")) for feature in features]
    names = dict.fromkeys(name for known in properties for name in known)
    # The geometry is the position, even where the properties repeat it.
    axes = (["x_m", "y_m"] if table.crs else ["lon", "lat"]) if any(points) else []
    keys = axes + [name for name in names if squash(name) not in axes]
    table.check_shape(1, len(keys))
    table.header = [as_text(key).strip() for key in keys]
    table.sample = [[as_text(known.get(key)) for key in keys] for known in properties[:HEAD_ROWS]]

    def load(at: int) -> Values:
        if at < len(axes):
            return [point[at] if point else None for point in points]
        return [known.get(keys[at]) for known in properties]

    columns = {ours: load(at) for ours, at in choose(table, schema).items()}
    if len(features) and not axes and not {"lat", "x_m", "content"} & set(columns):
        raise table.error("no feature is a Point. Export the shapes' centres as points.")
    return np.arange(1, len(features) + 1), columns


def _features(table: Table, data: bytes) -> list[dict[str, Any]]:
    try:
        document = _object(json.loads(data))
    except (ValueError, RecursionError) as error:
        raise table.error(f"not valid JSON ({error}). Export it again.") from None
    features = [document] if document.get("type") == "Feature" else document.get("features")
    if not isinstance(features, list):
        raise table.error("this JSON is no FeatureCollection. Save it as JSON Lines or CSV.")
    if declared := document.get("crs"):
        table.crs = as_text(_object(_object(declared).get("properties")).get("name") or declared)
    # ETRS89, NAD83 and the GDAs are degrees too, and within two metres of WGS84.
    if re.search(r"CRS:?84|\b(4326|4258|4269|4283|7844)\b", table.crs or ""):
        table.crs = None
    return [_object(feature) for feature in features]


def _object(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _point(geometry: Any) -> list[Any] | None:
    kind, place = _object(geometry).get("type"), _object(geometry).get("coordinates")
    if kind == "MultiPoint" and isinstance(place, list) and len(place) == 1:
        kind, place = "Point", place[0]
    return place if kind == "Point" and isinstance(place, list) and len(place) >= 2 else None
