"""The answers of `incentives` and `equilibrium` in words, and phrases that all studies use."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from market.errors import counted, listing
from runs.intervals import columns_of
from runs.search.meta_game import MetaGame
from runs.search.profiles import profile_label, short_label
from runs.text import amount, joined, money_unit, number, percent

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


def money_over_hours(game: MetaGame) -> str:
    """The unit of a run's totals, such as: EUR over 72 hours."""
    hours = game.model.world.hours - game.scenario.warmup_hours
    return f"{money_unit(game.scenario)} over {counted(hours, 'hour')}"


def too_few(intervals_over: str) -> str:
    """Why a difference is not clear."""
    return f"there are too few {'seeds' if intervals_over == 'seeds' else 'hours'} to tell"


def incentives_finding(
    summary: Mapping[str, Any], who: str, effects: pd.DataFrame, game: MetaGame
) -> str:
    under = f"Under {summary['mechanism']},"
    if not summary["has_trade"]:
        return f"{under} {_NO_TRADE}"
    if not summary["deviates"]:
        count = len(summary["searched"])
        tried = f"of {counted(count, 'alternative')} tried, none"
        none = tried if summary["method"] == "list" else "no strategy that was searched"
        return f"{under} {who} does best by honest play: {none} beats it."
    payoff = "income" if summary["deviator"] == "operator" else "utility"
    gain = _estimate(summary, "gain", "absolute_gain", money_over_hours(game))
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
    if summary.get("terms"):
        how = f"{summary['best_strategy']['strategy']}. {_terms(summary['terms'], game)}"
    elif summary["bid_shares"]:
        how += f". On average it bids {_shares(summary['bid_shares'], 'its')}"
    return f"{under} {who} changes its {payoff} by {gain} with {how}.{doubt} It changes {moved}."


def equilibrium_finding(summary: Mapping[str, Any], game: MetaGame) -> str:
    """Any mechanism that did not settle comes first."""
    answers = summary["mechanisms"]
    sentences = [_settles(summary, game)]
    unsettled = [name for name, answer in answers.items() if not answer["converged"]]
    if unsettled and summary["converged"]:
        sentences.insert(0, f"{NO_EQUILIBRIUM} under {listing(unsettled)}.")
    elif unsettled[1:]:
        sentences.append(f"Nor was one found under {listing(unsettled[1:])}.")
    for name, answer in list(answers.items())[1:]:
        if answer["converged"] and answer["unsettled_starts"]:
            sentences.append(f"Under {name}, {settles_from(answer['unsettled_starts'])}.")
    revenues = {name: a["revenue"] for name, a in answers.items() if a["converged"]}
    if len(revenues) > 1:
        sentences.append(_ranking(revenues, money_over_hours(game)))
    if summary["method"] != "proof" and (
        proved := [name for name, answer in answers.items() if answer["method"] == "proof"]
    ):
        sentences.append(f"Under {joined(proved)}, providers bid the truth. {ONE_OF_SEVERAL}")
    return " ".join(sentences)


def settles_from(unsettled_starts: list[str]) -> str:
    """Where an equilibrium was found, whether both starts led to one."""
    if unsettled_starts:
        return f"play settles from one start only, and not from the start {unsettled_starts[0]!r}"
    return "play settles"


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


def _ranking(revenues: Mapping[str, Any], unit: str) -> str:
    raised = ", ".join(
        f"{name} {' to '.join(dict.fromkeys(map(number, revenue['range'])))}"
        for name, revenue in revenues.items()
    )
    text = f"Each at its own equilibrium, the mechanisms raise: {raised} ({unit})."
    ranked = tiers({name: revenue["interval_of_starts"] for name, revenue in revenues.items()})
    for higher, lower in pairwise(ranked):
        verb = "raises" if len(higher) == 1 else "raise"
        text += f" So {joined(higher)} {verb} more than {joined(lower)}."
    for tier in ranked:
        if len(tier) > 1:
            text += f" Over starts and seeds, {joined(tier)} overlap, so they are not ranked."
    return text


