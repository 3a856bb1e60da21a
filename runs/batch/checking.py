"""Checking a scenario before it is run, and knowing it by a hash of what decides its results."""

import json
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from hashlib import sha256
from math import ceil
from pathlib import Path
from typing import Any

from agents.model import CacheMarket
from market import diagnosis
from market.config.registry import Entry
from market.config.scenario import Record, Scenario
from market.config.settings import split_key
from market.errors import InputError, ScenarioWarning, shown_path
from market.inputs import Inputs
from market.results.totals import MeansOver
from runs.batch.interrupts import interruptible
from runs.batch.pieces import PieceRecorder
from runs.batch.plugins import fingerprint

_SLOW_LAYOUT = 1_000  # stations, above which finding the spacing for an overlap takes a while


@contextmanager
def blaming(source: object) -> Iterator[None]:
    """If `source` is a file, bad input in the block is said to be in it."""
    try:
        yield
    except InputError as error:
        if not isinstance(source, str | Path) or str(error).startswith(shown_path(source)):
            raise
        raise InputError(f"{shown_path(source)}: {error}") from None


def build_checked(scenario: Scenario, seed: int | None = None, warn: bool = True) -> CacheMarket:
    """A market for `play_in_pieces`, checked against every limit that is known before hour 1."""

    def build(scenario: Scenario, inputs: Inputs | None, warn: bool) -> CacheMarket:
        recorders = [PieceRecorder()]
        return CacheMarket.with_recorders(scenario, recorders, seed=seed, inputs=inputs, warn=warn)

    inputs = None
    with interruptible():
        if scenario.network.sites is None and scenario.network.stations > _SLOW_LAYOUT:
            # Names, settings and most limits do not depend on where the stations stand.
            apart = scenario.with_settings({"network.layout": "hex", "network.overlap": 0})
            inputs = build(apart, None, False).world.inputs
        model = build(scenario, inputs, warn)
        _ = model.cautions  # in working these out, the mechanism checks its own limits
    if scenario.record.bound:
        _check_bound(model)
    return model


def _check_bound(model: CacheMarket) -> None:
    """Refuse a bound whose linear programme is too large, going by two hours of the first day."""
    from market.caching import bound  # SciPy's solvers are slow to import

    world, block_gb = model.world, model.auctioneer.block_gb
    slots, first = world.slots(block_gb), model.settings.warmup_hours + 1
    for whole in map(world.hour, {first, min(first + 12, world.hours)}):
        for zone in world.zones:
            hour, own = world.in_zone(whole, zone), slots[zone.stations]
            wanted = sum(ceil(s.size_gb[s.popularity > 0].sum() / block_gb) for s in hour.shelves)
            if wanted and hour.traffic.users and own.any():
                bound.first_size(wanted, hour.traffic, own)


@dataclass(frozen=True, eq=False, slots=True)
class CheckedScenario:
    key: str  # the same for any seed
    scenario: str  # JSON, with no seed
    inputs: int  # its place in `ScenarioChecker.inputs`
    record: Record


@dataclass
class ScenarioChecker:
    """What runs need beyond their scenarios. It is gathered as they are checked."""

    inputs: list[Inputs] = field(default_factory=list)
    entries: dict[tuple[str, str], Entry] = field(default_factory=dict)
    notes: dict[str, None] = field(default_factory=dict)
    cautions: dict[str, str] = field(default_factory=dict)  # by their words without figures
    assumed: dict[str, None] = field(default_factory=dict)
    means_over: MeansOver | None = None  # in the first scenario
    survives_fork: bool = True  # the bound's solver relies on threads, which a fork would lack
    _fingerprints: dict[tuple[str, str], str] = field(default_factory=dict)

    def check(
        self, scenario: Scenario, seed: int, warn: bool = True
    ) -> tuple[CheckedScenario, dict[str, Any]]:
        """Build the market once, to raise what is amiss. Also returns the resolved scenario.

        Without `warn` its cautions are dropped, as for a scenario that is odd on purpose.
        """
        model = build_checked(scenario, seed, warn=False)
        for caution in model.cautions:
            gist = re.sub(r"\b\d[\d.,]*", "", caution)
            if warn and gist not in self.cautions:
                self.cautions[gist] = caution
                warnings.warn(caution, ScenarioWarning, stacklevel=2)
        self.notes |= dict.fromkeys(diagnosis.notes(model.world))
        self.assumed |= dict.fromkeys(model.assumed if warn else ())
        self.means_over = self.means_over or model.totals.means_over
        resolved, inputs = model.resolved_scenario(), model.world.inputs
        entries = [choice.entry for choice in model.choices() if not choice.entry.built_in]
        resolved.pop("seed", None)
        identity = json.loads(json.dumps(resolved, default=str))
        for name, source in inputs.hashes().items():  # a file may move, but not change
            section, key = split_key(name)
            identity[section][key] = source["sha256"]
        for entry in entries:
            known = (entry.kind, entry.name)
            if known not in self.entries:
                self.entries[known], self._fingerprints[known] = entry, fingerprint(entry)
            identity[" ".join(known)] = self._fingerprints[known]
        if inputs not in self.inputs:
            self.inputs.append(inputs)
        self.survives_fork &= not scenario.record.bound
        return CheckedScenario(
            digest(identity),
            scenario.model_dump_json(exclude_unset=True, exclude={"seed"}),
            self.inputs.index(inputs),
            scenario.record,
        ), resolved

    def fingerprints(self) -> list[str]:
        """Of the users' classes met so far."""
        return sorted(self._fingerprints.values())


def digest(content: Any) -> str:
    return sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()[:32]
