"""An hour's requests, one at a time: a log's own in order, or Poisson draws.

They come in chunks, so that memory does not grow with their number.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from market.config import limits
from market.replay import Requests, whole_bytes
from market.streams import stream
from market.trace import CHUNK
from market.world.defaults import HOURS_IN_A_DAY
from market.world.file_catalogue import FileCatalogue
from market.world.hours import Hour
from market.world.weighted_choice import WeightedChoice
from market.world.world import World


class Chunk(NamedTuple):
    """Requests in order of time. Each weighs `World.request_weight`."""

    requests: Requests
    provider: np.ndarray  # int16
    region: np.ndarray  # int32


def expected_requests(world: World) -> float:
    """How many a run plays. Unless a file has hours, the first day stands for all days."""
    if world.inputs.contents and world.plays_trace:
        trace = world.inputs.contents.trace
        rows = trace.hour_start[min(world.hours, trace.hours)]
        count = rows if trace.count is None else trace.count[:rows].sum()
        return float(count) * max(world.hours / trace.hours, 1)
    hours = world.hours if world.clocks else min(world.hours, HOURS_IN_A_DAY)
    total = sum(mean_count(world, world.hour(number)) for number in range(1, hours + 1))
    return total * world.hours / hours


def mean_count(world: World, hour: Hour) -> float:
    """The requests that are drawn in an hour, on average."""
    return float(hour.popularity.sum()) * hour.traffic.users / (world.request_weight or np.inf)


def check_request_count(count: float, world: World) -> None:
    """Refuse a run of too many requests."""
    fix = f"multiply catalogue.scale by less than {limits.REQUESTS / max(count, 1):.2g}"
    if world.is_log:
        fix = "keep a sample of the catalogue's contents, and shrink the capacities to match"
    what = "requests to play one at a time"
    limits.check(count, limits.REQUESTS, what, f"Run fewer hours, or {fix}.")


def requests_of(world: World, hour: Hour) -> Iterator[Chunk]:
    """The requests of an hour on the whole map."""
    if not (hour.traffic.users and world.request_weight):
        return iter(())
    if isinstance(world.catalogue, FileCatalogue) and world.plays_trace:
        return _logged(world, world.catalogue, hour)
    return _drawn(world, hour)


def _logged(world: World, catalogue: FileCatalogue, hour: Hour) -> Iterator[Chunk]:
    """A request comes from its station's zone, if that has users, or from one that likes it."""
    trace, users = catalogue.trace, hour.traffic.routes.users
    station = trace.station if world.counts_by_zone else None
    is_zoned = station is not None or world.locality
    starts = [zone.regions.start for zone in world.zones] if is_zoned else [0]
    regions = WeightedChoice(users, stream(world.seed, "request regions", hour.number), starts)
    zone_users, zone = world.sum_by_zone(users), None
    has_users = (zone_users > 0)[world.station_zone]
    if world.locality:
        factors = world.local_factors(np.arange(world.content_count), hour.traffic).T
        rng, firsts = (
            stream(world.seed, "request zones", hour.number),
            range(0, factors.size, len(starts)),
        )
        zones = WeightedChoice((factors * zone_users).ravel(), rng, firsts)
    for rows in trace.in_order(hour.number, world.seed):
        if station is not None and not has_users.all():
            rows = np.r_[rows][has_users[station[rows]]]
        requests = Requests.of(trace, rows, catalogue.size_bytes)
        count = len(requests.content)
        if station is not None:
            zone = world.station_zone.take(station[rows])
        elif world.locality:
            zone = zones.draw(count, requests.content).astype(np.int64) % len(starts)
        yield Chunk(requests, world.owner.take(requests.content), regions.draw(count, zone))


def _drawn(world: World, hour: Hour) -> Iterator[Chunk]:
    # Draws are in catalogue order, so that who owns a content moves none.
    ids = np.empty(world.content_count, np.int64)
    size_gb, popularity = np.empty((2, world.content_count))
    for own, shelf in zip(world.owned, hour.shelves, strict=True):
        ids[own], size_gb[own], popularity[own] = shelf.ids, shelf.size_gb, shelf.popularity
    size = np.maximum(whole_bytes(size_gb), 1)
    users, tastes = hour.traffic.routes.users, hour.wants.tastes
    for zone in world.zones if tastes else [world.map]:
        local, mean = popularity, mean_count(world, hour)
        if tastes:
            local = tastes.in_zone(zone.number)
            mean = local.sum() * users[zone.regions].sum() / world.request_weight
        if not mean > 0:
            continue
        rng = stream(world.seed, "request regions", hour.number, *zone.stream_label)
        regions = WeightedChoice(users[zone.regions], rng)
        # A Poisson total, of which each request picks its content independently, is the same as a
        # Poisson count for each content in random order. It needs no list of them to shuffle.
        rng = stream(world.seed, "requests", hour.number, *zone.stream_label)
        count, contents = int(rng.poisson(mean)), WeightedChoice(local, rng)
        for start in range(0, count, CHUNK):
            places = contents.draw(min(CHUNK, count - start))
            region = regions.draw(len(places)) + zone.regions.start
            requests = Requests(ids.take(places), size.take(places))
            yield Chunk(requests, world.owner.take(places), region)
