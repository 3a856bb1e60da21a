"""Marginal values of blocks for stations (Eq. 20), kept up to date as blocks are placed."""

import numpy as np
from numba import njit

from market.network.delay import Traffic

# A value is lowered by subtraction, and what rounding leaves of a spent one must not win a slot.
_SPENT = 1e-11


class Valuation:
    """What some blocks would gain from each station, net of fees. Tables are (blocks, stations)."""

    def __init__(self, worth: np.ndarray, traffic: Traffic, fees: np.ndarray | None = None) -> None:
        """`worth` is each block's popularity × its provider's value weight."""
        self.worth = worth
        # They are stored station by station, so that a district's columns are read in long runs.
        net = np.outer(traffic.routes.first_saving, worth)
        own_fees = np.zeros(net.shape) if fees is None else np.ascontiguousarray(fees.T)
        if fees is not None:
            net -= own_fees
        held = np.zeros(net.shape, bool)
        self.net_values, self.fees, self.held = net.T, own_fees.T, held.T
        self._state = (worth, net, own_fees, held, *traffic.routes)

    def place(self, rows: np.ndarray, stations: np.ndarray, first_row: int = 0) -> None:
        """Note that blocks won stations. Rows count from `first_row`; others' are passed over."""
        _place_all(rows, stations, first_row, *self._state)

    def place_greedily(self, slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Place the block and station of highest value while any has value (FemtoCaching).

        Returns the blocks and stations in the order of placing.
        """
        return _place_greedily(np.minimum(slots, len(self.worth)), *self._state)


@njit(cache=True, inline="always")
def _place(block: int, station: int, state: tuple) -> None:
    """Only this block's values change, and only for stations that overlap this one."""
    worth, net, fees, held, start, regions, region_start, stations = state[:8]
    users, downlink_ms, miss_ms, first_saving = state[8:]
    new_ms = downlink_ms[station]
    for link in range(start[station], start[station + 1]):
        region = regions[link]
        low, high = region_start[region], region_start[region + 1]
        old_ms = miss_ms[region]
        for n in range(low, high):
            if held[stations[n], block]:
                old_ms = min(old_ms, downlink_ms[stations[n]])
        if new_ms >= old_ms:
            continue
        weight = worth[block] * users[region]
        for n in range(low, high):
            other = stations[n]
            lost_ms = old_ms - max(new_ms, downlink_ms[other])
            if lost_ms > 0:
                left = net[other, block] - weight * lost_ms
                spent = left + fees[other, block] < _SPENT * worth[block] * first_saving[other]
                net[other, block] = 0.0 - fees[other, block] if spent else left
    held[station, block] = True


@njit(cache=True)
def _place_all(rows: np.ndarray, stations: np.ndarray, first_row: int, *state: np.ndarray) -> None:
    for n in range(len(rows)):
        if 0 <= rows[n] - first_row < len(state[0]):
            _place(rows[n] - first_row, stations[n], state)


@njit(cache=True)
def _place_greedily(slots: np.ndarray, *state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    net = state[1]
    blocks, stations = np.empty(slots.sum(), np.int64), np.empty(slots.sum(), np.int64)
    # Values only fall, so a station's best value as last seen is an upper bound. A tournament tree
    # over those bounds finds the station to look at next; ties go to the first.
    leaves = 1
    while leaves < len(slots):
        leaves *= 2
    bound = np.zeros(2 * leaves)
    for station in range(len(slots)):
        bound[leaves + station] = np.inf if slots[station] else 0.0
    for node in range(leaves - 1, 0, -1):
        bound[node] = max(bound[2 * node], bound[2 * node + 1])

    placed = 0
    while bound[1] > 0:
        node = 1
        while node < leaves:
            node = 2 * node + (bound[2 * node] < bound[node])
        station, block, value = node - leaves, -1, 0.0
        for candidate in range(net.shape[1]):
            if net[station, candidate] > value:
                block, value = candidate, net[station, candidate]
        if value == bound[node]:
            _place(block, station, state)
            blocks[placed], stations[placed] = block, station
            placed += 1
            slots[station] -= 1
        bound[node] = value if slots[station] else 0.0
        while node > 1:
            node //= 2
            bound[node] = max(bound[2 * node], bound[2 * node + 1])
    return blocks[:placed], stations[:placed]
