"""The page of `compare`. Its scorecard shows every column that the table of metrics knows."""

import pandas as pd

from market.results.metrics import METRICS
from market.results.tables import Results
from runs.pages.page import (
    Details,
    Kind,
    Page,
    Picture,
    Table,
    estimates,
    method_of,
    table,
    with_estimates,
)
from runs.text import currency

_LABELS = ["mechanism", "play"]
_OF_LYING = ("liar_gain", "ring_gain", "regret")  # in a table of their own


def _page(results: Results) -> Page:
    card, summary = results.scorecard, results.summary
    page = Page(summary["finding"], method_of(summary, chosen=not summary["honest"]))
    figures = [name for name in card if name in METRICS and name not in _OF_LYING]
    page.tables = [table("Scorecard", with_estimates(card, _LABELS, figures))]
    if len(strategic := card[card["play"] == "strategic"]):
        page.tables.append(_lying(strategic))
    page.warnings = [f"{name} is left out. {why}" for name, why in summary["left_out"].items()]
    return page


def _lying(rows: pd.DataFrame) -> Table:
    shown = rows[["mechanism"]].copy()
    for who in ("liar", "ring"):
        if who in rows:
            relative, in_money = (estimates(rows, f"{who}_{n}") for n in ("gain", "absolute_gain"))
            shown[who] = rows[who]
            shown[f"{who}_gain"] = relative.where(rows[f"{who}_gain"].notna(), in_money)
    shown = shown.assign(regret=rows["regret"], settled=rows["settled"])
    note = (
        "The best gain that was found against honest rivals, so a lower bound. It is in money "
        "where honest utility is nothing."
    )
    return table("What lying gains", shown, note)


def _details(results: Results) -> Details:
    from runs import plots

    caption = "Higher is better for operators, and further left is better for users."
    for metric in ("revenue", "profit") if currency(results) else ("revenue",):
        yield Picture(plots.scorecard(results, metric=metric), caption, wide=True)
    card = results.scorecard
    if changes := [name for name in card if name.endswith("_over_lru")]:
        rows = with_estimates(card[card["mechanism"] != "lru"], _LABELS, changes)
        yield table("Against LRU", rows, "Each figure less LRU's, on the same seeds.")


KIND = Kind("Which rule to use", _page, _details)
