"""Contents: who owns them, their sizes, and their popularity by hour and by zone."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache
from numba import njit
from scipy.sparse import csr_array

from market.errors import InputError
from market.inputs.records import Contents, StationCounts
from market.streams import stream
from market.world.users import hourly_row

SIZE_RANGE_GB = (0.1, 1.0)
LIFE_HOURS = 100
_MU, _SIGMA = 1.0, 0.5


class Shelf(NamedTuple):
    """Contents as they are in one hour, in catalogue order."""

    ids: np.ndarray  # a content that replaces another has a new id
    size_gb: np.ndarray
    popularity: np.ndarray

    def part(self, own: np.ndarray | slice) -> "Shelf":
        return Shelf(self.ids[own], self.size_gb[own], self.popularity[own])


def apportion(count: int, shares: np.ndarray) -> np.ndarray:
    """How many of `count` contents each provider gets, by largest remainder."""
    if not shares.sum() > 0:
        raise InputError("Every provider's share is 0. Give one of them a share above 0.")
    quota = count * shares / shares.sum()
    dealt = np.floor(quota).astype(int)
    dealt[np.argsort(dealt - quota, kind="stable")[: count - dealt.sum()]] += 1
    return dealt


@njit(cache=True, error_model="numpy")
def _popularity(
    age: np.ndarray, height: np.ndarray, lifespan: np.ndarray, scale: float
) -> np.ndarray:
    """Height × the log-normal density of age / lifespan (Eq. 22), which is 0 before the upload."""
    x = np.empty(len(age))
    for n in range(len(age)):  # any x will do before the upload, and a branch would be slower
        x[n] = max(age[n] / lifespan[n], 1e-7) if age[n] > 0 else 2.0
    density = np.exp((np.log(x) - _MU) ** 2 / (-2 * _SIGMA**2))
    return density / x * (1 / (_SIGMA * np.sqrt(2 * np.pi))) * (scale * height) * (age > 0)


class GeneratedCatalogue:
    """The paper's contents (Eq. 22). At the end of its life each gives way to a new one."""

    _hour: int
    _upload: np.ndarray
    _ids: np.ndarray
    _size_gb: np.ndarray
    _curves: np.ndarray  # (2, contents): height and lifespan

    def __init__(self, count: int, scale: float, seed: int) -> None:
        self._count, self._scale, self._seed = count, scale, seed
        self._first_upload = stream(seed, "uploads").uniform(-75, 25, count)
        self._rewind()

    def at(self, hour: int) -> Shelf:
        if hour < self._hour:
            self._rewind()
        self._hour = hour
        while (age := hour - self._upload).max() >= LIFE_HOURS:
            self._renew(np.flatnonzero(age >= LIFE_HOURS))
        height, lifespan = self._curves
        return Shelf(self._ids, self._size_gb, _popularity(age, height, lifespan, self._scale))

    def names(self, ids: np.ndarray) -> list[str]:
        return [f"c{number + 1}" for number in ids.tolist()]

    def _rewind(self) -> None:
        self._hour, self._upload, self._ids = 0, self._first_upload.copy(), np.arange(self._count)
        self._generations: dict[int, np.ndarray] = {}
        first = self._generation(0)
        self._size_gb, self._curves = first[0], first[1:]

    def _renew(self, old: np.ndarray) -> None:
        self._ids, self._size_gb = self._ids.copy(), self._size_gb.copy()  # old shelves keep theirs
        self._ids[old] += self._count
        self._upload[old] += LIFE_HOURS
        generation = self._ids[old] // self._count
        for number in np.unique(generation).tolist():
            born = old[generation == number]
            traits = self._generation(number)[:, born]
            self._size_gb[born], self._curves[:, born] = traits[0], traits[1:]

    def _generation(self, number: int) -> np.ndarray:
        """(3, contents): size, height a and lifespan b of each place's content of a generation."""
        if number not in self._generations:
            low, high = np.transpose([SIZE_RANGE_GB, (0, 3), (4, 12)])[:, :, None]
            rng = stream(self._seed, "contents", number)
            self._generations[number] = rng.uniform(low, high, (3, self._count))
            self._generations.pop(number - 2, None)
        return self._generations[number]


class FileCatalogue:
    def __init__(self, contents: Contents, scale: float, seed: int) -> None:
        self._contents, self._scale = contents, scale
        self._ids = np.arange(len(contents.names))
        drawn = stream(seed, "sizes").uniform(*SIZE_RANGE_GB, len(self._ids))
        self._size_gb = np.where(np.isnan(contents.size_gb), drawn, contents.size_gb)

    def at(self, hour: int) -> Shelf:
        popularity = hourly_row(self._contents.popularity, hour) * self._scale
        return Shelf(self._ids, self._size_gb, popularity)

    def names(self, ids: np.ndarray) -> list[str]:
        return [self._contents.names[number] for number in ids.tolist()]


@dataclass(frozen=True, eq=False)
class CountedTastes:
    """One hour's popularities by zone, from a file's rows. Rows of a zone and content add up."""

    zone: np.ndarray
    content: np.ndarray
    popularity: np.ndarray  # requests by each of the zone's users
    shape: tuple[int, int]  # zones and contents

    def in_zone(self, zone: int) -> np.ndarray:
        """Each content's popularity there."""
        return hourly_row(self._table, zone + 1)

    def weighted_sum(self, weights: np.ndarray) -> np.ndarray:
        """For each content, Σ over zones of the zone's weight × its popularity there."""
        amounts = weights[self.zone] * self.popularity
        return np.bincount(self.content, amounts, self.shape[1]).astype(float, copy=False)

    @cached_property
    def _table(self) -> csr_array:
        return csr_array((self.popularity, (self.zone, self.content)), shape=self.shape)


@dataclass(frozen=True, eq=False)
class DrawnTastes:
    """One hour's popularities by zone: the same for all, times each zone's own factors."""

    popularity: np.ndarray  # (contents,)
    factors: np.ndarray  # (zones, contents)

    def in_zone(self, zone: int) -> np.ndarray:
        return self.popularity * self.factors[zone]

    def weighted_sum(self, weights: np.ndarray) -> np.ndarray:
        return self.popularity * (weights @ self.factors)


Tastes = CountedTastes | DrawnTastes


def rows_of_hour(counts: StationCounts, hour: int) -> slice:
    """The rows of a file by station that hold in an hour. With no clock, that is all of them."""
    row = hour - 1 if len(counts.hour_start) > 2 else 0
    return slice(*counts.hour_start[row : row + 2])


class Locality:
    """A log-normal factor of mean 1 for each zone and content, which is drawn once."""

    def __init__(self, spread: float, zones: int, seed: int) -> None:
        self._spread, self._zones, self._seed = spread, zones, seed
        self._generations: LRUCache[int, np.ndarray] = LRUCache(2)

    def factors(self, ids: np.ndarray) -> np.ndarray:
        """(zones, contents), for the catalogue's contents of one hour."""
        generation = ids // len(ids)  # a content's successors have its id plus multiples of that
        first, *later = np.unique(generation).tolist()
        factors = self._drawn(first, len(ids))
        for number in later:
            factors = np.where(generation == number, self._drawn(number, len(ids)), factors)
        return factors

    def _drawn(self, generation: int, contents: int) -> np.ndarray:
        if generation not in self._generations:
            rng, spread = stream(self._seed, "locality", generation), self._spread
            shape = (self._zones, contents)
            self._generations[generation] = rng.lognormal(-(spread**2) / 2, spread, shape)
        return self._generations[generation]
