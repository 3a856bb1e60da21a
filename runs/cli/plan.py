"""The planner's command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from runs.cli.options import Batch, command, show


@command
def plan(
    batch: Batch,
    scenario: Annotated[
        Path, Argument(metavar="LOG_OR_SCENARIO", help="A log, or a .toml file that names one.")
    ],
    maximise: Annotated[
        str, Option(metavar="WHAT", help="profit, or surplus, which adds the delay saved.")
    ] = "profit",
) -> None:
    """From a log to what to buy: a disk for each site, a rule, and whether to sell."""
    import runs
    from runs.text import print_notes

    results = runs.plan(batch.scenario(scenario), maximise=maximise, **batch.execution())
    print_notes(results.meta["notes"])
    show(results, batch.out)
    print("Open report.html there for the curves.")
