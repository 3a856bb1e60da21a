"""`incentives` and `equilibrium`: the commands that search for strategies."""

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

FreshSeeds = Annotated[
    int, Option(metavar="N", help="Fresh seeds, on which the answer is measured.")
]
SearchSeeds = Annotated[
    int | None, Option(metavar="N", help="Seeds on which it is chosen. Default: half as many.")
]
Candidates = Annotated[
    list[str] | None,
    Option(
        "--candidate",
        metavar="TABLE",
        help="A strategy to try, in place of the search: a name, or a table like "
        "'{strategy=\"shade\", factor=0.5}'. Repeatable.",
    ),
]
Budget = Annotated[
    int | None,
    Option(metavar="HOURS", help="About how many hours a search may simulate. Default: by seeds."),
]
Tolerance = Annotated[
    float, Option(metavar="SHARE", help="The regret that an equilibrium may have.")
]
Against = Annotated[
    list[str] | None,
    Option(
        metavar="NAME",
        help="Compare with this mechanism: a name, or a table like "
        "'{mechanism=\"entry_fee\", fee_share=0.6}'. Repeatable.",
    ),
]


def incentives(
    scenario: ScenarioFile = None,
    provider: Annotated[
        str | None, Option(metavar="NAME", help="Who deviates. Default: the first in no ring.")
    ] = None,
    ring: Annotated[
        list[str] | None, Option(metavar="A,B", help="Providers that bid as one, or a ring's name.")
    ] = None,
    covert: Annotated[
        bool, Option("--covert", help="The mechanism takes the ring's members for rivals.")
    ] = False,
    operator: Annotated[str | None, Option(metavar="NAME", help="An operator deviates.")] = None,
    seeds: FreshSeeds = 20,
    search_seeds: SearchSeeds = None,
    candidates: Candidates = None,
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
    """Measure what a provider, a ring or an operator gains by lying, and who pays for it."""
    import runs
    from runs.pages.findings import incentives_summary

    results = runs.incentives(
        options.build_scenario(scenario, settings, seed, plugins),
        provider=provider,
        ring=[name.strip() for name in ring[0].split(",")] if ring and len(ring) == 1 else ring,
        covert=covert,
        operator=operator,
        seeds=seeds,
        search_seeds=search_seeds,
        candidates=tables(candidates),
        budget=budget,
        **options.execution(out, jobs, scheduler, overwrite, time_limit),
    )
    print(f"{incentives_summary(results)}\n\nResults are in {out or results.folder}")


def equilibrium(
    scenario: ScenarioFile = None,
    operators: Annotated[
        bool, Option("--operators", help="Operators choose block size, reserve and withholding.")
    ] = False,
    seeds: FreshSeeds = 20,
    search_seeds: SearchSeeds = None,
    factors: Annotated[
        str | None, Option(metavar="A,B", help="Only these shading factors, like 0.25,0.5,1.")
    ] = None,
    candidates: Candidates = None,
    compare: Annotated[
        bool, Option("--compare", help="Compare matching, pay_as_bid and bundles.")
    ] = False,
    against: Against = None,
    budget: Budget = None,
    tolerance: Tolerance = 0.02,
    out: Out = None,
    settings: Set = None,
    seed: Seed = None,
    plugins: Plugins = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    time_limit: TimeLimit = None,
    overwrite: Overwrite = False,
) -> None:
    """Find where the market settles when every provider is strategic."""
    import runs
    from market.config.settings import parse_value
    from runs.pages.findings import equilibrium_summary
    from runs.search.arena import AUCTIONS

    results = runs.equilibrium(
        options.build_scenario(scenario, settings, seed, plugins),
        seeds=seeds,
        search_seeds=search_seeds,
        factors=None if factors is None else [parse_value(word) for word in factors.split(",")],
        candidates=tables(candidates),
        budget=budget,
        compare=[*(AUCTIONS if compare else ()), *(tables(against) or ())],
        operators=operators,
        tolerance=tolerance,
        **options.execution(out, jobs, scheduler, overwrite, time_limit),
    )
    print(f"{equilibrium_summary(results)}\n\nResults are in {out or results.folder}")


def tables(texts: list[str] | None) -> list[Any] | None:
    """Names or inline tables, as they were typed after a repeatable option."""
    from market.config.settings import parse_value

    return [parse_value(text) for text in texts] if texts else None
