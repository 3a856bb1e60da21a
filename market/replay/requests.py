"""What caches are asked, and what they answer."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from market.trace import WHOLE, Rows, Trace

BYTES_PER_GB = 1e9
NO_CACHE = -1  # in place of a cache's number: the request passes them all by
MISS, KEPT, STALE, HIT = range(4)  # a miss that leaves a copy is KEPT; one that finds an old, STALE
_UNSAID = np.empty(0)


def whole_bytes(gb: ArrayLike) -> np.ndarray:
    """GB as whole bytes. They are floats, whose sums are exact and which may be infinite."""
    return np.rint(np.asarray(gb, dtype=float) * BYTES_PER_GB)


class Requests(NamedTuple):
    """Requests in order of time. All but `content` are floats, and the last four may be empty."""

    content: np.ndarray  # int64
    size: np.ndarray  # of the whole content, in bytes
    sent: np.ndarray = _UNSAID  # in bytes. If empty, each is sent all of its content
    first_byte: np.ndarray = _UNSAID  # above 0, the row only continues a request
    lifetime_s: np.ndarray = _UNSAID  # 0 if it always misses
    time_s: np.ndarray = _UNSAID  # given along with lifetimes

    @classmethod
    def of(cls, trace: Trace, rows: Rows, size_bytes: np.ndarray) -> "Requests":
        """Some rows of a trace. `size_bytes` is by content."""
        content = trace.content[rows].astype(np.int64)
        requests = cls(content, size_bytes.take(content))
        if trace.sent_bytes is not None or trace.first_byte is not None:
            sent = WHOLE if trace.sent_bytes is None else trace.sent_bytes[rows]
            requests = requests._replace(sent=np.where(sent == WHOLE, requests.size, sent))
        if trace.first_byte is not None:
            requests = requests._replace(first_byte=trace.first_byte[rows].astype(float))
        if trace.lifetime_s is not None:
            lifetime_s = trace.lifetime_s[rows].astype(float)
            requests = requests._replace(lifetime_s=lifetime_s, time_s=trace.seconds(rows))
        return requests

    @property
    def sent_bytes(self) -> np.ndarray:
        """`sent`, filled in."""
        return self.sent if len(self.sent) else self.size


class Routes(NamedTuple):
    """Further caches that may serve a request, if they have a fresh copy, best first.

    Those of request n are caches[start[route[n]]:start[route[n] + 1]].
    """

    route: np.ndarray  # (requests,) int32
    start: np.ndarray  # uint32
    caches: np.ndarray  # uint32


class Served(NamedTuple):
    """What became of each request."""

    cache: np.ndarray  # int32: the one that served it, or that fetched it
    outcome: np.ndarray  # int8: MISS, KEPT, STALE or HIT. A row that continues a request is a MISS
    from_copy: np.ndarray  # bytes. The rest of what was sent was fetched

    @property
    def hit(self) -> np.ndarray:
        return self.outcome == HIT
