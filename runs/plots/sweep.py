"""A sweep's outcome against one of its varied keys."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from market.errors import InputError, suggest
from market.results import metrics
from market.results.tables import Results
from runs import analysis
from runs.intervals import figures_of
from runs.plots import drawing, style
from runs.plots.figures import fitted
from runs.presentation import key_label
from runs.text import value_label

_MOST_LINES, _MOST_TICKS = 8, 40


@fitted
def outcome(
    results: Results,
    key: str,
    metric: str = "delay_ms",
    ax: Axes | None = None,
    provider: str | None = None,
    operator: str | None = None,
) -> Axes:
    """Draw a sweep's metric against one of its varied keys, with 95% intervals over seeds.

    Each combination of the other varied keys has a line. Past eight, they are averaged.

    Parameters
    ----------
    results : Results
        Of a sweep.
    key : str
        A varied key, or "case".
    metric : str
        A column of `runs.analysis.outcomes`, or of the table of the party that is named.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    provider, operator : str, optional
        Whose metric to draw. By default it is the whole market's.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the results are not a sweep's, or the key, metric or party is unknown.

    Examples
    --------
    >>> from runs import sweep
    >>> vary = {"market.mechanism": ["none", "greedy"]}
    >>> results = sweep(set={"hours": 1}, vary=vary, seeds=3, out="drawn", progress=False)
    >>> outcome(results, "market.mechanism").get_ylabel()
    'Mean delay (ms)'
    """
    analysis.required_table(results, "sweep", "runs", "outcome")
    keys = analysis.varied_keys(results)
    if key not in keys:
        raise InputError(f"{key!r} is not a varied key. {suggest(key, keys)}")
    rows = analysis.by_run(results, metric, provider, operator)
    others = [other for other in keys if other != key and rows[other].nunique(dropna=False) > 1]
    party = provider or operator
    heading = metrics.metric(metric).label + (f" of {party}" if party else "")
    if others and len(rows[others].drop_duplicates()) > _MOST_LINES:
        over = key_label(others[0], results) if len(others) == 1 else "the other keys"
        heading += f",\naveraged over {over[0].lower()}{over[1:]}"
        rows, others = _averaged(rows, key, others, metric), []
    table = analysis.over_seeds(rows, [key, *others], metric)

    values = results.runs[key].drop_duplicates()
    numeric = pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values)
    scaled = numeric and values.notna().all()
    labels = [value_label(value) for value in (values.sort_values() if numeric else values)]
    letters = 12 if ax and style.is_small(ax) else 26 if others else 40  # that fit side by side
    sideways = not numeric and sum(map(len, labels)) > letters
    height = float(np.clip(1.2 + 0.4 * len(labels), 3, 10)) if sideways else style.SIZE[1]
    ax = style.axes(ax, (style.SIZE[0], height), grid="x" if sideways else "y")
    along, across = (ax.yaxis, ax.xaxis) if sideways else (ax.xaxis, ax.yaxis)
    style.title(ax, heading)
    style.metric_axis(across, metric, results)
    along.set_label_text(style.literal(key_label(key, results)))
    if table["mean"].isna().all():
        return style.nothing_to_show(ax, "No run has a value")

    places = {label: place for place, label in enumerate(labels)}
    table["at"] = table[key] if scaled else table[key].map(value_label).map(places)
    # Not list(groups), which asks for their number: pandas 2 fails at that if a key is missing.
    lines, entries = [line for _, line in analysis.grouped(table, others)], []
    side = "operator" if operator else "provider"
    alone = style.party_colours(results, side)[party] if party else style.INK
    for n, line in enumerate(lines):
        ink = style.colour(n) if others else alone
        look: dict[str, Any] = {"color": ink, "marker": style.MARKERS[n], "ls": ""}
        look["ms"] = 5 if len(line) <= _MOST_TICKS else 2
        aside, line = drawing.dodge(n, len(lines)), line.sort_values("at")
        look["dodge"] = (0, -aside) if sideways else (aside, 0)
        if numeric:  # unset is no number, so no line leads to it
            known = line[line[key].notna()]
            drawing.line(ax, known["at"], known["mean"], color=ink, marker="", dodge=look["dodge"])
        x, y = (figures_of(line), line["at"]) if sideways else (line["at"], figures_of(line))
        label = ", ".join(value_label(line[other].iloc[0]) for other in others)
        entries.append((label, drawing.line(ax, x, y, **look)))
    if scaled:
        _number_line(ax, values)
    else:
        _categories(ax, labels, sideways)
    if others:
        style.legend(ax, entries, title=", ".join(key_label(other, results) for other in others))
    return ax


def _averaged(rows: pd.DataFrame, key: str, others: list[str], metric: str) -> pd.DataFrame:
    """One figure for each value and seed, so that the interval is still over seeds."""
    # A run that is missing at one value would tilt the comparison, so its peers go too.
    met = analysis.grouped(rows, ["seed", *others])[metric].transform("count")
    rows = rows[met == met.max()]
    return analysis.grouped(rows, [key, "seed"])[metric].mean().reset_index()


def _number_line(ax: Axes, values: pd.Series) -> None:
    low, high = values.min(), values.max()
    if low > 0 and high >= 30 * low and values.median() < high / 4:
        ax.set_xscale("log")
        ax.xaxis.set_minor_formatter(NullFormatter())
    elif pd.api.types.is_integer_dtype(values):
        style.count_axis(ax.xaxis, ax.get_xlabel())
    ax.xaxis.set_major_formatter(style.Amounts())


def _categories(ax: Axes, labels: list[str], sideways: bool) -> None:
    step = -(-len(labels) // (_MOST_TICKS if sideways else 8))
    places = range(len(labels) - 1, -1, -step)[::-1]  # from the end, where unset is
    shown = [style.literal(textwrap.fill(labels[place].strip("{} "), 32), 100) for place in places]
    if sideways:
        ax.set_yticks(places, shown)
        ax.set_ylim(len(labels) - 0.5, -0.5)
    else:
        ax.set_xticks(places, shown)
        ax.set_xlim(-0.5, len(labels) - 0.5)
