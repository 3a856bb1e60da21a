"""What the readers return. Nothing here depends on the seed, and all of it can be pickled."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

Centre = tuple[float, float]  # the latitude and longitude at the middle of the map's projection


@dataclass(frozen=True)
class Source:
    """A file, and what its reader has to tell the user about it."""

    path: str
    sha256: str
    notes: tuple[str, ...]  # what was read, and from which columns
    warnings: tuple[str, ...]  # what was left out or looks wrong


@dataclass(frozen=True)
class Clock:
    """How a file's hours map to the run's."""

    hours: int  # from hour 1 to the file's last, hours with no rows included
    start: str  # hour 1, in the file's own terms
    hour_of_day: int | None  # of hour 1, from 0 to 23, where the file tells


@dataclass(frozen=True, eq=False)
class Sites:
    source: Source
    names: list[str]  # unique
    xy_m: np.ndarray  # (stations, 2)
    radius_m: np.ndarray  # NaN where the file gives none
    capacity_gb: np.ndarray  # likewise
    operators: list[str | None]
    centre: Centre | None  # None for metres
    zones: list[str] | None = None  # each station's, where `network.columns` names a `zone`


@dataclass(frozen=True, eq=False)
class Points:
    source: Source
    xy_m: np.ndarray  # (positions, 2), each position once
    users: csr_array  # (hours, positions); a single row where there is no clock
    clock: Clock | None


@dataclass(frozen=True, eq=False)
class RequestLog:
    """A file's requests in order of time, with ties in the file's order.

    The requests of hour `h`, counted from 0, are `contents[hour_start[h] : hour_start[h + 1]]`.
    """

    contents: np.ndarray  # (requests,) int32, indices into `Contents.names`
    hour_start: np.ndarray  # (hours + 1,) int64
    stations: np.ndarray | None = None  # (requests,) int32, in the order of the map's stations


@dataclass(frozen=True, eq=False)
class StationCounts:
    """Popularity by station, as entries in order of hour. Entries that repeat add up.

    Those of hour `h`, counted from 0, run from `hour_start[h]` to `hour_start[h + 1]`.
    """

    hour_start: np.ndarray  # (hours + 1,) int64; a single hour where there is no clock
    station: np.ndarray  # (entries,) int32, in the order of the map's stations
    content: np.ndarray  # (entries,) int32, indices into `Contents.names`
    amount: np.ndarray  # (entries,) float


@dataclass(frozen=True, eq=False)
class Contents:
    source: Source
    names: list[str]  # in catalogue order: that of their first rows
    providers: list[str | None]
    size_gb: np.ndarray  # above zero, or NaN where the file gives none
    popularity: csr_array  # (hours, contents); a single row where there is no clock
    clock: Clock | None
    log: RequestLog | None = None  # where each row is one request, and has a time
    by_station: StationCounts | None = None  # where the rows name their stations


@dataclass(frozen=True, eq=False)
class Bids:
    source: Source
    bidders: list[str]
    slots: list[str]
    amounts: np.ndarray  # (bidders, slots), finite
