"""The page of `compare`. Its scorecard shows every column that the table of metrics knows."""

import pandas as pd

from market.results.metrics import METRICS, MONEY
from market.results.tables import Results
from runs.pages.page import (
    PROFIT,
    Details,
    Kind,
    Page,
    Picture,
    Table,
    estimates,
    method_of,
    profit_table,
    table,
    with_estimates,
)
from runs.text import currency, percent

_LABELS = ["mechanism", "play"]
_COSTS = PROFIT[1:-1]  # shown in a table of their own
_ATTACKERS = ("liar", "ring", "two_names")
_OF_ATTACKS = (*(f"{who}_gain" for who in _ATTACKERS), "cartel_revenue", "regret")


def _page(results: Results) -> Page:
    card, summary = results.scorecard, results.summary
    page = Page(summary["finding"], method_of(summary, chosen=not summary["honest"]))
    figures = [name for name in card if name in METRICS and name not in (*_OF_ATTACKS, *_COSTS)]
    labels = [name for name in (*_LABELS, "truthful") if name in card]
    money = [name for name in figures if METRICS[name].unit == MONEY]
    service = [name for name in figures if name not in money]
    page.tables = [
        table("Scorecard: money", with_estimates(card, _LABELS, money)),
        table("Scorecard: service", with_estimates(card, labels, service)),
    ]
    page.tables.append(profit_table(with_estimates(card, _LABELS, PROFIT), _LABELS))
    last = card.drop_duplicates("mechanism", keep="last")
    if any(name in card for name in _OF_ATTACKS):
        page.tables.append(_attacks(last[last["takes_bids"] | (last["revenue"] != 0)]))
    if "by_provider" in results.tables and "delay_change" in results.by_provider:
        page.tables.append(_furthest_from_lru(results.by_provider.merge(last[_LABELS])))
        page.tables.append(_holding_out(results.by_provider.merge(last[_LABELS])))
    page.warnings = [f"{name} is left out. {why}" for name, why in summary["left_out"].items()]
    return page


def _attacks(rows: pd.DataFrame) -> Table:
    shown = with_estimates(rows, ["mechanism"], ["cartel_revenue"])
    attackers = {who: rows[who].dropna() for who in _ATTACKERS if who in rows}
    for who in attackers:
        relative, in_money = (estimates(rows, f"{who}_{n}") for n in ("gain", "absolute_gain"))
        shown[f"{who}_gain"] = relative.where(rows[f"{who}_gain"].notna(), in_money)
    found = rows.filter(["method", "regret", "settled"]).fillna({"method": "-"})
    shown, note = shown.join(found.rename(columns={"settled": "equilibrium found"})), ""
    names = "; ".join(f"{who}: {own.iloc[0]}" for who, own in attackers.items() if len(own))
    if names:
        note = (
            f"Gains are against honest rivals ({names}). Each is the best that was found, so a "
            "lower bound, and is in money where honest utility is nothing."
        )
    if "proof" in rows.get("method", pd.Series()).to_numpy():
        note += " An equilibrium by proof is one of several."
    return table("Under attack", shown, note)


def _holding_out(rows: pd.DataFrame) -> Table:
    """Whether operators could make each provider pay, under the rules that charge."""
    figures = ["bill", "worth_to_operators", "bargained_bill"]
    rows = rows[rows.reindex(columns=figures)["worth_to_operators"].notna()]
    note = (
        "worth_to_operators is what operators gain by serving a provider for free, and not "
        "shutting it out. Above 0, a threat to shut it out is empty. bargained_bill is what it "
        "would pay if both sides split the gain evenly. Below 0, operators would pay it."
    )
    return table(
        "If a provider refuses to pay",
        with_estimates(rows, ["mechanism", "provider"], figures),
        note,
    )


def _furthest_from_lru(rows: pd.DataFrame) -> Table:
    """A mean can hide one provider's loss behind another's gain."""
    rows = rows[rows["mechanism"] != "lru"].dropna(subset="delay_change")
    shown = rows[_LABELS].drop_duplicates().set_index("mechanism")
    for column, rising in (("best served", True), ("worst served", False)):
        first = rows.sort_values("delay_change", ascending=rising).groupby("mechanism").first()
        shown[column] = first["provider"] + " " + first["delay_change"].map(percent)
    note = "The change in its users' delay. The report has every provider."
    return table("Providers against LRU", shown.reset_index(), note)


def _details(results: Results) -> Details:
    from runs import plots

    card = results.scorecard
    caption = "A long pale bar is revenue that rests on good will. Thin lines are 95% intervals."
    yield Picture(plots.revenue_at_risk(results), caption, wide=True)
    caption = "Higher is better for operators, and further left is better for users."
    for metric in ("revenue", "profit") if currency(results) else ("revenue",):
        yield Picture(plots.scorecard(results, metric=metric), caption, wide=True)
    note = "Each figure that ends in _over_lru is less LRU's, on the same seeds."
    if changes := [name for name in card if name.endswith("_over_lru")]:
        rows = with_estimates(card[card["mechanism"] != "lru"], _LABELS, changes)
        yield table("Against LRU", rows, note)
    if "by_provider" in results.tables:
        rows = results.by_provider
        figures = [
            "utility",
            "utility_over_lru",
            "delay_change",
            "bill_per_gb",
            "bill_per_1000_hits",
        ]
        rows = with_estimates(rows, [*_LABELS, "provider"], figures)
        yield table("Each provider", rows, note, source="the table by_provider")


KIND = Kind("Which rule to use", _page, _details)
