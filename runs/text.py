"""Numbers, strategies and tables as people read them."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
from rich.console import Console
from rich.table import Table
from rich.text import Text

from market.config.scenario import Scenario
from market.config.settings import toml_value
from market.results.metrics import CHANGE, SHARE, metric
from market.results.tables import Results

# What knows the currency: results, a scenario, or a scenario as a dict. None is the paper's world.
MoneySource = Results | Scenario | Mapping[str, Any] | None


def currency(source: MoneySource) -> str | None:
    """The currency of the `[money]` table, or None if there is no such table.

    It is the user's own text, so a page must escape it and a plot must pass it through `literal`.
    """
    if isinstance(source, Results):
        if {"money", "money.currency"} & set(source.meta.get("varied", [])):
            return "each setting's currency"
        source = source.meta["scenario"]
    table = source.get("money") if isinstance(source, Mapping) else getattr(source, "money", None)
    if not table:
        return None
    return printable(table["currency"] if isinstance(table, Mapping) else table.currency)


def money_unit(source: MoneySource) -> str:
    """What to write after an amount of money: the currency, or else "request-ms"."""
    return currency(source) or "request-ms"


def money_note(source: MoneySource) -> str:
    """The sentence, for under a table, that says what its money is."""
    unit = currency(source) or "request-milliseconds saved"
    return f"Money is in {unit} (M million, G billion, T trillion)."


def number(value: float | None) -> str:
    """About four figures, with M, G or T for large amounts, and a dash for none."""
    if value is None or np.isnan(value):
        return "-"
    for power, suffix in ((12, "T"), (9, "G"), (6, "M")):
        if 10**power <= abs(value) < 1e15:
            return f"{value / 10**power:.4g}{suffix}"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e6 else f"{value + 0.0:.4g}"


def percent(share: float | None) -> str:
    """A signed change: +80.0%."""
    return "-" if share is None or np.isnan(share) else f"{round(share, 3) + 0.0:+.1%}"


def amount(name: str, value: float | None) -> str:
    """A figure of the named metric: a share as 35.0%, a change as +35.0%, or else a number."""
    unit = metric(name).unit
    if unit == SHARE:
        return percent(value).removeprefix("+")
    return percent(value) if unit == CHANGE else number(value)


def joined(words: Sequence[str]) -> str:
    """As in a sentence: a, b and c."""
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else words[0]


def value_label(value: Any) -> str:
    """A varied value as a study would give it."""
    if pd.isna(value):
        return "unset"
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def strategy_label(table: Mapping[str, Any]) -> str:
    """A strategy's table in a few words: shade(factor=0.5)."""
    if table["strategy"] == "mixed" and "mixture" in table:
        parts = [dict(part) for part in table["mixture"]]
        return " or ".join(
            f"{part.pop('probability'):.0%} {strategy_label(part)}" for part in parts
        )
    settings = ", ".join(
        f"{key}={value:g}" if isinstance(value, float) else f"{key}={toml_value(value)}"
        for key, value in table.items()
        if key != "strategy"
    )
    return f"{table['strategy']}({settings})" if settings else table["strategy"]


def printable(text: object) -> str:
    """Users' text with control characters spelt out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(text))


def print_notes(notes: Iterable[str]) -> None:
    """On standard error, so that a command's output holds only its results."""
    for note in notes:
        print(printable(note), file=sys.stderr)


def columns(rows: Sequence[Sequence[str]], right: Sequence[bool] = ()) -> str:
    """Rows of text, aligned to the left, or to the right in the columns that `right` marks."""
    table = Table.grid(padding=(0, 2))
    for _, is_right in zip_longest(rows[0], right):
        table.add_column(justify="right" if is_right else "left")
    for row in rows:
        table.add_row(*(Text(printable(cell).replace("\n", "\\n")) for cell in row))
    console = Console(width=10**6)  # no cell is wrapped or cut short
    lines = console.render_lines(table, pad=False)
    return "\n".join("".join(piece.text for piece in line).rstrip() for line in lines)
