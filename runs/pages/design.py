"""The page of `design`."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from market.results.tables import Results
from runs.pages.page import Details, Kind, Page, Picture, estimates, method_of, table
from runs.studies.design import measured_on, objective_name

_PLAY = {
    "honest": "Providers are taken to be honest.",
    "proof": "No provider can gain by lying.",
}


def _page(results: Results) -> Page:
    points, summary = results.points, results.summary
    play = _PLAY.get(summary["play"], "Providers adapt at each point.")
    by_zone, where = "zones" in results.tables, measured_on(summary)
    best, rival = ("by zone", "the best single size") if by_zone else ("the best", "a neighbour")
    fresh = points[points["stage"] == "fresh"]
    roles = fresh["own"].map({True: "the scenario's own", False: rival})
    measured = _figures(results, fresh)
    measured.insert(0, "settings", roles.mask(fresh["best"], best))
    measured["less than the best"] = estimates(fresh, "shortfall")
    keys = list(summary["ranges"])
    tried = points[points["stage"] == "search"].dropna(subset=keys).sort_values(keys)
    searched = (
        "On the hours that chose." if summary.get("held_out_hours") else "On the search seeds."
    )
    title = "Single sizes that were tried" if by_zone else "All that were tried"
    tables = [table(f"On {where}", measured), table(title, _figures(results, tried), searched)]
    if by_zone:
        note = f"The capacity is that of each station in the zone. The figures are of {where}."
        tables.insert(0, table("Capacity by zone", results.zones, note, "zones.csv"))
    facts = f"{play} {_method(summary)}"
    return Page(summary["finding"], facts, tables, warnings=[*_doubts(results)] if by_zone else [])


def _method(summary: Mapping[str, Any]) -> str:
    if not summary.get("held_out_hours"):
        return method_of(summary)
    chosen, held_out = ("{} to {}".format(*summary[f"{n}_hours"]) for n in ("chosen", "held_out"))
    return (
        f"{summary['runs']:,} runs. Files fix the requests, so the answer was chosen on hours "
        f"{chosen}, and measured on {held_out}, which were held out. Intervals are over "
        f"{summary['intervals_over']}."
    )


def _doubts(results: Results) -> Iterator[str]:
    """Why capacities by zone may mean little."""
    scenario = results.scenario
    if not (scenario.money and scenario.money.storage_per_gb_month):
        yield "Storage costs nothing here. Set money.storage_per_gb_month to weigh it."
    if scenario.network.layout == "random" or scenario.catalogue.locality:
        yield "Each seed draws a random layout or local tastes anew, so no size can fit those."


def _figures(results: Results, points: pd.DataFrame) -> pd.DataFrame:
    """Each point's settings, what is maximised, and the other outcomes."""
    summary = results.summary
    figures = {objective_name(summary): estimates(points, "objective", summary["maximise"])}
    for name in ("revenue", "profit", "welfare", "delay_ms"):
        figures[name] = estimates(points, name)
    return points[list(summary["ranges"])].assign(**figures)


def _details(results: Results) -> Details:
    from runs.plots.tradeoffs import capacities, frontier, frontier_caption

    if "zones" in results.tables:
        yield Picture(capacities(results), "The storage to put in each station.", wide=True)
    ax = frontier(results)
    yield Picture(ax, frontier_caption(ax), wide=True)


KIND = Kind("How to set the rules", _page, _details)
