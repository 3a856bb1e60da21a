"""What `incentives` found: what each deviation earns, and how the best one works."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from market.errors import InputError, listing, suggest
from market.results.tables import Results
from runs.plots import style
from runs.plots.fitting import fitted, room
from runs.plots.rows import require, without_rounding
from runs.text import number, percent

_LETTERS_A_STEP = 2.4  # the x axis counts in steps, each about as wide as a tick's label is tall
_ROOM_FOR_CURVES = 6.0  # inches
_BY_ROUND = {
    "price": "Prices through the hour",
    "bid_share": "What {who} bids through the hour",
    "won_share": "When {who} wins its lots",
}


@fitted
def deviations(results: Results, ax: Axes | None = None) -> Axes:
    """Draw the deviator's payoff under the strategies that were searched, against honest play.

    Each family has a bar for its best strategy. Listed candidates that differ in one number are
    drawn as curves, where there is room. Whiskers are 95% intervals of the difference from honest
    play on the same seeds.

    Parameters
    ----------
    results : Results
        Of `incentives`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        For results of another kind.

    Examples
    --------
    >>> from runs import incentives, plots
    >>> found = incentives({"hours": 1}, seeds=2, candidates=["shade"], progress=False)
    >>> plots.deviations(found).get_title("left")
    'What sp1 earns by deviating, under matching'
    """
    search, summary = require(results, "deviations", "incentives", "search"), results.summary
    search = without_rounding(results, search, ["mean", "change"])
    payoff = "income" if summary["deviator"] == "operator" else "utility"
    listed = summary.get("method", "list") == "list"
    if listed and (ax is None or room(ax)[0] >= _ROOM_FOR_CURVES):
        ax = style.axes(ax, (9.0, 4.4))
        style.metric_axis(ax.yaxis, payoff, results)
        _curves(ax, search, summary, _ink(results))
    else:
        ax = style.axes(ax, (7.0, 1.6 + 0.3 * search["strategy"].nunique()), grid="x")
        style.metric_axis(ax.xaxis, payoff, results)
        _bars(ax, search, _ink(results))
    style.title(ax, f"What {_who(summary)} earns by deviating, under {summary['mechanism']}")
    return ax


@fitted
def rounds(results: Results, ax: Axes | None = None, metric: str = "price") -> Axes:
    """Draw the hour round by round, under honest play and under the best deviation.

    Parameters
    ----------
    results : Results
        Of `incentives`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    metric : str
        "price" is the mean price of a lot that was sold. "bid_share" is the deviator's highest bid
        for a lot over its highest value for it. "won_share" is the share of the lots that it won.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        For another metric, or for results that have no table `rounds`.

    Examples
    --------
    >>> from runs import incentives, plots
    >>> found = incentives({"hours": 1}, seeds=2, candidates=["shade"], progress=False)
    >>> honest, deviating = plots.rounds(found, metric="bid_share").lines
    >>> float(honest.get_ydata()[0]), float(deviating.get_ydata()[0])
    (1.0, 0.5)
    """
    table, summary = require(results, "rounds", "incentives", "rounds"), results.summary
    if metric not in _BY_ROUND:
        raise InputError(f"{metric!r} is not a metric. {suggest(metric, _BY_ROUND)}")
    ax, who = style.axes(ax), _who(summary)
    style.title(ax, _BY_ROUND[metric].format(who=who))
    style.count_axis(ax.xaxis, "Round")
    if metric == "price":
        style.money_axis(ax.yaxis, "Mean price", results)
    else:
        style.percent_axis(
            ax.yaxis, "Bid / value" if metric == "bid_share" else "Share of lots won"
        )
    if table[metric].isna().all():
        return style.nothing_to_show(ax, "Nothing was bid or sold")
    looks: dict[str, dict[str, Any]] = {
        "honest": {"color": style.GREY, "linestyle": "--"},
        "deviating": {"color": _ink(results)},
    }
    entries = {}
    for play, label in (("honest", "honest play"), ("deviating", "best deviation")):
        rows = table[table["play"] == play]
        marker = "o" if len(rows) < 5 else ""
        [entries[label]] = ax.plot(rows["round"], rows[metric], marker=marker, **looks[play])
    ax.set_ylim(0, 1.2 * table[metric].max() or 1)
    style.legend(ax, entries, loc="upper center", ncols=2)
    return ax


def _who(summary: dict[str, Any]) -> str:
    return ("the ring of " if summary["deviator"] == "ring" else "") + listing(summary["names"], 4)


def _ink(results: Results) -> str:
    """The deviator's own colour. A ring has none."""
    kind, name = results.summary["deviator"], results.summary["names"][0]
    colours = style.operator_colours if kind == "operator" else style.provider_colours
    return style.INK if kind == "ring" else colours(results)[name]


