"""What every plot shares: colours, figures, literal text, legends and units.

Everything is set on the artists, never in rcParams, which belong to the user and to other threads.
"""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.ticker import Formatter, MaxNLocator, PercentFormatter

from market.errors import natural_order
from market.results.metrics import MONEY, SHARE, metric
from market.results.tables import Results
from runs.presentation import period
from runs.text import MoneySource, currency, number, printable

# Okabe and Ito's colours, then three of Tol's. Operators take others of Tol's, all darker.
PALETTE = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442"),
    *("#332288", "#882255", "#999933"),
)
OPERATOR_PALETTE = ("#222255", "#aa7744", "#225522", "#aa4499", "#44aa99", "#663333")
_TINTS = (0.0, 0.5, -0.4, 0.25, -0.2)  # toward white, or black, each time a palette is used up
MARKERS = "osD^vP<X>*"
INK, GREY, PALE = "#222222", "#6b6b6b", "#c4c4c4"
SMALL, TINY = 8.5, 7.0  # points
_NARROW, _SHORT = 4.2, 3.0  # inches: with less width or height than this, a plot is fitted
_LETTER = 0.056  # inches: the mean width of a TINY letter
OURS = "cachemarket"  # the label of a figure that is made to suit its plot
SIZE = (5.4, 3.4)  # inches: in half of a report's width, SMALL text is then 12 pixels high


def colour(index: int, palette: Sequence[str] = PALETTE) -> str:
    """The colour of the nth series. It does not depend on how many there are."""
    lap, place = divmod(index, len(palette))
    tint, rgb = _TINTS[lap % len(_TINTS)], np.array(to_rgb(palette[place]))
    return to_hex(tuple(rgb + abs(tint) * ((tint > 0) - rgb)))


def colours(names: Iterable[str], palette: Sequence[str] = PALETTE) -> dict[str, str]:
    """Each name's colour, by its place in the order of names."""
    return {name: colour(n, palette) for n, name in enumerate(natural_order(set(names)))}


def party_colours(results: Results, side: str) -> dict[str, str]:
    """The colour of each "provider" or "operator", which is the same in every plot."""
    names = set(results.meta["scenario"].get(f"{side}s", {})) - {"default"}
    if f"{side}s" in results.tables:  # a sweep's later settings may bring more
        names.update(getattr(results, f"{side}s")[side].unique())
    return colours(names, OPERATOR_PALETTE if side == "operator" else PALETTE)


def axes(ax: Axes | None = None, size: tuple[float, float] = SIZE, grid: str = "y") -> Axes:
    """The given Axes, or one in a new figure, in the house style. `grid` is x, y, both or empty."""
    # pyplot does not know of a new figure, so nothing need close it.
    ax = Figure(size, layout="constrained", label=OURS).add_subplot() if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY, labelsize=9)
    ax.set_axisbelow(True)
    if grid:
        ax.grid(True, axis=grid, color="#e6e6e6", linewidth=0.7)  # type: ignore[arg-type]
    return ax


def room(ax: Axes) -> tuple[float, float]:
    """The width and height, in inches, of the part of the figure for an Axes and its text."""
    if (place := ax.get_subplotspec()) is None:
        return ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi
    grid, (width, height) = place.get_gridspec(), np.divide(ax.figure.bbox.size, ax.figure.dpi)
    across, down = np.array(grid.get_width_ratios()), np.array(grid.get_height_ratios())
    return (
        width * across[place.colspan].sum() / across.sum(),
        height * down[place.rowspan].sum() / down.sum(),
    )


def is_small(ax: Axes) -> bool:
    """Whether a caller's Axes is as small as one column of a journal."""
    width, height = room(ax)
    return ax.figure.get_label() != OURS and (width < _NARROW or height < _SHORT)


