"""The regions on a grid of pixels, with each one's users and delay."""

import numpy as np
from numpy.typing import ArrayLike

from market.world.coverage import Coverage
from market.world.delay import Traffic
from market.world.world import World

_PIXELS = 700  # along the longer side
_MOST_LINKS = 20_000_000  # pairs of a pixel and a station over it
_SAMPLED_HOURS = 24


class RegionGrid:
    """Which region lies under each pixel of the map."""

    def __init__(self, world: World) -> None:
        discs = world.discs
        low = (discs.xy_m - discs.radius_m[:, None]).min(axis=0)
        high = (discs.xy_m + discs.radius_m[:, None]).max(axis=0)
        discs_m2 = np.pi * np.sum(discs.radius_m**2)
        side_m = max((high - low).max() / _PIXELS, np.sqrt(discs_m2 / _MOST_LINKS))
        counts = np.ceil((high - low) / side_m).astype(int)
        x, y = (low[axis] + side_m * (np.arange(counts[axis]) + 0.5) for axis in (0, 1))
        seen, pixel = discs.group_points(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))
        known = {stations: n for n, stations in enumerate(_station_sets(world.demand.coverage))}
        # −2 where a file of points has nobody, and −1 where no station reaches.
        regions = [known.get(stations, -2) for stations in _station_sets(seen)]
        self._region = np.array([*regions, -1])[pixel].reshape(len(y), len(x))
        self.extent_m = (low[0], low[0] + side_m * len(x), low[1], low[1] + side_m * len(y))

    def image(self, values: np.ndarray, no_users: ArrayLike, uncovered: ArrayLike) -> np.ndarray:
        """Each region's value or colour on its pixels, as (y, x), and two more for other ground."""
        others = np.array([no_users, uncovered], values.dtype)
        return np.concatenate([values, others]).take(self._region, axis=0)


def by_region(world: World, traffic: Traffic, delay_ms: np.ndarray) -> dict[str, np.ndarray]:
    """Each region's users and their mean delay. Both are NaN where there is nobody.

    With no roaming, a region has a part for each operator, and the parts are taken together.
    """
    users = traffic.routes.users
    waited_ms = np.where(users > 0, users * delay_ms, 0)
    if world.subscribers:
        users, waited_ms = (np.bincount(world.subscribers.region, x) for x in (users, waited_ms))
    users = np.where(users > 0, users, np.nan)
    return {"users": users, "delay": waited_ms / users}


def colour_limits(world: World) -> dict[str, float]:
    """The most users and the longest delay with no caching, in hours from across the whole run.

    No strategy or mechanism changes these, so maps of different hours and markets compare.
    """
    first_day = range(1, min(world.hours, _SAMPLED_HOURS) + 1)
    spread = np.linspace(1, world.hours, _SAMPLED_HOURS).astype(int).tolist()
    limits = {"users": 0.0, "delay": 0.0}
    for hour in {*first_day, *spread}:
        traffic = world.traffic(hour)
        for name, values in by_region(world, traffic, traffic.no_cache_ms).items():
            limits[name] = float(np.nanmax(values, initial=limits[name]))
    return {name: limit or 1.0 for name, limit in limits.items()}


def _station_sets(coverage: Coverage) -> list[frozenset[int]]:
    matrix = coverage.matrix
    rows = np.split(matrix.indices, matrix.indptr[1:])[:-1]
    return [frozenset(row.tolist()) for row in rows]
