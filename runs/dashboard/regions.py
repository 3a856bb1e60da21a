"""The regions on a grid of pixels, and each one's delay."""

import numpy as np

from agents.recording import PlayedHour
from market.network.coverage import Coverage
from market.world import World

_PIXELS = 700  # along the longer side
_MOST_LINKS = 20_000_000  # pairs of a pixel and a station over it


class RegionGrid:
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
        regions = [known.get(stations, -1) for stations in _station_sets(seen)]
        # −1 where no station reaches, or where a file of points has nobody.
        self._region = np.array([*regions, -1])[pixel].reshape(len(y), len(x))
        self.extent_m = (low[0], low[0] + side_m * len(x), low[1], low[1] + side_m * len(y))

    def image(self, by_region: np.ndarray) -> np.ndarray:
        """(y, x), with NaN outside the regions."""
        return np.append(by_region, np.nan).astype(np.float32)[self._region]


def on_the_ground(world: World, played: PlayedHour) -> dict[str, np.ndarray]:
    """Each region's users and mean delay. With no roaming, all operators' users together."""
    users, delay_ms = played.truth.traffic.routes.users, played.service.region_delay_ms
    if world.subscribers:
        region = world.subscribers.region
        weights = np.where(np.bincount(region, users)[region] > 0, users, 1.0)
        delay_ms = np.bincount(region, weights * delay_ms) / np.bincount(region, weights)
        users = np.bincount(region, users)
    return {"users": users, "delay": delay_ms}


def _station_sets(coverage: Coverage) -> list[frozenset[int]]:
    matrix = coverage.matrix
    rows = np.split(matrix.indices, matrix.indptr[1:])[:-1]
    return [frozenset(row.tolist()) for row in rows]
