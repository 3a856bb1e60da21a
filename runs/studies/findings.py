"""The answers of `incentives` and `equilibrium`, in words."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from market.errors import counted, listing
from runs.search.profiles import parts_of, profile_label, short_label
from runs.text import number, percent, strategy_label

NO_EQUILIBRIUM = "No equilibrium found"
_NO_TRADE = (
    "nothing is traded at all, so there is nothing to lie about. Check the reserves, the fees, the "
    "block size and that there are users and requests."
)


def incentives_finding(summary: Mapping[str, Any], who: str, effects: pd.DataFrame) -> str:
    under = f"Under {summary['mechanism']},"
    if not summary["has_trade"]:
        return f"{under} {_NO_TRADE}"
    if not summary["deviates"]:
        count = len(summary["searched"])
        tried = f"of {counted(count, 'alternative')} tried, none"
        none = tried if summary["method"] == "list" else "no strategy that was searched"
        return f"{under} {who} does best by honest play: {none} beats it."
    payoff = "income" if summary["deviator"] == "operator" else "utility"
    gain = _estimate(summary, "gain", "absolute_gain")
    doubt = "" if summary["absolute_gain_low"] > 0 else " That is no clear gain."
    if summary["on_grid_edge"] and summary["method"] == "list":
        doubt += " That is on the edge of the grid, so a greater gain may lie beyond."
    elif summary["on_grid_edge"]:
        doubt += " No smaller blocks are searched, and they may gain more."
    others = effects[effects["role"].isin(["rivals", "providers", "operators", "users"])]
    moved = ", ".join(
        f"{row.party}' {row.metric.removesuffix('_ms')} by "
        f"{number(row.change) if np.isnan(row.relative) else percent(row.relative)}"
        for row in others.itertuples()
    )
    how = short_label(summary["best_strategy"])
    return f"{under} {who} changes its {payoff} by {gain} with {how}.{doubt} It changes {moved}."


def equilibrium_finding(summary: Mapping[str, Any]) -> str:
    """Any mechanism that did not settle comes first."""
    answers = summary["mechanisms"]
    sentences = [_settles(summary)]
    unsettled = [name for name, answer in answers.items() if not answer["converged"]]
    if unsettled and summary["converged"]:
        sentences.insert(0, f"{NO_EQUILIBRIUM} under {listing(unsettled)}.")
    elif unsettled[1:]:
        sentences.append(f"Nor was one found under {listing(unsettled[1:])}.")
    ranges = {name: a["revenue"]["range"] for name, a in answers.items() if a["converged"]}
    if len(ranges) > 1:
        sentences.append(_revenues(ranges))
    return " ".join(sentences)


def tiers(ranges: Mapping[str, Any]) -> list[list[str]]:
    """Names from the highest range to the lowest. Those linked by overlaps share a tier."""
    found: list[list[str]] = []
    floor = np.inf
    for name in sorted(ranges, key=lambda name: -ranges[name][1]):
        low, high = ranges[name]
        if not found or high < floor - 1e-9 * abs(floor):
            found.append([])
        found[-1].append(name)
        floor = min(floor, low)
    return [[name for name in ranges if name in tier] for tier in found]


def _revenues(ranges: Mapping[str, Any]) -> str:
    raised = ", ".join(f"{n} {number(low)} to {number(high)}" for n, (low, high) in ranges.items())
    text, ranked = f"Each at its own equilibrium, the mechanisms raise: {raised}.", tiers(ranges)
    for higher, lower in pairwise(ranked):
        verb = "raises" if len(higher) == 1 else "raise"
        text += f" So {_and(higher)} {verb} more than {_and(lower)}."
    for tier in ranked:
        if len(tier) > 1:
            text += f" The ranges of {_and(tier)} overlap, so they are not ranked."
    return text


def _and(names: list[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]


def _settles(answer: Mapping[str, Any]) -> str:
    under = f"nder {answer['mechanism']}"
    if not answer["has_trade"]:
        return f"U{under}, {_NO_TRADE}"
    changes = ", ".join(
        f"{metric.removesuffix('_ms')} by {percent(answer[metric]['ratio'] - 1)}"
        for metric in ("revenue", "welfare", "delay_ms")
    )
    if not answer["converged"]:
        more = " A larger --budget may help." if answer["method"] == "search" else ""
        if answer["regret_low"] <= answer["tolerance"] < answer["regret"]:
            more = " That may be luck; more --seeds would tell."
        return (
            f"{NO_EQUILIBRIUM} u{under}: at the nearest profile, a player still gains "
            f"{_estimate(answer, 'regret', 'absolute_regret')} by switching.{more} Against "
            f"truthful play, that profile changes {changes}.{caveats(answer)}"
        )
    if all(table["strategy"] == "truthful" for table in answer["profile"].values()):
        proof = ", as the mechanism guarantees" if answer["method"] == "proof" else ""
        text = f"U{under}, every provider bids truthfully{proof}."
        if not answer["operator_profile"]:
            return text + caveats(answer)
    else:
        text = f"U{under}, providers settle on {_bids(answer['profile'])}."
    for name, strategy in answer["operator_profile"].items():
        text += f" {name} {_terms(strategy)}."
    text += f" Against truthful play, that changes {changes}."
    if answer["starts"] > 1:
        low, high = map(number, answer["revenue"]["range"])
        text += f" Over the starts that settled, revenue is {low} to {high}."
    return text + caveats(answer)


def _bids(profile: Mapping[str, Mapping[str, Any]]) -> str:
    """Long mixtures are only named, since replay.toml has them."""
    tables = [table for strategy in profile.values() for table, _ in parts_of(strategy)]
    if any(short_label(strategy) != strategy_label(strategy) for strategy in profile.values()):
        names = _and(list(dict.fromkeys(table["strategy"] for table in tables)))
        return f"{'mixtures of ' * (len(tables) > len(profile))}{names} bids"
    return profile_label(profile)


def _terms(strategy: Mapping[str, Any]) -> str:
    """An operator's strategy; for a mixture of `sale_terms`, the mean of its settings."""
    parts = parts_of(strategy)
    if len(parts) == 1 or any(t["strategy"] not in ("fixed", "sale_terms") for t, _ in parts):
        return f"plays {short_label(strategy)}"
    neutral = {"price_per_gb": 0, "share": 1, "block_multiple": 1}
    means = {key: sum(p * t.get(key, value) for t, p in parts) for key, value in neutral.items()}
    shown = {key: float(f"{mean:.2g}") for key, mean in means.items()}
    return f"mixes around {strategy_label({'strategy': 'sale_terms'} | shown)}"


