"""What the claims and the figures read: the studies' tables, and a sample of their rounds.

The sampled rounds are cleared again by the paper's own steps, which are too slow for whole runs.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from time import thread_time
from timeit import timeit
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from agents.recording import AuctionWatcher
from market.clearing import Outcome, solve
from market.config.settings import parse_value
from market.mechanisms import Auction
from market.results.tables import Results
from market.streams import stream
from market.world.coverage import Discs
from runs.analysis import outcomes
from runs.batch.checking import CheckedScenario
from runs.batch.workers import WorkerSupplies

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


@dataclass(frozen=True)
class RoundSample:
    """A job: play a run, and `measure` some of its rounds."""

    scenario: CheckedScenario
    seed: int
    rounds: int

    @property
    def key(self) -> str:
        return f"sampled rounds {self.scenario.key} {self.seed} {self.rounds}"

    def run(self, supplies: WorkerSupplies) -> list[dict[str, Any]]:
        held: list[tuple[Auction, Outcome]] = []
        watcher = AuctionWatcher(lambda one: held.append((one.auction, one.outcome)))
        model = supplies.model(self.scenario.scenario, self.seed, self.scenario.inputs, [watcher])
        model.run_model()
        run = {
            "seed": self.seed,
            "network.capacity_gb": model.settings.network.capacity_gb,
            "catalogue.contents": model.settings.catalogue.contents,
            "market.accuracy": model.settings.market.accuracy,
        }
        # Late rounds are far harder than early ones, so the sample is spread evenly through them.
        held.sort(key=lambda pair: pair[0].round)
        within = stream(self.seed, "sampled rounds").random(self.rounds)
        places = (np.arange(self.rounds) + within) / self.rounds * len(held)
        return [run | measure(*held[place]) for place in np.unique(places.astype(int))]


def measure(auction: Auction, outcome: Outcome) -> dict[str, Any]:
    """Clear a round with the ascending solver, and check it against SciPy and the run's prices."""
    bids, reserves = auction.bids, auction.reserves
    cleared: list[Outcome] = []
    # Processor time leaves out other programs' work, and timeit leaves out garbage collections,
    # any one of which takes longer than an easy round.
    seconds = timeit(
        lambda: cleared.append(solve(bids, reserves, "ascending", auction.tie_seed)),
        timer=thread_time,
        number=1,
    )
    [again] = cleared

    gains = np.maximum(bids - reserves, 0)
    best = gains[linear_sum_assignment(gains, maximize=True)].sum()
    total = (auction.winning_bids(again.winners) - reserves)[again.winners >= 0].sum()
    rounding = 1e-9 * gains.max()
    return {
        "hour": auction.hour,
        "round": auction.round,
        "blocks": len(bids),
        "slots": len(reserves),
        "iterations": again.iterations,
        "seconds": seconds,
        "optimal": bool(abs(total - best) <= rounding),
        "same_prices": bool(np.abs(again.prices - outcome.prices).max() <= rounding),
    }
