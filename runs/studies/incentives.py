"""`incentives`: what one party gains by not playing honestly, and who pays for it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from market.results.tables import Results
from runs.batch.pools import Execution
from runs.intervals import mean_columns, renamed
from runs.search.meta_game import MetaGame, Outcomes
from runs.search.oracle import Gain, best_gain, paired_change
from runs.search.profiles import APART, TRUTHFUL, Strategy, choose_player, short_label
from runs.search.workspace import REPLAY, ScenarioSource, SearchOptions, Workspace
from runs.studies.actions import bid_shares, rounds_table, terms_table
from runs.studies.findings import incentives_finding


def incentives(
    scenario: ScenarioSource = None,
    *,
    provider: str | None = None,
    ring: Sequence[str] | None = None,
    covert: bool = False,
    operator: str | None = None,
    seeds: int = 20,
    search_seeds: int | None = None,
    candidates: Sequence[Mapping[str, Any] | str] | None = None,
    budget: int | None = None,
    out: str | Path | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    time_limit: float | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Results:
    """Search for one party's best strategy, and measure its gain over honesty on fresh seeds.

    Everyone else keeps the scenario's strategy. The settings of a general family, of the simple
    built-in rules and of any plug-ins are searched. docs/studies.md gives the method.

    Parameters
    ----------
    scenario : Scenario, dict or path, optional
        With none, it is the paper's day.
    provider, ring, operator : optional
        Who deviates: a provider's name, the names of a ring's members (or that of a ring in the
        scenario), or an operator's name. By default it is the first provider that is in no ring.
    covert : bool
        The ring bids as one, but the mechanism prices its members apart.
    seeds : int
        How many fresh seeds the answer is measured on.
    search_seeds : int, optional
        How many seeds it is chosen on. By default, half as many.
    candidates : list of names or tables, optional
        Try these strategies and no others.
    budget : int, optional
        About how many hours the search may simulate. By default, 400 for each search seed.
    out, jobs, scheduler, time_limit, overwrite, progress
        Where the runs are done and stored, as for `sweep`.

    Returns
    -------
    Results
        `summary` has the answer, and the tables `search`, `effects` and `rounds` have the details.
        The folder's replay.toml is a scenario that plays the best strategy.

    Raises
    ------
    InputError
        For a bad scenario or argument, or a mechanism that takes no bids.
    StrategyError
        If a strategy of the scenario, or one of `candidates`, fails.

    Examples
    --------
    >>> from runs import incentives
    >>> found = incentives({"hours": 1}, seeds=2, candidates=["shade"], progress=False)
    >>> found.summary["best_strategy"], found.summary["gain"] > 0.5
    ({'strategy': 'shade'}, True)
    """
    execution = Execution(out, jobs, scheduler, overwrite, progress, time_limit=time_limit)
    search = SearchOptions.checked(budget, candidates=candidates)
    workspace = Workspace(scenario, execution, seeds, search_seeds)
    game = MetaGame(workspace)
    game.require_bids()
    player = choose_player(game.model, provider, ring, operator, covert)
    for table in search.listed or ():
        game.check({player: table})

    with workspace.open("incentives", [player.kind, str(player), search], search.listed is None):
        gain = best_gain(game, player, search)
        figures = gain.figures
        summary: dict[str, Any] = {
            "deviator": player.kind,
            "names": list(player.members),
            "covert": player.covert,
            "mechanism": game.label,
            "method": "search" if search.listed is None else "list",
            "best_strategy": TRUTHFUL if gain.strategy == APART else gain.strategy,
            "deviates": gain.strategy != player.baseline,
            "has_trade": gain.honest.has_trade or gain.deviating.has_trade,
            "on_grid_edge": gain.on_edge,
            **renamed(figures, "relative", "gain"),
            **renamed(figures, "change", "absolute_gain"),
            "truthful_utility": figures["truthful"],
            "best_utility": figures["deviating"],
            "searched": gain.tried[1:],
            "intervals_over": game.intervals_over,
        }
        plays = {"honest": {player: player.baseline}, "deviating": {player: gain.strategy}}
        rounds = rounds_table(game, {name: (player, own) for name, own in plays.items()})
        summary["bid_shares"] = bid_shares(rounds[rounds["play"] == "deviating"])
        if player.sells:
            terms = terms_table(game, plays["deviating"])
            [summary["terms"]] = terms[terms["operator"] == player.name].to_dict("records") or [{}]
        tables = {"search": _search_table(gain), "effects": _effects(gain), "rounds": rounds}
        summary["finding"] = incentives_finding(summary, str(player), tables["effects"], game)
        return workspace.finish(summary, tables, {REPLAY: game.replay(plays["deviating"])})


def _effects(gain: Gain) -> pd.DataFrame:
    """What the deviation does to everyone: the sides as a whole, and then each party."""
    player = gain.player

    def figures(outcomes: Outcomes) -> dict[tuple[str, str, str], np.ndarray]:
        own, market = outcomes.payoff(player), outcomes.market
        utility, revenue = outcomes.providers["utility"], outcomes.operators["revenue"]
        if player.sells:
            everyone = sum(outcomes.operators["income"].values())
            sides = {
                ("deviator", str(player), "income"): own,
                ("rivals", "other operators", "income"): everyone - own,
                ("providers", "all providers", "utility"): market["utility"],
            }
        else:
            sides = {
                ("deviator", str(player), "utility"): own,
                ("rivals", "other providers", "utility"): sum(utility.values()) - own,
                ("operators", "all operators", "revenue"): market["revenue"],
            }
        return (
            sides
            | {("users", "users", "delay_ms"): market["delay_ms"]}
            | {("market", "the market", "welfare"): market["welfare"]}
            | {("provider", name, "utility"): row for name, row in utility.items()}
            | {("operator", name, "revenue"): row for name, row in revenue.items()}
        )

    before, after = figures(gain.honest), figures(gain.deviating)
    rows = []
    for (role, party, metric), row in before.items():
        rounding = 0 if metric == "delay_ms" else gain.rounding
        change = paired_change(row, after[role, party, metric], rounding)
        rows.append({"role": role, "party": party, "metric": metric} | change)
    return pd.DataFrame(rows)


def _search_table(gain: Gain) -> pd.DataFrame:
    payoffs, rows = [outcomes.payoff(gain.player) for outcomes in gain.on_search_seeds], []
    for table, payoff in zip(gain.tried, payoffs, strict=True):
        parameter, setting = _only_setting(table)
        rows.append(
            {"candidate": short_label(table), "strategy": table["strategy"]}
            | {"parameter": parameter, "setting": float(setting)}
            | mean_columns({"mean": payoff, "change": payoff - payoffs[0]})
            | {"honest": table is gain.tried[0], "best": table is gain.strategy}
        )
    return pd.DataFrame(rows)


def _only_setting(table: Strategy) -> tuple[str | None, float]:
    """A strategy's one numeric setting, if that is all that it has."""
    settings = [(key, value) for key, value in table.items() if key != "strategy"]
    if len(settings) == 1 and type(settings[0][1]) in (int, float):
        return settings[0]
    return None, np.nan
