"""Closing an hour: who got what, who paid whom, and what it did for the users."""

from typing import NamedTuple

import numpy as np

from agents.bidders import Bidder
from agents.operators import Operator
from agents.sales import Sales
from market.network.delay import Traffic, savings
from market.results import MarketHour
from market.world import World


class Awards(NamedTuple):
    """An hour's rows of `awards`, with numbers for names."""

    round: np.ndarray
    station: np.ndarray
    row: np.ndarray
    value: np.ndarray
    bid: np.ndarray
    price: np.ndarray
    fee: np.ndarray


def settle(
    hour: int,
    block_gb: float,
    sales: Sales,
    traffic: Traffic,
    world: World,
    bidders: list[Bidder],
    operators: list[Operator],
) -> tuple[MarketHour, Awards]:
    saved, served = savings(traffic, sales.row, sales.station)
    if sales.bundle is not None:  # a bundle's value is spread over its stations, as its price is
        totals, sizes = np.bincount(sales.bundle, saved), np.bincount(sales.bundle)
        saved = totals[sales.bundle] / sizes[sales.bundle]

    value, fee, new_gb = np.zeros((3, len(saved)))
    for bidder in bidders:
        for provider in bidder.members:
            blocks = sales.row - provider.first_row
            own = np.flatnonzero((blocks >= 0) & (blocks < len(provider.ribbon)))
            delivery = provider.take_delivery(blocks[own], sales.station[own], saved[own])
            value[own], fee[own], new_gb[own] = delivery
            amounts = (len(own), _sum(delivery[0]), _sum(sales.price[own]), _sum(delivery[1]))
            provider.settle(hour, amounts, bidder.conduct)
        bidder.close_hour()

    seller = world.station_operator[sales.station]
    receipts = [np.bincount(seller, x, len(operators)).tolist() for x in (None, sales.price, fee)]
    for operator, sold, revenue, fees in zip(operators, *receipts, strict=True):
        operator.settle(sold, float(revenue), float(fees))

    popularity = np.concatenate([p.ribbon.popularity for b in bidders for p in b.members])
    requests = _sum(popularity) * traffic.users or np.nan  # so that an empty hour has no delay
    weight = popularity[sales.row] / requests
    no_cache_ms = traffic.no_cache_delay_ms if requests > 0 else np.nan
    caches = np.count_nonzero(world.capacity_gb)
    row = MarketHour(
        hour=hour,
        block_gb=block_gb,
        users=traffic.users,
        delay_ms=max(no_cache_ms - _sum(weight * saved), 0.0),
        no_cache_delay_ms=no_cache_ms,
        hit_ratio=min(_sum(weight * served), 1.0) if requests > 0 else np.nan,
        replacement=_sum(new_gb / world.capacity_gb[sales.station]) / caches if caches else np.nan,
        welfare=_sum(value),
        revenue=_sum(sales.price),
        fee=_sum(fee),
    )
    return row, Awards(sales.round, sales.station, sales.row, value, sales.bid, sales.price, fee)


def _sum(amounts: np.ndarray) -> float:
    return float(amounts.sum())
