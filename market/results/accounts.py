"""Closing an hour: what each provider gained, and who paid whom."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import njit

from market.caching.blocks import Blocks
from market.caching.service import Service, cells, record_of
from market.mechanisms.ledger import Sales
from market.mechanisms.sale import Offers
from market.results.tables import STATION_TOTALS, MarketHour, OperatorHour, ProviderHour
from market.world.hours import Hour
from market.world.world import World
from market.world.zones import Zone

HOURS_IN_A_MONTH = 730
_PAYMENTS = record_of("slots", "price", "fee", "transfer")
_STATION_ACCOUNT = record_of(*STATION_TOTALS)


class Terms(NamedTuple):
    """What the accounts need to know of the providers and the mechanism."""

    value_weights: np.ndarray  # (providers,)
    known_as: np.ndarray  # (2, providers): its bidder in odd and even sales. A ring may share one
    royalty: float
    stores: bool  # operators pay for their storage


class ProviderLabel(NamedTuple):
    """How a provider took part in an hour."""

    name: str
    strategy: str
    factor: float
    ring: str | None


class OperatorLabel(NamedTuple):
    """How an operator took part in an hour."""

    name: str
    strategy: str
    proposed_gb: float


class Awards(NamedTuple):
    """An hour's rows of `awards`, with numbers for names."""

    round: np.ndarray
    station: np.ndarray
    provider: np.ndarray
    block: np.ndarray
    value: np.ndarray
    bid: np.ndarray
    price: np.ndarray
    fee: np.ndarray


class Trade(NamedTuple):
    """What was sold in an hour, in a zone or on the whole map."""

    providers: np.ndarray  # the slots that each won, and what it paid
    stations: np.ndarray  # the slots that each sold, and what it was paid
    awards: Awards

    @classmethod
    def nothing(cls, providers: int, stations: int) -> "Trade":
        awards = Awards(*np.empty((4, 0), np.int64), *np.empty((4, 0)))
        return cls(np.zeros(providers, _PAYMENTS), np.zeros(stations, _PAYMENTS), awards)

    def in_parts(self, count: int) -> "Trade":
        """The same slots, for one of `count` equal parts of what they cost."""
        providers, stations = self.providers.copy(), self.stations.copy()
        for rows in (providers, stations):
            for name in ("price", "transfer"):
                rows[name] /= count
        return Trade(providers, stations, self.awards)

    def without_awards(self) -> "Trade":
        return self._replace(awards=Trade.nothing(0, 0).awards)


class Accounts(NamedTuple):
    """An hour's rows of the results."""

    market: MarketHour
    providers: list[ProviderHour]
    operators: list[OperatorHour]
    stations: np.ndarray  # (stations, STATION_TOTALS)
    awards: Awards


def trade_in_zone(
    hour: Hour,
    offers: Offers,
    blocks: Blocks,
    sales: Sales,
    fees: np.ndarray,
    saved_ms: np.ndarray,
    terms: Terms,
) -> Trade:
    """Add up a zone's sales. `fees` and `saved_ms` have an entry for each slot that was sold."""
    named = blocks.names(sales.row)
    owner, count = named["provider"], len(terms.value_weights)
    providers, stations = np.zeros(count, _PAYMENTS), np.zeros(len(offers.slots), _PAYMENTS)
    _add_slots(providers, owner, sales.price, fees)
    _add_slots(stations, sales.station, sales.price, fees)
    if sales.transfers is not None:
        won = np.bincount(owner, sales.bid, count)
        providers["transfer"] = _by_provider(sales.transfers, terms.known_as, won)
        # Transfers are tied to no slot, so they go by the slots that were offered, sold or not.
        stations["transfer"] = sales.transfers.sum() * offers.offered / offers.offered.sum()
    per_ms = hour.traffic.money_per_ms * terms.value_weights
    # A lot's value is spread equally over its stations, as its price is.
    by_lot, sizes = np.bincount(sales.lot, per_ms[owner] * saved_ms), np.bincount(sales.lot)
    value = by_lot[sales.lot] / sizes[sales.lot]
    place = (sales.round, hour.zone.stations[sales.station], owner, named["block"])
    return Trade(providers, stations, Awards(*place, value, sales.bid, sales.price, fees))


