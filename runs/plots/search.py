"""What each deviation that `incentives` tried would earn."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from market.errors import listing
from market.results import Results
from runs.plots import style
from runs.plots.rows import require
from runs.text import number, percent

_LETTERS_A_STEP = 2.4  # the x axis counts in steps, each about as wide as a tick's label is tall


def deviations(results: Results, ax: Axes | None = None) -> Axes:
    """The deviator's payoff under each strategy searched, side by side, against honest play.

    The bars are 95% intervals of the difference from honest play on the same seeds.
    """
    search, summary = require(results, "deviations", "incentives", "search"), results.summary
    selling = summary["deviator"] == "operator"
    colours = style.operator_colours(results) if selling else style.provider_colours(results)
    ink = style.INK if summary["deviator"] == "ring" else colours[summary["names"][0]]
    ax = style.axes(ax, (9.0, 4.4))
    who = ("the ring of " if summary["deviator"] == "ring" else "") + listing(summary["names"], 4)
    style.title(ax, f"What {who} earns by deviating, under {summary['mechanism']}")
    style.metric_axis(ax.yaxis, "income" if selling else "utility")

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
    return ax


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
