"""What a strategy is shown: only what its owner could know, and nothing that it can change."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from agents.calls import Call
from market.clearing import Outcome
from market.results import OperatorHour


def frozen(array: np.ndarray) -> np.ndarray:
    """A read-only copy."""
    copy = array.copy()
    copy.setflags(write=False)
    return copy


class Payoff(NamedTuple):
    """One hour's result for a provider, or for a ring's members together."""

    hour: int
    slots: int
    value: float
    payment: float
    fee: float
    utility: float
    stake: float


class Takings(NamedTuple):
    """One hour's result for an operator."""

    hour: int
    block_gb: float
    slots_offered: int
    slots_sold: int
    revenue: float
    fee: float
    scale: float

    @classmethod
    def of(cls, row: OperatorHour, block_gb: float, scale: float) -> "Takings":
        return cls(
            row.hour, block_gb, row.slots_offered, row.slots_sold, row.revenue, row.fee, scale
        )


@dataclass(eq=False, slots=True)
class Briefing:
    """What a bidder knows throughout one hour."""

    first_row: int
    popularity: np.ndarray  # (own blocks,)
    fees: np.ndarray  # (own blocks, stations)
    stake: float
    history: list[Payoff]
    rng: np.random.Generator
    _spent: float = 0.0
    uncounted: list[tuple[Call, Outcome]] = field(default_factory=list)

    def spent(self) -> float:
        """Prices and fees so far. Few strategies ask, so they are added up on demand."""
        for call, outcome in self.uncounted:
            blocks = outcome.winners - self.first_row
            own = np.flatnonzero((blocks >= 0) & (blocks < len(self.popularity)))
            fees = self.fees[blocks[own], call.lots[own]]
            self._spent += float(outcome.prices[own].sum() + fees.sum())
        self.uncounted.clear()
        return self._spent


class BidView:
    """One auction, as a bidder sees it. Tables are (its own blocks, the lots)."""

    __slots__ = ("_briefing", "_call", "_net_values")

    def __init__(self, net_values: np.ndarray, call: Call, briefing: Briefing) -> None:
        net_values.setflags(write=False)
        self._net_values, self._call, self._briefing = net_values, call, briefing

    @property
    def net_values(self) -> np.ndarray:
        """Value less fee, given what each block has won so far this hour. The truthful bid."""
        return self._net_values

    @property
    def fees(self) -> np.ndarray:
        """The replacement fee for placing each block in each lot."""
        return frozen(self._call.sum_over_lots(self._briefing.fees))

    @property
    def values(self) -> np.ndarray:
        """The delay that each block would save in each lot, times the value weight."""
        return frozen(self._net_values + self.fees)

    @property
    def popularity(self) -> np.ndarray:
        """(blocks,)"""
        return frozen(self._briefing.popularity)

    @property
    def lots(self) -> np.ndarray:
        """(lots,): each slot's station, as its row in `stations`; or each bundle's rank, from 0."""
        return frozen(self._call.lots)

    @property
    def reserves(self) -> np.ndarray:
        """(lots,): a bid must be above its lot's reserve to win."""
        return frozen(self._call.reserves)

    @property
    def prices(self) -> np.ndarray:
        """(lots,): the same stations' prices in the round before. NaN in round 1; 0 if unsold."""
        return frozen(self._call.board.lookup(self.round - 1, self._call.lots))

    @property
    def past_prices(self) -> np.ndarray:
        """(lots,): these lots' prices in the last hour with trade, at this hour's scale, or NaN."""
        past = self._call.board.previous
        if past is None:
            return frozen(np.full(len(self._call.lots), np.nan))
        return frozen(past.lookup(self.round, self._call.lots) * (self.scale / past.scale))

    @property
    def hour(self) -> int:
        return self._call.board.hour

    @property
    def round(self) -> int:
        return self._call.round

    @property
    def rounds(self) -> int:
        """The number of rounds in this hour."""
        return self._call.board.rounds

    @property
    def progress(self) -> float:
        """The share of the hour's lots that came up before this auction."""
        return self._call.progress

    @property
    def scale(self) -> float:
        """Users × backhaul delay: the hour's unit of money."""
        return self._call.board.scale

    @property
    def stake(self) -> float:
        """What the backhaul would cost the bidder this hour with no caching; its most value."""
        return self._briefing.stake

    @property
    def spent(self) -> float:
        """The prices and fees that it has paid so far this hour."""
        return self._briefing.spent()

    @property
    def history(self) -> tuple[Payoff, ...]:
        """Its own results in earlier hours."""
        return tuple(self._briefing.history)

    @property
    def rng(self) -> np.random.Generator:
        """Its own stream of random numbers."""
        return self._briefing.rng


@dataclass(frozen=True, eq=False)
class SellView:
    """The coming hour, as an operator sees it. Arrays are (its own stations,)."""

    hour: int
    block_gb: float  # in `propose`, the size in its table; otherwise the size announced
    capacity_gb: np.ndarray
    slots: np.ndarray  # at that size
    users: np.ndarray
    backhaul_ms: float
    rng: np.random.Generator
    _history: list[Takings]

    @property
    def scale(self) -> np.ndarray:
        """Users × backhaul delay under each station: about the value there of a popularity of 1."""
        return frozen(self.users * self.backhaul_ms)

    @property
    def history(self) -> tuple[Takings, ...]:
        """Its own results in earlier hours."""
        return tuple(self._history)
