"""A sweep's outcome against one of its varied keys."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from market.errors import InputError, suggest
from market.results.tables import Results
from runs import analysis
from runs.plots import style
from runs.plots.fitting import fitted
from runs.plots.rows import require, without_rounding

_MOST_LINES, _MOST_TICKS = 8, 40
_UNITS = {
    "_gb": "GB",
    "_ms": "ms",
    "_m": "m",
    "_per_km2": "users per km²",
    ".factor": "bid / net value",
    ".replacement_price": "× backhaul delay",
}


@fitted
def outcome(
    results: Results,
    key: str,
    metric: str = "delay_ms",
    ax: Axes | None = None,
    provider: str | None = None,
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
        A column of `runs.analysis.outcomes` or, with a `provider`, of the table `providers`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    provider : str, optional
        Whose metric to draw. By default it is the whole market's.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the results are not a sweep's, or the key, metric or provider is unknown.

    Examples
    --------
    >>> from runs import sweep
    >>> vary = {"market.mechanism": ["none", "greedy"]}
    >>> results = sweep(set={"hours": 1}, vary=vary, seeds=3, out="drawn", progress=False)
    >>> outcome(results, "market.mechanism").get_ylabel()
    'Mean delay (ms)'
    """
    require(results, "outcome", "sweep", "runs")
    keys = analysis.varied_keys(results)
    if key not in keys:
        raise InputError(f"{key!r} is not a varied key. {suggest(key, keys)}")
    rows = analysis.by_run(results, metric, provider)
    others = [other for other in keys if other != key and rows[other].nunique(dropna=False) > 1]
    heading = style.metric_name(metric) + ("" if provider is None else f" of {provider}")
    averaged = bool(others) and len(rows[others].drop_duplicates()) > _MOST_LINES
    if averaged:
        heading += f", averaged over {others[0] if len(others) == 1 else 'the other keys'}"
        rows, others = _averaged(rows, key, others, metric), []
    table = analysis.over_seeds(rows, [key, *others], metric)
    if metric == "utility":
        table = without_rounding(results, table, ["mean", "low", "high"])

    values = results.runs[key].drop_duplicates()
    numeric = pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values)
    scaled = numeric and values.notna().all()
    labels = [value_label(value) for value in (values.sort_values() if numeric else values)]
    sideways = not numeric and sum(map(len, labels)) > 48
    height = float(np.clip(1.2 + 0.4 * len(labels), 3, 10)) if sideways else style.SIZE[1]
    size = (style.SIZE[0] + 1.5 * bool(others), height)
    ax = style.axes(ax, size, grid="x" if sideways else "y")
    along, across = (ax.yaxis, ax.xaxis) if sideways else (ax.xaxis, ax.yaxis)
    style.title(ax, heading)
    style.metric_axis(across, metric, results)
    along.set_label_text(_key_label(key, results))
    if table["mean"].isna().all():
        return style.nothing_to_show(ax, "No run has a value")

    places = {label: place for place, label in enumerate(labels)}
    table["at"] = table[key] if scaled else table[key].map(value_label).map(places)
    # Not list(groups), which asks for their number: pandas 2 fails at that if a key is missing.
    lines, entries = [line for _, line in analysis.grouped(table, others)], []
    for n, line in enumerate(lines):
        own = style.provider_colours(results)[provider] if provider else style.INK
        look: dict[str, Any] = {"color": style.colour(n) if others else own}
        dodge = 0 if scaled else min(0.08, 0.6 / len(lines)) * (n - (len(lines) - 1) / 2)
        line = line.assign(at=line["at"] + dodge).sort_values("at")
        if numeric:  # unset is no number, so no line leads to it
            known = line[line[key].notna()]
            ax.plot(known["at"], known["mean"], linewidth=1.4, **look)
        look |= {"marker": style.MARKERS[n], "ms": 5 if len(line) <= _MOST_TICKS else 2}
        marks = _marks(ax, line, sideways, look)
        entries.append((", ".join(value_label(line[other].iloc[0]) for other in others), marks))
    if scaled:
        _number_line(ax, values)
    else:
        _categories(ax, labels, sideways)
    if others:
        style.legend(ax, entries, title=",\n".join(map(style.literal, others)))
    return ax


def value_label(value: Any) -> str:
    """A varied value as a study would give it."""
    if pd.isna(value):
        return "unset"
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _key_label(key: str, results: Results) -> str:
    """A varied key, with its unit if its name tells it."""
    if key == "market.price":
        unit = "requests by each user"
    elif key.endswith(".price") or (key.startswith("money.") and key != "money.currency"):
        unit = style.money_label(results)
    else:
        unit = next((unit for end, unit in _UNITS.items() if key.endswith(end)), "")
    return style.literal(key) + (f" ({unit})" if unit else "")


def _averaged(rows: pd.DataFrame, key: str, others: list[str], metric: str) -> pd.DataFrame:
    """One figure for each value and seed, so that the interval is still over seeds."""
    # A run that is missing at one value would tilt the comparison, so its peers go too.
    met = analysis.grouped(rows, ["seed", *others])[metric].transform("count")
    rows = rows[met == met.max()]
    return analysis.grouped(rows, [key, "seed"])[metric].mean().reset_index()


def _marks(ax: Axes, line: pd.DataFrame, sideways: bool, look: dict[str, Any]) -> Any:
    look = look | {"linestyle": "none", "elinewidth": 1, "capsize": look["ms"] / 2}
    if sideways:
        return ax.errorbar(line["mean"], line["at"], xerr=style.reach(line), **look).lines[0]
    return ax.errorbar(line["at"], line["mean"], yerr=style.reach(line), **look).lines[0]


def _number_line(ax: Axes, values: pd.Series) -> None:
    low, high = values.min(), values.max()
    if low > 0 and high >= 30 * low and values.median() < high / 4:
        ax.set_xscale("log")
        ax.xaxis.set_minor_formatter(NullFormatter())
    elif pd.api.types.is_integer_dtype(values):
        style.count_axis(ax.xaxis, ax.get_xlabel())
    ax.xaxis.set_major_formatter(style.Amounts())


def _categories(ax: Axes, labels: list[str], sideways: bool) -> None:
    step = -(-len(labels) // (_MOST_TICKS if sideways else 12))
    places = range(len(labels) - 1, -1, -step)[::-1]  # from the end, where unset is
    shown = [style.literal(textwrap.fill(labels[place].strip("{} "), 36), 100) for place in places]
    if sideways:
        ax.set_yticks(places, shown)
        ax.set_ylim(len(labels) - 0.5, -0.5)
    else:
        ax.set_xticks(places, shown)
        ax.set_xlim(-0.5, len(labels) - 0.5)
