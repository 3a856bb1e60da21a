"""Marginal values of blocks for stations (Eq. 20), kept up to date as blocks are placed."""

from typing import Literal, NamedTuple

import numpy as np
from numba import njit

from market.compiled import in_place
from market.world.delay import Routes, Traffic, added_savings

# A value is lowered by subtraction, and what rounding leaves of a spent one must not win a slot.
_SPENT = 1e-11
_FEW_STATIONS = 64
_RUN = 32  # blocks that the greedy search reads at a time


class _Tables(NamedTuple):
    """All but `worth` are (blocks, stations)."""

    worth: np.ndarray
    net: np.ndarray
    fees: np.ndarray
    held: np.ndarray


class Valuation:
    """What some blocks would gain from each station, net of fees. Tables are (blocks, stations)."""

    def __init__(self, worth: np.ndarray, traffic: Traffic, fees: np.ndarray | None = None) -> None:
        """`worth` is each block's popularity × what a request-ms is worth to its provider."""
        self._routes, self._has_fees = traffic.routes, fees is not None
        saving = traffic.routes.first_saving
        # A small market is read whole in each round. A large one is read a district at a time,
        # so it is stored station by station.
        is_small = len(saving) <= _FEW_STATIONS
        net = worth[:, None] * saving if is_small else (saving[:, None] * worth).T
        order: Literal["C", "F"] = "C" if is_small else "F"
        self.fees = (
            np.zeros(net.shape, order=order) if fees is None else np.asarray(fees, order=order)
        )
        if fees is not None:
            net -= self.fees
        self._tables = _Tables(worth, net, self.fees, np.zeros(net.shape, bool, order))
        # Numba takes 2 µs longer to recognise a named tuple, which tells in every round.
        self._packed = (tuple(self._tables), tuple(self._routes))

    def place(self, blocks: np.ndarray, stations: np.ndarray) -> None:
        """Note that these blocks won these stations."""
        _place_all(self._packed, blocks, stations)

    def of_stations(self, stations: np.ndarray, are_all: bool = False) -> np.ndarray:
        """A new table of net values for these stations. `are_all` says that they are 0, 1, 2, …"""
        net = self._tables.net
        return net.copy() if are_all else _columns(net, stations)

    def of_sets(self, start: np.ndarray, members: np.ndarray) -> np.ndarray:
        """A new table of net values for sets of stations: members[start[n]:start[n + 1]]."""
        worth, held = self._tables.worth, self._tables.held
        values = np.outer(worth, added_savings(self._routes, members[:0], start, members))
        for block in np.flatnonzero(held.any(axis=1)):
            holders = np.flatnonzero(held[block])
            values[block] = worth[block] * added_savings(self._routes, holders, start, members)
        if self._has_fees:
            values -= sum_over_sets(self.fees, start, members)
        return values

    def place_greedily(self, slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Place the block and station of highest value while any has value (FemtoCaching).

        Returns the blocks and stations in the order of placing.
        """
        room = np.minimum(slots, len(self._tables.worth))
        return _place_best_first(self._tables, self._routes, room)


@njit(cache=True)
def sum_over_sets(table: np.ndarray, start: np.ndarray, members: np.ndarray) -> np.ndarray:
    """A (blocks, sets) table from a (blocks, stations) one."""
    sums = np.zeros((len(table), len(start) - 1))
    for block in range(len(table)):
        for n in range(len(start) - 1):
            for member in range(start[n], start[n + 1]):
                sums[block, n] += table[block, members[member]]
    return sums


@njit(cache=True)
def _columns(table: np.ndarray, stations: np.ndarray) -> np.ndarray:
    chosen = np.empty((len(table), len(stations)))
    for block in range(len(table)):
        for n in range(len(stations)):
            chosen[block, n] = table[block, stations[n]]
    return chosen


@njit(cache=True, inline="always")
def _place(tables: _Tables, routes: Routes, block: int, station: int) -> None:
    """Only this block's values change, and only for stations that overlap this one."""
    net, fees, held, worth = tables.net, tables.fees, tables.held, tables.worth[block]
    over, downlink_ms = routes.stations, routes.downlink_ms
    new_ms = downlink_ms[station]
    for link in range(routes.station_start[station], routes.station_start[station + 1]):
        region = routes.regions[link]
        low, high = routes.region_start[region], routes.region_start[region + 1]
        old_ms = routes.miss_ms[region]
        for n in range(low, high):
            old_ms = min(old_ms, downlink_ms[over[n]] if held[block, over[n]] else old_ms)
        if new_ms >= old_ms:
            continue
        weight = worth * routes.users[region]
        for n in range(low, high):
            other = over[n]
            lost_ms = old_ms - max(new_ms, downlink_ms[other])
            if lost_ms > 0:
                left = net[block, other] - weight * lost_ms
                spent = left + fees[block, other] < _SPENT * worth * routes.first_saving[other]
                net[block, other] = 0.0 - fees[block, other] if spent else left
    held[block, station] = True


@in_place
def _place_all(packed: tuple, blocks: np.ndarray, stations: np.ndarray) -> None:
    tables, routes = _Tables(*packed[0]), Routes(*packed[1])
    for n in range(len(blocks)):
        _place(tables, routes, blocks[n], stations[n])


@njit(cache=True)
def _place_best_first(
    tables: _Tables, routes: Routes, room: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    net = tables.net
    blocks, stations = np.empty(room.sum(), np.int64), np.empty(room.sum(), np.int64)
    # Values only fall, so the best value last seen in a run of a station's blocks is an upper
    # bound. A tournament tree over those bounds finds the run to read next; ties go to the first.
    runs = -(-len(net) // _RUN)
    leaves = 1
    while leaves < len(room) * runs:
        leaves *= 2
    bound = np.zeros(2 * leaves)
    bound[leaves : leaves + len(room) * runs] = np.inf
    for node in range(leaves - 1, 0, -1):
        bound[node] = max(bound[2 * node], bound[2 * node + 1])

    placed = 0
    while bound[1] > 0:
        node = 1
        while node < leaves:
            node = 2 * node + (bound[2 * node] < bound[node])
        station, run = divmod(node - leaves, runs)
        block, value = -1, 0.0
        if room[station]:
            for candidate in range(run * _RUN, min((run + 1) * _RUN, len(net))):
                if net[candidate, station] > value:
                    block, value = candidate, net[candidate, station]
        if value == bound[node]:
            _place(tables, routes, block, station)
            blocks[placed], stations[placed] = block, station
            placed += 1
            room[station] -= 1
        bound[node] = value
        while node > 1:
            node //= 2
            bound[node] = max(bound[2 * node], bound[2 * node + 1])
    return blocks[:placed], stations[:placed]
