"""Users by region and hour (Eq. 1): from a density, or from counted points."""

import numpy as np
from scipy.sparse import csr_array

from market.config.scenario import Demand
from market.inputs.records import Points
from market.streams import stream
from market.world.coverage import Discs

_NOISE_UNIT_PER_KM2 = 10  # Table I counts users in units of 1e-5 per m²


class DensityDemand:
    def __init__(self, discs: Discs, settings: Demand, seed: int) -> None:
        self.coverage = discs.coverage
        self._area_km2 = discs.region_m2 / 1e6
        self._profile = np.atleast_1d(settings.users_per_km2)
        self._settings, self._seed = settings, seed

    def users(self, hour: int) -> np.ndarray:
        """(regions,)"""
        density = self._profile[(hour - 1) % len(self._profile)]
        if self._settings.noise:
            rng = stream(self._seed, "users", hour)
            units = rng.poisson(density / _NOISE_UNIT_PER_KM2, len(self._area_km2))
            density = _NOISE_UNIT_PER_KM2 * units
        return self._area_km2 * density * self._settings.scale


class PointDemand:
    def __init__(self, discs: Discs, points: Points, scale: float) -> None:
        self.coverage, region = discs.group_points(points.xy_m)
        covered = np.flatnonzero(region >= 0)
        shape = (len(region), len(self.coverage.depth))
        membership = csr_array((np.ones(len(covered)), (covered, region[covered])), shape=shape)
        self._users = csr_array(points.users @ membership)
        self._scale = scale
        self.uncovered_points = len(region) - len(covered)
        self.covered_users = float(self._users.sum())

    def users(self, hour: int) -> np.ndarray:
        """(regions,)"""
        return hourly_row(self._users, hour) * self._scale


def hourly_row(table: csr_array, hour: int) -> np.ndarray:
    """An hour's row of a file's table. A table of one row holds for every hour."""
    row = hour - 1 if table.shape[0] > 1 else 0
    cells = slice(*table.indptr[row : row + 2])
    return np.bincount(table.indices[cells], table.data[cells], table.shape[1]).astype(float)
