"""An hour's requests, one at a time: a log replayed in order, or Poisson draws.

They come in chunks, so that memory does not grow with their number.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numba import njit

from market.config import limits
from market.inputs.records import RequestLog
from market.streams import stream

if TYPE_CHECKING:
    from market.world.world import Hour, World

CHUNK = 32_768  # requests


def log_to_replay(world: "World") -> RequestLog | None:
    """The catalogue's log, if the scenario takes its requests just as they were."""
    settings, contents = world.scenario.catalogue, world.inputs.contents
    return contents.log if contents and settings.volume == "total" and settings.scale == 1 else None


def expected_requests(world: "World") -> float:
    """The requests of a whole run. Unless a file has hours, the first day stands for all days."""
    hours = world.hours if world.clocks else min(world.hours, 24)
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
    world: "World", hour: "Hour", popularity: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Chunks of requests in order of time: each one's place in the catalogue, and its region.

    `popularity` is the hour's, in catalogue order.
    """
    if not _mean_count(hour) > 0:
        return
    rng = stream(world.seed, "request regions", hour.number)
    regions = WeightedChoice(hour.traffic.routes.users, rng)
    if log := log_to_replay(world):
        logged = log.contents[log.hour_start[hour.number - 1] : log.hour_start[hour.number]]
        for start in range(0, len(logged), CHUNK):
            chunk = logged[start : start + CHUNK]
            yield chunk, regions.draw(len(chunk))
        return
    # A Poisson total, of which each request picks its content independently, is the same as a
    # Poisson count for each content in random order. It needs no list of them to shuffle.
    rng = stream(world.seed, "requests", hour.number)
    count, contents = int(rng.poisson(_mean_count(hour))), WeightedChoice(popularity, rng)
    for start in range(0, count, CHUNK):
        size = min(CHUNK, count - start)
        yield contents.draw(size), regions.draw(size)


def _mean_count(hour: "Hour") -> float:
    return float(hour.popularity.sum()) * hour.traffic.users


class WeightedChoice:
    """Draws indices in proportion to their weights, in constant time each (Walker's aliases).

    NumPy's `choice` sums the weights again for each chunk, and then searches them for each draw.
    """

    def __init__(self, weights: np.ndarray, rng: np.random.Generator) -> None:
        self._rng, self._columns = rng, np.zeros(len(weights), _COLUMN)
        _fill_columns(self._columns, weights / weights.sum() * len(weights))

    def draw(self, count: int) -> np.ndarray:
        if len(self._columns) == 1:
            return np.zeros(count, np.int32)
        return _pick(self._columns, self._rng.random(count))


# A draw falls evenly on a column, which gives its own index with one chance, or else its alias.
_COLUMN = np.dtype([("own_chance", np.float64), ("alias", np.int32)], align=True)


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
def _pick(columns: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    picked = np.empty(len(uniform), np.int32)
    for n in range(len(uniform)):
        along = uniform[n] * len(columns)
        index = min(int(along), len(columns) - 1)
        picked[n] = index if along - index < columns[index].own_chance else columns[index].alias
    return picked
