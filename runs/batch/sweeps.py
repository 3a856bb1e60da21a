"""A sweep: reading a study's settings and seeds, and running every combination on every seed."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from agents.strategies import BIDDING, SELLING
from market.config import limits
from market.config.scenario import FILE_KEYS, Scenario, anchor_paths, as_scenario
from market.config.settings import (
    Key,
    Section,
    Seed,
    Whole,
    join_key,
    plain,
    read_toml,
    split_key,
    toml_value,
    validate,
)
from market.errors import InputError, ScenarioWarning
from market.progress import progress_bar
from market.results.tables import Results
from market.world.forecasts import FORECASTERS
from runs.batch.checking import ScenarioChecker, blaming, digest
from runs.batch.journal import Planned
from runs.batch.pools import Execution
from runs.batch.runner import open_batch
from runs.store.paths import relative_paths

StudySource = str | Path | Mapping[str, Any] | None


def sweep(
    study: StudySource = None,
    *,
    scenario: Scenario | Mapping[str, Any] | str | Path | None = None,
    seeds: int | Sequence[int] | None = None,
    set: Mapping[str, Any] | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    cases: Mapping[str, Mapping[str, Any]] | None = None,
    awards: bool | None = None,
    out: str | Path | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
    time_limit: float | None = None,
) -> Results:
    """Run every combination of a study on every seed, and store the results.

    Called again with the same `out`, it resumes or extends them. A run that fails gives a warning,
    and its error is in the table `runs`.

    Parameters
    ----------
    study : str, Path or mapping, optional
        A study's file, its tables, or a log. The keywords up to `awards` stand in for its keys.
    scenario : Scenario, mapping, str or Path, optional
        The scenario or log that the settings change. The default is the paper's day.
    seeds : int or sequence of int, optional
        How many seeds, counted from the scenario's, or which. The default is one.
    set : mapping, optional
        Dotted keys and their values in every run. It adds to the study's own.
    vary : mapping, optional
        Dotted keys, each with a list of values. Every combination is run.
    cases : mapping, optional
        Named sets of settings, each of which is crossed with `vary`.
    awards : bool, optional
        Keep the table of awards, which is large.
    out : str or Path, optional
        The results folder. The default is a new one under results/.
    jobs : int
        The number of local processes.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then do the runs.
    overwrite : bool
        Start afresh, in place of the results in `out`.
    progress : bool
        Show progress on standard error.
    time_limit : float, optional
        Seconds after which any one run is stopped, and recorded as failed.

    Returns
    -------
    Results
        Tables that begin with `run`, `seed` and a column for each varied key.

    Raises
    ------
    InputError
        If any combination is not valid, or `out` holds other results. Nothing is run.

    Examples
    --------
    >>> from runs import sweep
    >>> results = sweep(set={"hours": 1}, vary={"market.block_gb": [20, 40]}, out="sizes")
    >>> results.runs["market.block_gb"].tolist()
    [20.0, 40.0]
    """
    execution = Execution(out, jobs, scheduler, overwrite, progress, time_limit=time_limit)
    keys = {"scenario": scenario, "seeds": seeds, "set": set, "vary": vary, "cases": cases}
    return run_study(study, keys | {"awards": awards}, execution)


def run_study(study: StudySource, extra: Mapping[str, Any], execution: Execution) -> Results:
    """`sweep`, for any execution, such as one that borrows the workers of another batch."""
    design = read_study(study, extra)
    checker = ScenarioChecker()
    with blaming(study):
        plan, first = _plan(design, checker, execution.progress)
    meta = {
        "kind": "sweep",
        "request": digest([(planned.setting.key, planned.labels) for planned in plan]),
        "seeds": design.seeds,
        "scenario": first,
        "study": design.table,
        "notes": list(checker.notes),
    }
    with open_batch(meta, checker, execution, plan) as batch:
        batch.run(plan, publish=True)
        results = batch.finish()
    errors = results.arrow("runs")["error"]
    if failed := len(errors) - errors.null_count:
        message = f"{failed:,} of {len(errors):,} runs failed. The first: {errors.drop_null()[0]}"
        warnings.warn(message, ScenarioWarning, stacklevel=3)
    return results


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


def read_study(source: StudySource, extra: Mapping[str, Any]) -> Study:
    """A study from a file or its tables. `extra` replaces its keys, but adds to its `set`."""
    if source is None or isinstance(source, Mapping):
        return _resolve(source or {}, extra, Path())
    if Path(source).suffix.lower() != ".toml":  # a log
        return _resolve({"scenario": str(source)}, extra, Path())
    table = read_toml(Path(source))
    with blaming(source):
        return _resolve(table, extra, Path(source).parent)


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
        raise InputError(f"scenario = {source!r}: must be the path of a scenario or a log.")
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
    for key in fixed:
        if cases and all(any(key[: len(own)] == own for own in case) for case in cases.values()):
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


def _plan(
    study: Study, checker: ScenarioChecker, progress: bool
) -> tuple[list[Planned], dict[str, Any]]:
    """Check every combination. Also returns the first one's resolved scenario."""
    plan: list[Planned] = []
    first: dict[str, Any] = {}
    labelled: dict[str, str] = {}  # each combination as typed, by its labels
    with progress_bar("Checking settings", None, "setting", show=progress) as bar:
        for case, varied, changes in study.combinations():
            labels: dict[str, Any] = {} if case is None else {"case": case}
            typed = labels | {join_key(key): value for key, value in varied.items()}
            where = ", ".join(f"{name} = {toml_value(value)}" for name, value in typed.items())
            try:
                scenario = study.scenario.with_settings(changes)
                setting, resolved = checker.check(scenario, study.seeds[0])
            except InputError as error:
                raise InputError(f"With {where}: {error}" if where else str(error)) from None
            for key, value in varied.items():
                labels[join_key(key)] = _label(
                    key, relative_paths(key, value, study.folder), scenario, resolved
                )
            if (other := labelled.setdefault(digest(labels), where)) != where:
                raise InputError(
                    f"vary: ({other}) and ({where}) come to the same values, so each run would "
                    "be counted twice. List one of them."
                )
            plan.append(Planned(setting, study.seeds, labels))
            first = first or resolved
            bar.update()
    return plan, first


def _label(key: Key, typed: Any, scenario: Scenario, resolved: dict[str, Any]) -> Any:
    """A varied value in its setting's own type: 10 is 10.0 for a size, and false is missing."""
    if key in FILE_KEYS or isinstance(typed, dict | list):
        return None if typed is False else typed
    if key[0] in ("providers", "operators", "rings", "forecasts") and key[2:]:
        covering = {
            "providers": (BIDDING, scenario.provider),
            "operators": (SELLING, scenario.operator),
            "rings": (BIDDING, scenario.rings.__getitem__),
            "forecasts": (FORECASTERS, scenario.forecast),
        }
        registry, table_of = covering[key[0]]
        table = table_of(key[1])
        value: Any = table.model_dump() | plain(registry.choose(table, key[:2]).settings)
        key = key[2:]
    else:
        value = scenario.model_dump() | resolved  # which has the defaults that a log decides
    for part in key:
        value = value.get(part) if isinstance(value, dict) else None
    return value