def _bars(ax: Axes, search: pd.DataFrame, ink: str) -> None:
    """Honest play, and the best strategy of each name, from the highest payoff down."""
    level = search.loc[search["honest"], "mean"].iloc[0]
    rows = search.assign(name=search["strategy"].mask(search["honest"], "honest play"))
    rows = rows.sort_values(["mean", "best"], ascending=False).drop_duplicates("name")
    places = np.arange(len(rows))
    reach = style.reach(rows, "change", "change_low", "change_high")
    fills = [ink if best else style.PALE for best in rows["best"]]
    whiskers = {"ecolor": style.INK, "elinewidth": 0.9}
    ax.barh(places, rows["mean"], 0.7, color=fills, xerr=reach, error_kw=whiskers)
    ax.axvline(level, color=style.GREY, linestyle="--", linewidth=1)
    ends = np.maximum(rows["mean"] + np.nan_to_num(reach[1]), max(level, 0))
    for place, end, row in zip(places, ends, rows.to_dict("records"), strict=True):
        change = percent(row["change"] / level) if level > 0 else number(row["change"])
        beside: dict[str, Any] = {"textcoords": "offset points", "va": "center"}
        if not row["honest"]:
            ax.annotate(change.replace("-", "−"), (end, place), (4, 0), size=9, **beside)
    ax.set_yticks(places, [style.literal(name, 30) for name in rows["name"]])
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.set_xlim(right=1.3 * ends.max() or 1)


def _curves(ax: Axes, search: pd.DataFrame, summary: dict[str, Any], ink: str) -> None:
    honest = search[search["honest"]].iloc[0]
    level = ax.axhline(honest["mean"], color=style.GREY, linestyle="--", linewidth=1.2)
    entries: dict[str, Any] = {f"honest play: {honest['candidate']}": level}
    families = _families(search, summary["deviator"] == "provider")
    ticks: dict[float, str] = {}
    names: dict[float, str] = {}
    start = 0.0
    for name, rows in families:
        width = max(len(rows) + 1, max(map(len, name.split("\n"))) / _LETTERS_A_STEP + 1)
        at = start + _spread(rows["setting"].to_numpy(), width)
        reach = style.reach(rows, "change", "change_low", "change_high")
        ax.errorbar(at, rows["mean"], reach, color=ink, marker="o", ms=4, lw=1.4, elinewidth=0.9)
        for place, row in zip(at, rows.to_dict("records"), strict=True):
            if not np.isnan(row["setting"]) and place - max(ticks, default=-1) >= 0.8:
                ticks[place] = number(row["setting"])
            if row["honest"]:
                ax.plot(place, row["mean"], "o", ms=7, mfc="white", mec=style.INK, zorder=3)
            elif row["best"]:
                star = {"ms": 14, "mfc": style.PALETTE[6], "mec": style.INK, "zorder": 3}
                [entries[_best_label(row, summary)]] = ax.plot(place, row["mean"], "*", **star)  # type: ignore[arg-type]
        if start:
            ax.axvline(start, color=style.PALE, linewidth=0.7)
        names[start + width / 2] = style.literal(name)
        start += width
    ax.set_xlim(0, start or 1)
    ax.set_xticks(list(ticks), list(ticks.values()), rotation=90, fontsize=8)
    below = ax.secondary_xaxis("bottom")
    below.set_xticks(list(names), list(names.values()), fontsize=8, rotation=90 * (start > 70))
    below.tick_params(length=0, pad=10 + 5 * max(map(len, ticks.values()), default=0))
    below.spines["bottom"].set_visible(False)
    below.set_xlabel("Strategy and its setting")
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.16 * (high - low))
    style.legend(ax, entries, loc="upper right", frameon=True, edgecolor="none", framealpha=1)


def _families(search: pd.DataFrame, alone: bool) -> list[tuple[str, pd.DataFrame]]:
    """The candidates that differ in one number, in its order; any other is a family of one."""
    rows = search.copy()
    if alone and ((rows["strategy"] == "shade") & (rows["parameter"] == "factor")).any():
        rows.loc[rows["honest"], ["strategy", "parameter", "setting"]] = ["shade", "factor", 1.0]
    else:
        rows = rows[~rows["honest"]]
    names = [
        row["candidate"].replace("(", "\n(").replace(", ", ",\n")
        if pd.isna(row["parameter"])
        else f"{row['strategy']}\n({row['parameter']})"
        for row in rows.to_dict("records")
    ]
    families = rows.assign(family=names).groupby("family", sort=False)
    return [(str(name), family.sort_values("setting")) for name, family in families]


def _spread(settings: np.ndarray, width: float) -> np.ndarray:
    """Places within a family's stretch of the axis, to scale."""
    if not np.ptp(settings) > 0:
        return np.full(len(settings), width / 2)
    return 0.8 + (width - 1.6) * (settings - settings.min()) / np.ptp(settings)


def _best_label(row: dict[Any, Any], summary: dict[str, Any]) -> str:
    gain = summary["gain"]
    change = number(summary["absolute_gain"]) if gain is None else percent(gain)
    return f"best: {row['candidate']}, a gain of {change} on fresh seeds"
