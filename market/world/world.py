"""Everything that a run meets and no agent can change: stations, users and contents."""

import re
import threading
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from market.config import limits
from market.config.scenario import ProviderTable, Scenario
from market.config.settings import join_key
from market.errors import InputError, suggest
from market.inputs import Inputs, read_inputs
from market.inputs.records import Clock, Sites
from market.streams import stream
from market.world.catalogue import (
    CountedTastes,
    DrawnTastes,
    FileCatalogue,
    GeneratedCatalogue,
    Locality,
    Shelf,
    Tastes,
    apportion,
    rows_of_hour,
)
from market.world.coverage import Discs
from market.world.delay import Traffic, load_network
from market.world.layouts import hex_layout, random_layout
from market.world.users import DensityDemand, Parts, PointDemand, subscriber_shares
from market.world.zones import WHOLE_MAP, Zone, cut_into_zones, split_compactly

HOURS_IN_A_DAY = 24
SLACK = 1e-9  # of a block: ten contents of 0.1 GB fill one block of 1 GB, whatever the rounding
_KEPT_BYTES = 16_000_000  # of one world's hours, for runs that play it again
_LOCK = threading.Lock()  # runs in several threads may share a world, whose catalogue has state
_PAPERS_DAY = Scenario()
Memory = TypeVar("Memory")


def count_slots(capacity_gb: np.ndarray, block_gb: float) -> np.ndarray:
    """Whole slots in each station, as floats, since an absurd block size overflows integers."""
    return np.floor(capacity_gb / block_gb + SLACK)


@dataclass(frozen=True, eq=False)
class Hour:
    """What is true in one hour, on the whole map or in one zone. Only the traffic is public."""

    number: int
    zone: Zone
    traffic: Traffic
    shelves: list[Shelf]  # by provider, with popularity as requests by each user
    counted: list[np.ndarray]  # by provider: requests in the catalogue's own quantity
    popularity: np.ndarray  # (providers,): the sum over each one's shelf
    stakes: np.ndarray  # (providers,): the money saved if every station held all of its contents
    users_counted: float  # whose requests the catalogue counts together: 1, or all of them
    tastes: Tastes | None = None  # on a map whose zones differ. The shelves then have their mean
    _worked_out: dict[Hashable, Any] = field(default_factory=dict)

    def per_user(self, counted: np.ndarray) -> np.ndarray:
        """Popularity, from requests in the catalogue's own quantity."""
        return _per_user(counted, self.users_counted)

    def remember(self, key: Hashable, work: Callable[[], Memory]) -> Memory:
        """The result of some work that only this hour and `key` decide, done once for all runs."""
        known = self._worked_out.get(key)
        if known is None:
            if len(self._worked_out) >= 3 * (len(self.shelves) + 1):  # ribbons and a plan, thrice
                self._worked_out.clear()
            known = self._worked_out[key] = work()
        return known


