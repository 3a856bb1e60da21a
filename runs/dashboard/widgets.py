"""The parts that the page is made of: HTML from templates, plots, and inputs."""

import io
import re
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import solara
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from market.config.settings import parse_value, toml_value
from market.errors import counted
from market.results.metrics import PAYMENTS, bills, metric
from market.results.tables import ROUNDING
from runs import text
from runs.plots import style
from runs.store.paths import without_folders

# Templates escape all text, so a name stays a name.
_TEMPLATES = Environment(
    loader=PackageLoader("runs.dashboard"), autoescape=True, undefined=StrictUndefined
)
_MOST_TYPED = 300  # characters
_DPI = 130
_DRAWING = threading.Lock()  # each tab has its own threads, and matplotlib is not safe in two
# A plot is about as many pixels wide as the page's columns, so its text keeps its size.
_PLOT_INCHES = (4.8, 3.0)
_MARGINS = (0.9, 0.12, 0.5, 0.3)  # inches: left, right, bottom and top


def _with_code(words: str) -> Markup:
    """A docstring's words, with whatever stands in backticks set as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(words))))


def as_typed(value: Any) -> str:
    """A value as a field shows it."""
    if value is None or isinstance(value, str):
        return value or ""
    return toml_value(value).removesuffix(".0")


_TEMPLATES.filters |= {
    "as_typed": as_typed,
    "number": lambda x: text.number(float(x)),
    "percent": text.percent,
    "with_code": _with_code,
    "without_folders": without_folders,
}
_TEMPLATES.globals |= {"money_note": text.money_note, "metric": metric, "bills": bills}
_TEMPLATES.globals |= {"counted": counted, "PAYMENTS": PAYMENTS, "ROUNDING": ROUNDING}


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
            figure, buffer = Figure(inches, _DPI, label=style.OURS), io.BytesIO()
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


@solara.component_vue("templates/text_field.vue")
def _TextField(label: str, text: str, disabled: bool, marked: bool, event_enter: Any) -> None:
    """It shows an entry until `text` changes."""


def Typed(
    label: str, text: str, on_text: Callable[[str], None] | None, marked: bool = False
) -> Any:
    """Text that is taken on Enter or on leaving the field. With no `on_text`, it is fixed."""
    enter = on_text or (lambda _: None)
    return _TextField(
        label=label, text=text, disabled=not on_text, marked=marked, event_enter=enter
    )


@solara.component
def Choice(
    label: str,
    value: Any,
    options: Mapping[Any, str],
    on_value: Callable[[Any], None],
    marked: bool = False,
) -> None:
    """One of `options`, which maps values to their words. Any other value shows as none."""
    values = list(options)

    def take(index: Any) -> None:
        if index in range(len(values)) and values[index] != value:
            on_value(values[index])

    solara.v.Select(
        label=label,
        items=[{"text": words, "value": n} for n, words in enumerate(options.values())],
        v_model=values.index(value) if value in values else None,
        on_v_model=take,
        error=marked,
        dense=True,
        hide_details=True,
    )


@solara.component
def Stepper(noun: str, words: str, index: int, count: int, on_index: Callable[[int], None]) -> None:
    """A place from 0 to `count` − 1, which `words` describes."""

    def go(place: int) -> None:
        if place != index:
            on_index(min(max(int(place), 0), count - 1))

    with solara.Div(classes=["cm-stepper"]):
        for word, icon, move in (("Previous", "left", -1), ("Next", "right", 1)):
            solara.Button(
                icon_name=f"mdi-chevron-{icon}",
                on_click=lambda move=move: go(index + move),
                disabled=not 0 <= index + move < count,
                icon=True,
                attributes={"aria-label": f"{word} {noun}"},
            )
        solara.Text(words)
        solara.v.Slider(
            v_model=index,
            on_v_model=go,
            max=max(count - 1, 1),
            disabled=count < 2,
            dense=True,
            hide_details=True,
        )


def parse_typed(typed: str) -> Any:
    """None if empty. A table, a date or a very long entry stays text, which is then refused."""

    def is_simple(value: Any) -> bool:
        if isinstance(value, list):
            return all(map(is_simple, value))
        return isinstance(value, int | float | str)

    if len(typed := typed.strip()) > _MOST_TYPED:
        return f"{typed[:20]}…"
    # TOML refuses .5, 5. and 05, which people type.
    tidied = re.sub(r"(?<![\w.])\.(?=\d)", "0.", typed)
    tidied = re.sub(r"(?<=\d)\.(?![\w.])", ".0", tidied)
    tidied = re.sub(r"^0+(?=\d)", "", tidied)
    value = parse_value(tidied)
    # `false` would unset a key, and so change it with no word.
    is_taken = is_simple(value) and not isinstance(value, str | bool)
    return value if is_taken else typed or None
