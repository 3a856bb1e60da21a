"""Leases: providers buy slots for a term, and each runs its own slice of a station."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from agents.auctioneer import Pauses
from agents.offerings.offering import Delivered, Parties
from agents.offerings.slot_market import SlotMarket
from market import diagnosis
from market.caching.blocks import Blocks
from market.caching.self_filling import SelfFillingCaches
from market.caching.shadows import Curves, Shadows
from market.config import limits
from market.config.registry import Choice
from market.config.scenario import Leases
from market.errors import InputError
from market.mechanisms.sale import Offers
from market.replay import NO_CACHE
from market.results.accounts import Trade, join_trades, trade_in_zone
from market.world.delay import load_network
from market.world.hours import Hour


@dataclass(frozen=True, eq=False)
class Lease:
    """One term, as it was sold. The tables are (stations, providers)."""

    first_hour: int
    hours: int
    offers: Offers
    curves: Curves  # by which the providers valued their blocks
    slots: np.ndarray
    price: np.ndarray  # for the whole term, with any transfer
    expected_ms: np.ndarray  # the delay that the slots are to save in an hour
    hourly_trade: Trade


class LeasedSlices(SlotMarket):
    """A slice fills itself from its provider's requests, and keeps its copies from term to term.

    With n stations, provider p's slice at station s is cache p × n + s. The rests come last.
    """

    def __init__(self, parties: Parties, leases: Leases) -> None:
        self._leases, self.term_hours = leases, leases.hours
        _refuse_idle_settings(parties)
        super().__init__(parties)
        self._rules = parties.lease_rules()
        self._has_rest = bool(leases.rest and parties.terms.stores)
        rules = np.repeat([rule.entry.name for rule in self._rules], len(self.world.discs))
        self._caches = SelfFillingCaches(self.world, rules.tolist(), np.zeros(len(rules)))
        self._block_sizes: tuple[tuple[int, float], ...] = ()  # each with the hour of its start
        self.lease: Lease | None = None
        self.tally = np.zeros(0)  # (stations, providers, 2): this term's requests and ms saved

    def play(self, truth: Hour) -> Pauses:
        blocks = []
        if self.starts_term(truth.number):
            blocks = yield from self._sell_term(truth.number)
        lease, first_rest = self.lease, len(self.world.discs) * len(self.world.provider_names)
        assert lease
        service = self._caches.serve(truth, self._cache_of, first_rest, self.tally)
        service.providers["expected_ms"] = lease.expected_ms.sum(axis=0)
        trade = lease.hourly_trade if blocks else lease.hourly_trade.without_awards()
        return Delivered(lease.offers, blocks, service, trade)

    def cautions(self) -> Iterator[str]:
        world, offers = self.world, self.first_offers
        yield from diagnosis.no_room(offers.slots, offers.block_gb)
        yield from diagnosis.too_large_to_keep(world, [rule.entry.name for rule in self._rules])
        if self.term_hours >= world.hours and self.parties.auctioneer.traits.takes_bids:
            yield diagnosis.one_blind_lease(self.term_hours, world.hours)
        owners = (np.repeat(self._row_order, offers.slots[z.stations[0]]) for z in world.zones)
        yield from self._mechanisms_cautions(zip(self._term(1)[1:], owners, strict=True))

    def choices(self) -> list[Choice]:
        return self._rules

    def _check_size(self, offers: Offers) -> None:
        providers = len(self.world.provider_names)
        fix = "Raise market.block_gb, or lower network.capacity_gb."
        limits.check(providers * offers.slots.sum(), limits.BLOCK_STATIONS, "blocks", fix)
        for recorder in self.parties.recorders:
            recorder.check_size(offers, providers * offers.slots.max(), self.term_hours)

    def _sell_term(self, first_hour: int) -> Pauses:
        """Hold each station's sale, and resize the slices. It returns each zone's `Blocks`."""
        world, (on_map, *in_zones) = self.world, self._term(first_hour)
        offers = self._gather_offers(on_map)
        curves = self._curves(first_hour, offers.block_gb)
        shape = (len(world.discs), len(world.provider_names))
        slots, price, expected_ms = np.zeros(shape, np.int64), np.zeros(shape), np.zeros(shape)
        all_blocks, trades = [], []
        for local in in_zones:
            [station], own_offers = local.zone.stations, offers.in_zone(local.zone)
            if self.lease:
                last_sale = replace(local, number=self.lease.first_hour)
                self.parties.auctioneer.count_requests(last_sale, self.tally[station, :, 0])
            # A block is as popular as the share of the station's backhaul delay that it saves.
            savings_ms = local.remember(
                curves, partial(curves.block_savings, station, world.request_weight)
            )
            user_ms = local.traffic.routes.first_saving[0]
            blocks = Blocks.bare(list(savings_ms / (user_ms or np.inf)), self._row_order)
            sales = yield from self._sell(local, own_offers, blocks, None)
            won_ms, no_fees = blocks.popularity[sales.row] * user_ms, np.zeros(len(sales.row))
            trade = trade_in_zone(
                local, own_offers, blocks, sales, no_fees, won_ms, self.parties.terms
            )
            slots[station] = trade.providers["slots"]
            price[station] = trade.providers["price"] + trade.providers["transfer"]
            expected_ms[station] = [
                own[:won].sum() for own, won in zip(savings_ms, slots[station], strict=True)
            ]
            all_blocks.append(blocks)
            trades.append(trade)
        hours = self._hours_from(first_hour)
        trade = join_trades(world.zones, trades).in_parts(hours)
        self.lease = Lease(first_hour, hours, offers, curves, slots, price, expected_ms, trade)
        self._move_in(self.lease)
        return all_blocks

    def _move_in(self, lease: Lease) -> None:
        """Give the slices their sizes. Those with none share the rest, if it is worth anything."""
        stations, providers = lease.slots.shape
        numbers = np.arange((providers + 1) * stations, dtype=np.int32).reshape(-1, stations).T
        shares_rest = (self.parties.terms.value_weights > 0) & self._has_rest
        otherwise = np.where(shares_rest, numbers[:, -1:], NO_CACHE)
        self._cache_of = np.ascontiguousarray(np.where(lease.slots, numbers[:, :-1], otherwise))
        unsold = lease.offers.slots - lease.slots.sum(axis=1)
        slots = np.vstack([lease.slots.T, unsold])[: len(self._rules)]
        self._caches.resize(slots.ravel() * lease.offers.block_gb)
        self.tally = np.zeros((stations, providers, 2))

    def _curves(self, hour: int, block_gb: float) -> Curves:
        """What the shadow caches tell before a sale. A new block size starts new ones."""
        world, leases = self.world, self._leases
        if not self._block_sizes or block_gb != self._block_sizes[-1][1]:
            start = (hour, self._shadows.curves(world, hour)) if self._block_sizes else (1, None)
            self._block_sizes += ((start[0], block_gb),)
            own = [rule.entry for rule in self._rules[: len(world.provider_names)]]
            classes, names = tuple(e.cls for e in own), tuple(e.name for e in own)
            self._shadows: Shadows = world.remember(
                (leases.hours, leases.half_life_hours, classes, self._block_sizes),
                lambda: Shadows(world, leases, names, block_gb, *start),
            )
        return self._shadows.curves(world, hour)

    def _hours_from(self, first_hour: int) -> int:
        return min(self.term_hours, self.world.hours - first_hour + 1)

    def _term(self, first_hour: int) -> list[Hour]:
        """A term as one hour for its sale, on the map and then in each zone.

        It has the term's mean users, and money for all of its hours.
        """
        world, hours = self.world, self._hours_from(first_hour)

        def work() -> list[Hour]:
            users = np.mean([world.users(first_hour + later) for later in range(hours)], axis=0)
            money_per_ms = hours * world.money_per_ms
            on_map = load_network(world.coverage, users, world.scenario.delay, money_per_ms)
            in_zones = [(zone, world.traffic_in_zone(on_map, zone)) for zone in world.zones]
            return [
                Hour(first_hour, zone, traffic, world.users_counted(traffic))
                for zone, traffic in [(world.map, on_map), *in_zones]
            ]

        return world.hour(first_hour).remember(("term", hours), work)


def _refuse_idle_settings(parties: Parties) -> None:
    settings = parties.settings
    for key, is_set, reason in (
        ("market.replacement_price", settings.market.replacement_price, "nothing is loaded ahead"),
        ("record.bound", settings.record.bound, "the bound is for blocks placed once an hour"),
        ("record.contents", settings.record.contents, "blocks are bare space, with no contents"),
    ):
        if is_set:
            raise InputError(f"{key} has no meaning under leases: {reason}. Remove it.")
