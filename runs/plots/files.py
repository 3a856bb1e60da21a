"""Writing a plot to a file."""

import io
import threading
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from market.errors import InputError
from runs.store.folders import replacing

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
    content = render(ax_or_figure, file_format(path))
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as draft:
        draft.write_bytes(content)
    return path


def file_format(path: Path) -> str:
    kind = path.suffix.lower().removeprefix(".")
    if kind not in _METADATA or path.is_dir():
        raise InputError(f"Cannot draw into {path}. Name a file that ends in .png, .svg or .pdf.")
    return kind


def render(ax_or_figure: Axes | Figure, kind: str) -> bytes:
    figure, buffer = ax_or_figure.get_figure(root=True), io.BytesIO()
    assert figure is not None
    with _WRITING, mpl.rc_context(_VECTOR):  # type: ignore[arg-type]
        # With the layout's own margins, the file has the size that its figure was given.
        crop: dict[str, Any] = {"bbox_inches": "tight", "pad_inches": "layout"}
        figure.savefig(buffer, format=kind, dpi=200, metadata=_METADATA[kind], **crop)
    return buffer.getvalue()
