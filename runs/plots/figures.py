"""A finished plot's figure: fitting the plot into a small one, and writing it to a file."""

import io
import threading
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, Concatenate, ParamSpec

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator

from market.errors import InputError
from market.results.tables import Results
from runs.plots import style
from runs.presentation import Denoised
from runs.store.files import replacing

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


def fitted(plot: Callable[Concatenate[Results, _Arguments], Axes]) -> Callable[..., Axes]:
    """Make a plot leave out rounding error, and fit a caller's small Axes."""

    @wraps(plot)
    def draw(results: Results, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Axes:
        ax = plot(Denoised(results) if type(results) is Results else results, *args, **kwargs)
        if style.is_small(ax):
            _shrink(ax, *style.room(ax))
        return ax

    return draw


def _shrink(ax: Axes, width: float, height: float) -> None:
    """Smaller text, wrapped. Constrained layout does the rest."""
    for part in (ax, *ax.child_axes):
        part.tick_params(labelsize=style.TINY)
        for label, inches in ((part.xaxis.label, 0.55 * width), (part.yaxis.label, 0.6 * height)):
            label.set(fontsize=style.TINY, text=style.wrapped(label.get_text(), inches))
    for text in ax.texts:
        text.set(fontsize=style.TINY, text=style.wrapped(text.get_text(), 0.36 * width, 4))
    if isinstance(ax.yaxis.get_major_locator(), FixedLocator):
        lines = 2 if len(ax.get_yticks()) <= 2.5 * height else 1
        names = [style.wrapped(t.get_text(), 0.3 * width, lines) for t in ax.get_yticklabels()]
        ax.set_yticks(ax.get_yticks(), names)
    ax.set_title(style.wrapped(ax.get_title("left"), 0.5 * width), loc="left", size=style.SMALL)
