"""HTML and plots as parts of the page. Templates escape all text, so a name stays a name."""

import io
import threading
from collections.abc import Callable, Sequence
from typing import Any

import solara
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from runs import text

_TEMPLATES = Environment(
    loader=PackageLoader("runs.dashboard"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= {"number": lambda x: text.number(float(x)), "percent": text.percent}
_TEMPLATES.globals["money"] = text.MONEY
_DPI = 130
_LABEL_INCHES = 0.9  # for the ticks and label of a vertical axis
_DRAWING = threading.Lock()  # each tab has its own threads, and matplotlib is not safe in two


def html(template: str, **values: Any) -> Any:
    # One widget for a whole table redraws far faster than one for each cell.
    return solara.HTML(unsafe_innerHTML=_TEMPLATES.get_template(template).render(values))


def note(words: str, kind: str = "note") -> Any:
    return solara.Text(words, classes=[f"cm-{kind}"])


@solara.component
def Plots(
    draw: Callable[..., object],
    subjects: Sequence[Any],
    inches: tuple[float, float],
    count: int = 1,
    fitted: bool = False,
) -> None:
    """`draw(*subjects, *axes)` on `count` Axes side by side, again only if a subject changes.

    `fitted` measures the margins, as names of any length need. That nearly doubles the time.
    """

    def image() -> bytes:
        width, height = inches
        margins = {
            "left": _LABEL_INCHES / width,
            "right": 1 - 0.1 / width,
            "bottom": 0.55 / height,
            "top": 1 - 0.3 / height,
            "wspace": _LABEL_INCHES / (width / count - _LABEL_INCHES),
        }
        with _DRAWING:
            figure, buffer = Figure(inches, _DPI, layout="tight" if fitted else None), io.BytesIO()
            grid = figure.subplots(1, count, squeeze=False, gridspec_kw={} if fitted else margins)
            draw(*subjects, *grid[0])
            # Not savefig, which draws everything twice when a figure has a layout engine.
            FigureCanvasAgg(figure).print_png(buffer, pil_kwargs={"compress_level": 1})
            return buffer.getvalue()

    solara.Image(solara.use_memo(image, [draw, *subjects]), width="100%", classes=["cm-plot"])
