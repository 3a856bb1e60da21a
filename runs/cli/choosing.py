"""`compare` and `design`: the commands that choose the rules."""

from typing import Annotated, Any

from typer import Option

from runs.cli.options import (
    FRESH_SEEDS,
    Against,
    Batch,
    Budget,
    ScenarioFile,
    SearchSeeds,
    command,
    show,
    tables,
)

Honest = Annotated[bool, Option("--honest", help="Take providers to be honest, and skip searches.")]


@command
def compare(
    batch: Batch,
    scenario: ScenarioFile = None,
    against: Against = None,
    only: Annotated[
        bool, Option("--only", help="No auctions but the scenario's own and those in --against.")
    ] = False,
    honest: Honest = False,
    seeds: Annotated[int | None, FRESH_SEEDS] = None,
    search_seeds: SearchSeeds = None,
    budget: Budget = None,
) -> None:
    """Which rule should I use here? One scorecard of every mechanism, beside LRU."""
    import runs

    results = runs.compare(
        batch.scenario(scenario),
        against=tables(against) or (),
        only=only,
        honest=honest,
        seeds=seeds,
        search_seeds=search_seeds,
        budget=budget,
        **batch.execution(),
    )
    show(results, batch.out)


@command
def design(
    batch: Batch,
    scenario: ScenarioFile = None,
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY=LOW:HIGH", help="A numeric key to search, and its range. Repeatable."),
    ] = None,
    by_zone: Annotated[
        bool, Option("--by-zone", help="Find each zone's own network.capacity_gb, or none at all.")
    ] = False,
    maximise: Annotated[
        str | None,
        Option(metavar="WHAT", help="revenue (the default), profit (with --by-zone) or welfare."),
    ] = None,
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
    seeds: Annotated[int | None, FRESH_SEEDS] = None,
    search_seeds: SearchSeeds = None,
    budget: Budget = None,
) -> None:
    """Search for the settings that serve the operators best, once the providers have adapted."""
    import runs

    results = runs.design(
        batch.scenario(scenario),
        vary=_ranges(vary or []),
        by_zone=by_zone,
        maximise=maximise,
        operator=operator,
        max_delay=max_delay,
        honest=honest,
        seeds=seeds,
        search_seeds=search_seeds,
        budget=budget,
        **batch.execution(),
    )
    show(results, batch.out)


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
