"""The paper's Figures 7 to 13, and one for its footnote 3."""

from collections.abc import Callable
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from market.results.tables import BOUND_COLUMN
from runs.intervals import mean_interval
from runs.plots import drawing, style
from runs.plots.maps import draw_stations
from runs.reproduction.claims import PAPER_ACCURACY, PAPER_KNEE, PAPER_TOP_PRICE
from runs.reproduction.evidence import Evidence, by_seed, correlation, random_layouts

Drawing = Callable[[Evidence], Figure]
FIGURES: list[tuple[str, str, str, Drawing]] = []  # a file's stem, a title, a caption, a drawing

_BANDS = "Bands are 95% intervals over seeds."
_OVERLAP = "Overlap (%)"
_SCHEMES: dict[str, dict[str, Any]] = {
    "none": {"color": style.GREY, "marker": "v"},
    "most_popular": {"color": style.colour(1), "marker": "s"},
    # Greedy caching and the auction all but coincide, so one is drawn hollow, around the other.
    "greedy": {"color": style.colour(2), "marker": "D", "mfc": "none", "ms": 6, "ls": "--"},
    "matching": {"color": style.colour(0), "marker": "o"},
}
_SCHEME_NAMES = {
    "none": "no caching",
    "most_popular": "most popular",
    "greedy": "greedy",
    "matching": "auction",
}


def _figure(stem: str, title: str, caption: str) -> Callable[[Drawing], Drawing]:
    def register(draw: Drawing) -> Drawing:
        FIGURES.append((stem, title, caption, draw))
        return draw

    return register


@_figure(
    "figure-07",
    "Figure 7: the two layouts",
    "A random layout and the hex grid, from the runs of Figure 11. No point lies under four discs.",
)
def _layouts(evidence: Evidence) -> Figure:
    figure, panels = _panels((9, 3.9), "Random", "Hex grid", grid="")
    for ax, layout in zip(panels, ("random", "hex"), strict=True):
        label = ax.get_title("left")  # which the map replaces
        runs = evidence.layouts[evidence.layouts["layout"] == layout]
        run = runs.loc[(runs["overlap"] - 0.54).abs().idxmin()]
        draw_stations(evidence.stations[evidence.stations["run"] == run["run"]], ax, names=[])
        style.title(ax, f"{label}, overlap {run['overlap_reached']:.0%}")
    if legend := panels[0].get_legend():
        legend.remove()
    return figure


@_figure(
    "figure-08",
    "Figure 8: delay through the day",
    "(a) The four schemes, and the linear bound in sampled hours. (b) The same runs, against "
    f"greedy caching on the same seed. {_BANDS}",
)
def _day(evidence: Evidence) -> Figure:
    figure, (whole, close) = _panels((9.5, 3.9), "Delay", "Against greedy caching")
    delays = {name: by_seed(evidence.hours, "hour", mechanism=name) for name in _SCHEMES}
    bound = by_seed(evidence.hours, "hour", BOUND_COLUMN)
    marks = {"color": style.INK, "marker": "x", "ms": 5, "ls": ""}
    lines = {_SCHEME_NAMES[name]: _curve(whole, delays[name], **_SCHEMES[name]) for name in delays}
    lines["bound"] = _curve(whole, bound, **marks)
    style.metric_axis(whole.yaxis, "delay_ms")
    whole.set_ylim(bottom=0)
    style.legend(whole, lines, loc="upper left")

    for name in list(delays)[1:]:
        _curve(close, delays[name] / delays["greedy"] - 1, **_SCHEMES[name])
    _curve(close, bound / delays["greedy"][bound.columns] - 1, **marks)
    style.percent_axis(close.yaxis, "Delay above greedy caching (%)")
    for ax in (whole, close):
        style.count_axis(ax.xaxis, "Hour")
    return figure


@_figure(
    "figure-09",
    "Figure 9: delay against capacity",
    f"The day's mean delay under the auction, for each size of catalogue. {_BANDS}",
)
def _capacity(evidence: Evidence) -> Figure:
    figure, [ax] = _panels((7, 4))
    lines = {
        f"{contents:,} contents": _curve(ax, by_seed(rows, "capacity_gb"), **_series(n))
        for n, (contents, rows) in enumerate(evidence.capacity.groupby("contents"))
    }
    ax.set_xlabel("Capacity of a station (GB)")
    style.metric_axis(ax.yaxis, "delay_ms")
    style.legend(ax, reversed(lines.items()), loc="upper right")
    return figure


