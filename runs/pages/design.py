"""The page of `design`."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from market.results.tables import Results
from runs.pages.page import Details, Kind, Page, Picture, estimates, method_of, table
from runs.studies.design import measured_on, objective_name

_PLAY = {
    "honest": "Providers are taken to be honest.",
    "proof": "No provider can do better by a false bid.",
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
    page = Page(summary["finding"], f"{play} {_method(summary)}", tables)
    if by_zone and (drawn := _drawn_by_seed(results)):
        page.warnings.append(
            f"Each seed draws {drawn} anew, so no zone's capacity can be fitted to that."
        )
    return page


def _method(summary: Mapping[str, Any]) -> str:
    if not (held_out := summary.get("held_out_hours")):
        return method_of(summary)
    return (
        f"{summary['runs']:,} runs. Files fix the requests, so the answer was chosen on hours "
        f"{_span(summary['chosen_hours'])}, and measured on {_span(held_out)}, which were held "
        f"out. Intervals are over {summary['intervals_over']}."
    )


def _span(ends: list[int]) -> str:
    return " to ".join(map(str, dict.fromkeys(ends)))


def _drawn_by_seed(results: Results) -> str:
    network, catalogue = results.scenario.network, results.scenario.catalogue
    drawn = {"the map": network.layout == "random", "local tastes": catalogue.locality}
    return " and ".join(name for name, is_drawn in drawn.items() if is_drawn)


def _figures(results: Results, points: pd.DataFrame) -> pd.DataFrame:
    """Each point's settings, what is maximised, and the other outcomes."""
    summary = results.summary
    figures = {objective_name(summary): estimates(points, "objective", summary["maximise"])}
    for name in ("revenue", "profit", "welfare", "delay_ms"):
        figures[name] = estimates(points, name)
    return points[list(summary["ranges"])].assign(**figures)


def _details(results: Results) -> Details:
    from runs.plots.design import capacities, frontier, frontier_caption

    if "zones" in results.tables:
        yield Picture(capacities(results), "The storage to put in each station.", wide=True)
    ax = frontier(results)
    yield Picture(ax, frontier_caption(ax), wide=True)


KIND = Kind("How to set the rules", _page, _details)
