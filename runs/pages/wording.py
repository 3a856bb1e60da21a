"""The answers of `compare` and `design`, in words."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from market.errors import counted, listing
from market.results.tables import Results
from runs.pages.findings import NO_EQUILIBRIUM
from runs.text import MoneySource, columns, money_note, money_unit, number, percent, printable

GAINS = {"liar": "lone liar", "ring": "covert ring"}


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


def scorecard_summary(results: Results) -> str:
    card, summary = results.scorecard, results.summary
    shown = card[["mechanism", "play", "delay_ms", "hit_ratio", "revenue", "profit", "utility"]]
    for name, who in GAINS.items():
        if name in card:
            records = card.to_dict("records")
            shown[who] = [
                gain_text(row, name) if row["play"] == "strategic" else "" for row in records
            ]
    method = f"Means over {counted(len(summary['fresh_seeds']), 'seed')}. The report has intervals."
    if "liar" in card:
        method += " A gain is against honest rivals, and is a lower bound."
    return printable("\n\n".join([summary["finding"], columns(shown), method, money_note(results)]))


def settings_label(settings: Mapping[str, float]) -> str:
    return ", ".join(f"{key} = {value:g}" for key, value in settings.items())


def objective_name(summary: Mapping[str, Any]) -> str:
    return summary["maximise"] + (f" for {summary['for']}" if summary["for"] else "")


def design_finding(summary: Mapping[str, Any], money: MoneySource) -> str:
    own, bound = summary["own"], summary["revenue_bound"]
    sentences = [] if summary["settled"] else [f"{NO_EQUILIBRIUM} at the best settings."]
    if not summary["within_max_delay"]:
        sentences.append("No settings kept delay within --max-delay. These come nearest.")
    delay = percent(summary["delay_ms"] / own["delay_ms"] - 1 if own["delay_ms"] else None)
    sentences.append(
        f"The most {objective_name(summary)} is at {settings_label(summary['settings'])}: "
        f"{number(summary['objective'])} {money_unit(money)}, against {number(own['objective'])} "
        f"with the scenario's own settings. Delay changes by {delay}."
    )
    if not summary["gain_low"] > 0:
        sentences.append("That is no clear gain.")
    if bound:
        sentences.append(f"Revenue is {summary['revenue'] / bound:.0%} of the bound for bundles.")
    if alike := summary["no_different_from"]:
        others = " or ".join(map(settings_label, alike))
        sentences.append(f"On fresh seeds, the best is no better than its neighbour {others}.")
    if summary["on_edge"]:
        sentences.append(f"It is at the end of the range of {listing(summary['on_edge'])}.")
    return " ".join(sentences)


def design_method(summary: Mapping[str, Any]) -> str:
    play = {
        "honest": "Providers are taken to be honest.",
        "proof": "Providers bid the truth, since they can do no better.",
    }.get(summary["play"], "Providers adapt at each point.")
    return (
        f"{play} Chosen on {counted(len(summary['search_seeds']), 'seed')}, and measured on "
        f"{counted(len(summary['fresh_seeds']), 'fresh seed')}."
    )


def design_summary(results: Results) -> str:
    summary, keys = results.summary, list(results.summary["settings"])
    tried = results.points.query("stage == 'search' and not own").sort_values(keys)
    figures = ["objective"] * bool(summary["for"]) + ["revenue", "profit", "welfare", "delay_ms"]
    table = tried[[*keys, *figures]].rename(columns={"objective": objective_name(summary)})
    parts = [f"On the search seeds:\n{columns(table, 40)}", design_method(summary)]
    return printable("\n\n".join([summary["finding"], *parts, money_note(results)]))


def _versus(row: Any, metric: str, unit: str, noun: str) -> str:
    mean, low, high = (row[f"{metric}_over_lru{end}"] for end in ("", "_low", "_high"))
    if not (low > 0 or high < 0):
        return f"no clear change in {noun}"
    return f"{number(abs(mean))}{unit} {'more' if mean > 0 else 'less'} {noun}"
