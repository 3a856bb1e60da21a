"""Mechanisms at their equilibria, and the replies that show them to be equilibria."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from market.errors import InputError, suggest
from market.results import Results
from runs.plots import style
from runs.plots.rows import require, without_rounding
from runs.text import number, percent

_MOST_GROUPS = 10


def mechanisms(results: Results, ax: Axes | None = None, metric: str = "revenue") -> Axes:
    """Each mechanism's `metric` under truthful bids and at its own equilibrium, with intervals."""
    table = require(results, "mechanisms", "equilibrium", "mechanisms")
    metrics = [name for name in table if f"{name}_low" in table]
    if metric not in metrics:
        raise InputError(f"{metric!r} is not a metric. {suggest(metric, metrics)}")
    names = list(table["mechanism"].unique())
    ax = style.axes(ax, (8.0, 1.5 + 0.85 * len(names)), grid="")
    style.metric_axis(ax.xaxis, metric)
    whose = {"revenue": "Operators' revenue", "utility": "Providers' utility"}
    heading = whose.get(metric, style.metric_name(metric))
    ax.set_title(f"{heading}, with honest and with strategic bidders", loc="left", pad=26)

    table = without_rounding(results, table, ["revenue", "utility"])
    honest, settled = (
        table[table["play"] == play].set_index("mechanism").loc[names]
        for play in ("truthful", "equilibrium")
    )
    places = np.arange(len(names))
    for rows, shift, fill in ((honest, -0.19, style.PALE), (settled, 0.19, style.PALETTE[0])):
        reach = style.reach(rows, metric, f"{metric}_low", f"{metric}_high")
        whiskers = {"ecolor": style.INK, "elinewidth": 1, "capsize": 2.5}
        ax.barh(places + shift, rows[metric], 0.35, color=fill, xerr=reach, error_kw=whiskers)
    for place, name in enumerate(names):
        before, after = honest.loc[name], settled.loc[name]
        _write(ax, before, metric, place - 0.19, "", color=style.GREY)
        note = _settling(results.summary["mechanisms"][name], after, before[metric], after[metric])
        _write(ax, after, metric, place + 0.19, note, color=style.PALETTE[0], weight="bold")
    ax.set_yticks(places, [style.literal(name, 30) for name in names], fontsize=11)
    ax.tick_params(axis="y", length=0, pad=8)
    ax.set_ylim(len(names) - 0.45, -0.55)
    # Room on the right for the notes, which follow the equilibria's bars.
    ends = [np.nan_to_num(rows[[metric, f"{metric}_high"]]).max() for rows in (honest, settled)]
    ax.set_xlim(right=max(1.12 * ends[0], 2 * ends[1]) or 1)
    ax.set_xlim(left=None if (table[metric] < 0).any() else 0)
    key: dict[str, Any] = {
        "if all bid truthfully": Patch(color=style.PALE),
        "at equilibrium": Patch(color=style.PALETTE[0]),
    }
    if (seeds := len(results.summary["fresh_seeds"])) > 1:
        key[f"95% interval, {seeds} seeds"] = Line2D([], [], color=style.INK, linewidth=1)
    above = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0, "borderpad": 0.2}
    style.legend(ax, key, ncols=3, fontsize=9.5, handlelength=1.2, **above)
    return ax


def _write(ax: Axes, row: Any, metric: str, y: float, note: str, **look: Any) -> None:
    """A bar's figure at its end, and then a note."""
    end = np.nanmax([0, row[metric], row[f"{metric}_high"]])
    beside: dict[str, Any] = {"textcoords": "offset points", "va": "center"}
    figure = ax.annotate(number(row[metric]), (end, y), (5, 0), size=10, **beside, **look)
    if note:
        ax.annotate(note, (1, 0.5), (7, 0), xycoords=figure, size=9, color=style.INK, **beside)


