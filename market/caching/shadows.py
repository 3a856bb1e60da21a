"""Shadow caches, from which providers learn what more space would save them.

At each station a provider plays its own requests through caches of 1, 2, 4, … slots and, last, all
of the station's. They do not depend on what it wins, so every run on a world shares them.
"""

import threading
from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from market.caching.self_filling import caches_asked
from market.config.scenario import Leases
from market.replay import Caches
from market.world.requests import requests_of
from market.world.world import World

_LEAST_SAVING_MS = 0.001  # over k, for the k-th block: no slot stands empty for want of evidence
_LOCK = threading.RLock()


@dataclass(frozen=True, eq=False)
class Curves:
    """The delay that each shadow cache has saved in an hour, as a mean over the hours so far."""

    block_gb: float
    slots: np.ndarray  # (stations, shadows): their sizes. The last may repeat
    saved_ms: np.ndarray  # (stations, providers, shadows)
    hours: float  # the sum of the weights of those hours

    def curve(self, station: int) -> np.ndarray:
        """(providers, slots + 1): the least concave curve from (0, 0) on or above the figures."""
        sizes, first = np.unique(np.append(0, self.slots[station]), return_index=True)
        figures = np.maximum.accumulate(self.saved_ms[station], axis=1)[:, first[1:] - 1]
        widths, rises = np.diff(sizes), np.diff(figures, prepend=0)
        slopes = rises / widths
        for bent in np.flatnonzero((slopes[:, 1:] > slopes[:, :-1]).any(axis=1)):
            slopes[bent] = isotonic_regression(slopes[bent], weights=widths, increasing=False).x
        return np.cumsum(np.repeat(np.insert(slopes, 0, 0, axis=1), [1, *widths], axis=1), axis=1)

    def block_savings(self, station: int, request_weight: float) -> np.ndarray:
        """(providers, slots): the request-ms that each further block should save in an hour."""
        rises = np.diff(self.curve(station))
        return rises + request_weight * _LEAST_SAVING_MS / np.arange(1, rises.shape[1] + 1)


class Shadows:
    """Every provider's shadow caches at one block size. They are played only as far as needed."""

    def __init__(
        self,
        world: World,
        terms: Leases,
        rules: tuple[str, ...],
        block_gb: float,
        first_hour: int = 1,
        before: Curves | None = None,
    ) -> None:
        """`rules` is by provider. The first figures are read off the curves from `before`."""
        slots = world.slots(block_gb)
        doublings = 2 ** np.arange(int(max(slots.max() - 1, 0)).bit_length() + 1)
        sizes = np.minimum(doublings, slots[:, None])
        saved_ms = np.zeros((len(slots), len(rules), len(doublings)))
        if before:
            for station, own in enumerate(saved_ms):
                for provider, curve in enumerate(before.curve(station)):
                    old_gb = np.arange(len(curve)) * before.block_gb
                    own[provider] = np.interp(sizes[station] * block_gb, old_gb, curve)
        first = Curves(block_gb, sizes, saved_ms, before.hours if before else 0.0)
        self._terms, self._rules, self._at_sales = terms, rules, {first_hour: first}
        self._start()

    def __deepcopy__(self, memo: object) -> "Shadows":
        return self

    def curves(self, world: World, sale_hour: int) -> Curves:
        """What is known when a lease begins."""
        with _LOCK:
            while sale_hour not in self._at_sales:
                try:
                    self._play(world, self._next_hour)
                except BaseException:  # such as Ctrl-C. Later runs must not meet half an hour
                    self._start()
                    raise
                self._next_hour += 1
                if (self._next_hour - 1) % self._terms.hours == 0:
                    self._at_sales[self._next_hour] = self._latest
            if sale_hour + self._terms.hours > world.hours:  # no sale is left to need them
                self._caches: list[Caches] = []
            return self._at_sales[sale_hour]

    def _start(self) -> None:
        self._next_hour = min(self._at_sales)
        self._latest = first = self._at_sales[self._next_hour]
        sizes_gb = first.block_gb * np.where(np.diff(first.slots, prepend=0), first.slots, 0)
        rules = self._rules * len(first.slots)
        self._caches = [Caches(rules, np.repeat(own, len(self._rules))) for own in sizes_gb.T]

    def _play(self, world: World, number: int) -> None:
        hour, old = world.hour(number), self._latest
        stations, providers, _ = old.saved_ms.shape
        cache_of = np.arange(stations * providers, dtype=np.int32).reshape(stations, providers)
        hits = np.zeros((len(self._caches), cache_of.size))
        for chunk in requests_of(world, hour):
            cache = caches_asked(chunk, hour.traffic.routes.miss_station, cache_of)
            for caches, own_hits in zip(self._caches, hits, strict=True):
                own_hits += np.bincount(
                    cache, caches.play(chunk.requests, cache).hit, hits.shape[1]
                )
        hit_ms = hour.traffic.backhaul_ms * world.request_weight
        saved_ms = hits.T.reshape(old.saved_ms.shape) * hit_ms[:, None, None]
        hours = old.hours * 2 ** (-1 / self._terms.half_life_hours) + 1
        mean_ms = old.saved_ms + (saved_ms - old.saved_ms) / hours
        self._latest = Curves(old.block_gb, old.slots, mean_ms, hours)
