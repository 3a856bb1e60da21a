"""Market: delay, prices, shading factors, and everyone's accounts."""

import solara
from matplotlib.axes import Axes

from market.results import Results
from runs import plots
from runs.dashboard.markup import Plots, html, note
from runs.dashboard.twins import Frame, TwinMarket
from runs.plots import style

_MOST_LINES = 10


@solara.component
def Market(model: TwinMarket, frame: Frame) -> None:
    if not frame.hour:
        note("Press ▶ or Step to run the first hour.", "empty")
        return
    last = frame.last_hours.providers.tail(len(model.providers))
    with solara.Div():
        Plots(_draw_hours, [frame], (11.5, 3.4), 3)
        html(
            "accounts.html",
            totals=frame.totals,
            colours=style.provider_colours(frame.last_hours),
            operator_colours=style.operator_colours(frame.last_hours),
            providers=last.to_dict("records"),
            operators=model.world.operator_names,
        )


def _draw_hours(frame: Frame, delay: Axes, prices: Axes, factors: Axes) -> None:
    plots.delay(frame.last_hours, delay)
    plots.prices(frame.last_hours, prices, frame.hour)
    _draw_factors(frame.last_hours, factors)


def _draw_factors(last_hours: Results, ax: Axes) -> None:
    style.axes(ax)
    style.title(ax, "Share of its value that each bids")
    style.count_axis(ax.xaxis, "Hour")
    style.metric_axis(ax.yaxis, "factor")
    factors = last_hours.providers.pivot(index="hour", columns="provider", values="factor")
    colours = style.provider_colours(last_hours)
    names = [name for name in colours if factors[name].notna().any()]
    if not names:
        style.nothing_to_show(ax, "No strategy has a factor")
        return
    names.sort(key=lambda name: (factors[name] == 1).all())  # the truthful are the first to go
    for name in reversed(names[:_MOST_LINES]):
        ax.plot(factors[name], color=colours[name], marker="o", ms=2.5, lw=1, ds="steps-mid")
    ax.set_ylim(0, 1.1 * max(1, factors.max(axis=None)))