class World:
    """Built from a scenario and a seed. Strategies play no part in it, so runs may share it."""

    def __init__(self, scenario: Scenario, seed: int, inputs: Inputs | None = None) -> None:
        self.scenario, self.seed = world_settings(scenario), seed
        self.inputs = read_inputs(scenario) if inputs is None else inputs
        self.hours = self._fit_hours()
        self._money_per_ms = scenario.money.per_request_second / 1000 if scenario.money else 1.0
        self._place_stations()
        self._deal_contents()
        self._assign_zones()
        self._size_zones()
        self._place_users()
        self.catalogue_gb = float(self.catalogue.at(1).size_gb.sum())
        # What each provider's value_weight is multiplied by. Only that provider knows it.
        spread, count = scenario.catalogue.value_spread, len(self.provider_names)
        self.private_values = np.exp(spread * stream(seed, "values").standard_normal(count))
        self._hour_bytes = 40 * (self.content_count + len(self.coverage.depth)) + 20_000
        self._kept: dict[tuple[int, int | None], Hour] = {}  # by hour and zone

    def hour(self, number: int) -> Hour:
        """An hour's users, delays and requests, on the whole map."""
        return self._keep((number, None), partial(self._draw_hour, number))

    def in_zone(self, hour: Hour, zone: Zone) -> Hour:
        """One zone's part of an hour, as if that zone were the map."""
        if zone.is_whole_map:
            return hour
        return self._keep((hour.number, zone.number), partial(self._draw_zone, hour, zone))

    def users(self, hour: int) -> np.ndarray:
        """Those who can connect, by region of `coverage`."""
        return self.parts.divide(self.demand.users(hour))

    def traffic(self, hour: int) -> Traffic:
        return load_network(
            self.coverage, self.users(hour), self.scenario.delay, self._money_per_ms
        )

    def sum_by_zone(self, by_region: np.ndarray) -> np.ndarray:
        return np.bincount(self._region_zone, by_region, len(self.zones))

    @property
    def size_bytes(self) -> int:
        """About how much memory it holds, with the hours that it keeps."""
        return (1 + len(self._kept)) * self._hour_bytes

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": {}}

    def __deepcopy__(self, memo: object) -> "World":
        return self

    def slots(self, block_gb: float) -> np.ndarray:
        """Each station's slots at a block size, which is refused if it passes a limit."""
        slots = count_slots(self.capacity_gb, block_gb)
        blocks = self.catalogue_gb / block_gb
        fix = f"Raise market.block_gb, or the size that operators propose, from {block_gb:g}"
        limits.check(blocks, limits.BLOCKS, "blocks", f"{fix}.")
        stations = np.bincount(self.station_zone).max()  # of the largest market
        limits.check(blocks * stations, limits.BLOCK_STATIONS, "blocks × stations", f"{fix}.")
        fix += ", or lower network.capacity_gb."
        limits.check(slots.max(), limits.ROUNDS, "rounds (slots in one station)", fix)
        limits.check(slots.sum(), limits.SLOTS, "slots", fix)
        return slots.astype(np.int64)

    @property
    def sample_hours(self) -> list[int]:
        """A few hours across the first day, for estimates made before a run."""
        return np.unique(np.linspace(1, min(self.hours, HOURS_IN_A_DAY), 4).astype(int)).tolist()

    @property
    def clocks(self) -> dict[str, Clock]:
        """The clock of each file that has hours, by the file's path."""
        timed = (self.inputs.points, self.inputs.contents)
        return {table.source.path: table.clock for table in timed if table and table.clock}

    def check_names(self, scenario: Scenario) -> None:
        """Refuse a table for a provider or operator that this world does not have."""
        for group, names in self._parties().items():
            party = "operator" if group == "operators" else "provider"
            for name in getattr(scenario, group):
                if name != "default" and name not in names:
                    raise InputError(
                        f"{join_key((group, name))}: there is no {party} {name!r}. "
                        f"{suggest(name, [*names, 'default'])}"
                    )

    def own_tables(self, scenario: Scenario) -> dict[tuple[str, ...], Any]:
        """If a file names a party `default`, the changes that give every other its own table.

        Without them, a change to that party's table would reach all who have none.
        """
        covering = {
            "providers": scenario.provider,
            "forecasts": scenario.forecast,
            "operators": scenario.operator,
        }
        return {
            (group, name): covering[group](name)
            for group, names in self._parties().items()
            if "default" in names
            for name in names
        }

    def _parties(self) -> dict[str, list[str]]:
        """The names that each group of a scenario's tables may have."""
        providers = self.provider_names
        return {"providers": providers, "forecasts": providers, "operators": self.operator_names}

    def _keep(self, key: tuple[int, int | None], draw: Callable[[], Hour]) -> Hour:
        with _LOCK:
            hour = self._kept.get(key) or draw()
            if (len(self._kept) + 1) * self._hour_bytes <= _KEPT_BYTES:
                self._kept[key] = hour
        return hour

    def _draw_hour(self, number: int) -> Hour:
        traffic, catalogue = self.traffic(number), self.catalogue.at(number)
        users = self._users_counted(traffic)
        tastes = self._tastes(number, traffic, catalogue)
        if tastes:
            zone_shares = self.sum_by_zone(traffic.routes.users) / (traffic.users or np.inf)
            catalogue = catalogue._replace(popularity=tastes.weighted_sum(zone_shares * users))
        counted = [catalogue.part(own) for own in self._owned]
        shelves = [s._replace(popularity=_per_user(s.popularity, users)) for s in counted]
        popularity = np.array([shelf.popularity.sum() for shelf in shelves])
        stakes = popularity * traffic.scale
        if tastes:
            by_content = tastes.weighted_sum(self.sum_by_zone(traffic.region_scales))
            stakes = np.array([by_content[own].sum() for own in self._owned])
        counts = [shelf.popularity for shelf in counted]
        return Hour(number, self.map, traffic, shelves, counts, popularity, stakes, users, tastes)

    def _draw_zone(self, hour: Hour, zone: Zone) -> Hour:
        own_users, delay = hour.traffic.routes.users[zone.regions], self.scenario.delay
        traffic = load_network(
            zone.coverage, own_users, delay, self._money_per_ms, hour.traffic.users
        )
        shelves = hour.shelves
        if hour.tastes:
            local = hour.tastes.in_zone(zone.number)
            owned = zip(shelves, self._owned, strict=True)
            shelves = [shelf._replace(popularity=local[own]) for shelf, own in owned]
        users = self._users_counted(traffic)
        counted = [shelf.popularity * users for shelf in shelves]
        popularity = np.array([shelf.popularity.sum() for shelf in shelves])
        stakes = popularity * traffic.scale
        return Hour(hour.number, zone, traffic, shelves, counted, popularity, stakes, users)

    def _tastes(self, hour: int, traffic: Traffic, catalogue: Shelf) -> Tastes | None:
        settings = self.scenario.catalogue
        if counts := self.counts_by_station:
            rows = rows_of_hour(counts, hour)
            zone, popularity = self.station_zone[counts.station[rows]], counts.amount[rows]
            if settings.volume == "total":
                users = self.sum_by_zone(traffic.routes.users)
                popularity = popularity / np.where(users > 0, users, np.inf)[zone]
            shape = (len(self.zones), self.content_count)
            return CountedTastes(zone, counts.content[rows], popularity * settings.scale, shape)
        if self.locality:
            popularity = _per_user(catalogue.popularity, self._users_counted(traffic))
            return DrawnTastes(popularity, self.locality.factors(catalogue.ids))
        return None

    def _users_counted(self, traffic: Traffic) -> float:
        return traffic.users if self.scenario.catalogue.volume == "total" else 1.0

    def _fit_hours(self) -> int:
        hours = self.scenario.hours
        for path, clock in self.clocks.items():
            if clock.hours < hours and "hours" in self.scenario.model_fields_set:
                raise InputError(
                    f"hours = {hours}, but {path} has only {clock.hours} from {clock.start}. Lower "
                    "hours, or leave it unset and the run shortens to fit."
                )
            hours = min(hours, clock.hours)
        return hours

    def _place_stations(self) -> None:
        network, sites = self.scenario.network, self.inputs.sites
        if sites:
            self.discs = _site_discs(sites, network.radius_m)
            self.station_names, named = sites.names, sites.operators
            given = sites.capacity_gb
        else:
            shape = (network.stations, network.radius_m, network.overlap)
            is_hex = network.layout == "hex"
            self.discs = hex_layout(*shape) if is_hex else random_layout(*shape, self.seed)
            self.station_names = _numbered("s", network.stations)
            named, given = [None] * network.stations, np.full(network.stations, np.nan)
        self.capacity_gb = np.where(np.isnan(given), network.capacity_gb, given)

        dealt = _numbered("mno", network.operators)
        self.operator_names, self.station_operator = _owners(named, dealt, "operators")
        unnamed = np.flatnonzero(self.station_operator < 0)
        if unnamed.size:
            turn = np.array([self.operator_names.index(name) for name in dealt])
            self.station_operator[unnamed] = turn[np.arange(len(unnamed)) % len(turn)]

    def _assign_zones(self) -> None:
        """Give each station its zone, by the first way that the scenario offers."""
        sites, contents = self.inputs.sites, self.inputs.contents
        size, spread = self.scenario.network.zone_size, self.scenario.catalogue.locality
        counts, everyone = contents.by_station if contents else None, np.arange(len(self.discs))
        self.zone_names, self.station_zone = [WHOLE_MAP], np.zeros_like(everyone)
        if sites and sites.zones:
            self.zone_names = natural_order(set(sites.zones))
            number = {name: place for place, name in enumerate(self.zone_names)}
            self.station_zone = np.array([number[name] for name in sites.zones])
        elif size:
            groups = split_compactly(self.discs, everyone, size)
            self.zone_names = _numbered("z", len(groups))
            for place, group in enumerate(groups):
                self.station_zone[group] = place
        elif counts:
            self.zone_names, self.station_zone = self.station_names, everyone
        elif spread:
            raise InputError(
                f"catalogue.locality = {spread:g} makes tastes differ between zones, and there "
                "are none. Set network.zone_size, or name a column of zones in network.columns."
            )
        zones = len(self.zone_names)
        fix = "Group the stations with a higher network.zone_size, or keep fewer contents."
        if zones > 1:
            limits.check(zones * self.content_count, limits.ZONE_CONTENTS, "zones × contents", fix)
        self.counts_by_station = counts if zones > 1 else None
        self.locality = Locality(spread, zones, self.seed) if spread and not counts else None

    def _size_zones(self) -> None:
        """A capacity that is given for a zone wins over any that its stations had."""
        given = self.scenario.network.zone_capacity_gb or {}
        for name in sorted(given.keys() - set(self.zone_names)):
            raise InputError(
                f"{join_key(('network', 'zone_capacity_gb', name))}: there is no zone {name!r}. "
                f"{suggest(name, self.zone_names)}"
            )
        by_zone = np.array([given.get(name, np.nan) for name in self.zone_names])[self.station_zone]
        self.capacity_gb = np.where(np.isnan(by_zone), self.capacity_gb, by_zone)

    def _place_users(self) -> None:
        network, settings, points = self.scenario.network, self.scenario.demand, self.inputs.points
        self.demand = (
            PointDemand(self.discs, points, settings.scale)
            if points
            else DensityDemand(self.discs, settings, self.seed)
        )
        parts, is_divided = Parts.undivided(self.demand.coverage), len(self.zone_names) > 1
        if not network.roaming:
            shares = subscriber_shares(network.subscribers, self.operator_names)
            parts = parts.by_operator(self.station_operator, shares)
        self.parts = parts.by_zone(self.station_zone) if is_divided else parts
        self.coverage = self.parts.coverage
        self.map = Zone.whole_map(self.coverage, WHOLE_MAP if is_divided else self.zone_names[0])
        self.zones = [self.map]
        if is_divided:
            self.zones = cut_into_zones(self.coverage, self.station_zone, self.zone_names)
        regions = [len(zone.coverage.depth) for zone in self.zones]
        self._region_zone = np.repeat(np.arange(len(regions)), regions)

    def _deal_contents(self) -> None:
        settings, contents = self.scenario.catalogue, self.inputs.contents
        dealt = _numbered("sp", settings.providers)
        shares = np.array([self.scenario.provider(name).share for name in dealt])
        self.catalogue: FileCatalogue | GeneratedCatalogue
        self._owned: list[Any]  # by provider: its contents' places, as a slice or an array
        if contents is None:
            self.catalogue = GeneratedCatalogue(settings.contents, settings.scale, self.seed)
            self.provider_names, self.content_count = dealt, settings.contents
            # Generated contents are drawn alike, so any of them are as random a hand as any others.
            ends = np.cumsum(apportion(settings.contents, shares)).tolist()
            self._owned = [slice(*span) for span in pairwise([0, *ends])]
        else:
            self.catalogue = FileCatalogue(contents, settings.scale, self.seed)
            self.provider_names, owner = _owners(contents.providers, dealt, "providers")
            self.content_count, unnamed = len(owner), np.flatnonzero(owner < 0)
            if unnamed.size:
                index = [self.provider_names.index(name) for name in dealt]
                hands = np.repeat(index, apportion(len(unnamed), shares))
                owner[unnamed] = stream(self.seed, "owners").permutation(hands)
            ends = np.cumsum(np.bincount(owner, minlength=len(self.provider_names)))
            self._owned = np.split(np.argsort(owner.astype(np.int16), kind="stable"), ends[:-1])


