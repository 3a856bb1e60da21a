"""Tidy summaries of a run or a sweep.

Each takes `Results` and returns a DataFrame with a column for every varied key. `mean`, `low` and
`high` are the mean over seeds and its 95% Student interval, and `seeds` is how many there were.
"""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from market.config.settings import toml_value
from market.errors import InputError, listing, suggest
from market.results import metrics as known
from market.results.tables import ROUNDING, Results
from market.results.totals import OUTCOMES, outcome_of
from runs.intervals import bootstrap, columns_of, figures_of, mean_interval, relative_change
from runs.text import amount, value_label

__all__ = [
    "formatted",
    "outcomes",
    "paired_differences",
    "prices",
    "storage_concentration",
    "summarise",
    "utility",
    "welfare_split",
]

_COMMANDS = {"comparison": "compare", "reproduction": "reproduce"}  # where names differ


def outcomes(results: Results) -> pd.DataFrame:
    """One row for each run that went well, with its mean delays and ratios and its total money.

    Parameters
    ----------
    results : Results
        Of a run or a sweep.

    Returns
    -------
    DataFrame
        `run`, `seed`, the varied keys, and metrics such as `delay_ms`, `hit_ratio` and `revenue`.
        `delay_ms` is the mean over hours. `request_delay_ms` is the mean over requests, in which a
        busy hour counts for more; sweeps stored before release 1.2, and runs of 1.0, lack it.

    Raises
    ------
    InputError
        If `results` is something else, such as a folder's name.

    Examples
    --------
    >>> from agents import CacheMarket
    >>> model = CacheMarket(seed=0, hours=2)
    >>> model.run_model()
    >>> rows = outcomes(model.results)
    >>> len(rows), bool(rows.delay_ms[0] < rows.no_cache_delay_ms[0])
    (1, True)
    """
    if "runs" not in _checked(results).tables:
        row = {"run": 0, "seed": results.meta["seed"], **outcome_of(results.arrow("hours"))}
        return pd.DataFrame([row])
    runs = results.runs
    return runs[runs["error"].isna()].drop(columns="error").reset_index(drop=True)


def summarise(results: Results, metric: str = "delay_ms") -> pd.DataFrame:
    """The mean of one metric over seeds, with its 95% interval, for each setting.

    Parameters
    ----------
    results : Results
        Of a run or a sweep.
    metric : str
        A column of `outcomes`.

    Returns
    -------
    DataFrame
        A row for each setting, with the varied keys, `mean`, `low`, `high` and `seeds`.

    Raises
    ------
    InputError
        If the results have no such metric.

    Examples
    --------
    >>> from agents import CacheMarket
    >>> model = CacheMarket(seed=0, hours=2)
    >>> model.run_model()
    >>> list(summarise(model.results, "revenue"))
    ['mean', 'low', 'high', 'seeds']
    """
    return over_seeds(by_run(results, metric), varied_keys(results), metric)


def utility(results: Results, by: str = "provider") -> pd.DataFrame:
    """What providers keep over a run: their value, less payments and fees.

    Parameters
    ----------
    results : Results
        Of a run or a sweep.
    by : {"provider", "strategy"}
        A strategy's figure is the mean over the providers that use it.

    Returns
    -------
    DataFrame
        A row for each setting and name, with the varied keys, `mean`, `low`, `high` and `seeds`.

    Raises
    ------
    InputError
        If `by` is neither.

    Examples
    --------
    >>> from agents import CacheMarket
    >>> model = CacheMarket(seed=0, hours=2)
    >>> model.run_model()
    >>> utility(model.results).provider.tolist()
    ['sp1', 'sp2', 'sp3', 'sp4', 'sp5']
    """
    if by not in ("provider", "strategy"):
        raise InputError(f'by = {by!r}: must be "provider" or "strategy".')
    keys = varied_keys(results)
    rows = seeded_table(results, "providers")
    totals = grouped(rows, [*keys, "seed", "provider", "strategy"])["utility"].sum().reset_index()
    return over_seeds(totals, [*keys, by], "utility", "mean")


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


