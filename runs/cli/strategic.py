"""`incentives` and `equilibrium`: the commands that search for strategies."""

from typing import Annotated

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

Candidates = Annotated[
    list[str] | None,
    Option(
        "--candidate",
        metavar="TABLE",
        help="A strategy to try, in place of the search: a name, or a table like "
        "'{strategy=\"shade\", factor=0.5}'. Repeatable.",
    ),
]
Tolerance = Annotated[
    float, Option(metavar="SHARE", help="The regret that an equilibrium may have.")
]


@command
def incentives(
    batch: Batch,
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
    seeds: Annotated[int, FRESH_SEEDS] = 20,
    search_seeds: SearchSeeds = None,
    candidates: Candidates = None,
    budget: Budget = None,
) -> None:
    """Measure what a provider, a ring or an operator gains by lying, and who pays for it."""
    import runs

    results = runs.incentives(
        batch.scenario(scenario),
        provider=provider,
        ring=[name.strip() for name in ring[0].split(",")] if ring and len(ring) == 1 else ring,
        covert=covert,
        operator=operator,
        seeds=seeds,
        search_seeds=search_seeds,
        candidates=tables(candidates),
        budget=budget,
        **batch.execution(),
    )
    show(results, batch.out)


@command
def equilibrium(
    batch: Batch,
    scenario: ScenarioFile = None,
    operators: Annotated[
        bool, Option("--operators", help="Operators choose block size, reserve and withholding.")
    ] = False,
    seeds: Annotated[int, FRESH_SEEDS] = 20,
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
) -> None:
    """Find where the market settles when every provider is strategic."""
    import runs
    from market.config.settings import parse_value
    from runs.search.arena import AUCTIONS

    results = runs.equilibrium(
        batch.scenario(scenario),
        seeds=seeds,
        search_seeds=search_seeds,
        factors=None if factors is None else [parse_value(word) for word in factors.split(",")],
        candidates=tables(candidates),
        budget=budget,
        compare=[*(AUCTIONS if compare else ()), *(tables(against) or ())],
        operators=operators,
        tolerance=tolerance,
        **batch.execution(),
    )
    show(results, batch.out)
