"""Selling slots, whatever they then hold: the operators' offers, and each zone's sale."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from agents.auctioneer import Pauses
from agents.bidders import Bidding
from agents.offerings.offering import Offering, Parties
from agents.recording import HeldAuction
from market.caching.blocks import Blocks
from market.caching.valuation import Valuation
from market.mechanisms.ledger import Sales
from market.mechanisms.sale import Offers
from market.world.defaults import HOURS_IN_A_DAY
from market.world.hours import Hour


class SlotMarket(Offering):
    """An offering whose stations are cut into slots, of the size that the auctioneer announces."""

    sells_slots = True

    def __init__(self, parties: Parties) -> None:
        super().__init__(parties)
        self._row_order = [member.number for bidder in parties.bidders for member in bidder.members]
        self._kept_weights = parties.kept_weights
        self._day_of_block_size: int | None = None
        self._cut_into_slots()
        self.first_offers = self._all_for_sale()

    def assumed(self) -> Iterator[str]:
        if "block_gb" not in self.parties.settings.market.model_fields_set:
            yield f"blocks of {self.first_offers.block_gb:.3g} GB"

    def _check_size(self, offers: Offers) -> None:
        """Refuse a block size that passes a limit."""

    def _cut_into_slots(self) -> None:
        self._slots = self.world.slots(self.parties.auctioneer.block_gb)
        self._check_size(self._all_for_sale())

    def _all_for_sale(self) -> Offers:
        slots = self._slots
        return Offers(self.parties.auctioneer.block_gb, slots, slots.copy(), np.zeros(len(slots)))

    def _gather_offers(self, on_map: Hour) -> Offers:
        """Operators propose a block size at a day's first sale, and offer slots at every sale."""
        operators, day = self.parties.operators, (on_map.number - 1) // HOURS_IN_A_DAY
        if day != self._day_of_block_size:
            self._day_of_block_size = day
            self.parties.auctioneer.announce_block_size([own.propose(on_map) for own in operators])
            self._cut_into_slots()
        offers = self._all_for_sale()
        for operator in operators:
            own = operator.stations
            offer = operator.offer(on_map, offers.block_gb, offers.slots[own])
            offers.offered[own], offers.reserves[own] = offer
        return offers

    def _sell(self, hour: Hour, offers: Offers, blocks: Blocks, fees: np.ndarray | None) -> Pauses:
        """One zone's sale. It returns the `Sales`."""
        parties, auctioneer = self.parties, self.parties.auctioneer
        if not (hour.traffic.users and blocks.popularity.any() and offers.offered.any()):
            return Sales.nothing()
        worth = self._kept_weights[blocks.owner] * blocks.popularity
        told = None if auctioneer.traits.takes_bids else (blocks.popularity, worth, blocks.owner)
        sale = auctioneer.sale(hour, offers, blocks.owner, told)

        def open_bidding(*public: Any) -> Bidding:
            valuation = Valuation(worth * hour.traffic.money_per_ms, hour.traffic, fees)
            return Bidding(parties.bidders, blocks, valuation, *public)

        counts = hour.number > parties.settings.warmup_hours
        watching = [own for own in parties.recorders if own.watches_auctions and counts]

        def watch(*auction: Any) -> None:
            for recorder in watching:
                recorder.add_auction(HeldAuction(hour.zone, blocks, *auction))

        watcher = watch if watching else None
        return (yield from auctioneer.sell(hour, offers, sale, open_bidding, watcher))

    def _mechanisms_cautions(self, zones: Iterator[tuple[Hour, np.ndarray]]) -> list[str]:
        """What the mechanism says of first hours with these blocks' owners. It may refuse them."""
        auctioneer = self.parties.auctioneer
        if not auctioneer.traits.check:
            return []
        by_zone = [
            auctioneer.check(auctioneer.sale(hour, self.first_offers.in_zone(hour.zone), owner))
            for hour, owner in zones
        ]
        return next(filter(None, by_zone), [])  # one zone's stand for the others'
