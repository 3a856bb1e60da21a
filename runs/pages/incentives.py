"""The page of `incentives`."""

import math

import pandas as pd

from market.results.metrics import metric
from market.results.tables import Results
from runs.pages.page import Details, Kind, Page, Picture, estimates, method_of, table
from runs.search.workspace import REPLAY
from runs.text import strategy_label

_BY_ROUND = {
    "price": "The mean price of a lot in each round. Where it falls, a bidder gains by waiting.",
    "bid_share": "The deviator's highest bid for a lot, as a share of its highest value for it.",
}


def _page(results: Results) -> Page:
    summary, changes = results.summary, _changes(results, each_party=False)
    page = Page(summary["finding"], method_of(summary), [table("Who gains and who pays", changes)])
    page.warnings += summary["skipped"].values()
    page.notes.append("The gain is a lower bound: a strategy that was not searched may earn more.")
    page.notes.append(f"The best strategy is {strategy_label(summary['best_strategy'])}.")
    if (results.folder / REPLAY).exists():
        page.notes.append(f"{REPLAY}, in the results folder, is a scenario that plays it.")
    if summary["gain"] is None:
        page.notes.append(
            f"Honest {_payoff(results)} is not above zero, so the gain has no relative size."
        )
    return page


def _details(results: Results) -> Details:
    from runs import plots

    caption = (
        "The deviator's payoff on the search seeds, while the others keep their strategies. "
        "Whiskers are 95% intervals of the difference from honest play on the same seeds."
    )
    yield Picture(plots.deviations(results), caption, wide=True)
    if "rounds" in results.tables and results.rounds["round"].nunique() > 1:
        for name, caption in _BY_ROUND.items():
            if results.rounds[name].notna().any():
                yield Picture(plots.rounds(results, metric=name), caption)
    yield table("Each party", _changes(results, each_party=True), source="effects.parquet")
    search = results.search.sort_values("mean", ascending=False, kind="stable")
    searched = {
        "strategy": search["candidate"],
        _payoff(results): estimates(search, "mean"),
        "change from honest play": estimates(search, "change"),
    }
    note = "On the search seeds."
    yield table("Strategies searched", pd.DataFrame(searched), note, "search.parquet")


def _changes(results: Results, each_party: bool) -> pd.DataFrame:
    """What the deviation does to each provider and operator, or else to each side."""
    effects = results.effects[results.effects["role"].isin(["provider", "operator"]) == each_party]
    # What cannot be negative cannot fall by more than all of it.
    floor = [-1 if metric(name).least == 0 else -math.inf for name in effects["metric"]]
    effects = effects.assign(relative_low=effects["relative_low"].clip(lower=floor))
    return effects[["party", "metric"]].assign(
        honest=effects["truthful"],
        deviating=effects["deviating"],
        change=estimates(effects, "change"),
        relative=estimates(effects, "relative"),
    )


def _payoff(results: Results) -> str:
    return "income" if results.summary["deviator"] == "operator" else "utility"


KIND = Kind("Who gains by lying", _page, _details)
