"""What a report is made of."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd
from markupsafe import Markup
from matplotlib.axes import Axes

from market.results.tables import Results
from runs.pages.glossary import meanings
from runs.plots.figures import render
from runs.text import money_note, number

MOST_ROWS = 200
LONGEST_WORD = 24  # letters; a longer one, such as a content's address, may break anywhere
_LETTER_REM, _PADDING_REM = 0.58, 0.8  # of a cell in report.html, with a wide font
_USERS_NAMES = ("provider", "operator", "party", "case", "error")  # columns


class Picture(NamedTuple):
    caption: str
    svg: Markup | None = None
    png: str | None = None  # base64
    title: str = ""
    wide: bool = False


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    figures: list[bool]  # which columns are set to the right
    note: str

    @property
    def least_width_rem(self) -> int:
        """A width that its columns surely fit in. In less, each row is shown as a card."""
        letters = 0.0
        for is_figure, name, *cells in zip(self.figures, self.header, *self.rows, strict=True):
            widths: list[float] = [len(piece) for piece in self.pieces(name)]
            for cell in cells:
                text, _, interval = cell.partition(" (") if is_figure else (cell, "", "")
                widths += [min(len(word), LONGEST_WORD) for word in text.split()]
                widths += [0.8 * (len(word) + 1) for word in interval.split()]  # in small type
            letters += max(widths)
        return math.ceil(_LETTER_REM * letters + _PADDING_REM * len(self.header))

    @staticmethod
    def pieces(name: str) -> list[str]:
        """A column's name, cut where a line may break."""
        return re.split(r"(?<=[_. ])", name)

    @staticmethod
    def has_long_word(cell: str) -> bool:
        return any(len(word) > LONGEST_WORD for word in cell.split())


@dataclass
class Page:
    finding: str
    facts: str = ""  # what was run, in a line
    pictures: list[Picture] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def glossary(self, meta: Mapping[str, Any]) -> list[tuple[str, str]]:
        """The terms, mechanisms and strategies that the page mentions, with their meanings."""
        choices = [
            cell
            for shown in self.tables
            for row in shown.rows
            for name, cell, is_figure in zip(shown.header, row, shown.figures, strict=True)
            if not is_figure and name not in _USERS_NAMES and len(cell.split()) < 12
        ]
        headers = [name for shown in self.tables for name in shown.header]
        captions = [shown.caption for shown in self.pictures]
        prose = " ".join([self.finding, *captions, *headers, *choices])
        return meanings(prose, [*choices, *headers], meta["scenario"])

    @staticmethod
    def money_note(meta: Mapping[str, Any]) -> str:
        """The sentence that says what the page's money is."""
        return money_note(Results(dict(meta), {}))


class Figures(str):
    """A cell that is already written out, and is set to the right like a number."""


def picture(ax: Axes, caption: str, wide: bool = False) -> Picture:
    """A plot as inline SVG, in which names stay text. matplotlib has escaped them."""
    svg = render(ax, "svg").decode()
    return Picture(caption, Markup(svg[svg.index("<svg") :]), wide=wide)


def table(title: str, rows: pd.DataFrame, note: str = "", source: str = "") -> Table:
    """The first rows of a table. `source` says where to find the others."""
    cells = rows.head(MOST_ROWS).astype(object).to_numpy().tolist()
    if len(rows) > MOST_ROWS:
        rest = f"; {source} has them all" if source else ""
        note = f"The first {MOST_ROWS} of {len(rows):,} rows{rest}. {note}".strip()
    figures = [
        pd.api.types.is_numeric_dtype(rows.iloc[:, n])
        or any(isinstance(row[n], Figures) for row in cells)
        for n in range(rows.shape[1])
    ]
    return Table(title, list(rows.columns), [list(map(_cell, row)) for row in cells], figures, note)


def estimate(
    mean: float | None,
    low: float | None,
    high: float | None,
    show: Callable[[Any], str] = number,
) -> Figures:
    """A figure, and its interval if it has one."""
    return Figures(show(mean) + ("" if pd.isna(low) else f" ({show(low)} to {show(high)})"))


def estimates(
    rows: pd.DataFrame, name: str | None = None, show: Callable[[Any], str] = number
) -> pd.Series:
    """`estimate` for the columns mean, low and high, or for name, name_low and name_high."""
    columns = ["mean", "low", "high"] if name is None else [name, f"{name}_low", f"{name}_high"]
    figures: Iterable[Any] = rows[columns].itertuples(index=False)
    cells = [estimate(mean, low, high, show) for mean, low, high in figures]
    return pd.Series(cells, rows.index, dtype=object)


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    return number(value) if value is None or isinstance(value, float) else str(value)
