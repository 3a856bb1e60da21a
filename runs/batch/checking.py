"""A checked scenario, known by a hash of everything that decides its results but the seed."""

import json
import warnings
from dataclasses import dataclass, field
from hashlib import sha256
from typing import Any

from market import diagnosis
from market.config.registry import Entry
from market.config.scenario import Scenario
from market.config.settings import split_key
from market.errors import ScenarioWarning
from market.inputs.files import Inputs
from runs.batch.estimates import Cost, estimate
from runs.batch.plugins import fingerprint
from runs.batch.preflight import build_checked


@dataclass(frozen=True, eq=False, slots=True)
class CheckedScenario:
    key: str
    scenario: str  # JSON, with no seed
    inputs: int  # its place in `ScenarioChecker.inputs`
    tables: tuple[str, ...]
    has_bound: bool
    cost: Cost


@dataclass
class ScenarioChecker:
    """What runs need beyond their scenarios. It is gathered as they are checked."""

    inputs: list[Inputs] = field(default_factory=list)
    entries: dict[tuple[str, str], Entry] = field(default_factory=dict)
    notes: dict[str, None] = field(default_factory=dict)
    cautions: dict[str, None] = field(default_factory=dict)
    # Users' code, and the bound's solver, may rely on threads that a forked process would lack.
    survives_fork: bool = True
    _fingerprints: dict[tuple[str, str], str] = field(default_factory=dict)

    def check(self, scenario: Scenario, seed: int) -> tuple[CheckedScenario, dict[str, Any]]:
        """Build the market once, to raise what is amiss. Also returns the resolved scenario."""
        model = build_checked(scenario, seed, warn=False)
        for caution in model.cautions:
            if caution not in self.cautions:
                self.cautions[caution] = None
                warnings.warn(caution, ScenarioWarning, stacklevel=2)
        self.notes |= dict.fromkeys(diagnosis.notes(model.world))
        resolved, inputs = model.resolved_scenario(), model.world.inputs
        entries = [choice.entry for choice in model.choices() if not choice.entry.built_in]
        return self._setting(scenario, resolved, inputs, entries, estimate(model)), resolved

    def fingerprints(self) -> list[str]:
        """Of the users' classes met so far."""
        return sorted(self._fingerprints.values())

    def _setting(
        self,
        scenario: Scenario,
        resolved: dict[str, Any],
        inputs: Inputs,
        entries: list[Entry],
        cost: Cost,
    ) -> CheckedScenario:
        resolved.pop("seed", None)
        identity = json.loads(json.dumps(resolved, default=str))
        for name, source in inputs.hashes().items():  # a file may move, but not change
            section, key = split_key(name)
            identity[section][key] = source["sha256"]
        for entry in entries:
            name_ = (entry.kind, entry.name)
            if name_ not in self.entries:
                self.entries[name_], self._fingerprints[name_] = entry, fingerprint(entry)
            identity[" ".join(name_)] = self._fingerprints[name_]
        if inputs not in self.inputs:
            self.inputs.append(inputs)
        record = scenario.record
        self.survives_fork &= not (entries or record.bound)
        return CheckedScenario(
            digest(identity),
            scenario.model_dump_json(exclude_unset=True, exclude={"seed"}),
            self.inputs.index(inputs),
            record.tables,
            record.bound,
            cost,
        )


def digest(content: Any) -> str:
    return sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()[:32]
