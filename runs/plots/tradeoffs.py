"""What `compare` and `design` found: what operators earn and users wait, by rule or setting."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from market.errors import InputError, suggest
from market.results import metrics
from market.results.tables import Results
from runs.analysis import required_table
from runs.intervals import columns_of, figures_of
from runs.plots import drawing, style
from runs.plots.figures import fitted
from runs.plots.maps import draw_stations
from runs.presentation import key_label
from runs.text import number

_MONEY = ("revenue", "profit", "utility", "welfare", "surplus", "cartel_revenue")
_FAR = 3  # a baseline this many times further off than the rest would crowd them into a corner
_INKS = style.PALETTE[:6] + style.PALETTE[7:]  # thin lines in yellow would not show
_MEANINGS = {
    "frontier": "The frontier joins those that no other beats in both money and delay.",
    "the bound": "The bound holds for any mechanism that sells the planned bundles.",
}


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
    if metric == "cartel_revenue" and metric not in card:
        raise InputError("No cartel was played in this comparison. Run `compare` again.")
    ax = _money_against_delay(ax, results, metric)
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
        ink = style.colour(n, _INKS)
        look: dict[str, Any] = {"marker": style.MARKERS[n % len(style.MARKERS)], "color": ink}
        if len(rows) > 1:
            drawing.line(ax, rows["delay_ms"], rows[metric], color=ink, marker="", lw=1, ls=":")
            _points(ax, honest, metric, mfc="white", **look)
        key[_rule_name(rows.iloc[-1])] = _points(ax, last, metric, **look)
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
    'Revenue over 1 hour (request-ms saved)'
    """
    card = required_table(results, "comparison", "scorecard", "revenue_at_risk")
    card = card[card["takes_bids"] | (card["revenue"] != 0)]
    last = card.drop_duplicates("mechanism", keep="last").sort_values("revenue")
    ax = style.axes(ax, (8.0, 1.3 + 0.5 * len(last)), grid="x")
    style.title(ax, "How far each rule's revenue can fall")
    style.metric_axis(ax.xaxis, "revenue", results)
    place = {name: n for n, name in enumerate(last["mechanism"])}
    amounts = card.filter(["revenue", "cartel_revenue"]).groupby(card["mechanism"].map(place))
    least, most = amounts.min().min(axis=1), amounts.max().max(axis=1)
    ax.hlines(least.index, least, most, "#e4e4e4", lw=20)
    key, honest = {}, card[card["play"] == "honest"]
    for label, rows, column, aside, look in (
        ("all honest", honest, "revenue", 6, {"mfc": "white"}),
        ("once they adapt", card.drop(honest.index), "revenue", 0, {"color": style.colour(0)}),
        (
            "a cartel of all",
            honest,
            "cartel_revenue",
            -6,
            {"color": style.colour(5), "marker": "X"},
        ),
    ):
        if len(rows) and column in rows:
            x, y = figures_of(rows, column), rows["mechanism"].map(place)
            key[label] = drawing.line(ax, x, y, ls="", ms=7, dodge=(0, aside), **look)  # type: ignore[arg-type]
    names = (f"{_rule_name(row)}\ndelay {number(row['delay_ms'])} ms" for _, row in last.iterrows())
    ax.set_yticks(range(len(last)), [style.literal(name) for name in names])
    ax.set_ylim(-0.5, max(len(last), 1) - 0.5)
    style.legend(ax, key)
    return ax if key else style.nothing_to_show(ax, "No rule that charges was compared.")


def _rule_name(row: pd.Series) -> str:
    unsettled = row["play"] == "strategic" and not row["settled"]
    return f"{row['mechanism']} (no equilibrium)" if unsettled else row["mechanism"]


