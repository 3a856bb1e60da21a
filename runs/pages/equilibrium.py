"""The page of `equilibrium`."""

import pandas as pd

from market.results.metrics import METRICS
from market.results.tables import Results
from runs.pages.page import (
    Details,
    Kind,
    Page,
    Picture,
    Table,
    estimate,
    method_of,
    table,
    with_estimates,
)
from runs.search.profiles import Strategy, parts_of, short_label
from runs.studies.findings import NO_EQUILIBRIUM, caveats
from runs.text import joined, strategy_label

_OUTCOMES = ["revenue", "welfare", "delay_ms", "utility"]
_CAPTIONS = {
    "revenue": "What each mechanism raises from truthful bids, and at its own equilibrium.",
    "utility": "What the providers keep.",
    "delay_ms": "What users wait.",
}
_BIDS = (
    "a provider's highest bid for a lot, as a share of its highest value for it. Providers that "
    "play alike share a line."
)
_REPLIES = {
    "list": "a point to the right of zero is a strategy that would pay to switch to.",
    "search": "in each round, players look for a best reply. Play has settled when a new search "
    "gains less than the tolerance.",
}


def _page(results: Results) -> Page:
    summary, is_listed = results.summary, results.summary["method"] == "list"
    page = Page(summary["finding"], method_of(summary, chosen=is_listed))
    outcomes = with_estimates(results.mechanisms, ["mechanism", "play", "profile"], _OUTCOMES)
    page.tables = [table("Mechanisms", outcomes), _regret_table(results)]
    if "terms" in results.tables:
        note = "Means over hours. The block size in force is the median of those proposed."
        page.tables.append(table("Operators' terms", results.terms, note, "terms.parquet"))
    if "starts" in results.tables:
        page.tables.append(_starts(results))
        page.notes.append("replay.toml, in the results folder, plays what was found.")
    if is_listed:
        page.notes.append(f"The grid: {', '.join(map(strategy_label, summary['grid']))}.")
    for name, answer in summary["mechanisms"].items():
        if not answer["converged"]:
            page.warnings.append(f"{NO_EQUILIBRIUM} under {name}. The nearest profile is shown.")
        if caveat := caveats(answer):
            page.warnings.append(f"Under {name}:{caveat}")
    page.warnings += summary["skipped"].values()
    return page


def _regret_table(results: Results) -> Table:
    answers = pd.DataFrame(results.summary["mechanisms"].values(), dtype=object)
    figures = ["regret", "absolute_regret", "price_of_anarchy"]
    shown = with_estimates(answers, ["mechanism"], figures)
    note = " ".join(f"{n}: {METRICS[n].meaning}" for n in ("regret", "price_of_anarchy"))
    shown = shown.assign(found=answers["converged"], mixed=answers["mixed"])
    if "starts" in results.tables:
        by_rule = results.starts.groupby("mechanism")["converged"]
        counts = by_rule.agg(lambda settled: f"{settled.sum()} of {len(settled)}")
        shown["starts that settled"] = answers["mechanism"].map(counts)
    if tolerance := results.summary.get("tolerance"):
        note += f" Play has settled if regret is at most {100 * tolerance:g}%."
    return table("How good the equilibria are", shown, note)


def _starts(results: Results) -> Table:
    starts = results.starts.rename(columns={"converged": "settled"})
    labels = ["mechanism", "start", "best_replies", "settled"]
    note = "The search began from each of these profiles. They may end at different equilibria."
    return table("From each start", with_estimates(starts, labels, ["regret", *_OUTCOMES]), note)


def _details(results: Results) -> Details:
    from runs import plots

    answers = results.summary["mechanisms"]
    for metric, caption in _CAPTIONS.items():
        yield Picture(plots.mechanisms(results, metric=metric), caption, wide=True)
    for name, answer in answers.items():
        if len(answer["bid_shares"]) > 1:
            ax = plots.rounds(results, metric="bid_share", mechanism=name)
            yield Picture(ax, f"Under {name}, {_BIDS}")
        if meaning := _REPLIES.get(answer["method"]):
            yield Picture(plots.replies(results, mechanism=name), f"Under {name}, {meaning}")
    profiles = [
        {"mechanism": name, "party": who, "strategy": _in_words(played)}
        for name, answer in answers.items()
        for key in ("profile", "operator_profile")
        for who, played in answer[key].items()
    ]
    note = "replay.toml has every setting."
    yield table("Strategies at equilibrium", pd.DataFrame(profiles), note)
    if "parties" in results.tables:
        yield _parties(results)


def _in_words(strategy: Strategy) -> str:
    parts = parts_of(strategy)
    if len(parts) == 1 or short_label(strategy) == strategy_label(strategy):
        return short_label(strategy)
    names = joined(list(dict.fromkeys(part["strategy"] for part, _ in parts)))
    return f"draws at random among {len(parts)} settings of {names}"


def _parties(results: Results) -> Table:
    rows = results.parties[results.parties["metric"].isin(["utility", "income"])]
    shown = rows.loc[rows["play"] == "truthful", ["mechanism", "party", "metric"]]
    for play, header in (("truthful", "if all are truthful"), ("equilibrium", "at equilibrium")):
        figures = rows.loc[rows["play"] == play, ["metric", "mean", "low", "high"]]
        shown[header] = [estimate(*row) for row in figures.itertuples(index=False)]
    return table("Each party", shown, source="parties.parquet")


KIND = Kind("Where the market settles", _page, _details)
