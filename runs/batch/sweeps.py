"""Running a study."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from agents.strategies import BIDDING, SELLING
from market.config.scenario import FILE_KEYS, Scenario
from market.config.settings import Key, join_key, plain, toml_value
from market.errors import InputError, ScenarioWarning
from market.progress import progress_bar
from market.results import Results
from runs.batch.checking import ScenarioChecker, digest
from runs.batch.export import Planned
from runs.batch.pools import Pool
from runs.batch.runner import Execution, open_batch
from runs.batch.study import Study, read_study
from runs.storage import load


def sweep(
    study: str | Path | Mapping[str, Any] | None = None,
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
    _pool: Pool | None = None,
) -> Results:
    """Run every combination of a study on every seed, and return the results, stored in `out`.

    `study` is a file or its tables. The keywords up to `awards` are a study's keys, and stand in
    for the file's. Called again with the same `out`, it resumes or extends the results. A failed
    run gives a warning, and its error is in the table `runs`.
    """
    execution = Execution(out, jobs, scheduler, overwrite, progress, _pool, time_limit)
    keys = {"scenario": scenario, "seeds": seeds, "set": set, "vary": vary, "cases": cases}
    design = read_study(study, keys | {"awards": awards})
    checker = ScenarioChecker()
    try:
        plan, first = _plan(design, checker, progress)
    except InputError as error:
        raise InputError(
            f"{study}: {error}" if isinstance(study, str | Path) else str(error)
        ) from None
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
        batch.finish()
    results = load(batch.folder)
    errors = results.arrow("runs")["error"]
    if failed := len(errors) - errors.null_count:
        message = f"{failed:,} of {len(errors):,} runs failed. The first: {errors.drop_null()[0]}"
        warnings.warn(message, ScenarioWarning, stacklevel=2)
    return results


def _plan(
    study: Study, checker: ScenarioChecker, progress: bool
) -> tuple[list[Planned], dict[str, Any]]:
    """Check every combination. Also returns the first one's resolved scenario."""
    plan: list[Planned] = []
    first: dict[str, Any] = {}
    with progress_bar("Checking settings", None, "setting", show=progress) as bar:
        for case, varied, changes in study.combinations():
            labels: dict[str, Any] = {} if case is None else {"case": case}
            try:
                scenario = study.scenario.with_settings(changes)
                setting, resolved = checker.check(scenario, study.seeds[0])
            except InputError as error:
                typed = labels | {join_key(key): value for key, value in varied.items()}
                where = ", ".join(f"{name} = {toml_value(value)}" for name, value in typed.items())
                raise InputError(f"With {where}: {error}" if where else str(error)) from None
            for key, value in varied.items():
                labels[join_key(key)] = _label(key, value, scenario, resolved)
            plan.append(Planned(setting, study.seeds, labels))
            first = first or resolved
            bar.update()
    return plan, first


def _label(key: Key, typed: Any, scenario: Scenario, resolved: dict[str, Any]) -> Any:
    """A varied value in its setting's own type: 10 is 10.0 for a size, and false is missing."""
    if key in FILE_KEYS or isinstance(typed, dict | list):
        return typed or None
    value: Any = scenario.model_dump() | {"market": resolved["market"]}
    if key[0] in ("providers", "operators", "rings") and key[1] in value[key[0]]:
        registry = SELLING if key[0] == "operators" else BIDDING
        table = getattr(scenario, key[0])[key[1]]
        value[key[0]][key[1]] |= plain(registry.choose(table, key[:2]).settings)
    for part in key:
        value = value.get(part) if isinstance(value, dict) else None
    return value
