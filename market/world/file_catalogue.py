"""A file's contents, and its trace added up by hour, for those who need popularities."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from market.inputs.records import Contents
from market.replay import BYTES_PER_GB, Caches, Requests, whole_bytes
from market.replay.requests import HIT, STALE
from market.streams import stream
from market.trace import CHUNK
from market.world.catalogue import SIZE_RANGE_GB, Shelf


class Counted(NamedTuple):
    """An hour's rows of the trace, as amounts. Rows of one station and content add up."""

    station: np.ndarray | None
    content: np.ndarray
    requests: np.ndarray  # that a copy of the content could serve
    sent_gb: np.ndarray | None = None  # likewise. None if each is sent all of its content
    always_missing: np.ndarray | None = None  # (2, rows): the other requests, and the other GB


def content_sizes(contents: Contents, size_gb: float | None, seed: int) -> np.ndarray:
    """A content with no size has `size_gb`, or else the median. If none has one, all are drawn."""
    unknown = np.isnan(contents.size_gb)
    if not unknown.any():
        return contents.size_gb
    if size_gb is None and unknown.all():
        return stream(seed, "sizes").uniform(*SIZE_RANGE_GB, len(unknown))
    return np.where(unknown, size_gb or np.nanmedian(contents.size_gb), contents.size_gb)


class FileCatalogue:
    def __init__(self, contents: Contents, size_gb: np.ndarray, scale: float) -> None:
        self._contents, self.trace, self._scale = contents, contents.trace, scale
        self._ids, self.first_size_gb = np.arange(len(size_gb)), size_gb

    def names(self, ids: np.ndarray) -> list[str]:
        return self._contents.names_of(ids)

    @cached_property
    def size_bytes(self) -> np.ndarray:
        return np.maximum(whole_bytes(self.first_size_gb), 1)

    def shelf(self, counted: Counted) -> Shelf:
        """An hour's rows, added up by content and scaled."""

        def by_content(amounts: np.ndarray) -> np.ndarray:
            return np.bincount(counted.content, amounts, len(self._ids)) * self._scale

        sent_gb = None if counted.sent_gb is None else by_content(counted.sent_gb)
        return Shelf(self._ids, self.first_size_gb, by_content(counted.requests), sent_gb)

    def counted(self, hour: int) -> Counted:
        """Before `catalogue.scale`."""
        trace, rows = self.trace, self.trace.rows(hour)
        station = None if trace.station is None else trace.station[rows]
        counted = Counted(station, trace.content[rows], trace.amounts(rows))
        if trace.sent_bytes is None and trace.first_byte is None and trace.lifetime_s is None:
            return counted
        asked = Requests.of(trace, rows, self.size_bytes)
        repeats = 1.0 if trace.count is None else counted.requests
        servable = True if trace.lifetime_s is None else self._would_be_fresh[rows]
        requests = counted.requests * servable
        sent_gb = repeats * servable * np.minimum(asked.sent_bytes, asked.size) / BYTES_PER_GB
        others = [counted.requests - requests, repeats * asked.sent_bytes / BYTES_PER_GB - sent_gb]
        return Counted(station, counted.content, requests, sent_gb, np.array(others))

    @cached_property
    def _would_be_fresh(self) -> np.ndarray:
        """For each row, whether a copy that is never evicted would be fresh.

        A station's first copy of a content is taken to be loaded as the hour begins.
        """
        trace, fresh = self.trace, np.empty(len(self.trace.content), bool)
        caches = Caches("lru", np.full(max(len(self._contents.stations), 1), np.inf))
        for start in range(0, len(fresh), CHUNK):
            rows = slice(start, start + CHUNK)
            asked = Requests.of(trace, rows, self.size_bytes)
            served = caches.play(asked, 0 if trace.station is None else trace.station[rows])
            outlives_loading = (served.outcome != STALE) & (asked.lifetime_s > asked.time_s % 3600)
            fresh[rows] = (served.outcome == HIT) | (served.from_copy > 0) | outlives_loading
        return fresh
