"""The plots of `compare`: what operators earn, against what users wait and under attack."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from market.errors import InputError, suggest
from market.results import metrics
from market.results.tables import Results
from runs.analysis import required_table
from runs.intervals import figures_of
from runs.plots import drawing, style
from runs.plots.figures import fitted
from runs.text import number

_MONEY = ("revenue", "profit", "utility", "welfare", "surplus", "cartel_revenue")
_FAR = 3  # a baseline this many times further off than the rest would crowd them into a corner


@fitted
def scorecard(results: Results, ax: Axes | None = None, metric: str = "revenue") -> Axes:
    """Each mechanism's revenue against its delay, with honest and with strategic providers.

    Parameters
    ----------
    results : Results
        Of `compare`.
    ax : matplotlib Axes, optional
        By default, one in a new figure.
    metric : {"revenue", "profit", "utility", "welfare", "surplus", "cartel_revenue"}

    Returns
    -------
    Axes

    Raises
    ------
    InputError
        If the results are of another kind.

    Examples
    --------
    >>> from runs import compare, plots
    >>> small = {"hours": 1, "catalogue": {"scale": 0.01}}
    >>> results = compare(small, only=True, honest=True, seeds=2, progress=False)
    >>> plots.scorecard(results).get_xlabel()
    'Mean delay (ms)'
    """
    card = required_table(results, "comparison", "scorecard", "scorecard")
    if metric in _MONEY and metric not in card:
        raise InputError(f"This scorecard is too old to have {metric}. Run `compare` again.")
    ax = money_against_delay(ax, results, metric)
    adapts = (card["play"] == "strategic").any()
    style.title(ax, f"{metrics.metric(metric).label} against delay, under each mechanism")
    nowhere = card[card["mechanism"] == "none"]
    rest = card.drop(nowhere.index)["delay_ms"]
    if len(nowhere) and nowhere["delay_ms"].max() > rest.min() + _FAR * np.ptp(rest):
        card = card.drop(nowhere.index)
        ax.set_xlabel(f"Mean delay (ms; {number(nowhere['delay_ms'].max())} with no caching)")
    key: dict[str, Any] = {}
    for n, (_, rows) in enumerate(card.groupby("mechanism", sort=False)):
        honest, last = rows.iloc[:1], rows.iloc[-1:]
        ink = style.colour(n) if rows["takes_bids"].all() else style.GREY
        look: dict[str, Any] = {"marker": style.MARKERS[n % len(style.MARKERS)], "color": ink}
        if len(rows) > 1:
            drawing.line(ax, rows["delay_ms"], rows[metric], color=ink, marker="", lw=1, ls=":")
            points(ax, honest, metric, mfc="white", **look)
        key[_label(rows.iloc[-1])] = points(ax, last, metric, **look)
    if adapts:
        dot: dict[str, Any] = {"marker": "o", "lw": 0, "color": style.INK}
        key["hollow: all honest"] = Line2D([], [], mfc="white", **dot)
        key["solid: adapted"] = Line2D([], [], **dot)
    style.legend(ax, key)
    return ax


@fitted
def revenue_at_risk(results: Results, ax: Axes | None = None) -> Axes:
    """How far each rule's revenue falls: from honest bids, to adapted ones, to a cartel of all.

    Parameters
    ----------
    results : Results
        Of `compare`.
    ax : matplotlib Axes, optional
        By default, one in a new figure.

    Returns
    -------
    Axes

    Raises
    ------
    InputError
        If the results are of another kind.

    Examples
    --------
    >>> from runs import compare, plots
    >>> small = {"hours": 1, "catalogue": {"scale": 0.01}}
    >>> results = compare(small, only=True, honest=True, seeds=2, progress=False)
    >>> plots.revenue_at_risk(results).get_xlabel()
    'Revenue (request-ms saved)'
    """
    card = required_table(results, "comparison", "scorecard", "revenue_at_risk")
    card = card[card["takes_bids"] | (card["revenue"] != 0)]
    last = card.drop_duplicates("mechanism", keep="last").sort_values("revenue")
    ax = style.axes(ax, (8.0, 1.6 + 0.4 * len(last)), grid="x")
    style.title(ax, "How far each rule's revenue can fall")
    style.metric_axis(ax.xaxis, "revenue", results)
    place = {name: n for n, name in enumerate(last["mechanism"])}
    amounts = card.filter(["revenue", "cartel_revenue"]).groupby(card["mechanism"].map(place))
    least, most = amounts.min().min(axis=1), amounts.max().max(axis=1)
    ax.hlines(least.index, least, most, style.PALE, lw=5)
    key, honest = {}, card[card["play"] == "honest"]
    for label, rows, column, look in (
        ("all honest", honest, "revenue", {"ms": 11, "mfc": "white"}),
        ("once they adapt", card.drop(honest.index), "revenue", {"color": style.colour(0)}),
        ("a cartel of all", honest, "cartel_revenue", {"color": style.colour(5), "marker": "X"}),
    ):
        if len(rows) and column in rows:
            x, y = figures_of(rows, column), rows["mechanism"].map(place)
            key[label] = drawing.line(ax, x, y, band=False, **{"ls": "", "ms": 7} | look)
    names = (f"{_label(row)}\ndelay {number(row['delay_ms'])} ms" for _, row in last.iterrows())
    ax.set_yticks(range(len(last)), [style.literal(name) for name in names])
    ax.set_ylim(-0.5, max(len(last), 1) - 0.5)
    style.legend(ax, key)
    return ax if key else style.nothing_to_show(ax, "No rule that charges was compared.")


def _label(row: pd.Series) -> str:
    unsettled = row["play"] == "strategic" and not row["settled"]
    return f"{row['mechanism']}{' (no equilibrium)' * unsettled}"


def money_against_delay(ax: Axes | None, results: Results, metric: str) -> Axes:
    """Axes with delay across and an amount of money up."""
    if metric not in _MONEY:
        raise InputError(f"{metric!r} is not a metric to draw. {suggest(metric, _MONEY)}")
    ax = style.axes(ax, (8.0, 4.4), grid="both")
    style.metric_axis(ax.xaxis, "delay_ms")
    style.metric_axis(ax.yaxis, metric, results)
    return ax


def points(ax: Axes, rows: pd.DataFrame, column: str, ms: float = 8, **look: Any) -> Line2D:
    """Marks at the rows' delay and `column`, with their 95% intervals both ways."""
    x, y = figures_of(rows, "delay_ms"), figures_of(rows, column)
    return drawing.line(ax, x, y, ls="", ms=ms, **look)
