"""`sweep`: every combination of a study, on every seed."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from runs.cli import options
from runs.cli.options import Jobs, Out, Overwrite, Plugins, Scheduler, Seed, Set, TimeLimit


def sweep(
    study: Annotated[Path, Argument(metavar="STUDY.toml")],
    out: Out = None,
    settings: Set = None,
    seed: Seed = None,
    seeds: Annotated[int | None, Option(metavar="N", help="In place of the study's.")] = None,
    awards: Annotated[bool, Option("--awards", help="Keep the table of awards too.")] = False,
    plugins: Plugins = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    time_limit: TimeLimit = None,
    overwrite: Overwrite = False,
) -> None:
    """Run every combination of a study on every seed. Run it again to resume or extend it."""
    options.load_plugins(plugins)
    import runs
    from runs.pages.summaries import sweep_summary
    from runs.text import printable

    results = runs.sweep(
        study,
        seeds=seeds,
        set=options.parse_settings(settings, seed),
        awards=awards or None,
        **options.execution(out, jobs, scheduler, overwrite, time_limit),
    )
    for note in results.meta["notes"]:
        print(printable(note), file=sys.stderr)
    print(f"{sweep_summary(results)}\n\nResults are in {out or results.folder}")
    if results.runs["error"].notna().any():
        print("error: some runs failed; runs.parquet has their errors.", file=sys.stderr)
        raise Exit(1)
