"""What came of a profile of strategies, as observations from which intervals are taken.

An observation is a seed. Where files fix the world, seeds would all give the same figure, and an
observation is a block of hours instead. Either way, the mean over observations is that of one run.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from market.results.totals import MEANS, OPERATOR_TOTALS, PROVIDER_TOTALS
from runs.search.players import Player

_FEWEST_BLOCKS, _BLOCKS, _DAY = 4, 8, 24
ByParty = dict[str, dict[str, np.ndarray]]  # by column, and then by the party's name


@dataclass(frozen=True)
class Outcomes:
    """Each array has a value for each observation."""

    market: dict[str, np.ndarray]  # the columns of the table `runs`
    providers: ByParty
    operators: ByParty  # with `income`, which is an operator's payoff

    def payoff(self, player: Player) -> np.ndarray:
        """A provider's or a ring's utility, or an operator's income."""
        table = self.operators["income"] if player.sells else self.providers["utility"]
        return np.sum([table[name] for name in player.members], axis=0)

    @property
    def has_trade(self) -> bool:
        return any(slots.any() for slots in self.providers["slots"].values())


@dataclass(frozen=True)
class StoredRuns:
    """One scenario's runs, as the journal holds them. Each list has an item for each seed."""

    totals: list[dict[str, float]]
    hours: list[pa.Table]
    providers: list[pa.Table]
    operators: list[pa.Table]

    def by_hour(self, table: str, column: str) -> np.ndarray:
        """(seeds, hours, parties)"""
        values = np.array([rows[column].to_numpy() for rows in getattr(self, table)], dtype=float)
        return values.reshape(len(self.hours), len(self.hours[0]), -1)

    @property
    def world_is_fixed(self) -> bool:
        """Whether several seeds all had the same users, requests and private values."""
        drawn = (self.by_hour("providers", "stake"), self.by_hour("hours", "users"))
        return len(self.hours) > 1 and all(np.allclose(x, x[0], 1e-9, 0) for x in drawn)

    def outcomes(self, blocks: Sequence[slice] | None, backhaul_per_gb: float) -> Outcomes:
        """By seed, or else by these blocks of hours."""
        providers = self._parties("providers", PROVIDER_TOTALS, blocks)
        operators = self._parties("operators", OPERATOR_TOTALS, blocks)
        operators["income"] = {
            name: income(revenue, operators["fee"][name], saved_gb, backhaul_per_gb)
            for name, revenue in operators["revenue"].items()
            for saved_gb in [operators["backhaul_saved_gb"][name]]
        }
        market = {name: self._market(name, blocks) for name in self.totals[0]}
        return Outcomes(market, providers, operators)

    def _parties(
        self, table: str, columns: Sequence[str], blocks: Sequence[slice] | None
    ) -> ByParty:
        rows = getattr(self, table)[0]
        names = rows[table.removesuffix("s")].to_pylist()[: len(rows) // len(self.hours[0])]
        sums = {column: _sums(self.by_hour(table, column), blocks) for column in columns}
        return {column: dict(zip(names, sums[column].T, strict=True)) for column in columns}

    def _market(self, name: str, blocks: Sequence[slice] | None) -> np.ndarray:
        by_seed = np.array([totals[name] for totals in self.totals], dtype=float)
        if blocks is None:
            return by_seed
        if name not in MEANS:
            hourly = self.by_hour("providers" if name == "utility" else "hours", name)
            return _sums(hourly, blocks).sum(axis=1)
        # Each block carries its hours' departures from the run's mean. Some hours have no value.
        departures = self.by_hour("hours", name) - by_seed.mean()
        known = max(1.0, np.isfinite(departures).sum() / len(by_seed))
        by_block = _sums(np.nan_to_num(departures), blocks)[:, 0] / known
        return by_seed.mean() + by_block - by_block.mean()


def income(revenue: Any, fee: Any, saved_gb: Any, backhaul_per_gb: float) -> Any:
    """An operator's payoff: its profit before storage, which costs the same whatever it does."""
    return revenue + fee + backhaul_per_gb * saved_gb


def blocks_of_hours(hours: int) -> list[slice] | None:
    """Whole days if there are enough, else eight stretches; None for too short a run."""
    if hours < _FEWEST_BLOCKS:
        return None
    days = hours // _DAY
    if days >= _FEWEST_BLOCKS:
        ends = [*range(0, days * _DAY, _DAY), hours]
    else:
        ends = np.linspace(0, hours, min(hours, _BLOCKS) + 1).round().astype(int).tolist()
    return [slice(start, stop) for start, stop in pairwise(ends)]


def _sums(hourly: np.ndarray, blocks: Sequence[slice] | None) -> np.ndarray:
    """(observations, parties), from (seeds, hours, parties)."""
    if blocks is None:
        return hourly.sum(axis=1)
    return len(blocks) * np.array([hourly[:, block].sum(axis=1).mean(axis=0) for block in blocks])
