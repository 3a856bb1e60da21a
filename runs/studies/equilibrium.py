"""`equilibrium`: where the market settles when all are strategic, under each mechanism."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from market.errors import InputError, listing
from market.results.tables import Results
from runs.batch.runner import Execution
from runs.intervals import bootstrap, mean_interval, with_ends
from runs.search.arena import AUCTIONS, Arena, Outcomes, Rule, market_rules
from runs.search.equilibria import Equilibrium, find_equilibrium
from runs.search.profiles import (
    TRUTHFUL,
    Player,
    Profile,
    Strategy,
    as_shading,
    distinct,
    on_edge,
    parts_of,
    profile_label,
    short_label,
)
from runs.search.repertoire import SMALLEST_TOGETHER, at_smallest_blocks
from runs.search.workspace import REPLAY, TOLERANCE, ScenarioSource, SearchOptions, Workspace
from runs.studies.findings import equilibrium_finding

METRICS = ("revenue", "welfare", "delay_ms", "utility")
_OF_PARTIES = {
    "provider": ("utility", "value", "payment", "fee", "slots"),
    "operator": ("income", "revenue", "fee", "profit", "slots_sold"),
}
Rows = list[dict[str, Any]]


def equilibrium(
    scenario: ScenarioSource = None,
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
    search = SearchOptions.checked(budget, tolerance, factors, candidates)
    if operators and search.listed is not None:
        raise InputError(
            "--operators searches families of strategies, and --factors and --candidate list "
            "providers' strategies alone. Leave out one or the other."
        )
    workspace = Workspace(scenario, execution, seeds, search_seeds)
    rules = market_rules(
        workspace.scenario, AUCTIONS * compare if isinstance(compare, bool) else compare
    )
    arenas = [Arena(workspace, changes, label) for label, changes in rules.items()]
    for arena in arenas:
        arena.require_bids()
        for table in search.listed or ():
            arena.check({**arena.honest, next(iter(arena.honest)): table})

    question = [search, operators, [arena.checked.key for arena in arenas]]
    with workspace.open("equilibrium", question, search.listed is None):
        answers, parts, files = {}, [], {}
        for number, arena in enumerate(arenas, 1):
            found = find_equilibrium(arena, search, operators=operators)
            replay = REPLAY if number == 1 else REPLAY.replace(".", f"-{number}.")
            answers[arena.label] = _answer(found) | {"replay": replay}
            files[replay] = arena.replay(found.profile)
            parts.append(_tables(found))
        own = answers[arenas[0].label]
        tried = [table for state in own["path"] for table in state]
        grid = distinct([TRUTHFUL, *(tried if search.listed is None else search.listed)])
        summary = own | {"grid": grid, "mechanisms": answers}
        summary["finding"] = equilibrium_finding(summary)
        tables = {name: pd.DataFrame([r for p in parts for r in p[name]]) for name in parts[0]}
        return workspace.finish(
            summary, {k: rows for k, rows in tables.items() if len(rows)}, files
        )


def _answer(found: Equilibrium) -> dict[str, Any]:
    arena, best = found.arena, found.best
    honest, reached = arena.measure(arena.honest), best.outcomes
    summary = {
        "mechanism": arena.label,
        "method": found.method,
        "profile": _by_name(found, best.profile, sells=False),
        "operator_profile": _by_name(found, best.profile, sells=True),
        **best.regret,
        "tolerance": found.tolerance,
        "converged": found.found,
        "has_trade": honest.has_trade or reached.has_trade,
        "on_grid_edge": _is_on_edge(found),
        "mixed": any(len(parts_of(strategy)) > 1 for strategy in best.profile.values()),
        "cycled": best.cycled,
        "groups": [_names(found, group) for group in best.groups],
        "path": best.path,
        "start": best.start,
        "starts": len(found.starts),
        "intervals_over": arena.intervals_over,
    }
    for metric in METRICS[:-1]:
        summary[metric] = {
            "truthful": float(honest.market[metric].mean()),
            "equilibrium": float(reached.market[metric].mean()),
            **with_ends("ratio", _ratio(reached.market[metric], honest.market[metric])),
            "range": list(found.range_of(metric)),
        }
    anarchy = _ratio(honest.market["welfare"], reached.market["welfare"])
    return summary | with_ends("price_of_anarchy", anarchy)


def _tables(found: Equilibrium) -> dict[str, Rows]:
    """The rows of each table, by its name."""
    arena = found.arena
    plays = {
        "truthful": (arena.honest, arena.measure(arena.honest)),
        "equilibrium": (found.profile, found.outcomes),
    }
    tables = {
        "mechanisms": [
            {"play": play, "profile": profile_label(_by_name(found, profile, sells=False))}
            | outcomes.figures(METRICS)
            for play, (profile, outcomes) in plays.items()
        ],
        "parties": [
            {"play": play} | row
            for play, (_, outcomes) in plays.items()
            for row in _parties(outcomes)
        ],
        "starts": [
            {"start": ending.start, "best_replies": len(ending.path[1:])}
            | {"converged": ending.is_equilibrium(found.tolerance)}
            | ending.regret
            | ending.outcomes.figures(METRICS)
            for ending in found.starts
        ],
        "replies": _replies(found),
        "progress": [
            {"start": ending.start, "round": number, "group": listing(_names(found, group))}
            | {"gain": gain}
            for ending in found.starts
            for number, gains in enumerate(ending.gains, 1)
            for group, gain in zip(ending.groups, gains, strict=True)
        ],
    }
    return {name: [{"mechanism": arena.label} | row for row in tables[name]] for name in tables}


def _by_name(found: Equilibrium, profile: Profile, sells: bool) -> dict[str, Strategy]:
    """The strategy of each provider or operator. A ring's members all have the ring's."""
    world = found.arena.model.world
    own = {name: s for p, s in profile.items() if p.sells == sells for name in p.members}
    return {
        n: own[n] for n in (world.operator_names if sells else world.provider_names) if n in own
    }


def _names(found: Equilibrium, group: list[Player]) -> list[str]:
    """A ring or an operator that has a provider's name is told from it."""
    taken = found.arena.model.world.provider_names
    return [
        f"{p.kind} {p.name}" if p.kind != "provider" and p.name in taken else p.name for p in group
    ]


