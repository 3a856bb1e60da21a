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
from market.results.tables import Results
from runs.batch.checking import ScenarioChecker, digest
from runs.batch.export import Planned
from runs.batch.pools import Pool
from runs.batch.runner import Execution, open_batch
from runs.batch.study import Study, read_study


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
    """Run every combination of a study on every seed, and store the results.

    Called again with the same `out`, it resumes or extends them. A run that fails gives a warning,
    and its error is in the table `runs`.

    Parameters
    ----------
    study : str, Path or mapping, optional
        A study's file, or its tables. The keywords up to `awards` stand in for its keys.
    scenario : Scenario, mapping, str or Path, optional
        The scenario that the settings change. The default is the paper's day.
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
        results = batch.finish()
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
                labels[join_key(key)] = _label(key, value, scenario, resolved)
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
    value: Any = scenario.model_dump() | {"market": resolved["market"]}
    if key[0] in ("providers", "operators", "rings") and key[2:] and key[1] in value[key[0]]:
        registry = SELLING if key[0] == "operators" else BIDDING
        table = getattr(scenario, key[0])[key[1]]
        value[key[0]][key[1]] |= plain(registry.choose(table, key[:2]).settings)
    for part in key:
        value = value.get(part) if isinstance(value, dict) else None
    return value
