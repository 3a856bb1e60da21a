"""What operators earn against what users wait: for each mechanism, and for each setting."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from market.errors import InputError, suggest
from market.results.tables import Results
from runs.plots import style
from runs.plots.fitting import fitted
from runs.plots.rows import require
from runs.text import number

_MONEY = ("revenue", "profit", "utility", "welfare")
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
    metric : {"revenue", "profit", "utility", "welfare"}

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
    card = require(results, "scorecard", "comparison", "scorecard")
    ax = _axes(ax, results, metric)
    adapts = (card["play"] == "strategic").any()
    style.title(ax, f"{style.metric_name(metric)} against delay, under each mechanism")
    nowhere = card[card["mechanism"] == "none"]
    rest = card.drop(nowhere.index)["delay_ms"]
    if len(nowhere) and nowhere["delay_ms"].max() > rest.min() + _FAR * np.ptp(rest):
        card = card.drop(nowhere.index)
        ax.set_xlabel(f"Mean delay (ms; {number(nowhere['delay_ms'].max())} with no caching)")
    key: dict[str, Any] = {}
    for n, (name, rows) in enumerate(card.groupby("mechanism", sort=False)):
        honest, last = rows.iloc[:1], rows.iloc[-1:]
        ink = style.colour(n) if rows["takes_bids"].all() else style.GREY
        look: dict[str, Any] = {"marker": style.MARKERS[n % len(style.MARKERS)], "color": ink}
        if len(rows) > 1:
            ax.plot(rows["delay_ms"], rows[metric], color=ink, lw=1, ls=":")
            _points(ax, honest, metric, mfc="white", **look)
        unsettled = len(rows) > 1 and not last["settled"].all()
        key[f"{name}{' (no equilibrium)' * unsettled}"] = _points(ax, last, metric, **look)
    if adapts:
        dot: dict[str, Any] = {"marker": "o", "lw": 0, "color": style.INK}
        key["hollow: if all were honest"] = Line2D([], [], mfc="white", **dot)
        key["solid: once they adapt"] = Line2D([], [], **dot)
    style.legend(ax, key)
    return ax


@fitted
def frontier(results: Results, ax: Axes | None = None, metric: str | None = None) -> Axes:
    """Revenue against delay at every setting that `design` tried, and the frontier of the best.

    Parameters
    ----------
    results : Results
        Of `design`.
    ax : matplotlib Axes, optional
        By default, one in a new figure.
    metric : {"revenue", "profit", "utility", "welfare"}, optional
        By default, what was maximised.

    Returns
    -------
    Axes

    Raises
    ------
    InputError
        If the results are of another kind.

    Examples
    --------
    >>> from runs import design, plots
    >>> small = {"hours": 1, "market": {"mechanism": "posted"}}
    >>> results = design(small, vary={"market.price": (0, 30)}, seeds=2, progress=False)
    >>> plots.frontier(results).get_ylabel()
    'Revenue (request-ms saved)'
    """
    points, summary = require(results, "frontier", "design", "points"), results.summary
    ax = _axes(ax, results, metric or summary["maximise"])
    column, keys = metric or "objective", list(summary["settings"])
    whose = f" for {summary['for']}" if summary["for"] and not metric else ""
    name = style.metric_name(metric or summary["maximise"])
    style.title(ax, f"{name}{whose} against delay, by {', '.join(keys)}")
    searched = points[points["stage"] == "search"]
    own, tried = searched[searched["own"]], searched[~searched["own"]]
    tried = tried.sort_values(["delay_ms", column], ascending=[True, False])
    unbeaten = tried[tried[column] >= tried[column].cummax()]
    best = tried[(tried[keys] == pd.Series(summary["settings"])).all(axis=1)]
    key = {
        "tried": _points(ax, tried, column, marker="o", ms=4, color=style.GREY),
        "frontier": ax.plot(unbeaten["delay_ms"], unbeaten[column], color=style.PALETTE[0])[0],
        "the scenario's own": _points(ax, own, column, marker="s", mfc="white", color=style.INK),
        "best": _points(ax, best, column, marker="*", ms=14, mfc=style.PALETTE[6], color=style.INK),
    }
    if (metric or summary["maximise"]) == "revenue" and not whose and summary["revenue_bound"]:
        key["the bound"] = ax.axhline(summary["revenue_bound"], color=style.INK, ls="--", lw=1)
    if summary["max_delay"] is not None:
        limit_ms = (1 + summary["max_delay"]) * own["delay_ms"].mean()
        key["the most delay allowed"] = ax.axvline(limit_ms, color=style.PALETTE[5], ls=":")
    if len(keys) == 1:
        _label(ax, pd.concat([best, tried]), keys[0], column)
    style.legend(ax, key)
    return ax


def _axes(ax: Axes | None, results: Results, metric: str) -> Axes:
    if metric not in _MONEY:
        raise InputError(f"{metric!r} is not a metric to draw. {suggest(metric, _MONEY)}")
    ax = style.axes(ax, (8.0, 4.4), grid="both")
    style.metric_axis(ax.xaxis, "delay_ms")
    style.metric_axis(ax.yaxis, metric, results)
    return ax


def _points(ax: Axes, rows: pd.DataFrame, column: str, ms: float = 8, **look: Any) -> Line2D:
    """Marks with their 95% intervals both ways."""
    x, y = (style.reach(rows, name, f"{name}_low", f"{name}_high") for name in ("delay_ms", column))
    return ax.errorbar(rows["delay_ms"], rows[column], y, x, ls="", ms=ms, lw=0.8, **look).lines[0]


def _label(ax: Axes, rows: pd.DataFrame, key: str, column: str) -> None:
    """Write each point's setting beside it, unless an earlier one's is in the way."""
    places = rows[["delay_ms", column]].to_numpy()
    spans = np.array([np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim())]) * (0.07, 0.06)
    written: list[np.ndarray] = []
    for place, value in zip(places, rows[key], strict=True):
        if all((np.abs(place - other) > spans).any() for other in written):
            ax.annotate(f"{value:g}", place, (6, -13), textcoords="offset points", size=style.SMALL)
            written.append(place)
