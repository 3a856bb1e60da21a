"""What a strategy can look back on: its own results in earlier hours, and public prices."""

from array import array
from typing import Any, NamedTuple, get_type_hints

import numpy as np


class Payoff(NamedTuple):
    """One hour's result for a provider, or for a ring's members together.

    A bidding strategy's `observe` is given one after each hour, and `view.history` has them all.

    Attributes
    ----------
    hour, slots : int
    value : float
        What its slots really saved its users, in money.
    payment, fee : float
        Its prices, transfers and royalties; and its replacement fees.
    utility : float
        Its value, less both.
    stake : float
        The most value that it could have won, which makes busy and quiet hours comparable.

    Examples
    --------
    >>> payoff = Payoff(hour=1, slots=3, value=9.0, payment=4.0, fee=1.0, utility=4.0, stake=16.0)
    >>> payoff.utility / payoff.stake
    0.25
    """

    hour: int
    slots: int
    value: float
    payment: float
    fee: float
    utility: float
    stake: float


class Takings(NamedTuple):
    """One hour's result for an operator.

    A selling strategy's `observe` is given one after each hour, and `view.history` has them all.

    Attributes
    ----------
    hour : int
    block_gb : float
        The size that was announced.
    slots_offered, slots_sold : int
    revenue, fee : float
        Its prices, transfers and royalties; and its replacement fees.
    scale : float
        The whole market's scale, which makes busy and quiet hours comparable.

    Examples
    --------
    >>> takings = Takings(1, 20.0, slots_offered=6, slots_sold=5, revenue=7.0, fee=1.0, scale=4.0)
    >>> (takings.revenue + takings.fee) / takings.scale
    2.0
    """

    hour: int
    block_gb: float
    slots_offered: int
    slots_sold: int
    revenue: float
    fee: float
    scale: float


class History:
    """Earlier hours' results. Few strategies read them, so they stay packed until one does."""

    def __init__(self, kind: Any) -> None:
        self._kind, self._packed = kind, array("d")
        self._read: list[Any] = []

    def append(self, result: Payoff | Takings) -> None:
        self._packed.extend(result)

    def read(self) -> tuple[Any, ...]:
        if self._packed:
            types, numbers = get_type_hints(self._kind).values(), iter(self._packed)
            for _ in range(len(self._packed) // len(types)):
                self._read.append(self._kind(*(kind(next(numbers)) for kind in types)))
            self._packed = array("d")
        return tuple(self._read)


class PriceBoard:
    """One hour's prices in one zone, by round and lot. A lot is known by its id."""

    def __init__(self, hour: int, scale: float, previous: "PriceBoard | None") -> None:
        self.hour, self.scale = hour, scale
        self.previous: PriceBoard | None = previous if previous and previous.scale else None
        if previous:
            previous.previous = None
        self._posted: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {}

    def post(self, round_: int, lots: np.ndarray, prices: np.ndarray) -> None:
        self._posted.setdefault(round_, []).append((lots, prices))

    def lookup(self, round_: int, lots: np.ndarray) -> np.ndarray:
        """NaN for lots that did not come up in that round."""
        posts = self._posted.get(round_, [])
        if len(posts) > 1:  # a round of many districts is joined once, not at every look
            posts[:] = [tuple(map(np.concatenate, zip(*posts, strict=True)))]  # type: ignore[list-item]
        known, prices = posts[0] if posts else (lots[:0], np.empty(0))
        by_id = np.full(max(known.max(initial=0), lots.max(initial=0)) + 1, np.nan)
        by_id[known] = prices
        return by_id[lots]
