"""What the studies found, as the tables that both the claims and the figures read."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from market.config.settings import parse_value
from market.results.tables import BOUND_COLUMN, Results
from market.world.coverage import Discs
from runs.analysis import outcomes
from runs.intervals import mean_interval

DEVIATOR = "sp1"
_SHORT_NAMES = {
    "case": "mechanism",
    "market.mechanism": "mechanism",
    "market.replacement_price": "price",
    "market.accuracy": "accuracy",
    "catalogue.contents": "contents",
    "network.capacity_gb": "capacity_gb",
    "network.layout": "layout",
    "network.overlap": "overlap",
    "delay.choosing_ms": "choosing_ms",
}


@dataclass(frozen=True)
class Evidence:
    """Every table has `seed`, and a row for each run unless it says otherwise."""

    day: pd.DataFrame  # mechanism
    hours: pd.DataFrame  # of `day`: a row for each hour
    capacity: pd.DataFrame  # contents, capacity_gb
    overlap: pd.DataFrame  # choosing_ms, mechanism, overlap
    layouts: pd.DataFrame  # layout, overlap as asked for, overlap_reached
    stations: pd.DataFrame  # of `layouts`: a row for each station
    replacement: pd.DataFrame  # price
    accuracy: pd.DataFrame  # capacity_gb, contents, accuracy (infinite for exact bids)
    rounds: pd.DataFrame  # likewise: a row for each sampled round
    bidding: pd.DataFrame  # the deviator's strategy, spread, factor and utility


class Estimate(NamedTuple):
    """A mean over seeds, and its 95% interval."""

    mean: float
    low: float
    high: float


def gather(studies: Mapping[str, Results], rounds: pd.DataFrame) -> Evidence:
    runs = {name: outcomes(found).rename(columns=_SHORT_NAMES) for name, found in studies.items()}
    stations = studies["layouts"].stations
    reached = {
        run: Discs(rows[["x_m", "y_m"]].to_numpy(copy=True), rows["radius_m"].to_numpy()).overlap
        for run, rows in stations.groupby("run")
    }
    return Evidence(
        day=runs["day"],
        hours=studies["day"].hours.rename(columns=_SHORT_NAMES),
        capacity=runs["capacity"],
        overlap=runs["overlap"],
        layouts=runs["layouts"].assign(overlap_reached=runs["layouts"]["run"].map(reached)),
        stations=stations,
        replacement=runs["replacement"],
        accuracy=runs["accuracy"].astype({"accuracy": float}).fillna({"accuracy": np.inf}),
        rounds=rounds.rename(columns=_SHORT_NAMES),
        bidding=_deviator(studies["bidding"].providers),
    )


def by_seed(rows: pd.DataFrame, axis: str, metric: str = "delay_ms", **where: Any) -> pd.DataFrame:
    """The metric's mean, with a row for each seed and a column for each value of `axis`."""
    for name, value in where.items():
        rows = rows[rows[name] == value]
    return rows.pivot_table(metric, "seed", axis)


def change(before: pd.Series, after: pd.Series) -> Estimate:
    """The difference on the same seeds, as a share of the mean before."""
    return Estimate(*mean_interval((after - before) / abs(before.mean())))


def changes_from(table: pd.DataFrame, base: Any) -> dict[Any, Estimate]:
    """The change from one column to each of the others."""
    return {name: change(table[base], table[name]) for name in table.columns.drop(base)}


def steps(table: pd.DataFrame) -> list[Estimate]:
    """The change from each column to the next."""
    return [change(table.iloc[:, n - 1], table.iloc[:, n]) for n in range(1, table.shape[1])]


def overall(table: pd.DataFrame) -> Estimate:
    """The change from the first column to the last."""
    return change(table.iloc[:, 0], table.iloc[:, -1])


def gap_to_bound(evidence: Evidence) -> Estimate:
    """How far the auction's delay lies above the bound, in the hours that have one."""
    hours = evidence.hours.dropna(subset=BOUND_COLUMN).groupby("seed")
    return change(hours[BOUND_COLUMN].mean(), hours["delay_ms"].mean())


def random_layouts(evidence: Evidence) -> pd.DataFrame:
    """Each random layout, with `hex_delay_ms`: the grid's at that overlap, on the same seed."""
    grid = by_seed(evidence.layouts, "overlap", layout="hex")
    rows = evidence.layouts[evidence.layouts["layout"] == "random"]
    # A layout may land just outside the grid's range, so a curve is fitted, not interpolated.
    degree = min(3, grid.shape[1] - 1)
    curves = {seed: np.polyfit(grid.columns, grid.loc[seed], degree) for seed in grid.index}
    pairs = zip(rows["seed"], rows["overlap_reached"], strict=True)
    return rows.assign(hex_delay_ms=[np.polyval(curves[seed], at) for seed, at in pairs])


def correlation(evidence: Evidence) -> float:
    """Pearson's coefficient of overlap and delay, over the random layouts."""
    rows = random_layouts(evidence)
    return float(rows["overlap_reached"].corr(rows["delay_ms"]))


def _deviator(providers: pd.DataFrame) -> pd.DataFrame:
    """Truthful bidding has a spread of 0 and a factor of 1, so it lies on both axes."""
    key = f"providers.{DEVIATOR}"
    rows = providers[providers["provider"] == DEVIATOR]
    totals = rows.groupby([key, "seed"], as_index=False)["utility"].sum()
    tables = pd.DataFrame([parse_value(text) for text in totals.pop(key)])
    tables.loc[tables["strategy"] == "truthful", ["spread", "factor"]] = 0.0, 1.0
    return totals.join(tables)
