"""A table of where users are."""

from pathlib import Path

from market.errors import counted
from market.inputs import formats
from market.inputs.headers import NamedColumns, note_columns
from market.inputs.hours import describe_span, read_hourly, sum_by_hour
from market.inputs.options import PointOptions
from market.inputs.positions import (
    choose_position,
    crop,
    distinct_positions,
    read_positions,
    to_plane,
)
from market.inputs.records import Points
from market.inputs.table import Table


def read_points(path: Path, options: PointOptions, centre: tuple[float, float] | None) -> Points:
    """Users by hour and position, on the plane of `Sites.centre`. Raises `InputError`."""
    table = Table(path, options.section, options.decimal)
    formats.fill(table, NamedColumns(options), options.sheet)
    in_degrees = choose_position(table, options, prefer_metres=centre is None)
    if in_degrees and centre is None:
        raise table.error(
            "the points are in latitude and longitude, but the stations are in metres. Give "
            "network.sites a file with lat and lon, or give the points x_m and y_m."
        )
    if centre and not in_degrees:
        raise table.error(
            "the points are in metres, but the sites are in latitude and longitude. Give the "
            "points lat and lon, or give both files x_m and y_m."
        )
    places = read_positions(table, options, centre)
    kept, users, hours, clock, _ = read_hourly(table, options, "users")
    note_columns(table)
    # Cropped last, so that hour 1 is the file's even if the box was empty then.
    inside = crop(table, places[kept], options.bbox)
    places, users, hours = places[kept[inside]], users[inside], hours[inside]
    xy_m = to_plane(table, places, centre) if centre else places

    first, positions = distinct_positions(places)
    by_hour = sum_by_hour(table, "users", users, hours, positions, clock)
    summary = f"{round(users.sum(), 6):,.15g} users at {counted(len(first), 'position')}"
    source = table.source(f"{summary}, {describe_span(clock)}")
    return Points(source, xy_m[first], by_hour, clock)
