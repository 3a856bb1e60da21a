"""Keeps a run's rows as it goes, and turns them into tables when asked."""

from collections.abc import Sequence
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
import pyarrow as pa

from agents.accounts import Awards
from agents.calls import Call
from agents.operators import Operator
from agents.providers import Provider
from market.clearing import Outcome
from market.config import limits
from market.mechanisms import Auction
from market.results import BOUND_COLUMN, SCHEMAS, MarketHour, Results
from market.world import World

PACKAGE_VERSION = version("cachemarket")


class Recorder:
    def __init__(self, world: World, providers: list[Provider], operators: list[Operator]) -> None:
        self._world, self._providers, self._operators = world, providers, operators
        self._record = world.scenario.record
        self._rows: dict[str, list[Any]] = {"hours": [], "providers": [], "operators": []}
        self._parts: dict[str, list[dict[str, Any]]] = {name: [] for name in self._record.tables}
        self._bounds: list[float] = []

    def check_size(self, slots: np.ndarray, block_gb: float, auctions: bool) -> None:
        """Refuse a run whose optional tables would not fit."""
        world = self._world
        blocks = world.catalogue_gb / block_gb + len(self._providers)
        in_an_hour = {
            "awards": np.minimum(slots, blocks).sum(),
            "bids": blocks * slots.sum() * auctions,
            "contents": world.content_count + blocks,
        }
        for name in self._parts:
            fix = f"Lower hours, or set record.{name} = false."
            limits.check(
                in_an_hour[name] * world.hours, limits.RECORDED_ROWS, f"rows of {name}", fix
            )

    def add_hour(self, row: MarketHour, awards: Awards, bound_ms: float) -> None:
        self._rows["hours"].append(row)
        self._rows["providers"] += [provider.account for provider in self._providers]
        self._rows["operators"] += [operator.account for operator in self._operators]
        self._bounds.append(bound_ms)
        if "awards" in self._parts:
            columns = awards._asdict()
            self._add("awards", row.hour, **self.owners(columns.pop("row")), **columns)
        for number, provider in enumerate(self._providers if "contents" in self._parts else ()):
            block, ids, from_gb, to_gb = provider.ribbon.pieces()
            place = {"provider": np.full(len(block), number), "block": block + 1}
            self._add("contents", row.hour, **place, content=ids, from_gb=from_gb, to_gb=to_gb)

    def add_bids(self, call: Call, auction: Auction, outcome: Outcome) -> None:
        """Keep an auction's bids that are above zero."""
        row, lot = np.nonzero(auction.bids > 0)
        self._add(
            "bids",
            auction.hour,
            **self.owners(row),
            round=np.full(len(row), call.round),
            lot=call.lots[lot] if call.members is None else -1 - call.lots[lot],
            bid=auction.bids[row, lot],
            won=outcome.winners[lot] == row,
        )

    def owners(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """The provider's number, and its block's from 1, for rows of this hour's table of bids."""
        ends = np.array([p.first_row + len(p.ribbon) for p in self._providers])
        firsts = np.array([p.first_row for p in self._providers])
        order = np.lexsort((firsts, ends))
        provider = order[np.searchsorted(ends[order], rows, side="right")]
        return {"provider": provider, "block": rows - firsts[provider] + 1}

    def results(self, scenario: dict[str, Any], cautions: list[str]) -> Results:
        """The hours so far. Later hours do not change what it returns."""
        world = self._world
        meta = {
            "kind": "run",
            "package_version": PACKAGE_VERSION,
            "seed": world.seed,
            "scenario": scenario,
            "inputs": world.inputs.hashes(),
            "warnings": cautions,
        }
        loaders = {name: partial(_from_rows, name, rows[:]) for name, rows in self._rows.items()}
        if self._record.bound:
            loaders["hours"] = partial(_with_bound, loaders["hours"], self._bounds[:])
        loaders["stations"] = partial(_stations, world)
        for name, parts in self._parts.items():
            loaders[name] = partial(_from_parts, name, parts[:], world)
        return Results(meta, loaders)

    def _add(self, table: str, hour: int, **columns: np.ndarray) -> None:
        self._parts[table].append(columns | {"hour": np.full(len(columns["block"]), hour)})


def _from_rows(name: str, rows: Sequence[tuple[Any, ...]]) -> pa.Table:
    schema = SCHEMAS[name]
    # One conversion for all the columns, since each costs more to start than to do.
    columns = pa.array(rows, pa.struct(schema))
    return pa.Table.from_arrays(columns.flatten(), schema=schema)


def _with_bound(hours: partial[pa.Table], bounds: list[float]) -> pa.Table:
    return hours().append_column(BOUND_COLUMN, pa.array(bounds, pa.float64()))


def _stations(world: World) -> pa.Table:
    operators = [world.operator_names[number] for number in world.station_operator.tolist()]
    geometry = [*world.discs.xy_m.T, world.discs.radius_m, world.capacity_gb]
    return pa.table([world.station_names, operators, *geometry], schema=SCHEMAS["stations"])


def _from_parts(name: str, parts: list[dict[str, Any]], world: World) -> pa.Table:
    if not parts:
        return SCHEMAS[name].empty_table()
    columns = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    if "station" in columns:
        columns["operator"] = world.station_operator[columns["station"]]
    names = {
        "station": world.station_names,
        "operator": world.operator_names,
        "provider": world.provider_names,
    }
    if "lot" in columns:
        lots, columns["lot"] = np.unique(columns["lot"], return_inverse=True)
        names["lot"] = [world.station_names[n] if n >= 0 else f"bundle {-n}" for n in lots.tolist()]
    if "content" in columns:
        ids, columns["content"] = np.unique(columns["content"], return_inverse=True)
        names["content"] = world.catalogue.names(ids)
    for key in names.keys() & columns.keys():
        columns[key] = pa.array(names[key], pa.string()).take(columns[key])
    return pa.table({key: columns[key] for key in SCHEMAS[name].names}, schema=SCHEMAS[name])
