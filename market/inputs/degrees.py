"""Latitudes and longitudes, in a column each or both in one."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.config.file_options import PlaceOptions, squash
from market.inputs.numbers import is_missing, to_floats
from market.inputs.projection import directions
from market.inputs.table import Column, Table, matches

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
    before, sign, *parts, after = pc.extract_regex(text, _SEXAGESIMAL).flatten()
    whole, minutes, seconds = (to_floats(p, matches(p.fill_null(""), ".+")) for p in parts)
    negative = [matches(mark.fill_null(""), "[-SW]") for mark in (before, sign, after)]
    size = whole + np.nan_to_num(minutes) / 60 + np.nan_to_num(seconds) / 3600
    return np.where(np.any(negative, axis=0), -size, size)


def read_pairs(
    table: Table, column: Column, options: PlaceOptions, centre: tuple[float, float] | None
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
    name: str, pairs: np.ndarray, options: PlaceOptions, centre: tuple[float, float] | None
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
