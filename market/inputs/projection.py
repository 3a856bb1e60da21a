"""Latitude and longitude as metres on a plane that keeps areas true."""

import numpy as np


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


def project(lon_lat: np.ndarray, centre: tuple[float, float]) -> np.ndarray:
    """Lambert azimuthal equal-area on WGS84. The centre's antipode comes out infinite."""
    from pyproj import Proj  # slow to load, and files in metres do without it

    plane = Proj(proj="laea", lat_0=centre[0], lon_0=centre[1], ellps="WGS84")
    return np.column_stack(plane(lon_lat[:, 0], lon_lat[:, 1]))
