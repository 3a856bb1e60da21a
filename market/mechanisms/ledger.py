"""An hour's sales, entered one answer at a time. Every answer is checked here, whoever gave it."""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from market.clearing import Outcome
from market.compiled import in_place
from market.config.limits import BID
from market.mechanisms.auction import BadAnswer, are_indices
from market.mechanisms.lots import LotTable
from market.mechanisms.sale import Call, Offers, Placement

_NO_BID, _BAD_PRICE, _FULL, _TWICE = -1, -2, -3, -4
_FAULTS = {
    _NO_BID: "gave a lot to a block whose bid is not above zero",
    _BAD_PRICE: f"set a price that is NaN, below the reserve or above {BID:g}",
    _FULL: "gave away more slots than a station offers",
    _TWICE: "put a block in a station twice",
}
_ROUND, _STATION, _ROW, _LOT = range(4)
_BID, _PRICE = range(2)


class Sales(NamedTuple):
    """The slots filled in an hour, in the order of filling."""

    round: np.ndarray
    station: np.ndarray
    row: np.ndarray  # the winning block's row in the table of bids
    lot: np.ndarray  # a number that the slots of one lot share
    bid: np.ndarray
    price: np.ndarray
    transfers: np.ndarray | None = None  # by bidder

    @classmethod
    def nothing(cls) -> "Sales":
        return cls(*np.empty((4, 0), np.int64), *np.empty((2, 0)))


class _Book(NamedTuple):
    places: np.ndarray  # (4, slots): the whole-number columns of `Sales`
    amounts: np.ndarray  # (2, slots): its bids and prices
    reserves: np.ndarray  # (stations,)
    first: np.ndarray  # station i's part of `holders` is first[i]:first[i + 1]
    end: np.ndarray  # (stations,): how far that part is filled
    holders: np.ndarray  # rows
    held: np.ndarray  # (stations, rows)


class Ledger:
    """Who has won which slots so far. All of it is public."""

    def __init__(self, offers: Offers, blocks: int) -> None:
        first = np.append(0, np.cumsum(np.minimum(offers.offered, blocks)))
        self.count, self._blocks, slots = 0, blocks, first[-1]
        self._book = _Book(
            places=np.empty((4, slots), np.int64),
            amounts=np.empty((2, slots)),
            reserves=offers.reserves,
            first=first,
            end=first[:-1].copy(),
            holders=np.empty(slots, np.int64),
            held=np.zeros((len(offers.offered), blocks), bool),
        )
        self._packed = tuple(self._book)  # numba is quicker to recognise a tuple with no names
        self.stations, self.rows = self._book.places[_STATION], self._book.places[_ROW]
        self.prices = self._book.amounts[_PRICE]  # these three are filled up to `count`

    def strike_repeats(self, call: Call, bids: np.ndarray) -> None:
        """Void each block's bids for lots with a station that already holds it."""
        _strike(self._packed, call.lots.packed, bids)

    def award(self, call: Call, bids: np.ndarray, outcome: Outcome) -> None:
        """Enter an auction's winners. A station gets its reserve and an equal part of the rest."""
        lots, winners, prices = call.lots.packed, outcome.winners, outcome.prices
        self._advance(_award(self._packed, self.count, call.round, lots, bids, winners, prices))

    def place(self, placement: Placement) -> None:
        """Enter a planner's blocks. A slot's round is its turn in its station."""
        try:
            rows, stations = (np.array(part, dtype=float) for part in placement)
        except (TypeError, ValueError):
            raise BadAnswer("placed something other than two lists of numbers") from None
        if rows.ndim != 1 or rows.shape != stations.shape:
            raise BadAnswer("must place one list of rows, and as long a list of stations")
        if not (are_indices(rows, self._blocks) and are_indices(stations, len(self._book.end))):
            raise BadAnswer("placed a block or used a station that does not exist")
        self._advance(_place(self._book, self.count, rows.astype(int), stations.astype(int)))

    def close(self, transfers: Any, bidders: int) -> Sales:
        """The hour's sales, with the transfers that its mechanism returned."""
        if transfers is not None:
            try:
                transfers = np.array(transfers, dtype=float)
                sound = transfers.shape == (bidders,) and (np.abs(transfers) <= BID).all()
            except (TypeError, ValueError):
                sound = False
            if not sound:
                raise BadAnswer(
                    f"must return nothing, or one finite transfer for each of {bidders} bidders"
                )
        book = self._book
        return Sales(*book.places[:, : self.count], *book.amounts[:, : self.count], transfers)  # type: ignore[call-arg]

    def _advance(self, count: int) -> None:
        if count < 0:
            raise BadAnswer(_FAULTS[count])
        self.count = count


@in_place
def _strike(packed_book: tuple, packed_lots: tuple, bids: np.ndarray) -> None:
    book, lots = _Book(*packed_book), LotTable(*packed_lots)
    holders = book.holders
    for lot in range(len(lots.reserves)):
        for member in range(lots.start[lot], lots.start[lot + 1]):
            station = lots.stations[member]
            for place in range(book.first[station], book.end[station]):
                bids[holders[place], lot] = 0.0


@njit(cache=True, inline="always")
def _fill(book: _Book, count: int, round_: int, station: int, row: int, lot: int) -> int:
    """Enter one slot. Returns 0, or the fault."""
    if book.held[station, row]:
        return _TWICE
    if book.end[station] == book.first[station + 1]:
        return _FULL
    book.held[station, row], book.holders[book.end[station]] = True, row
    book.end[station] += 1
    book.places[_ROUND, count], book.places[_STATION, count] = round_, station
    book.places[_ROW, count], book.places[_LOT, count] = row, lot
    return 0


@in_place
def _award(
    packed_book: tuple,
    count: int,
    round_: int,
    packed_lots: tuple,
    bids: np.ndarray,
    winners: np.ndarray,
    prices: np.ndarray,
) -> int:
    """Returns the new count of slots filled, or a fault."""
    book, lots = _Book(*packed_book), LotTable(*packed_lots)
    for lot in range(len(winners)):
        row, reserve, first = winners[lot], lots.reserves[lot], count
        if row < 0:
            continue
        bid, price, size = bids[row, lot], prices[lot], lots.start[lot + 1] - lots.start[lot]
        if not bid > 0:
            return _NO_BID
        if not reserve <= price <= BID:
            return _BAD_PRICE
        for member in range(lots.start[lot], lots.start[lot + 1]):
            station = lots.stations[member]
            fault = _fill(book, count, round_, station, row, first)
            if fault:
                return fault
            own = book.reserves[station]
            book.amounts[_BID, count] = bid if size == 1 else own + (bid - reserve) / size
            book.amounts[_PRICE, count] = price if size == 1 else own + (price - reserve) / size
            count += 1
    return count


@njit(cache=True)
def _place(book: _Book, count: int, rows: np.ndarray, stations: np.ndarray) -> int:
    for n in range(len(rows)):
        turn = book.end[stations[n]] - book.first[stations[n]] + 1
        fault = _fill(book, count, turn, stations[n], rows[n], count)
        if fault:
            return fault
        book.amounts[:, count] = 0.0
        count += 1
    return count
