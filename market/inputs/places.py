"""Where each row lies: from its cells, in degrees or metres, to a plane of true areas."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.config.file_options import PlaceOptions, squash
from market.errors import counted
from market.inputs.cells import extract, matches, to_floats
from market.inputs.columns import Column
from market.inputs.headers import missing_column
from market.inputs.records import Centre
from market.inputs.table import Table
from market.inputs.values import MISSING, read_numbers

_METRES = ("x_m", "y_m")
_PROJECTED = r"(?:.*[^\d.,=])?\d{4}.*"  # holds a number too large for degrees
_FORMS = [("lat", "lon"), ("position",), _METRES]
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_SEXAGESIMAL = (
    r"(?i)^(?P<before>[NSEW]?)\s*(?P<sign>-?)(?P<d>\d+(?:\.\d+)?)\s*[°º]?"
    r"""(?:[°º\s:]\s*(?P<m>[0-5]?\d(?:\.\d+)?)\s*['′’]?"""
    r"""(?:['′’\s:]\s*(?P<s>[0-5]?\d(?:\.\d+)?)\s*(?:["″”]|'')?)?)?\s*(?P<after>[NSEW]?)$"""
)
_POINTED = r"[-+−]?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_COMMAED = r"[-+−]?\d+,\d+"
# Each form, and whether its standard puts longitude first.
_PAIRS = [
    (rf"(?:SRID=\d+;)?POINT\s*Z?\s*\(\s*(?P<a>{_POINTED})\s+(?P<b>{_POINTED})[^()]*\)", True),
    (rf"""\{{.*coordinates["']\s*:\s*\[\s*(?P<a>{_POINTED})\s*,\s*(?P<b>{_POINTED}).*\}}""", True),
    (rf"[(\[]?\s*(?P<a>{_COMMAED})\s*[,;/\s]\s*(?P<b>{_COMMAED})\s*[)\]]?", False),
    (rf"[(\[]?\s*(?P<a>{_POINTED})°?\s*[,;/\s]\s*(?P<b>{_POINTED})°?\s*[)\]]?", False),
]
_NEAR = np.cos(np.radians(2))  # about 220 km
_EARTH = (-180, -90, 180, 90)
_MARGIN_DEGREES = 3  # countries stretch one UTM zone over their neighbours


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
    in_one_cell = best == ("position",) and columns["position"].fits(_PROJECTED).any()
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
        places = _read_pairs(table, lon, options, centre)
        if table.crs:
            return places
    else:
        lon, lat = table.columns["lon"], table.columns["lat"]
        places = np.column_stack([_read_degrees(table, axis, axis.text) for axis in (lon, lat)])
    fix = f"Check that it is not swapped. If it is projected, map x_m and set {table.section}.crs."
    table.refuse(abs(places[:, 1]) > 90, lat, f"is not a latitude from -90 to 90. {fix}")
    table.refuse(abs(places[:, 0]) > 180, lon, f"is not a longitude from -180 to 180. {fix}")
    return places


def _read_degrees(table: Table, column: Column, text: pa.Array) -> np.ndarray:
    """Decimal degrees, or degrees, minutes and seconds; NaN where missing."""
    # No angle reaches a thousand, so a comma can only be a decimal mark.
    text = pc.replace_substring(pc.replace_substring(text, ",", "."), "−", "-")
    plain = matches(text, _NUMBER)
    values = to_floats(text, plain)
    if not plain.all():
        values[~plain] = _sexagesimal(text.filter(~plain))
        fix = "is not a number of degrees. Write it like -37.81, or remove the row."
        table.refuse(np.isnan(values) & ~matches(text, MISSING), column, fix)
    return values


def _sexagesimal(text: pa.Array) -> np.ndarray:
    before, sign, *parts, after = extract(text, _SEXAGESIMAL).values()
    whole, minutes, seconds = map(to_floats, parts)
    negative = [matches(mark, "[-SW]") for mark in (before, sign, after)]
    size = whole + np.nan_to_num(minutes) / 60 + np.nan_to_num(seconds) / 3600
    return np.where(np.any(negative, axis=0), -size, size)


def _read_pairs(
    table: Table, column: Column, options: PlaceOptions, centre: Centre | None
) -> np.ndarray:
    """Longitudes and latitudes (rows, 2) from a column that holds both."""
    pairs = np.full((len(table.rows), 2), np.nan)
    unordered = np.zeros(len(pairs), bool)
    unread = ~column.fits(MISSING)
    for pattern, ordered in _PAIRS:
        found = unread & column.fits(pattern)
        halves = pc.extract_regex(column.text.filter(found), f"(?is)^{pattern}$").flatten()
        pairs[found] = np.column_stack([_read_degrees(table, column, half) for half in halves])
        unordered |= found & (not ordered)
        unread &= ~found
    other = table.setting("columns", '{ lat = "NAME", lon = "NAME" }')
    table.refuse(unread, column, f'is not a position like "48.86, 2.35". Mend it, or set {other}.')
    if unordered.any():
        lat_first = _lat_first(column.name, pairs[unordered], options, centre)
        if lat_first is None:
            setting = table.setting("coordinate_order", '"lat_lon" or "lon_lat"')
            table.refuse(unordered, column, f"may have either coordinate first. Set {setting}.")
        table.notes.append(
            f"{'Latitude' if lat_first else 'Longitude'} is first in {column.name!r}."
        )
        if lat_first:
            pairs[unordered] = pairs[unordered, ::-1]
    return pairs


def _lat_first(
    name: str, pairs: np.ndarray, options: PlaceOptions, centre: Centre | None
) -> bool | None:
    if options.coordinate_order:
        return options.coordinate_order == "lat_lon"
    header = squash(name)
    if "lat" in header and ("lon" in header or "lng" in header):
        return header.index("lat") < max(header.find("lon"), header.find("lng"))
    if header == "geopoint2d":  # Opendatasoft portals, which many cities use
        return True
    # Most rows must agree: one mistyped latitude must not turn the whole map over.
    first, second = (abs(pairs) > 90).mean(axis=0)
    if max(first, second) > 0.5:
        return bool(second > first)
    if centre:
        here = _directions(np.array([centre[::-1]]))[0]
        near = [bool((_directions(p) @ here > _NEAR).any()) for p in (pairs[:, ::-1], pairs)]
        if near[0] != near[1]:
            return near[0]
    return None


def crop(table: Table, bbox: list[float] | None) -> None:
    """Drop the rows outside the box."""
    places = table.parsed["position"]
    if bbox is None:
        return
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


def to_degrees(table: Table, options: PlaceOptions) -> np.ndarray:
    """Longitudes and latitudes where the table has a crs; otherwise the places as they are."""
    places = table.parsed["position"]
    if not table.crs:
        return places
    try:
        lon_lat, astray, north_first = _unproject(places, table.crs)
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


def _unproject(xy: np.ndarray, crs: str) -> tuple[np.ndarray, np.ndarray, bool]:
    """Longitudes and latitudes of positions east and north in a crs.

    Also which lie far from where the crs is used, and whether its own first axis is north.
    Raises `ValueError` if PROJ knows no such system of positions on a map.
    """
    from pyproj import CRS, Transformer, network
    from pyproj.exceptions import ProjError

    online = network.is_network_enabled()
    network.set_network_enabled(False)  # some builds of PROJ would download correction grids
    try:
        system = CRS(crs)
        if not (system.is_projected or system.is_geographic):
            raise ValueError(crs)
        lon, lat = Transformer.from_crs(system, "EPSG:4326", always_xy=True).transform(*xy.T)
    except ProjError:
        raise ValueError(crs) from None
    finally:
        network.set_network_enabled(online)
    west, south, east, north = system.area_of_use.bounds if system.area_of_use else _EARTH
    width = (east - west) % 360 or 360
    with np.errstate(invalid="ignore"):
        inside = (lon - west + _MARGIN_DEGREES) % 360 <= width + 2 * _MARGIN_DEGREES
    inside &= (lat >= south - _MARGIN_DEGREES) & (lat <= north + _MARGIN_DEGREES)
    return np.column_stack([lon, lat]), ~inside, system.axis_info[0].name == "Northing"


def _directions(lon_lat: np.ndarray) -> np.ndarray:
    """Unit vectors (positions, 3), which have no seam at the antimeridian."""
    lon, lat = np.radians(lon_lat).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def middle(lon_lat: np.ndarray) -> Centre:
    """The median latitude and longitude, which a few misplaced sites cannot drag away."""
    x, y, _ = _directions(lon_lat).mean(axis=0)
    meridian = np.degrees(np.arctan2(y, x))
    lon = _wrapped(meridian + np.median(_wrapped(lon_lat[:, 0] - meridian)))
    return round(float(np.median(lon_lat[:, 1])), 6), round(float(lon), 6)


def _wrapped(degrees: np.ndarray) -> np.ndarray:
    return (degrees + 180) % 360 - 180


def to_plane(table: Table, lon_lat: np.ndarray, centre: Centre) -> np.ndarray:
    """Lambert azimuthal equal-area on WGS84. The centre's antipode comes out infinite."""
    from pyproj import Proj  # slow to load, and files in metres do without it

    plane = Proj(proj="laea", lat_0=centre[0], lon_0=centre[1], ellps="WGS84")
    xy_m = np.column_stack(plane(lon_lat[:, 0], lon_lat[:, 1]))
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