@fitted
def frontier(results: Results, ax: Axes | None = None, metric: str | None = None) -> Axes:
    """Revenue against delay at every setting that `design` tried, and the frontier of the best.

    The answer and the scenario's own settings are drawn as they were measured. So are the others
    where hours were held out, and otherwise as the search seeds gave them.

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
    'Revenue over 1 hour (request-ms saved)'
    """
    table, summary = required_table(results, "design", "points", "frontier"), results.summary
    amount, keys = metric or summary["maximise"], list(summary["ranges"])
    ax = _money_against_delay(ax, results, amount)
    whose = f" for {summary['for']}" if summary["for"] and not metric else ""
    by = key_label(keys[0], results) if len(keys) == 1 else "setting"
    by = by[0].lower() + by[1:]
    style.title(ax, f"{metrics.metric(amount).label}{whose} against delay, by {by}")
    if whose:  # that operator's amount is stored as the objective
        table = table.assign(
            **dict(zip(columns_of(amount), figures_of(table, "objective"), strict=True))
        )
    table = table.dropna(subset=["delay_ms", amount])
    measured = table[table["stage"] == "fresh"]
    own, best = measured[measured["own"]], measured[measured["best"]]
    stage = "held_out" if summary["held_out_hours"] else "search"
    tried = table[(table["stage"] == stage) & ~table["own"]]
    tried = tried.sort_values(["delay_ms", amount], ascending=[True, False])
    label = "tried" if stage == "held_out" else "tried, on the search seeds"
    key = {label: drawing.line(ax, tried["delay_ms"], tried[amount], ls="", color=style.GREY)}
    rejected = measured[~measured["own"] & (own["best"].any() and stage == "search")]
    for name, rows, look in (
        ("the search's choice, measured", rejected, {"marker": "D", "ms": 6, "mfc": "white"}),
        ("the scenario's own", own, {"marker": "s", "ms": 12, "mfc": "none"}),
        ("the answer", best, {"marker": "*", "ms": 14, "mfc": style.PALETTE[6], "zorder": 2.5}),
    ):
        if len(rows):
            key[name] = _points(ax, rows, amount, **look)  # type: ignore[arg-type]
    unbeaten = tried[tried[amount] > tried[amount].cummax().shift(fill_value=-np.inf)]
    if len(unbeaten) > 1:
        blue: dict[str, Any] = {"color": style.PALETTE[0], "marker": ""}
        key["frontier"] = drawing.line(ax, unbeaten["delay_ms"], unbeaten[amount], **blue)
    if amount == "revenue" and not whose and summary["revenue_bound"]:
        key["the bound"] = ax.axhline(summary["revenue_bound"], color=style.INK, ls="--", lw=1)
    if summary["max_delay"] is not None and len(own):
        limit_ms = (1 + summary["max_delay"]) * own["delay_ms"].mean()
        key["the most delay allowed"] = ax.axvline(limit_ms, color=style.PALETTE[5], ls=":")
    if len(keys) == 1:
        _label_points(ax, pd.concat([best[~best["own"]], unbeaten, tried]), own, keys[0], amount)
    style.legend(ax, key)
    return ax


def frontier_caption(ax: Axes) -> str:
    """A caption for the plot that `frontier` returned, which explains only what it shows."""
    drawn = [text.get_text() for text in key.get_texts()] if (key := ax.get_legend()) else []
    meanings = [meaning for name, meaning in _MEANINGS.items() if name in drawn]
    return " ".join(["Every setting tried. Whiskers are 95% intervals.", *meanings])


def _label_points(ax: Axes, tried: pd.DataFrame, own: pd.DataFrame, key: str, amount: str) -> None:
    """Write each point's setting by it. Settings that come to the same point share a label."""
    settings = tried.groupby(["delay_ms", amount], sort=False)[key].unique()
    words = [["by zone" if np.isnan(v) else f"{v:g}" for v in same] for same in settings]
    texts = [", ".join([*same[:2], "…"] if same[2:] else same) for same in words]
    marks = np.array([*settings.index, *own[["delay_ms", amount]].to_numpy()]).reshape(-1, 2)
    ax.margins(0.08)
    drawing.labels(ax, marks, dict(enumerate(texts)), lambda: 5 * ax.figure.dpi / 72)


@fitted
def capacities(results: Results, ax: Axes | None = None) -> Axes:
    """The map, with each station coloured by the capacity that `design` found for its zone."""
    # The first run is of the scenario as it stands, on the seed of replay.toml.
    stations = results.stations.drop_duplicates("station")
    found = stations["zone"].astype(str).map(results.zones.set_index("zone")["capacity_gb"])
    if operator := results.summary["for"]:
        found = found.where(stations["operator"] == operator)
    stations = stations.assign(capacity_gb=found.fillna(stations["capacity_gb"]))
    names = stations.sort_values("capacity_gb", ascending=False)["station"].tolist()
    return draw_stations(stations, ax, "capacity_gb", names, source=results)


def _money_against_delay(ax: Axes | None, results: Results, metric: str) -> Axes:
    """Axes with delay across and an amount of money up."""
    if metric not in _MONEY:
        raise InputError(f"{metric!r} is not a metric to draw. {suggest(metric, _MONEY)}")
    ax = style.axes(ax, (8.0, 4.4), grid="both")
    style.metric_axis(ax.xaxis, "delay_ms")
    style.metric_axis(ax.yaxis, metric, results)
    return ax


def _points(ax: Axes, rows: pd.DataFrame, column: str, ms: float = 8, **look: Any) -> Line2D:
    """Marks at the rows' delay and `column`, with their 95% intervals both ways."""
    x, y = figures_of(rows, "delay_ms"), figures_of(rows, column)
    return drawing.line(ax, x, y, ls="", ms=ms, **look)
