"""The auctions of one hour, kept small enough to look into afterwards."""

from dataclasses import dataclass

import numpy as np

from agents.model import CacheMarket
from agents.recording import HeldAuction, Recorder

MOST_LOTS = 150
_LOSERS = 12
_MOST_BIDS = 5_000_000  # in an hour's excerpts


@dataclass(frozen=True, eq=False)
class Excerpt:
    """An auction's first lots, with their winners and the strongest blocks that won nothing."""

    round: int
    district: int  # its turn in the round, from 1
    shape: tuple[int, int]  # of the whole auction: blocks, lots
    noun: str  # what its lots are
    lots: list[str]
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


class AuctionLog(Recorder):
    """Keeps an excerpt of each auction since it was last rewound."""

    watches_auctions = True

    def start(self, model: CacheMarket) -> None:
        self._station_names = model.world.station_names
        self.rewind()

    def rewind(self) -> None:
        self.excerpts: list[Excerpt] = []
        self.auctions = self._bids = 0

    def add_auction(self, held: HeldAuction) -> None:
        call, auction, outcome, blocks = held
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
        owners = blocks.names(rows)
        same_round = self.excerpts and self.excerpts[-1].round == call.round
        excerpt = Excerpt(
            round=call.round,
            district=self.excerpts[-1].district + 1 if same_round else 1,
            shape=(len(bids), len(call.lots)),
            noun=call.lots.noun,
            lots=call.lots.names(self._station_names)[shown],
            providers=owners["provider"],
            blocks=owners["block"],
            bids=bids[rows],
            reserves=auction.reserves[shown],
            winners=np.where(sold, np.cumsum(sold) - 1, -1),
            prices=outcome.prices[shown].copy(),
        )
        self.excerpts.append(excerpt)
        self._bids += excerpt.bids.size
