"""`reproduce`: the paper's figures and claims."""

from typing import Annotated

from typer import Option

from runs.cli import options
from runs.cli.options import Jobs, Out, Overwrite, Plugins, Scheduler, Seed, Set, TimeLimit


def reproduce(
    quick: Annotated[
        bool, Option("--quick", help="Every figure, from fewer seeds and points.")
    ] = False,
    out: Out = None,
    settings: Set = None,
    seed: Seed = None,
    plugins: Plugins = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    time_limit: TimeLimit = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw the paper's figures and judge its claims. Run it again to resume it."""
    import runs
    from runs.reproduction.wording import reproduction_summary

    options.load_plugins(plugins)
    results = runs.reproduce(
        quick=quick,
        set=options.parse_settings(settings, seed),
        **options.execution(out, jobs, scheduler, overwrite, time_limit),
    )
    print(f"{reproduction_summary(results)}\n\nResults are in {out or results.folder}")
