"""The page's inputs."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import solara

from market.config.settings import parse_value, toml_value

_MOST_TYPED = 300  # characters


@solara.component
def Fresh(generation: int, classes: Sequence[str] = (), children: Any = ()) -> None:
    """Children that are made anew, with no state, when `generation` changes."""
    # A key alone would not do: Solara's components ignore their children's keys in comparing them.
    with solara.v.Html(tag="div", class_=" ".join(classes)):
        solara.Div(children=list(children)).key(f"generation-{generation}")


@solara.component
def Typed(
    label: str,
    value: Any,
    on_value: Callable[[Any], None],
    disabled: bool = False,
    refused: bool = False,
) -> None:
    """A value written as in TOML, taken on Enter or on leaving the field. Empty is None."""
    shown = as_typed(value)
    rewrites, set_rewrites = solara.use_state(0)

    def take(typed: str) -> None:
        if typed != shown:
            entered = parse_typed(typed)
            on_value(entered)
            if entered is None or as_typed(entered) != typed:
                set_rewrites(rewrites + 1)  # `value` may not change, and the field must show it

    width = ["cm-wide"] if isinstance(value, list) else []
    with Fresh(rewrites, width):
        solara.InputText(label, shown, take, disabled, error=refused, dense=True, hide_details=True)


@solara.component
def Choice(
    label: str,
    value: Any,
    options: Mapping[Any, str],
    on_value: Callable[[Any], None],
    refused: bool = False,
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
        error=refused,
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


def as_typed(value: Any) -> str:
    """A value as a field shows it."""
    if value is None or isinstance(value, str):
        return value or ""
    return toml_value(value).removesuffix(".0")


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
