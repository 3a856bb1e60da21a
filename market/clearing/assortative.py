"""Best matchings by sorting, for tables in which the stronger bidder gains more from a better lot.

Bids for bundles are usually such a table: a block's popularity × a bundle's saving. They are the
worst case for augmenting paths, because every entrant moves every price. But once rows and lots
are sorted, such a table has the Monge property, so a best matching gives lots to the strongest
rows with no two pairs crossing. One pass of dynamic programming finds it.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from market.clearing.fast import tie_order

_ROUNDING = 8 * np.finfo(float).eps


class Ranking(NamedTuple):
    row_rank: np.ndarray  # (rows,): 0 for the strongest
    lots: np.ndarray  # the lots, best first


def rank(bids: np.ndarray, tie_seed: int) -> Ranking | None:
    """The order that sorts a table of bids, or None if it is not such a table."""
    if not bids.size:
        return None
    rows = np.lexsort((tie_order(len(bids), tie_seed), -bids.sum(axis=1)))
    lots = np.argsort(bids[rows[-1]] - bids[rows[0]], kind="stable")
    return Ranking(np.argsort(rows), lots) if _is_monge(bids, rows, lots) else None


def match(bids: np.ndarray, reserves: np.ndarray, ranking: Ranking, rows: np.ndarray) -> np.ndarray:
    """For each lot, which of `rows` wins it, or −1. A row that is listed twice may win twice."""
    strongest = rows[np.argsort(ranking.row_rank[rows])[: len(reserves)]]
    return _match(bids, reserves, strongest, ranking.lots)


@njit(cache=True)
def _is_monge(bids: np.ndarray, rows: np.ndarray, lots: np.ndarray) -> bool:
    """Whether each row's lead over the next is never negative, and falls from lot to lot."""
    floor = np.abs(bids[rows[-1]])[lots]  # as large as any fee, whose rounding is in every bid
    upper, lower = bids[rows[0]][lots], np.empty(len(lots))
    lead, slack = np.zeros(len(lots) + 1), np.zeros(len(lots) + 1)
    for row in rows[1:]:
        for n in range(len(lots)):
            lower[n] = bids[row, lots[n]]
        for n in range(len(lots)):
            lead[n], slack[n] = upper[n] - lower[n], _ROUNDING * (abs(upper[n]) + floor[n])
        sound = True
        for n in range(len(lots)):
            sound &= lead[n] + slack[n] + slack[n + 1] >= lead[n + 1]
        if not sound:
            return False
        upper, lower = lower, upper
    return True


@njit(cache=True)
def _match(
    bids: np.ndarray, reserves: np.ndarray, rows: np.ndarray, lots: np.ndarray
) -> np.ndarray:
    # After row k, best[n] is the greatest total if rows 0 to k each take one of the first n lots.
    best, floor = np.zeros(len(lots) + 1), reserves[lots]
    takes = np.empty((len(rows), len(lots)), np.bool_)
    greatest, winning_rows = 0.0, 0
    for k, row in enumerate(rows):
        total, without = -np.inf, best[k]
        for n in range(k, len(lots)):
            taking = without + (bids[row, lots[n]] - floor[n])
            takes[k, n] = taking > total
            total = max(total, taking)
            without, best[n + 1] = best[n + 1], total
        if total < greatest:
            break
        greatest, winning_rows = total, k + 1

    winners, n = np.full(len(lots), -1), len(lots)
    for k in range(winning_rows - 1, -1, -1):
        n -= 1
        while not takes[k, n]:
            n -= 1
        if bids[rows[k], lots[n]] > floor[n]:
            winners[lots[n]] = rows[k]
    return winners
