"""What each provider keeps and each operator takes."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from market.results import Results
from runs.plots import style
from runs.plots.rows import one_setting, over_seeds, without_rounding
from runs.text import number

_MOST_BARS = 60


def utility(results: Results, ax: Axes | None = None) -> Axes:
    """Each provider's utility over the run."""
    return _bars(results, ax, "provider", "utility", style.provider_colours)


def revenue(results: Results, ax: Axes | None = None) -> Axes:
    """Each operator's revenue over the run, from prices and not from fees."""
    return _bars(results, ax, "operator", "revenue", style.operator_colours)


def _bars(
    results: Results,
    ax: Axes | None,
    side: str,
    amount: str,
    colours: Callable[[Results], dict[str, str]],
) -> Axes:
    rows, fills = one_setting(results, amount, f"{side}s"), colours(results)
    shown = min(len(fills), _MOST_BARS)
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
    # A caller's Axes may be too short for a name on every bar at the usual size.
    room = 72 * ax.bbox.height / ax.figure.dpi / len(names)
    size = float(np.clip(0.9 * room, 5, 9))
    ax.bar_label(bars, list(map(number, totals["mean"])), padding=3, size=min(size, style.SMALL))
    strategies = rows.groupby(side)["strategy"].first()
    if strategies.nunique() > 1:
        names = [f"{name} ({strategies[name]})" for name in names]
    ax.set_yticks(places, [style.literal(name, 44) for name in names], fontsize=size)
    ax.tick_params(axis="y", length=0)
    ax.margins(x=0.14)
    ax.set_ylim(len(names) - 0.4, -0.6)
    if not totals["mean"].any():
        ax.set(xlim=(0, 1), xticks=[0])
    return ax
