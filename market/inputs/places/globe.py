"""Latitudes and longitudes: as they are written, and as metres on a plane of true areas."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.config.file_options import PlaceOptions, squash
from market.inputs.records import Centre
from market.inputs.table import Column, Table, extract, matches
from market.inputs.values import is_missing, to_floats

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


def read_degrees(table: Table, column: Column) -> np.ndarray:
    """Decimal degrees, or degrees, minutes and seconds; NaN where missing."""
    # No angle reaches a thousand, so a comma can only be a decimal mark.
    text = pc.replace_substring(pc.replace_substring(column.text, ",", "."), "−", "-")
    plain = matches(text, _NUMBER)
    values = to_floats(text, plain)
    if not plain.all():
        values[~plain] = _sexagesimal(text.filter(~plain))
        fix = "is not a number of degrees. Write it like -37.81, or remove the row."
        table.refuse(np.isnan(values) & ~is_missing(text), column, fix)
    return values


def _sexagesimal(text: pa.Array) -> np.ndarray:
    before, sign, *parts, after = extract(text, _SEXAGESIMAL).values()
    whole, minutes, seconds = map(to_floats, parts)
    negative = [matches(mark, "[-SW]") for mark in (before, sign, after)]
    size = whole + np.nan_to_num(minutes) / 60 + np.nan_to_num(seconds) / 3600
    return np.where(np.any(negative, axis=0), -size, size)


def read_pairs(
    table: Table, column: Column, options: PlaceOptions, centre: Centre | None
) -> np.ndarray:
    """Longitudes and latitudes (rows, 2) from a column that holds both."""
    pairs = np.full((len(table.rows), 2), np.nan)
    unordered = np.zeros(len(pairs), bool)
    unread = ~is_missing(column.text)
    for pattern, ordered in _PAIRS:
        found = unread & matches(column.text, pattern)
        halves = pc.extract_regex(column.text.filter(found), f"(?is)^{pattern}$").flatten()
        pairs[found] = np.column_stack([read_degrees(table, Column("", h)) for h in halves])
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
        here = directions(np.array([centre[::-1]]))[0]
        near = [bool((directions(p) @ here > _NEAR).any()) for p in (pairs[:, ::-1], pairs)]
        if near[0] != near[1]:
            return near[0]
    return None


def directions(lon_lat: np.ndarray) -> np.ndarray:
    """Unit vectors (positions, 3), which have no seam at the antimeridian."""
    lon, lat = np.radians(lon_lat).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def middle(lon_lat: np.ndarray) -> Centre:
    """The median latitude and longitude, which a few misplaced sites cannot drag away."""
    x, y, _ = directions(lon_lat).mean(axis=0)
    meridian = np.degrees(np.arctan2(y, x))
    lon = _wrapped(meridian + np.median(_wrapped(lon_lat[:, 0] - meridian)))
    return round(float(np.median(lon_lat[:, 1])), 6), round(float(lon), 6)


def _wrapped(degrees: np.ndarray) -> np.ndarray:
    return (degrees + 180) % 360 - 180


def unproject(xy: np.ndarray, crs: str) -> tuple[np.ndarray, np.ndarray, bool]:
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


def project(lon_lat: np.ndarray, centre: Centre) -> np.ndarray:
    """Lambert azimuthal equal-area on WGS84. The centre's antipode comes out infinite."""
    from pyproj import Proj  # slow to load, and files in metres do without it

    plane = Proj(proj="laea", lat_0=centre[0], lon_0=centre[1], ellps="WGS84")
    return np.column_stack(plane(lon_lat[:, 0], lon_lat[:, 1]))
