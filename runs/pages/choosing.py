"""The reports of `compare` and `design`."""

from typing import Any

import pandas as pd

from market.errors import counted
from market.results.tables import Results
from runs import plots
from runs.pages.page import Page, estimates, picture, table
from runs.pages.wording import design_method
from runs.studies.compare import GAINS
from runs.studies.design import objective_name
from runs.plots.design import frontier_caption
from runs.text import currency, percent


def comparison_page(results: Results) -> Page:
    card, summary = results.scorecard, results.summary
    seeds = counted(len(summary["fresh_seeds"]), "seed")
    page = Page(summary["finding"], f"{counted(summary['runs'], 'run')}, measured on {seeds}.")
    caption = "Higher is better for operators, and further left is better for users."
    for metric in ("revenue", "profit") if currency(results) else ("revenue",):
        page.pictures.append(picture(plots.scorecard(results, metric=metric), caption, wide=True))
    figures = {
        name: estimates(card, name, _share) if name == "hit_ratio" else estimates(card, name)
        for name in ("delay_ms", "hit_ratio", "revenue", "profit", "utility")
    }
    names = card[["mechanism", "play"]]
    page.tables = [table("Scorecard", names.assign(**figures), _intervals(summary))]
    if "profit_over_lru" in card:
        changes = {n: estimates(card, f"{n}_over_lru") for n in ("profit", "delay_ms")}
        rows = names.assign(**changes)[card["mechanism"] != "lru"]
        page.tables.append(table("Against LRU", rows, "Each figure less LRU's, on the same seeds."))
    if len(strategic := card[card["play"] == "strategic"]):
        page.tables.append(_lying(strategic))
    page.warnings = [f"{name} is left out. {why}" for name, why in summary["left_out"].items()]
    return page


def design_page(results: Results) -> Page:
    points, summary = results.points, results.summary
    page = Page(summary["finding"], design_method(summary))
    ax = plots.frontier(results)
    page.pictures = [picture(ax, frontier_caption(ax), wide=True)]
    keys, name = list(summary["settings"]), objective_name(summary)
    shown = points[keys].assign(
        **{name: estimates(points, "objective")},
        **{m: estimates(points, m) for m in ("revenue", "welfare", "delay_ms") if m != name},
    )
    roles = points["own"].map({True: "the scenario's own", False: "a neighbour"})
    fresh = shown.assign(**{"less than the best": estimates(points, "shortfall")})
    fresh.insert(0, "settings", roles.mask(points["best"], "the best"))
    searched = (points["stage"] == "search") & ~points["own"]
    page.tables = [
        table("On fresh seeds", fresh[points["stage"] == "fresh"], _intervals(summary)),
        table("All that were tried", shown[searched].sort_values(keys), "On the search seeds."),
    ]
    return page


def _lying(rows: pd.DataFrame) -> Any:
    shown = rows[["mechanism"]].copy()
    for name, who in GAINS.items():
        if name in rows:
            shown[who] = rows[name]
            relative = estimates(rows, f"{name}_gain", percent)
            in_money = estimates(rows, f"{name}_absolute_gain")
            shown[f"the {name}'s gain"] = relative.where(rows[f"{name}_gain"].notna(), in_money)
    shown["regret"] = estimates(rows.assign(regret_low=None, regret_high=None), "regret", percent)
    shown["equilibrium found"] = rows["settled"]
    note = (
        "The best gain that was found against honest rivals, so a lower bound. It is in money "
        "where honest utility is nothing. A covert ring's members agree on their bids in secret."
    )
    return table("What lying gains", shown, note)


def _share(share: float) -> str:
    return "-" if pd.isna(share) else f"{share:.1%}"


def _intervals(summary: dict[str, Any]) -> str:
    return f"95% intervals over {summary['intervals_over']} are in brackets."
