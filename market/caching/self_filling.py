"""Caches that need no market: an hour's requests played through an eviction rule, and added up."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numba import njit

from market.caching.evaluation import Service
from market.caching.eviction import (
    BYTES_PER_GB,
    Requests,
    Served,
    StationCaches,
    check_copy_count,
    whole_bytes,
)
from market.world.delay import Routes
from market.world.requests import check_request_count, expected_requests, requests_of

if TYPE_CHECKING:
    from market.world.world import Hour, World


class _Sums(NamedTuple):
    """Over an hour's requests. Sizes are in bytes."""

    requests: np.ndarray  # (providers,)
    no_cache_ms: np.ndarray  # (providers,)
    saved_ms: np.ndarray  # (providers,)
    region_requests: np.ndarray  # (regions,)
    region_saved_ms: np.ndarray  # (regions,)
    served: np.ndarray  # (stations,)
    admitted: np.ndarray  # (stations,)


class SelfFillingCaches:
    """The stations' caches under `lru`, `lfu` or `s3fifo`. They last from hour to hour."""

    def __init__(self, rule: str, world: "World") -> None:
        requests = expected_requests(world)
        check_request_count(requests)
        mean_gb = world.catalogue_gb / world.content_count
        fit = np.minimum(world.capacity_gb / mean_gb, world.content_count)
        check_copy_count(min(requests, fit.sum()))
        self._stations = StationCaches(rule, world.capacity_gb)
        self._world, self._played = world, 0.0

    def serve(self, hour: "Hour") -> Service:
        """Play the hour's requests, which changes what the caches hold."""
        traffic, world = hour.traffic, self._world
        # Later days may be busier than the first, by which the whole run was judged.
        check_request_count(self._played + hour.popularity.sum() * traffic.users)
        ids, size, popularity, owner = _in_catalogue_order(hour, world.content_count)
        lengths = 3 * [len(hour.shelves)] + 2 * [len(traffic.no_cache_ms)]
        sums = _Sums(*map(np.zeros, lengths + 2 * [len(world.capacity_gb)]))
        hits, requested = 0.0, 0.0
        for places, regions in requests_of(world, hour, popularity):
            requests = Requests(ids.take(places), size.take(places), regions)
            served = self._stations.play(requests, traffic.routes)
            _add_up(sums, requests, owner.take(places), served, traffic.routes, traffic.no_cache_ms)
            hits, requested = (
                hits + int(np.count_nonzero(served.hit)),
                requested + requests.size.sum(),
            )
        self._played += sums.requests.sum()
        asked = np.where(sums.region_requests > 0, sums.region_requests, np.nan)
        return Service(
            requests=sums.requests,
            no_cache_ms=sums.no_cache_ms,
            saved_ms=sums.saved_ms,
            expected_ms=np.full(len(hour.shelves), np.nan),
            hits=float(hits),
            requested_gb=float(requested) / BYTES_PER_GB,
            served_gb=sums.served / BYTES_PER_GB,
            new_gb=sums.admitted / BYTES_PER_GB,
            fetched_gb=np.zeros(len(sums.served)),  # a miss brings its content in anyway
            region_delay_ms=traffic.no_cache_ms - sums.region_saved_ms / asked,
            copy_saved_ms=np.zeros(0),
        )


def _in_catalogue_order(hour: "Hour", count: int) -> tuple[np.ndarray, ...]:
    """Each content's id, bytes, popularity and provider, so that who owns it moves no draw."""
    ids, owner = np.empty(count, np.int64), np.empty(count, np.int16)
    size_gb, popularity = np.empty((2, count))
    for provider, shelf in enumerate(hour.shelves):
        places = shelf.ids % count  # a content's successors have its id plus multiples of the count
        ids[places], owner[places] = shelf.ids, provider
        size_gb[places], popularity[places] = shelf.size_gb, shelf.popularity
    return ids, np.maximum(whole_bytes(size_gb), 1), popularity, owner


@njit(cache=True)
def _add_up(
    sums: _Sums,
    requests: Requests,
    owner: np.ndarray,
    served: Served,
    routes: Routes,
    no_cache_ms: np.ndarray,
) -> None:
    for n in range(len(owner)):
        provider, region, station = owner[n], requests.region[n], served.station[n]
        saved_ms = served.hit[n] * (routes.miss_ms[region] - routes.downlink_ms[station])
        sums.requests[provider] += 1
        sums.no_cache_ms[provider] += no_cache_ms[region]
        sums.saved_ms[provider] += saved_ms
        sums.region_requests[region] += 1
        sums.region_saved_ms[region] += saved_ms
        sums.served[station] += served.hit[n] * requests.size[n]
        sums.admitted[station] += served.admitted[n] * requests.size[n]
