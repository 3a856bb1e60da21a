"""HTML and plots as parts of the page. Templates escape all text, so a name stays a name."""

import io
import re
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import solara
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from runs import text

_TEMPLATES = Environment(
    loader=PackageLoader("runs.dashboard"),
    autoescape=True,
    undefined=StrictUndefined,
)
_DPI = 130
_DRAWING = threading.Lock()  # each tab has its own threads, and matplotlib is not safe in two
# A plot is about as many pixels wide as the page's columns, so its text keeps its size.
_PLOT_INCHES = (4.8, 3.0)
_MARGINS = (0.9, 0.12, 0.5, 0.3)  # inches: left, right, bottom and top


def _with_code(words: str) -> Markup:
    """A docstring's words, with whatever stands in backticks set as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(words))))


_TEMPLATES.filters |= {
    "number": lambda x: text.number(float(x)),
    "percent": text.percent,
    "with_code": _with_code,
}
_TEMPLATES.globals["money_note"] = text.money_note


def html(template: str, **values: Any) -> Any:
    # One widget for a whole table redraws far faster than one for each cell.
    return solara.HTML(unsafe_innerHTML=_TEMPLATES.get_template(template).render(values))


def note(words: str, kind: str = "note") -> Any:
    return solara.Text(words, classes=[f"cm-{kind}"])


@solara.component
def Plot(
    draw: Callable[..., object],
    subjects: Sequence[Any],
    inches: tuple[float, float] = _PLOT_INCHES,
    margins: tuple[float, float, float, float] = _MARGINS,
) -> None:
    """The picture that `draw(*subjects, axes)` makes. It is redrawn only if a subject changes.

    The margins are fixed, since measuring them would nearly double the time.
    """

    def image() -> tuple[bytes, str]:
        (width, height), (left, right, bottom, top) = inches, margins
        place = (left, bottom, width - left - right, height - bottom - top)
        with _DRAWING:
            figure, buffer = Figure(inches, _DPI), io.BytesIO()
            figure.set_layout_engine("none")  # whatever the user's rcParams say
            ax = figure.add_subplot()
            ax.set_position(tuple(np.divide(place, inches * 2)))
            draw(*subjects, ax)
            for label in (ax.xaxis.label, ax.yaxis.label):
                label.set_fontsize(9)
            # A title with a given height is spared a measuring of every tick.
            ax.set_title(ax.get_title("left"), loc="left", y=1, fontsize=11)
            FigureCanvasAgg(figure).print_png(buffer, pil_kwargs={"compress_level": 1})
            return buffer.getvalue(), _describe(ax)

    png, words = solara.use_memo(image, [draw, *subjects])
    with solara.v.Html(tag="div", attributes={"role": "img", "aria-label": words}):
        solara.Image(png, width="100%", classes=["cm-plot"])


def _describe(ax: Axes) -> str:
    """A plot in words, for a screen reader."""
    first, last = ax.dataLim.intervalx
    span = f" {ax.get_xlabel()}: {first:.0f} to {last:.0f}." if np.isfinite(first) else ""
    return f"{ax.get_title('left')}.{span}"
