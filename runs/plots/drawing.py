"""The marks that plots are made of: a line, bars, and labels that keep clear of other marks."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox, offset_copy

from runs.plots import style

_MOST_MARKERS = 60
_MOST_LABELS = 120  # that are tried
# The sides of its mark on which a label may stand, the best first.
_SIDES = np.array([(0, -1), (0, 1), (1, 0), (-1, 0), (1, -1), (1, 1), (-1, -1), (-1, 1)])


def line(
    ax: Axes, x: Any, y: Any, *, band: bool = False, dodge: Any = (0, 0), **look: Any
) -> Line2D:
    """Draw points joined by a line, or with `ls=""` the points alone.

    `x` and `y` are values, or the three rows of `intervals.figures_of`. Intervals are drawn as
    whiskers, or with `band` as a band around the line. `dodge` moves the marks right and up by so
    many points, so that whiskers at one place do not hide each other.
    """
    x, y = (np.atleast_2d(np.asarray(values, float)) for values in (x, y))
    look = {"color": style.INK, "marker": "o", "ms": 3.5, "lw": 1.3, **look}
    if x.shape[1] > _MOST_MARKERS and look.get("ls") != "":
        known = np.pad(~np.isnan(y[0]), 1)  # a line cannot show a lone point, so that is marked
        look["markevery"] = list(known[1:-1] & ~known[:-2] & ~known[2:])
    if band:
        ax.fill_between(x[0], y[1], y[2], facecolor=look["color"], alpha=0.18)
    if band or len(x) == len(y) == 1:
        drawn: list[Any] = ax.plot(x[0], y[0], **look)
    else:
        look |= {"elinewidth": 0.9, "capsize": 2}
        drawn = ax.errorbar(x[0], y[0], _whiskers(y), _whiskers(x), **look).get_children()
    if any(dodge):
        moved = offset_copy(ax.transData, ax.get_figure(root=True), dodge[0], dodge[1], "points")
        for artist in drawn:
            artist.set_transform(moved)
    return drawn[0]


def dodge(number: int, count: int) -> float:
    """How many points aside the nth of several series stands."""
    return min(6, 36 / count) * (number - (count - 1) / 2)


def bars(
    ax: Axes, names: Sequence[str], figures: Any, texts: Sequence[str], side: int = 0, **look: Any
) -> list[Annotation]:
    """Draw a bar for each name, from the top down, and return the texts written at their ends.

    `figures` are the three rows of `intervals.figures_of`. For bars in pairs, call it twice, with
    a `side` of -1 and of 1.
    """
    places, whiskers = np.arange(len(names)), {"ecolor": style.INK, "elinewidth": 0.9}
    size = float(np.clip(0.9 * 72 * ax.bbox.height / ax.figure.dpi / len(names), style.TINY, 9))
    middles, height = places + 0.19 * side, 0.35 if side else 0.7
    drawn = ax.barh(middles, figures[0], height, xerr=_whiskers(figures), error_kw=whiskers, **look)
    ax.set_yticks(places, [style.literal(name, 44) for name in names], fontsize=size)
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.margins(x=max(0.16, 1.1 / style.room(ax)[0]))  # for the texts
    if side >= 0 and not np.any(ax.dataLim.intervalx):  # all are drawn, and all are 0
        ax.set(xlim=(0, 1), xticks=[0])
    texts, behind = [text.replace("-", "−") for text in texts], {"fc": "white", "lw": 0, "pad": 0.5}
    return ax.bar_label(drawn, texts, padding=4, size=size, bbox=behind)


def _whiskers(figures: np.ndarray) -> np.ndarray | None:
    """How far intervals reach below and above. With one seed there are none."""
    reach = np.nan_to_num(np.abs(figures[1:] - figures[0]))
    return reach if reach.any() else None


def labels(
    ax: Axes, marks: np.ndarray, texts: dict[int, str], radius_px: Callable[[], float]
) -> None:
    """Write texts by some of the marks, given by their rows in `marks`, the most wanted first.

    A label that would cover a mark or another label on every side of its own is left out.
    """
    look: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center"}
    look |= {"size": style.SMALL, "bbox": {"fc": "white", "lw": 0, "alpha": 0.8, "pad": 0.5}}
    written = [
        ax.annotate(texts[mark], marks[mark], (0, 0), in_layout=False, **look)
        for mark in list(texts)[:_MOST_LABELS]
    ]
    ax.add_artist(_LabelPlacer(marks, written, radius_px))


class _LabelPlacer(Artist):
    """Moves labels just before they are drawn, since only then is the size of the Axes known.

    matplotlib cannot keep labels apart.
    """

    def __init__(
        self, marks: np.ndarray, written: list[Annotation], radius_px: Callable[[], float]
    ) -> None:
        super().__init__()
        self.set_in_layout(False)
        self._marks, self._written, self._radius_px = marks, written, radius_px

    def draw(self, renderer: Any) -> None:
        assert self.axes is not None
        to_pixels, frame = self.axes.transData.transform, self.axes.bbox
        point, radius = renderer.points_to_pixels(1), self._radius_px()
        marks = to_pixels(self._marks)
        taken: list[Bbox] = []
        for label in self._written:
            label.set(visible=True, position=(0, 0))
            own = to_pixels(label.xy)
            half = np.divide(label.get_window_extent(renderer).size, 2) + point
            label.set_visible(False)
            for side in _SIDES:
                middle = own + side * (half + (radius + point) / np.hypot(*side))
                box = Bbox([middle - half, middle + half])
                gap = np.hypot(*(marks - marks.clip(box.min, box.max)).T).min()
                is_inside = frame.count_contains(box.corners()) == 4
                if gap > radius + 0.99 * point and is_inside and not box.count_overlaps(taken):
                    label.set(visible=True, position=(middle - own) / point)
                    taken.append(box)
                    break