def _settling(answer: dict[str, Any], row: Any, before: float, after: float) -> str:
    """How the providers bid at an equilibrium, and what that changes."""
    played = list(answer["profile"].values())
    if not answer["converged"]:
        how = "no equilibrium found; least regret"
    elif all(table["strategy"] == "truthful" for table in played):
        return "providers still bid truthfully"
    elif answer["mixed"]:
        how = "mixed strategies"
    elif all(table["strategy"] in ("shade", "truthful") for table in played):
        factors = sorted({f"{table.get('factor', 1):.3g}" for table in played}, key=float)
        ends = [f"{100 * float(factor):g}%" for factor in dict.fromkeys([factors[0], factors[-1]])]
        how = f"providers bid {' to '.join(ends)} of their value"
    else:
        how = style.literal(row["profile"], 36)
    edge = "\n(on the edge of the grid)" if answer["on_grid_edge"] else ""
    change = f"{percent(after / before - 1).replace('-', '−')}: " if before > 0 else ""
    return change + how + edge


def replies(results: Results, ax: Axes | None = None, mechanism: str | None = None) -> Axes:
    """What a provider gains by leaving the equilibrium alone, for each strategy of the grid.

    It shows one `mechanism`, by default the scenario's, with a line for each group of equals.
    """
    table = require(results, "replies", "equilibrium", "replies")
    answers = results.summary["mechanisms"]
    mechanism = results.summary["mechanism"] if mechanism is None else mechanism
    if mechanism not in answers:
        raise InputError(f"{mechanism!r} was not solved. {suggest(mechanism, answers)}")
    table, groups = table[table["mechanism"] == mechanism], answers[mechanism]["groups"]
    ax = style.axes(ax, (8.0, 4.0))
    style.title(ax, f"Gain from leaving the equilibrium alone, under {mechanism}")
    style.money_axis(ax.yaxis, "Change in utility")
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    table = without_rounding(results, table, ["change"]).assign(at=_strategy_axis(ax, table))

    colours = style.provider_colours(results)
    entries: list[tuple[str, Any]] = []
    lines = table.groupby("group", sort=False)
    for n, ((name, rows), members) in enumerate(zip(lines, groups, strict=False)):
        # A provider's colour is its own, so a group of several, or a ring, has none.
        ink = colours.get(members[0], style.INK) if len(members) == 1 else style.INK
        rows = rows.sort_values("at")
        shading = rows[rows["factor"].notna()]
        ax.plot(shading["at"], shading["change"], color=ink, linewidth=1.4)
        reach = style.reach(rows, "change", "change_low", "change_high")
        mark = style.MARKERS[n % len(style.MARKERS)]
        bars = ax.errorbar(rows["at"], rows["change"], reach, fmt=mark, color=ink, ms=4, lw=0.9)
        entries.append((textwrap.shorten(str(name), 30, placeholder=" …"), bars.lines[0]))
    if len(entries) > _MOST_GROUPS:
        entries[_MOST_GROUPS:] = [(f"and {len(entries) - _MOST_GROUPS} more", Line2D([], [], lw=0))]
    played = table[table["probability"] > 0]
    rings = ax.plot(played["at"], played["change"], "o", ms=11, mfc="none", mec=style.PALETTE[5])
    for row in played[played["probability"] < 1].to_dict("records"):
        chance, at = f"{row['probability']:.0%}", (row["at"], row["change"])
        ax.annotate(chance, at, (0, 9), textcoords="offset points", ha="center", size=style.SMALL)
    ax.margins(y=0.1)
    style.legend(ax, [*entries, ("played", rings[0])])
    return ax


def _strategy_axis(ax: Axes, table: pd.DataFrame) -> pd.Series:
    """Each row's place: shading factors to scale, and other strategies to their right."""
    factors = table["factor"].dropna()
    others = table.loc[table["factor"].isna(), "candidate"].unique()
    ax.set_xlabel("Shading factor (bid / net value; 1 is truthful)")
    if not len(others):
        return table["factor"]
    step = (np.ptp(factors) or 1) / 5
    places = {name: factors.max() + step * (n + 1) for n, name in enumerate(others)}
    line = MaxNLocator(6).tick_values(factors.min(), factors.max())
    ticks = {f"{at:g}": at for at in line if factors.min() - 1e-9 <= at <= factors.max() + 1e-9}
    ticks |= places
    labels = [style.literal(label, 30) for label in ticks]
    ax.set_xticks(list(ticks.values()), labels, rotation=30, ha="right", rotation_mode="anchor")
    ax.set_xlabel(f"{ax.get_xlabel()}, or other strategy")
    return table["factor"].fillna(table["candidate"].map(places))
