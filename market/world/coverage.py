"""Regions: the sets of stations that cover a place, with their exact areas."""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from market.config import limits

_FIX = "Lower network.radius_m (or the sites' radii), or keep fewer sites with network.bbox."
_TURN = 2 * np.pi
_CHUNK = 2_000_000  # elements in a temporary array


class Links(NamedTuple):
    """Who covers what, both ways, as compressed sparse rows for the compiled loops."""

    station_start: np.ndarray  # station i is over regions[station_start[i]:station_start[i + 1]]
    regions: np.ndarray
    region_start: np.ndarray  # region j is under stations[region_start[j]:region_start[j + 1]]
    stations: np.ndarray


@dataclass(frozen=True, eq=False)
class Coverage:
    matrix: csr_array  # (regions, stations), 1 where the station covers the region

    @cached_property
    def links(self) -> Links:
        by_station = self.matrix.tocsc()
        parts = (by_station.indptr, by_station.indices, self.matrix.indptr, self.matrix.indices)
        # Numba tests a signed index for a count from the end, at every use.
        return Links(*(part.astype(np.uint32) for part in parts))

    @cached_property
    def depth(self) -> np.ndarray:
        """The number of stations over each region."""
        return np.diff(self.matrix.indptr)


@dataclass(frozen=True, eq=False)
class Discs:
    """Where the stations stand and how far they reach."""

    xy_m: np.ndarray  # (stations, 2)
    radius_m: np.ndarray

    def __len__(self) -> int:
        return len(self.radius_m)

    @property
    def coverage(self) -> Coverage:
        """The regions that the discs cut the plane into."""
        return self._regions[0]

    @property
    def region_m2(self) -> np.ndarray:
        return self._regions[1]

    @property
    def overlap(self) -> float:
        """(Sum of disc areas − covered area) / covered area (Eq. 15)."""
        return max(0.0, float(np.pi * np.sum(self.radius_m**2) / self.region_m2.sum() - 1))

    @cached_property
    def _regions(self) -> tuple[Coverage, np.ndarray]:
        return _cut_plane(self)

    def group_points(self, xy_m: np.ndarray) -> tuple[Coverage, np.ndarray]:
        """The regions that hold these points, and each point's region, or −1 if uncovered."""
        station, point = _within(
            KDTree(xy_m), self.xy_m, self.radius_m, limits.COVERAGE_LINKS, "covered points"
        )
        key = np.zeros(len(xy_m), np.uint64)
        np.add.at(key, point, _station_keys(len(self))[station])
        covered = np.flatnonzero(key)
        keys, first, inverse = np.unique(key[covered], return_index=True, return_inverse=True)
        region = np.full(len(xy_m), -1)
        region[covered] = inverse
        chosen = point == covered[first][region[point]]
        matrix = ones_at(region[point[chosen]], station[chosen], (len(keys), len(self)))
        return Coverage(matrix), region


@dataclass(frozen=True, eq=False)
class UnplacedDiscs(Discs):
    """Stations with no map. Each covers ground of its own, and its position is NaN."""

    @classmethod
    def alike(cls, count: int, radius_m: float) -> "UnplacedDiscs":
        return cls(np.full((count, 2), np.nan), np.full(count, radius_m))

    @cached_property
    def _regions(self) -> tuple[Coverage, np.ndarray]:
        own = np.arange(len(self))
        return Coverage(ones_at(own, own, (len(self), len(self)))), np.pi * self.radius_m**2


def _station_keys(count: int) -> np.ndarray:
    """A fixed 64-bit number for each station. A set of stations is known by their wrapped sum."""
    return np.random.PCG64(0).random_raw(count)


