"""`equilibrium`: where the market settles when all are strategic, under each mechanism."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from market.errors import InputError, listing
from market.results.tables import Results
from runs.batch.pools import Execution
from runs.intervals import bootstrap, mean_interval, with_ends
from runs.search.equilibria import Equilibrium, find_equilibrium
from runs.search.meta_game import MetaGame, Outcomes, Rule, market_rules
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
from runs.studies.actions import bid_shares, rounds_table, terms_table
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
    compare: Sequence[Rule] | Rule = (),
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
    from a general family and from any plug-ins. docs/studies.md gives the method.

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
    compare : list of names or tables
        More mechanisms to solve. A table holds keys of `[market]`, such as
        `{"mechanism": "entry_fee", "fee_share": 0.6}`.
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
    rules = market_rules(workspace.scenario, compare)
    games = [MetaGame(workspace, changes, label) for label, changes in rules.items()]
    for game in games:
        game.require_bids()
        for table in search.listed or ():
            game.check({**game.honest, next(iter(game.honest)): table})

    question = [search, operators, [game.checked.key for game in games]]
    with workspace.open("equilibrium", question, search.listed is None):
        answers, files = {}, {}
        parts: dict[str, list[Any]] = defaultdict(list)
        for number, game in enumerate(games, 1):
            found = find_equilibrium(game, search, operators=operators)
            rounds, terms = _rounds(found), _terms(found)
            replay = REPLAY if number == 1 else REPLAY.replace(".", f"-{number}.")
            answers[game.label] = answer = _answer(found, rounds, terms) | {"replay": replay}
            files[replay] = game.replay(found.profile)
            actions = {"rounds": rounds.to_dict("records"), "terms": terms}
            for name, rows in (_tables(found, answer) | actions).items():
                parts[name] += [{"mechanism": game.label} | row for row in rows]
        own = answers[games[0].label]
        tried = [table for state in own["path"] for table in state]
        grid = distinct([TRUTHFUL, *(tried if search.listed is None else search.listed)])
        summary = own | {"grid": grid, "mechanisms": answers}
        summary["finding"] = equilibrium_finding(summary, games[0])
        tables = {name: pd.DataFrame(rows) for name, rows in parts.items() if rows}
        return workspace.finish(summary, tables, files)


def _rounds(found: Equilibrium) -> pd.DataFrame:
    """How providers bid, if they chose."""
    game, best = found.game, found.best
    # A mixture over a list is drawn once a run, so a few runs would not show it.
    is_shown = found.method == "search" or not _is_mixed(best.profile)
    bidders = [group for group in best.groups if is_shown and not group[0].sells]
    plays = {"truthful": (bidders[0][0], game.honest)} if bidders else {}
    plays |= {listing(_names(found, group)): (group[0], best.profile) for group in bidders}
    return rounds_table(game, plays)


def _terms(found: Equilibrium) -> Rows:
    """The terms of operators from each start, if they chose."""
    return [
        {"start": candidate.start} | row
        for candidate in found.starts
        if any(player.sells for player in candidate.profile)
        for row in terms_table(found.game, candidate.profile).to_dict("records")
    ]


def _answer(found: Equilibrium, rounds: pd.DataFrame, terms: Rows) -> dict[str, Any]:
    game, best = found.game, found.best
    honest, reached = game.measure(game.honest), best.outcomes
    summary = {
        "mechanism": game.label,
        "method": found.method,
        "profile": _by_name(found, best.profile, sells=False),
        "operator_profile": _by_name(found, best.profile, sells=True),
        "bid_shares": bid_shares(rounds[rounds["play"] != "truthful"]),
        "terms": [row for row in terms if row["start"] == best.start],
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
        "unsettled_starts": found.unsettled_starts,
        "intervals_over": game.intervals_over,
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
    game = found.game
    plays = {
        "truthful": ("all truthful", game.measure(game.honest)),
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
            {"start": candidate.start, "best_replies": len(candidate.path[1:])}
            | {"converged": candidate.is_equilibrium(found.tolerance)}
            | candidate.regret
            | candidate.outcomes.figures(METRICS)
            for candidate in found.starts
        ],
        "replies": _replies(found),
        "progress": [
            {"start": candidate.start, "round": number, "group": listing(_names(found, group))}
            | {"gain": gain}
            for candidate in found.starts
            for number, gains in enumerate(candidate.gains, 1)
            for group, gain in zip(candidate.groups, gains, strict=True)
            if not np.isnan(gain)
        ],
    }


def _by_name(found: Equilibrium, profile: Profile, sells: bool) -> dict[str, Strategy]:
    """The strategy of each provider or operator. A ring's members all have the ring's."""
    world = found.game.model.world
    own = {name: s for p, s in profile.items() if p.sells == sells for name in p.members}
    return {
        n: own[n] for n in (world.operator_names if sells else world.provider_names) if n in own
    }


def _names(found: Equilibrium, group: list[Player]) -> list[str]:
    """A ring or an operator that has a provider's name is told from it."""
    taken = found.game.model.world.provider_names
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
    if found.method != "list" or found.game.truth_is_guaranteed:
        return False
    played = [table for strategy in found.profile.values() for table, _ in parts_of(strategy)]
    return any(on_edge(table, found.best.challengers[0]) for table in played)


def _ratio(above: np.ndarray, below: np.ndarray) -> tuple[float, float, float]:
    return bootstrap(lambda m: np.where(m[1] > 0, m[0] / m[1], np.nan), np.array([above, below]))


def _parties(outcomes: Outcomes) -> Rows:
    sides = {"provider": outcomes.providers, "operator": outcomes.operators}
    return [
        {"role": role, "party": party, "metric": metric}
        | with_ends("mean", mean_interval(side[metric][party], metric))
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
