"""Where each row lies: which columns say so, and which rows the bounding box keeps."""

import numpy as np

from market.config.file_options import PlaceOptions, squash
from market.errors import counted
from market.inputs.headers import missing_column
from market.inputs.places.globe import project, read_degrees, read_pairs, unproject
from market.inputs.records import Centre
from market.inputs.table import Table, matches
from market.inputs.values import read_numbers

_METRES = ("x_m", "y_m")
_PROJECTED = r"(?:.*[^\d.,=])?\d{4}.*"  # holds a number too large for degrees
_FORMS = [("lat", "lon"), ("position",), _METRES]


def choose_position(table: Table, options: PlaceOptions, *, prefer_metres: bool = False) -> bool:
    """Keep one form of position among the table's columns. True if it lies on the globe."""
    columns = table.columns
    if "lat" in columns and "lon" in columns and columns["lat"].name == columns["lon"].name:
        columns["position"] = columns.pop("lat")
    forms = [form for form in _FORMS if all(ours in columns for ours in form)]
    if not forms:
        raise missing_column(table, "the position (lat and lon, or x_m and y_m)", "lat", "lon")

    def merit(form: tuple[str, ...]) -> tuple[bool, bool, bool]:
        mapped = any(options.columns.get(ours) for ours in form)
        return mapped, (prefer_metres or bool(table.crs)) and form == _METRES, len(form) == 2

    best = max(forms, key=merit)
    for ours in {ours for form in _FORMS for ours in form} - set(best):
        columns.pop(ours, None)
    in_one_cell = best == ("position",) and matches(columns["position"].text, _PROJECTED).any()
    if table.crs and best != _METRES and not in_one_cell:
        table.warnings.append(f"{table.section}.crs has no effect, as the file is in degrees.")
        table.crs = None
    return best != _METRES or bool(table.crs)


def read_positions(table: Table, options: PlaceOptions, centre: Centre | None = None) -> None:
    """Parse east and north (rows, 2) in the file's units, and drop the rows that give none."""
    metres = "x_m" in table.columns
    places = _read_metres(table, options) if metres else _read_lon_lat(table, options, centre)
    table.parsed["position"] = places
    table.leave_out(np.isnan(places).any(axis=1), "with no position")


def _bare_axes(table: Table, options: PlaceOptions) -> tuple[str, str] | None:
    """The columns' names, if they are X and Y and no setting says what those mean."""
    x, y = (table.columns.get(ours) for ours in _METRES)
    is_set = "x_m" in options.columns
    return (x.name, y.name) if x and y and squash(x.name) == "x" and not is_set else None


def _read_metres(table: Table, options: PlaceOptions) -> np.ndarray:
    x, y = (table.columns[ours] for ours in _METRES)
    places = np.column_stack([read_numbers(table, x), read_numbers(table, y)])
    known = places[~np.isnan(places).any(axis=1)]
    if _bare_axes(table, options) and len(known) and not table.crs:
        # GIS programs export degrees under X and Y.
        fine = matches(x.text, r".*[.,]\d{4,}").any()
        close = (known % 1).any() and np.ptp(known, axis=0).max() < 2
        if (abs(known) <= 180).all() and (fine or close):
            degrees = table.setting("columns", f'{{ lon = "{x.name}", lat = "{y.name}" }}')
            metres = f'{{ x_m = "{x.name}", y_m = "{y.name}" }}'
            raise table.error(
                f"{x.name!r} and {y.name!r} may be degrees or metres. Set {degrees} or {metres}."
            )
    return places


def _read_lon_lat(table: Table, options: PlaceOptions, centre: Centre | None) -> np.ndarray:
    if "position" in table.columns:
        lon = lat = table.columns["position"]
        places = read_pairs(table, lon, options, centre)
        if table.crs:
            return places
    else:
        lon, lat = table.columns["lon"], table.columns["lat"]
        places = np.column_stack([read_degrees(table, lon), read_degrees(table, lat)])
    fix = f"Check that it is not swapped. If it is projected, map x_m and set {table.section}.crs."
    table.refuse(abs(places[:, 1]) > 90, lat, f"is not a latitude from -90 to 90. {fix}")
    table.refuse(abs(places[:, 0]) > 180, lon, f"is not a longitude from -180 to 180. {fix}")
    return places


def crop(table: Table, bbox: list[float] | None) -> np.ndarray:
    """Drop the rows outside the box. Returns the mask of those kept."""
    places = table.parsed["position"]
    if bbox is None:
        return np.ones(len(places), bool)
    west, south, east, north = bbox
    x, y = places.T
    across = (x >= west) | (x <= east) if west > east else (x >= west) & (x <= east)
    inside = across & (y >= south) & (y <= north)
    backwards = west > east and ("x_m" in table.columns or table.crs or west - east < 180)
    if backwards or not inside.any():
        extent = ", ".join(f"{edge:.8g}" for edge in (*places.min(axis=0), *places.max(axis=0)))
        problem = "runs backwards" if backwards else "holds no row"
        raise table.error(
            f"{table.setting('bbox', str(bbox))} {problem}. "
            f"Write it as [west, south, east, north]; the file covers [{extent}]."
        )
    outside = counted(int((~inside).sum()), table.row_noun)
    table.notes.append(f"Left out {outside} outside {table.section}.bbox.")
    table.keep(inside)
    return inside


def to_degrees(table: Table, options: PlaceOptions) -> np.ndarray:
    """Longitudes and latitudes where the table has a crs; otherwise the places as they are."""
    places = table.parsed["position"]
    if not table.crs:
        return places
    try:
        lon_lat, astray, north_first = unproject(places, table.crs)
    except ValueError:
        example = table.setting("crs", '"EPSG:2154"')
        raise table.error(f"{table.crs!r} is not a known crs. Write it like {example}.") from None
    if north_first and (axes := _bare_axes(table, options)):
        x, y = axes
        raise table.error(
            f"X is north in {table.crs}, but east in many programs. If {x!r} is north, set "
            f'{table.section}.columns = {{ x_m = "{y}", y_m = "{x}" }}; if east, swap the two.'
        )
    fix = f"Check {table.section}.crs, and that x runs east and y north."
    if (lost := ~np.isfinite(lon_lat).all(axis=1) | (abs(lon_lat[:, 1]) > 90)).any():
        raise table.error(f"is no position in {table.crs}. {fix}", table.rows[lost.argmax()])
    if astray.any():
        where = f"outside the area where {table.crs} is used"
        table.warnings.append(f"Kept {table.describe(table.rows[astray])} {where}. {fix}")
    table.notes.append(f"Positions are converted from {table.crs}.")
    return lon_lat


def to_plane(table: Table, lon_lat: np.ndarray, centre: Centre) -> np.ndarray:
    xy_m = project(lon_lat, centre)
    if (lost := ~np.isfinite(xy_m).all(axis=1)).any():
        fix = f"Correct it, or set {table.section}.bbox."
        raise table.error(f"lies on the far side of the Earth. {fix}", table.rows[lost.argmax()])
    return xy_m


def distinct_positions(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row at each position, in the file's order, and each row's index among them."""
    as_one = places[:, 0] + 1j * places[:, 1]
    _, first, codes = np.unique(as_one, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[codes]
