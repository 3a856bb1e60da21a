"""`compare`: every mechanism on the same seeds, under honest and under strategic play."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from market.errors import InputError, ScenarioWarning, listing
from market.results.tables import Results
from runs.batch.runner import Execution
from runs.intervals import mean_interval, with_ends
from runs.search.arena import AUCTIONS, Arena, Outcomes, Rule, market_rules
from runs.search.equilibria import Equilibrium, find_equilibrium
from runs.search.profiles import Player, choose_player, groups_of
from runs.search.replies import best_gain
from runs.search.workspace import ScenarioSource, SearchOptions, Workspace
from runs.studies.findings import NO_EQUILIBRIUM
from runs.text import MoneySource, money_unit, number, percent

BUILT_IN = (*AUCTIONS, "entry_fee", "posted")
BASELINES = ("none", "lru", "greedy")
METRICS = ("delay_ms", "hit_ratio", "byte_hit_ratio", "revenue", "profit", "utility", "welfare")
GAINS = {"liar": "lone liar", "ring": "covert ring"}
_SEEDS, _HONEST_SEEDS = 10, 4
_BUDGET = 24_000  # sampled hours for each equilibrium
_GAIN_SHARE = 0.1  # of the budget, for each search for a gain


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

    Each auction is played honestly and at its equilibrium, and searched for the most that a lone
    liar and a covert ring gain. No caching, LRU and the planner stand beside them.

    Parameters
    ----------
    scenario : Scenario, dict or path, optional
        With none, it is the paper's day.
    against : list of names or tables
        More mechanisms, beside the built-in auctions. A table holds keys of `[market]`, such as
        `{"mechanism": "entry_fee", "fee_share": 0.8}`.
    only : bool
        Leave out the built-in auctions, but for the scenario's own and those in `against`.
    honest : bool
        Skip every search, and give only the rows of honest play.
    seeds, search_seeds : int, optional
        How many seeds the answer is measured on (10, or 4 if `honest`), and chosen on.
    budget : int, optional
        About how many hours the search for each equilibrium may simulate. A gain gets a tenth.
    out, jobs, scheduler, time_limit, overwrite, progress
        Where the runs are done and stored, as for `sweep`.

    Returns
    -------
    Results
        Its table `scorecard` has a row for each mechanism and kind of play.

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
    >>> card.mechanism.tolist()
    ['matching', 'pay_as_bid', 'bundles', 'entry_fee', 'posted', 'none', 'lru', 'greedy']
    """
    execution = Execution(out, jobs, scheduler, overwrite, progress, time_limit=time_limit)
    search = SearchOptions.checked(budget)
    seeds = (_HONEST_SEEDS if honest else _SEEDS) if seeds is None else seeds
    workspace = Workspace(scenario, execution, seeds, search_seeds)
    arenas, left_out = _arenas(workspace, against, only)

    question = [search, honest, [arena.checked.key for arena in arenas.values()]]
    with workspace.open("comparison", question, with_plugins=not honest):
        lru = arenas["lru"].measure(arenas["lru"].honest) if "lru" in arenas else None
        rows, files, profits = [], {}, {}
        for place, (label, arena) in enumerate(arenas.items(), 1):
            played = arena.measure(arena.honest)
            rows.append(_row(arena, "honest", played, lru))
            if not arena.model.auctioneer.traits.takes_bids:
                continue
            if honest:
                profits[label] = [played.market["profit"]]
                continue
            gains = _gains(arena, search)
            found = find_equilibrium(arena, replace(search, budget=search.budget or _BUDGET))
            files[replay := f"replay-{place}.toml"] = arena.replay(found.profile)
            rows[-1] |= gains
            rows.append(_row(arena, "strategic", found.outcomes, lru) | gains | _standing(found))
            rows[-1]["replay"] = replay
            if ends := [end for end in found.starts if end.is_equilibrium(search.tolerance)]:
                profits[label] = [end.outcomes.market["profit"] for end in ends]
        card = pd.DataFrame(rows)
        first = next(iter(arenas.values()))
        summary = {"honest": honest, "left_out": left_out, "intervals_over": first.intervals_over}
        top = _leaders(profits, first.rounding)
        summary |= {"most_profit": top, "finding": scorecard_finding(card, top, workspace.scenario)}
        return workspace.finish(summary, {"scorecard": card}, files)


def _arenas(
    workspace: Workspace, against: Sequence[Rule] | Rule, only: bool
) -> tuple[dict[str, Arena], dict[str, str]]:
    """An arena for each rule. One that nobody asked for is left out if it refuses the scenario."""
    asked = [against] if isinstance(against, str | Mapping) else list(against)
    needed = market_rules(workspace.scenario, asked, auctions_only=False)
    usual = [*(() if only else BUILT_IN), *asked, *BASELINES]
    arenas, left_out = {}, {}
    for label, changes in market_rules(workspace.scenario, usual, auctions_only=False).items():
        try:
            arenas[label] = Arena(workspace, changes, label)
        except InputError as error:
            if label in needed:
                raise InputError(f"With {label}: {error}") from None
            left_out[label] = str(error)
            warnings.warn(f"{label} is left out. {error}", ScenarioWarning, stacklevel=3)
    return arenas, left_out


