"""The stations of a world: where they stand, who owns them, their zones and their capacities."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from market.config import limits
from market.config.scenario import Scenario
from market.config.settings import join_key
from market.errors import InputError, natural_order, suggest
from market.inputs import Inputs
from market.inputs.records import Sites
from market.world.coverage import Discs, UnplacedDiscs
from market.world.defaults import unmapped_stations
from market.world.layouts import hex_layout, random_layout
from market.world.zones import WHOLE_MAP, split_compactly


def place_stations(scenario: Scenario, inputs: Inputs, seed: int) -> tuple[list[str], Discs]:
    """Their names and their discs: from the sites file, from the log, or generated."""
    network = scenario.network
    if inputs.sites:
        return inputs.sites.names, _site_discs(inputs.sites, network.radius_m)
    if names := unmapped_stations(scenario, inputs):
        if inputs.points:
            raise InputError(
                "demand.points says where users are, but the stations that the catalogue names "
                "have no positions. Give them in network.sites, or leave demand.points out."
            )
        return names, UnplacedDiscs.alike(len(names), network.radius_m)
    shape = (network.stations, network.radius_m, network.overlap)
    discs = hex_layout(*shape) if network.layout == "hex" else random_layout(*shape, seed)
    return numbered("s", network.stations), discs


def deal_stations(scenario: Scenario, inputs: Inputs, count: int) -> tuple[list[str], np.ndarray]:
    """The operators' names, and each station's operator. Those with none are dealt in turn."""
    named = inputs.sites.operators if inputs.sites else [None] * count
    dealt = numbered("mno", scenario.network.operators) if None in named else []
    names = party_names({*dealt, *filter(None, named)}, "operators")
    number = {name: place for place, name in enumerate(names)}
    operator = np.array([number.get(name or "", -1) for name in named])
    unnamed = np.flatnonzero(operator < 0)
    operator[unnamed] = np.resize([number[name] for name in dealt], len(unnamed))
    return names, operator


def assign_zones(
    scenario: Scenario, inputs: Inputs, names: list[str], discs: Discs
) -> tuple[list[str], np.ndarray]:
    """The zones' names, and each station's zone, by the first way that the scenario offers."""
    sites, size, everyone = inputs.sites, scenario.network.zone_size, np.arange(len(names))
    zone_names, zone = [WHOLE_MAP], np.zeros_like(everyone)
    if sites and sites.zones:
        zone_names = natural_order(set(sites.zones))
        number = {name: place for place, name in enumerate(zone_names)}
        zone = np.array([number[name] for name in sites.zones])
    elif size:
        groups = split_compactly(discs, everyone, size)
        zone_names = numbered("z", len(groups))
        for place, group in enumerate(groups):
            zone[group] = place
    elif scenario.leases or (inputs.contents and inputs.contents.stations):
        zone_names, zone = names, everyone
    elif spread := scenario.catalogue.locality:
        raise InputError(
            f"catalogue.locality = {spread:g} makes tastes differ between zones, and there "
            "are none. Set network.zone_size, or name a column of zones in network.columns."
        )
    if scenario.leases and len(zone_names) < len(names):
        cause = "the zones from network.columns" if sites and sites.zones else "network.zone_size"
        raise InputError(
            f"Under leases each station is a zone of its own, but here some share one. Remove "
            f"{cause}."
        )
    return zone_names, zone


def capacities(
    scenario: Scenario,
    inputs: Inputs,
    zones: tuple[list[str], np.ndarray],
    operators: tuple[list[str], np.ndarray],
) -> np.ndarray:
    """A capacity for a station's zone wins over the sites file's, and that over the network's.

    `zones` and `operators` each hold their names, and every station's.
    """

    def stations_of(kind: str, key: tuple[str, ...]) -> np.ndarray:
        names, own = zones if kind == "zone" else operators
        if key[-1] not in names:
            raise InputError(
                f"{join_key(('network', 'zone_capacity_gb', *key))}: there is no {kind} "
                f"{key[-1]!r}. {suggest(key[-1], names)}"
            )
        return own == names.index(key[-1])

    in_file = inputs.sites.capacity_gb if inputs.sites else np.full(len(zones[1]), np.nan)
    capacity_gb = np.where(np.isnan(in_file), scenario.network.capacity_gb, in_file)
    for zone, given in (scenario.network.zone_capacity_gb or {}).items():
        in_zone = stations_of("zone", (zone,))
        if isinstance(given, dict):
            for operator, own_gb in given.items():
                capacity_gb[in_zone & stations_of("operator", (zone, operator))] = own_gb
        else:
            capacity_gb[in_zone] = given
    return capacity_gb


def party_names(found: Iterable[str], kind: str) -> list[str]:
    names = natural_order(found)
    fix = f"Check which column names the {kind} (columns)."
    limits.check(len(names), limits.PARTIES, kind, fix)
    return names


def numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{number}" for number in range(1, count + 1)]


@lru_cache(maxsize=4)
def _site_discs(sites: Sites, radius_m: float) -> Discs:
    return Discs(sites.xy_m, np.where(np.isnan(sites.radius_m), radius_m, sites.radius_m))
