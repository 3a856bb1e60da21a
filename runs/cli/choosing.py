"""`compare` and `design`: the commands that choose the rules."""

from typing import Annotated, Any

from typer import Option

from runs.cli import options
from runs.cli.options import (
    Jobs,
    Out,
    Overwrite,
    Plugins,
    ScenarioFile,
    Scheduler,
    Seed,
    Set,
    TimeLimit,
)
from runs.cli.studies import Against, Budget, SearchSeeds, tables

FreshSeeds = Annotated[
    int | None, Option(metavar="N", help="Fresh seeds, on which the answer is measured.")
]
Honest = Annotated[bool, Option("--honest", help="Take providers to be honest, and skip searches.")]


def compare(
    scenario: ScenarioFile = None,
    against: Against = None,
    only: Annotated[
        bool, Option("--only", help="No auctions but the scenario's own and those in --against.")
    ] = False,
    honest: Honest = False,
    seeds: FreshSeeds = None,
    search_seeds: SearchSeeds = None,
    budget: Budget = None,
    out: Out = None,
    settings: Set = None,
    seed: Seed = None,
    plugins: Plugins = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    time_limit: TimeLimit = None,
    overwrite: Overwrite = False,
) -> None:
    """Which rule should I use here? One scorecard of every mechanism, beside LRU."""
    import runs
    from runs.pages.wording import scorecard_summary

    results = runs.compare(
        options.build_scenario(scenario, settings, seed, plugins),
        against=tables(against) or (),
        only=only,
        honest=honest,
        seeds=seeds,
        search_seeds=search_seeds,
        budget=budget,
        **options.execution(out, jobs, scheduler, overwrite, time_limit),
    )
    print(f"{scorecard_summary(results)}\n\nResults are in {out or results.folder}")


def design(
    scenario: ScenarioFile = None,
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY=LOW:HIGH", help="A numeric key to search, and its range. Repeatable."),
    ] = None,
    maximise: Annotated[
        str, Option(metavar="WHAT", help="revenue, profit or welfare.")
    ] = "revenue",
    operator: Annotated[
        str | None, Option("--for", metavar="NAME", help="One operator's, not that of all.")
    ] = None,
    max_delay: Annotated[
        float | None,
        Option(
            metavar="SHARE", help="How far delay may rise above the scenario's own: 0.02 is 2%."
        ),
    ] = None,
    honest: Honest = False,
    seeds: FreshSeeds = None,
    search_seeds: SearchSeeds = None,
    budget: Budget = None,
    out: Out = None,
    settings: Set = None,
    seed: Seed = None,
    plugins: Plugins = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    time_limit: TimeLimit = None,
    overwrite: Overwrite = False,
) -> None:
    """Search for the settings that serve the operators best, once the providers have adapted."""
    import runs
    from runs.pages.wording import design_summary

    results = runs.design(
        options.build_scenario(scenario, settings, seed, plugins),
        vary=_ranges(vary or []),
        maximise=maximise,
        operator=operator,
        max_delay=max_delay,
        honest=honest,
        seeds=seeds,
        search_seeds=search_seeds,
        budget=budget,
        **options.execution(out, jobs, scheduler, overwrite, time_limit),
    )
    print(f"{design_summary(results)}\n\nResults are in {out or results.folder}")


def _ranges(texts: list[str]) -> dict[str, Any]:
    from market.errors import InputError

    ranges = {}
    for text in texts:
        key, _, ends = text.rpartition("=")
        try:
            low, high = map(float, ends.split(":"))
        except ValueError:
            key = ""
        if not key or key in ranges:
            raise InputError(f"--vary {text}: write each key once, like market.fee_share=0:1.")
        ranges[key] = (low, high)
    return ranges
