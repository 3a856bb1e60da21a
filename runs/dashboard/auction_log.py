"""The auctions of one hour, kept small enough to look into afterwards."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agents.model import CacheMarket
from agents.recording import HeldAuction, Recorder
from market.caching.blocks import Blocks
from market.mechanisms.lots import Lots
from runs.dashboard.ascending_example import Example, has_least_clearing_prices, pick_example

MOST_LOTS = 150  # that are kept of an auction
_MOST_AUCTIONS = 3_000  # of an hour
_LOSING_BIDS = 4  # for each lot


@dataclass(frozen=True, eq=False)
class Excerpt:
    """An auction's first lots. Arrays are by lot, and a block is a row of `blocks`.

    A loser is a block that won nothing in the whole auction.
    """

    round: int
    call: int  # its turn in the round, from 1
    lots: Lots  # all of them
    blocks: Blocks
    lots_sold: int  # of all the lots
    reserves: np.ndarray  # those of the call, which a mechanism may set above the operators'
    above_reserve: np.ndarray  # how many blocks bid more than the reserve
    losers_above_reserve: np.ndarray
    winners: np.ndarray  # −1 where there is none
    winning_bids: np.ndarray
    prices: np.ndarray
    losers: np.ndarray  # (_LOSING_BIDS, lots): each lot's best losers, best first
    losing_bids: np.ndarray  # theirs, and 0 where no more losers bid
    example: Example | None


class HourOfAuctions(NamedTuple):
    excerpts: tuple[Excerpt, ...]
    held: int  # how many there were in all
    ascending: bool  # whether the paper's ascending auction explains this mechanism's prices


class AuctionLog(Recorder):
    """Keeps an excerpt of each auction since the hour began."""

    watches_auctions = True

    def start(self, model: CacheMarket) -> None:
        self._all_least_prices, self._contested = True, 0
        self.begin_hour()

    def begin_hour(self) -> None:
        self._excerpts: list[Excerpt] = []
        self._count = 0

    def hour(self) -> HourOfAuctions:
        # Another rule can meet the paper's prices by chance, so one auction is not evidence enough.
        ascending = self._all_least_prices and self._contested > 1
        return HourOfAuctions(tuple(self._excerpts), self._count, ascending)

    def add_auction(self, held: HeldAuction) -> None:
        self._count += 1
        if self._count > _MOST_AUCTIONS:
            return
        call, auction, outcome, blocks = held
        self._all_least_prices = self._all_least_prices and has_least_clearing_prices(held)
        self._contested += bool((outcome.prices > auction.reserves).any())

        shown = slice(MOST_LOTS)
        bids, reserves = auction.bids[:, shown], auction.reserves[shown].copy()
        winners, prices = outcome.winners[shown].copy(), outcome.prices[shown].copy()
        lost = bids.copy()
        lost[outcome.winners[outcome.winners >= 0]] = 0
        losers_above_reserve = (lost > reserves).sum(axis=0)
        losers, losing_bids = _take_best(lost)
        example = None
        if self._all_least_prices:
            example = pick_example(bids, reserves, winners, prices, losers[0], losing_bids[0])
        last = self._excerpts[-1] if self._excerpts else None
        excerpt = Excerpt(
            round=call.round,
            call=last.call + 1 if last and last.round == call.round else 1,
            lots=call.lots,
            blocks=blocks,
            lots_sold=int((outcome.winners >= 0).sum()),
            reserves=reserves,
            above_reserve=(bids > reserves).sum(axis=0),
            losers_above_reserve=losers_above_reserve,
            winners=winners,
            winning_bids=auction.winning_bids(outcome.winners)[shown],
            prices=prices,
            losers=losers,
            losing_bids=losing_bids,
            example=example,
        )
        self._excerpts.append(excerpt)


def _take_best(bids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and amounts of each lot's highest bids, which are set to 0 in `bids`."""
    lots, rows, amounts = np.arange(bids.shape[1]), [], []
    for _ in range(_LOSING_BIDS):
        rows.append(bids.argmax(axis=0))
        amounts.append(np.maximum(bids[rows[-1], lots], 0))
        bids[rows[-1], lots] = 0
    return np.array(rows), np.array(amounts)
