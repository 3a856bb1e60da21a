"""Tidy summaries of a run or a sweep.

Each takes `Results` and returns a DataFrame with a column for every varied key. `mean`, `low` and
`high` are the mean over seeds and its 95% Student interval, and `seeds` is how many there were.
"""

from runs.analysis.formatting import formatted
from runs.analysis.pairing import paired_differences
from runs.analysis.rows import (  # noqa: F401  (pages and plots use those that are not public)
    by_run,
    check_metric,
    grouped,
    means_over,
    outcomes,
    over_seeds,
    required_table,
    seeded_table,
    varied_keys,
)
from runs.analysis.summaries import prices, storage_concentration, summarise, utility, welfare_split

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
