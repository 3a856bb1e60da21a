"""Everything that a run meets and no agent can change: stations, users and contents."""

import threading
from collections.abc import Callable, Hashable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from cachetools import LRUCache

from market.config import limits
from market.config.scenario import Leases, ProviderTable, Scenario
from market.config.settings import join_key
from market.errors import InputError, suggest
from market.inputs import Inputs, read_inputs
from market.inputs.records import Clock
from market.streams import stream
from market.world import defaults, stations
from market.world.catalogue import GeneratedCatalogue, apportion
from market.world.coverage import UnplacedDiscs
from market.world.defaults import HOURS_IN_A_DAY
from market.world.delay import Traffic, load_network
from market.world.file_catalogue import FileCatalogue, content_sizes
from market.world.hours import Hour, Memory
from market.world.tastes import Locality
from market.world.users import DensityDemand, EvenDemand, Parts, PointDemand, subscriber_shares
from market.world.wants import wants_in_zone, wants_on_map
from market.world.zones import WHOLE_MAP, Zone, cut_into_zones

SLACK = 1e-9  # of a block: ten contents of 0.1 GB fill one block of 1 GB, whatever the rounding
_KEPT_BYTES = 16_000_000  # of one world's hours, for runs that play it again
_LOCK = threading.RLock()  # runs in several threads may share a world, whose catalogue has state
_PAPERS_DAY = Scenario()


def count_slots(capacity_gb: np.ndarray, block_gb: float) -> np.ndarray:
    """Whole slots in each station, as floats, since an absurd block size overflows integers."""
    return np.floor(capacity_gb / block_gb + SLACK)


