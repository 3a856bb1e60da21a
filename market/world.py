"""Everything that a run meets and no agent can change: stations, users and contents."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from itertools import pairwise

import numpy as np

from market.caching.blocks import count_slots
from market.config import limits
from market.config.scenario import Scenario
from market.config.settings import join_key
from market.errors import InputError, suggest
from market.inputs.files import Inputs, read_inputs
from market.inputs.records import Clock, Sites
from market.network.coverage import Discs
from market.network.delay import Traffic, load_network
from market.network.districts import split_into_districts
from market.network.layouts import hex_layout, random_layout
from market.streams import stream
from market.workload.catalogue import FileCatalogue, GeneratedCatalogue, Shelf, apportion
from market.workload.users import DensityDemand, PointDemand


class World:
    """Built from a scenario and a seed. Strategies play no part in it."""

    def __init__(self, scenario: Scenario, seed: int, inputs: Inputs | None = None) -> None:
        self.scenario, self.seed = scenario, seed
        self.inputs = read_inputs(scenario) if inputs is None else inputs
        self.hours = self._fit_hours()
        self._place_stations()
        self._deal_contents()
        self.demand = (
            PointDemand(self.discs, self.inputs.points, scenario.demand.scale)
            if self.inputs.points
            else DensityDemand(self.discs, scenario.demand, seed)
        )
        self.catalogue_gb = float(self.catalogue.at(1).size_gb.sum())
        self.districts = split_into_districts(self.discs, scenario.market.district_size)

    def traffic(self, hour: int) -> Traffic:
        return load_network(self.demand.coverage, self.demand.users(hour), self.scenario.delay)

    def shelves(self, hour: int) -> Iterable[Shelf]:
        """Each provider's contents in an hour."""
        return map(self.catalogue.at(hour).part, self._owned)

    def slots(self, block_gb: float) -> np.ndarray:
        """Each station's slots at a block size, which is refused if it passes a limit."""
        slots = count_slots(self.capacity_gb, block_gb)
        blocks = self.catalogue_gb / block_gb
        fix = f"Raise market.block_gb, or the size that operators propose, from {block_gb:g}"
        limits.check(blocks, limits.BLOCKS, "blocks", f"{fix}.")
        limits.check(blocks * len(slots), limits.BLOCK_STATIONS, "blocks × stations", f"{fix}.")
        fix += ", or lower network.capacity_gb."
        limits.check(slots.max(), limits.ROUNDS, "rounds (slots in one station)", fix)
        limits.check(slots.sum(), limits.SLOTS, "slots", fix)
        return slots.astype(np.int64)

    @property
    def sample_hours(self) -> list[int]:
        """A few hours across the first day, for estimates made before a run."""
        return np.unique(np.linspace(1, min(self.hours, 24), 4).astype(int)).tolist()

    @property
    def clocks(self) -> dict[str, Clock]:
        """The clock of each file that has hours, by the file's path."""
        timed = (self.inputs.points, self.inputs.contents)
        return {table.source.path: table.clock for table in timed if table and table.clock}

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
        _check_names("operators", self.scenario.operators, self.operator_names)

    def _deal_contents(self) -> None:
        settings, contents = self.scenario.catalogue, self.inputs.contents
        dealt = _numbered("sp", settings.providers)
        shares = np.array([self.scenario.provider(name).share for name in dealt])
        self.catalogue: FileCatalogue | GeneratedCatalogue
        self._owned: list[np.ndarray] | list[slice]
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
        _check_names("providers", self.scenario.providers, self.provider_names)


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


def _check_names(group: str, tables: Mapping[str, object], names: list[str]) -> None:
    for name in tables:
        if name != "default" and name not in names:
            raise InputError(
                f"{join_key((group, name))}: there is no {group[:-1]} {name!r}. "
                f"{suggest(name, [*names, 'default'])}"
            )
