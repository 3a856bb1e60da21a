"""`design`: the seller sets the rules first, and the providers answer."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from agents.model import CacheMarket
from agents.recording.revenue_bound import RevenueBound
from market.config.settings import validate
from market.errors import InputError, StrategyError, counted, listing
from market.results.tables import Results
from runs.batch.pools import Execution
from runs.intervals import columns_of, renamed, sign_of
from runs.search.meta_game import MetaGame, market_rules
from runs.search.payoffs import totals
from runs.search.profiles import choose_player
from runs.search.workspace import REPLAY, ScenarioSource, SearchOptions, Seeds, Workspace
from runs.store.files import csv_text
from runs.studies.capacities import BY_ZONE, ZoneSizer, sparing_rivals
from runs.studies.designer import (
    CAPACITY,
    METRICS,
    Aim,
    Designer,
    Proposal,
    neighbours,
    read_ranges,
    search_points,
    settings_label,
)
from runs.studies.findings import NO_EQUILIBRIUM, money_over_hours, too_few
from runs.text import number, percent

_SEEDS, _BOUND_SEEDS = 20, 20
# One draw of private values scatters revenue by a tenth of the welfare, so they need many seeds.
_PRIVATE_SEEDS, _PRIVATE_SEEDS_IF_SMALL, _SMALL_SLOT_HOURS = 100, 600, 1000
_BUDGET = 12_000  # sampled hours for the equilibrium at each point
_FIGURES = (*METRICS, "objective")


def design(
    scenario: ScenarioSource = None,
    *,
    vary: Mapping[str, tuple[float, float]],
    by_zone: bool = False,
    maximise: str | None = None,
    operator: str | None = None,
    max_delay: float | None = None,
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
    """Search numeric keys for the settings that serve the sellers best, once providers adapt.

    At each point, the providers are at their equilibrium. It is not searched for where the
    mechanism guarantees the truth. The best point is measured on seeds that did not choose it.
    Where files fix the requests, it is chosen on the first two thirds of the counted hours, and
    measured on the rest. Unless it beats the scenario's own settings there, those are the answer.

    Parameters
    ----------
    scenario : Scenario, dict or path, optional
        With none, it is the paper's day.
    vary : dict
        Each dotted key with its lowest and highest value, such as `{"market.fee_share": (0, 1)}`.
    by_zone : bool
        Find each zone's own capacity, which may be none at all. Only `network.capacity_gb` may be
        varied. With `operator`, only its stations are sized. It needs prices to choose by.
    maximise : {"revenue", "profit", "welfare"}, optional
        By default revenue, or with `by_zone` profit, which counts the cost of storage.
    operator : str, optional
        Maximise this operator's revenue or profit, not that of all. The command's flag is `--for`.
    max_delay : float, optional
        How far delay may rise above the scenario's own: 0.02 is 2%. By default, any amount.
    honest : bool
        Take every provider to bid the truth, whatever the mechanism.
    seeds, search_seeds : int, optional
        How many seeds the answer is measured on, and chosen on. By default, 20 and half as many;
        with private values, 100, or 600 for a very small market.
    budget : int, optional
        About how many hours the search for each equilibrium may simulate.
    out, jobs, scheduler, time_limit, overwrite, progress
        Where the runs are done and stored, as for `sweep`.

    Returns
    -------
    Results
        `summary` has the best `settings`, with their `revenue`, `welfare`, `delay_ms` and
        `revenue_bound`. The table `points` has all that were tried. The folder's replay.toml plays
        the best. With `by_zone`, the table `zones` has each zone's `capacity_gb`, and `summary`
        has the best `single` size and the `gain_over_single`. A zone with no requests has NaN.

    Raises
    ------
    InputError
        For a bad scenario, key or range.
    StrategyError
        If the mechanism fails.

    Examples
    --------
    >>> from runs import design
    >>> small = {"hours": 1, "market": {"mechanism": "posted"}}
    >>> found = design(small, vary={"market.price": (0, 30)}, seeds=2, progress=False)
    >>> 0 < found.summary["revenue"] < found.summary["revenue_bound"]
    True
    """
    execution = Execution(out, jobs, scheduler, overwrite, progress, time_limit=time_limit)
    search = SearchOptions.checked(_BUDGET if budget is None else budget)
    if maximise is None:
        maximise = "profit" if by_zone else "revenue"
    aim = validate(Aim, {"maximise": maximise, "max_delay": max_delay})
    workspace = Workspace(scenario, execution, _SEEDS, None)
    model = MetaGame(workspace).model
    workspace.seeds = Seeds.counted(
        workspace.scenario.seed, _enough_seeds(model) if seeds is None else seeds, search_seeds
    )
    if operator is not None:
        choose_player(model, operator=operator)
        if maximise == "welfare":
            raise InputError("Welfare is no one operator's. Leave out --for, or maximise profit.")
    sizer = ZoneSizer(model, aim, operator) if by_zone else None
    changes_for = sizer.changes_for if sizer else partial(sparing_rivals, model, operator)
    ranges = read_ranges(vary, lambda values: MetaGame(workspace, changes_for(values), warn=False))
    if sizer:
        ranges = [sizer.in_whole_blocks(*ranges)]
        sizer.require_prices()

    with workspace.open("design", [ranges, aim, operator, honest, search, by_zone], not honest):
        designer = Designer(
            MetaGame(workspace), ranges, aim, operator, None if honest else search, changes_for
        )
        own = designer.own
        if sizer:
            chosen, single = sizer.search(designer)
        else:
            chosen = designer.at(point := search_points(len(ranges), designer.score_at))
        best = chosen if designer.beats_own(chosen) else own
        rivals = [single] if sizer else []
        if best is not own and not sizer:
            rivals = [near for near in map(designer.at, neighbours(point)) if near is not best]
        tried = dict.fromkeys([own, *designer.proposals, chosen])
        stages = {
            "search": tried,
            "fresh": dict.fromkeys([best, own, chosen, *rivals]),
            "held_out": tried if designer.hours.held_out else {},
        }
        rows = [designer.row(p, stage, best) for stage, some in stages.items() for p in some]
        tables = {"points": pd.DataFrame(rows)}
        summary = _summary(designer, best, chosen, [*dict.fromkeys(rivals)])
        files = {REPLAY: MetaGame(workspace, best.changes).replay(best.profile)}
        if sizer:
            tables["zones"] = zones = sizer.table(best, single)
            files["zones.csv"] = csv_text(zones)
            sizes = zones.set_index("zone")["capacity_gb"].dropna()
            summary |= {
                "settings": {BY_ZONE: sizes.to_dict()},
                "no_requests": sizer.without_requests,
            }
            summary["on_edge"] = (
                [CAPACITY] if best is chosen and sizes.max() == ranges[0].high else []
            )
            row = designer.row(single, "fresh", best)
            summary["single"] = {"capacity_gb": row[CAPACITY]} | {n: row[n] for n in _FIGURES}
            summary |= renamed(row, "shortfall", "gain_over_single")
        summary["finding"] = " ".join(_finding(summary, money_over_hours(best.fresh_game)))
        return workspace.finish(summary, tables, files)


def _enough_seeds(model: CacheMarket) -> int:
    if not model.settings.catalogue.value_spread:
        return _SEEDS
    slot_hours = model.world.slots(model.auctioneer.block_gb).sum() * model.world.hours
    is_small = model.offering.sells_slots and slot_hours < _SMALL_SLOT_HOURS
    return _PRIVATE_SEEDS_IF_SMALL if is_small else _PRIVATE_SEEDS


def _summary(
    designer: Designer, best: Proposal, chosen: Proposal, rivals: list[Proposal]
) -> dict[str, Any]:
    """The `best` is what the search has `chosen`, or else the scenario's own."""
    hours, equilibrium = designer.hours, best.equilibrium
    answer, own, choice = (designer.row(p, "fresh", best) for p in (best, designer.own, chosen))
    return {
        "settings": {r.key: best.settings.get(r.key) for r in designer.ranges},
        "keeps_own": best is designer.own,
        "search_chose": {"settings": chosen.settings, "objective": choice["objective"]},
        "ranges": {r.key: [r.low, r.high] for r in designer.ranges},
        "maximise": designer.aim.maximise,
        "for": designer.operator,
        "max_delay": designer.aim.max_delay,
        **{key: value for key, value in answer.items() if key.startswith(_FIGURES)},
        "revenue_bound": _revenue_bound(best),
        "own": {name: own[name] for name in _FIGURES},
        **renamed(own, "shortfall", "gain"),
        "within_max_delay": bool(designer.score(chosen)[0] == 0),
        "within_max_delay_when_measured": answer["within_max_delay"],
        "not_clearly_above": [r.settings for r in rivals if sign_of(designer.lead(best, r)) != 1],
        "on_edge": [
            r.key
            for r in designer.ranges
            if best is chosen and best.settings.get(r.key) in (r.low, r.high)
        ],
        "play": equilibrium.method if equilibrium else "honest",
        "settled": not equilibrium or equilibrium.leading.is_equilibrium(equilibrium.tolerance),
        "intervals_over": best.fresh_game.intervals_over,
        "requests_are_fixed": hours.are_fixed,
        "chosen_hours": [hours.chosen[0], hours.chosen[-1]],
        "held_out_hours": [hours.held_out[0], hours.held_out[-1]] if hours.held_out else None,
    }


