"""The trace: a catalogue's rows as one table, in order of time."""

from dataclasses import dataclass

import numpy as np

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
