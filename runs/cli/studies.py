"""`incentives` and `equilibrium`: the commands that search for strategies."""

from typing import Annotated, Any

from typer import Option

from runs.cli import options
from runs.cli.options import Jobs, Out, Overwrite, Plugins, ScenarioFile, Scheduler, Seed, Set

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
        help="A strategy to try, in place of the built-in ones: a name, or a table like "
        "'{strategy=\"shade\", factor=0.5}'. Repeatable.",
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
    operator: Annotated[str | None, Option(metavar="NAME", help="An operator deviates.")] = None,
    seeds: FreshSeeds = 20,
    search_seeds: SearchSeeds = None,
    candidates: Candidates = None,
    out: Out = None,
    settings: Set = None,
    seed: Seed = None,
    plugins: Plugins = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
) -> None:
    """Measure what a provider, a ring or an operator gains by lying, and who pays for it."""
    import runs
    from runs.strategic.findings import incentives_summary

    results = runs.incentives(
        options.build_scenario(scenario, settings, seed, plugins),
        provider=provider,
        ring=[name.strip() for name in ring[0].split(",")] if ring and len(ring) == 1 else ring,
        operator=operator,
        seeds=seeds,
        search_seeds=search_seeds,
        candidates=_tables(candidates),
        **options.execution(out, jobs, scheduler, overwrite),
    )
    print(f"{incentives_summary(results)}\n\nResults are in {out or results.folder}")


def equilibrium(
    scenario: ScenarioFile = None,
    seeds: FreshSeeds = 20,
    search_seeds: SearchSeeds = None,
    factors: Annotated[
        str | None, Option(metavar="A,B", help="The grid of shading factors, like 0.25,0.5,1.")
    ] = None,
    candidates: Candidates = None,
    compare: Annotated[
        bool, Option("--compare", help="Compare matching, pay_as_bid and bundles.")
    ] = False,
    against: Annotated[
        list[str] | None, Option(metavar="NAME", help="Compare with this mechanism. Repeatable.")
    ] = None,
    out: Out = None,
    settings: Set = None,
    seed: Seed = None,
    plugins: Plugins = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
) -> None:
    """Find where the market settles when every provider is strategic."""
    import runs
    from market.config.settings import parse_value
    from runs.strategic.equilibria import AUCTIONS
    from runs.strategic.findings import equilibrium_summary

    results = runs.equilibrium(
        options.build_scenario(scenario, settings, seed, plugins),
        seeds=seeds,
        search_seeds=search_seeds,
        factors=None if factors is None else [parse_value(word) for word in factors.split(",")],
        candidates=_tables(candidates),
        compare=[*(AUCTIONS if compare else ()), *(against or ())],
        **options.execution(out, jobs, scheduler, overwrite),
    )
    print(f"{equilibrium_summary(results)}\n\nResults are in {out or results.folder}")


def _tables(texts: list[str] | None) -> list[Any] | None:
    from market.config.settings import parse_value

    return [parse_value(text) for text in texts] if texts else None
