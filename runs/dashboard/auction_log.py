"""The auctions of one hour, kept small enough to look into afterwards."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from agents.calls import Call
from market.clearing import Outcome
from market.mechanisms import Auction

MOST_LOTS = 150
_LOSERS = 12
_MOST_BIDS = 5_000_000  # in an hour's excerpts


@dataclass(frozen=True, eq=False)
class Excerpt:
    """An auction's first lots, with their winners and the strongest blocks that won nothing."""

    round: int
    district: int  # its turn in the round, from 1
    shape: tuple[int, int]  # of the whole auction: blocks, lots
    of_bundles: bool
    lots: np.ndarray  # stations' numbers, or bundles' ranks
    providers: np.ndarray  # (rows,)
    blocks: np.ndarray  # (rows,)
    bids: np.ndarray  # (rows, lots)
    reserves: np.ndarray
    winners: np.ndarray  # a row of this excerpt, or −1
    prices: np.ndarray

    @property
    def losers(self) -> np.ndarray:
        """The rows that won nothing in the whole auction, strongest first."""
        return np.arange(np.count_nonzero(self.winners >= 0), len(self.bids))


class AuctionLog:
    """A watcher for the auctioneer."""

    def __init__(self, owners: Callable[[np.ndarray], dict[str, np.ndarray]]) -> None:
        self._owners = owners
        self.rewind()

    def rewind(self) -> None:
        self.excerpts: list[Excerpt] = []
        self.auctions = self._bids = 0

    def __call__(self, call: Call, auction: Auction, outcome: Outcome) -> None:
        self.auctions += 1
        if self._bids > _MOST_BIDS:
            return
        shown = slice(MOST_LOTS)
        winners, bids = outcome.winners[shown], auction.bids[:, shown]
        strength = bids.max(axis=1, initial=0)
        strength[outcome.winners[outcome.winners >= 0]] = 0
        losers = np.argsort(-strength, kind="stable")[:_LOSERS]
        sold = winners >= 0
        rows = np.concatenate([winners[sold], losers[strength[losers] > 0]])
        owners = self._owners(rows)
        same_round = self.excerpts and self.excerpts[-1].round == call.round
        excerpt = Excerpt(
            round=call.round,
            district=self.excerpts[-1].district + 1 if same_round else 1,
            shape=(len(bids), len(call.lots)),
            of_bundles=call.members is not None,
            lots=call.lots[shown],
            providers=owners["provider"],
            blocks=owners["block"],
            bids=bids[rows],
            reserves=auction.reserves[shown],
            winners=np.where(sold, np.cumsum(sold) - 1, -1),
            prices=outcome.prices[shown].copy(),
        )
        self.excerpts.append(excerpt)
        self._bids += excerpt.bids.size
