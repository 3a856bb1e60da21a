"""Differences between settings on the same seeds."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from market.config.settings import toml_value
from market.errors import InputError, listing, suggest
from market.results import metrics as known
from market.results.tables import Results
from runs.analysis.rows import by_run, grouped, over_seeds, varied_keys
from runs.intervals import bootstrap, mean_interval, relative_change


def paired_differences(
    results: Results,
    baseline: Mapping[str, Any],
    metric: str = "utility",
    *,
    provider: str | None = None,
    operator: str | None = None,
) -> pd.DataFrame:
    """How each setting differs from a baseline on the same seeds.

    Pairing by seed removes the chance that the two share, so the intervals are far narrower than
    those of `summarise`.

    Parameters
    ----------
    results : Results
        Of a sweep.
    baseline : dict
        Values of varied keys, such as {"providers.sp1.factor": 1}. For a varied key that it leaves
        out, each setting is compared with the baseline that has the same value.
    metric : str
        A column of `outcomes`, or of the table of the provider or operator that is named.
    provider, operator : str, optional
        Whose metric to compare. By default it is the whole market's.

    Returns
    -------
    DataFrame
        A row for each setting but the baseline. `mean`, `low` and `high` are the difference and its
        95% interval, and `baseline` is the baseline's mean. `relative` is `mean` over `baseline`,
        if that is above 0. Its interval, `relative_low` to `relative_high`, comes from resampling
        seeds, and is missing unless the baseline's own interval lies above 0.

    Raises
    ------
    InputError
        If no run has the baseline's values, or the metric or the party is unknown.

    Examples
    --------
    >>> from runs import sweep
    >>> vary = {"market.mechanism": ["none", "greedy"]}
    >>> results = sweep(set={"hours": 1}, vary=vary, seeds=3, out="paired", progress=False)
    >>> row = paired_differences(results, {"market.mechanism": "none"}, "delay_ms").iloc[0]
    >>> bool(row.relative_low < row.relative < row.relative_high < 0)
    True
    """
    keys, rows = varied_keys(results), by_run(results, metric, provider, operator)
    if not baseline:
        raise InputError(f"The baseline must give a value for a varied key: {listing(keys)}.")
    is_base = pd.Series(True, rows.index)
    for key, value in baseline.items():
        if key not in keys:
            raise InputError(f"The baseline's {key!r} is not a varied key. {suggest(key, keys)}")
        label = toml_value(value) if isinstance(value, dict | list) else value
        unset = value is None or (value is False and rows[key].dtype != bool)
        is_base &= rows[key].isna() if unset else rows[key] == label
        if not is_base.any():
            raise InputError(f"No run has {key} = {value!r}. Valid: {listing(rows[key].unique())}.")
    shared = ["seed", *(key for key in keys if key not in baseline)]
    base = rows.loc[is_base, [*shared, metric]].rename(columns={metric: "baseline"})
    pairs = rows[~is_base].merge(base, on=shared)
    pairs["difference"] = pairs[metric] - pairs["baseline"]
    pairs["baseline"] = pairs["baseline"].where(pairs["difference"].notna())
    table = over_seeds(pairs, keys, "difference")
    table["baseline"] = over_seeds(pairs, keys, "baseline")["mean"]
    table["relative"] = table["mean"] / table["baseline"].where(table["baseline"] > 0)
    possible = known.metric(metric)
    ends = [_relative_interval(rows, possible.least < 0) for _, rows in grouped(pairs, keys)]
    table[["relative_low", "relative_high"]] = np.reshape(ends, (-1, 2))
    span = possible.most - possible.least
    table[["low", "high"]] = table[["low", "high"]].clip(-span, span)
    return table


def _relative_interval(pairs: pd.DataFrame, signed: bool) -> tuple[float, float]:
    """From resampling whole seeds. A ratio has none if what it divides by may be zero."""
    by_seed = pairs[["difference", "baseline"]].dropna().to_numpy(float).T
    if not mean_interval(by_seed[1])[1] > 0:
        return np.nan, np.nan
    return relative_change(bootstrap(lambda means: means[0] / means[1], by_seed), signed)[1:]
