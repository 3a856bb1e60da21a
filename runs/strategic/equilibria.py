"""Where the market settles when every provider is strategic, under one mechanism or several."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from market.config.scenario import Scenario, as_scenario
from market.config.settings import NonNegative, Section, validate
from market.errors import InputError, listing, suggest
from market.mechanisms import MECHANISMS
from market.results import Results
from runs.batch.runner import Execution
from runs.intervals import bootstrap, mean_interval
from runs.strategic.bidding_game import BiddingGame
from runs.strategic.findings import equilibrium_finding, profile_label
from runs.strategic.games import Mixture, Solution
from runs.strategic.trials import (
    TRUTHFUL,
    Seeds,
    Trials,
    as_shading,
    as_strategies,
    on_edge,
    require_auction,
    shading,
)
from runs.text import strategy_label

FACTORS = (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.6, 0.8, 1.0, 1.2)
AUCTIONS = ("matching", "pay_as_bid", "bundles")
METRICS = ("revenue", "welfare", "delay_ms", "utility")


class _Grid(Section):
    factors: list[NonNegative]


def equilibrium(
    scenario: Scenario | Mapping[str, Any] | str | Path | None = None,
    *,
    seeds: int = 20,
    search_seeds: int | None = None,
    factors: Sequence[float] | None = None,
    candidates: Sequence[Mapping[str, Any] | str] | None = None,
    compare: Sequence[str] | bool = False,
    out: str | Path | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Results:
    """Find an equilibrium of the providers' game by best replies, and test it on fresh seeds.

    The grid is truthful bidding, shading by `factors`, and any `candidates` (strategies' tables).
    `compare` names more mechanisms to solve; True is the three built-in auctions. The answer is in
    the results' `summary`, with the tables `mechanisms` and `replies`.
    """
    execution = Execution(out, jobs, scheduler, overwrite, progress)
    base = as_scenario(scenario)
    trials = Trials(base, Seeds.counted(base.seed, seeds, search_seeds))
    require_auction(trials.model)
    factors = (FACTORS if candidates is None else ()) if factors is None else factors
    factors = validate(_Grid, {"factors": factors}).factors
    tables = [TRUTHFUL, *map(shading, factors), *as_strategies(candidates or ())]
    grid = [table for n, table in enumerate(tables) if table not in tables[:n]]
    games = [BiddingGame(trials, name, grid) for name in _mechanisms(base, compare)]
    for game in games:
        game.check()

    with trials.open("equilibrium", [grid, [game.mechanism for game in games]], execution):
        answers, outcomes, replies = {}, [], []
        for game in games:
            solution = game.solve()
            answers[game.mechanism] = _answer(game, solution)
            outcomes += _outcome_rows(game, solution.mixtures)
            replies += _reply_rows(game, solution.mixtures)
        summary = answers[base.market.mechanism] | {"grid": grid, "mechanisms": answers}
        summary["finding"] = equilibrium_finding(summary)
        return trials.finish(
            summary, {"mechanisms": pd.DataFrame(outcomes), "replies": pd.DataFrame(replies)}
        )


def _mechanisms(scenario: Scenario, compare: Sequence[str] | bool) -> list[str]:
    others = AUCTIONS * compare if isinstance(compare, bool) else compare
    others = [others] if isinstance(others, str) else others
    auctions = [name for name, entry in MECHANISMS.entries().items() if entry.traits.takes_bids]
    for name in others:
        if name not in auctions:
            raise InputError(f"{name!r} is not an auction to compare. {suggest(name, auctions)}")
    return list(dict.fromkeys([scenario.market.mechanism, *others]))


def _answer(game: BiddingGame, solution: Solution) -> dict[str, Any]:
    mixtures, fresh = solution.mixtures, game.trials.seeds.fresh
    regret = game.regret(mixtures)
    honest, settled = game.outcomes(game.truthful, fresh), game.outcomes(mixtures, fresh)
    answer = {
        "mechanism": game.mechanism,
        "profile": game.profile(mixtures),
        **regret,
        "on_grid_edge": any(on_edge(game.grid[s], game.grid) for m in mixtures for s in m),
        "mixed": any(len(mixture) > 1 for mixture in mixtures),
        "cycled": solution.cycled,
        "converged": solution.converged,
        "groups": [[bidder.ring or bidder.name for bidder in group] for group in game.groups],
        "path": [[game.grid[strategy] for strategy in state] for state in solution.path],
    }

    def ratio(above: np.ndarray, below: np.ndarray) -> tuple[float, float, float]:
        return bootstrap(
            lambda m: np.where(m[1] > 0, m[0] / m[1], np.nan), np.array([above, below])
        )

    for metric in METRICS[:-1]:
        answer[metric] = {
            "truthful": float(honest[metric].mean()),
            "equilibrium": float(settled[metric].mean()),
            **_named("ratio", ratio(settled[metric], honest[metric])),
        }
    return answer | _named("price_of_anarchy", ratio(honest["welfare"], settled["welfare"]))


def _named(name: str, figures: tuple[float, float, float]) -> dict[str, float]:
    return dict(zip([name, f"{name}_low", f"{name}_high"], figures, strict=True))


def _outcome_rows(game: BiddingGame, mixtures: list[Mixture]) -> list[dict[str, Any]]:
    rows = []
    for play, profile in {"truthful": game.truthful, "equilibrium": mixtures}.items():
        row: dict[str, Any] = {"mechanism": game.mechanism, "play": play}
        row["profile"] = profile_label(game.profile(profile))
        totals = game.outcomes(profile, game.trials.seeds.fresh)
        for metric in METRICS:
            row |= _named(metric, mean_interval(totals[metric]))
        rows.append(row)
    return rows


def _reply_rows(game: BiddingGame, mixtures: list[Mixture]) -> list[dict[str, Any]]:
    rows = []
    for group, mixture, payoffs in zip(game.groups, mixtures, game.replies(mixtures), strict=True):
        staying = sum(chance * payoffs[strategy] for strategy, chance in mixture.items())
        for strategy, table in enumerate(game.grid):
            shade = as_shading(table)
            rows.append(
                {
                    "mechanism": game.mechanism,
                    "group": listing(bidder.ring or bidder.name for bidder in group),
                    "candidate": strategy_label(table),
                    "factor": float(shade.get("factor", np.nan))
                    if shade["strategy"] == "shade"
                    else np.nan,
                    "probability": mixture.get(strategy, 0.0),
                    **_named("utility", mean_interval(payoffs[strategy])),
                    **_named("change", mean_interval(payoffs[strategy] - staying)),
                }
            )
    return rows