def wrapped(text: str, inches: float, most_lines: int = 3) -> str:
    """`literal` text in lines of that width at the size `TINY`. If too long, its middle goes.

    matplotlib's wrap=True cannot wrap a legend. With it alone, 2 of 12 kinds of plot left their
    data under 1.3 inches of a 3.6-inch column. With this, each has 1.5 or more.
    """
    letters, plain = max(8, int(inches / _LETTER)), text.replace(r"\$", "$")
    lines = textwrap.wrap(plain, letters)
    if len(lines) > most_lines:  # names often differ at their ends
        start = lines[most_lines - 1][: (letters - 1) // 2]
        lines[most_lines - 1 :] = [f"{start}…{plain[len(start) + 1 - letters :]}"]
    return "\n".join(lines).replace("$", r"\$")


def literal(text: object, most: int = 80) -> str:
    """Text that matplotlib shows as typed, not as mathematics. Past `most`, its middle goes."""
    shown = printable(text)
    if len(shown) > most:
        shown = f"{shown[: most // 2]}…{shown[-(most // 2 - 1) :]}"
    return shown.replace("$", r"\$")


def title(ax: Axes, text: str) -> None:
    ax.set_title(literal(text, 120), loc="left", fontsize=11)


def legend(
    ax: Axes, entries: Mapping[str, Any] | Iterable[tuple[str, Any]], **options: Any
) -> Legend:
    """A legend of labels, as typed, and their artists: beside the plot unless `loc` is given."""
    pairs = list(entries.items() if isinstance(entries, Mapping) else entries)
    labels = [literal(label) for label, _ in pairs]
    look: dict[str, Any] = {"frameon": False, "fontsize": SMALL, "title_fontsize": SMALL}
    look |= {"alignment": "left", "ncols": -(-len(pairs) // 25)}
    if "loc" not in options:
        look |= {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "borderaxespad": 0.1}
        width, height = room(ax)
        lines = 3 if len(pairs) < 2 * height else 1 if sum(map(len, labels)) > 200 else 2
        labels = [wrapped(text, 0.23 * width, lines if is_small(ax) else 3) for text in labels]
        look["title"] = wrapped(literal(options.pop("title", "")), 0.23 * width + 0.2, 6)
    if is_small(ax):
        look |= {"fontsize": TINY, "title_fontsize": TINY, "markerscale": 0.8, "borderpad": 0.1}
        look |= {"handlelength": 1.2, "handletextpad": 0.4, "labelspacing": 0.2, "columnspacing": 1}
    # Labels are set afterwards, since matplotlib drops those that begin with an underscore.
    box = ax.legend([artist for _, artist in pairs], [" "] * len(pairs), **look | options)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(label)
    return box


def nothing_to_show(ax: Axes, why: str) -> Axes:
    """Say why a plot is empty, in place of scales that would mean nothing."""
    ax.text(0.5, 0.5, why, transform=ax.transAxes, ha="center", va="center", color=GREY)
    ax.set(xticks=[], yticks=[])
    return ax


class Amounts(Formatter):
    """Ticks as the tables write numbers, with more figures where those would look alike."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return number(float(x))

    def format_ticks(self, values: list[float]) -> list[str]:
        largest = max(map(abs, values), default=0)
        labels = [self(0 if abs(value) < 1e-12 * largest else value) for value in values]
        if largest >= 1e6:  # 0.5M beside 1M, not 500,000
            pairs = zip(values, labels, strict=True)
            labels = [f"{v / 1e6:.4g}M" if 1e5 <= abs(v) < 1e6 else label for v, label in pairs]
        if len(set(labels)) < len(labels):
            labels = [f"{value:,.12g}" for value in values]
        return [label.replace("-", "−") for label in labels]


def money_axis(axis: Axis, what: str, source: MoneySource = None) -> None:
    """Label an axis as money, with ticks like 1.5G. `source` is the results or their scenario."""
    axis.set_label_text(f"{what} ({literal(currency(source) or 'request-ms saved', 24)})")
    _amounts(axis)


def _amounts(axis: Axis) -> None:
    axis.set_major_formatter(Amounts())
    if axis.get_scale() == "linear":  # few enough for labels like 100,000 to stand side by side
        bins = 3 if axis is axis.axes.xaxis and is_small(axis.axes) else 6
        axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 2.5, 5, 10]))


def percent_axis(axis: Axis, label: str) -> None:
    """Show shares of 1 as percentages."""
    axis.set_label_text(label)
    axis.set_major_formatter(PercentFormatter(1))


def count_axis(axis: Axis, label: str) -> None:
    """Ticks at whole numbers only."""
    axis.set_label_text(label)
    axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 4, 5, 10]))


def metric_axis(axis: Axis, name: str, source: MoneySource = None) -> None:
    """The label, unit and ticks of a column of the results. Money is in `source`'s currency."""
    label, unit = metric(name).label, metric(name).unit
    if unit == SHARE:
        percent_axis(axis, f"{label} (%)")
    elif unit == MONEY:
        if isinstance(source, Results) and metric(name).over_hours == "sum":
            label = f"{label} {period(source)}".strip()
        money_axis(axis, label, source)
    else:
        axis.set_label_text(f"{label} ({unit})" if unit else label)
        _amounts(axis)
