"""The answers of `incentives` and `equilibrium`, in words.

Summaries of format 1 lack some keys, so those are read with a default.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from market.errors import counted
from market.results.tables import Results
from runs.studies.findings import caveats
from runs.text import columns, money_note, number, percent, printable, strategy_label


def incentives_summary(results: Results) -> str:
    summary = results.summary
    rows: list[list[Any]] = [["party", "metric", "honest", "deviating", "change", "95% interval"]]
    effects = results.effects
    for row in effects[~effects["role"].isin(["provider", "operator"])].to_dict("records"):
        name, show = ("change", number) if np.isnan(row["relative"]) else ("relative", percent)
        change = [show(row[name]), _range(row, name, show)]
        rows.append([row["party"], row["metric"], row["truthful"], row["deviating"], *change])
    what = "these" if summary["method"] == "list" else "some families"
    searched = [
        f"{method_of(summary)} The gain is a lower bound, as only {what} were searched:",
        *(f"  {strategy_label(table)}" for table in summary["searched"]),
    ]
    parts = [summary["finding"], columns(rows), "\n".join(searched), money_note(results)]
    return printable("\n\n".join(parts))


def method_of(summary: Mapping[str, Any]) -> str:
    """What was run, and what the intervals are over."""
    steps = []
    if hours := summary.get("sampled_hours"):
        steps.append(f"searched on {counted(hours, 'sampled hour')}")
    if summary.get("method", "list") == "list" or "deviator" in summary:
        steps.append(f"chosen on {counted(len(summary['search_seeds']), 'seed')}")
    steps.append(f"measured on {counted(len(summary['fresh_seeds']), 'fresh seed')}")
    text = f"{counted(summary['runs'], 'run')}: {', then '.join(steps)}."
    if (over := summary.get("intervals_over", "seeds")) != "seeds":
        text += (
            f" Files fix this world, so every seed has the same users and requests. Intervals are "
            f"over {over} instead, and the search has seen those hours."
        )
    return text


def equilibrium_summary(results: Results) -> str:
    summary = results.summary
    table = results.mechanisms[["mechanism", "play", "profile", "revenue", "welfare", "delay_ms"]]
    starts: list[list[Any]] = [["mechanism", "start", "replies", "revenue", "regret", "settled"]]
    for row in results.starts.to_dict("records"):
        regret = _estimate(row, "regret", "absolute_regret")
        if summary["mechanisms"][row["mechanism"]]["method"] == "proof":
            regret = "none, by its guarantee"
        start = [row[name] for name in ("mechanism", "start", "best_replies", "revenue")]
        starts.append([*start, regret, "yes" if row["converged"] else "no"])
    checks = [
        f"{name}: price of anarchy {number(answer['price_of_anarchy'])}.{caveats(answer)}"
        for name, answer in summary["mechanisms"].items()
    ]
    terms = (
        "Regret is the most that one player was found to gain by switching alone. The price of "
        "anarchy is truthful welfare over welfare at the equilibrium."
    )
    parts = [summary["finding"], columns(table), columns(starts), "\n".join(checks)]
    return printable("\n\n".join([*parts, f"{terms} {method_of(summary)}", money_note(results)]))


def _estimate(figures: Mapping[Any, Any], relative: str, absolute: str) -> str:
    """A relative figure with its interval, or the absolute one where there is none."""
    known = figures[relative] is not None and not np.isnan(figures[relative])
    name, show = (relative, percent) if known else (absolute, number)
    return f"{show(figures[name])} (95% interval {_range(figures, name, show)})"


def _range(figures: Mapping[Any, Any], name: str, show: Callable[[float], str]) -> str:
    return f"{show(figures[f'{name}_low'])} to {show(figures[f'{name}_high'])}"
