"""From caches and true requests to delays, hits and bytes, whatever mechanism filled the caches."""

from typing import NamedTuple

import numpy as np
from numba import njit

from market.caching.caches import BlockCaches
from market.world.delay import serve_copies
from market.world.hours import Hour


def record_of(*columns: str) -> np.dtype:
    """A row of amounts, whose columns the compiled loops and Python both know by name."""
    return np.dtype([(name, float) for name in columns])


def cells(rows: np.ndarray) -> np.ndarray:
    """Rows of a `record_of`, as a plain table that can be added up."""
    return rows.view(float).reshape(len(rows), -1)


# Times are sums over requests, in ms.
PROVIDER_SERVICE = record_of(
    "requests",
    "hits",
    "sent_gb",
    "served_gb",  # from caches
    "no_cache_ms",  # how long its requests would have waited with no caches
    "saved_ms",
    "free_ms",  # the part of that which no royalty is due for
    "expected_ms",  # the saving that was forecast; NaN with no forecasts
    "stake",  # the money saved, at a weight of 1, if every request were a hit
)
STATION_SERVICE = record_of(
    "requests",  # that it serves, from its cache or not
    "hits",
    "sent_gb",
    "served_gb",
    "saved_ms",
    "free_ms",
    "new_gb",  # newly stored
    "fetched_gb",  # the part of that which no request brought in
)


class Service(NamedTuple):
    """What the caches did for one hour's requests, in a zone or on the whole map."""

    providers: np.ndarray  # of PROVIDER_SERVICE
    stations: np.ndarray  # of STATION_SERVICE
    region_delay_ms: np.ndarray  # (regions,): the mean delay of a request from there


def serve(caches: BlockCaches, hour: Hour) -> tuple[Service, np.ndarray]:
    """Meet an hour's true requests from copies of blocks. Also gives each copy's saving."""
    traffic, blocks, routes = hour.traffic, caches.blocks, hour.traffic.routes
    true = blocks.under(hour.shelves)
    popularity = blocks.by_row(ribbon.popularity for ribbon in true)
    asked_gb = blocks.by_row(ribbon.asked_gb for ribbon in true)
    size_gb = blocks.by_row(ribbon.size_gb for ribbon in true)
    copies = serve_copies(traffic, caches.row, caches.station, popularity, asked_gb)

    providers = np.zeros(len(true), PROVIDER_SERVICE)
    stations = np.zeros(len(routes.downlink_ms), STATION_SERVICE)
    each_asks, each_gets_gb = hour.popularity, np.bincount(blocks.owner, asked_gb, len(true))
    if hour.wants.always_missing is not None:
        more, more_gb = hour.wants.always_missing[hour.zone.number]
        each_asks, each_gets_gb = each_asks + more, each_gets_gb + more_gb
    providers["requests"] = requests = each_asks * traffic.users
    providers["no_cache_ms"] = requests * (traffic.no_cache_delay_ms if traffic.users else 0.0)
    providers["sent_gb"] = each_gets_gb * traffic.users
    providers["stake"] = each_asks * traffic.scale
    all_popularity = float(each_asks.sum()) if traffic.users else 0.0
    for column, missed in {
        "requests": all_popularity - copies.region_hits,
        "sent_gb": each_gets_gb.sum() - copies.region_served_gb,
    }.items():
        misses = routes.users * np.maximum(missed, 0)
        stations[column] = np.bincount(routes.miss_station, misses, len(stations))
    by_block = (blocks.owner, popularity, blocks.popularity, asked_gb, size_gb)
    by_copy = (caches.row, caches.station, caches.new_share, *copies[:3])
    saved_ms = _add_copies(providers, stations, by_block, by_copy)
    region_delay_ms = traffic.no_cache_ms - copies.region_saved_ms / (all_popularity or np.nan)
    return Service(providers, stations, region_delay_ms), saved_ms


@njit(cache=True)
def _add_copies(
    providers: np.ndarray, stations: np.ndarray, by_block: tuple, by_copy: tuple
) -> np.ndarray:
    owner, popularity, forecast, asked_gb, size_gb = by_block
    rows, held_in, new_share, saved_user_ms, users_served, served_user_ms = by_copy
    saved_ms = np.empty(len(rows))
    for copy, row in enumerate(rows):
        provider, station = providers[owner[row]], stations[held_in[copy]]
        hits, served_gb = popularity[row] * users_served[copy], asked_gb[row] * users_served[copy]
        saved_ms[copy] = popularity[row] * saved_user_ms[copy]
        provider.hits += hits
        provider.served_gb += served_gb
        provider.saved_ms += saved_ms[copy]
        provider.expected_ms += forecast[row] * saved_user_ms[copy]
        station.requests += hits
        station.hits += hits
        station.sent_gb += served_gb
        station.served_gb += served_gb
        station.saved_ms += popularity[row] * served_user_ms[copy]
        station.new_gb += size_gb[row] * new_share[copy]
        station.fetched_gb = station.new_gb
    return saved_ms
