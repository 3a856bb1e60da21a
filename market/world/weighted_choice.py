"""Random draws in proportion to weights, in constant time each."""

from collections.abc import Sequence

import numpy as np
from numba import njit


class WeightedChoice:
    """Draws indices by Walker's method of aliases.

    NumPy's `choice` sums the weights again for each chunk, and then searches them for each draw.
    """

    def __init__(
        self, weights: np.ndarray, rng: np.random.Generator, group_starts: Sequence[int] = (0,)
    ) -> None:
        """Each draw may be within a group of indices, which runs from one start to the next."""
        self._rng, self._columns = rng, np.zeros(len(weights), _COLUMN)
        self._edges = np.array([*group_starts, len(weights)])
        sizes, totals = np.diff(self._edges), np.array([weights.sum()])
        self._has_no_choice = bool((sizes == 1).all())
        if len(sizes) > 1:
            totals = np.bincount(np.repeat(np.arange(len(sizes)), sizes), weights, len(sizes))
        totals[totals == 0] = np.inf
        heights = weights / np.repeat(totals, sizes) * np.repeat(sizes, sizes)
        _fill_groups(self._columns, heights, self._edges)

    def draw(self, count: int, groups: np.ndarray | None = None) -> np.ndarray:
        if self._has_no_choice:
            return np.zeros(count, np.int32) if groups is None else groups.astype(np.int32)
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
