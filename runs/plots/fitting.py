"""Fitting a plot into a caller's small Axes, such as one column of a journal.

A plot is drawn as if it had room. Then its text is made smaller and wrapped, and a legend that
would squeeze the data moves above them.
"""

import textwrap
from collections.abc import Callable
from functools import wraps
from itertools import pairwise
from typing import Any, ParamSpec

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.legend import Legend
from matplotlib.ticker import FixedLocator, MaxNLocator

_NARROW, _SHORT = 4.2, 3.0  # inches: with less width or height than this, a plot is fitted
_TITLE, _LABEL, TINY = 8.5, 8.0, 7.0  # points
_LETTER = 0.56  # the mean width of a letter, over the size of its font
_Arguments = ParamSpec("_Arguments")


def fitted(plot: Callable[_Arguments, Axes]) -> Callable[_Arguments, Axes]:
    """Make a plot fit the Axes that its caller gives. A figure of its own has room already."""

    @wraps(plot)
    def draw(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Axes:
        ax = plot(*args, **kwargs)
        if any(given is ax for given in (*args, *kwargs.values())):
            _fit(ax)
        return ax

    return draw


def room(ax: Axes) -> tuple[float, float]:
    """The width and height, in inches, of the part of the figure for an Axes and its text."""
    width, height = np.divide(ax.figure.bbox.size, ax.figure.dpi)
    if (place := ax.get_subplotspec()) is None:
        return width * ax.get_position().width, height * ax.get_position().height
    grid = place.get_gridspec()
    across, down = np.array(grid.get_width_ratios()), np.array(grid.get_height_ratios())
    return (
        width * sum(across[n] for n in place.colspan) / sum(across),
        height * sum(down[n] for n in place.rowspan) / sum(down),
    )


def _fit(ax: Axes) -> None:
    width, height = room(ax)
    if width >= _NARROW and height >= _SHORT:
        return
    for part in (ax, *ax.child_axes):
        for axis in (part.xaxis, part.yaxis):
            axis.set_tick_params(labelsize=TINY)
            axis.label.set_fontsize(_LABEL)
    for text in ax.texts:
        text.set_fontsize(min(TINY, text.get_fontproperties().get_size_in_points()))
        text.set_text(_wrapped(text.get_text(), 0.36 * width, TINY, 4))
    if isinstance(ax.yaxis.get_major_locator(), FixedLocator):
        lines = 2 if len(ax.get_yticks()) <= 2.5 * height else 1
        names = [_wrapped(t.get_text(), 0.3 * width, TINY, lines) for t in ax.get_yticklabels()]
        ax.set_yticks(ax.get_yticks(), names)
    left = max((_inches(text)[0] for text in ax.get_yticklabels()), default=0)
    width -= left + (0.5 if ax.get_ylabel() else 0.2)
    heading = _wrapped(ax.get_title("left"), width, _TITLE)
    width_taken, height_taken = _place_legend(ax, width, height - 0.8)
    ax.set_title(heading, loc="left", fontsize=_TITLE, pad=4 + 72 * height_taken)
    width, height = width - width_taken, height - height_taken - 0.6 - 0.15 * heading.count("\n")
    ax.set_ylabel(_wrapped(ax.get_ylabel(), height, _LABEL))
    for part in (ax, *ax.child_axes):
        part.set_xlabel(_wrapped(part.get_xlabel(), width, _LABEL))
    _space_ticks(ax.xaxis, width)
    if isinstance(locator := ax.yaxis.get_major_locator(), MaxNLocator):
        locator.set_params(nbins=max(3, min(6, int(3.5 * height))))


def _place_legend(ax: Axes, width: float, height: float) -> tuple[float, float]:
    """Beside the data if it is slim, or else above. Returns the width and height that it takes."""
    if (old := ax.get_legend()) is None:
        return 0, 0
    heading, labels = old.get_title().get_text(), [text.get_text() for text in old.get_texts()]

    def rebuild(columns: int, label_width: float, **place: Any) -> Legend:
        look: dict[str, Any] = {"frameon": False, "fontsize": TINY, "title_fontsize": TINY}
        look |= {"handlelength": 1.4, "handletextpad": 0.4, "labelspacing": 0.25}
        look |= {"columnspacing": 1, "borderaxespad": 0, "borderpad": 0.2, "alignment": "left"}
        handles: Any = old.legend_handles
        box = ax.legend(handles, [" "] * len(labels), ncols=columns, **look, **place)
        box.set_title(_wrapped(heading, width, TINY))
        for text, label in zip(box.get_texts(), labels, strict=True):
            text.set_text(_wrapped(label, label_width, TINY, 2 if len(labels) <= 4 else 1))
        return box

    if len(labels) > 3:
        beside = _inches(rebuild(1, width, loc="upper left", bbox_to_anchor=(1.01, 1)))
        if beside[0] < 0.33 * width and beside[1] < height:
            return beside[0], 0
    label_width = width - 0.3 if len(labels) <= 4 else width / 2 - 0.35
    for columns in range(min(len(labels), 6), 0, -1):
        above = _inches(rebuild(columns, label_width, loc="lower left", bbox_to_anchor=(0, 1)))
        if above[0] <= width:
            break
    return 0, above[1]


def _space_ticks(axis: Axis, width: float) -> None:
    """Keep the labels along the bottom from running into each other."""
    locator = axis.get_major_locator()
    if isinstance(locator, MaxNLocator):
        widest = max((_inches(text)[0] for text in axis.get_ticklabels()), default=0)
        locator.set_params(nbins=max(2, min(8, int(width / (widest + 0.25)))))
    elif isinstance(locator, FixedLocator) and len(places := axis.get_majorticklocs()) > 1:
        texts, (low, high) = axis.get_ticklabels(), axis.get_view_interval()
        at = width * (places - low) / (high - low)
        if texts[0].get_rotation():  # slanted or upright, a label needs the height of a line
            needs = 1.3 * TINY / 72 * (1 if texts[0].get_rotation() == 90 else 2)
        else:
            gap = min(after - before for before, after in pairwise(at))
            for text in texts:
                text.set_text(_wrapped(text.get_text(), max(gap, 0.7), TINY, 3))
            needs = max(_inches(text)[0] for text in texts) + 0.02
            if needs > gap and len(texts) <= 12:  # few enough for each to keep its name
                for text in texts:
                    text.set(rotation=45, ha="right", rotation_mode="anchor")
                needs = 0
        kept = [0]
        for n in range(1, len(places)):
            if abs(at[n] - at[kept[-1]]) >= needs:
                kept.append(n)
        axis.set_ticks(places[kept], [texts[n].get_text() for n in kept])


def _inches(artist: Artist) -> tuple[float, float]:
    figure = artist.get_figure(root=True)
    assert figure is not None
    width, height = np.divide(artist.get_window_extent().size, figure.dpi)
    return width, height


def _wrapped(text: str, inches: float, points: float, most_lines: int = 3) -> str:
    """Text, with its dollars escaped, in lines of that width. If too long, its middle goes."""
    letters = max(8, int(72 * inches / (_LETTER * points)))
    plain = text.replace(r"\$", "$")
    if max(map(len, plain.split("\n"))) <= letters and plain.count("\n") < most_lines:
        return text
    name, bracket, unit = plain.partition(" (")
    lines = [name, f"({unit}"]
    if not bracket or "\n" in plain or max(map(len, lines)) > letters or most_lines < 2:
        lines = textwrap.wrap(plain, letters)
    if len(lines) > most_lines:  # names often differ at their ends
        start = lines[most_lines - 1][: (letters - 1) // 2]
        lines[most_lines - 1 :] = [f"{start}…{plain[len(start) + 1 - letters :]}"]
    return "\n".join(lines).replace("$", r"\$")
