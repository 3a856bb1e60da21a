"""What a mechanism is given, what it must give back, and the decorator that registers one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from market.clearing import Outcome, solve
from market.config.registry import Class, Registry
from market.config.scenario import Market

MECHANISMS = Registry("mechanism", ("clear", "place"), "mechanism", Market)


def mechanism(name: str) -> Callable[[Class], Class]:
    """Register a class with `clear(auction)`, which returns each lot's winning row and price.

    Its lots are a round's slots, or the planned bundles if the class has `lots = "bundles"`.
    """
    return MECHANISMS.register(name)


@dataclass(eq=False, slots=True)
class Auction:
    """One sealed-bid auction. It holds bids, never true values."""

    hour: int
    round: int
    bids: np.ndarray  # (blocks, lots); 0 where the block already holds the station
    reserves: np.ndarray  # (lots,)
    bidders: np.ndarray  # (blocks,): the number of the provider or ring behind each row
    tie_seed: int  # for any random choice
    solver: str

    def match(self, bids: np.ndarray | None = None) -> Outcome:
        """The best matching and least clearing prices for these bids, or for others."""
        table = self.bids if bids is None else np.ascontiguousarray(bids, dtype=float)
        if table.shape[1:] != self.reserves.shape:
            raise ValueError(f"bids to match need {len(self.reserves)} columns, one for each lot")
        return solve(table, self.reserves, self.solver, self.tie_seed)

    def winning_bids(self, winners: np.ndarray) -> np.ndarray:
        """(lots,): the winner's bid, or 0 where there is none."""
        sold, amounts = np.flatnonzero(winners >= 0), np.zeros(len(winners))
        amounts[sold] = self.bids[winners[sold], sold]
        return amounts


def checked_outcome(answer: Any, auction: Auction) -> Outcome | str:
    """A user's mechanism's answer as an `Outcome`, or what is wrong with it."""
    try:
        pair = (answer.winners, answer.prices) if isinstance(answer, Outcome) else answer
        winners, prices = (np.array(part, dtype=float) for part in pair)
    except (TypeError, ValueError):
        return f"returned {type(answer).__name__}; return (winners, prices)"
    if not winners.shape == prices.shape == auction.reserves.shape:
        return f"must return one winner and one price for each of {len(auction.reserves)} lots"
    if not np.isin(winners, np.arange(-1, len(auction.bids))).all():
        return "returned a winner that is neither a row of the bids nor -1"
    rows, sold = winners.astype(np.int64), winners >= 0
    if len(np.unique(rows[sold])) < sold.sum():
        return "gave one block two lots"
    if (auction.winning_bids(rows)[sold] <= 0).any():
        return "gave a lot to a block whose bid is not above zero"
    if not (np.isfinite(prices) & (prices >= auction.reserves))[sold].all():
        return "set a price that is NaN, infinite, negative or below the reserve"
    return Outcome(rows, np.where(sold, prices, 0.0))
