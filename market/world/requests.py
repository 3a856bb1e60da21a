"""An hour's requests, one at a time: a log replayed in order, or Poisson draws.

They come in chunks, so that memory does not grow with their number.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numba import njit

from market.config import limits
from market.inputs.records import RequestLog
from market.streams import stream
from market.world.world import HOURS_IN_A_DAY, Hour, World

CHUNK = 32_768  # requests


def log_to_replay(world: World) -> RequestLog | None:
    """The catalogue's log, if the scenario takes its requests just as they were."""
    settings, contents = world.scenario.catalogue, world.inputs.contents
    is_unchanged = settings.volume == "total" and settings.scale == 1 and not world.locality
    return contents.log if contents and is_unchanged else None


def expected_requests(world: World) -> float:
    """The requests of a whole run. Unless a file has hours, the first day stands for all days."""
    hours = world.hours if world.clocks else min(world.hours, HOURS_IN_A_DAY)
    total = sum(_mean_count(world.hour(number)) for number in range(1, hours + 1))
    return total * world.hours / hours


def check_request_count(count: float) -> None:
    """Refuse a run of too many requests."""
    scale = f"{limits.REQUESTS / max(count, 1):.2g}"
    limits.check(
        count,
        limits.REQUESTS,
        "requests to play one at a time",
        f"Run fewer hours, or multiply catalogue.scale by less than {scale}. If the catalogue "
        'counts the requests of all users together, set catalogue.volume = "total".',
    )


def requests_of(
    world: World, hour: Hour, popularity: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Chunks of requests in order of time: each one's place in the catalogue, and its region.

    `popularity` is the hour's, in catalogue order.
    """
    if not _mean_count(hour) > 0:
        return
    if log := log_to_replay(world):
        yield from _replayed(log, world, hour)
        return
    users, tastes = hour.traffic.routes.users, hour.tastes
    for zone in world.zones if tastes else [world.map]:
        local = tastes.in_zone(zone.number) if tastes else popularity
        mean_count = local.sum() * users[zone.regions].sum() if tastes else _mean_count(hour)
        if not mean_count > 0:
            continue
        rng = stream(world.seed, "request regions", hour.number, *zone.stream_label)
        regions = WeightedChoice(users[zone.regions], rng)
        # A Poisson total, of which each request picks its content independently, is the same as a
        # Poisson count for each content in random order. It needs no list of them to shuffle.
        rng = stream(world.seed, "requests", hour.number, *zone.stream_label)
        count, contents = int(rng.poisson(mean_count)), WeightedChoice(local, rng)
        for start in range(0, count, CHUNK):
            size = min(CHUNK, count - start)
            yield contents.draw(size), regions.draw(size) + zone.regions.start


def _replayed(log: RequestLog, world: World, hour: Hour) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """A log by station puts each request in its station's zone, if that has users."""
    users, rows = hour.traffic.routes.users, slice(*log.hour_start[hour.number - 1 :][:2])
    contents, zone, zone_starts = log.contents[rows], None, [0]
    if hour.tastes and log.stations is not None:
        zone = world.station_zone[log.stations[rows]]
        zone_starts = [z.regions.start for z in world.zones]
        has_users = (world.sum_by_zone(users) > 0)[zone]
        contents, zone = contents[has_users], zone[has_users]
    regions = WeightedChoice(users, stream(world.seed, "request regions", hour.number), zone_starts)
    for start in range(0, len(contents), CHUNK):
        chunk = contents[start : start + CHUNK]
        yield chunk, regions.draw(len(chunk), None if zone is None else zone[start : start + CHUNK])


def _mean_count(hour: Hour) -> float:
    return float(hour.popularity.sum()) * hour.traffic.users


class WeightedChoice:
    """Draws indices in proportion to their weights, in constant time each (Walker's aliases).

    NumPy's `choice` sums the weights again for each chunk, and then searches them for each draw.
    """

    def __init__(
        self, weights: np.ndarray, rng: np.random.Generator, group_starts: Sequence[int] = (0,)
    ) -> None:
        """Each draw may be within a group of indices, which runs from one start to the next."""
        self._rng, self._columns = rng, np.zeros(len(weights), _COLUMN)
        self._edges = np.array([*group_starts, len(weights)])
        sizes, totals = np.diff(self._edges), np.array([weights.sum()])
        if len(sizes) > 1:
            totals = np.bincount(np.repeat(np.arange(len(sizes)), sizes), weights, len(sizes))
        totals[totals == 0] = np.inf
        heights = weights / np.repeat(totals, sizes) * np.repeat(sizes, sizes)
        _fill_groups(self._columns, heights, self._edges)

    def draw(self, count: int, groups: np.ndarray | None = None) -> np.ndarray:
        if len(self._columns) == 1:
            return np.zeros(count, np.int32)
        return _pick(self._columns, self._edges, groups, self._rng.random(count))


# A draw falls evenly on a column, which gives its own index with one chance, or else its alias.
_COLUMN = np.dtype([("own_chance", np.float64), ("alias", np.int32)], align=True)


@njit(cache=True)
def _fill_groups(columns: np.ndarray, heights: np.ndarray, edges: np.ndarray) -> None:
    for group in np.flatnonzero(edges[:-1] < edges[1:]):
        low, high = edges[group], edges[group + 1]
        _fill_columns(columns[low:high], heights[low:high])


@njit(cache=True)
def _fill_columns(columns: np.ndarray, heights: np.ndarray) -> None:
    """Top up each column that is below the mean height of 1 from one that is above it."""
    tallest = np.argmax(heights)  # for what rounding leaves unfilled, so that 0 is never drawn
    short, tall = list(np.flatnonzero(heights < 1)), list(np.flatnonzero(heights >= 1))
    while short and tall:
        low, high = short.pop(), tall[-1]
        columns[low].own_chance, columns[low].alias = heights[low], high
        heights[high] -= 1 - heights[low]
        if heights[high] < 1:
            short.append(tall.pop())
    for index in short + tall:
        columns[index].own_chance, columns[index].alias = heights[index], tallest


@njit(cache=True)
def _pick(
    columns: np.ndarray, edges: np.ndarray, groups: np.ndarray | None, uniform: np.ndarray
) -> np.ndarray:
    picked = np.empty(len(uniform), np.int32)
    for n in range(len(uniform)):
        group = 0 if groups is None else groups[n]
        first, size = edges[group], edges[group + 1] - edges[group]
        along = uniform[n] * size
        place = min(int(along), size - 1)
        column = columns[first + place]
        picked[n] = first + (place if along - place < column.own_chance else column.alias)
    return picked
