"""Contents as they are in an hour, and the paper's catalogue, which generates them."""

from typing import NamedTuple

import numpy as np
from numba import njit

from market.errors import InputError
from market.streams import stream

SIZE_RANGE_GB = (0.1, 1.0)
LIFE_HOURS = 100
_MU, _SIGMA = 1.0, 0.5


class Shelf(NamedTuple):
    """Contents as they are in one hour, in catalogue order."""

    ids: np.ndarray  # a content that replaces another has a new id
    size_gb: np.ndarray
    popularity: np.ndarray
    sent_gb: np.ndarray | None = (
        None  # in the unit of popularity, if not all of it is sent each time
    )

    def part(self, own: np.ndarray | slice) -> "Shelf":
        sent_gb = None if self.sent_gb is None else self.sent_gb[own]
        return Shelf(self.ids[own], self.size_gb[own], self.popularity[own], sent_gb)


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
        self.first_size_gb = self.at(1).size_gb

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
