"""What a strategy is told after each hour, and the record of those hours."""

from array import array
from typing import Any, NamedTuple, get_type_hints


class Payoff(NamedTuple):
    """One hour's result for a provider, or for a ring's members together.

    A bidding strategy's `observe` is given one after each hour, and `view.history` has them all.

    Attributes
    ----------
    hour, slots : int
    value : float
        What its slots really saved its users, in money.
    payment, fee : float
        Its prices and transfers; and its replacement fees.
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
        Its prices and transfers; and its replacement fees.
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
