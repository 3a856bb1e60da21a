"""The delay rule (Eqs. 5 to 10), and the delay that a cached block saves (Eq. 20).

A request is served by the quickest station over its user. A station takes its downlink delay, and
its backhaul delay too unless it holds the content. A copy wins a tie, and then the first station
does. `load_network` works out the delay of a miss, and `serve_copies` what copies take off it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit

from market.config.scenario import Delay
from market.world.coverage import Coverage, Links


class Routes(NamedTuple):
    """One hour's delays as the compiled loops take them. The first four are `Links`."""

    station_start: np.ndarray
    regions: np.ndarray
    region_start: np.ndarray
    stations: np.ndarray
    users: np.ndarray  # (regions,)
    downlink_ms: np.ndarray  # (stations,): the delay of a hit (Eq. 6)
    miss_ms: np.ndarray  # (regions,): the least downlink and backhaul delay together
    miss_station: np.ndarray  # (regions,): the station that serves a miss
    first_saving: np.ndarray  # (stations,): user-ms saved by a block that is held nowhere else


@dataclass(frozen=True, eq=False)
class Traffic:
    """The network's load in one hour. All of it is public."""

    routes: Routes
    users: float
    station_users: np.ndarray
    backhaul_ms: np.ndarray  # (stations,) (Eq. 5)
    no_cache_ms: np.ndarray  # (regions,): the whole delay of a miss, with choosing (Eq. 7)
    no_cache_delay_ms: float  # its mean over users; NaN in an hour without users
    money_per_ms: float  # what a request-millisecond is worth to a provider of weight 1
    scale: float  # the money that a popularity of 1 would save if every station held it

    @property
    def region_scales(self) -> np.ndarray:
        """Each region's part of the scale."""
        routes = self.routes
        hit_ms, _ = _quickest(Links(*routes[:4]), routes.downlink_ms)
        return routes.users * (routes.miss_ms - hit_ms) * self.money_per_ms

    @property
    def choices(self) -> tuple[np.ndarray, np.ndarray]:
        """The stations whose copy would serve each region, best first, as compressed rows."""
        routes = self.routes
        region = np.repeat(np.arange(len(routes.users)), np.diff(routes.region_start))
        hit_ms = routes.downlink_ms[routes.stations]
        order = np.lexsort((routes.stations, hit_ms, region))
        order = order[hit_ms[order] <= routes.miss_ms[region]]
        start = np.searchsorted(region[order], np.arange(len(routes.users) + 1))
        return start.astype(np.uint32), routes.stations[order]

    @property
    def station_scales(self) -> np.ndarray:
        """Users × backhaul delay, in money: about what a popularity of 1 saves in each station."""
        return self.station_users * self.backhaul_ms * self.money_per_ms


class Copies(NamedTuple):
    """What some copies of blocks do. The first three have an entry for each copy."""

    saved_user_ms: np.ndarray  # for a popularity of 1, given the copies before it in the list
    users_served: np.ndarray  # once all the copies are in place
    served_user_ms: np.ndarray  # the saving of the users that it then serves
    region_saved_ms: np.ndarray  # (regions,): Σ over blocks of popularity × the delay saved
    region_hits: np.ndarray  # (regions,): the popularity of the blocks that a copy serves there
    region_served_gb: np.ndarray  # (regions,): and what one user asks of those blocks


def load_network(
    coverage: Coverage,
    users: np.ndarray,
    delay: Delay,
    money_per_ms: float = 1.0,
    map_users: float | None = None,
) -> Traffic:
    """The traffic that these users, by region, make.

    If they are one zone's, a shared backhaul carries the `map_users` of all zones.
    """
    links, total = coverage.links, float(users.sum())
    station_users = _sum_under(links, users)
    is_shared = delay.backhaul == "shared"
    link_users = np.full(len(station_users), map_users or total) if is_shared else station_users
    backhaul_ms = delay.backhaul_base_ms + delay.backhaul_ms * link_users
    downlink_ms = delay.downlink_base_ms + delay.downlink_ms * station_users
    miss_ms, miss_station = _quickest(links, downlink_ms + backhaul_ms)
    first_saving = _first_savings(links, users, downlink_ms, miss_ms)
    if is_shared:  # the same as the sum below, with no rounding
        scale_ms = total * float(backhaul_ms[0])
    else:
        scale_ms = float(np.sum(users * (miss_ms - _quickest(links, downlink_ms)[0])))
    no_cache_ms = miss_ms + delay.choosing_ms * coverage.depth
    return Traffic(
        routes=Routes(*links, users, downlink_ms, miss_ms, miss_station, first_saving),
        users=total,
        station_users=station_users,
        backhaul_ms=backhaul_ms,
        no_cache_ms=no_cache_ms,
        no_cache_delay_ms=float((users * no_cache_ms).sum()) / total if total else np.nan,
        money_per_ms=money_per_ms,
        scale=scale_ms * money_per_ms,
    )


