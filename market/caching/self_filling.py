"""Caches that fill themselves: an hour's requests played through them, and added up."""

from collections.abc import Sequence

import numpy as np

from market.caching.service import PROVIDER_SERVICE, STATION_SERVICE, Service, cells, record_of
from market.compiled import in_place
from market.replay import BYTES_PER_GB, Caches, Routes
from market.replay.requests import HIT, KEPT
from market.replay.store import check_copy_count
from market.world.hours import Hour
from market.world.requests import (
    Chunk,
    check_request_count,
    expected_requests,
    mean_count,
    requests_of,
)
from market.world.world import World

# For each region, what a request from there waits and has at stake, and the sums of its requests.
_REGION = record_of("miss_ms", "no_cache_ms", "stake", "requests", "saved_ms")
_NO_TALLY = np.zeros((0, 0, 2))


class SelfFillingCaches:
    """Caches at the stations, which last from hour to hour. A station may have several."""

    def __init__(self, world: World, rules: str | Sequence[str], capacity_gb: np.ndarray) -> None:
        requests = expected_requests(world)
        check_request_count(requests, world)
        if not world.plays_trace:  # in a log, the usual content is not of the mean size
            fit = world.capacity_gb * world.content_count / world.catalogue_gb
            check_copy_count(min(requests, np.minimum(fit, world.content_count).sum()))
        self._world, self._caches, self._played = world, Caches(rules, capacity_gb), 0.0

    def resize(self, capacity_gb: np.ndarray) -> None:
        self._caches.resize(capacity_gb)

    def serve(
        self,
        hour: Hour,
        cache_of: np.ndarray,
        first_free: float = np.inf,
        tally: np.ndarray = _NO_TALLY,
    ) -> Service:
        """Play the hour's requests, which changes what the caches hold.

        `cache_of` is (stations, providers): the cache that takes the requests, or `NO_CACHE`.
        Where stations overlap, a station's must be cache number `station`. No royalty is due for
        the caches from `first_free` on. A `tally` of (stations, providers, 2) has each one's
        requests and saved ms added to it, before `World.request_weight`.
        """
        world, traffic, routes = self._world, hour.traffic, hour.traffic.routes
        if not world.plays_trace:  # later days may be busier than the first, which was checked
            self._played += mean_count(world, hour)
            check_request_count(self._played, world)
        providers = np.zeros(len(world.provider_names), PROVIDER_SERVICE)
        stations = np.zeros(len(world.capacity_gb), STATION_SERVICE)
        regions = np.zeros(len(routes.users), _REGION)
        regions["miss_ms"], regions["no_cache_ms"] = routes.miss_ms, traffic.no_cache_ms
        regions["stake"] = traffic.region_scales / np.where(routes.users, routes.users, np.inf)
        choices = traffic.choices if len(routes.stations) > len(routes.users) else None
        for chunk in requests_of(world, hour):
            asked, cache = chunk.requests, caches_asked(chunk, routes.miss_station, cache_of)
            if choices:
                served = self._caches.play(asked, cache, Routes(chunk.region, *choices))
            else:
                served = self._caches.play(asked, cache)
            rows = (chunk.provider, chunk.region, asked.size, asked.sent_bytes, asked.first_byte)
            network = (routes.miss_station, routes.downlink_ms, choices is not None)
            sums = (providers, stations, regions, tally)
            _add_requests(sums, rows, tuple(served), network, float(first_free))

        for table in (providers, stations):  # they were added up as whole bytes, which is exact
            for name in (name for name in table.dtype.names or () if name.endswith("_gb")):
                table[name] /= BYTES_PER_GB
        new_gb = stations["new_gb"].copy()
        for table in (providers, stations):
            cells(table)[:] *= world.request_weight
        stations["new_gb"], providers["expected_ms"] = new_gb, np.nan
        if not world.plays_trace:  # a stake is what may be expected, whatever was drawn
            providers["stake"] = hour.wants.stakes
        each = np.where(regions["requests"] > 0, regions["requests"], np.nan)
        return Service(providers, stations, traffic.no_cache_ms - regions["saved_ms"] / each)


def caches_asked(chunk: Chunk, region_station: np.ndarray, cache_of: np.ndarray) -> np.ndarray:
    """For each request, `cache_of` its region's station and its provider."""
    caches = np.empty(len(chunk.region), np.int32)
    _look_up(caches, cache_of, region_station, chunk.region, chunk.provider)
    return caches


@in_place
def _look_up(
    caches: np.ndarray,
    cache_of: np.ndarray,
    station: np.ndarray,
    region: np.ndarray,
    provider: np.ndarray,
) -> None:
    for n in range(len(caches)):
        caches[n] = cache_of[np.uint32(station[np.uint32(region[n])]), np.uint16(provider[n])]


@in_place
def _add_requests(
    sums: tuple, rows: tuple, served: tuple, network: tuple, first_free: float
) -> None:
    """A miss brings its content in anyway, so nothing counts as fetched."""
    providers, stations, regions, tally = sums
    owner, asked_in, sizes, sent, first_byte = rows
    (caches, outcomes, from_copy), (miss_station, downlink_ms, is_routed) = served, network
    for n in range(len(sizes)):
        where, hit = np.uint32(asked_in[n]), outcomes[n] == HIT
        server = np.uint32(caches[n] if is_routed and caches[n] >= 0 else miss_station[where])
        provider, station, region = providers[np.uint16(owner[n])], stations[server], regions[where]
        provider.sent_gb += sent[n]
        provider.served_gb += from_copy[n]
        station.sent_gb += sent[n]
        station.served_gb += from_copy[n]
        if len(first_byte) and first_byte[n] > 0:
            continue
        saved_ms = hit * (region.miss_ms - downlink_ms[server])
        provider.requests += 1
        provider.hits += hit
        provider.no_cache_ms += region.no_cache_ms
        provider.saved_ms += saved_ms
        provider.stake += region.stake
        station.requests += 1
        station.hits += hit
        station.saved_ms += saved_ms
        station.new_gb += (outcomes[n] == KEPT) * sizes[n]
        region.requests += 1
        region.saved_ms += saved_ms
        if len(tally):
            tally[server, owner[n], 0] += 1
            tally[server, owner[n], 1] += saved_ms
        if caches[n] >= first_free:
            provider.free_ms += saved_ms
            station.free_ms += saved_ms
