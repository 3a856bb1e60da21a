"""Running the experiments of the paper's section V into one folder, with figures and claims."""

import sys
import tomllib
import warnings
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from market.config.scenario import FILE_KEYS, Scenario
from market.config.settings import Key, join_key, plain, split_key, toml_value
from market.errors import InputError, ScenarioWarning, listing
from market.results.tables import BOUND_COLUMN, Results
from runs.batch.checking import ScenarioChecker, digest
from runs.batch.pools import Execution
from runs.batch.runner import Batch, open_batch
from runs.batch.sweeps import read_study, run_study
from runs.plots.figures import render
from runs.reproduction.claims import CLAIMS, finding, judge_all
from runs.reproduction.evidence import Evidence, RoundSample, gather, random_layouts
from runs.reproduction.figures import FIGURES
from runs.store.files import csv_text

__all__ = ["reproduce"]

STUDIES = ("day", "capacity", "overlap", "layouts", "replacement", "accuracy", "bidding")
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
        studies = {name: _run_study(batch, name, text) for name, text in texts.items()}
        rounds = _sample_rounds(batch, checker, texts["accuracy"], *_SAMPLES[quick])
        evidence = gather(studies, rounds)
        claims = judge_all(CLAIMS, evidence)
        shown = ["run", "seed", "overlap", "overlap_reached", "delay_ms", "hex_delay_ms"]
        return batch.finish(
            {"finding": finding(claims, quick), "notes": _notes(evidence, settings)},
            {"claims": claims, "random_layouts": random_layouts(evidence)[shown], "rounds": rounds},
            {"claims.csv": csv_text(claims), **_draw_figures(batch, evidence)},
        )


def study_texts(quick: bool, settings: Mapping[str, Any]) -> dict[str, str]:
    """Each study as a file that stands alone. `settings` join the `set` of every one."""
    home = files(__package__)
    cuts = tomllib.loads((home / "quick.toml").read_text(encoding="utf-8")) if quick else {}
    texts = {}
    for name in STUDIES:
        text = (home / "studies" / f"{name}.toml").read_text(encoding="utf-8")
        shipped = tomllib.loads(text)
        for key in settings:
            _check_free(split_key(key), name, shipped)
        changes = cuts.get(name, {}) | ({"set": plain(settings)} if settings else {})
        comment = text.partition("\n\n")[0]
        texts[name] = (
            f"{comment}\n\n{tomli_w.dumps(_merged(shipped, changes))}" if changes else text
        )
    return texts


def _check_free(key: Key, name: str, study: dict[str, Any]) -> None:
    fix = f"Leave it out, or copy the study {name}.toml and run `cachemarket sweep` on it."
    if any(key == file_key[: len(key)] for file_key in FILE_KEYS):
        raise InputError(
            f"{join_key(key)} cannot be set: the paper's experiments generate their own stations, "
            f"users and contents. {fix}"
        )
    for table in (study.get("set", {}), study.get("vary", {}), *study.get("cases", {}).values()):
        for own in map(split_key, table):
            if key[: len(own)] == own[: len(key)]:
                raise InputError(
                    f"{join_key(key)} cannot be set: an experiment decides {join_key(own)}. {fix}"
                )


def _merged(table: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(table)
    for key, value in changes.items():
        both_tables = isinstance(value, Mapping) and key in table
        merged[key] = _merged(table[key], value) if both_tables else value
    return merged


def _run_study(batch: Batch, name: str, text: str) -> Results:
    study = batch.writer.write_file(f"studies/{name}.toml", text)
    folder = batch.writer.subfolder(f"studies/{name}")
    if batch.progress:
        print(f"Study {STUDIES.index(name) + 1} of {len(STUDIES)}: {name}", file=sys.stderr)
    results = run_study(study, {}, Execution(folder, progress=batch.progress, pool=batch.pool))
    if len(errors := results.runs["error"].dropna()):
        raise ChildProcessError(
            f"{len(errors):,} runs of {study} failed, so no claim is judged. The first: "
            f"{errors.iloc[0].rstrip('.')}"
        )
    if not (results.runs["delay_ms"] > 0).all():
        raise InputError(f"Some runs of {study} have no delay to judge. Change or drop --set.")
    return results


def _sample_rounds(
    batch: Batch, checker: ScenarioChecker, text: str, seeds: int, per_run: int
) -> pd.DataFrame:
    """A row for each sampled round of a study's first seeds, at each finite accuracy."""
    study = read_study(tomllib.loads(text), {})
    scenarios = [study.scenario.with_settings(changes) for *_, changes in study.combinations()]
    checked = [checker.check(one, study.seeds[0])[0] for one in scenarios if one.market.accuracy]
    jobs = [RoundSample(one, seed, per_run) for seed in study.seeds[:seeds] for one in checked]
    return pd.DataFrame(row for rows in batch.compute(jobs, "Ascending solver") for row in rows)


def _draw_figures(batch: Batch, evidence: Evidence) -> dict[str, bytes]:
    """The figures' files. Their titles and captions go into run.json, for the report."""
    drawn: dict[str, bytes] = {}
    batch.writer.meta["figures"] = []
    for stem, title, caption, draw in FIGURES:
        figure, path = draw(evidence), f"figures/{stem}"
        drawn |= {f"{path}.{kind}": render(figure, kind) for kind in ("png", "pdf")}
        described = {"file": f"{path}.png", "title": title, "caption": caption}
        batch.writer.meta["figures"].append(described)
    return drawn


def _notes(evidence: Evidence, settings: Mapping[str, Any]) -> list[str]:
    """What was sampled, and how the runs depart from the paper."""
    bounded = evidence.hours.dropna(subset=BOUND_COLUMN)["hour"].unique()
    rounds = evidence.rounds
    per_run = rounds.groupby(["seed", "capacity_gb", "contents", "accuracy"]).size().max()
    changed = [f"{key} = {toml_value(value)}" for key, value in settings.items() if key != "seed"]
    return [
        *([f"Every study departs from the defaults: {listing(changed)}."] if changed else []),
        f"Every setting meets the same {evidence.day['seed'].nunique()} seeds "
        f"({evidence.layouts['seed'].nunique()} for Figure 11). Bands and ranges in brackets are "
        "95% intervals over seeds, and changes are paired by seed.",
        f"The bound is slow, so it is solved only in hours {listing(bounded, 24)}.",
        f"The ascending solver is slow, so it clears {per_run} rounds of each run again, on "
        f"{rounds['seed'].nunique()} seeds: {len(rounds):,} rounds in all, spread from the first "
        "round to the last. Delays come from whole runs with the fast solver, which gives the same "
        "total and prices but may break ties differently.",
        "At the small capacities of Figures 9 and 13 there are fewer rounds than stations. A block "
        "wins one station a round, so the best blocks then cannot reach every station; the paper "
        "assumes this away in footnote 4.",
    ]
