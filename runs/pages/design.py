"""The page of `design`."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from market.results.tables import Results
from runs.pages.page import (
    PROFIT,
    Details,
    Kind,
    Page,
    Picture,
    estimates,
    method_of,
    profit_table,
    table,
    with_estimates,
)
from runs.studies.design import measured_on, objective_name
from runs.studies.designer import CAPACITY

_PLAY = {
    "honest": "Providers are taken to be honest.",
    "proof": "No provider can gain by lying.",
}


def _page(results: Results) -> Page:
    points, summary = results.points, results.summary
    play = _PLAY.get(summary["play"], "Providers adapt at each point.")
    by_zone, where = "zones" in results.tables, measured_on(summary)
    fresh, keys = points[points["stage"] == "fresh"], list(summary["ranges"])
    fresh = fresh.assign(settings=[_role(row, summary) for _, row in fresh.iterrows()])
    measured = fresh[["settings"]].join(_figures(results, fresh))
    measured["less than the answer"] = estimates(fresh, "shortfall")
    parts = profit_table(with_estimates(fresh, ["settings"], PROFIT), ["settings"])
    tables = [table(f"On {where}", measured), parts]
    stage = "held_out" if summary["held_out_hours"] else "search"
    tried = points[(points["stage"] == stage) & ~points["own"]].dropna(subset=keys)
    title = "Single sizes that were tried" if by_zone else "All that were tried"
    note = f"On {where if stage == 'held_out' else 'the search seeds'}."
    tables.append(table(title, _figures(results, tried.sort_values(keys)), note))
    page = Page(summary["finding"], f"{play} {_method(summary)}", tables)
    if by_zone:
        whose = f" of {summary['for']}'s" if summary["for"] else ""
        note = (
            f"The capacity is that of each station{whose} in the zone. The figures are of {where}."
        )
        tables.insert(0, table("Capacity by zone", results.zones, note, "zones.csv"))
        if results.scenario.network.layout == "random" or results.scenario.catalogue.locality:
            page.warnings.append(
                "Each seed draws a random layout or local tastes anew, so no size can fit those."
            )
    return page


def _role(row: pd.Series, summary: Mapping[str, Any]) -> str:
    """What a measured point is."""
    if row["own"]:
        return "the scenario's own"
    if "single" in summary:
        return "by zone" if pd.isna(row[CAPACITY]) else "the best single size"
    return "the search's choice" if row["best"] or summary["keeps_own"] else "a neighbour"


def _method(summary: Mapping[str, Any]) -> str:
    if not summary["held_out_hours"]:
        return method_of(summary)
    chosen, held_out = ("{} to {}".format(*summary[f"{n}_hours"]) for n in ("chosen", "held_out"))
    return (
        f"{summary['runs']:,} runs. Files fix the requests, so the answer was chosen on hours "
        f"{chosen}, and measured on {held_out}, which were held out. Intervals are over "
        f"{summary['intervals_over']}."
    )


def _figures(results: Results, points: pd.DataFrame) -> pd.DataFrame:
    """Each point's settings, what is maximised, and the other outcomes."""
    summary = results.summary
    figures = {objective_name(summary): estimates(points, "objective", summary["maximise"])}
    for name in ("revenue", "profit", "welfare", "delay_ms"):
        figures[name] = estimates(points, name)
    return points[list(summary["ranges"])].assign(**figures)


def _details(results: Results) -> Details:
    from runs.plots.maps import has_map
    from runs.plots.tradeoffs import capacities, frontier, frontier_caption

    if "zones" in results.tables and has_map(results.stations):
        yield Picture(capacities(results), "The storage to put in each station.", wide=True)
    ax = frontier(results)
    yield Picture(ax, frontier_caption(ax), wide=True)


KIND = Kind("How to set the rules", _page, _details)
