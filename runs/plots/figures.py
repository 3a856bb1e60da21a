"""A finished plot's figure: fitting the plot into it, and writing it to a file.

A plot is drawn as if it had room. Then a legend that would squeeze the data moves above them. In a
small Axes, such as one column of a journal, text is also made smaller and wrapped.
"""

import io
import textwrap
import threading
from collections.abc import Callable
from functools import wraps
from itertools import pairwise, product
from pathlib import Path
from typing import Any, ParamSpec

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator

from market.errors import InputError
from runs.plots import style
from runs.store.files import replacing

_NARROW, _SHORT = 4.2, 3.0  # inches: with less width or height than this, a plot is fitted
_TITLE, _LABEL, TINY = 8.5, 8.0, 7.0  # points
_LETTER = 0.56  # the mean width of a letter, over the size of its font
_BESIDE = 0.45  # the most of the width that a legend may take from the data
_Arguments = ParamSpec("_Arguments")
# With no dates and a fixed salt, the same plot gives the same bytes.
_METADATA: dict[str, dict[str, None]] = {
    "png": {},
    "svg": dict.fromkeys(["Date", "Creator", "Format", "Type"]),
    "pdf": {"CreationDate": None},
}
# Text stays text, which can be searched and edited; publishers refuse Type 3 fonts.
_VECTOR = {"svg.fonttype": "none", "svg.hashsalt": "cachemarket", "pdf.fonttype": 42}
_WRITING = threading.Lock()  # matplotlib takes those three from rcParams and nowhere else


def save(ax_or_figure: Axes | Figure, path: str | Path) -> Path:
    """Write a plot's whole figure to a file.

    Parameters
    ----------
    ax_or_figure : matplotlib Axes or Figure
    path : str or Path
        Its ending picks the format: .png (200 dpi), .svg or .pdf. A file there is replaced.

    Returns
    -------
    Path
        The file that was written.

    Raises
    ------
    InputError
        If the path has another ending, or is a folder.

    Examples
    --------
    >>> save(Figure(), "empty.svg").name
    'empty.svg'
    """
    path = Path(path)
    kind = path.suffix.lower().removeprefix(".")
    if kind not in _METADATA or path.is_dir():
        raise InputError(f"Cannot draw into {path}. Name a file that ends in .png, .svg or .pdf.")
    content = render(ax_or_figure, kind)
    with replacing(path) as draft:
        draft.write_bytes(content)
    return path


def render(ax_or_figure: Axes | Figure, kind: str) -> bytes:
    """A plot's whole figure, as the bytes of a "png", "svg" or "pdf" file."""
    figure, buffer = ax_or_figure.get_figure(root=True), io.BytesIO()
    assert figure is not None
    with _WRITING, mpl.rc_context(_VECTOR):  # type: ignore[arg-type]
        # With the layout's own margins, the file has the size that its figure was given.
        crop: dict[str, Any] = {"bbox_inches": "tight", "pad_inches": "layout"}
        figure.savefig(buffer, format=kind, dpi=200, metadata=_METADATA[kind], **crop)
    return buffer.getvalue()


def fitted(plot: Callable[_Arguments, Axes]) -> Callable[_Arguments, Axes]:
    """Make a plot fit the room that it has."""

    @wraps(plot)
    def draw(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Axes:
        ax = plot(*args, **kwargs)
        (width, height), legend = room(ax), ax.get_legend()
        is_callers = any(given is ax for given in (*args, *kwargs.values()))
        if is_callers and (width < _NARROW or height < _SHORT):
            _shrink(ax, width, height)
        elif legend and legend.get_bbox_to_anchor().x0 > ax.bbox.x1:
            width -= _left_margin(ax)
            if _inches(legend)[0] > _BESIDE * width:
                above = _place_legend(ax, width, height, style.SMALL)[1]
                ax.set_title(ax.get_title("left"), loc="left", fontsize=11, pad=6 + 72 * above)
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


def _shrink(ax: Axes, width: float, height: float) -> None:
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
    width -= _left_margin(ax)
    heading = _wrapped(ax.get_title("left"), width - 0.15, _TITLE)  # the y label may yet wrap
    width_taken, height_taken = _place_legend(ax, width, height, TINY)
    ax.set_title(heading, loc="left", fontsize=_TITLE, pad=4 + 72 * height_taken)
    width, height = width - width_taken, height - height_taken - 0.6 - 0.15 * heading.count("\n")
    ax.set_ylabel(_wrapped(ax.get_ylabel(), height, _LABEL))
    for part in (ax, *ax.child_axes):
        part.set_xlabel(_wrapped(part.get_xlabel(), width, _LABEL))
    _space_ticks(ax.xaxis, width)
    if isinstance(locator := ax.yaxis.get_major_locator(), MaxNLocator):
        locator.set_params(nbins=max(3, min(6, int(3.5 * height))))


def _left_margin(ax: Axes) -> float:
    widest = max((_inches(text)[0] for text in ax.get_yticklabels()), default=0)
    return widest + (0.5 if ax.get_ylabel() else 0.2)


def _place_legend(ax: Axes, width: float, height: float, points: float) -> tuple[float, float]:
    """Beside the data if it fits there whole, or else above. Returns the room that it takes."""
    if (old := ax.get_legend()) is None:
        return 0, 0
    heading, labels = old.get_title().get_text(), [text.get_text() for text in old.get_texts()]

    def rebuild(label_width: float, lines: int, **place: Any) -> tuple[float, float]:
        look: dict[str, Any] = {"fontsize": points, "title_fontsize": points, "borderaxespad": 0}
        look |= {
            "handlelength": 1.4,
            "handletextpad": 0.4,
            "labelspacing": 0.25,
            "markerscale": 0.8,
        }
        look |= {"columnspacing": 1, "borderpad": 0.2, "title": _wrapped(heading, width, points)}
        # style.legend escapes dollars itself.
        texts = [_wrapped(text, label_width, points, lines).replace(r"\$", "$") for text in labels]
        box = style.legend(ax, zip(texts, old.legend_handles, strict=True), **look, **place)
        return _inches(box)

    if len(labels) > 3:
        beside = rebuild(_BESIDE * width - 0.25, 9, ncols=1)
        if beside[0] < _BESIDE * width and beside[1] < height - 0.45:  # less the title
            return beside[0], 0
    label_width = width - 0.3 if len(labels) <= 4 else width / 2 - 0.35
    for lines, columns in product((2, 1), range(min(len(labels), 6), 0, -1)):
        above = rebuild(label_width, lines, ncols=columns, loc="lower left", bbox_to_anchor=(0, 1))
        if above[0] <= width and (lines == 1 or above[1] < height / 4):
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
