"""The paper's market: each hour, slots are sold for blocks of contents that are planned ahead."""

from collections.abc import Generator, Iterator
from typing import Any

import numpy as np

from agents.auctioneer import Pauses
from agents.offerings.offering import Delivered, Parties
from agents.offerings.slot_market import SlotMarket
from market import diagnosis
from market.caching.blocks import Blocks, count_blocks
from market.caching.caches import BlockCaches, kept_shares
from market.caching.service import Service, serve
from market.config import limits
from market.mechanisms.sale import Offers
from market.results.accounts import Trade, join_services, join_trades, trade_in_zone
from market.world.hours import Hour


class PlannedBlocks(SlotMarket):
    """Providers forecast, and cut their contents into blocks. Winners are loaded ahead."""

    def __init__(self, parties: Parties) -> None:
        world, zones = parties.world, len(parties.world.zones)
        if zones > 1:
            limits.check(
                zones * world.content_count,
                limits.ZONE_CONTENTS,
                "zones × contents for a market of blocks",
                "Sell leases, which have no such limit, with leases.hours = 24. Or group the "
                "stations with a higher network.zone_size.",
            )
        super().__init__(parties)
        self.caches: list[BlockCaches | None] = [None] * zones

    def play(self, truth: Hour) -> Pauses:
        world, offers = self.world, self._gather_offers(truth)
        blocks, services, trades = [], [], []
        for zone in world.zones:
            local = world.in_zone(truth, zone)
            filled, service, trade = yield from self._play_zone(local, truth, offers.in_zone(zone))
            self.caches[zone.number] = filled
            blocks.append(filled.blocks)
            services.append(service)
            trades.append(trade)
        service, trade = join_services(world.zones, services), join_trades(world.zones, trades)
        return Delivered(offers, blocks, service, trade)

    def skip_to(self, first: int, memories: dict) -> None:
        """Every forecast is then as it would be after all the hours before, whoever won."""
        learning = [provider for provider in self.parties.providers if provider.learns]
        if learning and first not in memories:
            for hour in map(self.world.hour, range(1, first)):
                for zone in self.world.zones:
                    local = self.world.in_zone(hour, zone)
                    for provider in learning:
                        provider.forecast(local, hour)
            memories[first] = [provider.memory for provider in learning]
        for provider, memory in zip(learning, memories.get(first, ()), strict=True):
            provider.recall(memory)

    def cautions(self) -> Iterator[str]:
        world, offers, first = self.world, self.first_offers, self.world.hour(1)
        shelves = [first.shelves[provider] for provider in self._row_order]
        sizes = [count_blocks(shelf.size_gb.sum(), offers.block_gb) for shelf in shelves]
        if self.parties.terms.stores:
            seers = [
                provider.name
                for provider in self.parties.providers
                if provider.method.entry.traits.foresight
                and "method" not in self.parties.settings.forecast(provider.name).model_fields_set
            ]
            yield from diagnosis.foresight(world, seers)
        yield from diagnosis.contest(world, offers.slots, offers.block_gb, sum(sizes))
        owner = np.repeat(self._row_order, sizes)
        yield from self._mechanisms_cautions((world.in_zone(first, z), owner) for z in world.zones)

    def assumed(self) -> Iterator[str]:
        yield from super().assumed()
        if not self.parties.settings.forecast("default").model_fields_set:
            yield f"{self.parties.providers[0].method.entry.name} forecasts"

    def _check_size(self, offers: Offers) -> None:
        world, blocks = self.world, self.world.catalogue_gb / offers.block_gb
        fix = (
            f"Raise market.block_gb, or the size that operators propose, from {offers.block_gb:g}. "
            "Or sell leases, with leases.hours = 24."
        )
        limits.check(blocks, limits.BLOCKS, "blocks", fix)
        stations = np.bincount(world.station_zone).max()  # of the largest market
        limits.check(blocks * stations, limits.BLOCK_STATIONS, "blocks × stations", fix)
        blocks += len(world.provider_names)
        for recorder in self.parties.recorders:
            recorder.check_size(offers, blocks, self.term_hours)

    def _play_zone(
        self, truth: Hour, on_map: Hour, offers: Offers
    ) -> Generator[Any, Any, tuple[BlockCaches, Service, Trade]]:
        """A zone's market, as if that zone were the map."""
        parties = self.parties
        ribbons = [own.cut_blocks(truth, on_map, offers.block_gb) for own in parties.providers]
        blocks = Blocks.stack(ribbons, self._row_order)
        kept = kept_shares(blocks, self.caches[truth.zone.number], len(offers.slots))
        fees = self._replacement_fees(truth, kept)
        sales = yield from self._sell(truth, offers, blocks, fees)
        sold = (sales.row, sales.station)
        caches = BlockCaches(blocks, *sold, new_share=1 - kept[sold])
        service, saved_ms = serve(caches, truth)
        service.stations["fetched_gb"] *= self.world.request_weight  # a sample's loads, too
        parties.auctioneer.count_requests(truth, service.providers["requests"])
        paid_fees = np.zeros(len(sales.row)) if fees is None else fees[sold]
        trade = trade_in_zone(truth, offers, blocks, sales, paid_fees, saved_ms, parties.terms)
        return caches, service, trade

    def _replacement_fees(self, truth: Hour, kept: np.ndarray) -> np.ndarray | None:
        """(blocks, stations), or None if there are none. A planner charges none."""
        price, traffic = self.parties.settings.market.replacement_price, truth.traffic
        if not (price and self.parties.auctioneer.traits.takes_bids):
            return None
        price *= self.world.request_weight
        return price * traffic.money_per_ms * traffic.backhaul_ms * (1 - kept)