def ones_at(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> csr_array:
    """A sparse matrix with a 1 at each pair of a row and a column."""
    index = (rows.astype(np.int32), columns.astype(np.int32))
    return csr_array((np.ones(len(rows)), index), shape=shape)


def _within(
    tree: KDTree, centres: np.ndarray, reach: np.ndarray, limit: int, what: str
) -> tuple[np.ndarray, np.ndarray]:
    """Every pair of a centre and a point of the tree in its reach, counted before it is listed."""
    step = max(1, 10 * _CHUNK // max(1, tree.n))
    chunks = [slice(start, start + step) for start in range(0, len(centres), step)]
    counts, total = [], 0
    for chunk in chunks:
        counts.append(tree.query_ball_point(centres[chunk], reach[chunk], return_length=True))
        total += counts[-1].sum()
        limits.check(total, limit, what, _FIX)
    found = [
        np.fromiter(chain.from_iterable(tree.query_ball_point(centres[chunk], reach[chunk])), int)
        for chunk in chunks
    ]
    return np.repeat(np.arange(len(centres)), np.concatenate(counts)), np.concatenate(found)


class _Covers(NamedTuple):
    """Each stretch of a circle that lies within another station's disc, sorted by circle."""

    circle: np.ndarray
    station: np.ndarray
    start: np.ndarray  # angle in [0, 2π)
    width: np.ndarray  # 2π where the whole circle does


def _covers(discs: Discs) -> tuple[_Covers, np.ndarray]:
    """The covered stretches, and each station's circle."""
    xy, radius = discs.xy_m, discs.radius_m
    # The larger disc of an overlapping pair finds the other within its own diameter.
    what = "pairs of stations within reach of each other"
    a, b = _within(KDTree(xy), xy, 2 * radius, limits.OVERLAPPING_PAIRS, what)
    once = (radius[a] > radius[b]) | ((radius[a] == radius[b]) & (a < b))
    circle, other = np.r_[a[once], b[once]], np.r_[b[once], a[once]]

    offset = xy[other] - xy[circle]
    distance, r, other_r = np.hypot(*offset.T), radius[circle], radius[other]
    # Discs that coincide share one circle, that of the first of them.
    same = distance + np.abs(r - other_r) <= 1e-9 * r
    first = np.arange(len(discs))
    np.minimum.at(first, circle[same], other[same])
    first = first[first]
    with np.errstate(divide="ignore", invalid="ignore"):
        cosine = (distance**2 + r**2 - other_r**2) / (2 * distance * r)
    kept = np.flatnonzero((first[circle] == circle) & ~same & (cosine < 1))
    kept = kept[np.argsort(circle[kept], kind="stable")]
    half = np.arccos(np.maximum(cosine[kept], -1))
    start = (np.arctan2(offset[kept, 1], offset[kept, 0]) - half) % _TURN
    return _Covers(circle[kept], other[kept], start, 2 * half), first


def _cut_plane(discs: Discs) -> tuple[Coverage, np.ndarray]:
    """Regions and their areas, by Green's theorem over the arcs between crossings of circles.

    An arc bounds two regions: on its outer side, the stations whose discs hold the arc, and on its
    inner side those and the circle's own. No polygon stands in for a disc, so areas are exact.
    """
    count, station_key = len(discs), _station_keys(len(discs))
    covers, own_circle = _covers(discs)
    circles = np.unique(own_circle)

    # Walk round each circle from angle 0, entering and leaving other discs.
    end = covers.start + covers.width
    wraps = end >= _TURN
    cover_key, n = station_key[covers.station], len(covers.circle)
    at_zero, at_end = np.zeros(len(circles)), np.full(len(circles), _TURN)
    key_at_zero, own_key = np.zeros(count, np.uint64), np.zeros(count, np.uint64)
    np.add.at(key_at_zero, covers.circle[wraps], cover_key[wraps])
    np.add.at(own_key, own_circle, station_key)
    depth_at_zero = np.bincount(covers.circle[wraps], minlength=count)[circles]
    circle = np.r_[circles, covers.circle, covers.circle, circles]
    angle = np.r_[at_zero, covers.start, np.where(wraps, end - _TURN, end), at_end]
    key_step = np.r_[key_at_zero[circles], cover_key, -cover_key, -key_at_zero[circles]]
    depth_step = np.r_[depth_at_zero, np.ones(n, int), -np.ones(n, int), -depth_at_zero]
    order = np.lexsort((angle, circle))
    circle, angle = circle[order], angle[order]
    arc = np.flatnonzero((circle[:-1] == circle[1:]) & (angle[1:] > angle[:-1]))
    outer_key, outer_depth = np.cumsum(key_step[order])[arc], np.cumsum(depth_step[order])[arc]
    circle, a, b = circle[arc], angle[arc], angle[arc + 1]

    # Two sides to each arc, the longest arcs first, so that a clear one stands for each region.
    inner = np.repeat([True, False], len(arc))
    key = np.r_[outer_key + own_key[circle], outer_key]
    depth = np.r_[outer_depth + np.bincount(own_circle, minlength=count)[circle], outer_depth]
    circle, a, b = np.tile(circle, 2), np.tile(a, 2), np.tile(b, 2)
    side = np.argsort(a - b, kind="stable")
    side = side[depth[side] > 0]
    inner, key, depth, circle, a, b = (x[side] for x in (inner, key, depth, circle, a, b))
    _, sample, region = np.unique(key, return_index=True, return_inverse=True)

    # Integrate about a point near each region, or far-off coordinates would swamp small areas.
    x, y = (discs.xy_m[circle] - discs.xy_m[circle[sample]][region]).T
    r = discs.radius_m[circle]
    swept = r * (r * (b - a) + x * (np.sin(b) - np.sin(a)) - y * (np.cos(b) - np.cos(a))) / 2
    area = np.bincount(region, np.where(inner, swept, -swept))
    real = area > 1e-11 * r[sample] ** 2
    sample, area = sample[real], area[real]
    limits.check(depth[sample].max(), limits.OVERLAP_DEPTH, "stations over one point", _FIX)
    limits.check(depth[sample].sum(), limits.COVERAGE_LINKS, "overlaps of stations", _FIX)

    rows, stations = _holding(covers, circle[sample], (a[sample] + b[sample]) / 2)
    inside = np.flatnonzero(inner[sample])
    own = ones_at(own_circle, np.arange(count), (count, count))[circle[sample][inside]].tocoo()
    matrix = ones_at(np.r_[rows, inside[own.row]], np.r_[stations, own.col], (len(area), count))
    return Coverage(matrix), area


def _holding(
    covers: _Covers, circle: np.ndarray, angle: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For points on circles, the pairs (point, other station whose disc holds it)."""
    first = np.searchsorted(covers.circle, circle)
    count = np.searchsorted(covers.circle, circle, side="right") - first
    points, stations = [], []
    for part in np.array_split(np.arange(len(circle)), 1 + count.sum() // _CHUNK):
        point = np.repeat(part, count[part])
        skipped = np.repeat(np.cumsum(count[part]) - count[part], count[part])
        cover = first[point] + np.arange(len(point)) - skipped
        holds = (angle[point] - covers.start[cover]) % _TURN <= covers.width[cover]
        points.append(point[holds].astype(np.int32))
        stations.append(covers.station[cover[holds]].astype(np.int32))
    return np.concatenate(points), np.concatenate(stations)
