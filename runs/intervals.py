"""95% intervals over seeds, or over any other independent observations."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from market.results.metrics import metric
from market.streams import stream

RESAMPLES = 10_000
FEW_SEEDS = 10
Figures = tuple[float, float, float]  # an estimate, and the ends of its interval


def mean_interval(values: ArrayLike, name: str = "") -> Figures:
    """The mean and Student's interval, leaving out missing values. One value has no interval.

    Given the name of the values' metric, the interval keeps within what that metric can be.
    """
    sample = np.asarray(values, dtype=float)
    sample = sample[~np.isnan(sample)]
    if len(sample) < 2:
        return float(sample[0]) if len(sample) else np.nan, np.nan, np.nan
    mean = float(sample.mean())
    half = float(
        special.stdtrit(len(sample) - 1, 0.975) * sample.std(ddof=1) / np.sqrt(len(sample))
    )
    return metric(name).clipped(mean, mean - half, mean + half)


def sign_of(differences: ArrayLike, rounding: float = 0.0) -> int | None:
    """1 or -1 if paired differences are clearly above or below 0, and 0 for a tie.

    It is None where there are too few to tell, which is no tie.
    """
    if (np.abs(differences) <= rounding).all():
        return 0
    _, low, high = mean_interval(differences)
    return 1 if low > rounding else -1 if high < -rounding else None


def bootstrap(statistic: Callable[[np.ndarray], np.ndarray], by_seed: np.ndarray) -> Figures:
    """A function of some means, and its interval from resampling whole seeds, which keeps pairs.

    `by_seed` is (quantities, seeds). `statistic` takes means as (quantities, resamples). Plain
    percentiles are too narrow for few seeds, so they are widened as in Hesterberg (2015). They
    cannot pass the sample's own range, so below `FEW_SEEDS` the jackknife's Student interval is
    taken where it is wider.
    """
    seeds = by_seed.shape[1]
    with np.errstate(divide="ignore", invalid="ignore"):
        estimate = float(statistic(by_seed.mean(axis=1, keepdims=True))[0])
        if seeds < 2 or np.isnan(estimate):
            return estimate, np.nan, np.nan
        rng, chances = stream(0, "bootstrap"), np.full(seeds, 1 / seeds)
        means = [by_seed @ rng.multinomial(seeds, chances, RESAMPLES // 20).T for _ in range(20)]
        resampled = statistic(np.hstack(means) / seeds)
        tail = special.ndtr(np.sqrt(seeds / (seeds - 1)) * special.stdtrit(seeds - 1, 0.025))
        low, high = np.nanquantile(resampled, [tail, 1 - tail], method="nearest")
        if seeds < FEW_SEEDS:
            without = statistic((by_seed.sum(axis=1, keepdims=True) - by_seed) / (seeds - 1))
            half = special.stdtrit(seeds - 1, 0.975) * np.sqrt(seeds - 1) * without.std()
            low, high = np.fmin(low, estimate - half), np.fmax(high, estimate + half)
    return estimate, min(float(low), estimate), max(float(high), estimate)


def greatest_ratio(above: np.ndarray, below: np.ndarray) -> Figures:
    """The greatest of several ratios of means, and its interval. Both are (ratios, seeds).

    Resampling a maximum fails when several ratios are nearly tied, since each resample picks the
    luckiest. So each ratio gets Student's interval, by the delta method. The upper end is the
    greatest of theirs. So is the lower end, after sharing the chance of an error among the ratios
    (Bonferroni).
    """
    count, seeds = above.shape
    level = below.mean(axis=1)
    ratios = above.mean(axis=1) / level
    if seeds < 2:
        return float(ratios.max()), np.nan, np.nan
    errors = (above - ratios[:, None] * below).std(axis=1, ddof=1) / np.sqrt(seeds) / np.abs(level)
    low = ratios + special.stdtrit(seeds - 1, 0.025 / count) * errors
    high = ratios + special.stdtrit(seeds - 1, 0.975) * errors
    return float(ratios.max()), float(low.max()), float(high.max())


def relative_change(figures: Figures, signed: bool) -> Figures:
    """A relative change and its interval. Unless it is `signed`, a figure can fall 100% at most."""
    return figures if signed else metric("relative")._replace(least=-1.0).clipped(*figures)


def with_ends(name: str, figures: Figures) -> dict[str, float]:
    """A figure and the possible part of its interval, under the keys of `columns_of(name)`."""
    return dict(zip(columns_of(name), metric(name).clipped(*figures), strict=True))


def mean_columns(samples: Mapping[str, ArrayLike]) -> dict[str, float]:
    """The mean of each named sample and the ends of its interval, as columns of a table."""
    parts = (with_ends(name, mean_interval(values)) for name, values in samples.items())
    return {column: value for part in parts for column, value in part.items()}


def renamed(row: Mapping[str, float], old: str, new: str) -> dict[str, float]:
    """One figure of a row, with the ends of its interval, under another name."""
    return dict(zip(columns_of(new), (row[key] for key in columns_of(old)), strict=True))


def columns_of(name: str) -> list[str]:
    """Where a table holds a figure and the ends of its interval."""
    return ["mean", "low", "high"] if name == "mean" else [name, f"{name}_low", f"{name}_high"]


def figures_of(rows: Any, name: str = "mean") -> np.ndarray:
    """A table's column and the possible part of its intervals, as three rows."""
    figures = rows[columns_of(name)].to_numpy(float)
    return np.reshape([metric(name).clipped(*row) for row in figures], (-1, 3)).T
