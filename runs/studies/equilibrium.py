"""`equilibrium`: where the market settles when all are strategic, under each mechanism."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from market.config.scenario import Scenario, as_scenario
from market.errors import InputError
from market.results.tables import Results
from runs.batch.runner import Execution
from runs.pages.findings import equilibrium_finding
from runs.search.answers import answer, tables_of
from runs.search.arena import Arena
from runs.search.options import TOLERANCE, Search
from runs.search.rules import AUCTIONS, Rule, market_rules
from runs.search.settling import settle
from runs.search.strategies import TRUTHFUL, distinct
from runs.search.trials import REPLAY, Seeds, Trials


def equilibrium(
    scenario: Scenario | Mapping[str, Any] | str | Path | None = None,
    *,
    operators: bool = False,
    seeds: int = 20,
    search_seeds: int | None = None,
    factors: Sequence[float] | None = None,
    candidates: Sequence[Mapping[str, Any] | str] | None = None,
    compare: Sequence[Rule] | Rule | bool = False,
    budget: int | None = None,
    tolerance: float = TOLERANCE,
    out: str | Path | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    time_limit: float | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Results:
    """Find strategies from which no provider gains much by departing, and test them on fresh seeds.

    From two starts, best replies are added to each provider's mixture until none gains. They come
    from a general family and from any plug-ins. docs/incentives.md gives the method.

    Parameters
    ----------
    scenario : Scenario, dict or path, optional
        With none, it is the paper's day.
    operators : bool
        Operators choose their block size, reserve and withholding in the same game.
    seeds : int
        How many fresh seeds the answer is measured on.
    search_seeds : int, optional
        How many seeds a listed strategy is chosen on. By default, half as many.
    factors, candidates : lists, optional
        Solve the game over truthful bidding, these shading factors and these strategies (names or
        tables), and no others.
    compare : list of names or tables, or bool
        More mechanisms to solve. A table holds keys of `[market]`, such as
        `{"mechanism": "entry_fee", "fee_share": 0.6}`. True is matching, pay_as_bid and bundles.
    budget : int, optional
        About how many hours the search may simulate for each mechanism. By default, 4,000 for each
        search seed and each group of like players.
    tolerance : float
        The regret, as a share of a player's payoff, up to which a profile is an equilibrium.
    out, jobs, scheduler, time_limit, overwrite, progress
        Where the runs are done and stored, as for `sweep`.

    Returns
    -------
    Results
        `summary` has the answer, and the tables `mechanisms`, `parties`, `starts`, `replies` and
        `progress` have the details. The folder's replay.toml is a scenario that plays the answer.

    Raises
    ------
    InputError
        For a bad scenario or argument, or a mechanism that takes no bids.
    StrategyError
        If the mechanism, or one of `candidates`, fails.

    Examples
    --------
    >>> from runs import equilibrium
    >>> found = equilibrium({"hours": 1}, seeds=2, factors=[0.3], progress=False)
    >>> found.summary["profile"]["sp1"], found.summary["converged"]
    ({'strategy': 'shade', 'factor': 0.3}, True)
    """
    execution = Execution(out, jobs, scheduler, overwrite, progress, time_limit=time_limit)
    base, search = as_scenario(scenario), Search.checked(budget, tolerance, factors, candidates)
    if operators and search.listed is not None:
        raise InputError(
            "--operators searches families of strategies, and --factors and --candidate list "
            "providers' strategies alone. Leave out one or the other."
        )
    trials = Trials(base, Seeds.counted(base.seed, seeds, search_seeds))
    rules = market_rules(base, AUCTIONS * compare if isinstance(compare, bool) else compare)
    arenas = [Arena(trials, changes, label) for label, changes in rules.items()]
    for arena in arenas:
        arena.require_bids()
        for table in search.listed or ():
            arena.check({**arena.honest, next(iter(arena.honest)): table})

    question = [search, operators, [arena.checked.key for arena in arenas]]
    with trials.open("equilibrium", question, execution, search.listed is None):
        answers, parts, files = {}, [], {}
        for number, arena in enumerate(arenas, 1):
            found = settle(arena, search, operators=operators)
            replay = REPLAY if number == 1 else REPLAY.replace(".", f"-{number}.")
            answers[arena.label] = answer(found) | {"replay": replay}
            files[replay] = arena.replay(found.profile)
            parts.append(tables_of(found))
        own = answers[arenas[0].label]
        tried = [table for state in own["path"] for table in state]
        grid = distinct([TRUTHFUL, *(tried if search.listed is None else search.listed)])
        summary = own | {"grid": grid, "mechanisms": answers}
        summary["finding"] = equilibrium_finding(summary)
        tables = {name: pd.DataFrame([r for p in parts for r in p[name]]) for name in parts[0]}
        return trials.finish(summary, {k: rows for k, rows in tables.items() if len(rows)}, files)
