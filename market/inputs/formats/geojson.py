"""A GeoJSON collection of points, whose properties are the columns."""

import json
import re
from typing import Any

import numpy as np

from market.config.file_options import squash
from market.inputs.formats.cells import as_text, from_values
from market.inputs.formats.packing import check_shape, check_size
from market.inputs.headers import HEAD_ROWS, Schema, find_dated, take_columns
from market.inputs.table import Column, Table


def read(table: Table, schema: Schema, data: bytes) -> None:
    check_size(table, len(data), "bytes of GeoJSON", cost=8)
    features = _features(table, data)
    table.row_noun, table.rows = "feature", np.arange(1, len(features) + 1)
    properties = [_object(feature.get("properties")) for feature in features]
    for feature, known in zip(features, properties, strict=True):
        if "id" in feature and "id" not in map(str.lower, known):
            known["id"] = feature["id"]
    points = [_point(feature.get("geometry")) for feature in features]
    names = dict.fromkeys(name for known in properties for name in known)
    # The geometry is the position, even where the properties repeat it.
    axes = (["x_m", "y_m"] if table.crs else ["lon", "lat"]) if any(points) else []
    keys = axes + [name for name in names if squash(name) not in axes]
    check_shape(table, 1, len(keys))
    table.header = [as_text(key) for key in keys]
    sample = [[as_text(known.get(key)) for key in keys] for known in properties[:HEAD_ROWS]]
    table.dated = find_dated(sample)

    def load(at: int) -> Column:
        if at < len(axes):
            return from_values(axes[at], [point[at] if point else None for point in points])
        return from_values(table.header[at], [known.get(keys[at]) for known in properties])

    take_columns(table, schema, load)
    if len(features) and not axes and not {"lat", "x_m", "content"} & set(table.columns):
        raise table.error("no feature is a Point. Export the shapes' centres as points.")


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
