"""`equilibrium`: where the market settles when all are strategic, under each mechanism."""

from collections import defaultdict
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
    short_label,
)
from runs.search.workspace import REPLAY, TOLERANCE, ScenarioSource, SearchOptions, Workspace
from runs.studies.conduct import rounds_table, terms_table
from runs.studies.findings import equilibrium_finding, play_label

METRICS = ("revenue", "welfare", "delay_ms", "utility")
_OF_PARTIES = {
    "provider": ("utility", "value", "payment", "fee", "slots"),
    "operator": ("income", "revenue", "fee", "profit", "slots_sold"),
}
Rows = list[dict[Any, Any]]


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
    from a general family and from any plug-ins. docs/searches.md gives the method.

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
        search seed and each group of like players; with `operators`, 20,000 for each group.
    tolerance : float
        The regret, as a share of a player's payoff, up to which a profile is an equilibrium.
    out, jobs, scheduler, time_limit, overwrite, progress
        Where the runs are done and stored, as for `sweep`.

    Returns
    -------
    Results
        `summary` has the answer, and the tables `mechanisms`, `parties`, `starts`, `replies`,
        `progress`, `rounds` and `terms` have the details. The folder's replay.toml is a scenario
        that plays the answer.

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
    others = AUCTIONS * compare if isinstance(compare, bool) else compare
    rules = market_rules(workspace.scenario, others)
    arenas = [Arena(workspace, changes, label) for label, changes in rules.items()]
    for arena in arenas:
        arena.require_bids()
        for table in search.listed or ():
            arena.check({**arena.honest, next(iter(arena.honest)): table})

    question = [search, operators, [arena.checked.key for arena in arenas]]
    with workspace.open("equilibrium", question, search.listed is None):
        answers, files = {}, {}
        parts: dict[str, list[Any]] = defaultdict(list)
        for number, arena in enumerate(arenas, 1):
            found = find_equilibrium(arena, search, operators=operators)
            conduct = _conduct(found)
            replay = REPLAY if number == 1 else REPLAY.replace(".", f"-{number}.")
            answers[arena.label] = answer = _answer(found, conduct) | {"replay": replay}
            files[replay] = arena.replay(found.profile)
            for name, rows in (_tables(found, answer) | conduct).items():
                parts[name] += [{"mechanism": arena.label} | row for row in rows]
        own = answers[arenas[0].label]
        tried = [table for state in own["path"] for table in state]
        grid = distinct([TRUTHFUL, *(tried if search.listed is None else search.listed)])
        summary = own | {"grid": grid, "mechanisms": answers}
        summary["finding"] = equilibrium_finding(summary, workspace.scenario)
        tables = {name: pd.DataFrame(rows) for name, rows in parts.items() if rows}
        return workspace.finish(summary, tables, files)


def _conduct(found: Equilibrium) -> dict[str, Rows]:
    """The rows of `rounds`, if providers chose, and of `terms`, if operators did."""
    arena, best = found.arena, found.best
    # A mixture over a list is drawn once a run, so a few runs would not show it.
    is_shown = found.method == "search" or not _is_mixed(best.profile)
    bidders = [group for group in best.groups if is_shown and not group[0].sells]
    plays = {"truthful": (bidders[0][0], arena.honest)} if bidders else {}
    plays |= {listing(_names(found, group)): (group[0], best.profile) for group in bidders}
    terms = [
        {"start": ending.start} | row
        for ending in found.starts
        if any(player.sells for player in ending.profile)
        for row in terms_table(arena, ending.profile).to_dict("records")
    ]
    return {"rounds": rounds_table(arena, plays).to_dict("records"), "terms": terms}


def _answer(found: Equilibrium, conduct: Mapping[str, Rows]) -> dict[str, Any]:
    arena, best = found.arena, found.best
    honest, reached = arena.measure(arena.honest), best.outcomes
    summary = {
        "mechanism": arena.label,
        "method": found.method,
        "profile": _by_name(found, best.profile, sells=False),
        "operator_profile": _by_name(found, best.profile, sells=True),
        "bid_shares": _bid_shares(conduct["rounds"]),
        "terms": [row for row in conduct["terms"] if row["start"] == best.start],
        **best.regret,
        "tolerance": found.tolerance,
        "converged": found.found,
        "has_trade": honest.has_trade or reached.has_trade,
        "at_limits": _at_limits(found),
        "on_grid_edge": bool(_at_limits(found)) or _is_on_edge_of_list(found),
        "mixed": _is_mixed(best.profile),
        "cycled": best.cycled,
        "groups": [_names(found, group) for group in best.groups],
        "path": best.path,
        "start": best.start,
        "starts": len(found.starts),
        "intervals_over": arena.intervals_over,
    }
    for metric in METRICS:
        summary[metric] = {
            "truthful": float(honest.market[metric].mean()),
            "equilibrium": float(reached.market[metric].mean()),
            **with_ends("ratio", _ratio(reached.market[metric], honest.market[metric])),
            "range": list(found.range_of(metric)),
            "interval_of_starts": list(found.interval_of(metric)),
        }
    anarchy = _ratio(honest.market["welfare"], reached.market["welfare"])
    return summary | with_ends("price_of_anarchy", anarchy)


def _tables(found: Equilibrium, answer: Mapping[str, Any]) -> dict[str, Rows]:
    """The rows of each table, by its name."""
    arena = found.arena
    plays = {
        "truthful": ("all truthful", arena.measure(arena.honest)),
        "equilibrium": (play_label(answer), found.outcomes),
    }
    return {
        "mechanisms": [
            {"play": play, "profile": label} | outcomes.figures(METRICS)
            for play, (label, outcomes) in plays.items()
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
            if not np.isnan(gain)
        ],
    }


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


def _is_mixed(profile: Profile) -> bool:
    return any(len(parts_of(strategy)) > 1 for strategy in profile.values())


def _at_limits(found: Equilibrium) -> list[dict[str, Any]]:
    """The settings that ended as far out as they were searched."""
    return [
        {"party": listing(_names(found, group)), "setting": key, "limit": limit}
        for group, families in zip(found.best.groups, found.families, strict=False)
        for family in families
        for key, limit in family.at_limits(found.profile[group[0]]).items()
    ]


def _is_on_edge_of_list(found: Equilibrium) -> bool:
    if found.method != "list" or found.arena.truth_is_guaranteed:
        return False
    played = [table for strategy in found.profile.values() for table, _ in parts_of(strategy)]
    return any(on_edge(table, found.best.challengers[0]) for table in played)


def _bid_shares(rounds: Rows) -> list[float]:
    """The mean share of value that is bid early, midway and late in the hour, or else in all."""
    rows = pd.DataFrame(rounds, columns=["play", "round", "bid_share"]).dropna()
    shares = rows[rows["play"] != "truthful"].groupby("round")["bid_share"].mean().to_numpy()
    parts = np.array_split(shares, 3 if len(shares) >= 3 else 1)
    return [float(part.mean()) for part in parts if len(part)]


def _ratio(above: np.ndarray, below: np.ndarray) -> tuple[float, float, float]:
    return bootstrap(lambda m: np.where(m[1] > 0, m[0] / m[1], np.nan), np.array([above, below]))


def _parties(outcomes: Outcomes) -> Rows:
    sides = {"provider": outcomes.providers, "operator": outcomes.operators}
    return [
        {"role": role, "party": party, "metric": metric}
        | dict(
            zip(("mean", "low", "high"), mean_interval(side[metric][party], metric), strict=True)
        )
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
