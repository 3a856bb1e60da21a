"""Tables as text, for a paper."""

from typing import Any

import numpy as np
import pandas as pd

from market.errors import InputError
from market.results import metrics as known
from runs.analysis.rows import check_metric
from runs.intervals import columns_of, figures_of
from runs.text import amount, value_label


def formatted(table: pd.DataFrame, metric: str | None = None) -> pd.DataFrame:
    """A table for a paper: each figure as text, with its 95% interval in brackets after it.

    Write it out with `to_markdown(index=False)` or `to_latex(index=False, escape=True)`.

    Parameters
    ----------
    table : DataFrame
        Any table of this module or of results, such as `results.scorecard`, or a part of one.
    metric : str, optional
        What a column `mean` holds, which gives it its heading and unit.

    Returns
    -------
    DataFrame
        Of text. Metrics are headed by their names in words, and shares are percentages.

    Raises
    ------
    InputError
        If `table` is not a table, or `metric` is not a metric.

    Examples
    --------
    >>> table = pd.DataFrame({"mean": [0.35], "low": [0.31], "high": [0.39], "seeds": [10]})
    >>> print(formatted(table, "hit_ratio").to_string(index=False))
    Requests served from a cache seeds
          35.0% (31.0% to 39.0%)    10
    """
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"{table!r:.60} is not a table. Give one such as results.scorecard.")
    if metric is not None:
        check_metric(metric, known.METRICS)
    estimated = [name for name in table if set(columns_of(name)) <= set(table)]
    shown = table.drop(columns=[end for name in estimated for end in columns_of(name)[1:]])
    for name in shown:
        of = metric if metric and name in ("mean", "baseline") else name
        rows = (
            figures_of(table, name).T if name in estimated else table[[name]].astype(object).values
        )
        shown[name] = [_written(of, *row) for row in rows]
    headings = {name: _heading(name) for name in shown if name in known.METRICS}
    if metric:
        headings["mean"] = ("Difference: " if "baseline" in table else "") + _heading(metric)
    return shown.rename(columns=headings)


def _written(name: str, value: Any, low: float = np.nan, high: float = np.nan) -> str:
    if "." in str(name) or not (isinstance(value, float) or pd.isna(value)):  # a setting, or a name
        return value_label(value)
    interval = "" if np.isnan(low) else f" ({amount(name, low)} to {amount(name, high)})"
    return "-" if pd.isna(value) else amount(name, value) + interval


def _heading(name: str) -> str:
    label, unit = known.METRICS[name].label, known.METRICS[name].unit
    return label if unit in ("", known.MONEY, known.SHARE, known.CHANGE) else f"{label} ({unit})"
