"""The rows that a plot needs, or an error that says which results would have them."""

import pandas as pd

from market.errors import InputError
from market.results.tables import ROUNDING, Results
from runs import analysis


def require(results: Results, plot: str, kind: str, table: str) -> pd.DataFrame:
    """A table of one kind of results."""
    if results.kind != kind:
        raise InputError(
            f"plots.{plot} draws the results of `{kind}`, and these are of `{results.kind}`. "
            f"Give it those of cachemarket {kind}."
        )
    if table not in results.tables:
        raise InputError(f"These results have no {table} yet. Run the {kind} again to finish it.")
    return getattr(results, table)


def one_setting(results: Results, plot: str, table: str) -> pd.DataFrame:
    """A table of a run, or of a sweep over seeds alone, with a `seed` column."""
    if analysis.varied_keys(results) or results.kind not in ("run", "sweep"):
        raise InputError(
            f"plots.{plot} draws one setting, and this {results.kind} has many. Give it a run, or "
            "use plots.outcome."
        )
    return analysis.seeded_table(results, table)


def over_seeds(rows: pd.DataFrame, by: str, column: str, how: str = "mean") -> pd.DataFrame:
    """A column's mean or sum in each seed, then `mean`, `low` and `high` over the seeds."""
    by_seed = rows.groupby([by, "seed"], sort=False)[column].agg(how).reset_index()
    return analysis.over_seeds(by_seed, [by], column)


def without_rounding(results: Results, rows: pd.DataFrame, money: list[str]) -> pd.DataFrame:
    """Amounts of money, and their intervals, with zero for what is only rounding error.

    Where winners pay their whole value, utility is such an error, and would fill a plot.
    """
    noise = ROUNDING * analysis.outcomes(results)["welfare"].mean()
    names = [name for name in rows if name.removesuffix("_low").removesuffix("_high") in money]
    return rows.assign(**{name: rows[name].mask(rows[name].abs() < noise, 0.0) for name in names})


def in_hour(results: Results, rows: pd.DataFrame, hour: int | None) -> pd.DataFrame:
    """One hour's rows, or with no hour all of them."""
    if hour is None:
        return rows
    hours = results.hours["hour"]
    if not (hours == hour).any():
        valid = f"Choose one from 1 to {hours.max()}" if len(hours) else "None has been run yet"
        raise InputError(f"These results have no hour {hour!r}. {valid}.")
    return rows[rows["hour"] == hour]