def _row(arena: Arena, play: str, outcomes: Outcomes, lru: Outcomes | None) -> dict[str, Any]:
    traits = arena.model.auctioneer.traits
    row: dict[str, Any] = {"mechanism": arena.label, "play": play, "takes_bids": traits.takes_bids}
    for metric in METRICS:
        values = outcomes.market[metric]
        if metric == "utility":  # under pay_as_bid, rounding is all that is left of it
            values = np.where(np.abs(values) > arena.rounding, values, 0)
        row |= with_ends(metric, mean_interval(values))
    for metric in ("profit", "delay_ms") if lru else ():
        difference = outcomes.market[metric] - lru.market[metric]  # type: ignore[union-attr]
        row |= with_ends(f"{metric}_over_lru", mean_interval(difference))
    return row


def _standing(found: Equilibrium) -> dict[str, Any]:
    """How well an equilibrium stands, and the range of revenue over the starts of its search."""
    least, most = found.range_of("revenue")
    standing = {"settled": found.found, "regret": found.best.regret["regret"]}
    return standing | {"least_revenue": least, "most_revenue": most}


def _leaders(profits: dict[str, list[np.ndarray]], rounding: float) -> list[str]:
    """The mechanisms that no other clearly beats, best first.

    Each has its profits by seed at every equilibrium that was found. To beat another, it must be
    ahead on the same seeds, whichever equilibrium either is at.
    """

    def beats(one: str, other: str) -> bool:
        pairs = product(profits[one], profits[other])
        return all(mean_interval(own - theirs)[1] > rounding for own, theirs in pairs)

    unbeaten = [name for name in profits if not any(beats(other, name) for other in profits)]
    return sorted(unbeaten, key=lambda name: -np.mean(profits[name]))


def _gains(arena: Arena, search: SearchOptions) -> dict[str, Any]:
    """What the largest provider gains alone, and the two largest in secret, against honesty."""
    stakes = arena.pilot.by_hour("providers", "stake").sum(axis=(0, 1))
    stake = dict(zip(arena.model.world.provider_names, stakes, strict=True))
    # Only luck makes one of several equals the largest, so they keep their order.
    groups = [group for group in groups_of(arena.model) if group[0].kind == "provider"]
    groups.sort(key=lambda group: -np.mean([stake[player.name] for player in group]))
    largest = [player.name for group in groups for player in group]
    players: dict[str, Player] = {}
    if largest:
        players["liar"] = choose_player(arena.model, provider=largest[0])
    if len(largest) > 1:
        players["ring"] = choose_player(arena.model, ring=largest[:2], covert=True)
    effort = replace(search, budget=max(100, round(_GAIN_SHARE * (search.budget or _BUDGET))))
    figures: dict[str, Any] = {}
    for name, player in players.items():
        change = dict.fromkeys(("relative", "change"), (0.0, 0.0, 0.0))
        if name == "ring" or not arena.truth_is_guaranteed:
            found = best_gain(arena, player, effort, arena.honest).figures
            change = {k: (found[k], found[f"{k}_low"], found[f"{k}_high"]) for k in change}
        figures |= {name: ", ".join(player.members)}
        figures |= with_ends(f"{name}_gain", change["relative"])
        figures |= with_ends(f"{name}_absolute_gain", change["change"])
    return figures


def scorecard_finding(card: pd.DataFrame, top: list[str], money: MoneySource) -> str:
    """Which auctions serve operators best (the `top`), against LRU, and with what weaknesses."""
    is_strategic = (card["play"] == "strategic").any()
    rows = card[card["play"] == ("strategic" if is_strategic else "honest")].set_index("mechanism")
    sentences = []
    if is_strategic and len(unsettled := rows.index[~rows["settled"].astype(bool)]):
        sentences.append(f"{NO_EQUILIBRIUM} under {listing(unsettled)}, which we cannot rank.")
    if not top:
        return " ".join(sentences) or "No auction was compared."
    best = rows.loc[top[0]]
    when = "Once providers adapt" if is_strategic else "If providers are honest"
    amount = f"{number(best['profit'])} {money_unit(money)}"
    if len(top) == 1:
        sentences.append(f"{when}, operators profit most under {best.name}: {amount}.")
    else:
        sentences.append(
            f"{when}, operators profit most under {listing(top)}, of which none is clearly "
            f"ahead. Under {best.name} they make {amount}."
        )
    if "profit_over_lru" in best:
        profit = _versus(best, "profit", f" {money_unit(money)}", "profit")
        delay = _versus(best, "delay_ms", " ms", "delay")
        sentences.append(f"Against LRU, that is {profit}, and {delay}.")
    if gains := [f"a {who} gains {gain_text(best, n)}" for n, who in GAINS.items() if n in best]:
        sentences.append(f"Under {best.name}, {' and '.join(gains)}.")
    if not is_strategic:
        sentences.append("Only a truthful mechanism keeps these figures once providers adapt.")
    return " ".join(sentences)


def gain_text(row: Any, name: str) -> str:
    """A gain in percent, or in money where honest utility is nothing."""
    relative = row.get(f"{name}_gain")
    return number(row.get(f"{name}_absolute_gain")) if pd.isna(relative) else percent(relative)


def _versus(row: Any, metric: str, unit: str, noun: str) -> str:
    mean, low, high = (row[f"{metric}_over_lru{end}"] for end in ("", "_low", "_high"))
    if not (low > 0 or high < 0):
        return f"no clear change in {noun}"
    return f"{number(abs(mean))}{unit} {'more' if mean > 0 else 'less'} {noun}"
