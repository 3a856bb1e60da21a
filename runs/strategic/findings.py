"""The answers of `incentives` and `equilibrium`, in words."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from market.errors import counted, listing
from market.results import Results
from runs.text import MONEY, columns, number, percent, printable, strategy_label


def incentives_finding(summary: Mapping[str, Any], who: str, effects: pd.DataFrame) -> str:
    opening = f"Under {summary['mechanism']}, {who}"
    tried = counted(len(summary["searched"]), "alternative")
    if not summary["deviates"]:
        return f"{opening} does best by honest play: of {tried} tried, none beats it."
    payoff = "income" if summary["deviator"] == "operator" else "utility"
    gain = _estimate(summary, "gain", "absolute_gain")
    doubt = "" if summary["absolute_gain_low"] > 0 else " That is no clear gain."
    if summary["on_grid_edge"]:
        doubt += " That is on the edge of the grid, so a greater gain may lie beyond."
    others = effects[effects["role"].isin(["rivals", "providers", "operators", "users"])]
    moved = ", ".join(
        f"{row.party}' {row.metric.removesuffix('_ms')} by "
        f"{number(row.change) if np.isnan(row.relative) else percent(row.relative)}"
        for row in others.itertuples()
    )
    return (
        f"{opening} changes its {payoff} by {gain} with {strategy_label(summary['best_strategy'])}."
        f"{doubt} It changes {moved}."
    )


def incentives_summary(results: Results) -> str:
    summary = results.summary
    rows: list[list[Any]] = [["party", "metric", "honest", "deviating", "change", "95% interval"]]
    effects = results.effects
    for row in effects[~effects["role"].isin(["provider", "operator"])].to_dict("records"):
        name, show = ("change", number) if np.isnan(row["relative"]) else ("relative", percent)
        change = [show(row[name]), _range(row, name, show)]
        rows.append([row["party"], row["metric"], row["truthful"], row["deviating"], *change])
    families = results.search[~results.search["honest"]].groupby("strategy", sort=False)
    searched = [
        f"  {name}"
        + "".join(
            f", {key} = {listing(f'{value:g}' for value in sorted(values))}"
            for key, values in family.groupby("parameter")["setting"]
        )
        for name, family in families
    ]
    method = (
        f"Chosen on {len(summary['search_seeds'])} seeds and measured on "
        f"{len(summary['fresh_seeds'])} fresh ones. The gain is a lower bound, as only these were "
        "searched:"
    )
    parts = [summary["finding"], columns(rows), "\n".join([method, *searched]), MONEY]
    return printable("\n\n".join(parts))


def profile_label(profile: Mapping[str, Mapping[str, Any]]) -> str:
    """all shade(factor=0.25), or each strategy with those who play it."""
    players: dict[str, list[str]] = {}
    for name, table in profile.items():
        players.setdefault(strategy_label(table), []).append(name)
    if len(players) == 1:
        return f"all {next(iter(players))}"
    return "; ".join(f"{listing(names)}: {label}" for label, names in players.items())


def equilibrium_finding(summary: Mapping[str, Any]) -> str:
    answers = summary["mechanisms"]
    sentences = [_settles(summary)]
    if len(answers) > 1:
        revenue = {name: answer["revenue"]["equilibrium"] for name, answer in answers.items()}
        ranked = sorted(revenue, key=lambda name: -revenue[name])
        raised = ", ".join(f"{name} {number(revenue[name])}" for name in ranked)
        sentences.append(f"Each at its own equilibrium, the mechanisms raise: {raised}.")
    return " ".join(sentences)


def equilibrium_summary(results: Results) -> str:
    summary = results.summary
    table = results.mechanisms[["mechanism", "play", "profile", "revenue", "welfare", "delay_ms"]]
    checks = []
    for name, answer in summary["mechanisms"].items():
        regret = _estimate(answer, "regret", "absolute_regret")
        anarchy = number(answer["price_of_anarchy"])
        checks.append(f"{name}: regret {regret}; price of anarchy {anarchy}.{_caveats(answer)}")
    method = (
        f"Solved on {len(summary['search_seeds'])} seeds over {len(summary['grid'])} strategies, "
        f"and measured on {len(summary['fresh_seeds'])} fresh seeds: {summary['runs']:,} runs."
    )
    return printable(
        "\n\n".join([summary["finding"], columns(table), "\n".join(checks), method, MONEY])
    )


def _settles(answer: Mapping[str, Any]) -> str:
    opening = f"Under {answer['mechanism']}, providers settle on {profile_label(answer['profile'])}"
    if all(table["strategy"] == "truthful" for table in answer["profile"].values()):
        return f"Under {answer['mechanism']}, every provider bids truthfully.{_caveats(answer)}"
    changes = ", ".join(
        f"{metric.removesuffix('_ms')} by {percent(answer[metric]['ratio'] - 1)}"
        for metric in ("revenue", "welfare", "delay_ms")
    )
    return f"{opening}. Against truthful play, that changes {changes}.{_caveats(answer)}"


def _caveats(answer: Mapping[str, Any]) -> str:
    text = ""
    if not answer["converged"]:
        text += " Best replies cycle and no equilibrium was found; this has the least regret."
    elif answer["cycled"]:
        text += " Best replies cycle, so the equilibrium was sought in mixed strategies."
    if answer["on_grid_edge"]:
        text += " The profile is on the edge of the grid; a better strategy may lie beyond it."
    return text


def _estimate(figures: Mapping[str, Any], relative: str, absolute: str) -> str:
    """A relative figure with its interval, or the absolute one where there is none."""
    known = figures[relative] is not None and not np.isnan(figures[relative])
    name, show = (relative, percent) if known else (absolute, number)
    return f"{show(figures[name])} (95% interval {_range(figures, name, show)})"


def _range(figures: Mapping[Any, Any], name: str, show: Callable[[float], str]) -> str:
    return f"{show(figures[f'{name}_low'])} to {show(figures[f'{name}_high'])}"