def _revenue_bound(best: Proposal) -> float | None:
    """Myerson's bound at the best settings, or None under leases or with too many bundles."""
    measured = best.fresh_game.scenario
    if measured.leases:
        return None
    no_market = market_rules(measured, "none", auctions_only=False)["none"]
    changes: dict[Any, Any] = {**best.changes, "warmup_hours": measured.warmup_hours, **no_market}
    try:
        game = MetaGame(best.game.workspace, changes, warn=False)
        seeds = game.seeds.fresh[:_BOUND_SEEDS]
        return float(np.mean(totals(game, {}, seeds, partial(RevenueBound), "The bound")))
    except (InputError, StrategyError):
        return None


def _finding(summary: Mapping[str, Any], unit: str) -> Iterator[str]:
    where, by_zone = measured_on(summary), "single" in summary
    if not summary["settled"]:
        yield f"{NO_EQUILIBRIUM} at the best settings."
    if not summary["within_max_delay_when_measured"]:
        yield (
            f"The answer breaks --max-delay on {where}, though it kept within it in the search. "
            "Ask for a lower limit, to leave a margin."
        )
    yield from _against_own(summary, unit)
    if by_zone:
        size_gb, earned = summary["single"]["capacity_gb"], summary["single"]["objective"]
        yield f"The best single size, {size_gb:g} GB, gives {number(earned)}."
        if not summary["keeps_own"]:
            doubt = ", which is no clear gain" if summary["not_clearly_above"] else ""
            yield f"Sizing by zone adds {number(summary['gain_over_single'])}{doubt}."
        if silent := summary["no_requests"]:
            yield f"There is no answer for {listing(silent)}, which had no requests."
    elif close := summary["not_clearly_above"]:
        others = " or ".join(f"({settings_label(settings)})" for settings in close)
        yield f"It is not clearly ahead of its neighbour {others}."
    if (bound := summary["revenue_bound"]) and summary["revenue"]:
        share, low, high = (summary[name] / bound for name in columns_of("revenue"))
        ends = f" ({low:.0%} to {high:.0%})" if high - low > 0.01 else ""
        yield f"Revenue is {share:.0%} of the bound for bundles{ends}."
    if summary["on_edge"]:
        who = "Some zone" if by_zone else "It"
        yield f"{who} is at the end of the range of {listing(summary['on_edge'])}."
    if summary["requests_are_fixed"] and not summary["held_out_hours"]:
        yield (
            "With so few hours, nothing was held out: the answer is measured on the very requests "
            "that chose it."
        )