@_figure(
    "figure-10",
    "Figure 10: delay against overlap",
    f"The hex grid, at three choosing delays. The panels span equal ranges of delay. {_BANDS}",
)
def _overlap(evidence: Evidence) -> Figure:
    groups = evidence.overlap.groupby("choosing_ms")
    figure, panels = _panels((9.5, 3.5), *(f"Choosing delay {ms:g} ms" for ms, _ in groups))
    for ax, (_, rows) in zip(panels, groups, strict=True):
        lines = {
            _SCHEME_NAMES[m]: _curve(ax, by_seed(rows, "overlap", mechanism=m), **_SCHEMES[m])
            for m in ("most_popular", "matching")
        }
        style.percent_axis(ax.xaxis, _OVERLAP)
    # On a scale of its own, a flat curve would look as steep as the others.
    half = max(np.ptp(ax.get_ylim()) for ax in panels) / 2
    for ax in panels:
        middle = np.mean(ax.get_ylim())
        ax.set_ylim(middle - half, middle + half)
        style.metric_axis(ax.yaxis, "delay_ms")
    style.legend(panels[0], lines, loc="lower left")
    return figure


@_figure(
    "figure-11",
    "Figure 11: random layouts against the hex grid",
    "(a) Each star is one layout, at the overlap that it reached. (b) Each layout against the grid "
    "of the same overlap and seed, which takes out the differences between catalogues. The band "
    "is a 95% interval over seeds.",
)
def _random(evidence: Evidence) -> Figure:
    figure, (whole, paired) = _panels((9.5, 3.9), "Delay", "Against the grid")
    rows = random_layouts(evidence)
    stars: dict[str, Any] = {"color": style.colour(5), "marker": "*", "ms": 5, "ls": ""}
    label = f"{len(rows)} random layouts, r = {correlation(evidence):.2f}".replace("-", "−")
    lines = {
        label: drawing.line(whole, rows["overlap_reached"], rows["delay_ms"], **stars),
        "hex grid": _curve(whole, by_seed(evidence.layouts, "overlap", layout="hex"), **_series(0)),
    }
    style.metric_axis(whole.yaxis, "delay_ms")
    style.legend(whole, lines, loc="upper right")
    paired.axhline(0, color=style.colour(0))
    drawing.line(paired, rows["overlap_reached"], rows.eval("delay_ms / hex_delay_ms - 1"), **stars)
    style.percent_axis(paired.yaxis, "Delay above the hex grid (%)")
    for ax in (whole, paired):
        style.percent_axis(ax.xaxis, _OVERLAP)
    return figure


@_figure(
    "figure-12",
    "Figure 12: the replacement price",
    "Left, the paper's range of prices; right, a wider one. The dotted line is "
    f"the paper's knee. Replacement is the mean over hours after the first. {_BANDS}",
)
def _replacement(evidence: Evidence) -> Figure:
    ranges = ("The paper's range", "A wider range")
    figure, panels = _panels((9, 5.6), *ranges, rows=2, sharex="col", sharey="row")
    for n, metric in enumerate(("replacement", "delay_ms")):
        table = by_seed(evidence.replacement, "price", metric)
        near, far = panels[2 * n : 2 * n + 2]
        _curve(near, table.loc[:, :PAPER_TOP_PRICE], **_series(n))
        _curve(far, table, **_series(n))
        for ax in (near, far):
            ax.axvline(PAPER_KNEE, color=style.GREY, linestyle=":")
        style.metric_axis(near.yaxis, metric)
    panels[0].set_ylim(bottom=0)
    top = table.columns.max()
    panels[3].set_xscale("symlog", linthresh=1, linscale=0.5)
    panels[3].xaxis.set_minor_locator(NullLocator())
    panels[3].set_xlim(-0.1, 1.3 * top)
    panels[3].set_xticks(ticks := [0, 1, PAPER_TOP_PRICE, 20, 80, top], [f"{x:g}" for x in ticks])
    panels[2].set_xlabel("Replacement price ω")
    panels[3].set_xlabel("Replacement price ω (logarithmic above 1)")
    return figure


