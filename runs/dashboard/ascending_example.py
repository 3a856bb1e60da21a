"""A few lots of a real auction, on which the paper's ascending steps end at the real prices.

Among the least clearing prices, each is held up by one thing: the lot's reserve, its best loser's
bid, or the winner of another lot who would otherwise switch to it. An auction of a few lots keeps
their prices as long as it includes whatever holds each of them up.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from agents.recording import HeldAuction
from market.clearing import ascend, solve
from market.clearing.ascending import Step
from market.clearing.fast import NO_SHUFFLE

_LOTS = 3
_ROUNDING = 1e-9  # of the largest bid


class Example(NamedTuple):
    """Block n wins lot n. Any further blocks win nothing."""

    rows: np.ndarray  # the blocks, as rows of the whole auction
    lots: np.ndarray  # as its columns
    bids: np.ndarray
    reserves: np.ndarray

    def steps(self) -> list[Step]:
        """The ascending auction among these bids alone."""
        steps: list[Step] = []
        ascend(self.bids, self.reserves, NO_SHUFFLE, steps.append)
        # Where blocks tie, the real auction's draw says which of them wins.
        matching = {row: min(row, len(self.lots)) for row in range(len(self.rows))}
        return [*steps[:-1], replace(steps[-1], matching=matching)]


def has_least_clearing_prices(held: HeldAuction) -> bool:
    """Whether an auction ended as `Auction.match` would have ended it, but for ties."""
    _, auction, outcome, _ = held
    bids, sold = auction.bids, outcome.winners >= 0
    noise = _ROUNDING * bids.max(initial=0)
    profit = bids - np.where(sold, outcome.prices, auction.reserves)
    gained = np.zeros(len(bids))
    gained[outcome.winners[sold]] = profit[outcome.winners[sold], sold]
    # That no block envies another lot is quick to see, and spares most other rules the solver.
    if (profit.max(axis=1, initial=0) > gained + noise).any():
        return False
    if len(np.unique(outcome.winners[sold])) < sold.sum():
        return False
    least = solve(bids, auction.reserves, "fast", auction.tie_seed)
    floor = auction.reserves
    gaps = np.maximum(least.prices, floor) - np.maximum(outcome.prices, floor)
    return bool((abs(gaps) <= noise).all())


def pick_example(
    bids: np.ndarray,
    reserves: np.ndarray,
    winners: np.ndarray,
    prices: np.ndarray,
    best_losers: np.ndarray,
    best_losing_bids: np.ndarray,
) -> Example | None:
    """Up to three lots that were sold at the least clearing prices, with what sets those prices."""
    noise, left = _ROUNDING * bids.max(initial=0), winners >= 0
    contested = best_losing_bids > reserves
    stands_alone = prices <= np.maximum(reserves, best_losing_bids) + noise
    tempts_a_winner = np.zeros(len(winners), bool)
    lots: list[int] = []
    losers: list[int] = []
    while len(lots) < _LOTS:
        choices = (tempts_a_winner, stands_alone & contested, stands_alone)
        found = np.concatenate([np.flatnonzero(left & choice) for choice in choices])
        if not len(found):
            break
        lots.append(lot := int(found[0]))
        if contested[lot] and not tempts_a_winner[lot]:
            losers.append(int(best_losers[lot]))
        left[lot], profit = False, bids[winners[lot]] - prices
        tempts_a_winner |= profit >= profit[lot] - noise
    if not lots:
        return None
    rows = np.array([*winners[lots], *dict.fromkeys(losers)])
    return Example(rows, np.array(lots), bids[rows][:, lots], reserves[lots])
