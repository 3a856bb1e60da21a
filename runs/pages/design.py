"""The page of `design`."""

import pandas as pd

from market.results.tables import Results
from runs.pages.page import Details, Kind, Page, Picture, estimates, method_of, table
from runs.studies.design import objective_name

_PLAY = {
    "honest": "Providers are taken to be honest.",
    "proof": "Providers bid the truth, since they can do no better.",
}


def _page(results: Results) -> Page:
    points, summary = results.points, results.summary
    play = _PLAY.get(summary["play"], "Providers adapt at each point.")
    fresh = points[points["stage"] == "fresh"]
    roles = fresh["own"].map({True: "the scenario's own", False: "a neighbour"})
    measured = _figures(results, fresh)
    measured.insert(0, "settings", roles.mask(fresh["best"], "the best"))
    measured["less than the best"] = estimates(fresh, "shortfall")
    tried = points[(points["stage"] == "search") & ~points["own"]]
    tried = tried.sort_values(list(summary["settings"]))
    tables = [
        table("On fresh seeds", measured),
        table("All that were tried", _figures(results, tried), "On the search seeds."),
    ]
    return Page(summary["finding"], f"{play} {method_of(summary)}", tables)


def _figures(results: Results, points: pd.DataFrame) -> pd.DataFrame:
    """Each point's settings, what is maximised, and the other outcomes."""
    summary = results.summary
    figures = {objective_name(summary): estimates(points, "objective", summary["maximise"])}
    for name in ("revenue", "profit", "welfare", "delay_ms"):
        figures[name] = estimates(points, name)
    return points[list(summary["settings"])].assign(**figures)


def _details(results: Results) -> Details:
    from runs.plots.design import frontier, frontier_caption

    ax = frontier(results)
    yield Picture(ax, frontier_caption(ax), wide=True)


KIND = Kind("How to set the rules", _page, _details)