class World:
    """Built from a scenario and a seed. Strategies play no part in it, so runs may share it."""

    def __init__(self, scenario: Scenario, seed: int, inputs: Inputs | None = None) -> None:
        self.inputs = inputs = read_inputs(scenario) if inputs is None else inputs
        self.scenario = scenario = defaults.with_world_defaults(world_settings(scenario), inputs)
        self.seed, self.hours = seed, scenario.hours
        self.is_log = defaults.is_log(scenario, inputs)
        self.has_users = defaults.has_users(scenario, inputs)
        self.request_weight = scenario.catalogue.scale if self.is_log else 1.0
        self.money_per_ms = scenario.money.per_request_second / 1000 if scenario.money else 1.0
        self._place_stations()
        self._deal_contents()
        self._vary_tastes()
        self._place_users()
        # What each provider's value_weight is multiplied by. Only that provider knows it.
        spread, count = scenario.catalogue.value_spread, len(self.provider_names)
        self.private_values = np.exp(spread * stream(seed, "values").standard_normal(count))
        self._hour_bytes = 40 * (self.content_count + len(self.coverage.depth)) + 20_000
        self._kept: dict[tuple[int, int | None], Hour] = {}  # by hour and zone
        self._worked_out: LRUCache[Hashable, Any] = LRUCache(8)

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
        return load_network(self.coverage, self.users(hour), self.scenario.delay, self.money_per_ms)

    def traffic_in_zone(self, on_map: Traffic, zone: Zone) -> Traffic:
        users, delay = on_map.routes.users[zone.regions], self.scenario.delay
        return load_network(zone.coverage, users, delay, on_map.money_per_ms, on_map.users)

    def users_counted(self, traffic: Traffic) -> float:
        """Whose requests the catalogue counts together: 1, or all of them."""
        return traffic.users if self.scenario.catalogue.volume == "total" else 1.0

    def local_factors(self, ids: np.ndarray, traffic: Traffic) -> np.ndarray:
        """(zones, contents), under `catalogue.locality`. In a log, they only move requests."""
        assert self.locality
        factors = self.locality.factors(ids)
        if not (self.is_log and traffic.users):
            return factors
        return factors / (self.sum_by_zone(traffic.routes.users) / traffic.users @ factors)

    def remember(self, key: Hashable, work: Callable[[], Memory]) -> Memory:
        """The result of some work that only this world and `key` decide, done once for all runs."""
        with _LOCK:
            if key not in self._worked_out:
                self._worked_out[key] = work()
            return self._worked_out[key]

    @property
    def has_map(self) -> bool:
        return not isinstance(self.discs, UnplacedDiscs)

    @property
    def plays_trace(self) -> bool:
        """Whether its requests are a log's very own. Otherwise they are drawn from rates."""
        contents = self.inputs.contents
        return bool(contents and self.is_log and contents.trace.is_exact)

    @property
    def is_random(self) -> bool:
        """Whether another seed could give another world."""
        contents, scenario = self.inputs.contents, self.scenario
        if not (contents and self.plays_trace):
            return True
        is_shuffled = contents.trace.count is not None or not contents.trace.ties_in_order
        is_placed = len(self.zones) == len(self.discs) and (
            len(self.zones) == 1 or contents.stations
        )
        return bool(
            is_shuffled
            or not is_placed
            or (isinstance(self.demand, DensityDemand) and scenario.demand.noise)
            or (self.has_map and not self.inputs.sites and scenario.network.layout == "random")
            or scenario.catalogue.value_spread
            or self.locality
            or (len(self.provider_names) > 1 and (contents.provider < 0).any())
            or (np.isnan(contents.size_gb).all() and not scenario.catalogue.size_gb)
        )

    def sum_by_zone(self, by_region: np.ndarray) -> np.ndarray:
        return np.bincount(self._region_zone, by_region, len(self.zones))

    @property
    def size_bytes(self) -> int:
        """About how much memory it holds, with the hours that it keeps."""
        return (1 + len(self._kept)) * self._hour_bytes

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": {}, "_worked_out": LRUCache(8)}

    def __deepcopy__(self, memo: object) -> "World":
        return self

    def slots(self, block_gb: float) -> np.ndarray:
        """Each station's slots at a block size, which is refused if it passes a limit."""
        slots = count_slots(self.capacity_gb, block_gb)
        fix = (
            f"Raise market.block_gb, or the size that operators propose, from {block_gb:g}, or "
            "lower network.capacity_gb."
        )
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
            (group, name): covering[group](name).model_dump(exclude_none=True)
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
        traffic = self.traffic(number)
        wants = partial(wants_on_map, self, number, traffic)
        users = self.users_counted(traffic)
        return Hour(number, self.map, traffic, users, wants if self.plays_trace else wants())

    def _draw_zone(self, hour: Hour, zone: Zone) -> Hour:
        traffic = self.traffic_in_zone(hour.traffic, zone)
        wants = wants_in_zone(self, hour, zone, traffic)
        return Hour(hour.number, zone, traffic, self.users_counted(traffic), wants)

    def _place_stations(self) -> None:
        given = (self.scenario, self.inputs)
        self.station_names, self.discs = stations.place_stations(*given, self.seed)
        operators = stations.deal_stations(*given, len(self.discs))
        self.operator_names, self.station_operator = operators
        zones = stations.assign_zones(*given, self.station_names, self.discs)
        self.zone_names, self.station_zone = zones
        self.capacity_gb = stations.capacities(*given, zones, operators)

    def _deal_contents(self) -> None:
        settings, contents = self.scenario.catalogue, self.inputs.contents
        dealt = stations.numbered("sp", settings.providers)
        shares = np.array([self.scenario.provider(name).share for name in dealt])
        self.catalogue: FileCatalogue | GeneratedCatalogue
        self.owned: list[Any]  # by provider: its contents' places, as a slice or an array
        if contents is None:
            self.catalogue = GeneratedCatalogue(settings.contents, settings.scale, self.seed)
            # Generated contents are drawn alike, so any of them are as random a hand as any others.
            self.provider_names, hands = dealt, apportion(settings.contents, shares)
            self.owner = np.repeat(np.arange(len(dealt), dtype=np.int16), hands)
            self.owned = [slice(*span) for span in pairwise([0, *np.cumsum(hands).tolist()])]
        else:
            size_gb = content_sizes(contents, settings.size_gb, self.seed)
            self.catalogue = FileCatalogue(contents, size_gb, settings.scale)
            unnamed = np.flatnonzero(contents.provider < 0)
            found = {*contents.provider_names, *(dealt if unnamed.size else ())}
            self.provider_names = stations.party_names(found, "providers")
            number = {name: place for place, name in enumerate(self.provider_names)}
            numbers = np.array([*map(number.get, contents.provider_names), -1], np.int16)
            self.owner = numbers[contents.provider]
            if unnamed.size:
                hands = np.repeat([number[name] for name in dealt], apportion(len(unnamed), shares))
                self.owner[unnamed] = stream(self.seed, "owners").permutation(hands)
            ends = np.cumsum(np.bincount(self.owner, minlength=len(number)))
            self.owned = np.split(np.argsort(self.owner, kind="stable"), ends[:-1])
        self.content_count = len(self.owner)
        self.catalogue_gb = float(self.catalogue.first_size_gb.sum())

    def _vary_tastes(self) -> None:
        contents, zones = self.inputs.contents, len(self.zone_names)
        is_located, spread = bool(contents and contents.stations), self.scenario.catalogue.locality
        self.counts_by_zone = is_located and zones > 1
        self.locality = Locality(spread, zones, self.seed) if spread and not is_located else None
        if self.locality:
            fix = "Group the stations with a higher network.zone_size, or keep fewer contents."
            limits.check(zones * self.content_count, limits.ZONE_CONTENTS, "zones × contents", fix)

    def _place_users(self) -> None:
        network, settings, points = self.scenario.network, self.scenario.demand, self.inputs.points
        self.demand: DensityDemand | PointDemand | EvenDemand
        if points:
            hours_late = defaults.hours_late_for_users(self.scenario, self.inputs)
            self.demand = PointDemand(self.discs, points, settings.scale, hours_late)
        elif self.has_users:
            self.demand = DensityDemand(self.discs, settings, self.seed)
        else:
            self.demand = EvenDemand(self.discs)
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
        if not self.has_users:  # one stands in for each station's, so that popularity is requests
            ground = self.sum_by_zone(self.users(1))
            stand_ins = self.request_weight * np.bincount(self.station_zone)
            factors = stand_ins / np.where(ground > 0, ground, np.inf)
            self.parts = self.parts.scaled(factors[self._region_zone])


def world_settings(scenario: Scenario) -> Scenario:
    """A scenario with only what shapes the world: no seed, strategies or market rules."""
    usual = scenario.provider("default").share
    shares = {name: scenario.provider(name).share for name in scenario.providers}
    shares = {name: share for name, share in shares.items() if share != usual}
    if usual != 1:
        shares["default"] = usual
    keys = {"hours", "network", "demand", "catalogue", "delay", "money"} & scenario.model_fields_set
    kept = {key: getattr(scenario, key) for key in keys}
    kept["providers"] = {name: ProviderTable(share=share) for name, share in shares.items()}
    if scenario.leases:  # which make each station a zone
        kept["leases"] = Leases()
    return _PAPERS_DAY.model_copy(update=kept)
