"""Recorders: they are handed to the model, and keep what it shows them.

The model shows them every hour that counts, and nothing of the warm-up.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from agents.auctioneer import Auctioneer
from market.caching.blocks import Blocks
from market.caching.service import Service
from market.clearing import Outcome
from market.config.scenario import Scenario
from market.mechanisms.auction import Auction
from market.mechanisms.sale import Call, Offers
from market.results.accounts import Accounts
from market.world.hours import Hour
from market.world.world import World
from market.world.zones import Zone


class Run(Protocol):
    """What a recorder may read of the model."""

    settings: Scenario
    world: World
    auctioneer: Auctioneer


class PlayedHour(NamedTuple):
    """Each stage of an hour's pipeline, for the whole map. None of it changes afterwards."""

    truth: Hour
    offers: Offers
    blocks: list[Blocks]  # by zone, if a sale was held in this hour
    service: Service
    accounts: Accounts

    def zones(self, world: World) -> Iterator[tuple[Hour, Offers, Blocks]]:
        """The truth, offers and blocks of each zone's market."""
        for zone, blocks in zip(world.zones, self.blocks, strict=False):
            yield world.in_zone(self.truth, zone), self.offers.in_zone(zone), blocks


class HeldAuction(NamedTuple):
    """One call for bids. If it awarded nothing, as a step of a clock, every lot is unsold."""

    zone: Zone
    blocks: Blocks
    call: Call
    auction: Auction
    outcome: Outcome
    net_values: np.ndarray  # (blocks, lots): what truthful bids would have been


class Recorder:
    """The base of every recorder. It keeps nothing."""

    watches_auctions = False  # whether `add_auction` is to be called

    def start(self, model: Run) -> None:
        """Called once, when the model has its world and agents."""

    def check_size(self, offers: Offers, blocks: float, term_hours: int) -> None:
        """Called whenever a block size is announced, to refuse a record that would be too large.

        A zone then has about so many `blocks`, which are sold once in `term_hours`.
        """

    def add_auction(self, held: HeldAuction) -> None: ...

    def add_hour(self, played: PlayedHour) -> None: ...


@dataclass
class AuctionWatcher(Recorder):
    """Passes every auction to a function."""

    watch: Callable[[HeldAuction], object]
    watches_auctions = True

    def add_auction(self, held: HeldAuction) -> None:
        self.watch(held)
