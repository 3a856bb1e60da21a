"""Delay through the day, and prices through the rounds."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from market.results.tables import BOUND_COLUMN, Results
from runs.plots import style
from runs.plots.fitting import fitted
from runs.plots.rows import in_hour, one_setting, over_seeds
from runs.text import number

_MOST_MARKERS = 60


@fitted
def delay(results: Results, ax: Axes | None = None) -> Axes:
    """Draw each hour's mean delay against no caching, and the bound if the run has it.

    Parameters
    ----------
    results : Results
        Of a run, or of a sweep that varies only the seed.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the results are of several settings.

    Examples
    --------
    >>> from agents import CacheMarket
    >>> model = CacheMarket(seed=0, hours=2)
    >>> model.run_model()
    >>> delay(model.results).get_title("left")
    'Delay through the day'
    """
    hours = one_setting(results, "delay", "hours")
    ax = style.axes(ax)
    style.title(ax, "Delay through the day")
    style.count_axis(ax.xaxis, "Hour")
    style.metric_axis(ax.yaxis, "delay_ms")
    if hours["delay_ms"].isna().all():
        return style.nothing_to_show(ax, "No hour with users and requests")
    without = over_seeds(hours, "hour", "no_cache_delay_ms")
    mechanism = results.meta["scenario"]["market"]["mechanism"]
    lines = {
        "no caching": _curve(ax, without, "hour", color=style.GREY, linestyle="--"),
        mechanism: _curve(ax, over_seeds(hours, "hour", "delay_ms"), "hour", color=style.INK),
    }
    if BOUND_COLUMN in hours and hours[BOUND_COLUMN].notna().any():
        # Marks and no line: the bound may be known in some hours only.
        bound = over_seeds(hours, "hour", BOUND_COLUMN)
        [lines["bound"]] = ax.plot(bound["hour"], bound["mean"], "x", color=style.PALETTE[5], ms=5)
    ax.set_ylim(0, 1.18 * ax.dataLim.ymax or 1)
    style.legend(ax, lines, loc="upper left", ncols=3)
    return ax


@fitted
def prices(results: Results, ax: Axes | None = None, hour: int | None = None) -> Axes:
    """Draw the mean price of a sold slot in each round, beside its value to the winner.

    Parameters
    ----------
    results : Results
        Of a run, or of a sweep that varies only the seed.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    hour : int, optional
        The hour to show. By default, the mean over the run.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the results are of several settings, have no `awards`, or lack that hour.

    Examples
    --------
    >>> from agents import CacheMarket
    >>> model = CacheMarket(seed=0, hours=2)
    >>> model.run_model()
    >>> prices(model.results, hour=2).get_title("left")
    'Prices by round, in hour 2'
    """
    awards = in_hour(results, one_setting(results, "prices", "awards"), hour)
    ax = style.axes(ax)
    style.title(ax, f"Prices by round, {'over all hours' if hour is None else f'in hour {hour}'}")
    style.count_axis(ax.xaxis, "Round")
    style.money_axis(ax.yaxis, "Mean for a slot", results)
    if awards.empty:
        return style.nothing_to_show(ax, "No slot was filled")
    value, price = (over_seeds(awards, "round", column) for column in ("value", "price"))
    if len(price) == 1:
        return _one_round(ax, pd.concat([value, price]))
    lines = {
        "value to the winner": _curve(ax, value, "round", color=style.GREY, linestyle="--"),
        "price": _curve(ax, price, "round", color=style.INK),
    }
    ax.set_ylim(0, 1.18 * ax.dataLim.ymax or 1)
    style.legend(ax, lines, loc="upper right")
    return ax


def _one_round(ax: Axes, rows: pd.DataFrame) -> Axes:
    """Bundles are sold all at once, which makes no curve."""
    reach = style.reach(rows) if rows["low"].notna().any() else None
    bars = ax.bar([0, 1], rows["mean"], 0.5, color=[style.PALE, style.INK], yerr=reach)
    ax.bar_label(bars, list(map(number, rows["mean"])), padding=3, size=style.SMALL)
    ax.set_xticks([0, 1], ["value to the winner", "price"])
    ax.set(xlabel="The only round", xlim=(-0.7, 1.7), ymargin=0.1)
    return ax


def _curve(ax: Axes, rows: pd.DataFrame, along: str, **look: Any) -> Any:
    rows = rows.sort_values(along)
    known = rows["mean"].notna()
    alone = known & ~known.shift(1, fill_value=False) & ~known.shift(-1, fill_value=False)
    marked = known if len(rows) <= _MOST_MARKERS else alone  # a line cannot show a lone point
    if rows["low"].notna().any():
        ax.fill_between(rows[along], rows["low"], rows["high"], fc=look["color"], alpha=0.15)
    return ax.plot(rows[along], rows["mean"], marker="o", ms=3, markevery=list(marked), **look)[0]
