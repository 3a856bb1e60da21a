"""Dividing the map: into zones, each with its own market, and a zone into districts."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
from cachetools import LRUCache, cached
from scipy.sparse import csr_array, diags_array, triu

from market.world.coverage import Coverage, Discs

WHOLE_MAP = "all"  # the name of the one zone of a map that is not divided


@dataclass(frozen=True, eq=False)
class Zone:
    """A set of stations with its own users, popularities and market."""

    number: int
    name: str
    stations: np.ndarray  # their rows on the map. Within the zone they are numbered from 0
    regions: slice  # of the map's
    coverage: Coverage  # of its own regions by its own stations
    is_whole_map: bool

    @classmethod
    def whole_map(cls, coverage: Coverage, name: str) -> "Zone":
        regions, stations = coverage.matrix.shape
        return cls(0, name, np.arange(stations), slice(0, regions), coverage, is_whole_map=True)

    @property
    def stream_label(self) -> tuple[int, ...]:
        """What a purpose's random stream is further named by, so that each zone has its own."""
        return () if self.is_whole_map else (self.number,)


def cut_into_zones(coverage: Coverage, station_zone: np.ndarray, names: list[str]) -> list[Zone]:
    """The zones of a map whose regions each lie in one zone, and are in the order of the zones."""
    start, over = coverage.matrix.indptr, coverage.matrix.indices
    first_regions = np.searchsorted(station_zone[over[start[:-1]]], np.arange(len(names) + 1))
    number_within, zones = np.empty(len(station_zone), np.int32), []
    for number, name in enumerate(names):
        stations = np.flatnonzero(station_zone == number)
        number_within[stations] = np.arange(len(stations))
        low, high = first_regions[number : number + 2].tolist()
        links = number_within[over[start[low] : start[high]]]
        cells = (np.ones(len(links)), links, start[low : high + 1] - start[low])
        own = Coverage(csr_array(cells, shape=(high - low, len(stations))))
        zones.append(Zone(number, name, stations, slice(low, high), own, is_whole_map=False))
    return zones


def districts_of(zone: Zone, discs: Discs, size: int | None) -> list[np.ndarray]:
    """The groups that hold a zone's auctions one after another, by the zone's own numbers."""
    if size is None or len(zone.stations) <= size:
        return [np.arange(len(zone.stations))]
    groups = split_compactly(discs, zone.stations, size)
    return [np.searchsorted(zone.stations, group) for group in groups]


@cached(LRUCache(64), key=lambda discs, stations, size: (discs, stations.tobytes(), size))
def split_compactly(discs: Discs, stations: np.ndarray, size: int) -> list[np.ndarray]:
    """These stations in groups of at most `size`, by recursive Kernighan–Lin bisection.

    Each cut starts as a straight line across the group's longer side, placed so that both parts
    fill whole groups, and is then refined to lessen the area shared across it. Nothing is drawn
    at random: the partition moves revenue, so it depends on the map alone.
    """
    cover = discs.coverage.matrix
    shared_m2 = triu(cover.T @ diags_array(discs.region_m2) @ cover, k=1, format="csr")
    shared_m2.data = np.ceil(shared_m2.data.round(3))  # whole weights add up the same everywhere

    def split(group: np.ndarray) -> list[np.ndarray]:
        parts = -(-len(group) // size)
        if parts == 1:
            return [group]
        xy = discs.xy_m[group]
        order = np.argsort(xy[:, np.ptp(xy, axis=0).argmax()], kind="stable").tolist()
        cut = len(group) * (parts // 2) // parts
        graph = nx.from_scipy_sparse_array(shared_m2[group][:, group])
        halves = nx.community.kernighan_lin_bisection(graph, (set(order[:cut]), set(order[cut:])))
        ordered = sorted(sorted(half) for half in halves)
        return [part for half in ordered for part in split(group[half])]

    return split(stations)