def _settles(answer: Mapping[str, Any], game: MetaGame) -> str:
    name, unit = answer["mechanism"], money_over_hours(game)
    if not answer["has_trade"]:
        return f"Under {name}, {_NO_TRADE}"
    if answer["method"] == "proof":
        proof = f"Under {name}, every provider bids truthfully, as the mechanism guarantees."
        return f"{proof} {ONE_OF_SEVERAL}"
    regret = _estimate(answer, "regret", "absolute_regret", unit)
    tolerance = f"the tolerance of {100 * answer['tolerance']:g}%"
    if answer["converged"]:
        settles = settles_from(answer["unsettled_starts"])
        sentences = [f"Under {name}, {settles}. Its regret is {regret}, within {tolerance}."]
    else:
        sentences = [
            f"{NO_EQUILIBRIUM} under {name}: at the profile of least regret, "
            f"a player still gains {regret} by switching, against {tolerance}."
        ]
        if answer["regret_low"] <= answer["tolerance"] < answer["regret"]:
            sentences.append("That may be luck; more --seeds would tell.")
        elif answer["method"] == "search":
            sentences.append("A larger --budget may help.")
    sentences += [
        _bids(answer),
        *(f"{_terms(row, game)}." for row in answer["terms"][:_MOST_NAMED]),
    ]
    changes = (
        f"{name} by {percent(answer[metric]['ratio'] - 1)}"
        for metric, name in _CHANGES.items()
        if not np.isnan(answer[metric]["ratio"])
    )
    if changed := ", ".join(changes):
        sentences.append(f"Against truthful play, that changes {changed}.")
    low, high = map(number, answer["revenue"]["range"])
    if answer["converged"] and low != high:
        sentences.append(f"The starts settled apart, at revenues from {low} to {high} {unit}.")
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
    if answer["method"] == "list" or not answer["bid_shares"]:
        return f"Providers play {profile_label(answer['profile']).removeprefix('all ')}."
    varies = ", by a rule that each draws anew for every sale" if answer["mixed"] else ""
    return f"On average, providers bid {_shares(answer['bid_shares'], 'their')}{varies}."


def _shares(shares: list[float], whose: str) -> str:
    when = " in the first third of the rounds, {:.0%} in the second and {:.0%} in the last"
    return f"{shares[0]:.0%} of {whose} value{when.format(*shares[1:]) if shares[1:] else ''}"


def _terms(row: Mapping[str, Any], game: MetaGame) -> str:
    price = f"{number(row['reserve_per_gb'])} {money_unit(game.scenario)} for a GB for an hour"
    reserve = f"a mean reserve of {price}" if row["reserve_per_gb"] else "no reserve"
    return (
        f"{row['operator']} proposes blocks of {row['proposed_gb']:.3g} GB, sets {reserve}, and "
        f"offers {amount('offered_share', row['offered_share'])} of its slots"
    )


def caveats(answer: Mapping[str, Any]) -> str:
    """Sentences, each after a space, on what weakens one mechanism's answer."""
    text, listed = "", answer["method"] == "list"
    if answer["cycled"]:
        text += " Best replies cycle, so the equilibrium was sought in mixed strategies."
    if answer["on_grid_edge"] and listed:
        text += " The profile is on the edge of the grid; a better strategy may lie beyond it."
    elif limits := answer["at_limits"]:
        ends = joined([f"{end['setting']} = {end['limit']:g} for {end['party']}" for end in limits])
        text += f" Play ends at the edge of the range that is searched, with {ends}."
    elif answer["on_grid_edge"]:  # results of format 2 do not say which setting
        text += " An operator proposes the smallest blocks that are searched, and may want smaller."
    if answer["converged"] and (answer["regret_high"] or 0) > 2 * answer.get("tolerance", np.inf):
        text += (
            f" Its regret may be as much as {answer['regret_high']:.1%}; more --seeds would tell."
        )
    return text


def _estimate(figures: Mapping[Any, Any], relative: str, absolute: str, unit: str) -> str:
    """A relative figure with its interval, or the absolute one where there is none."""
    name, show = (absolute, number) if pd.isna(figures[relative]) else (relative, percent)
    mean, low, high = (show(figures[column]) for column in columns_of(name))
    text = mean if name == relative else f"{mean} {unit}"
    return text if low == high else f"{text} (95% interval {low} to {high})"
