"""What a page is made of, whether it is then shown as text or as HTML."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from market.errors import counted
from market.results.metrics import METRICS, MONEY, metric
from market.results.tables import Results
from runs.intervals import columns_of
from runs.text import amount

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_ROWS = 200
_TRIFLE = 1e-5  # of the greatest sum of money in its column. Less than this is shown as 0
# Columns whose stored names do not say which payment they are.
HEADERS = {n: METRICS[n].label.lower().replace(" ", "_") for n in ("transfer", "royalty", "fee")}
PROFIT = ("revenue", "fee", "backhaul_value", "storage_cost", "profit")


@dataclass(frozen=True)
class Cell:
    """A table's cell, written out."""

    text: str
    interval: str = ""  # "1 to 2"


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[Cell]]
    figures: list[bool]  # which columns are set to the right
    note: str

    @property
    def has_intervals(self) -> bool:
        return any(cell.interval for row in self.rows for cell in row)


class Picture(NamedTuple):
    drawing: "Axes | Path"  # a plot, or a PNG file
    caption: str
    wide: bool = False
    title: str = ""  # for a file, since a plot has its own


@dataclass
class Page:
    """What a command prints, and what its report begins with."""

    finding: str
    facts: str = ""  # what was run, in a line
    tables: list[Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    leading: list[Table] = field(default_factory=list)  # tables that come before any plot
    has_money: bool = True


Details = Iterable[Picture | Table]


class Kind(NamedTuple):
    """How one kind of results is shown. It is `KIND` in the module that is named for the kind.

    `details` gives what only the report has. It imports `runs.plots` itself, so that a command
    that prints its page does not wait for matplotlib.
    """

    heading: str
    page: Callable[[Results], Page]
    details: Callable[[Results], Details]
    shown_unfinished: bool = False  # whether there is anything to show before the last run


def table(title: str, rows: pd.DataFrame, note: str = "", source: str = "") -> Table:
    """The first rows of a table, with each metric in its unit. `source` has the other rows.

    A column of figures with nothing in it is left out.
    """
    is_blank = rows.isna() | (rows.astype(object) == Cell(amount("", None)))
    rows = rows.loc[:, ~is_blank.all().to_numpy()]
    for name in rows.select_dtypes(float):
        if name in METRICS and (METRICS[name].unit, METRICS[name].over_hours) == (MONEY, "sum"):
            is_trifle = rows[name].abs() < _TRIFLE * rows[name].abs().max()
            rows = rows.assign(**{name: rows[name].mask(is_trifle, 0.0)})
    values = rows.head(MOST_ROWS).astype(object).to_numpy().tolist()
    if len(rows) > MOST_ROWS:
        rest = f"; {source} has them all" if source else ""
        note = f"The first {MOST_ROWS} of {len(rows):,} rows{rest}. {note}".strip()
    figures = [
        any(isinstance(row[n], Cell | int | float) for row in values) for n in range(rows.shape[1])
    ]
    cells = [list(map(_cell, rows.columns, row)) for row in values]
    return Table(title, [HEADERS.get(name, name) for name in rows], cells, figures, note)


def _cell(column: str, value: Any) -> Cell:
    if isinstance(value, Cell):
        return value
    if isinstance(value, bool):
        return Cell("yes" if value else "no")
    if isinstance(value, int):
        return Cell(f"{value:,}")
    return Cell(amount(column, value) if value is None or isinstance(value, float) else str(value))


def estimate(name: str, mean: Any, low: Any, high: Any) -> Cell:
    """A figure of a metric, and what is possible of its interval, if that has any width."""
    if pd.isna(mean) or pd.isna(low):
        return Cell(amount(name, mean))
    shown, least, most = (amount(name, x) for x in metric(name).clipped(mean, low, high))
    return Cell(shown, "" if least == most else f"{least} to {most}")


def estimates(rows: pd.DataFrame, name: str, of: str | None = None) -> pd.Series:
    """`estimate` for the columns name, name_low and name_high, or for mean, low and high.

    `of` is the metric that gives them their unit and range, where `name` does not.
    """
    figures = rows.reindex(columns=columns_of(name)).itertuples(index=False)
    return pd.Series([estimate(of or name, *row) for row in figures], rows.index, dtype=object)


def with_estimates(
    rows: pd.DataFrame, labels: list[str], names: Iterable[str] | None = None
) -> pd.DataFrame:
    """Some columns as they are, then the named metrics with their intervals; by default, all."""
    names = [name for name in rows if name in METRICS] if names is None else names
    return rows[labels].assign(**{name: estimates(rows, name) for name in names if name in rows})


def profit_table(shown: pd.DataFrame, labels: list[str]) -> Table:
    """Operators' profit in its parts, from their `estimates`. With no prices it is empty."""
    parts = shown.filter(PROFIT)
    priced = [n for n in parts if {cell.text for cell in parts[n]} - {"0", "-"}]
    rows = shown[labels + [n for n in parts if n in priced or n in ("revenue", "profit")]]
    note = "Profit is revenue, any replacement fees and backhaul_value, less storage_cost."
    has_parts = {"backhaul_value", "storage_cost"} & set(priced)
    return table("Operators' profit in its parts", rows if has_parts else rows.head(0), note)


def method_of(summary: Mapping[str, Any], chosen: bool = True) -> str:
    """What a study ran, and what its intervals are over. `chosen` is by the search seeds."""
    steps, text = [], f"{counted(summary['runs'], 'run')}"
    if hours := summary["sampled_hours"]:
        steps.append(f"searched on {counted(hours, 'sampled hour')}")
    if chosen:
        steps.append(f"chosen on {counted(len(summary['search_seeds']), 'seed')}")
    if (seeds := len(summary["fresh_seeds"])) > 1:
        steps.append(f"measured on {seeds:,} fresh seeds")
    else:
        steps.append("measured on one seed, since nothing is random")
    text += f": {', then '.join(steps)}."
    if (over := summary["intervals_over"]) != "seeds":
        text += f" Files fix the requests, so intervals are over {over}"
        text += ", which the search has seen." if chosen or hours else "."
    return text