def world_settings(scenario: Scenario) -> Scenario:
    """A scenario with only what shapes the world: no seed, strategies or market rules."""
    usual = scenario.provider("default").share
    shares = {name: t.share for name, t in scenario.providers.items() if t.share != usual}
    shares |= {"default": usual} if usual != 1 else {}
    keys = {"hours", "network", "demand", "catalogue", "delay", "money"} & scenario.model_fields_set
    providers = {name: ProviderTable(share=share) for name, share in shares.items()}
    kept = {key: getattr(scenario, key) for key in keys}
    return _PAPERS_DAY.model_copy(update=kept | {"providers": providers})


def _per_user(counted: np.ndarray, users: float) -> np.ndarray:
    return counted if users == 1 else counted / (users or np.inf)


def natural_order(names: Iterable[str]) -> list[str]:
    """Names sorted so that sp2 comes before sp10."""

    def key(name: str) -> tuple[str, str]:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold()), name

    return sorted(names, key=key)


@lru_cache(maxsize=4)
def _site_discs(sites: Sites, radius_m: float) -> Discs:
    return Discs(sites.xy_m, np.where(np.isnan(sites.radius_m), radius_m, sites.radius_m))


def _numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{number}" for number in range(1, count + 1)]


def _owners(named: list[str | None], dealt: list[str], kind: str) -> tuple[list[str], np.ndarray]:
    """All owners' names, and each item's owner, or −1 where it is yet to be dealt."""
    found = set(named)
    names = natural_order(
        {name for name in found if name is not None}.union(dealt * (None in found))
    )
    limits.check(
        len(names), limits.PARTIES, kind, f"Check which column names the {kind} (columns)."
    )
    index: dict[str | None, int] = {name: number for number, name in enumerate(names)}
    return names, np.array([index.get(name, -1) for name in named])
