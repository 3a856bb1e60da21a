"""`design --by-zone`: how much storage each zone should have.

One zone's capacity does not bear on another's figures, so one run tries a capacity in every zone.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from math import ceil, floor
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, sparse

from agents.model import CacheMarket
from agents.recording import PlayedHour, Recorder, Run
from market.errors import InputError
from market.results.tables import ROUNDING, STATION_TOTALS
from market.world.world import SLACK
from market.world.zones import WHOLE_MAP
from runs.search.payoffs import totals
from runs.studies.designer import Aim, Designer, Proposal, Range, search_points

CAPACITY, BY_ZONE = "network.capacity_gb", "network.zone_capacity_gb"
_RUNGS, _HALVINGS = 12, 4


class ZoneSizer:
    """Sizes the zones in which the operator has a station, or else all."""

    def __init__(self, model: CacheMarket, aim: Aim, operator: str | None) -> None:
        world = model.world
        if world.zone_names == [WHOLE_MAP]:
            raise InputError(
                "--by-zone needs zones, and this map has none. Give a log by station, name a "
                "column of zones in network.columns, or set network.zone_size."
            )
        if aim.maximise == "welfare":
            raise InputError(
                "Welfare leaves out the cost of storage, so it cannot size a zone. Maximise profit "
                "with --by-zone, and keep users' delay down with --max-delay."
            )
        self._aim, self._operator = aim, operator
        self._block_gb = model.auctioneer.block_gb if model.offering.sells_slots else 0.0
        self._given = model.settings.network.zone_capacity_gb or {}
        self._zones, self._stations = np.unique(
            world.station_zone[_stations_of(model, operator)], return_counts=True
        )
        self._names = [world.zone_names[zone] for zone in self._zones]

    def changes_for(self, settings: dict[str, float]) -> dict[str, Any]:
        """The changes that give every zone one capacity, whatever the sites file says."""
        if list(settings) != [CAPACITY]:
            raise InputError(f"--by-zone varies {CAPACITY} alone. Give other keys with --set.")
        return self._changes([settings[CAPACITY]] * len(self._names))

    def in_whole_blocks(self, given: Range) -> Range:
        """Where storage is sold in blocks, a part of one would be paid for and never used."""
        if not (block_gb := self._block_gb):
            return given
        low, high = ceil(given.low / block_gb - SLACK), floor(given.high / block_gb + SLACK)
        if high <= low:
            raise InputError(
                f"--vary {CAPACITY}: storage comes in blocks of {block_gb:g} GB, and this range "
                "has no two sizes to choose between. Widen it, or lower market.block_gb."
            )
        return Range(CAPACITY, round(low * block_gb, 12), round(high * block_gb, 12), block_gb)

    def search(self, designer: Designer) -> tuple[Proposal, Proposal]:
        """The best capacities by zone, and the best single size.

        All zones climb one ladder. Then each halves the gaps on both sides of its own best.
        """
        [limits] = designer.ranges
        ladder = [designer.at((Fraction(0),), values=(0.0,))]
        ladder += [designer.at((Fraction(rung, _RUNGS),)) for rung in range(_RUNGS + 1)]
        search_points(1, designer.score_at, _HALVINGS + 1)  # as finely as each zone, to be fair
        single = max(designer.proposals, key=designer.score)
        tried = {(p.settings[CAPACITY],) * len(self._names): p for p in [single, *ladder]}
        figures = {sizes: self._by_zone(p, fresh=False) for sizes, p in tried.items()}
        spare_ms = designer.spare_ms(single.on_search_seeds, designer.own.on_search_seeds)
        needed_ms = next(iter(figures.values()))["saved_ms"].sum() - spare_ms

        def choose() -> np.ndarray:
            columns = (self._aim.maximise, "saved_ms")
            earned, saved_ms = (np.array([f[name] for f in figures.values()]) for name in columns)
            return best_capacities(np.array([*figures]), earned, saved_ms, needed_ms)

        for side in (-1, 1) * _HALVINGS:
            best, earlier = choose(), np.array([*figures])
            beyond = side * (earlier - best)
            gap = np.where(beyond > 0, beyond, np.inf).min(axis=0)
            middles = best + side * np.nan_to_num(gap, posinf=0) / 2
            sizes = tuple(limits.nearest(float(f"{gb:.3g}")) for gb in middles)
            if not (earlier == sizes).any(axis=0).all():
                trial = designer.propose(self._changes(sizes), "by zone", single)
                figures[sizes] = self._by_zone(trial, fresh=False)
        by_zone = designer.propose(self._changes(choose().tolist()), "by zone", single)
        # Strategies are shared by all zones, so the parts need not add up to a better whole.
        if designer.score(by_zone) < designer.score(single):
            by_zone = replace(single, settings={})
        return by_zone, single

    def table(self, best: Proposal, single: Proposal) -> pd.DataFrame:
        """The table `zones`, with the figures of the fresh seeds or the held-out hours."""
        ours, plain = (self._by_zone(proposal, fresh=True) for proposal in (best, single))
        sizes = [best.changes[BY_ZONE][name] for name in self._names]
        zones = {"zone": self._names, "stations": self._stations, "capacity_gb": sizes}
        return pd.DataFrame(zones).assign(
            requests=ours["requests"],
            hit_ratio=ours["hits"] / ours["requests"],
            revenue=ours["revenue"],
            profit=ours["profit"],
            gain_over_single=(ours - plain)[self._aim.maximise],
        )

    def _changes(self, sizes: Any) -> dict[str, Any]:
        return {BY_ZONE: self._given | dict(zip(self._names, sizes, strict=True))}

    def _by_zone(self, proposal: Proposal, fresh: bool) -> pd.DataFrame:
        game = proposal.fresh_game if fresh else proposal.game
        seeds = game.seeds.fresh if fresh else game.seeds.search
        meter = partial(_ZoneTotals, self._operator)
        by_seed = totals(game, proposal.profile, seeds, meter, f"{game.label}: by zone")
        means = np.mean(by_seed, axis=0)[self._zones]
        return pd.DataFrame(means, columns=[*STATION_TOTALS, "saved_ms"])


def best_capacities(
    capacity_gb: np.ndarray, earned: np.ndarray, saved_ms: np.ndarray, needed_ms: float
) -> np.ndarray:
    """Each zone's capacity, for the most earned in all while at least `needed_ms` is saved.

    The arrays are (trials, zones). Of capacities that earn the same, the least is taken.
    """
    trials, zones = earned.shape
    worth = earned / (np.abs(earned).max() or 1) - ROUNDING * capacity_gb / capacity_gb.max()
    trial = worth.argmax(axis=0)
    if saved_ms[trial, range(zones)].sum() < needed_ms:  # so it is a multiple-choice knapsack
        one_each = optimize.LinearConstraint(sparse.hstack([sparse.eye(zones)] * trials), 1, 1)
        enough = optimize.LinearConstraint(saved_ms.ravel(), needed_ms)
        found = optimize.milp(-worth.ravel(), integrality=1, constraints=[one_each, enough])
        trial = (found.x.reshape(trials, zones) if found.success else saved_ms).argmax(axis=0)
    return capacity_gb[trial, range(zones)]


def _stations_of(model: Run, operator: str | None) -> np.ndarray:
    """Which stations are the operator's. With none named, all are."""
    owners = np.array(model.world.operator_names)[model.world.station_operator]
    return (owners == operator) | (operator is None)


@dataclass
class _ZoneTotals(Recorder):
    """Each zone's `STATION_TOTALS` for an operator, and what it takes off the map's mean delay."""

    operator: str | None

    def start(self, model: Run) -> None:
        self._world, self._counts = model.world, _stations_of(model, self.operator)
        self._sums = np.zeros((len(self._counts), len(STATION_TOTALS) + 1))
        self._busy_hours = 0

    def add_hour(self, played: PlayedHour) -> None:
        self._sums[self._counts, :-1] += played.accounts.stations[self._counts]
        if requests := played.accounts.market.requests:
            self._sums[:, -1] += played.service.stations["saved_ms"] / requests
            self._busy_hours += 1

    @property
    def total(self) -> list[list[float]]:
        sums = pd.DataFrame(self._sums).groupby(self._world.station_zone).sum()
        return (sums / [*[1] * len(STATION_TOTALS), self._busy_hours or 1]).to_numpy().tolist()
