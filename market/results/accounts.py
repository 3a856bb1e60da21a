"""Closing an hour: what each provider gained, and who paid whom."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from market.caching.blocks import Blocks
from market.caching.evaluation import Service, sum_by
from market.mechanisms.ledger import Sales
from market.mechanisms.sale import Offers
from market.results.tables import MarketHour, OperatorHour, ProviderHour
from market.world.world import Hour, World

HOURS_IN_A_MONTH = 730


class ProviderTerms(NamedTuple):
    """How a provider took part in an hour."""

    name: str
    value_weight: float
    strategy: str
    factor: float
    ring: str | None
    bidder: int  # its number, as the mechanism knows it. An open ring's members share one


class OperatorTerms(NamedTuple):
    """How an operator took part in an hour."""

    name: str
    strategy: str
    proposed_gb: float
    storage_gb: float  # that it pays for


class Awards(NamedTuple):
    """An hour's rows of `awards`, with numbers for names."""

    round: np.ndarray
    station: np.ndarray
    row: np.ndarray
    value: np.ndarray
    bid: np.ndarray
    price: np.ndarray
    fee: np.ndarray


class Accounts(NamedTuple):
    """An hour's rows of the results."""

    market: MarketHour
    providers: list[ProviderHour]
    operators: list[OperatorHour]
    awards: Awards


def settle(
    world: World,
    hour: Hour,
    offers: Offers,
    blocks: Blocks,
    sales: Sales,
    fees: np.ndarray,
    service: Service,
    providers: Sequence[ProviderTerms],
    operators: Sequence[OperatorTerms],
) -> Accounts:
    """The hour's accounts. `fees` has the replacement fee of each slot that was sold."""
    per_ms = hour.traffic.money_per_ms * np.array([terms.value_weight for terms in providers])
    owner = blocks.owner[sales.row]
    # A lot's value is spread equally over its stations, as its price is.
    lot_values = np.bincount(sales.lot, per_ms[owner] * service.copy_saved_ms)
    value = lot_values[sales.lot] / np.bincount(sales.lot)[sales.lot]
    awards = Awards(sales.round, sales.station, sales.row, value, sales.bid, sales.price, fees)

    transfers = _transfers(sales.transfers, providers, owner, sales.bid)
    provider_rows = _provider_rows(hour, service, awards, owner, per_ms, transfers, providers)
    operator_rows = _operator_rows(world, hour, offers, service, awards, transfers, operators)

    requests = float(service.requests.sum())
    each = requests or np.nan  # so that an hour with no requests has no delay
    no_cache_ms = float(service.no_cache_ms.sum()) / each
    has_cache = world.capacity_gb > 0
    replaced = service.new_gb[has_cache] / world.capacity_gb[has_cache]
    market = MarketHour(
        hour=hour.number,
        block_gb=offers.block_gb,
        users=hour.traffic.users,
        delay_ms=max(no_cache_ms - float(service.saved_ms.sum()) / each, 0.0),
        no_cache_delay_ms=no_cache_ms,
        hit_ratio=min(service.hits / each, 1.0),
        replacement=float(replaced.sum()) / (len(replaced) or np.nan),
        welfare=sum(row.value for row in provider_rows),
        revenue=sum(row.payment for row in provider_rows),
        fee=sum(row.fee for row in provider_rows),
        requests=requests,
        byte_hit_ratio=min(float(service.served_gb.sum()) / (service.requested_gb or np.nan), 1.0),
        backhaul_saved_gb=sum(row.backhaul_saved_gb for row in operator_rows),
        profit=sum(row.profit for row in operator_rows),
    )
    return Accounts(market, provider_rows, operator_rows, awards)


def _transfers(
    by_bidder: np.ndarray | None,
    providers: Sequence[ProviderTerms],
    owner: np.ndarray,
    bids: np.ndarray,
) -> np.ndarray:
    """By provider. An open ring's is split by its members' winning bids, or equally with none."""
    if by_bidder is None:
        return np.zeros(len(providers))
    bidder = np.array([terms.bidder for terms in providers])
    won = sum_by(owner, bids, len(providers))
    weight = np.where(np.bincount(bidder, won)[bidder] > 0, won, 1.0)
    return by_bidder[bidder] * (weight / np.bincount(bidder, weight)[bidder])


def _provider_rows(
    hour: Hour,
    service: Service,
    awards: Awards,
    owner: np.ndarray,
    per_ms: np.ndarray,
    transfers: np.ndarray,
    providers: Sequence[ProviderTerms],
) -> list[ProviderHour]:
    count = len(providers)
    slots = np.bincount(owner, minlength=count).tolist()
    value, expected = (per_ms * service.saved_ms).tolist(), (per_ms * service.expected_ms).tolist()
    payment = (sum_by(owner, awards.price, count) + transfers).tolist()
    fee = sum_by(owner, awards.fee, count).tolist()
    waited_ms = (service.no_cache_ms - service.saved_ms).tolist()
    requests, popularity = service.requests.tolist(), hour.popularity.tolist()
    return [
        ProviderHour(
            hour=hour.number,
            provider=terms.name,
            strategy=terms.strategy,
            slots=slots[n],
            value=value[n],
            payment=payment[n],
            fee=fee[n],
            utility=value[n] - payment[n] - fee[n],
            delay_ms=max(waited_ms[n] / (requests[n] or np.nan), 0.0),
            stake=terms.value_weight * popularity[n] * hour.traffic.scale,
            factor=terms.factor,
            ring=terms.ring,
            expected_value=expected[n],
            transfer=float(transfers[n]),
        )
        for n, terms in enumerate(providers)
    ]


def _operator_rows(
    world: World,
    hour: Hour,
    offers: Offers,
    service: Service,
    awards: Awards,
    transfers: np.ndarray,
    operators: Sequence[OperatorTerms],
) -> list[OperatorHour]:
    count, money = len(operators), world.scenario.money
    per_gb, per_gb_month = (money.backhaul_per_gb, money.storage_per_gb_month) if money else (0, 0)
    slots, offered, saved_gb = (
        sum_by(world.station_operator, by_station, count).tolist()
        for by_station in (offers.slots, offers.offered, service.served_gb - service.fetched_gb)
    )
    seller = world.station_operator[awards.station]
    sold = np.bincount(seller, minlength=count).tolist()
    prices, fee = (sum_by(seller, paid, count).tolist() for paid in (awards.price, awards.fee))
    # Transfers are tied to no slot, so they go by the slots that were offered, sold or not.
    per_slot = float(transfers.sum()) / (sum(offered) or 1)
    rows = []
    for n, terms in enumerate(operators):
        revenue = prices[n] + per_slot * offered[n]
        storage = per_gb_month * terms.storage_gb / HOURS_IN_A_MONTH
        rows.append(
            OperatorHour(
                hour=hour.number,
                operator=terms.name,
                strategy=terms.strategy,
                slots=int(slots[n]),
                slots_offered=int(offered[n]),
                slots_sold=sold[n],
                revenue=revenue,
                fee=fee[n],
                proposed_gb=terms.proposed_gb,
                backhaul_saved_gb=saved_gb[n],
                profit=revenue + fee[n] + per_gb * saved_gb[n] - storage,
            )
        )
    return rows
