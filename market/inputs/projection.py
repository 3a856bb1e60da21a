"""Latitude and longitude as metres on a plane that keeps areas true."""

import numpy as np

_EARTH = (-180, -90, 180, 90)
_MARGIN_DEGREES = 3  # countries stretch one UTM zone over their neighbours


def directions(lon_lat: np.ndarray) -> np.ndarray:
    """Unit vectors (positions, 3), which have no seam at the antimeridian."""
    lon, lat = np.radians(lon_lat).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def middle(lon_lat: np.ndarray) -> tuple[float, float]:
    """The median latitude and longitude, which a few misplaced sites cannot drag away."""
    x, y, _ = directions(lon_lat).mean(axis=0)
    meridian = np.degrees(np.arctan2(y, x))
    lon = _wrapped(meridian + np.median(_wrapped(lon_lat[:, 0] - meridian)))
    return round(float(np.median(lon_lat[:, 1])), 6), round(float(lon), 6)


def _wrapped(degrees: np.ndarray) -> np.ndarray:
    return (degrees + 180) % 360 - 180


def unproject(xy: np.ndarray, crs: str) -> tuple[np.ndarray, np.ndarray]:
    """Longitudes and latitudes of positions in a crs, and which lie far from where it is used.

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
    return np.column_stack([lon, lat]), ~inside


def project(lon_lat: np.ndarray, centre: tuple[float, float]) -> np.ndarray:
    """Lambert azimuthal equal-area on WGS84. The centre's antipode comes out infinite."""
    from pyproj import Proj  # slow to load, and files in metres do without it

    plane = Proj(proj="laea", lat_0=centre[0], lon_0=centre[1], ellps="WGS84")
    return np.column_stack(plane(lon_lat[:, 0], lon_lat[:, 1]))
