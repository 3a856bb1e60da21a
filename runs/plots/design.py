"""The plots of `design`: money against delay at each setting tried, and capacity by zone."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from market.results import metrics
from market.results.tables import Results
from runs.analysis import required_table
from runs.intervals import columns_of, figures_of
from runs.plots import drawing, style
from runs.plots.compare import money_against_delay, points
from runs.plots.figures import fitted
from runs.plots.maps import draw_stations

_MEANINGS = {
    "frontier": "The frontier joins those that no other beats in both money and delay.",
    "the bound": "The bound holds for any mechanism that sells the planned bundles.",
}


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
    table, summary = required_table(results, "design", "points", "frontier"), results.summary
    amount, keys = metric or summary["maximise"], list(summary["ranges"])
    ax = money_against_delay(ax, results, amount)
    whose = f" for {summary['for']}" if summary["for"] and not metric else ""
    style.title(ax, f"{metrics.metric(amount).label}{whose} against delay, by {', '.join(keys)}")
    if whose:  # that operator's amount is stored as the objective
        table = table.assign(
            **dict(zip(columns_of(amount), figures_of(table, "objective"), strict=True))
        )
    searched = table[table["stage"] == "search"].dropna(subset=["delay_ms", amount])
    own, tried = searched[searched["own"]], searched[~searched["own"]]
    tried = tried.sort_values(["delay_ms", amount], ascending=[True, False])
    is_best = tried[keys].isna().all(axis=1)  # capacities by zone, which no one value stands for
    is_best |= (tried[keys] == pd.Series(summary["settings"]).reindex(keys)).all(axis=1)
    key: dict[str, Any] = {}
    for name, rows, look in (
        ("tried", tried[~is_best], {"ms": 4, "color": style.GREY, "ecolor": style.PALE}),
        ("the scenario's own", own, {"marker": "s", "ms": 10, "mfc": "none", "ecolor": style.PALE}),
        ("best", tried[is_best], {"marker": "*", "ms": 14, "mfc": style.PALETTE[6], "zorder": 2.5}),
    ):
        if len(rows):
            key[name] = points(ax, rows, amount, **look)  # type: ignore[arg-type]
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
        _label(ax, pd.concat([tried[is_best], unbeaten, tried]), own, keys[0], amount)
    style.legend(ax, key)
    return ax


def frontier_caption(ax: Axes) -> str:
    """A caption for the plot that `frontier` returned, which explains only what it shows."""
    drawn = [text.get_text() for text in key.get_texts()] if (key := ax.get_legend()) else []
    meanings = [meaning for name, meaning in _MEANINGS.items() if name in drawn]
    return " ".join(["Every setting tried, as the search saw it.", *meanings])


def _label(ax: Axes, tried: pd.DataFrame, own: pd.DataFrame, key: str, amount: str) -> None:
    """Write each point's setting by it. Settings that come to the same point share a label."""
    settings = tried.groupby(["delay_ms", amount], sort=False)[key].unique()
    words = [["by zone" if np.isnan(v) else f"{v:g}" for v in same] for same in settings]
    texts = [", ".join(same[:2] + ["…"] * (len(same) > 2)) for same in words]
    marks = np.array([*settings.index, *own[["delay_ms", amount]].to_numpy()]).reshape(-1, 2)
    ax.margins(0.08)
    drawing.labels(ax, marks, dict(enumerate(texts)), lambda: 5 * ax.figure.dpi / 72)


@fitted
def capacities(results: Results, ax: Axes | None = None) -> Axes:
    """The map, with each station coloured by the capacity that `design` found for its zone."""
    # The first run is of the scenario as it stands, on the seed of replay.toml.
    stations = results.stations.drop_duplicates("station")
    found = stations["zone"].astype(str).map(results.zones.set_index("zone")["capacity_gb"])
    stations = stations.assign(capacity_gb=found.fillna(stations["capacity_gb"]))
    names = stations.sort_values("capacity_gb", ascending=False)["station"].tolist()
    return draw_stations(stations, ax, "capacity_gb", names, source=results)
