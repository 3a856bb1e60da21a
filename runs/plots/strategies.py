"""What `incentives` and `equilibrium` found: what strategies earn, and how they bid."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from market.errors import InputError, listing, suggest
from market.results import metrics
from market.results.tables import Results
from runs.analysis import check_metric, required_table, without_rounding
from runs.intervals import figures_of
from runs.plots import drawing, style
from runs.plots.figures import fitted, room
from runs.text import number, percent

_MOST_GROUPS = 10
_LETTERS_A_STEP = 2.4  # the x axis counts in steps, each about as wide as a tick's label is tall
_ROOM_FOR_CURVES, _ROOM_FOR_NOTES = 6.0, 5.0  # inches
_UNSETTLED: dict[str, Any] = {"hatch": "////", "facecolor": "white", "edgecolor": style.PALETTE[0]}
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
    search = required_table(results, "incentives", "search", "deviations")
    search, summary = without_rounding(results, search, ["mean", "change"]), results.summary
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
def rounds(
    results: Results, ax: Axes | None = None, metric: str = "price", mechanism: str | None = None
) -> Axes:
    """Draw the hour round by round, under honest play and the best deviation or the equilibrium.

    Parameters
    ----------
    results : Results
        Of `incentives` or `equilibrium`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    metric : str
        "price" is the mean price of a lot that was sold. "bid_share" is a player's highest bid for
        a lot over its highest value for it. "won_share" is the share of the lots that it won. The
        player is the deviator or, at an equilibrium, one of each group of like providers.
    mechanism : str, optional
        One of those that `equilibrium` solved. By default, the scenario's.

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
    settled = getattr(results, "kind", None) == "equilibrium"
    table = required_table(results, "equilibrium" if settled else "incentives", "rounds", "rounds")
    check_metric(metric, [name for name in _BY_ROUND if name in table])
    ax = style.axes(ax)
    if settled:
        mechanism = _solved(results, mechanism)
        table = table[table["mechanism"] == mechanism]
        style.title(ax, f"{metrics.metric(metric).label} by round, under {mechanism}")
    else:
        style.title(ax, _BY_ROUND[metric].format(who=_who(results.summary)))
    style.count_axis(ax.xaxis, "Round")
    style.metric_axis(ax.yaxis, metric, results)
    if table[metric].isna().all():
        why = "Not recorded for this mechanism" if settled else "Nothing was bid or sold"
        return style.nothing_to_show(ax, why)
    entries, plays = {}, table.groupby("play", sort=False)
    for n, (play, rows) in enumerate(plays):  # honest play comes first
        ink = style.GREY if n == 0 else style.colour(n - 1) if settled else _ink(results)
        look: dict[str, Any] = {"color": ink, "ls": "-" if n else "--"}
        look["marker"] = "o" if len(rows) < 5 else ""
        label = {"honest": "honest play", "deviating": "best deviation"}.get(play, play)
        entries[label] = drawing.line(ax, rows["round"], rows[metric], **look)
    ax.set_ylim(0, 1.2 * table[metric].max() or 1)
    style.legend(ax, entries, **({"loc": "upper center", "ncols": 2} if len(plays) < 3 else {}))
    return ax


def _who(summary: dict[str, Any]) -> str:
    return ("the ring of " if summary["deviator"] == "ring" else "") + listing(summary["names"], 4)


def _ink(results: Results) -> str:
    """The deviator's own colour. A ring has none."""
    kind, name = results.summary["deviator"], results.summary["names"][0]
    return style.INK if kind == "ring" else style.party_colours(results, kind)[name]


def _bars(ax: Axes, search: pd.DataFrame, ink: str) -> None:
    """Honest play, and the best strategy of each name, from the highest payoff down."""
    level = search.loc[search["honest"], "mean"].iloc[0]
    rows = search.assign(name=search["strategy"].mask(search["honest"], "honest play"))
    rows = rows.sort_values(["mean", "best"], ascending=False).drop_duplicates("name")
    changes = rows["change"].map(lambda c: percent(c / level) if level > 0 else number(c))
    texts = list(changes.mask(rows["honest"], ""))
    fills = [ink if best else style.PALE for best in rows["best"]]
    drawing.bars(ax, list(rows["name"]), _payoffs(rows), texts, color=fills)
    ax.axvline(level, color=style.GREY, linestyle="--", linewidth=1)


def _payoffs(rows: pd.DataFrame) -> np.ndarray:
    """Payoffs, each with the interval of its difference from honest play."""
    changes = figures_of(rows, "change")
    return changes - changes[0] + rows["mean"].to_numpy()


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
        drawing.line(ax, at, _payoffs(rows), color=ink)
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


