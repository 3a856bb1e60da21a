"""Mechanisms at their equilibria, and the replies that show them to be equilibria."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from market.errors import InputError, suggest
from market.results.tables import Results
from runs.plots import style
from runs.plots.fitting import fitted, room
from runs.plots.rows import require, without_rounding
from runs.text import number, percent

_MOST_GROUPS = 10
_ROOM_FOR_NOTES = 5.0  # inches


@fitted
def mechanisms(results: Results, ax: Axes | None = None, metric: str = "revenue") -> Axes:
    """Draw each mechanism under truthful bids and at its own equilibrium.

    Whiskers are 95% intervals. At an equilibrium they span those of all the starts that settled.
    A bar is hatched where no equilibrium was found.

    Parameters
    ----------
    results : Results
        Of `equilibrium`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    metric : str
        "revenue", "utility", "welfare" or "delay_ms".

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        For another metric, or results of another kind.

    Examples
    --------
    >>> from runs import equilibrium, plots
    >>> found = equilibrium({"hours": 1}, seeds=2, factors=[0.3], progress=False)
    >>> truthful, settled = plots.mechanisms(found).patches
    >>> round(float(settled.get_width() / truthful.get_width()), 2)
    0.3
    """
    table = require(results, "mechanisms", "equilibrium", "mechanisms")
    metrics = [name for name in table if f"{name}_low" in table]
    if metric not in metrics:
        raise InputError(f"{metric!r} is not a metric. {suggest(metric, metrics)}")
    names = list(table["mechanism"].unique())
    ax = style.axes(ax, (8.0, 1.5 + 0.85 * len(names)), grid="")
    style.metric_axis(ax.xaxis, metric, results)
    whose = {"revenue": "Operators' revenue", "utility": "Providers' utility"}
    heading = whose.get(metric, style.metric_name(metric))
    ax.set_title(f"{heading}, with honest and with strategic bidders", loc="left", pad=26)

    table = without_rounding(results, table, ["revenue", "utility"])
    honest, settled = (
        table[table["play"] == play].set_index("mechanism").loc[names]
        for play in ("truthful", "equilibrium")
    )
    answers, roomy = results.summary["mechanisms"], room(ax)[0] >= _ROOM_FOR_NOTES
    for name in names:
        if metric in answers[name] and "range" in answers[name][metric]:
            settled.loc[name, [f"{metric}_low", f"{metric}_high"]] = answers[name][metric]["range"]
    places = np.arange(len(names))
    for rows, shift, fill in ((honest, -0.19, style.PALE), (settled, 0.19, style.PALETTE[0])):
        reach = style.reach(rows, metric, f"{metric}_low", f"{metric}_high")
        whiskers = {"ecolor": style.INK, "elinewidth": 1, "capsize": 2.5}
        bars = ax.barh(
            places + shift, rows[metric], 0.35, color=fill, xerr=reach, error_kw=whiskers
        )
    for place, name in enumerate(names):
        if not answers[name]["converged"]:
            bars[place].set(hatch="////", facecolor="white", edgecolor=style.PALETTE[0])
        before, after = honest.loc[name], settled.loc[name]
        _write(ax, before, metric, place - 0.19, "", color=style.GREY)
        note = _settling(answers[name], after, before[metric], after[metric]) if roomy else ""
        _write(ax, after, metric, place + 0.19, note, color=style.PALETTE[0], weight="bold")
    ax.set_yticks(places, [style.literal(name, 30) for name in names], fontsize=11)
    ax.tick_params(axis="y", length=0, pad=8)
    ax.set_ylim(len(names) - 0.45, -0.55)
    # Room on the right for the notes, which follow the equilibria's bars.
    ends = [np.nan_to_num(rows[[metric, f"{metric}_high"]]).max() for rows in (honest, settled)]
    ax.set_xlim(right=(max(1.12 * ends[0], 2 * ends[1]) if roomy else 1.3 * max(ends)) or 1)
    ax.set_xlim(left=None if (table[metric] < 0).any() else 0)
    key: dict[str, Any] = {
        "if all bid truthfully": Patch(color=style.PALE),
        "at equilibrium": Patch(color=style.PALETTE[0]),
    }
    if not all(answer["converged"] for answer in answers.values()):
        key["no equilibrium found"] = Patch(hatch="////", fc="white", ec=style.PALETTE[0])
    if roomy:
        over = ", over all starts" if "range" in answers[names[0]].get(metric, ()) else ""
        key[f"95% interval{over}"] = Line2D([], [], color=style.INK, linewidth=1)
    above = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0, "borderpad": 0.2}
    style.legend(ax, key, ncols=4, fontsize=9.5, handlelength=1.2, **above)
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
        how = "no equilibrium found"
    elif all(table["strategy"] == "truthful" for table in played):
        if not answer.get("operator_profile"):
            return "providers still bid truthfully"
        how = "only operators adapt"
    elif answer["mixed"]:
        how = "mixed strategies"
    elif all(table["strategy"] in ("shade", "truthful") for table in played):
        factors = sorted({f"{table.get('factor', 1):.3g}" for table in played}, key=float)
        ends = [f"{100 * float(factor):g}%" for factor in dict.fromkeys([factors[0], factors[-1]])]
        how = f"providers bid {' to '.join(ends)} of their value"
    else:
        how = style.literal(row["profile"], 36)
    edge = "\n(on the edge of the search)" if answer["on_grid_edge"] else ""
    change = f"{percent(after / before - 1).replace('-', '−')}: " if before > 0 else ""
    return change + how + edge


@fitted
def replies(results: Results, ax: Axes | None = None, mechanism: str | None = None) -> Axes:
    """Draw what a player gains by switching its strategy alone.

    After a search, that is the gain of each round's best reply, from each start, and then the
    regret on fresh seeds. For listed strategies, it is the gain of each at the equilibrium, with a
    line for each group of like providers.

    Parameters
    ----------
    results : Results
        Of `equilibrium`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    mechanism : str, optional
        One of those that were solved. By default, the scenario's.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        For a mechanism that was not solved, or results of another kind.

    Examples
    --------
    >>> from runs import equilibrium, plots
    >>> found = equilibrium({"hours": 1}, seeds=2, factors=[0.3], progress=False)
    >>> plots.replies(found).get_title("left")
    'Gain from leaving the equilibrium alone, under matching'
    """
    require(results, "replies", "equilibrium", "mechanisms")
    answers = results.summary["mechanisms"]
    mechanism = results.summary["mechanism"] if mechanism is None else mechanism
    if mechanism not in answers:
        raise InputError(f"{mechanism!r} was not solved. {suggest(mechanism, answers)}")
    ax, method = style.axes(ax, (8.0, 4.0)), answers[mechanism].get("method", "list")
    if method == "search":
        style.title(ax, f"Gain of a best reply as play settles, under {mechanism}")
        return _by_round(ax, results, mechanism)
    style.title(ax, f"Gain from leaving the equilibrium alone, under {mechanism}")
    if method == "proof":
        return style.nothing_to_show(ax, "None: truth is guaranteed")
    return _by_strategy(ax, results, mechanism)


def _by_round(ax: Axes, results: Results, mechanism: str) -> Axes:
    progress = results.progress[results.progress["mechanism"] == mechanism]
    tolerance, entries = results.summary["tolerance"], {}
    ends = results.starts[results.starts["mechanism"] == mechanism].to_dict("records")
    for number_, end in enumerate(ends):
        gains = progress[progress["start"] == end["start"]].groupby("round")["gain"].max()
        ink = style.colour(number_)
        [entries[f"start: {end['start']}"]] = ax.plot(gains.clip(lower=0), ".-", color=ink, ms=4)
        reach = style.reach(end, "regret", "regret_low", "regret_high")[:, None]
        look: dict[str, Any] = {"fmt": "D", "ms": 5, "mfc": "white", "clip_on": False}
        ax.errorbar([len(gains) + 1], [end["regret"]], reach, color=ink, **look)
    entries["on fresh seeds"] = Line2D([], [], marker="D", ms=5, mfc="white", c=style.INK, lw=0)
    entries["tolerance"] = ax.axhline(tolerance, color=style.GREY, linestyle="--", linewidth=1)
    ax.set_yscale("symlog", linthresh=tolerance, linscale=0.6)
    ax.set_ylim(0, max(5 * tolerance, 1.5 * progress["gain"].max()))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
    ax.set_ylabel("Greatest gain of one player")
    style.count_axis(ax.xaxis, "Round of best replies")
    style.legend(ax, entries, loc="upper right")
    return ax


def _by_strategy(ax: Axes, results: Results, mechanism: str) -> Axes:
    table = results.replies[results.replies["mechanism"] == mechanism]
    groups = results.summary["mechanisms"][mechanism]["groups"]
    style.money_axis(ax.yaxis, "Change in utility", results)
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