def _is_on_edge(found: Equilibrium) -> bool:
    arena, best = found.arena, found.best
    if found.method != "list":
        return any(
            at_smallest_blocks(arena, *pair, SMALLEST_TOGETHER) for pair in best.profile.items()
        )
    played = [table for strategy in best.profile.values() for table, _ in parts_of(strategy)]
    return not arena.truth_is_guaranteed and any(on_edge(t, best.challengers[0]) for t in played)


def _ratio(above: np.ndarray, below: np.ndarray) -> tuple[float, float, float]:
    return bootstrap(lambda m: np.where(m[1] > 0, m[0] / m[1], np.nan), np.array([above, below]))


def _parties(outcomes: Outcomes) -> Rows:
    sides = {"provider": outcomes.providers, "operator": outcomes.operators}
    return [
        {"role": role, "party": party, "metric": metric}
        | dict(zip(("mean", "low", "high"), mean_interval(side[metric][party]), strict=True))
        for role, side in sides.items()
        for party in side["fee"]
        for metric in _OF_PARTIES[role]
    ]


def _replies(found: Equilibrium) -> Rows:
    best, rows = found.best, []
    for group, (staying, strategies, payoffs) in zip(best.groups, best.switches, strict=True):
        played = parts_of(best.profile[group[0]])
        for table, payoff in zip(strategies, payoffs, strict=True):
            shade = as_shading(table)
            factor = shade.get("factor", np.nan) if shade["strategy"] == "shade" else np.nan
            rows.append(
                {"group": listing(_names(found, group)), "candidate": short_label(table)}
                | {"factor": float(factor)}
                | {"probability": float(sum(chance for part, chance in played if part == table))}
                | with_ends("utility", mean_interval(payoff))
                | with_ends("change", mean_interval(payoff - staying))
            )
    return rows