@fitted
def mechanisms(results: Results, ax: Axes | None = None, metric: str = "revenue") -> Axes:
    """Draw each mechanism under truthful bids and at its own equilibrium.

    Whiskers are 95% intervals. A bar is hatched where no equilibrium was found.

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
    table = required_table(results, "equilibrium", "mechanisms", "mechanisms")
    check_metric(metric, [name for name in table if f"{name}_low" in table])
    names = list(table["mechanism"].unique())
    ax = style.axes(ax, (8.0, 1.5 + 0.85 * len(names)), grid="")
    style.metric_axis(ax.xaxis, metric, results)
    whose = {"revenue": "Operators' revenue", "utility": "Providers' utility"}
    heading = whose.get(metric, metrics.metric(metric).label)
    ax.set_title(f"{heading}, with honest and with strategic bidders", loc="left", pad=26)

    table = without_rounding(results, table, ["revenue", "utility"])
    honest, settled = (
        table[table["play"] == play].set_index("mechanism").loc[names]
        for play in ("truthful", "equilibrium")
    )
    answers, roomy = results.summary["mechanisms"], room(ax)[0] >= _ROOM_FOR_NOTES
    for rows, side, fill in ((honest, -1, style.PALE), (settled, 1, style.PALETTE[0])):
        figures = figures_of(rows, metric)
        texts = drawing.bars(ax, names, figures, list(map(number, figures[0])), side, color=fill)
    for name, bar, text in zip(names, ax.patches[len(names) :], texts, strict=True):
        if not answers[name]["converged"]:
            bar.set(**_UNSETTLED)
        text.set(color=style.PALETTE[0], weight="bold")
        if roomy:
            after = settled.loc[name]
            note = _settling(answers[name], after, honest.loc[name, metric], after[metric])
            ax.annotate(note, (1, 0.5), (7, 0), text, "offset points", size=9, va="center")
    # Room on the right for the notes, which follow the equilibria's bars.
    ends = [np.nan_to_num(rows[[metric, f"{metric}_high"]]).max() for rows in (honest, settled)]
    ax.set_xlim(right=(max(1.12 * ends[0], 2 * ends[1]) if roomy else 1.3 * max(ends)) or 1)
    ax.set_xlim(left=None if (table[metric] < 0).any() else 0)
    key: dict[str, Any] = {
        "if all bid truthfully": Patch(color=style.PALE),
        "at equilibrium": Patch(color=style.PALETTE[0]),
    }
    if not all(answer["converged"] for answer in answers.values()):
        key["no equilibrium found"] = Patch(**_UNSETTLED)
    if roomy:
        key["95% interval"] = Line2D([], [], color=style.INK, linewidth=1)
    above = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0, "borderpad": 0.2}
    style.legend(ax, key, ncols=4, fontsize=9.5, handlelength=1.2, **above)
    return ax


def _settling(answer: dict[str, Any], row: Any, before: float, after: float) -> str:
    """How the providers bid at an equilibrium, and what that changes."""
    played = list(answer["profile"].values())
    if not answer["converged"]:
        how = "no equilibrium found"
    elif all(table["strategy"] == "truthful" for table in played):
        if not answer.get("operator_profile"):
            return "providers still bid truthfully"
        how = "only operators adapt"
    elif answer.get("method") == "search" and answer.get("bid_shares"):
        how = row["profile"].replace("; ", ";\n")  # the study's own words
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
    required_table(results, "equilibrium", "mechanisms", "replies")
    ax, mechanism = style.axes(ax, (6.0, 3.6)), _solved(results, mechanism)
    method = results.summary["mechanisms"][mechanism].get("method", "list")
    if method == "search":
        style.title(ax, f"Gain of a best reply as play settles, under {mechanism}")
        return _by_round(ax, results, mechanism)
    style.title(ax, f"Gain from leaving the equilibrium alone, under {mechanism}")
    if method == "proof":
        return style.nothing_to_show(ax, "None: truth is guaranteed")
    return _by_strategy(ax, results, mechanism)


def _solved(results: Results, mechanism: str | None) -> str:
    """The mechanism that was asked for, or else the scenario's."""
    answers = results.summary["mechanisms"]
    mechanism = results.summary["mechanism"] if mechanism is None else mechanism
    if mechanism not in answers:
        raise InputError(f"{mechanism!r} was not solved. {suggest(mechanism, answers)}")
    return mechanism


def _by_round(ax: Axes, results: Results, mechanism: str) -> Axes:
    progress = results.progress[results.progress["mechanism"] == mechanism]
    tolerance, entries = results.summary["tolerance"], {}
    fresh: dict[str, Any] = {"marker": "D", "ms": 5, "mfc": "white", "ls": "", "clip_on": False}
    starts = results.starts[results.starts["mechanism"] == mechanism].groupby("start", sort=False)
    for n, (start, end) in enumerate(starts):
        gains = progress[progress["start"] == start].groupby("round")["gain"].max().clip(lower=0)
        entries[f"start: {start}"] = drawing.line(ax, gains.index, gains, color=style.colour(n))
        after = max(gains.index, default=0) + 1
        drawing.line(ax, after, figures_of(end, "regret"), color=style.colour(n), **fresh)
    entries["on fresh seeds"] = Line2D([], [], color=style.INK, **fresh)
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

    colours = style.party_colours(results, "provider")
    entries: list[tuple[str, Any]] = []
    lines = table.groupby("group", sort=False)
    for n, ((name, rows), members) in enumerate(zip(lines, groups, strict=False)):
        # A provider's colour is its own, so a group of several, or a ring, has none.
        ink = colours.get(members[0], style.INK) if len(members) == 1 else style.INK
        rows = rows.sort_values("at")
        shading = rows[rows["factor"].notna()]
        drawing.line(ax, shading["at"], shading["change"], color=ink, marker="")
        look: dict[str, Any] = {"color": ink, "marker": style.MARKERS[n % len(style.MARKERS)]}
        marks = drawing.line(ax, rows["at"], figures_of(rows, "change"), ls="", **look)
        entries.append((textwrap.shorten(str(name), 30, placeholder=" …"), marks))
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
