"""Running the studies into one folder, and writing the claims and figures beside them."""

import sys
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from market.config.scenario import Scenario
from market.errors import InputError, ScenarioWarning
from market.results.tables import Results
from runs import plots
from runs.batch.checking import ScenarioChecker, digest
from runs.batch.export import table_names
from runs.batch.runner import Batch, Execution, open_batch
from runs.batch.study import read_study
from runs.batch.sweeps import sweep
from runs.reproduction import rounds
from runs.reproduction.claims import CLAIMS
from runs.reproduction.designs import STUDIES, study_texts
from runs.reproduction.evidence import Evidence, gather, random_layouts
from runs.reproduction.figures import FIGURES
from runs.reproduction.verdicts import judge_all
from runs.reproduction.wording import finding, notes
from runs.store import folders
from runs.store.storage import load, write_csv, write_table

_TABLES = ["claims", "random_layouts", rounds.TABLE]
_FORMATS = ("png", "pdf")
_SAMPLES = {False: (10, 5), True: (3, 3)}  # by `quick`: seeds, and rounds a run, for Figure 13


def reproduce(
    *,
    quick: bool = False,
    set: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    time_limit: float | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Results:
    """Run the paper's experiments, draw its figures, and judge its claims, all into `out`.

    Called again with the same `out`, it resumes.

    Parameters
    ----------
    quick : bool
        Draw every figure from fewer seeds and points.
    set : mapping, optional
        Dotted scenario keys and their values, for every study. Its `seed` is the first seed.
    out, jobs, scheduler, time_limit, overwrite, progress
        Where the runs are done and stored, as for `sweep`.

    Returns
    -------
    Results
        Its table `claims` has a verdict on each claim, and its folder has the figures and studies.

    Raises
    ------
    InputError
        For a bad setting, or one under which a claim cannot be judged.
    ChildProcessError
        If any run fails.

    Examples
    --------
    Even the quick version takes a while, so this call is one that is refused at once:

    >>> from runs import reproduce
    >>> reproduce(quick=True, set={"hours": 1})
    Traceback (most recent call last):
    market.errors.InputError: hours = 1 leaves no replacement to measure. Set hours to 2 or more.
    """
    execution = Execution(out, jobs, scheduler, overwrite, progress, time_limit=time_limit)
    settings, checker = dict(set or {}), ScenarioChecker()
    texts = study_texts(quick, settings)
    scenario = Scenario().with_settings(settings)
    if scenario.hours < 2:
        raise InputError("hours = 1 leaves no replacement to measure. Set hours to 2 or more.")
    first_seed = scenario.seed or 0
    _, resolved = checker.check(scenario, first_seed)
    meta = {
        "kind": "reproduction",
        "request": digest([texts, checker.fingerprints()]),
        "seeds": [first_seed],
        "quick": quick,
        "scenario": resolved,
    }
    with open_batch(meta, checker, execution) as batch, warnings.catch_warnings():
        # The paper's small capacities draw a caution, which the notes give once instead.
        warnings.simplefilter("ignore", ScenarioWarning)
        folder = batch.folder
        _write_meta(batch, complete=False)
        studies = {name: _run_study(batch, name, text) for name, text in texts.items()}
        accuracy = read_study(folder / "studies/accuracy.toml", {})
        sample = rounds.measure_rounds(accuracy, *_SAMPLES[quick], folder, progress)
        evidence = gather(studies, sample)
        _publish(folder, evidence, quick, settings)
        _write_meta(batch, complete=True)
    (folder / folders.JOURNAL).unlink(missing_ok=True)  # empty: each study has its own
    return load(folder)


def _run_study(batch: Batch, name: str, text: str) -> Results:
    folder = batch.folder / "studies" / name
    folder.mkdir(parents=True, exist_ok=True)
    study = folder.with_suffix(".toml")
    with folders.replacing(study) as draft:
        draft.write_text(text, encoding="utf-8")
    if not (folder / folders.META).exists():  # left by --overwrite, it would bar the new sweep
        (folder / folders.REPORT).unlink(missing_ok=True)
    if batch.progress:
        print(f"Study {STUDIES.index(name) + 1} of {len(STUDIES)}: {name}", file=sys.stderr)
    results = sweep(study, out=folder, progress=batch.progress, _pool=batch.pool)
    if len(errors := results.runs["error"].dropna()):
        raise ChildProcessError(
            f"{len(errors):,} runs of {study} failed, so no claim is judged. The first: "
            f"{errors.iloc[0].rstrip('.')}"
        )
    if not (results.runs["delay_ms"] > 0).all():
        raise InputError(f"Some runs of {study} have no delay to judge. Change or drop --set.")
    return results


def _publish(folder: Path, evidence: Evidence, quick: bool, settings: dict[str, Any]) -> None:
    claims = judge_all(CLAIMS, evidence)
    write_table(claims, folder, "claims")
    write_csv(claims, folder / "claims.csv")
    shown = ["run", "seed", "overlap", "overlap_reached", "delay_ms", "hex_delay_ms"]
    write_table(random_layouts(evidence)[shown], folder, "random_layouts")
    for plate in FIGURES:
        figure = plate.draw(evidence)
        for kind in _FORMATS:
            plots.save(figure, folder / plate.file(kind))
    summary = {"finding": finding(claims, quick), "notes": notes(evidence, settings)}
    folders.write_json(folder / folders.SUMMARY, summary)


def _write_meta(batch: Batch, complete: bool) -> None:
    """An unfinished folder lists the files to come, so that --overwrite clears whichever exist."""
    tables = [f"{table}.parquet" for table in table_names([])]
    of_a_sweep = [*tables, folders.JOURNAL, f"{folders.JOURNAL}-journal", folders.META]
    files = [
        *(f"studies/{name}.toml" for name in STUDIES),
        *(f"studies/{name}/{file}" for name in STUDIES for file in of_a_sweep),
        *(plate.file(kind) for plate in FIGURES for kind in _FORMATS),
    ]
    state = {
        "complete": complete,
        "tables": _TABLES,
        "files": [file for file in files if not complete or (batch.folder / file).exists()],
        "figures": [
            {"file": plate.file("png"), "title": plate.title, "caption": plate.caption}
            for plate in (FIGURES if complete else ())
        ],
    }
    folders.write_meta(batch.folder, batch.meta | state)
