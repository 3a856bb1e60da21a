"""The answers of `compare` and `design`, in words."""

from collections.abc import Mapping
from typing import Any

from market.errors import counted
from market.results.tables import Results
from runs.studies.compare import GAINS, gain_text
from runs.studies.design import objective_name
from runs.text import columns, money_note, printable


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
