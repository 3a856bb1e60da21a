"""The marks that plots are made of: a line, bars, and labels that keep clear of other marks."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.text import Annotation, Text

from runs.plots import style
from runs.plots.figures import TINY, room

_MOST_MARKERS = 60
_LONGEST_LEADER = 30  # points. Only the most wanted label may stand further off
_MOST_LABELS, _MOST_TRIED, _MOST_LEADERS = 60, 200, 8
_SQUARE, _SLANT = [(0, -1), (0, 1), (1, 0), (-1, 0)], [(1, -1), (1, 1), (-1, -1), (-1, 1)]
# Where a label may stand, in order: the length of its line in points, and its side of the mark.
# Lines slant, so that none is taken for a whisker.
_PLACES = np.array(
    [(0, *side) for side in _SQUARE + _SLANT]
    + [(length, *side) for length in (10, 18, 30, 50, 80, 130, 200) for side in _SLANT]
)


def line(ax: Axes, x: Any, y: Any, *, band: bool = False, **look: Any) -> Line2D:
    """Draw points joined by a line, or with `ls=""` the points alone.

    `x` and `y` are values, or the three rows of `intervals.figures_of`. Intervals are drawn as
    whiskers, or with `band` as a band around the line.
    """
    x, y = (np.atleast_2d(np.asarray(values, float)) for values in (x, y))
    look = {"color": style.INK, "marker": "o", "ms": 3.5, "lw": 1.3, **look}
    if x.shape[1] > _MOST_MARKERS and look.get("ls") != "":
        known = np.pad(~np.isnan(y[0]), 1)  # a line cannot show a lone point, so that is marked
        look["markevery"] = list(known[1:-1] & ~known[:-2] & ~known[2:])
    if band:
        ax.fill_between(x[0], y[1], y[2], facecolor=look["color"], alpha=0.18)
    if band or len(x) == len(y) == 1:
        return ax.plot(x[0], y[0], **look)[0]
    return ax.errorbar(x[0], y[0], _whiskers(y), _whiskers(x), elinewidth=0.9, **look).lines[0]


def bars(
    ax: Axes, names: Sequence[str], figures: Any, texts: Sequence[str], side: int = 0, **look: Any
) -> list[Annotation]:
    """Draw a bar for each name, from the top down, and return the texts written at their ends.

    `figures` are the three rows of `intervals.figures_of`. For bars in pairs, call it twice, with
    a `side` of -1 and of 1.
    """
    places, whiskers = np.arange(len(names)), {"ecolor": style.INK, "elinewidth": 0.9}
    size = float(np.clip(0.9 * 72 * ax.bbox.height / ax.figure.dpi / len(names), TINY, 9))
    middles, height = places + 0.19 * side, 0.35 if side else 0.7
    drawn = ax.barh(middles, figures[0], height, xerr=_whiskers(figures), error_kw=whiskers, **look)
    ax.set_yticks(places, [style.literal(name, 44) for name in names], fontsize=size)
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.margins(x=max(0.16, 1.1 / room(ax)[0]))  # for the texts
    if side >= 0 and not np.any(ax.dataLim.intervalx):  # all are drawn, and all are 0
        ax.set(xlim=(0, 1), xticks=[0])
    texts, behind = [text.replace("-", "−") for text in texts], {"fc": "white", "lw": 0, "pad": 0.5}
    return ax.bar_label(drawn, texts, padding=4, size=size, bbox=behind)


def _whiskers(figures: np.ndarray) -> np.ndarray | None:
    """How far intervals reach below and above. With one seed there are none."""
    return None if np.isnan(figures[1:]).all() else np.nan_to_num(np.abs(figures[1:] - figures[0]))


def labels(
    ax: Axes, marks: np.ndarray, texts: dict[int, str], radius_px: Callable[[], float]
) -> None:
    """Write texts by some of the marks, given by their rows in `marks`, the most wanted first.

    A label covers no mark or other label, and is nearer to its own mark than to any other. Where
    there is no such place, the first few stand further off, with a line, and the rest are left out.
    """
    look: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center"}
    look |= {"size": style.SMALL, "bbox": {"fc": "white", "lw": 0, "alpha": 0.8, "pad": 0.5}}
    leader, written = {"arrowstyle": "-", "lw": 0.7, "shrinkA": 0, "shrinkB": 0}, {}
    for n, mark in enumerate(list(texts)[:_MOST_TRIED]):
        look["arrowprops"] = leader if n < _MOST_LEADERS else None
        written[mark] = ax.annotate(texts[mark], marks[mark], (0, 0), in_layout=False, **look)
    if written:
        ax.add_artist(_LabelPlacer(marks, written, radius_px))


class _LabelPlacer(Artist):
    """Moves labels just before they are drawn, since only then is the size of the Axes known."""

    def __init__(
        self, marks: np.ndarray, written: dict[int, Annotation], radius_px: Callable[[], float]
    ) -> None:
        super().__init__()
        self.set_in_layout(False)
        self._marks, self._written, self._radius_px = marks, written, radius_px

    def draw(self, renderer: Any) -> None:
        assert self.axes is not None
        marks, frame = self.axes.transData.transform(self._marks), self.axes.bbox
        point, radius = renderer.points_to_pixels(1), self._radius_px()
        taken, shown = np.empty((0, 2, 2)), 0  # boxes, each a middle and half a size, in pixels
        for mark, label in self._written.items():
            label.set(visible=True, position=(0, 0))
            half = np.divide(Text.get_window_extent(label, renderer).size, 2) + point
            longest = (_LONGEST_LEADER if shown else np.inf) if label.arrow_patch else 0
            places = _PLACES[_PLACES[:, 0] <= longest]
            lengths, sides = places[:, 0], places[:, 1:]
            steps = sides * ((radius + point * (1 + lengths)) / np.hypot(*sides.T))[:, None]
            middles = marks[mark] + steps + sides * half
            leaders = marks[mark] + steps[:, None] * np.linspace(0.2, 1, 12)[:, None]
            others = marks[np.hypot(*(marks - marks[mark]).T) > radius]
            gaps = np.linalg.norm(np.maximum(np.abs(middles[:, None] - others) - half, 0), axis=2)
            free = gaps.min(axis=1, initial=np.inf) > radius + 5 * point
            free &= _clear(middles, half, taken) & _clear(leaders, 0, taken).all(axis=1)
            free &= ((middles - half >= frame.min) & (middles + half <= frame.max)).all(axis=1)
            label.set_visible(bool(free.any()) and shown < _MOST_LABELS)
            if label.get_visible():
                # Best is the first free place whose line passes over no other mark.
                apart = np.linalg.norm(leaders[:, :, None] - others, axis=3) > 0.7 * radius
                first, shown = np.argmax(free * (1 + apart.all(axis=(1, 2)))), shown + 1
                label.set_position((middles[first] - marks[mark]) / point)
                along = [(at, (point, point)) for at in leaders[first] if lengths[first]]
                taken = np.concatenate([taken, [(middles[first], half), *along]])
                if label.arrow_patch:
                    label.arrow_patch.set_visible(bool(along))


def _clear(middles: np.ndarray, half: Any, taken: np.ndarray) -> np.ndarray:
    """Whether each box misses all that are taken."""
    return (np.abs(middles[..., None, :] - taken[:, 0]) > half + taken[:, 1]).any(-1).all(-1)
