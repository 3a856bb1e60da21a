"""What each provider keeps and each operator takes."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from market.results.tables import Results
from runs.plots import style
from runs.plots.fitting import TINY, fitted, room
from runs.plots.rows import one_setting, over_seeds, without_rounding
from runs.text import number

_MOST_BARS = 60


@fitted
def utility(results: Results, ax: Axes | None = None) -> Axes:
    """Draw each provider's utility over the run as a bar.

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
    >>> utility(model.results).get_title("left")
    'Utility by provider'
    """
    return _bars(results, ax, "provider", "utility", style.provider_colours)


@fitted
def revenue(results: Results, ax: Axes | None = None) -> Axes:
    """Draw each operator's revenue over the run as a bar. Replacement fees are not in it.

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
    >>> revenue(model.results).get_title("left")
    'Revenue by operator'
    """
    return _bars(results, ax, "operator", "revenue", style.operator_colours)


def profit(results: Results) -> Axes:
    """Each operator's profit over the run, for reports."""
    return _bars(results, None, "operator", "profit", style.operator_colours)


def _bars(
    results: Results,
    ax: Axes | None,
    side: str,
    amount: str,
    colours: Callable[[Results], dict[str, str]],
) -> Axes:
    rows, fills = one_setting(results, amount, f"{side}s"), colours(results)
    # A caller's Axes may be too short for a legible name on every bar. Its title and axis, and
    # a legend above its neighbour, can take 1.3 inches.
    most = _MOST_BARS if ax is None else max(3, int(72 * (room(ax)[1] - 1.3) / (1.25 * TINY)))
    shown = min(len(fills), _MOST_BARS, most)
    ax = style.axes(ax, (style.SIZE[0], max(1.2 + 0.36 * min(shown, 8), 1 + 0.17 * shown)), "x")
    cut = f": the {shown} highest of {len(fills):,}" if shown < len(fills) else ""
    style.title(ax, f"{amount.capitalize()} by {side}{cut}")
    style.metric_axis(ax.xaxis, amount, results)
    if rows.empty:
        return style.nothing_to_show(ax, "No hour has been run")
    totals = over_seeds(rows, side, amount, "sum").nlargest(shown, "mean").sort_index()
    totals = without_rounding(results, totals, ["mean", "low", "high"])
    names, places = list(totals[side]), np.arange(len(totals))
    bars = ax.barh(
        places,
        totals["mean"],
        0.7,
        color=[fills[name] for name in names],
        xerr=style.reach(totals) if totals["low"].notna().any() else None,
    )
    size = float(np.clip(0.9 * 72 * ax.bbox.height / ax.figure.dpi / len(names), TINY, 9))
    ax.bar_label(bars, list(map(number, totals["mean"])), padding=3, size=min(size, style.SMALL))
    strategies = rows.groupby(side)["strategy"].first()
    if strategies.nunique() > 1:
        names = [f"{name} ({strategies[name]})" for name in names]
    ax.set_yticks(places, [style.literal(name, 44) for name in names], fontsize=size)
    ax.tick_params(axis="y", length=0)
    ax.margins(x=max(0.14, 1.1 / room(ax)[0]))  # for the figures
    ax.set_ylim(len(names) - 0.4, -0.6)
    if not totals["mean"].any():
        ax.set(xlim=(0, 1), xticks=[0])
    return ax
