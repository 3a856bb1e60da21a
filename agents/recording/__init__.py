"""Recorders: they are handed to the model, and keep what it shows them.

The model shows them every hour that counts, and nothing of the warm-up.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from market.caching.blocks import Blocks
from market.caching.evaluation import Service
from market.clearing import Outcome
from market.mechanisms.auction import Auction
from market.mechanisms.sale import Call, Offers
from market.results.accounts import Accounts
from market.world.world import Hour

if TYPE_CHECKING:
    from agents.model import CacheMarket


class PlayedHour(NamedTuple):
    """Each stage of an hour's pipeline. None of it changes afterwards."""

    truth: Hour
    offers: Offers
    blocks: Blocks
    service: Service
    accounts: Accounts


class HeldAuction(NamedTuple):
    """One call for bids. If it awarded nothing, as a step of a clock, every lot is unsold."""

    call: Call
    auction: Auction
    outcome: Outcome
    blocks: Blocks


class Recorder:
    """The base of every recorder. It keeps nothing."""

    watches_auctions = False  # whether `add_auction` is to be called

    def start(self, model: "CacheMarket") -> None:
        """Called once, when the model has its world and agents."""

    def check_size(self, offers: Offers) -> None:
        """Called whenever a block size is announced, to refuse a record that would be too large."""

    def add_auction(self, held: HeldAuction) -> None: ...

    def add_hour(self, played: PlayedHour) -> None: ...


@dataclass
class AuctionWatcher(Recorder):
    """Passes every auction to a function."""

    watch: Callable[[HeldAuction], object]
    watches_auctions = True

    def add_auction(self, held: HeldAuction) -> None:
        self.watch(held)
