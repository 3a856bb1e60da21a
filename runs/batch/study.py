"""A study: a scenario, the settings to vary, and the seeds that every setting meets."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from math import prod
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from market.config import limits
from market.config.scenario import Scenario, anchor_paths, as_scenario
from market.config.settings import (
    Key,
    Section,
    Seed,
    Whole,
    join_key,
    plain,
    read_toml,
    split_key,
    validate,
)
from market.errors import InputError, ScenarioWarning


class StudyTable(Section):
    scenario: Any = None
    seeds: Annotated[Whole, Field(ge=1)] | Annotated[list[Seed], Field(min_length=1)] = 1
    awards: bool = False
    set: dict[str, Any] = Field(default_factory=dict)
    vary: dict[str, Any] = Field(default_factory=dict)
    cases: dict[str, dict[str, Any]] = Field(default_factory=dict)


@dataclass(frozen=True)
class Study:
    scenario: Scenario
    seeds: list[int]
    fixed: dict[Key, Any]
    vary: dict[Key, list[Any]]
    cases: dict[str, dict[Key, Any]]
    folder: Path  # that paths are relative to
    table: dict[str, Any]  # as it was given

    def combinations(self) -> Iterator[tuple[str | None, dict[Key, Any], dict[Key, Any]]]:
        """Each combination's case, its varied values as typed, and all that it changes."""
        for case, values in product(self.cases or [None], product(*self.vary.values())):
            varied = dict(zip(self.vary, values, strict=True))
            changes = dict(self.fixed)
            # A whole table goes in before the keys within it.
            by_depth = sorted(varied.items(), key=lambda item: len(item[0]))
            for key, value in [*self.cases.get(case or "", {}).items(), *by_depth]:
                changes.pop(key, None)
                changes[key] = anchor_paths(key, value, self.folder)
            yield case, varied, changes


def read_study(source: str | Path | Mapping[str, Any] | None, extra: Mapping[str, Any]) -> Study:
    """A study from a file or its tables. `extra` replaces its keys, but adds to its `set`."""
    if source is None or isinstance(source, Mapping):
        return _resolve(source or {}, extra, Path())
    table = read_toml(Path(source))
    try:
        return _resolve(table, extra, Path(source).parent)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _resolve(table: Mapping[str, Any], extra: Mapping[str, Any], folder: Path) -> Study:
    extra = {key: value for key, value in extra.items() if value is not None}
    more_settings = _dotted(plain(extra.pop("set", {})))
    if table and table.keys() <= Scenario.model_fields.keys():
        raise InputError(
            "This is a scenario, not a study. Run it with `cachemarket run`, or write a study with "
            'scenario = "its path".'
        )
    given = validate(StudyTable, {**table, **extra})
    source = given.scenario
    if isinstance(source, str) and "scenario" not in extra:
        source = folder / source
    elif isinstance(source, dict) and "scenario" not in extra:
        source = anchor_paths((), source, folder)
    if not isinstance(source, str | Path | dict | None):
        raise InputError(f"scenario = {source!r}: must be the path of a scenario file.")
    scenario = as_scenario(source)

    fixed = {k: anchor_paths(k, v, folder) for k, v in _dotted(given.set).items()} | more_settings
    first_seed = scenario.with_settings({"seed": fixed.pop(("seed",), scenario.seed)}).seed or 0
    if given.awards or "awards" not in scenario.record.model_fields_set:
        scenario = scenario.with_settings({"record.awards": given.awards})
    cases = {name: _dotted(settings) for name, settings in given.cases.items()}
    vary = _dotted(given.vary)
    _check_axes(vary, fixed, cases)

    combinations = max(1, len(cases)) * prod(map(len, vary.values()))
    count = given.seeds if isinstance(given.seeds, int) else len(given.seeds)
    limits.check(combinations, limits.SETTINGS, "combinations", "Vary fewer keys or values.")
    limits.check(combinations * count, limits.RUNS, "runs", "Lower seeds, or vary fewer values.")
    seeds = (
        [*range(first_seed, first_seed + count)] if isinstance(given.seeds, int) else given.seeds
    )
    if len(set(seeds)) < len(seeds):
        raise InputError(
            "seeds lists a seed twice, which would count one run as two. List it once."
        )
    shown = given.model_dump(exclude={"scenario"}) | {"set": {join_key(k): fixed[k] for k in fixed}}
    return Study(scenario, seeds, fixed, vary, cases, folder, shown)


def _dotted(table: Mapping[str, Any]) -> dict[Key, Any]:
    """Settings by key. TOML nests a key that is not quoted, so such tables are opened out."""
    settings: dict[Key, Any] = {}

    def add(key: Key, value: Any, nested: bool) -> None:
        if nested and isinstance(value, Mapping):
            for name, item in value.items():
                add((*key, name), item, True)
        elif key in settings:
            raise InputError(f"{join_key(key)} is given twice, in two spellings. Keep one.")
        else:
            settings[key] = value

    for name, value in table.items():
        add(split_key(name), value, len(split_key(name)) == 1)
    return settings


def _check_axes(vary: dict[Key, Any], fixed: dict[Key, Any], cases: dict[str, Any]) -> None:
    elsewhere = [*fixed, *(key for settings in cases.values() for key in settings)]
    if ("seed",) in [*vary, *elsewhere]:
        raise InputError("A study's seeds are not a setting. List them at the top: seeds = [1, 2].")
    for key in fixed if cases else ():
        if all(any(key[: len(own)] == own for own in case) for case in cases.values()):
            message = f"Setting {join_key(key)} has no effect, since every case sets it too."
            warnings.warn(message, ScenarioWarning, stacklevel=1)
    for key, values in vary.items():
        name = join_key(key)
        if not isinstance(values, list) or not values:
            raise InputError(f"vary: {name} needs a list of values, like [1, 2], not {values!r}.")
        if len({repr(float(v) if type(v) is int else v) for v in values}) < len(values):
            raise InputError(f"vary: {name} lists a value twice. List each once.")
        for other in elsewhere:
            if other[: len(key)] == key:
                raise InputError(
                    f"{join_key(other)} is set, but would be lost, since {name} is varied. "
                    "Keep one of the two."
                )
