"""An hour's sales, and the ledger in which they are entered round by round."""

from typing import NamedTuple

import numpy as np
from numba import njit

from agents.calls import Call, PriceBoard
from market.clearing import Outcome
from market.mechanisms import Auction
from market.mechanisms.baselines import fill_order


class Sales(NamedTuple):
    """The slots filled in an hour, in the order of filling."""

    round: np.ndarray
    station: np.ndarray
    row: np.ndarray  # the winning block's row in the table of bids
    bid: np.ndarray
    price: np.ndarray
    bundle: np.ndarray | None = None

    @classmethod
    def free(cls, rows: np.ndarray, stations: np.ndarray) -> "Sales":
        """A baseline's placement. A slot's round is its turn in its station."""
        return cls(
            fill_order(stations) + 1, stations, rows, np.zeros(len(rows)), np.zeros(len(rows))
        )

    @classmethod
    def nothing(cls) -> "Sales":
        return cls.free(np.empty(0, np.int64), np.empty(0, np.int64))

    @classmethod
    def of_bundles(
        cls, call: Call, auction: Auction, outcome: Outcome, reserves: np.ndarray
    ) -> "Sales":
        """Each station gets its own reserve, and an equal part of the rest of the price."""
        assert call.members is not None
        bundle, station = (index.astype(np.int64) for index in call.members.nonzero())
        sold = outcome.winners[bundle] >= 0
        bundle, station = bundle[sold], station[sold]
        size = np.diff(call.members.indptr)
        bid, price = (
            reserves[station] + ((amounts - call.reserves) / size)[bundle]
            for amounts in (auction.winning_bids(outcome.winners), outcome.prices)
        )
        return cls(
            np.ones(len(bundle), np.int64), station, outcome.winners[bundle], bid, price, bundle
        )


class Ledger:
    """Who has won which slots so far in an hour of rounds."""

    def __init__(self, board: PriceBoard) -> None:
        slots = len(board.prices)
        self._board, self._count = board, 0
        self._places = np.empty((3, slots), np.int64)  # round, station, row
        self._amounts = np.empty((2, slots))  # bid, price
        self._holders = np.empty(slots, np.int64)  # rows, from each station's place on the board
        self._filled = np.zeros(len(board.first) - 1, np.int64)

    def strike_repeats(self, bids: np.ndarray, stations: np.ndarray) -> None:
        """Void the bids of blocks for stations that already hold them."""
        _strike(bids, stations, self._board.first, self._holders, self._filled)

    def enter(self, call: Call, bids: np.ndarray, outcome: Outcome) -> None:
        self._count = _enter(
            call.round,
            call.lots,
            bids,
            outcome.winners,
            outcome.prices,
            self._count,
            self._places,
            self._amounts,
            self._board.first,
            self._board.prices,
            self._holders,
            self._filled,
        )

    def sales(self) -> Sales:
        return Sales(*self._places[:, : self._count], *self._amounts[:, : self._count])


@njit(cache=True)
def _strike(
    bids: np.ndarray,
    stations: np.ndarray,
    first: np.ndarray,
    holders: np.ndarray,
    filled: np.ndarray,
) -> None:
    for lot, station in enumerate(stations):
        for place in range(first[station], first[station] + filled[station]):
            bids[holders[place], lot] = 0.0


@njit(cache=True)
def _enter(
    round_: int,
    stations: np.ndarray,
    bids: np.ndarray,
    winners: np.ndarray,
    prices: np.ndarray,
    count: int,
    places: np.ndarray,
    amounts: np.ndarray,
    first: np.ndarray,
    published: np.ndarray,
    holders: np.ndarray,
    filled: np.ndarray,
) -> int:
    for lot, station in enumerate(stations):
        published[first[station] + round_ - 1] = prices[lot]
        row = winners[lot]
        if row >= 0:
            places[0, count], places[1, count], places[2, count] = round_, station, row
            amounts[0, count], amounts[1, count] = bids[row, lot], prices[lot]
            holders[first[station] + filled[station]] = row
            filled[station] += 1
            count += 1
    return count
