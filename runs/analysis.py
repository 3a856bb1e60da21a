"""Tidy summaries of a run or a sweep.

Each takes `Results` and returns a DataFrame with a column for every varied key. `mean`, `low` and
`high` are the mean over seeds and its 95% Student interval, and `seeds` is how many there were.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from market.config.settings import toml_value
from market.errors import InputError, listing, suggest
from market.results import MEANS, TOTALS, Results, outcome_of
from runs.intervals import mean_interval

__all__ = [
    "outcomes",
    "paired_differences",
    "prices",
    "storage_concentration",
    "summarise",
    "utility",
    "welfare_split",
]


def outcomes(results: Results) -> pd.DataFrame:
    """One row for each run that went well: its mean delays and replacement, and total money."""
    if "runs" not in _checked(results).tables:
        row = {"run": 0, "seed": results.meta["seed"], **outcome_of(results.arrow("hours"))}
        return pd.DataFrame([row])
    runs = results.runs
    return runs[runs["error"].isna()].drop(columns="error").reset_index(drop=True)


def summarise(results: Results, metric: str = "delay_ms") -> pd.DataFrame:
    """A column of `outcomes` for each setting, over seeds."""
    return over_seeds(by_run(results, metric), varied_keys(results), metric)


def utility(results: Results, by: str = "provider") -> pd.DataFrame:
    """A provider's utility over a run, `by` provider, or by strategy (the mean of its users)."""
    if by not in ("provider", "strategy"):
        raise InputError(f'by = {by!r}: must be "provider" or "strategy".')
    keys = varied_keys(results)
    rows = seeded_table(results, "providers")
    totals = grouped(rows, [*keys, "seed", "provider", "strategy"])["utility"].sum().reset_index()
    by_seed = grouped(totals, [*keys, "seed", by])["utility"].mean().reset_index()
    return over_seeds(by_seed, [*keys, by], "utility")


def paired_differences(
    results: Results,
    baseline: Mapping[str, Any],
    metric: str = "utility",
    *,
    provider: str | None = None,
    operator: str | None = None,
) -> pd.DataFrame:
    """Each setting less the baseline on the same seeds, such as {"providers.sp1.factor": 1}.

    Varied keys that the baseline leaves out are matched too. `metric` is a column of `outcomes`,
    or of one provider's or operator's own table. `relative` is the mean over the baseline's mean.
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
    table = over_seeds(pairs, keys, "difference")
    table["baseline"] = over_seeds(pairs, keys, "baseline")["mean"]
    table["relative"] = table["mean"] / table["baseline"].where(table["baseline"] > 0)
    return table


def welfare_split(results: Results) -> pd.DataFrame:
    """What each provider keeps and each operator takes in prices and fees, with its `share`."""
    keys, operators = varied_keys(results), seeded_table(results, "operators")
    sides = {
        "provider": seeded_table(results, "providers").assign(amount=lambda rows: rows["utility"]),
        "operator": operators.assign(amount=operators["revenue"] + operators["fee"]),
    }
    rows = pd.concat([table.assign(side=side, name=table[side]) for side, table in sides.items()])
    by_seed = grouped(rows, [*keys, "seed", "side", "name"])["amount"].sum().reset_index()
    table = over_seeds(by_seed, [*keys, "side", "name"], "amount")
    welfare = grouped(table, keys)["mean"].transform("sum")
    return table.assign(share=table["mean"] / welfare.where(welfare > 0))


def prices(results: Results, by: str | list[str] | None = None) -> pd.DataFrame:
    """The mean price of a sold slot, `by` "hour", "round" or, by default, both. Needs `awards`."""
    columns = [by] if isinstance(by, str) else list(by or ["hour", "round"])
    for name in set(columns) - (valid := {"hour", "round", "station", "operator", "provider"}):
        raise InputError(f"Prices cannot be grouped by {name!r}. {suggest(name, sorted(valid))}")
    keys = [*varied_keys(results), *columns]
    by_seed = (
        grouped(seeded_table(results, "awards"), [*keys, "seed"])["price"].mean().reset_index()
    )
    return over_seeds(by_seed, keys, "price")


def storage_concentration(results: Results, by_hour: bool = False) -> pd.DataFrame:
    """The Herfindahl index of providers' shares of the filled slots: 1/n if even, 1 if one has all.

    It is taken hour by hour, and averaged over the run unless `by_hour`.
    """
    keys, rows = varied_keys(results), seeded_table(results, "providers")
    rows = rows.assign(squares=rows["slots"].astype(float) ** 2)
    hours = grouped(rows, [*keys, "seed", "hour"])[["slots", "squares"]].sum().reset_index()
    hours["index"] = hours["squares"] / hours["slots"].where(hours["slots"] > 0) ** 2
    keys += ["hour"] * by_hour
    return over_seeds(grouped(hours, [*keys, "seed"])["index"].mean().reset_index(), keys, "index")


def varied_keys(results: Results) -> list[str]:
    """The columns that tell one setting from another."""
    return list(_checked(results).meta.get("varied", []))


def _checked(results: Results) -> Results:
    if not isinstance(results, Results):
        raise InputError(f"{results!r:.60} is not results. Open a folder with runs.load(folder).")
    return results


def seeded_table(results: Results, name: str) -> pd.DataFrame:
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
    valid = [*MEANS, *TOTALS] if name is None else list(numbers)
    if metric not in valid:
        raise InputError(f"{metric!r} is not a metric. {suggest(metric, valid)}")
    if name is None:
        return rows
    if not (rows[side] == name).any():
        raise InputError(f"There is no {side} {name!r}. {suggest(name, rows[side].unique())}")
    runs = grouped(rows[rows[side] == name], [*varied_keys(results), "seed"])[metric]
    return (
        runs.mean() if metric in (*MEANS, "factor", "proposed_gb") else runs.sum()
    ).reset_index()


def grouped(rows: pd.DataFrame, keys: list[str]) -> Any:
    return rows.groupby(keys or np.zeros(len(rows)), dropna=False, sort=False)


def over_seeds(rows: pd.DataFrame, keys: list[str], column: str) -> pd.DataFrame:
    groups = grouped(rows, keys)[column]
    counts = groups.count()
    estimates = [mean_interval(values) for _, values in groups]
    table = pd.DataFrame(estimates, counts.index, ["mean", "low", "high"]).assign(seeds=counts)
    return table.reset_index(drop=not keys)
