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
from runs.studies.designer import CAPACITY, Aim, Designer, Proposal, Range, search_points

BY_ZONE = "network.zone_capacity_gb"
_RUNGS, _HALVINGS = 12, 4


class ZoneSizer:
    """Sizes an operator's stations zone by zone, or else all stations."""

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
        self._model, self._aim, self._operator = model, aim, operator
        self._block_gb = model.auctioneer.block_gb if model.offering.sells_slots else 0.0
        self._own = _stations_of(model, operator)
        self._zones = np.unique(world.station_zone[self._own])  # those that are sized
        self.without_requests: list[str] = []

    @property
    def _names(self) -> list[str]:
        return [self._model.world.zone_names[zone] for zone in self._zones]

    def require_prices(self) -> None:
        """With no cost the largest size would win everywhere, and with no income the least."""
        money, traits = self._model.settings.money, self._model.auctioneer.traits
        earns = traits.takes_bids or traits.charges_royalty
        for_profit = self._aim.maximise == "profit"
        if for_profit and not (money and money.storage_per_gb_month):
            fix = "Storage costs nothing. Set money.storage_per_gb_month"
        elif for_profit and money and not (earns or money.backhaul_per_gb):
            fix = "Caches earn nothing. Set money.backhaul_per_gb, or choose a rule that charges"
            if self._aim.max_delay is not None:  # the least storage that keeps delay down
                return
        elif not (for_profit or earns):
            fix = "This mechanism charges nothing. Maximise profit, or choose a rule that charges"
        else:
            return
        raise InputError(f"--by-zone has no prices to choose by. {fix}.")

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
        self._leave_out_idle_zones(designer.own)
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
        world = best.game.model.world
        sizes = pd.Series(world.capacity_gb[self._own]).groupby(world.station_zone[self._own])
        figures = {
            "zone": pd.Series(world.zone_names)[sizes.size().index],
            "stations": sizes.size(),
            "capacity_gb": sizes.median()[self._zones],
            "requests": ours["requests"],
            "hit_ratio": ours["hits"] / ours["requests"],
            "revenue": ours["revenue"],
            "profit": ours["profit"],
            "gain_over_single": (ours - plain)[self._aim.maximise],
        }
        return pd.DataFrame(figures).reset_index(drop=True)

    def _leave_out_idle_zones(self, own: Proposal) -> None:
        """A log that never names a site says nothing of what to buy there."""
        has_requests = sum(self._by_zone(own, fresh)["asked"] for fresh in (False, True)) > 0
        if not np.any(has_requests):
            raise InputError("--by-zone has nothing to go by: none of these zones has requests.")
        self.without_requests = np.array(self._names)[~has_requests].tolist()
        self._zones = self._zones[has_requests]

    def _changes(self, sizes: Any) -> dict[str, Any]:
        return _resized(self._model, self._operator, dict(zip(self._names, sizes, strict=True)))

    def _by_zone(self, proposal: Proposal, fresh: bool) -> pd.DataFrame:
        game = proposal.fresh_game if fresh else proposal.game
        seeds = game.seeds.fresh if fresh else game.seeds.search
        meter = partial(_ZoneTotals, self._operator, self._model.totals.means_over)
        by_seed = totals(game, proposal.profile, seeds, meter, f"{game.label}: by zone")
        means = np.mean(by_seed, axis=0)[self._zones]
        return pd.DataFrame(means, self._zones, [*STATION_TOTALS, "asked", "saved_ms"])


def sparing_rivals(
    model: CacheMarket, operator: str | None, settings: dict[str, float]
) -> dict[str, Any]:
    """The changes that bring in some settings. A capacity is that of the operator's stations."""
    if operator is None or CAPACITY not in settings:
        return dict(settings)
    others = {key: value for key, value in settings.items() if key != CAPACITY}
    sizes = dict.fromkeys(model.world.zone_names, settings[CAPACITY])
    return others | _resized(model, operator, sizes)


def _resized(model: CacheMarket, operator: str | None, sizes: dict[str, float]) -> dict[str, Any]:
    """The change that gives these capacities, by zone, to the operator's stations, or to all."""
    table: dict[str, Any] = dict(model.settings.network.zone_capacity_gb or {})
    for zone, size_gb in sizes.items():
        given = table.get(zone, {})
        if not isinstance(given, dict):
            given = dict.fromkeys(model.world.operator_names, given)
        table[zone] = size_gb if operator is None else given | {operator: size_gb}
    return {BY_ZONE: table}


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
    """Each zone's `STATION_TOTALS` for an operator, and two figures of all its stations.

    Those are its requests, and what it takes off the map's mean delay.
    """

    operator: str | None
    means_over: str

    def start(self, model: Run) -> None:
        self._world, self._counts = model.world, _stations_of(model, self.operator)
        self._sums = np.zeros((len(self._counts), len(STATION_TOTALS) + 2))
        self._weight = 0.0

    def add_hour(self, played: PlayedHour) -> None:
        self._sums[self._counts, :-2] += played.accounts.stations[self._counts]
        self._sums[:, -2] += played.service.stations["requests"]
        if requests := played.accounts.market.requests:
            weight = requests if self.means_over == "requests" else 1
            self._sums[:, -1] += weight * played.service.stations["saved_ms"] / requests
            self._weight += weight

    @property
    def total(self) -> list[list[float]]:
        sums = pd.DataFrame(self._sums).groupby(self._world.station_zone).sum().to_numpy(copy=True)
        sums[:, -1] /= self._weight or 1
        return sums.tolist()
