"""From a catalogue's requests to each user's, by provider and by zone."""

from typing import TYPE_CHECKING

import numpy as np

from market.world.catalogue import Shelf
from market.world.delay import Traffic
from market.world.file_catalogue import Counted, FileCatalogue
from market.world.hours import Hour, Wants, per_user
from market.world.tastes import CountedTastes, DrawnTastes, Tastes
from market.world.zones import Zone

if TYPE_CHECKING:
    from market.world.world import World


def wants_on_map(world: "World", hour: int, traffic: Traffic) -> Wants:
    users = world.users_counted(traffic)
    zone_users = world.sum_by_zone(traffic.routes.users)
    tastes: Tastes | None = None
    sent_gb: Tastes | None = None
    always_missing = None
    if isinstance(world.catalogue, FileCatalogue):
        in_file = world.catalogue.counted(hour)
        catalogue, rows = world.catalogue.shelf(in_file), _for_each_user(world, in_file, traffic)
        always_missing = _always_missing(world, rows)
        if rows.station is not None:
            zone, shape = world.station_zone[rows.station], (len(world.zones), world.content_count)
            tastes = CountedTastes(zone, rows.content, rows.requests, shape)
            if rows.sent_gb is not None:
                sent_gb = CountedTastes(zone, rows.content, rows.sent_gb, shape)
    else:
        catalogue = world.catalogue.at(hour)
    if world.locality:
        factors = world.local_factors(catalogue.ids, traffic)
        tastes = DrawnTastes(per_user(catalogue.popularity, users), factors)
        if catalogue.sent_gb is not None:
            sent_gb = DrawnTastes(per_user(catalogue.sent_gb, users), factors)

    if tastes:
        mean = tastes.weighted_sum(zone_users / (traffic.users or np.inf) * users)
        catalogue = catalogue._replace(popularity=mean, sent_gb=None)
    counted = [catalogue.part(own) for own in world.owned]
    shelves = [_per_user(shelf, users) for shelf in counted]
    popularity = np.array([shelf.popularity.sum() for shelf in shelves])
    stakes = popularity * traffic.scale
    if tastes:
        by_content = tastes.weighted_sum(world.sum_by_zone(traffic.region_scales))
        stakes = np.array([by_content[own].sum() for own in world.owned])
    counts = [shelf.popularity for shelf in counted]
    return Wants(shelves, counts, popularity, stakes, always_missing, tastes, sent_gb)


def wants_in_zone(world: "World", on_map: Hour, zone: Zone, traffic: Traffic) -> Wants:
    shelves, everywhere = on_map.shelves, on_map.wants
    if everywhere.tastes:
        local = everywhere.tastes.in_zone(zone.number)
        sent_gb = everywhere.sent_gb.in_zone(zone.number) if everywhere.sent_gb else None
        shelves = [
            Shelf(shelf.ids, shelf.size_gb, local[own], None if sent_gb is None else sent_gb[own])
            for shelf, own in zip(shelves, world.owned, strict=True)
        ]
    counted = [shelf.popularity * world.users_counted(traffic) for shelf in shelves]
    popularity = np.array([shelf.popularity.sum() for shelf in shelves])
    stakes = popularity * traffic.scale
    return Wants(shelves, counted, popularity, stakes, everywhere.always_missing)


def _per_user(shelf: Shelf, users: float) -> Shelf:
    sent_gb = None if shelf.sent_gb is None else per_user(shelf.sent_gb, users)
    return Shelf(shelf.ids, shelf.size_gb, per_user(shelf.popularity, users), sent_gb)


def _for_each_user(world: "World", rows: Counted, traffic: Traffic) -> Counted:
    """The same rows, scaled, and for one user of their zone. Stations stay only if zones differ."""
    users: np.ndarray | float = world.users_counted(traffic) or np.inf
    station = rows.station if world.counts_by_zone else None
    if station is not None and world.scenario.catalogue.volume == "total":
        by_zone = world.sum_by_zone(traffic.routes.users)
        users = np.where(by_zone > 0, by_zone, np.inf)[world.station_zone[station]]
    scale = world.scenario.catalogue.scale
    requests, sent_gb, others = (None if a is None else a / users * scale for a in rows[2:])
    assert requests is not None
    return Counted(station, rows.content, requests, sent_gb, others)


def _always_missing(world: "World", rows: Counted) -> np.ndarray | None:
    if rows.always_missing is None:
        return None
    zones, providers = len(world.zones), len(world.provider_names)
    cell = world.owner[rows.content].astype(np.int64)
    if rows.station is not None:
        cell += providers * world.station_zone[rows.station]
    sums = np.array([np.bincount(cell, own, zones * providers) for own in rows.always_missing])
    by_zone = sums.reshape(2, zones, providers).swapaxes(0, 1)
    return by_zone if rows.station is not None else by_zone[[0] * zones]
