"""The page's inputs."""

from collections.abc import Callable, Mapping
from typing import Any

import solara

from market.config.settings import parse_value, toml_value

_MOST_TYPED = 300  # characters


@solara.component
def Fresh(generation: int, children: Any = ()) -> None:
    """Children that are made anew, with no state, when `generation` changes."""
    # A key alone would not do: Solara's components ignore their children's keys in comparing them.
    with solara.v.Html(tag="div"):
        solara.Div(children=list(children)).key(f"generation-{generation}")


@solara.component
def Typed(label: str, value: Any, on_value: Callable[[Any], None], disabled: bool = False) -> None:
    """A value written as in TOML, taken on Enter or on leaving the field. Empty is None."""
    shown = "" if value is None else value if isinstance(value, str) else toml_value(value)
    shown = shown.removesuffix(".0") if isinstance(value, float) else shown
    emptied, set_emptied = solara.use_state(0)

    def take(typed: str) -> None:
        if (typed := typed.strip()) != shown:
            on_value(_parsed(typed) if typed else None)
            set_emptied(emptied + (not typed))

    with Fresh(emptied):  # or the field would stay empty where its default was in force already
        solara.InputText(label, shown, take, disabled, dense=True, hide_details=True)


@solara.component
def Choice(
    label: str,
    value: Any,
    options: Mapping[Any, str],
    on_value: Callable[[Any], None],
    disabled: bool = False,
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
        disabled=disabled,
        dense=True,
        hide_details=True,
    )


@solara.component
def Stepper(noun: str, words: str, index: int, count: int, on_index: Callable[[int], None]) -> None:
    """A place from 0 to `count` − 1, which `words` describes."""

    def go(place: int) -> None:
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


def _parsed(typed: str) -> Any:
    """A table, a date or a very long entry stays text, which the scenario then refuses."""

    def is_simple(value: Any) -> bool:
        if isinstance(value, list):
            return all(map(is_simple, value))
        return isinstance(value, int | float | str)

    value = parse_value(typed) if len(typed) <= _MOST_TYPED else f"{typed[:20]}…"
    return value if is_simple(value) else typed
