"""Caches that need no market: an hour's requests played through an eviction rule, and added up."""

import numpy as np

from market.caching.eviction import (
    BYTES_PER_GB,
    Requests,
    Served,
    StationCaches,
    check_copy_count,
    whole_bytes,
)
from market.caching.service import PROVIDER_SERVICE, STATION_SERVICE, Service, record_of
from market.compiled import in_place
from market.world.delay import Routes
from market.world.requests import check_request_count, expected_requests, requests_of
from market.world.world import Hour, World

_REGION_SERVICE = record_of("requests", "saved_ms")


class SelfFillingCaches:
    """All zones' caches under an eviction rule. They last from hour to hour."""

    def __init__(self, rule: str, world: World, admits: np.ndarray) -> None:
        """`admits` tells, for each provider, whether its contents may be cached."""
        requests = expected_requests(world)
        check_request_count(requests)
        mean_gb = world.catalogue_gb / world.content_count
        fit = np.minimum(world.capacity_gb / mean_gb, world.content_count)
        check_copy_count(min(requests, fit.sum()))
        self._stations = StationCaches(rule, world.capacity_gb)
        self._world, self._admits, self._played = world, admits, 0.0

    def serve(self, hour: Hour) -> Service:
        """Play the hour's requests, which changes what the caches hold."""
        traffic, world = hour.traffic, self._world
        # Later days may be busier than the first, by which the whole run was judged.
        check_request_count(self._played + hour.popularity.sum() * traffic.users)
        popularity, *by_content = _in_catalogue_order(hour, world.content_count)
        providers = np.zeros(len(hour.shelves), PROVIDER_SERVICE)
        stations = np.zeros(len(world.capacity_gb), STATION_SERVICE)
        regions = np.zeros(len(traffic.no_cache_ms), _REGION_SERVICE)
        for places, region in requests_of(world, hour, popularity):
            ids, size, owner = (column.take(places) for column in by_content)
            room_needed = np.where(self._admits.take(owner), size, np.inf)  # which fits no cache
            served = self._stations.play(Requests(ids, room_needed, region), traffic.routes)
            sums, asked = (providers, stations, regions), (owner, size, region)
            _add_requests(sums, asked, served, traffic.routes, traffic.no_cache_ms)
        self._played += providers["requests"].sum()
        providers["expected_ms"] = np.nan
        for rows in (providers, stations):  # they were added up as whole bytes, which is exact
            for name in (name for name in rows.dtype.names or () if name.endswith("_gb")):
                rows[name] /= BYTES_PER_GB
        each = np.where(regions["requests"] > 0, regions["requests"], np.nan)
        return Service(providers, stations, traffic.no_cache_ms - regions["saved_ms"] / each)


def _in_catalogue_order(hour: Hour, count: int) -> tuple[np.ndarray, ...]:
    """Each content's popularity, id, bytes and provider, so that who owns it moves no draw."""
    ids, owner = np.empty(count, np.int64), np.empty(count, np.int16)
    size_gb, popularity = np.empty((2, count))
    for provider, shelf in enumerate(hour.shelves):
        places = shelf.ids % count  # a content's successors have its id plus multiples of the count
        ids[places], owner[places] = shelf.ids, provider
        size_gb[places], popularity[places] = shelf.size_gb, shelf.popularity
    return popularity, ids, np.maximum(whole_bytes(size_gb), 1), owner


@in_place
def _add_requests(
    sums: tuple, asked: tuple, served: Served, routes: Routes, no_cache_ms: np.ndarray
) -> None:
    """A miss brings its content in anyway, so nothing counts as fetched."""
    (providers, stations, regions), (owner, sizes, asked_in) = sums, asked
    for n, size in enumerate(sizes):
        hit, where, server = served.hit[n], asked_in[n], served.station[n]
        provider, station, region = providers[owner[n]], stations[server], regions[where]
        saved_ms = hit * (routes.miss_ms[where] - routes.downlink_ms[server])
        provider.requests += 1
        provider.hits += hit
        provider.requested_gb += size
        provider.served_gb += hit * size
        provider.no_cache_ms += no_cache_ms[where]
        provider.saved_ms += saved_ms
        station.requests += 1
        station.hits += hit
        station.served_gb += hit * size
        station.saved_ms += saved_ms
        station.new_gb += served.admitted[n] * size
        region.requests += 1
        region.saved_ms += saved_ms