def welfare_split(results: Results) -> pd.DataFrame:
    """Who gets the welfare: what each provider keeps, and all that each operator is paid.

    An operator's part is its revenue (prices, entry fees and royalties) and its replacement fees.

    Parameters
    ----------
    results : Results
        Of a run or a sweep.

    Returns
    -------
    DataFrame
        A row for each setting and party, with its `side`, its `name`, the amount (`mean`, `low`,
        `high`) and its `share` of the welfare.

    Raises
    ------
    InputError
        If `results` is something else, such as a folder's name.

    Examples
    --------
    >>> from agents import CacheMarket
    >>> model = CacheMarket(seed=0, hours=2)
    >>> model.run_model()
    >>> round(float(welfare_split(model.results).share.sum()), 6)
    1.0
    """
    keys, operators = varied_keys(results), seeded_table(results, "operators")
    paid = operators.assign(payment=operators["revenue"] + operators["fee"])
    parts = []
    for side, rows, column in (
        ("provider", seeded_table(results, "providers"), "utility"),
        ("operator", paid, "payment"),
    ):
        named = rows.assign(side=side, name=rows[side])
        parts.append(over_seeds(named, [*keys, "side", "name"], column, "sum"))
    table = pd.concat(parts, ignore_index=True)
    welfare = grouped(table, keys)["mean"].transform("sum")
    return table.assign(share=table["mean"] / welfare.where(welfare > 0))


def prices(results: Results, by: str | list[str] | None = None) -> pd.DataFrame:
    """The mean price of a slot that was sold. Entry fees and royalties are no part of it.

    Parameters
    ----------
    results : Results
        Of a run, or of a sweep that kept its `awards`.
    by : str or list of str, optional
        Any of "hour", "round", "station", "operator" and "provider". By default, the first two.

    Returns
    -------
    DataFrame
        A row for each setting and group, with the varied keys, `mean`, `low`, `high` and `seeds`.

    Raises
    ------
    InputError
        If awards were not kept, or `by` is none of those.

    Examples
    --------
    >>> from agents import CacheMarket
    >>> model = CacheMarket(seed=0, hours=2)
    >>> model.run_model()
    >>> prices(model.results, "hour").hour.tolist()
    [1, 2]
    """
    columns = [by] if isinstance(by, str) else list(by or ["hour", "round"])
    for name in set(columns) - (valid := {"hour", "round", "station", "operator", "provider"}):
        raise InputError(f"Prices cannot be grouped by {name!r}. {suggest(name, sorted(valid))}")
    keys = [*varied_keys(results), *columns]
    return over_seeds(seeded_table(results, "awards"), keys, "price", "mean")


def storage_concentration(results: Results, by_hour: bool = False) -> pd.DataFrame:
    """How unevenly providers share the filled slots, as a Herfindahl index.

    It is 1/n when n providers hold equal shares, and 1 when one holds all.

    Parameters
    ----------
    results : Results
        Of a run or a sweep.
    by_hour : bool
        Give each hour's index, and not the mean over the run's hours.

    Returns
    -------
    DataFrame
        A row for each setting or hour, with the varied keys, `mean`, `low`, `high` and `seeds`.

    Raises
    ------
    InputError
        If `results` is something else, such as a folder's name.

    Examples
    --------
    >>> from agents import CacheMarket
    >>> model = CacheMarket(seed=0, hours=2)
    >>> model.run_model()
    >>> round(float(storage_concentration(model.results)["mean"][0]), 1)  # five equal providers
    0.2
    """
    keys, rows = varied_keys(results), seeded_table(results, "providers")
    rows = rows.assign(squares=rows["slots"].astype(float) ** 2)
    hours = grouped(rows, [*keys, "seed", "hour"])[["slots", "squares"]].sum().reset_index()
    hours["concentration"] = hours["squares"] / hours["slots"].where(hours["slots"] > 0) ** 2
    return over_seeds(hours, keys + ["hour"] * by_hour, "concentration", "mean")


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
        headings["mean"] = "Difference: " * ("baseline" in table) + _heading(metric)
    return shown.rename(columns=headings)


def _written(name: str, value: Any, low: float = np.nan, high: float = np.nan) -> str:
    if "." in str(name) or not (isinstance(value, float) or pd.isna(value)):  # a setting, or a name
        return value_label(value)
    interval = "" if np.isnan(low) else f" ({amount(name, low)} to {amount(name, high)})"
    return "-" if pd.isna(value) else amount(name, value) + interval


