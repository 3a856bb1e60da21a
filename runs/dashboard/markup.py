"""HTML and plots as parts of the page. Templates escape all text, so a name stays a name."""

import io
import threading
from collections.abc import Callable, Sequence
from typing import Any

import solara
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.axes import Axes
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
) -> None:
    """`draw(*subjects, *axes)` on `count` Axes side by side, again only if a subject changes."""

    def image() -> bytes:
        with _DRAWING:
            figure, buffer = Figure(inches, _DPI, layout="tight"), io.BytesIO()
            axes: list[Axes] = list(figure.subplots(1, count, squeeze=False)[0])
            draw(*subjects, *axes)
            # Not savefig, which draws everything twice when a figure has a layout engine.
            FigureCanvasAgg(figure).print_png(buffer, pil_kwargs={"compress_level": 1})
            return buffer.getvalue()

    solara.Image(solara.use_memo(image, [draw, *subjects]), width="100%", classes=["cm-plot"])
