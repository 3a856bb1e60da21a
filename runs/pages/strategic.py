"""The reports of `incentives` and `equilibrium`."""

from typing import Any

import pandas as pd

from market.results.tables import Results
from runs import plots
from runs.analysis import without_rounding
from runs.pages.findings import method_of
from runs.pages.page import Page, Table, estimate, estimates, picture, table
from runs.search.profiles import short_label
from runs.studies.equilibrium import METRICS
from runs.studies.findings import NO_EQUILIBRIUM, caveats
from runs.text import percent, strategy_label

_INTERVALS = "95% intervals are in brackets."
_REPLAY = "replay.toml, beside this report, is a scenario that plays what was found."
_BY_ROUND = {
    "price": "The mean price of a lot in each round. Where it falls, a bidder gains by waiting.",
    "bid_share": "The deviator's highest bid for a lot, as a share of its highest value for it.",
}


def incentives_page(results: Results) -> Page:
    summary, users = results.summary, results.effects["role"] == "users"
    effects = without_rounding(results, results.effects, ["truthful", "deviating", "change"])
    effects.loc[users] = results.effects[users]  # their figures are not money
    search = without_rounding(results, results.search, ["mean", "low", "high", "change"])
    changes = effects[["party", "metric"]].assign(
        honest=effects["truthful"],
        deviating=effects["deviating"],
        change=estimates(effects, "change"),
        relative=estimates(effects, "relative", percent),
    )
    each = effects["role"].isin(["provider", "operator"])
    payoff = "income" if summary["deviator"] == "operator" else "utility"
    searched = pd.DataFrame(
        {
            "strategy": search["candidate"],
            payoff: estimates(search),
            "change from honest play": estimates(search, "change"),
        }
    ).loc[search["mean"].sort_values(ascending=False, kind="stable").index]
    caption = (
        "The deviator's payoff on the search seeds, while the others keep their strategies. "
        "Whiskers are 95% intervals of the difference from honest play on the same seeds."
    )
    page = Page(summary["finding"], method_of(summary))
    page.pictures = [picture(plots.deviations(results), caption, wide=True)]
    if "rounds" in results.tables and results.rounds["round"].nunique() > 1:
        for metric, caption in _BY_ROUND.items():
            if results.rounds[metric].notna().any():
                page.pictures.append(picture(plots.rounds(results, metric=metric), caption))
    page.tables = [
        table("Who gains and who pays", changes[~each], f"On the fresh seeds. {_INTERVALS}"),
        table("Each party", changes[each], source="effects.parquet"),
        table("Strategies searched", searched, "On the search seeds.", "search.parquet"),
    ]
    page.notes = ["The gain is a lower bound: a strategy that was not searched may earn more."]
    if "method" in summary:
        page.notes += [f"The best strategy: {strategy_label(summary['best_strategy'])}.", _REPLAY]
    page.warnings += summary.get("skipped", {}).values()
    if summary["gain"] is None:
        page.notes.append(f"Honest {payoff} is not above zero, so the gain has no relative size.")
    return page


def equilibrium_page(results: Results) -> Page:
    summary, outcomes = results.summary, without_rounding(results, results.mechanisms, ["utility"])
    answers = summary["mechanisms"]
    page = Page(summary["finding"], method_of(summary))
    captions = {
        "revenue": "What each mechanism raises from truthful bids, and at its own equilibrium.",
        "utility": "What the providers keep.",
        "delay_ms": "What users wait.",
    }
    for metric, caption in captions.items():
        ax = plots.mechanisms(results, metric=metric)
        page.pictures.append(picture(ax, caption, wide=metric == "revenue"))
    explained = {
        "list": "a point above zero is a strategy that would pay to switch to.",
        "search": "each round adds a best reply to every player's mixture. Play has settled when "
        "a new search gains less than the tolerance.",
    }
    for name, answer in answers.items():
        if caption := explained.get(answer.get("method", "list"), ""):
            ax = plots.replies(results, mechanism=name)
            page.pictures.append(picture(ax, f"Under {name}, {caption}"))
    figures = {metric: estimates(outcomes, metric) for metric in METRICS}
    checks = [
        {
            "mechanism": name,
            "regret": _figure(answer, "regret", percent),
            "absolute regret": _figure(answer, "absolute_regret"),
            "price of anarchy": _figure(answer, "price_of_anarchy"),
            "settled": answer["converged"],
            "mixed": answer["mixed"],
        }
        for name, answer in answers.items()
    ]
    profiles = pd.DataFrame(
        [
            {"mechanism": name, "party": who, "strategy": short_label(played)}
            for name, answer in answers.items()
            for key in ("profile", "operator_profile")
            for who, played in answer.get(key, {}).items()
        ]
    )
    page.tables = [
        table(
            "Mechanisms",
            outcomes[["mechanism", "play"]].assign(**figures),
            f"On the fresh seeds. {_INTERVALS}",
        ),
        table("Strategies at equilibrium", profiles),
        table(
            "How good the equilibria are",
            pd.DataFrame(checks, dtype=object),
            "Regret is the most that a player was found to gain by switching alone. The price "
            "of anarchy is welfare under truthful bids over welfare at the equilibrium. A mixed "
            "strategy is drawn at random from several.",
        ),
    ]
    if "starts" in results.tables:
        page.tables += [_starts(results), _parties(results)]
        page.notes.append(_REPLAY)
    if summary.get("method", "list") == "list":
        page.notes.append(f"The grid: {', '.join(map(strategy_label, summary['grid']))}.")
    for name, answer in answers.items():
        if not answer["converged"]:
            page.warnings.append(f"{NO_EQUILIBRIUM} under {name}. The nearest profile is shown.")
        if caveat := caveats(answer):
            page.warnings.append(f"Under {name}:{caveat}")
    page.warnings += summary.get("skipped", {}).values()
    return page


def _starts(results: Results) -> Table:
    starts = results.starts
    shown = starts[["mechanism", "start"]].assign(
        settled=starts["converged"].astype(object),
        regret=estimates(starts, "regret", percent),
        **{metric: estimates(starts, metric) for metric in METRICS[:-1]},
    )
    note = "The search began from each of these profiles. They may end at different equilibria."
    return table("From each start", shown, note)


def _parties(results: Results) -> Table:
    rows = without_rounding(results, results.parties, ["mean", "low", "high"])
    rows = rows[rows["metric"].isin(["utility", "income"])]
    truthful, settled = (
        rows[rows["play"] == play].reset_index(drop=True) for play in ("truthful", "equilibrium")
    )
    shown = truthful[["mechanism", "party", "metric"]].assign(
        **{"if all are truthful": estimates(truthful), "at equilibrium": estimates(settled)}
    )
    return table("Each party", shown, source="parties.parquet")


def _figure(answer: dict[str, Any], name: str, *show: Any) -> str:
    return estimate(answer[name], answer[f"{name}_low"], answer[f"{name}_high"], *show)
