"""Taking rows from results of one run or many, and averaging them over seeds."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from market.errors import InputError, suggest
from market.results import metrics as known
from market.results.tables import Results
from market.results.totals import OUTCOMES, WEIGHTS, MeansOver, outcome_of
from runs.intervals import mean_interval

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
        Delays and hit ratios are over requests and bytes for a log, and otherwise means over hours.
        `request_delay_ms` is always the mean over requests, in which a busy hour counts for more.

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
        outcome = outcome_of(results.arrow("hours").to_pandas(), means_over(results))
        return pd.DataFrame([{"run": 0, "seed": results.meta["seed"], **outcome}])
    runs = results.runs
    return runs[runs["error"].isna()].drop(columns="error").reset_index(drop=True)


def means_over(results: Results) -> MeansOver:
    """Whether delays and hit ratios are means over "hours", or over "requests" and bytes."""
    return results.meta.get("means_over", "hours")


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
    check_metric(metric, OUTCOMES if name is None else list(numbers))
    if name is None:
        return rows
    if not (rows[side] == name).any():
        raise InputError(f"There is no {side} {name!r}. {suggest(name, rows[side].unique())}")
    rows, keys = rows[rows[side] == name], [*varied_keys(results), "seed"]
    if weight := WEIGHTS[means_over(results)].get(metric):
        sums = grouped(rows.assign(weighted=rows[metric] * rows[weight]), keys)
        return (sums["weighted"].sum() / sums[weight].sum()).reset_index(name=metric)
    runs = grouped(rows, keys)[metric]
    is_sum = known.metric(metric).over_hours == "sum"
    return (runs.sum(min_count=1) if is_sum else runs.mean()).reset_index()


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
