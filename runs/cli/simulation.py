"""`run` and `check`: one scenario."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from runs.cli.options import Out, Overwrite, Plugins, ScenarioFile, Seed, Set, build_scenario

if TYPE_CHECKING:
    from agents import CacheMarket
    from market import Scenario

Bound = Annotated[bool, Option("--bound", help="Add the least possible delay (slow).")]


def run(
    scenario: ScenarioFile = None,
    out: Out = None,
    settings: Set = None,
    seed: Seed = None,
    plugins: Plugins = None,
    bound: Bound = False,
    csv: Annotated[bool, Option("--csv", help="Also write each table as CSV.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Run one simulation and print a summary."""
    chosen = build_scenario(scenario, settings, seed, plugins)
    from market.diagnosis import notes
    from runs.batch import estimates
    from runs.batch.single import run_to_folder
    from runs.pages.summaries import run_summary
    from runs.store import folders
    from runs.text import printable

    if out:
        folders.check_free(out, overwrite)
    model = _build(chosen, scenario, bound)
    for note in notes(model.world):
        print(printable(note), file=sys.stderr)
    if estimates.is_long(cost := estimates.estimate(model, csv)):
        print(estimates.describe(cost), file=sys.stderr)
    results = run_to_folder(model, out, csv, overwrite)
    print(f"{run_summary(results)}\n\nResults are in {results.folder}")


def check(
    scenario: ScenarioFile = None,
    settings: Set = None,
    seed: Seed = None,
    plugins: Plugins = None,
    bound: Bound = False,
    map_file: Annotated[
        Path | None, Option("--map", metavar="FILE", help="Draw the stations, as PNG, SVG or PDF.")
    ] = None,
) -> None:
    """Show what a scenario's files hold, what looks wrong, and what a run of it would cost."""
    model = _build(build_scenario(scenario, settings, seed, plugins), scenario, bound)
    from runs.batch import estimates
    from runs.pages.summaries import world_summary

    print(f"{world_summary(model)}\n\n{estimates.describe(estimates.estimate(model))}")
    if map_file:
        from runs import plots

        print(f"\nThe map is in {plots.save(plots.station_map(model.results), map_file)}")


def _build(scenario: "Scenario", path: Path | None, bound: bool) -> "CacheMarket":
    from market import InputError
    from runs.batch.preflight import build_checked

    try:
        return build_checked(scenario.with_settings({"record.bound": True} if bound else {}))
    except InputError as error:
        raise InputError(f"{path}: {error}" if path else str(error)) from None
