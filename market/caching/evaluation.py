"""From caches and true requests to delays, hits and bytes, whatever mechanism filled the caches."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from market.caching.blocks import Blocks
from market.world.delay import serve_copies

if TYPE_CHECKING:
    from market.world.world import Hour


class Service(NamedTuple):
    """What the caches did for one hour's requests. Times are sums over requests, in ms."""

    requests: np.ndarray  # (providers,)
    no_cache_ms: np.ndarray  # (providers,): how long they would have waited with no caches
    saved_ms: np.ndarray  # (providers,)
    expected_ms: np.ndarray  # (providers,): the saving that was forecast; NaN with no forecasts
    hits: float
    requested_gb: float
    served_gb: np.ndarray  # (stations,): from their caches
    new_gb: np.ndarray  # (stations,): newly stored
    fetched_gb: np.ndarray  # (stations,): the part of that which no request brought in
    region_delay_ms: np.ndarray  # (regions,): the mean delay of a request from there
    copy_saved_ms: np.ndarray  # for each copy of a block that was placed, in order


def evaluate(
    blocks: Blocks, row: np.ndarray, station: np.ndarray, new_share: np.ndarray, hour: "Hour"
) -> Service:
    """Serve an hour's true requests from copies, each of the block of a `row` in a `station`."""
    traffic, providers = hour.traffic, len(blocks.ribbons)
    stations = len(traffic.station_users)
    true = blocks.under(hour.shelves)
    popularity = blocks.by_row(ribbon.popularity for ribbon in true)
    asked_gb = blocks.by_row(ribbon.asked_gb for ribbon in true)
    size_gb = blocks.by_row(ribbon.size_gb for ribbon in true)

    copies = serve_copies(traffic, row, station, popularity)
    owner, copy_popularity = blocks.owner[row], popularity[row]
    saved_ms = copy_popularity * copies.saved_user_ms
    requests = hour.popularity * traffic.users
    new_gb = sum_by(station, size_gb[row] * new_share, stations)
    all_popularity = float(hour.popularity.sum()) if traffic.users else 0.0
    return Service(
        requests=requests,
        no_cache_ms=requests * (traffic.no_cache_delay_ms if traffic.users else 0.0),
        saved_ms=sum_by(owner, saved_ms, providers),
        expected_ms=sum_by(owner, blocks.popularity[row] * copies.saved_user_ms, providers),
        hits=float((copy_popularity * copies.users_served).sum()),
        requested_gb=float(asked_gb.sum()) * traffic.users,
        served_gb=sum_by(station, asked_gb[row] * copies.users_served, stations),
        new_gb=new_gb,
        fetched_gb=new_gb,
        region_delay_ms=traffic.no_cache_ms - copies.region_saved_ms / (all_popularity or np.nan),
        copy_saved_ms=saved_ms,
    )


def sum_by(group: np.ndarray, amounts: np.ndarray, groups: int) -> np.ndarray:
    """The sum of the amounts in each of so many groups. It is of floats, even with no amounts."""
    return np.bincount(group, amounts, groups).astype(float, copy=False)