def _against_own(summary: Mapping[str, Any], unit: str) -> Iterator[str]:
    """The answer, weighed against the scenario as it stands."""
    own, name, choice = summary["own"], objective_name(summary), summary["search_chose"]
    amount = f"{number(summary['objective'])} {unit}, on {measured_on(summary)}"
    if summary["keeps_own"]:
        yield "The search found nothing that beat the scenario's own settings."
        yield f"Their {name} is {amount}."
        label = settings_label(choice["settings"]) or "capacities by zone"
        fault = "" if summary["within_max_delay"] else ", and breaks --max-delay"
        if choice["settings"] != summary["settings"]:
            yield f"The search's choice, {label}, gives {number(choice['objective'])}{fault}."
        return
    by_zone = summary["settings"].get(BY_ZONE)
    best = _sizes(by_zone) if by_zone else settings_label(summary["settings"])
    amount += f", against {number(own['objective'])}"
    if summary["gain_low"] > 0:
        yield f"The most {name} is at {best}: {amount} with the scenario's own settings."
    else:
        yield "Nothing clearly beat the scenario's own settings."
        yield f"At {best}, {name} is {amount}, but {too_few(summary['intervals_over'])} them apart."
    delay = percent(summary["delay_ms"] / own["delay_ms"] - 1 if own["delay_ms"] else None)
    yield f"Delay changes by {delay}."


def _sizes(by_zone: Mapping[str, float]) -> str:
    """Such as: capacities by zone (2 to 40 GB in 9 zones, and none in 3)."""
    sizes = sorted(gb for gb in by_zone.values() if gb)
    span = " to ".join(f"{gb:g}" for gb in dict.fromkeys(sizes[:1] + sizes[-1:]))
    parts = {f"{span} GB": len(sizes), "none": len(by_zone) - len(sizes)}
    words = (f"{size} in {counted(zones, 'zone')}" for size, zones in parts.items() if zones)
    return f"capacities by zone ({', and '.join(words)})"


def measured_on(summary: Mapping[str, Any]) -> str:
    return "the held-out hours" if summary["held_out_hours"] else "fresh seeds"


def objective_name(summary: Mapping[str, Any]) -> str:
    return summary["maximise"] + (f" for {summary['for']}" if summary["for"] else "")
