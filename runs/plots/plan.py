"""Plots of a plan: what each size would serve, and the backhaul through the day."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import FuncFormatter, MultipleLocator

from market.errors import InputError, suggest
from market.results.tables import Results
from runs.analysis import required_table
from runs.planning.answer import SHOWN
from runs.planning.periods import SPANS_IN_AN_HOUR
from runs.planning.wording import size
from runs.plots import drawing, style
from runs.plots.figures import fitted

_MOST_NAMED = 6  # sites, the busiest
_CHOICES = {"metric": ("byte_hit_ratio", "hit_ratio"), "by": ("station", "rule")}


@fitted
def curves(
    results: Results, ax: Axes | None = None, metric: str = "byte_hit_ratio", by: str = "station"
) -> Axes:
    """What a cache of each size serves on a plan's held-out hours, with the chosen sizes marked.

    Parameters
    ----------
    results : Results
        Of `plan`.
    ax : matplotlib Axes, optional
    metric : {"byte_hit_ratio", "hit_ratio"}
    by : {"station", "rule"}
        A line for each site under the chosen rule, or for each rule at all sites together.

    Returns
    -------
    matplotlib Axes

    Raises
    ------
    InputError
        For results of another kind.

    Examples
    --------
    >>> from pathlib import Path
    >>> from runs import plan
    >>> rows = [f"2025-06-16 {hour:02}:30,film,2\\n" for hour in range(8)]
    >>> _ = Path("log.csv").write_text("time,content,size_gb\\n" + "".join(rows))
    >>> curves(plan("log.csv", progress=False), by="rule").get_xscale()
    'log'
    """
    rows = required_table(results, "plan", "curves", "curves").query("period == 'held_out'")
    for name, given in (("metric", metric), ("by", by)):
        if given not in _CHOICES[name]:
            raise InputError(f"{name} = {given!r} is unknown. {suggest(given, _CHOICES[name])}")
    rule = results.summary["rule"]
    if by == "station":
        rows = rows[rows["rule"] == rule]
    sums = rows.groupby([by, "capacity_gb"], sort=False).sum(numeric_only=True)
    shares = {
        "hit_ratio": sums["hits"] / sums["requests"],
        "byte_hit_ratio": 1 - sums["fetched_gb"] / sums["sent_gb"],
    }
    lines = shares[metric].unstack(by, sort=False).drop(0.0)
    ax = style.axes(ax, grid="both")
    ax.set(xscale="log", xlabel="Size of a site's cache")
    if by == "station":
        _sites(ax, results, lines)
        style.title(ax, f"Each site, under {rule}")
    else:
        marks = zip(lines, style.PALETTE * len(lines), style.MARKERS * len(lines), strict=False)
        drawn = {n: drawing.line(ax, lines.index, lines[n], color=c, marker=m) for n, c, m in marks}
        style.legend(ax, drawn, loc="best")
        style.title(ax, "Each rule, at all sites")
    ax.xaxis.set_major_formatter(FuncFormatter(lambda gb, _: size(gb)))
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    style.metric_axis(ax.yaxis, metric)
    ax.set_ylim(bottom=0)
    return ax


def _sites(ax: Axes, results: Results, lines: pd.DataFrame) -> None:
    """The busiest have colours and names."""
    stations = results.stations.set_index("station").loc[lines.columns]
    chosen_gb = stations[SHOWN if results.summary["lacking"] else "capacity_gb"]
    named = stations["requests"].nlargest(_MOST_NAMED).index
    inks = {name: style.colour(place) for place, name in enumerate(named)}
    key = {n: drawing.line(ax, lines.index, lines[n], color=inks[n], marker="") for n in named}
    if others := [name for name in lines if name not in inks]:
        paths = [np.column_stack([lines.index, lines[name]]) for name in others]
        pale = LineCollection(paths, color=style.PALE, lw=0.7, zorder=1)
        key[f"{len(others):,} more"] = ax.add_collection(pale)  # type: ignore[assignment]
    bought = chosen_gb[chosen_gb > 0][::-1].sort_index(key=lambda names: names.isin(named))
    heights = [lines.at[gb, name] for name, gb in bought.items()]
    fills = [inks.get(name, style.GREY) for name in bought.index]
    areas = [40 if name in inks else 14 for name in bought.index]
    ax.scatter(bought, heights, areas, fills, edgecolors="white", linewidths=0.5, zorder=3)
    if len(key) > 1:
        style.legend(ax, key)


def backhaul(results: Results) -> Axes:
    """The sites' backhaul by the time of day, with their caches and without."""
    day = np.arange(24 * SPANS_IN_AN_HOUR) / SPANS_IN_AN_HOUR
    rows, ax = results.backhaul.set_index("hour_of_day").reindex(day), style.axes(size=(9, 3))
    key = {
        "no caches": ax.plot(rows["sent_mbps"], color=style.GREY, lw=1)[0],
        "with caches": ax.plot(rows["fetched_mbps"], color=style.colour(0), lw=1)[0],
    }
    style.legend(ax, key)
    style.title(ax, "Backhaul through the day")
    ax.set(xlabel="Time of day, by the log's clock", ylabel="Mbit/s", ylim=(0, None))
    ax.xaxis.set_major_locator(MultipleLocator(3 if len(results.backhaul) > 100 else 1))
    ax.xaxis.set_major_formatter("{x:02.0f}:00")
    ax.yaxis.set_major_formatter(style.Amounts())
    ax.margins(x=0)
    return ax
