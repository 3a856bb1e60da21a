"""The bids that a call brings in, and ways to match them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from market.clearing import Outcome, assortative, solve
from market.config import limits

_FEW_LOTS = 256


class BadAnswer(Exception):
    """What is wrong with a mechanism's answer, in words that follow its name."""


@dataclass(eq=False, slots=True)
class Auction:
    """The bids for one call's lots. It holds bids, never true values.

    Attributes
    ----------
    hour, round : int
    bids : array of shape (blocks, lots)
        It is 0 where the block already holds one of the lot's stations.
    reserves : array of shape (lots,)
        The price that a winning bid must be above.
    bidders : array of shape (blocks,)
        The number of the provider, or open ring, behind each row.
    tie_seed : int
        A seed for any random choice.
    solver : str

    Examples
    --------
    >>> bids = np.array([[9.0, 6.0], [6.0, 4.0], [3.0, 2.0]])
    >>> auction = Auction(1, 1, bids, np.zeros(2), np.array([0, 1, 1]), 0, "fast")
    >>> auction.match().prices.tolist()
    [4.0, 2.0]
    >>> auction.best_total(), auction.best_total(auction.bidders != 0)
    (13.0, 8.0)
    """

    hour: int
    round: int
    bids: np.ndarray
    reserves: np.ndarray
    bidders: np.ndarray
    tie_seed: int
    solver: str
    _ranked: tuple[assortative.Ranking | None] | None = field(default=None, init=False, repr=False)

    def match(self, bids: np.ndarray | None = None) -> Outcome:
        """The best matching and least clearing prices for these bids, or for others."""
        table = self.bids if bids is None else np.ascontiguousarray(bids, dtype=float)
        if table.shape[1:] != self.reserves.shape:
            raise ValueError(f"bids to match need {len(self.reserves)} columns, one for each lot")
        return solve(table, self.reserves, self.solver, self.tie_seed)

    def best_winners(
        self, rows: ArrayLike | None = None, reserves: ArrayLike | None = None
    ) -> np.ndarray:
        """For each lot, its winning row in the matching of greatest bids less reserves, or −1.

        Only `rows` take part: a mask, or row numbers that may repeat. `reserves` stand in for the
        auction's own, and an infinite one keeps a lot out. It finds no prices, and on bundles it is
        far quicker than `match`. Leave `bids` unchanged between calls, since it is sorted once.
        """
        chosen = np.arange(len(self.bids))[slice(None) if rows is None else np.asarray(rows)]
        floor = self.reserves if reserves is None else np.minimum(reserves, 2 * limits.BID)
        if floor.shape != self.reserves.shape or not (floor >= 0).all():
            raise ValueError(f"reserves must be {len(self.reserves)} numbers, each 0 or more")
        if rows is None and len(floor) <= _FEW_LOTS:  # so that ties fall as they do in `match`
            return solve(self.bids, floor, self.solver, self.tie_seed).winners
        if self._ranked is None:
            is_fast = self.solver == "fast"
            self._ranked = (assortative.rank(self.bids, self.tie_seed) if is_fast else None,)
        if ranking := self._ranked[0]:
            return assortative.match(self.bids, floor, ranking, chosen)
        fix = "Raise market.block_gb."
        limits.check(len(chosen) * len(floor), 2 * limits.BLOCK_STATIONS, "bids to match", fix)
        winners = solve(self.bids[chosen], floor, self.solver, self.tie_seed).winners
        return np.append(chosen, -1)[winners]

    def best_total(self, rows: ArrayLike | None = None) -> float:
        """The greatest total of bids less reserves that `rows`, as in `best_winners`, can reach."""
        winners = self.best_winners(rows)
        return float(np.sum((self.winning_bids(winners) - self.reserves)[winners >= 0]))

    def winning_bids(self, winners: np.ndarray) -> np.ndarray:
        """For each lot, its winner's bid, or 0 where there is none."""
        sold, amounts = np.flatnonzero(winners >= 0), np.zeros(len(winners))
        amounts[sold] = self.bids[winners[sold], sold]
        return amounts


def checked_outcome(answer: Any, blocks: int, lots: int) -> Outcome:
    """A user's `Outcome`, or pair of winners and prices, as new arrays of the right shape."""
    try:
        pair = (answer.winners, answer.prices) if isinstance(answer, Outcome) else answer
        winners, prices = (np.array(part, dtype=float) for part in pair)
    except (TypeError, ValueError):
        raise BadAnswer(f"returned {type(answer).__name__}; return (winners, prices)") from None
    if not winners.shape == prices.shape == (lots,):
        raise BadAnswer(f"must return one winner and one price for each of {lots} lots")
    if not are_indices(winners + 1, blocks + 1):
        raise BadAnswer("returned a winner that is neither a row of the bids nor -1")
    return Outcome(winners.astype(np.int64), np.where(winners >= 0, prices, 0.0))


def are_indices(numbers: np.ndarray, count: int) -> bool:
    """Whether all are whole numbers from 0 to `count` − 1."""
    return bool(((numbers >= 0) & (numbers < count) & (numbers == np.floor(numbers))).all())