def join_services(zones: list[Zone], parts: list[Service]) -> Service:
    """The whole map's service, from each zone's."""
    if len(parts) == 1:
        return parts[0]
    return Service(*_joined(zones, parts), np.concatenate([own.region_delay_ms for own in parts]))


def join_trades(zones: list[Zone], parts: list[Trade]) -> Trade:
    """The whole map's trade, from each zone's."""
    if len(parts) == 1:
        return parts[0]
    awards = Awards(*map(np.concatenate, zip(*(trade.awards for trade in parts), strict=True)))
    return Trade(*_joined(zones, parts), awards)


def _joined(zones: list[Zone], parts: Sequence[Service | Trade]) -> tuple[np.ndarray, np.ndarray]:
    in_map_order = np.argsort(np.concatenate([zone.stations for zone in zones]))
    providers = np.sum([cells(part.providers) for part in parts], axis=0)
    stations = np.concatenate([cells(part.stations) for part in parts])[in_map_order]
    like = parts[0]
    return providers.view(like.providers.dtype)[:, 0], stations.view(like.stations.dtype)[:, 0]


def settle(
    world: World,
    hour: Hour,
    offers: Offers,
    service: Service,
    trade: Trade,
    terms: Terms,
    providers: Sequence[ProviderLabel],
    operators: Sequence[OperatorLabel],
) -> Accounts:
    """The hour's accounts, for the whole map."""
    provider_rows = _provider_rows(hour, service, trade, terms, providers)
    money, stations = world.scenario.money, np.zeros(len(offers.slots), _STATION_ACCOUNT)
    per_gb, per_gb_month = (money.backhaul_per_gb, money.storage_per_gb_month) if money else (0, 0)
    rates = (
        terms.royalty * hour.traffic.money_per_ms,
        float(per_gb),
        terms.stores * per_gb_month / HOURS_IN_A_MONTH,
    )
    replacement = _close_stations(
        stations, service.stations, trade.stations, world.capacity_gb, rates
    )
    operator_rows = _operator_rows(world, hour, offers, trade, stations, operators, rates)

    sums = cells(service.providers).sum(axis=0).tolist()
    total = dict(zip(service.providers.dtype.names or (), sums, strict=True))
    each = total["requests"] or np.nan  # so that an hour with no requests has no delay
    market = MarketHour(
        hour=hour.number,
        block_gb=offers.block_gb,
        users=hour.traffic.users if world.has_users else np.nan,
        delay_ms=max(total["no_cache_ms"] / each - total["saved_ms"] / each, 0.0),
        no_cache_delay_ms=total["no_cache_ms"] / each,
        hit_ratio=min(total["hits"] / each, 1.0),
        replacement=replacement,
        welfare=sum([row.value for row in provider_rows]),
        revenue=sum([row.payment for row in provider_rows]),
        fee=sum([row.fee for row in provider_rows]),
        requests=total["requests"],
        byte_hit_ratio=min(total["served_gb"] / (total["sent_gb"] or np.nan), 1.0),
        backhaul_saved_gb=sum([row.backhaul_saved_gb for row in operator_rows]),
        profit=sum([row.profit for row in operator_rows]),
        sent_gb=total["sent_gb"],
        backhaul_value=sum([row.backhaul_value for row in operator_rows]),
        storage_cost=sum([row.storage_cost for row in operator_rows]),
    )
    return Accounts(market, provider_rows, operator_rows, cells(stations), trade.awards)


def _by_provider(by_bidder: np.ndarray, known_as: np.ndarray, won: np.ndarray) -> np.ndarray:
    """Transfers, from those of bidders. A provider pays for both of its names, if it has two.

    An open ring's is split by what its members' winning bids come to, or equally with none.
    """
    first, second = known_as
    weight = np.where(np.bincount(first, won)[first] > 0, won, 1.0)
    share = weight / np.bincount(first, weight)[first]
    return by_bidder[first] * share + by_bidder[second] * (second != first)


