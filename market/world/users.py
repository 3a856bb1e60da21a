"""Users by region and hour (Eq. 1), and their division among operators and zones."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from market.config.scenario import Demand
from market.config.settings import join_key
from market.errors import InputError, listing, suggest
from market.inputs.records import Points
from market.streams import stream
from market.world.coverage import Coverage, Discs, ones_at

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
    def __init__(self, discs: Discs, points: Points, scale: float, hours_late: int) -> None:
        """The run starts `hours_late` after the file does."""
        self.coverage, region = discs.group_points(points.xy_m)
        covered = np.flatnonzero(region >= 0)
        membership = ones_at(covered, region[covered], (len(region), len(self.coverage.depth)))
        self._users = csr_array(points.users @ membership)
        self._scale, self._hours_late = scale, hours_late
        self.uncovered_points = len(region) - len(covered)
        self.covered_users = float(self._users.sum())

    def users(self, hour: int) -> np.ndarray:
        """(regions,)"""
        return hourly_row(self._users, hour + self._hours_late) * self._scale


class EvenDemand:
    """For a log that needs no users: its requests fall evenly on the ground."""

    def __init__(self, discs: Discs) -> None:
        self.coverage, self._area_m2 = discs.coverage, discs.region_m2

    def users(self, hour: int) -> np.ndarray:
        """(regions,), in no unit"""
        return self._area_m2


def hourly_row(table: csr_array, hour: int) -> np.ndarray:
    """An hour's row of a file's table. After its last hour, a table starts again."""
    row = (hour - 1) % table.shape[0]
    cells = slice(*table.indptr[row : row + 2])
    return np.bincount(table.indices[cells], table.data[cells], table.shape[1]).astype(float)


class Parts(NamedTuple):
    """Shares of regions' users, who can reach only some of the stations over them.

    Each part is a region of its own. One that no station covers is left out.
    """

    coverage: Coverage
    region: np.ndarray  # (parts,): the undivided region
    share: np.ndarray  # (parts,): of that region's users

    @classmethod
    def undivided(cls, coverage: Coverage) -> "Parts":
        regions = len(coverage.depth)
        return cls(coverage, np.arange(regions), np.ones(regions))

    def divide(self, users: np.ndarray) -> np.ndarray:
        """Users by part, from users by undivided region."""
        return users[self.region] * self.share

    def by_operator(self, station_operator: np.ndarray, shares: np.ndarray) -> "Parts":
        """With no roaming, each operator has its share of the users everywhere."""
        part, station = self._links()
        keys, coverage = self._regroup(part * len(shares) + station_operator[station], station)
        part, operator = np.divmod(keys, len(shares))
        return Parts(coverage, self.region[part], self.share[part] * shares[operator])

    def by_zone(self, station_zone: np.ndarray) -> "Parts":
        """Each zone has users in proportion to its stations over them. Parts come zone by zone."""
        part, station = self._links()
        keys, coverage = self._regroup(station_zone[station] * len(self.share) + part, station)
        part = keys % max(len(self.share), 1)
        share = self.share[part] * coverage.depth / self.coverage.depth[part]
        return Parts(coverage, self.region[part], share)

    def scaled(self, factors: np.ndarray) -> "Parts":
        return self._replace(share=self.share * factors)

    def _links(self) -> np.ndarray:
        """Each pair of a part and a station over it, as two rows."""
        return np.array(self.coverage.matrix.nonzero(), np.int64)

    def _regroup(self, key: np.ndarray, station: np.ndarray) -> tuple[np.ndarray, Coverage]:
        """A new part for each distinct key of a link, in the order of the keys."""
        keys, part = np.unique(key, return_inverse=True)
        return keys, Coverage(ones_at(part, station, (len(keys), self.coverage.matrix.shape[1])))


def subscriber_shares(given: Mapping[str, float] | None, operators: list[str]) -> np.ndarray:
    """Each operator's share of the users, from `network.subscribers`. Equal if that is unset."""
    if not given:
        return np.full(len(operators), 1 / len(operators))
    for name in given:
        if name not in operators:
            raise InputError(
                f"{join_key(('network', 'subscribers', name))}: there is no operator {name!r}. "
                f"{suggest(name, operators)}"
            )
    if missing := [name for name in operators if name not in given]:
        raise InputError(
            f"network.subscribers has no number for {listing(missing)}. Give one for every "
            "operator, or leave the key out for equal shares."
        )
    counts = np.array([given[name] for name in operators])
    if not counts.any():
        raise InputError("network.subscribers is 0 for every operator. Raise one of them.")
    return counts / counts.sum()
