"""`compare`: every rule on the same seeds, under honest play, strategic play and attack."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from market.config.settings import Key
from market.errors import InputError, ScenarioWarning
from market.mechanisms.protocol import choose_mechanism
from market.results.tables import Results
from runs.batch.pools import Execution
from runs.search.meta_game import AUCTIONS, MetaGame, Rule, market_rules
from runs.search.workspace import ScenarioSource, SearchOptions, Workspace
from runs.studies.ranking import leaders, sentences
from runs.studies.tried_rules import (
    TriedRule,
    choose_attackers,
    regret_columns,
)

BUILT_IN = (*AUCTIONS, "entry_fee", "posted", "royalty", "tariff")
BASELINES = ("none", "lru", "gdsf", "greedy")
_SEEDS, _HONEST_SEEDS = 10, 4
_BUDGET = 20_000  # sampled hours for each equilibrium


def compare(
    scenario: ScenarioSource = None,
    *,
    against: Sequence[Rule] | Rule = (),
    only: bool = False,
    honest: bool = False,
    seeds: int | None = None,
    search_seeds: int | None = None,
    budget: int | None = None,
    out: str | Path | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    time_limit: float | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Results:
    """Answer "which rule should I use here?" with one table.

    Each auction is played honestly and at its equilibrium. It is attacked by a lone liar, a covert
    ring of two, a cartel of all providers, and a provider with two names. A tariff, no caching,
    LRU, GDSF and the planner stand beside the auctions, and are ranked with them. Under leases, so
    do equal shares and a shared cache of the providers' own rule.

    Parameters
    ----------
    scenario : Scenario, dict or path, optional
        With none, it is the paper's day.
    against : list of names or tables
        More mechanisms, beside the built-in ones. A table holds keys of `[market]`, such as
        `{"mechanism": "entry_fee", "fee_share": 0.8}`.
    only : bool
        Leave out the built-in rules that charge, but for the scenario's and those in `against`.
    honest : bool
        Skip every search. That leaves the rows of honest play, the cartel and the second name.
    seeds, search_seeds : int, optional
        How many seeds the answer is measured on (10, or 4 if `honest`), and chosen on.
    budget : int, optional
        About how many hours the search for each equilibrium may simulate. A gain gets a tenth.
    out, jobs, scheduler, time_limit, overwrite, progress
        Where the runs are done and stored, as for `sweep`.

    Returns
    -------
    Results
        Its table `scorecard` has a row for each mechanism and kind of play. The table
        `by_provider` has each provider's bill and change from LRU in each of those rows. Where a
        rule charges, it also has `worth_to_operators` and `bargained_bill`.

    Raises
    ------
    InputError
        For a bad scenario or argument.
    StrategyError
        If a mechanism fails.

    Examples
    --------
    >>> from runs import compare
    >>> small = {"hours": 2, "catalogue": {"scale": 0.01}}
    >>> card = compare(small, honest=True, seeds=2, progress=False).scorecard
    >>> card.mechanism[card.cartel_revenue > 0.01 * card.welfare].tolist()
    ['royalty', 'tariff']
    """
    execution = Execution(out, jobs, scheduler, overwrite, progress, time_limit=time_limit)
    search = SearchOptions.checked(budget)
    seeds = (_HONEST_SEEDS if honest else _SEEDS) if seeds is None else seeds
    workspace = Workspace(scenario, execution, seeds, search_seeds)
    games, left_out = _games(workspace, against, only)

    question = [search, honest, [game.checked.key for game in games.values()]]
    with workspace.open("comparison", question, with_plugins=not honest):
        # The world is the same under every rule, so the quickest one takes the first look for all.
        scout = games.get("none") or next(iter(games.values()))
        for game in games.values():
            game.blocks = scout.blocks
        attackers = choose_attackers(scout)
        effort = None if honest else replace(search, budget=search.budget or _BUDGET)
        rules = {label: TriedRule(game, attackers, effort) for label, game in games.items()}
        lru = rules["lru"].honest if "lru" in rules else None
        rows, by_provider, files = [], [], {}
        for place, (label, rule) in enumerate(rules.items(), 1):
            kind = {"takes_bids": rule.traits.takes_bids, "truthful": rule.truthful}
            for name, play in rule.plays.items():
                labels = {"mechanism": label, "play": name}
                rows.append(labels | kind | play.row(lru) | rule.attacks)
                by_provider += [labels | row for row in play.by_provider(lru, rule.charges)]
            if rule.found:
                files[replay := f"replay-{place}.toml"] = rule.game.replay(rule.found.profile)
                rows[-1] |= regret_columns(rule.found) | {"replay": replay}
        truthful = {label: rule for label, rule in rules.items() if rule.truthful}
        summary: dict[str, Any] = {
            "honest": honest,
            "left_out": left_out,
            "unsold": {label: rule.why_unsold for label, rule in rules.items() if rule.why_unsold},
            "intervals_over": scout.intervals_over,
            "most_profit": leaders(rules, "profit"),
            "most_truthful_profit": leaders(truthful, "profit"),
            "most_against_cartel": leaders(rules, "cartel_revenue"),
            "most_surplus": leaders(rules, "surplus"),
        }
        summary["finding"] = " ".join(sentences(rules, summary, scout))
        tables = {"scorecard": pd.DataFrame(rows), "by_provider": pd.DataFrame(by_provider)}
        return workspace.finish(summary, tables, files)


def _games(
    workspace: Workspace, against: Sequence[Rule] | Rule, only: bool
) -> tuple[dict[str, MetaGame], dict[str, str]]:
    """Each rule's game. One that nobody asked for is left out if it refuses the scenario."""
    asked = [against] if isinstance(against, str | Mapping) else list(against)
    needed = market_rules(workspace.scenario, asked, auctions_only=False)
    usual = [*(() if only else BUILT_IN), *asked, *BASELINES]
    if workspace.scenario.leases:
        usual += ["equal_shares", workspace.scenario.provider("default").eviction]
    games, left_out = {}, {}
    for label, changes in market_rules(workspace.scenario, usual, auctions_only=False).items():
        try:
            _, traits = choose_mechanism(workspace.scenario.with_settings(changes).market)
            # A rival that sells nothing makes nothing of the scenario's terms and bids.
            idle: dict[Key, Any] = {("operators",): {}} if traits.eviction and changes else {}
            games[label] = MetaGame(
                workspace, changes | idle, label, traits.takes_bids or not changes
            )
        except InputError as error:
            if label in needed:
                raise InputError(f"With {label}: {error}") from None
            left_out[label] = str(error)
            warnings.warn(f"{label} is left out. {error}", ScenarioWarning, stacklevel=3)
    return games, left_out
