"""The compiled solver: the best matching and the least clearing prices, found together.

Bidders enter one at a time. An entrant raises the prices of the slots that it contends for, by the
least amount at which someone moves to an empty slot or drops out (a shortest augmenting path). So
the prices are always the least that clear the market of those who have entered (Demange, Gale and
Sotomayor, 1986). Prices only rise, and a bidder who wants nothing at today's prices never will:
with the keenest let in first, most are turned away at a glance.
"""

import numpy as np
from numba import njit

from market.compiled import in_place

NO_SHUFFLE = -1
_LOW_BITS = 2**31 - 1  # of a distance, which give way to its slot's number


@njit(cache=True)
def solve(bids: np.ndarray, reserves: np.ndarray, tie_seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The row that wins each slot, or −1, and each slot's price. `bids` is (bidders, slots).

    Equally keen bidders enter in an order drawn from `tie_seed`; nothing else depends on the order
    of the rows.
    """
    rows, slots = bids.shape
    winners, prices = np.full(slots, -1), reserves.copy()
    waiting, surplus = np.arange(rows, dtype=np.uint32), np.full(rows, np.inf)
    batch = np.empty(slots + slots // 4 + 3, np.uint32)
    scratch = (np.empty(slots), np.empty(slots), np.empty(slots), np.empty(slots, np.int64))
    prices_before = np.empty(slots)

    count, least_rise = rows, 0.0
    while count:
        kept = 0
        for n in range(count):
            row = waiting[n]
            if surplus[row] > least_rise:  # otherwise there is no need to read its bids again
                surplus[row] = _best_surplus(bids, row, prices)
                waiting[kept] = row
                kept += surplus[row] > 0
        count = kept
        for slot in range(slots):
            prices_before[slot] = prices[slot]
        for n in range(_keenest(waiting[:count], surplus, tie_seed, batch)):
            _enter(bids, batch[n], winners, prices, scratch)
            surplus[batch[n]] = 0.0
        least_rise = np.inf
        for slot in range(slots):
            least_rise = min(least_rise, (1 - 1e-9) * (prices[slot] - prices_before[slot]))

    for slot in range(slots):
        won = winners[slot] >= 0
        prices[slot] = min(prices[slot], bids[winners[slot], slot]) if won else 0.0
    return winners, prices


@in_place
def _best_surplus(bids: np.ndarray, row: int, prices: np.ndarray) -> float:
    # The bits of positive floats order as integers do, and an integer maximum is vectorised.
    best = np.int64(0)
    for slot in range(len(prices)):
        best = max(best, np.float64(bids[row, slot] - prices[slot]).view(np.int64))
    return np.int64(best).view(np.float64)


@njit(cache=True)
def tie_order(rows: int, tie_seed: int) -> np.ndarray:
    """A number for each row. Of two equally keen rows, the one with the lower goes first."""
    return np.array([_tie_draw(row, tie_seed) for row in range(rows)])


@njit(cache=True)
def _tie_draw(row: int, tie_seed: int) -> np.uint64:
    """A row's place in the order that breaks ties: the row-th draw of SplitMix64."""
    if tie_seed == NO_SHUFFLE:
        return np.uint64(row)
    z = np.uint64(tie_seed) + np.uint64(row + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@in_place
def _keenest(rows: np.ndarray, surplus: np.ndarray, tie_seed: int, batch: np.ndarray) -> int:
    """Fill `batch`, but for its last place, with the keenest rows in order, and count them."""
    size = 0
    for row in rows:
        own, place = surplus[row], size
        while place > 0:
            other = batch[place - 1]
            if surplus[other] > own or (
                surplus[other] == own and _tie_draw(other, tie_seed) < _tie_draw(row, tie_seed)
            ):
                break
            batch[place], place = other, place - 1
        batch[place], size = row, min(size + 1, len(batch) - 1)
    return size


@in_place
def _enter(
    bids: np.ndarray,
    entrant: int,
    winners: np.ndarray,
    prices: np.ndarray,
    scratch: tuple[np.ndarray, ...],
) -> None:
    """Dijkstra's search over slots. A distance is how far contested prices must rise first.

    Once a slot is contested, its distance moves from `distance` to `reached`, and its price in
    `asking` becomes infinite, so that the search passes over it with no test.
    """
    distance, reached, asking, came_from = scratch
    slots = len(prices)
    rise = _best_surplus(bids, entrant, prices)  # so far, the rise at which someone drops out
    if rise <= 0:
        return
    for slot in range(slots):
        distance[slot], reached[slot], asking[slot] = np.inf, np.inf, prices[slot]
    row, held, level, last = entrant, -1, rise, -1
    while True:
        least = first = np.float64(np.inf).view(np.int64)
        for slot in range(slots):
            shut = np.inf if slot == held else 0.0  # here, since a lone store would stall this loop
            asking[slot] = price = asking[slot] + shut
            known, through = distance[slot] + shut, max(0.0, level + (price - bids[row, slot]))
            came_from[slot] = held if through < known else came_from[slot]
            distance[slot] = shortest = through if through < known else known
            bits = np.float64(shortest).view(np.int64)
            least, first = min(least, bits), min(first, bits & ~_LOW_BITS | slot)
        nearest = np.int64(least).view(np.float64)
        if nearest >= rise:  # dropping out wins a tie, so that a bid of zero never wins
            break
        held = int(first) & _LOW_BITS  # the first slot that is about as near is usually the one
        while distance[held] != nearest:
            held += 1
        reached[held] = nearest
        row = winners[held]
        if row < 0:
            rise, last = nearest, held
            break
        level = nearest + max(0.0, bids[row, held] - prices[held])
        if level < rise:
            rise, last = level, held

    for slot in range(slots):
        prices[slot] += max(0.0, rise - reached[slot])
    while last >= 0:
        previous = came_from[last]
        winners[last] = entrant if previous < 0 else winners[previous]
        last = previous
