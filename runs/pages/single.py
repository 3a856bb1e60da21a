"""The report of a run."""

from functools import partial

import pandas as pd

from market.errors import counted
from market.results.tables import BOUND_COLUMN, Results
from runs import plots
from runs.pages.page import Page, Picture, picture, table
from runs.pages.summaries import (
    operator_totals,
    operators_findings,
    provider_totals,
    run_finding,
    run_size,
)
from runs.plots.maps import CROWD
from runs.plots.run import totals
from runs.text import money_unit, number


def run_page(results: Results) -> Page:
    hours, scenario = results.hours, results.meta["scenario"]
    sizes = [
        run_size(results),
        counted(len(results.stations), "station"),
        counted(len(scenario["providers"]), "provider"),
        counted(len(scenario["operators"]), "operator"),
    ]
    finding = run_finding(results) + _division(hours, money_unit(results))
    page = Page(
        " ".join([finding, *operators_findings(results)]),
        f"{', '.join(sizes)}; mechanism {scenario['market']['mechanism']}, "
        f"seed {results.meta['seed']}.",
    )
    caption = "Each disc is a station's reach, in its operator's colour."
    if "awards" not in results.tables:
        page.notes.append(
            "Awards were not kept, so there are no prices and the map shows no storage. "
            "Set record.awards = true to see them."
        )
    elif len(results.awards):
        if len(results.stations) > CROWD:  # the pies are then all that the eye can make out
            bare = {name: partial(results.arrow, name) for name in ("stations", "hours")}
            ax = plots.station_map(Results(results.meta, bare))
            page.pictures.append(picture(ax, caption, wide=True))
        caption += " Each pie is its storage, by provider."
    page.pictures.append(picture(plots.station_map(results), caption, wide=True))
    page.pictures += setting_pictures(results)
    over_hours = "Totals over all hours."
    money = [name for name in ("welfare", "revenue", "fee", "profit") if name in hours]
    page.tables = [
        table("Providers", provider_totals(results), over_hours),
        table("Operators", operator_totals(results), over_hours),
        table("Delay and caching by hour", hours.drop(columns=money), source="hours.parquet"),
        table("Money by hour", hours[["hour", *money]], source="hours.parquet"),
    ]
    if idle := int(hours["delay_ms"].isna().sum()):
        page.notes.append(f"{counted(idle, 'hour')} had no users or no requests, and so no delay.")
    return page


def setting_pictures(results: Results) -> list[Picture]:
    """The plots of one setting, on one seed or on many."""
    bound = " No placement of these blocks can beat the bound." * (BOUND_COLUMN in results.hours)
    pictures = [picture(plots.delay(results), f"The mean delay of a request in each hour.{bound}")]
    if "awards" in results.tables and len(results.awards):
        caption = "A round sells one slot of each station. Under bundles there is a single round."
        pictures.append(picture(plots.prices(results), caption))
    caption = "What the caches are worth to each provider, less prices and fees."
    pictures.append(picture(plots.utility(results), caption))
    if results.meta["scenario"].get("money"):
        caption = "Revenue, fees and the worth of the backhaul saved, less the cost of storage."
        pictures.append(picture(totals(results, "operator", "profit"), caption))
    else:
        caption = "The prices paid to each operator, without fees."
        pictures.append(picture(plots.revenue(results), caption))
    return pictures


def _division(hours: pd.DataFrame, unit: str) -> str:
    welfare, taken = hours["welfare"].sum(), (hours["revenue"] + hours["fee"]).sum()
    if not welfare > 0:
        return ""
    worth = f" The caches are worth {number(welfare)} {unit}"
    if not taken:
        return f"{worth}, and providers pay nothing."
    return f"{worth}, of which operators take {taken / welfare:.0%}."