def _provider_rows(
    hour: Hour, service: Service, trade: Trade, terms: Terms, labels: Sequence[ProviderLabel]
) -> list[ProviderHour]:
    money_per_ms, rows = hour.traffic.money_per_ms, []
    columns = (terms.value_weights, service.providers, trade.providers)
    for label, weight, served, paid in zip(labels, *(c.tolist() for c in columns), strict=True):
        requests, hits, sent_gb, served_gb, no_cache_ms, saved_ms, *others = served
        free_ms, expected_ms, stake = others
        slots, price, fee, transfer = paid
        value = money_per_ms * weight * saved_ms
        royalty = money_per_ms * terms.royalty * (saved_ms - free_ms)
        payment, each = price + transfer + royalty, requests or np.nan
        rows.append(
            ProviderHour(
                hour=hour.number,
                provider=label.name,
                strategy=label.strategy,
                slots=int(slots),
                value=value,
                payment=payment,
                fee=fee,
                utility=value - payment - fee,
                delay_ms=max((no_cache_ms - saved_ms) / each, 0.0),
                stake=weight * stake,
                factor=label.factor,
                ring=label.ring,
                expected_value=money_per_ms * weight * expected_ms,
                transfer=transfer,
                royalty=royalty,
                requests=requests,
                hit_ratio=min(hits / each, 1.0),
                served_gb=served_gb,
                sent_gb=sent_gb,
            )
        )
    return rows


def _operator_rows(
    world: World,
    hour: Hour,
    offers: Offers,
    trade: Trade,
    stations: np.ndarray,
    labels: Sequence[OperatorLabel],
    rates: tuple[float, float, float],
) -> list[OperatorHour]:
    """Each operator's row is the sum of its stations'."""

    def sums(by_station: np.ndarray) -> list[float]:
        return np.bincount(world.station_operator, by_station, len(labels)).tolist()

    slots, offered, sold = map(sums, (offers.slots, offers.offered, trade.stations["slots"]))
    revenue, fee = sums(stations["revenue"]), sums(trade.stations["fee"])
    saved_gb, profit = sums(stations["backhaul_saved_gb"]), sums(stations["profit"])
    (_, backhaul_per_gb, storage_per_gb), capacity_gb = rates, sums(world.capacity_gb)
    return [
        OperatorHour(
            hour=hour.number,
            operator=label.name,
            strategy=label.strategy,
            slots=int(slots[n]),
            slots_offered=int(offered[n]),
            slots_sold=int(sold[n]),
            revenue=revenue[n],
            fee=fee[n],
            proposed_gb=label.proposed_gb,
            backhaul_saved_gb=saved_gb[n],
            profit=profit[n],
            backhaul_value=backhaul_per_gb * saved_gb[n],
            storage_cost=storage_per_gb * capacity_gb[n],
        )
        for n, label in enumerate(labels)
    ]


def _add_slots(parties: np.ndarray, party: np.ndarray, price: np.ndarray, fee: np.ndarray) -> None:
    for name, amounts in {"slots": None, "price": price, "fee": fee}.items():
        parties[name] = np.bincount(party, amounts, len(parties))


@njit(cache=True)
def _close_stations(
    accounts: np.ndarray,
    service: np.ndarray,
    paid: np.ndarray,
    capacity_gb: np.ndarray,
    rates: tuple[float, float, float],
) -> float:
    """Fill in each station's account. Returns the mean share of a cache that was replaced."""
    royalty_per_ms, backhaul_per_gb, storage_per_gb = rates
    replaced, caches = 0.0, 0
    for n, own in enumerate(accounts):
        own.requests, own.hits = service[n].requests, service[n].hits
        own.sent_gb, own.served_gb = service[n].sent_gb, service[n].served_gb
        own.backhaul_saved_gb = service[n].served_gb - service[n].fetched_gb
        royalty = royalty_per_ms * (service[n].saved_ms - service[n].free_ms)
        own.revenue = paid[n].price + paid[n].transfer + royalty
        income = own.revenue + paid[n].fee + backhaul_per_gb * own.backhaul_saved_gb
        own.profit = income - storage_per_gb * capacity_gb[n]
        if capacity_gb[n] > 0:
            replaced, caches = replaced + service[n].new_gb / capacity_gb[n], caches + 1
    return replaced / caches if caches else np.nan
