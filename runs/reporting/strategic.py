"""The reports of `incentives` and `equilibrium`."""

from typing import Any

import pandas as pd

from market.errors import counted
from market.results import Results
from runs import plots
from runs.plots.rows import without_rounding
from runs.reporting.page import Page, estimate, estimates, picture, table
from runs.strategic.equilibria import METRICS
from runs.text import percent, strategy_label

_INTERVALS = "95% intervals are in brackets."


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
        "Every strategy searched, on the search seeds, while the others keep theirs. Bars are 95% "
        "intervals of the difference from honest play on the same seeds."
    )
    page = Page(summary["finding"], _method(summary))
    page.pictures = [picture(plots.deviations(results), caption, wide=True)]
    page.tables = [
        table("Who gains and who pays", changes[~each], f"On the fresh seeds. {_INTERVALS}"),
        table("Each party", changes[each], source="effects.parquet"),
        table("Strategies searched", searched, "On the search seeds.", "search.parquet"),
    ]
    page.notes = ["The gain is a lower bound: a strategy that was not searched may earn more."]
    if summary["gain"] is None:
        page.notes.append(f"Honest {payoff} is not above zero, so the gain has no relative size.")
    return page


def equilibrium_page(results: Results) -> Page:
    summary, outcomes = results.summary, without_rounding(results, results.mechanisms, ["utility"])
    answers = summary["mechanisms"]
    page = Page(summary["finding"], _method(summary))
    captions = {
        "revenue": "What each mechanism raises from truthful bids, and at its own equilibrium.",
        "utility": "What the providers keep.",
        "delay_ms": "What users wait.",
    }
    for metric, caption in captions.items():
        ax = plots.mechanisms(results, metric=metric)
        page.pictures.append(picture(ax, caption, wide=metric == "revenue"))
    for name in answers:
        caption = f"Under {name}: a point above zero is a strategy that would pay to switch to."
        page.pictures.append(picture(plots.replies(results, mechanism=name), caption))
    figures = {metric: estimates(outcomes, metric) for metric in METRICS}
    checks = [
        {
            "mechanism": name,
            "regret": _figure(answer, "regret", percent),
            "absolute regret": _figure(answer, "absolute_regret"),
            "price of anarchy": _figure(answer, "price_of_anarchy"),
            "converged": answer["converged"],
            "best replies cycle": answer["cycled"],
            "mixed": answer["mixed"],
            "on the grid's edge": answer["on_grid_edge"],
        }
        for name, answer in answers.items()
    ]
    profiles = {
        name: {who: strategy_label(played) for who, played in answer["profile"].items()}
        for name, answer in answers.items()
    }
    page.tables = [
        table(
            "Mechanisms",
            outcomes[["mechanism", "play"]].assign(**figures),
            f"On the fresh seeds. {_INTERVALS}",
        ),
        table("Strategies at equilibrium", pd.DataFrame(profiles).reset_index(names="provider")),
        table(
            "How good the equilibria are",
            pd.DataFrame(checks, dtype=object),
            "Regret is the most that a provider gains by switching alone. The price of anarchy is "
            "welfare under truthful bids over welfare at the equilibrium.",
        ),
    ]
    page.notes = [f"The grid: {', '.join(map(strategy_label, summary['grid']))}."]
    for name, answer in answers.items():
        if not answer["converged"]:
            page.warnings.append(
                f"Under {name} no equilibrium was found. The least regret is shown."
            )
        if answer["on_grid_edge"]:
            page.warnings.append(f"Under {name} the profile is on the grid's edge. Widen the grid.")
    return page


def _figure(answer: dict[str, Any], name: str, *show: Any) -> str:
    return estimate(answer[name], answer[f"{name}_low"], answer[f"{name}_high"], *show)


def _method(summary: dict[str, Any]) -> str:
    return (
        f"{counted(summary['runs'], 'run')}: chosen on "
        f"{counted(len(summary['search_seeds']), 'seed')}, and measured on "
        f"{counted(len(summary['fresh_seeds']), 'fresh seed')}."
    )