def caveats(answer: Mapping[str, Any]) -> str:
    """Sentences, each after a space, on what weakens one mechanism's answer."""
    text, listed = "", answer.get("method", "list") == "list"
    if answer["cycled"]:
        text += " Best replies cycle, so the equilibrium was sought in mixed strategies."
    if answer["on_grid_edge"] and listed:
        text += " The profile is on the edge of the grid; a better strategy may lie beyond it."
    elif answer["on_grid_edge"]:
        text += " An operator proposes the smallest blocks that are searched, and may want smaller."
    if answer["converged"] and (answer["regret_high"] or 0) > 2 * answer.get("tolerance", np.inf):
        text += (
            f" Its regret may be as much as {answer['regret_high']:.1%}; more --seeds would tell."
        )
    return text


def _estimate(figures: Mapping[Any, Any], relative: str, absolute: str) -> str:
    """A relative figure with its interval, or the absolute one where there is none."""
    known = figures[relative] is not None and not np.isnan(figures[relative])
    name, show = (relative, percent) if known else (absolute, number)
    return f"{show(figures[name])} (95% interval {_range(figures, name, show)})"


def _range(figures: Mapping[Any, Any], name: str, show: Callable[[float], str]) -> str:
    return f"{show(figures[f'{name}_low'])} to {show(figures[f'{name}_high'])}"
