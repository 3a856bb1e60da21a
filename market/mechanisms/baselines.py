"""Planners that know the true values and charge nothing. Each returns (blocks, stations)."""

import numpy as np

from market.caching.valuation import Valuation
from market.mechanisms.auction import mechanism
from market.network.delay import Traffic

Placement = tuple[np.ndarray, np.ndarray]


@mechanism("none")
class NoCaching:
    """Baseline: cache nothing."""

    def place(
        self, popularity: np.ndarray, worth: np.ndarray, traffic: Traffic, slots: np.ndarray
    ) -> Placement:
        return np.empty(0, np.int64), np.empty(0, np.int64)


@mechanism("most_popular")
class MostPopular:
    """Baseline: fill every station with the most popular blocks."""

    def place(
        self, popularity: np.ndarray, worth: np.ndarray, traffic: Traffic, slots: np.ndarray
    ) -> Placement:
        stations = np.repeat(np.arange(len(slots)), np.minimum(slots, len(popularity)))
        return np.argsort(-popularity, kind="stable")[fill_order(stations)], stations


@mechanism("greedy")
class Greedy:
    """Baseline: place the block and station of highest value, again and again (FemtoCaching)."""

    def place(
        self, popularity: np.ndarray, worth: np.ndarray, traffic: Traffic, slots: np.ndarray
    ) -> Placement:
        return Valuation(worth, traffic).place_greedily(slots)


def fill_order(stations: np.ndarray) -> np.ndarray:
    """For each entry, how many earlier entries name the same station."""
    order = np.argsort(stations, kind="stable")
    earlier = np.empty_like(order)
    earlier[order] = np.arange(len(order)) - np.searchsorted(stations[order], stations[order])
    return earlier