@_figure(
    "figure-13",
    "Figure 13: the accuracy of bids",
    "(a) Processor time and (b) iterations of the ascending solver, over sampled rounds. (c) The "
    "day's delay against that of exact bids, over all rounds; the dotted line is where the paper "
    f"finds it flat. Overlap is 34%. {_BANDS}",
)
def _accuracy(evidence: Evidence) -> Figure:
    figure, (seconds, iterations, delay) = _panels((10, 3.6), "Time", "Iterations", "Delay")
    catalogues, lines = sorted(evidence.accuracy["contents"].unique()), {}
    for (size, contents), rows in evidence.accuracy.groupby(["capacity_gb", "contents"]):
        look = _series(2 * catalogues.index(contents))  # the colours of Figure 9
        if size != evidence.accuracy["capacity_gb"].min():
            look |= {"ls": "--", "mfc": "white"}
        where = {"capacity_gb": size, "contents": contents}
        _curve(seconds, 1000 * by_seed(evidence.rounds, "accuracy", "seconds", **where), **look)
        _curve(iterations, by_seed(evidence.rounds, "accuracy", "iterations", **where), **look)
        table = by_seed(rows, "accuracy")
        excess = table.drop(columns=np.inf).div(table[np.inf], axis=0) - 1
        lines[f"{contents:,} contents, {size:,g} GB"] = _curve(delay, excess, **look)
    for ax in (seconds, iterations, delay):
        ax.set_xscale("log")
        ax.set_xticks(excess.columns, [f"{accuracy:g}" for accuracy in excess.columns])
        ax.xaxis.set_minor_locator(NullLocator())
        ax.set_xlabel("Accuracy α")
    seconds.set(ylabel="Time for a round (ms)", ylim=(0, None))
    iterations.set(ylabel="Iterations in a round", ylim=(0, None))
    delay.axvline(PAPER_ACCURACY, color=style.GREY, linestyle=":")
    style.percent_axis(delay.yaxis, "Delay above exact bids (%)")
    style.legend(iterations, lines, loc="upper left")
    return figure


@_figure(
    "footnote-3",
    "Footnote 3: departing from true values",
    "One provider's utility against bidding truthfully, while the others stay truthful. The paper "
    f"has no such figure. {_BANDS}",
)
def _bidding(evidence: Evidence) -> Figure:
    ways = ("Varying bids at random", "Scaling every bid")
    figure, (noisy, shaded) = _panels((9, 3.6), *ways, sharey=True)
    for ax, axis, truthful in ((noisy, "spread", 0), (shaded, "factor", 1)):
        table = by_seed(evidence.bidding, axis, "utility")
        ax.axhline(0, color=style.GREY, linewidth=0.8)
        _curve(ax, table.sub(table[truthful], axis=0) / abs(table[truthful].mean()), **_series(0))
    style.percent_axis(noisy.xaxis, "Random variation of each bid (± %)")
    style.percent_axis(noisy.yaxis, "Gain in utility (%)")
    style.metric_axis(shaded.xaxis, "factor")
    return figure


def _panels(
    size: tuple[float, float], *titles: str, rows: int = 1, grid: str = "y", **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """A column for each title, lettered from (a). With no title, the figure is one panel."""
    figure = Figure(size, layout="constrained", label=style.OURS)
    panels = figure.subplots(rows, len(titles) or 1, squeeze=False, **sharing)
    for ax, letter, title in zip(panels[0], ascii_lowercase, titles, strict=False):
        style.title(ax, f"({letter}) {title}")
    return figure, [style.axes(ax, grid=grid) for ax in panels.flat]


def _series(number: int) -> dict[str, Any]:
    return {"color": style.colour(number), "marker": style.MARKERS[number]}


def _curve(ax: Axes, table: pd.DataFrame, **look: Any) -> Any:
    """The mean of each column of a `by_seed` table, in its band, or on bars if it has no line."""
    figures = np.transpose([mean_interval(table[column]) for column in table])
    return drawing.line(ax, table.columns, figures, band=look.get("ls") != "", **look)
