"""The delay model (Eqs. 5 to 10), and the delay that a cached block saves (Eq. 20)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit

from market.config.scenario import Delay
from market.network.coverage import Coverage


class Routes(NamedTuple):
    """One hour's delays as the compiled loops take them. The first four are `Links`."""

    station_start: np.ndarray
    regions: np.ndarray
    region_start: np.ndarray
    stations: np.ndarray
    users: np.ndarray  # (regions,)
    downlink_ms: np.ndarray  # (stations,) (Eq. 6)
    miss_ms: np.ndarray  # (regions,): the fastest downlink plus the backhaul
    first_saving: np.ndarray  # (stations,): user-ms saved by a block that is held nowhere else


@dataclass(frozen=True, eq=False)
class Traffic:
    """The network's load in one hour. All of it is public."""

    routes: Routes
    users: float
    station_users: np.ndarray
    backhaul_ms: float  # (Eq. 5)
    no_cache_delay_ms: float  # NaN in an hour without users

    @property
    def scale(self) -> float:
        """Users × backhaul delay, which all values and prices are in proportion to."""
        return self.users * self.backhaul_ms


def load_network(coverage: Coverage, users: np.ndarray, delay: Delay) -> Traffic:
    """The traffic that these users, by region, make."""
    links, total = coverage.links, float(users.sum())
    station_users = _sum_under(links.station_start, links.regions, users)
    downlink_ms, backhaul_ms = delay.downlink_ms * station_users, delay.backhaul_ms * total
    miss_ms = (
        np.minimum.reduceat(downlink_ms[links.stations], links.region_start[:-1]) + backhaul_ms
    )
    routes = Routes(*links, users, downlink_ms, miss_ms, np.zeros(len(downlink_ms)))
    _fill_first_savings(*routes)
    user_ms = float(np.sum(users * (miss_ms + delay.choosing_ms * coverage.depth)))
    return Traffic(routes, total, station_users, backhaul_ms, user_ms / total if total else np.nan)


def savings(traffic: Traffic, block: np.ndarray, station: np.ndarray) -> tuple[np.ndarray, ...]:
    """What each placement of a block in a station adds, given those before it in the list.

    Returns the user-ms saved and the users newly served from a cache, both for a popularity of 1.
    """
    order = np.argsort(block, kind="stable")
    return _savings(order, block, station, *traffic.routes)


@njit(cache=True)
def _sum_under(start: np.ndarray, regions: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    total = np.zeros(len(start) - 1)
    for station in range(len(total)):
        for region in regions[start[station] : start[station + 1]]:
            total[station] += amounts[region]
    return total


@njit(cache=True)
def _fill_first_savings(*routes: np.ndarray) -> None:
    start, regions, _, _, users, downlink_ms, miss_ms, first_saving = routes
    for station in range(len(downlink_ms)):
        for region in regions[start[station] : start[station + 1]]:
            fall = max(0.0, miss_ms[region] - downlink_ms[station])
            first_saving[station] += users[region] * fall


@njit(cache=True)
def _savings(
    order: np.ndarray, block: np.ndarray, station: np.ndarray, *routes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    start, regions, _, _, users, downlink_ms, miss_ms, _ = routes
    saved, served = np.zeros(len(order)), np.zeros(len(order))
    best_ms = np.empty(len(users))
    best_for = np.full(len(users), -1)  # the block that best_ms is about
    for n in order:
        offered_ms = downlink_ms[station[n]]
        for region in regions[start[station[n]] : start[station[n] + 1]]:
            cached = best_for[region] == block[n]
            now_ms = best_ms[region] if cached else miss_ms[region]
            if offered_ms <= now_ms:
                saved[n] += users[region] * (now_ms - offered_ms)
                served[n] += 0.0 if cached else users[region]
                best_ms[region], best_for[region] = offered_ms, block[n]
    return saved, served
