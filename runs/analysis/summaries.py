"""What each setting comes to: its metrics, utilities, prices and shares of storage."""

import pandas as pd

from market.errors import InputError, suggest
from market.results.tables import Results
from runs.analysis.rows import by_run, grouped, over_seeds, seeded_table, varied_keys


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
    return over_seeds(hours, [*keys, "hour"] if by_hour else keys, "concentration", "mean")