def serve_copies(
    traffic: Traffic,
    block: np.ndarray,
    station: np.ndarray,
    popularity: np.ndarray,
    asked_gb: np.ndarray,
) -> Copies:
    """Apply the rule to copies, each of a `block` in a `station`. The last two are by block."""
    return Copies(*_serve_copies(traffic.routes, block, station, popularity, asked_gb))


@njit(cache=True)
def added_savings(
    routes: Routes, holders: np.ndarray, start: np.ndarray, members: np.ndarray
) -> np.ndarray:
    """The user-ms that each set of stations would save a block that `holders` hold already.

    Set n is members[start[n]:start[n + 1]].
    """
    now_ms = routes.miss_ms.copy()
    for station in holders:
        for region in _under(routes, station):
            now_ms[region] = min(now_ms[region], routes.downlink_ms[station])
    saved, best_ms = np.zeros(len(start) - 1), now_ms.copy()
    for n in range(len(saved)):
        for station in members[start[n] : start[n + 1]]:
            hit_ms, part = routes.downlink_ms[station], 0.0
            for region in _under(routes, station):
                if hit_ms < best_ms[region]:
                    part += routes.users[region] * (best_ms[region] - hit_ms)
                    best_ms[region] = hit_ms
            saved[n] += part
        for station in members[start[n] : start[n + 1]]:
            for region in _under(routes, station):
                best_ms[region] = now_ms[region]
    return saved


@njit(cache=True, inline="always")
def _under(links: Links | Routes, station: int) -> np.ndarray:
    return links.regions[links.station_start[station] : links.station_start[station + 1]]


@njit(cache=True)
def _sum_under(links: Links, amounts: np.ndarray) -> np.ndarray:
    total = np.zeros(len(links.station_start) - 1)
    for station in range(len(total)):
        for region in _under(links, station):
            total[station] += amounts[region]
    return total


@njit(cache=True)
def _quickest(links: Links, station_ms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each region, the least delay of a station over it, and the first such station."""
    regions = len(links.region_start) - 1
    least_ms, quickest = np.full(regions, np.inf), np.zeros(regions, np.int32)
    for station in range(len(station_ms)):
        for region in _under(links, station):
            if station_ms[station] < least_ms[region]:
                least_ms[region], quickest[region] = station_ms[station], station
    return least_ms, quickest


@njit(cache=True)
def _first_savings(
    links: Links, users: np.ndarray, downlink_ms: np.ndarray, miss_ms: np.ndarray
) -> np.ndarray:
    saved = np.zeros(len(downlink_ms))
    for station in range(len(saved)):
        for region in _under(links, station):
            saved[station] += users[region] * max(0.0, miss_ms[region] - downlink_ms[station])
    return saved


@njit(cache=True)
def _serve_copies(
    routes: Routes,
    block: np.ndarray,
    station: np.ndarray,
    popularity: np.ndarray,
    asked_gb: np.ndarray,
) -> tuple[np.ndarray, ...]:
    start, regions, users = routes.station_start, routes.regions, routes.users
    downlink_ms, miss_ms = routes.downlink_ms, routes.miss_ms
    saved, served, served_ms = np.zeros(len(block)), np.zeros(len(block)), np.zeros(len(block))
    region_saved, region_hits = np.zeros(len(users)), np.zeros(len(users))
    region_gb = np.zeros(len(users))
    # Each block's copies are chained together, in the order of the list.
    first, following = np.full(len(popularity), -1), np.empty(len(block), np.int64)
    for copy in range(len(block) - 1, -1, -1):
        following[copy], first[block[copy]] = first[block[copy]], copy
    best_ms, server = miss_ms.copy(), np.full(len(users), -1)
    for row in range(len(popularity)):
        copy = first[row]
        while copy >= 0:
            own, hit_ms, part = station[copy], downlink_ms[station[copy]], 0.0
            for link in range(start[own], start[own + 1]):
                region = regions[link]
                fall_ms, rival = best_ms[region] - hit_ms, server[region]
                if fall_ms > 0 or (fall_ms == 0 and (rival < 0 or own < station[rival])):
                    part += users[region] * fall_ms
                    best_ms[region], server[region] = hit_ms, copy
            saved[copy], copy = part, following[copy]
        copy = first[row]
        while copy >= 0:
            for link in range(start[station[copy]], start[station[copy] + 1]):
                region = regions[link]
                if server[region] == copy:
                    fall_ms = miss_ms[region] - best_ms[region]
                    served[copy] += users[region]
                    served_ms[copy] += users[region] * fall_ms
                    region_saved[region] += popularity[row] * fall_ms
                    region_hits[region] += popularity[row]
                    region_gb[region] += asked_gb[row]
                    best_ms[region], server[region] = miss_ms[region], -1
            copy = following[copy]
    return saved, served, served_ms, region_saved, region_hits, region_gb
