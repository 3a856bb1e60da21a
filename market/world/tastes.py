"""How popularity differs between zones: as a file counts it, or as it is drawn."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from cachetools import LRUCache
from scipy.sparse import csr_array

from market.streams import stream
from market.world.users import hourly_row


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
