"""The trace: a catalogue's rows as one table, in order of time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from market.streams import stream

Rows = slice | np.ndarray
CHUNK = 32_768  # requests that are played at a time, so that memory does not grow with their number
_SHUFFLED_AT_ONCE = 4_000_000  # requests
WHOLE = -1  # in `Trace.sent_bytes`: the row does not say, so all of the content was sent


@dataclass(frozen=True, eq=False)
class Trace:
    """When, where and for what each request was made. Every array but the first is by row.

    The rows of hour `h`, counted from 0, run from `hour_start[h]` to `hour_start[h + 1]`. A file
    with no times is one hour. A column is None where the file says nothing of it.
    """

    hour_start: np.ndarray  # (hours + 1,) int64
    content: np.ndarray  # int32: its place in the catalogue
    station: np.ndarray | None = None  # int32: its place among the stations
    microsecond: np.ndarray | None = None  # uint32: of its hour
    sent_bytes: np.ndarray | None = None  # int64, or `WHOLE`. A 304 sends 0
    first_byte: np.ndarray | None = None  # int64. Above 0, the row only continues a request
    lifetime_s: np.ndarray | None = None  # float32: inf for no limit, and 0 if it always misses
    was_hit: np.ndarray | None = None  # bool: what the log's own cache made of it
    count: np.ndarray | None = None  # float64: of the row's requests, in a file of counts
    ties_in_order: bool = True  # False if the file was out of order, so that the seed breaks ties

    @property
    def hours(self) -> int:
        return len(self.hour_start) - 1

    @cached_property
    def is_exact(self) -> bool:
        """Whether it holds whole requests. Otherwise its counts are only rates."""
        return self.count is None or not (self.count % 1).any()

    def rows(self, hour: int) -> slice:
        """The rows of an hour, counted from 1. A trace of one hour holds for every hour."""
        return slice(*self.hour_start[(hour - 1) % self.hours :][:2].tolist())

    def amounts(self, rows: slice = slice(None)) -> np.ndarray:
        """How many requests each row stands for."""
        if self.count is not None:
            return self.count[rows]
        if self.first_byte is not None:
            return (self.first_byte[rows] == 0).astype(float)
        return np.ones(len(self.content[rows]))

    def seconds(self, rows: Rows) -> np.ndarray:
        """When each row came, from the start of the first hour."""
        numbers = np.arange(*rows.indices(len(self.content))) if isinstance(rows, slice) else rows
        seconds = 3600.0 * (np.searchsorted(self.hour_start, numbers, side="right") - 1)
        return seconds if self.microsecond is None else seconds + self.microsecond[rows] / 1e6

    def in_order(self, hour: int, seed: int) -> Iterator[Rows]:
        """An exact trace's rows for an hour, in chunks, in the order in which they are played.

        A row comes as often as it counts. What the file leaves in no order, the seed shuffles.
        """
        rows = self.rows(hour)
        if self.count is None and self.ties_in_order:
            for start in range(rows.start, rows.stop, CHUNK):
                yield slice(start, min(start + CHUNK, rows.stop))
            return
        for order in self._shuffled(rows, stream(seed, "order", hour)):
            for start in range(0, len(order), CHUNK):
                yield order[start : start + CHUNK]

    def _shuffled(self, rows: slice, rng: np.random.Generator) -> Iterator[np.ndarray]:
        numbers = np.arange(rows.start, rows.stop)
        if self.count is None:
            rng.shuffle(numbers)
            if self.microsecond is not None:
                numbers = numbers[np.argsort(self.microsecond[numbers], kind="stable")]
            yield numbers
            return
        # Dealing the requests to parts at random, and shuffling each, is the same as one shuffle.
        left = self.count[rows].astype(np.int64)
        for parts in range(-(-int(left.sum()) // _SHUFFLED_AT_ONCE), 0, -1):
            dealt = rng.binomial(left, 1 / parts)
            left -= dealt
            yield rng.permutation(np.repeat(numbers, dealt))
