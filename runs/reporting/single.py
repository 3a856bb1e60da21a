"""The report of a run."""

from functools import partial

import pandas as pd

from market.errors import counted
from market.results import BOUND_COLUMN, Results
from runs import plots
from runs.plots.maps import CROWD
from runs.plots.rows import without_rounding
from runs.reporting.page import Page, Picture, picture, table
from runs.summaries import ACCOUNTS, party_totals, run_finding
from runs.text import money_unit, number


def run_page(results: Results) -> Page:
    hours, scenario = results.hours, results.meta["scenario"]
    sizes = [
        counted(len(hours), "hour"),
        counted(len(results.stations), "station"),
        counted(len(scenario["providers"]), "provider"),
        counted(len(scenario["operators"]), "operator"),
    ]
    page = Page(
        run_finding(results) + _division(hours, money_unit(results)),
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
    sales = ["slots", "slots_offered", "slots_sold", "revenue", "fee"]
    over_hours = "Totals over all hours."
    providers = party_totals(results.providers, "provider", ACCOUNTS)
    page.tables = [
        table("Providers", without_rounding(results, providers, ["utility"]), over_hours),
        table("Operators", party_totals(results.operators, "operator", sales), over_hours),
        table("Hours", hours, source="hours.parquet"),
    ]
    if idle := int(hours["delay_ms"].isna().sum()):
        page.notes.append(f"{counted(idle, 'hour')} had no users or no requests, and so no delay.")
    return page


def setting_pictures(results: Results) -> list[Picture]:
    """The plots of one setting, on one seed or on many."""
    bound = " No placement of these blocks can beat the bound." * (BOUND_COLUMN in results.hours)
    pictures = [picture(plots.delay(results), f"The mean delay of a request in each hour.{bound}")]
    if "awards" in results.tables:
        caption = "A round sells one slot of each station. Under bundles there is a single round."
        pictures.append(picture(plots.prices(results), caption))
    return [
        *pictures,
        picture(plots.utility(results), "The value of a provider's slots, less prices and fees."),
        picture(plots.revenue(results), "The prices paid to each operator, without fees."),
    ]


def _division(hours: pd.DataFrame, unit: str) -> str:
    welfare, taken = hours["welfare"].sum(), (hours["revenue"] + hours["fee"]).sum()
    if not welfare > 0:
        return ""
    worth = f" The caches are worth {number(welfare)} {unit}"
    if not taken:
        return f"{worth}, and providers pay nothing."
    return f"{worth}, of which operators take {taken / welfare:.0%}."
