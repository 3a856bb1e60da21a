"""The commands that search: for the strategies that pay, and for the rules to choose."""

from typing import Annotated, Any

from typer import Option

from runs.cli.options import Batch, ScenarioFile, command, show

FRESH_SEEDS = Option(metavar="N", help="Fresh seeds, on which the answer is measured.")
SearchSeeds = Annotated[
    int | None, Option(metavar="N", help="Seeds on which it is chosen. Default: half as many.")
]
Budget = Annotated[
    int | None,
    Option(metavar="HOURS", help="About how many hours a search may simulate. Default: by seeds."),
]
Against = Annotated[
    list[str] | None,
    Option(
        metavar="NAME",
        help="Compare with this mechanism: a name, or a table like "
        "'{mechanism=\"entry_fee\", fee_share=0.6}'. Repeatable.",
    ),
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
Tolerance = Annotated[
    float, Option(metavar="SHARE", help="The regret that an equilibrium may have.")
]
Honest = Annotated[bool, Option("--honest", help="Take providers to be honest, and skip searches.")]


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
        candidates=_tables(candidates),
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
    against: Against = None,
    budget: Budget = None,
    tolerance: Tolerance = 0.02,
) -> None:
    """Find where the market settles when every provider is strategic."""
    import runs
    from market.config.settings import parse_value

    results = runs.equilibrium(
        batch.scenario(scenario),
        seeds=seeds,
        search_seeds=search_seeds,
        factors=None if factors is None else [parse_value(word) for word in factors.split(",")],
        candidates=_tables(candidates),
        budget=budget,
        compare=_tables(against) or (),
        operators=operators,
        tolerance=tolerance,
        **batch.execution(),
    )
    show(results, batch.out)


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
        against=_tables(against) or (),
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


def _tables(texts: list[str] | None) -> list[Any] | None:
    """Names or inline tables, as they were typed after a repeatable option."""
    from market.config.settings import parse_value

    return [parse_value(text) for text in texts] if texts else None