def _heading(name: str) -> str:
    label, unit = known.METRICS[name].label, known.METRICS[name].unit
    return label if unit in ("", known.MONEY, known.SHARE, known.CHANGE) else f"{label} ({unit})"


def metrics(results: Results) -> list[str]:
    """The columns of `outcomes` that measure a run. Older results have fewer."""
    if "runs" in results.tables:
        return [name for name in OUTCOMES if name in results.runs]
    stored = {"utility", *results.arrow("hours").column_names}
    stored |= {"request_delay_ms"} if "requests" in stored else set()
    return [name for name in OUTCOMES if name in stored]


def check_metric(name: str, valid: Collection[str]) -> None:
    if name not in valid:
        raise InputError(f"{name!r} is not a metric. {suggest(name, valid)}")


def varied_keys(results: Results) -> list[str]:
    """The columns that tell one setting from another."""
    return list(_checked(results).meta.get("varied", []))


def _checked(results: Results) -> Results:
    if not isinstance(results, Results):
        raise InputError(f"{results!r:.60} is not results. Open a folder with runs.load(folder).")
    return results


def required_table(results: Results, kind: str, name: str, plot: str) -> pd.DataFrame:
    """A table of the kind of results that a plot draws, or an error that names their command."""
    wanted, given = (_COMMANDS.get(one, one) for one in (kind, _checked(results).kind))
    if results.kind != kind:
        raise InputError(
            f"plots.{plot} draws the results of `{wanted}`, and these are of `{given}`. "
            f"Give it those of cachemarket {wanted}."
        )
    if name not in results.tables:
        raise InputError(f"These results have no {name}. Run cachemarket {wanted} again.")
    return getattr(results, name)


def seeded_table(results: Results, name: str) -> pd.DataFrame:
    """A table with a `seed` column, which that of a single run lacks."""
    if name not in results.tables:
        raise InputError(f"These results have no {name}. Set record.{name} = true, and run again.")
    table = getattr(results, name)
    return table if "seed" in table else table.assign(seed=results.meta["seed"])


def by_run(
    results: Results, metric: str, provider: str | None = None, operator: str | None = None
) -> pd.DataFrame:
    """One value of a metric for each run: the market's, or one party's."""
    if provider is not None and operator is not None:
        raise InputError("Name a provider or an operator, not both.")
    side, name = ("provider", provider) if operator is None else ("operator", operator)
    rows = outcomes(results) if name is None else seeded_table(results, f"{side}s")
    numbers = rows.select_dtypes("number").columns.difference(["run", "seed", "hour"])
    check_metric(metric, metrics(results) if name is None else list(numbers))
    if name is None:
        return rows
    if not (rows[side] == name).any():
        raise InputError(f"There is no {side} {name!r}. {suggest(name, rows[side].unique())}")
    runs = grouped(rows[rows[side] == name], [*varied_keys(results), "seed"])[metric]
    return runs.agg(known.metric(metric).over_hours).reset_index()


def grouped(rows: pd.DataFrame, keys: list[str]) -> Any:
    """Groups in order of appearance. An unset key is a value, and no keys make one group."""
    return rows.groupby(keys or np.zeros(len(rows)), dropna=False, sort=False)


def over_seeds(rows: pd.DataFrame, keys: list[str], column: str, within: str = "") -> pd.DataFrame:
    """`mean`, `low`, `high` and `seeds` of a column, for each value of the keys.

    If a seed has several rows, `within` says whether to take their "sum" or their "mean".
    """
    if within:
        rows = grouped(rows, [*keys, "seed"])[column].agg(within).reset_index()
    groups = grouped(rows, keys)[column]
    counts = groups.count()
    estimates = [mean_interval(values, column) for _, values in groups]
    table = pd.DataFrame(estimates, counts.index, ["mean", "low", "high"]).assign(seeds=counts)
    return table.reset_index(drop=not keys)


def without_rounding(results: Results, rows: pd.DataFrame, money: list[str]) -> pd.DataFrame:
    """Amounts of money, and their intervals, with zero for what is only rounding error.

    Where winners pay their whole value, utility is such an error, and would fill a plot.
    """
    noise = ROUNDING * outcomes(results)["welfare"].mean()
    names = [name for name in rows if name.removesuffix("_low").removesuffix("_high") in money]
    return rows.assign(**{name: rows[name].mask(rows[name].abs() < noise, 0.0) for name in names})
