"""The answers of `incentives` and `equilibrium`, in words."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from market.errors import counted, listing
from runs.intervals import columns_of
from runs.search.profiles import profile_label, short_label
from runs.text import MoneySource, amount, joined, money_unit, number, percent

NO_EQUILIBRIUM = "No equilibrium found"
ONE_OF_SEVERAL = (
    "That equilibrium is one of several: the proof covers only a provider that departs alone, and "
    "providers who divide the lots among themselves may settle at one in which they pay far less."
)
_MOST_NAMED = 4  # operators. The table `terms` has them all
_CHANGES = {
    "revenue": "revenue",
    "utility": "providers' utility",
    "welfare": "welfare",
    "delay_ms": "delay",
}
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
        doubt += " That is at the edge of the range that is searched, so more may lie beyond."
    others = effects[effects["role"].isin(["rivals", "providers", "operators", "users"])]
    moved = ", ".join(
        f"{row.party}' {row.metric.removesuffix('_ms')} by "
        f"{number(row.change) if np.isnan(row.relative) else percent(row.relative)}"
        for row in others.itertuples()
    )
    how = short_label(summary["best_strategy"])
    return f"{under} {who} changes its {payoff} by {gain} with {how}.{doubt} It changes {moved}."


def equilibrium_finding(summary: Mapping[str, Any], money: MoneySource) -> str:
    """Any mechanism that did not settle comes first."""
    answers = summary["mechanisms"]
    sentences = [_settles(summary, money_unit(money))]
    unsettled = [name for name, answer in answers.items() if not answer["converged"]]
    if unsettled and summary["converged"]:
        sentences.insert(0, f"{NO_EQUILIBRIUM} under {listing(unsettled)}.")
    elif unsettled[1:]:
        sentences.append(f"Nor was one found under {listing(unsettled[1:])}.")
    revenues = {name: a["revenue"] for name, a in answers.items() if a["converged"]}
    if len(revenues) > 1:
        sentences.append(_ranking(revenues))
    if summary["method"] != "proof" and (
        proved := [name for name, answer in answers.items() if answer["method"] == "proof"]
    ):
        sentences.append(f"Under {joined(proved)}, providers bid the truth. {ONE_OF_SEVERAL}")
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


def _ranking(revenues: Mapping[str, Any]) -> str:
    raised = ", ".join(
        f"{name} {' to '.join(dict.fromkeys(map(number, revenue['range'])))}"
        for name, revenue in revenues.items()
    )
    text = f"Each at its own equilibrium, the mechanisms raise: {raised}."
    ranked = tiers({name: revenue["interval_of_starts"] for name, revenue in revenues.items()})
    for higher, lower in pairwise(ranked):
        verb = "raises" if len(higher) == 1 else "raise"
        text += f" So {joined(higher)} {verb} more than {joined(lower)}."
    for tier in ranked:
        if len(tier) > 1:
            text += f" Over starts and seeds, {joined(tier)} overlap, so they are not ranked."
    return text


def _settles(answer: Mapping[str, Any], unit: str) -> str:
    under = f"nder {answer['mechanism']}"
    if not answer["has_trade"]:
        return f"U{under}, {_NO_TRADE}"
    if answer["method"] == "proof":
        proof = f"U{under}, every provider bids truthfully, as the mechanism guarantees."
        return f"{proof} {ONE_OF_SEVERAL}"
    regret = _estimate(answer, "regret", "absolute_regret")
    tolerance = f"the tolerance of {100 * answer['tolerance']:g}%"
    if answer["converged"]:
        sentences = [f"U{under}, play settles, with a regret of {regret}, within {tolerance}."]
    else:
        sentences = [
            f"{NO_EQUILIBRIUM} u{under}: at the nearest profile, which is the one of least regret, "
            f"a player still gains {regret} by switching, against {tolerance}."
        ]
        if answer["regret_low"] <= answer["tolerance"] < answer["regret"]:
            sentences.append("That may be luck; more --seeds would tell.")
        elif answer["method"] == "search":
            sentences.append("A larger --budget may help.")
    sentences += [_bids(answer), *(_terms(row, unit) for row in answer["terms"][:_MOST_NAMED])]
    changes = (
        f"{name} by {percent(answer[metric]['ratio'] - 1)}"
        for metric, name in _CHANGES.items()
        if not np.isnan(answer[metric]["ratio"])
    )
    if changed := ", ".join(changes):
        sentences.append(f"Against truthful play, that changes {changed}.")
    low, high = map(number, answer["revenue"]["range"])
    if answer["converged"] and low != high:
        sentences.append(f"The starts settled apart, at revenues from {low} to {high}.")
    return " ".join(sentences) + caveats(answer)


def play_label(answer: Mapping[str, Any]) -> str:
    """An equilibrium in a few words, for a table."""
    shares = " to ".join(dict.fromkeys(f"{share:.0%}" for share in answer["bid_shares"][::2]))
    is_plain = _all_truthful(answer) or answer["method"] == "list" or not shares
    bids = profile_label(answer["profile"]) if is_plain else f"bids of {shares} of value"
    return f"operators set terms; {bids.replace('all ', 'providers ')}" if answer["terms"] else bids


def _all_truthful(answer: Mapping[str, Any]) -> bool:
    return all(table["strategy"] == "truthful" for table in answer["profile"].values())


def _bids(answer: Mapping[str, Any]) -> str:
    if _all_truthful(answer):
        return "Every provider bids truthfully."
    shares = [f"{share:.0%}" for share in answer["bid_shares"]]
    if answer["method"] == "list" or not shares:
        return f"Providers play {profile_label(answer['profile']).removeprefix('all ')}."
    when = " in the first third of the rounds, {} in the second and {} in the last"
    by_round = when.format(*shares[1:]) if shares[1:] else ""
    varies = ", by a rule that each draws anew every hour" if answer["mixed"] else ""
    return f"On average, providers bid {shares[0]} of their value{by_round}{varies}."


def _terms(row: Mapping[str, Any], unit: str) -> str:
    price = row["reserve_per_gb"]
    reserve = f"a mean reserve of {number(price)} {unit} a GB" if price else "no reserve"
    return (
        f"{row['operator']} proposes blocks of {row['proposed_gb']:.3g} GB, sets {reserve}, and "
        f"offers {amount('offered_share', row['offered_share'])} of its slots."
    )


def caveats(answer: Mapping[str, Any]) -> str:
    """Sentences, each after a space, on what weakens one mechanism's answer."""
    text, listed = "", answer.get("method", "list") == "list"
    if answer["cycled"]:
        text += " Best replies cycle, so the equilibrium was sought in mixed strategies."
    if answer["on_grid_edge"] and listed:
        text += " The profile is on the edge of the grid; a better strategy may lie beyond it."
    elif limits := answer.get("at_limits"):
        ends = joined([f"{end['setting']} = {end['limit']:g} for {end['party']}" for end in limits])
        text += f" Play ends at the edge of the range that is searched, with {ends}."
    elif answer["on_grid_edge"]:  # results of format 2 do not say which setting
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
    mean, low, high = (show(figures[column]) for column in columns_of(name))
    return f"{mean} (95% interval {low} to {high})"
