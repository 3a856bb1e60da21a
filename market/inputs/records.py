"""What the readers return. Nothing here depends on the seed, and all of it can be pickled."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array

from market.trace import Trace

if TYPE_CHECKING:
    import pyarrow as pa

Centre = tuple[float, float]  # the latitude and longitude at the middle of the map's projection


@dataclass(frozen=True)
class Source:
    """A file, and what its reader has to tell the user about it, which holds nothing private."""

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
class Contents:
    """A catalogue, in the order of its contents' first rows, and the trace of their requests."""

    source: Source
    name_array: "pa.Array"  # far smaller than `names`, for millions of contents
    provider_names: list[str]
    provider: np.ndarray  # int32: each content's place in `provider_names`, or -1 for none
    size_gb: np.ndarray  # of the whole content: above zero, or NaN where the file gives none
    trace: Trace
    stations: list[str]  # what `trace.station` indexes; empty if the file names none
    clock: Clock | None
    counts_all_users: bool  # False if the counts' header is `popularity`, which is for each user

    def names_of(self, contents: np.ndarray) -> list[str]:
        return self.name_array.take(contents).to_pylist()

    @cached_property
    def names(self) -> list[str]:
        return self.name_array.to_pylist()

    @cached_property
    def providers(self) -> list[str | None]:
        names = [*self.provider_names, None]
        return [names[code] for code in self.provider.tolist()]

    @cached_property
    def popularity(self) -> csr_array:
        """Requests, as (hours, contents). A single row where there is no clock."""
        trace = self.trace
        amounts = np.ones(len(trace.content)) if trace.count is None else trace.count.copy()
        if trace.first_byte is not None:
            amounts[trace.first_byte > 0] = 0
        shape = (len(trace.hour_start) - 1, len(self.size_gb))
        sums = csr_array((amounts, trace.content.copy(), trace.hour_start.copy()), shape=shape)
        sums.sum_duplicates()
        sums.eliminate_zeros()
        return sums


@dataclass(frozen=True, eq=False)
class Bids:
    source: Source
    bidders: list[str]
    slots: list[str]
    amounts: np.ndarray  # (bidders, slots), finite
