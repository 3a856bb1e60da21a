"""`compare`: every mechanism on the same seeds, under honest and under strategic play."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from market.config.scenario import Scenario, as_scenario
from market.errors import InputError, ScenarioWarning
from market.results.tables import Results
from runs.batch.runner import Execution
from runs.intervals import mean_interval, with_ends
from runs.pages.wording import scorecard_finding
from runs.search.arena import Arena
from runs.search.gains import best_gain
from runs.search.options import Search
from runs.search.outcomes import Outcomes
from runs.search.players import Player, choose_player, groups_of
from runs.search.rules import AUCTIONS, Rule, market_rules
from runs.search.settling import Equilibrium, settle
from runs.search.trials import Seeds, Trials

BUILT_IN = (*AUCTIONS, "entry_fee", "posted")
BASELINES = ("none", "lru", "greedy")
METRICS = ("delay_ms", "hit_ratio", "byte_hit_ratio", "revenue", "profit", "utility", "welfare")
_SEEDS, _HONEST_SEEDS = 10, 4
_BUDGET = 24_000  # sampled hours for each equilibrium
_GAIN_SHARE = 0.1  # of the budget, for each search for a gain


def compare(
    scenario: Scenario | Mapping[str, Any] | str | Path | None = None,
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
    base, search = as_scenario(scenario), Search.checked(budget)
    seeds = (_HONEST_SEEDS if honest else _SEEDS) if seeds is None else seeds
    trials = Trials(base, Seeds.counted(base.seed, seeds, search_seeds))
    arenas, left_out = _arenas(trials, against, only)

    question = [search, honest, [arena.checked.key for arena in arenas.values()]]
    with trials.open("comparison", question, execution, with_plugins=not honest):
        lru = arenas["lru"].measure(arenas["lru"].honest) if "lru" in arenas else None
        rows, files, profits = [], {}, {}
        for number, (label, arena) in enumerate(arenas.items(), 1):
            played = arena.measure(arena.honest)
            rows.append(_row(arena, "honest", played, lru))
            if not arena.model.auctioneer.traits.takes_bids:
                continue
            if honest:
                profits[label] = [played.market["profit"]]
                continue
            gains = _gains(arena, search)
            settled = settle(arena, replace(search, budget=search.budget or _BUDGET))
            files[replay := f"replay-{number}.toml"] = arena.replay(settled.profile)
            rows[-1] |= gains
            rows.append(
                _row(arena, "strategic", settled.outcomes, lru) | gains | _settling(settled)
            )
            rows[-1]["replay"] = replay
            if ends := [end for end in settled.starts if end.is_equilibrium(search.tolerance)]:
                profits[label] = [end.outcomes.market["profit"] for end in ends]
        card = pd.DataFrame(rows)
        first = next(iter(arenas.values()))
        summary = {"honest": honest, "left_out": left_out, "intervals_over": first.intervals_over}
        top = _leaders(profits, first.rounding)
        summary |= {"most_profit": top, "finding": scorecard_finding(card, top, base)}
        return trials.finish(summary, {"scorecard": card}, files)


def _arenas(
    trials: Trials, against: Sequence[Rule] | Rule, only: bool
) -> tuple[dict[str, Arena], dict[str, str]]:
    """An arena for each rule. One that nobody asked for is left out if it refuses the scenario."""
    asked = [against] if isinstance(against, str | Mapping) else list(against)
    needed = market_rules(trials.scenario, asked, auctions_only=False)
    usual = [*(() if only else BUILT_IN), *asked, *BASELINES]
    arenas, left_out = {}, {}
    for label, changes in market_rules(trials.scenario, usual, auctions_only=False).items():
        try:
            arenas[label] = Arena(trials, changes, label)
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


def _settling(settled: Equilibrium) -> dict[str, Any]:
    """How well an equilibrium stands, and the range of revenue over the starts of its search."""
    least, most = settled.range_of("revenue")
    standing = {"settled": settled.found, "regret": settled.best.regret["regret"]}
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


def _gains(arena: Arena, search: Search) -> dict[str, Any]:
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
