"""`run` and `check`: one scenario."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from runs.cli.options import Out, Overwrite, Plugins, ScenarioFile, Seed, Set, build_scenario

if TYPE_CHECKING:
    from agents import CacheMarket
    from market import Scenario


def run(
    scenario: ScenarioFile = None,
    out: Out = None,
    settings: Set = None,
    seed: Seed = None,
    plugins: Plugins = None,
    bound: Annotated[bool, Option("--bound", help="Add the least possible delay (slow).")] = False,
    csv: Annotated[bool, Option("--csv", help="Also write each table as CSV.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Run one simulation and print a summary."""
    from market.diagnosis import notes
    from market.progress import progress_bar
    from runs import folders, save
    from runs.summaries import run_summary
    from runs.text import printable

    chosen = build_scenario(scenario, settings, seed, plugins)
    if out:
        folders.check_free(out, overwrite)
    model = _build(chosen.with_settings({"record.bound": True} if bound else {}), scenario)
    for note in notes(model.world):
        print(printable(note), file=sys.stderr)
    with progress_bar("Simulating", model.world.hours, "hour") as bar:
        while model.running:
            model.step()
            bar.update()
    folder = save(model.results, out, csv=csv, overwrite=overwrite)
    print(f"{run_summary(model.results)}\n\nResults are in {folder}")


def check(
    scenario: ScenarioFile = None,
    settings: Set = None,
    seed: Seed = None,
    plugins: Plugins = None,
    map_file: Annotated[
        Path | None, Option("--map", metavar="FILE", help="Draw the stations, as PNG, SVG or PDF.")
    ] = None,
) -> None:
    """Show what a scenario's files hold, and warn of what looks wrong, without running it."""
    from runs.summaries import world_summary

    model = _build(build_scenario(scenario, settings, seed, plugins), scenario)
    print(world_summary(model))
    if map_file:
        from runs import plots

        print(f"\nThe map is in {plots.save(plots.station_map(model.results), map_file)}")


def _build(scenario: "Scenario", path: Path | None) -> "CacheMarket":
    from agents import CacheMarket
    from market import InputError
    from runs.hangs import naming_hangs

    try:
        with naming_hangs():
            return CacheMarket(scenario)
    except InputError as error:
        raise InputError(f"{path}: {error}" if path else str(error)) from None
