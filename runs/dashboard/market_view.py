"""Market: plots of the whole run so far, and everyone's accounts."""

from typing import Any

import numpy as np
import pandas as pd
import solara
from matplotlib.axes import Axes

from runs import plots
from runs.dashboard.paired_market import PairedMarket, Snapshot, Timeline
from runs.dashboard.tab import Tab
from runs.dashboard.tab_state import TabState
from runs.dashboard.widgets import Plot, html, note
from runs.plots import drawing, style

_MOST_LINES = 10
_SMOOTHED_POINTS = 12
_TWIN: dict[str, Any] = {"color": style.PALETTE[5], "lw": 1.2}
_PARTS = {"transfer": {"color": style.GREY, "ls": ":"}, "royalty": {"color": "#56b4e9", "ls": "--"}}


@solara.component
def Market(tab: Tab, state: TabState) -> None:
    model, snapshot = state.model, state.snapshot
    if snapshot.played is None:
        note("Press ▶ or Step to run the first hour.", "empty")
        return
    timeline, sells = snapshot.timeline, model.traits.takes_bids
    learners = _changing_factors(model, timeline)
    with solara.Div():
        with solara.Div(classes=["cm-columns"]):
            if learners:
                with solara.Div():
                    Plot(_draw_factors, [model, timeline])
                    html("key.html", colours={n: model.provider_colours[n] for n in learners})
            if sells or timeline["revenue"].any() or timeline["twin_revenue"].any():
                Plot(_draw_revenue, [model, timeline]).key("revenue")
            Plot(_draw_delay, [model, timeline]).key("delay")
            # A fourth plot would make a step take over a second.
            if sells and not learners and not model.is_leased:
                Plot(_draw_prices, [snapshot]).key("prices")
        html("accounts.html", model=model, totals=snapshot.totals, hour=snapshot.played.accounts)


def _changing_factors(model: PairedMarket, timeline: Timeline) -> list[str]:
    """The first providers whose shading factor has changed during the run."""
    factors = {name: timeline["factor", name] for name in model.strategic}
    known = {name: values[~np.isnan(values)] for name, values in factors.items()}
    changing = [name for name, values in known.items() if not np.allclose(values, values[:1])]
    return changing[:_MOST_LINES]


def _draw_factors(model: PairedMarket, timeline: Timeline, ax: Axes) -> None:
    window = _SMOOTHED_POINTS * timeline.hours_per_point
    _over_hours(ax, timeline, f"Shading factors, and their mean over {window} hours")
    style.metric_axis(ax.yaxis, "factor")
    for name in _changing_factors(model, timeline):
        factors, colour = pd.Series(timeline["factor", name]), model.provider_colours[name]
        ax.plot(timeline["hour"], factors, ".", color=colour, ms=3, alpha=0.35, mew=0)
        smoothed = factors.rolling(_SMOOTHED_POINTS, min_periods=1).mean()
        ax.plot(timeline["hour"], smoothed, color=colour, lw=1.3)
    ax.set_ylim(0, 1.08 * max(1, ax.dataLim.ymax))


def _draw_delay(model: PairedMarket, timeline: Timeline, ax: Axes) -> None:
    _over_hours(ax, timeline, "Users' delay")
    style.metric_axis(ax.yaxis, "delay_ms")
    if np.isnan(timeline["delay_ms"]).all():
        style.nothing_to_show(ax, "No hour has had a request")
        return
    uncached = _line(ax, timeline, "no_cache_delay_ms", color=style.GREY, ls="--")
    _against_twin(ax, model, timeline, "delay_ms", {"no caching": uncached})


def _draw_revenue(model: PairedMarket, timeline: Timeline, ax: Axes) -> None:
    _over_hours(ax, timeline, "Operators' revenue in an hour")
    style.money_axis(ax.yaxis, "Revenue", model.settings)
    parts = {}
    for name, words in {"transfer": model.traits.transfers, "royalty": "royalties"}.items():
        if timeline[name].any():
            parts[f"of which {words}"] = _line(ax, timeline, name, **_PARTS[name], zorder=4)
    _against_twin(ax, model, timeline, "revenue", parts)


def _draw_prices(snapshot: Snapshot, ax: Axes) -> None:
    plots.prices(snapshot.last_hour, ax, snapshot.hour)


def _over_hours(ax: Axes, timeline: Timeline, title: str) -> None:
    style.axes(ax)
    style.title(ax, title)
    width = timeline.hours_per_point
    style.count_axis(ax.xaxis, "Hour" if width == 1 else f"Hour (a point is the mean of {width})")


def _against_twin(
    ax: Axes, model: PairedMarket, timeline: Timeline, name: str, others: dict[str, Any]
) -> None:
    """This market's line, the twin's unless it is the same, and a legend that has `others` too."""
    lines = {"this market": _line(ax, timeline, name, zorder=3), **others}
    if not np.allclose(timeline[name], timeline[f"twin_{name}"], atol=0, equal_nan=True):
        label = model.twin_mechanism or "truthful twin"
        lines[label[:16]] = _line(ax, timeline, f"twin_{name}", **_TWIN)
    low, high = min(0, ax.dataLim.ymin), max(0, ax.dataLim.ymax)
    ax.set_ylim(1.05 * low, low + 1.2 * (high - low or 1))
    style.legend(ax, lines, loc="upper left", ncols=3, columnspacing=1, handlelength=1.5)


def _line(ax: Axes, timeline: Timeline, name: str, **look: Any) -> Any:
    return drawing.line(ax, timeline["hour"], timeline[name], ms=2.5, **look)
