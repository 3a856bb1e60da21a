"""Keeps a run's rows as it goes, and turns them into tables when asked."""

from collections.abc import Callable, Sequence
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
import pyarrow as pa

from agents.recording import HeldAuction, PlayedHour, Recorder, Run
from market.caching.blocks import Blocks
from market.config import limits
from market.config.scenario import Record
from market.mechanisms.sale import Offers
from market.results.tables import BOUND_COLUMN, SCHEMAS, STATION_TOTALS, Results
from market.world.world import World

PACKAGE_VERSION = version("cachemarket")


class TableRecorder(Recorder):
    """The tables of the results: the accounts, and whatever `[record]` asks for."""

    def __init__(self, record: Record | None = None) -> None:
        """`record` stands in for the scenario's."""
        self._asked_for = record

    def start(self, model: Run) -> None:
        self._world, self._record = model.world, self._asked_for or model.settings.record
        self._station_sums = np.zeros((len(model.world.discs), len(STATION_TOTALS)))
        self._takes_bids = model.auctioneer.traits.takes_bids
        self._hours = model.world.hours - model.settings.warmup_hours
        self.watches_auctions = self._record.bids
        self._forget()

    def check_size(self, offers: Offers, blocks: float, term_hours: int) -> None:
        world, sales = self._world, self._hours / term_hours
        in_a_sale = {
            "awards": np.minimum(offers.slots, blocks).sum(),
            "bids": blocks * offers.slots.sum() * self._takes_bids,
            "contents": (world.content_count + blocks) * len(world.zones),
        }
        for name in self._parts:
            fix = f"Lower hours, or set record.{name} = false."
            limits.check(in_a_sale[name] * sales, limits.RECORDED_ROWS, f"rows of {name}", fix)

    def add_auction(self, held: HeldAuction) -> None:
        """Keep an auction's bids that are above zero."""
        zone, blocks, call, auction, outcome, _ = held
        row, lot = np.nonzero(auction.bids > 0)
        names = call.lots.names(self._world.station_names)
        codes = [self._lot_codes.setdefault(name, len(self._lot_codes)) for name in names]
        self._add(
            "bids",
            auction.hour,
            **blocks.names(row),
            round=np.full(len(row), call.round),
            lot=np.array(codes, np.int64)[lot],
            bid=auction.bids[row, lot],
            zone=np.full(len(row), zone.number),
            won=outcome.winners[lot] == row,
        )

    def add_hour(self, played: PlayedHour) -> None:
        accounts, hour = played.accounts, played.truth.number
        self._rows["hours"].append(accounts.market)
        self._rows["providers"] += accounts.providers
        self._rows["operators"] += accounts.operators
        self._station_sums = self._station_sums + accounts.stations
        if self._record.bound:
            is_due = (hour - 1) % self._record.bound_every == 0
            self._bounds.append(_bound_ms(played, self._world) if is_due else np.nan)
        if "awards" in self._parts:
            self._add("awards", hour, **accounts.awards._asdict())
        if "contents" in self._parts:
            self._add_contents(hour, played.blocks)

    def _add_contents(self, hour: int, by_zone: list[Blocks]) -> None:
        for zone, blocks in enumerate(by_zone):
            for number, ribbon in enumerate(blocks.ribbons):
                block, content, from_gb, to_gb = ribbon.pieces()
                owner = {"zone": np.full(len(block), zone), "provider": np.full(len(block), number)}
                piece = {"content": ribbon.shelf.ids[content], "from_gb": from_gb, "to_gb": to_gb}
                self._add("contents", hour, **owner, block=block + 1, **piece)

    def results(self, about: dict[str, Any]) -> Results:
        """The hours so far, with `about` in their metadata. Later hours do not change them."""
        meta = {
            "kind": "run",
            "package_version": PACKAGE_VERSION,
            "seed": self._world.seed,
            "inputs": self._world.inputs.hashes(),
        }
        return Results(meta | about, self._loaders())

    def drain(self) -> dict[str, pa.Table]:
        """Hand over the rows so far, of every table but `stations`, and forget them."""
        tables = {name: load() for name, load in self._loaders().items() if name != "stations"}
        self._forget()
        return tables

    def _forget(self) -> None:
        self._rows: dict[str, list[Any]] = {"hours": [], "providers": [], "operators": []}
        self._parts: dict[str, list[dict[str, Any]]] = {name: [] for name in self._record.tables}
        self._bounds: list[float] = []
        self._lot_codes: dict[str, int] = {}

    def _loaders(self) -> dict[str, Callable[[], pa.Table]]:
        loaders: dict[str, Callable[[], pa.Table]] = {
            name: partial(_from_rows, name, rows[:]) for name, rows in self._rows.items()
        }
        if self._record.bound:
            loaders["hours"] = partial(_with_bound, loaders["hours"], self._bounds[:])
        loaders["stations"] = partial(_stations, self._world, self._station_sums)
        for name, parts in self._parts.items():
            loaders[name] = partial(_from_parts, name, parts[:], self._world, [*self._lot_codes])
        return loaders

    def _add(self, table: str, hour: int, **columns: np.ndarray) -> None:
        self._parts[table].append(columns | {"hour": np.full(len(columns["block"]), hour)})


def _bound_ms(played: PlayedHour, world: World) -> float:
    """The least delay of any placement of the hour's blocks, under the true requests."""
    from market.caching.bound import bound_delay_ms

    waited_ms, requests = 0.0, 0.0
    for truth, offers, blocks in played.zones(world):
        popularity = np.concatenate([own.popularity for own in blocks.under(truth.shelves)])
        if asked := popularity.sum() * truth.traffic.users:
            waited_ms += asked * bound_delay_ms(popularity, truth.traffic, offers.slots)
            requests += asked
    return waited_ms / (requests or np.nan)


def _from_rows(name: str, rows: Sequence[tuple[Any, ...]]) -> pa.Table:
    schema = SCHEMAS[name]
    # One conversion for all the columns, since each costs more to start than to do.
    columns = pa.array(rows, pa.struct(schema))
    return pa.Table.from_arrays(columns.flatten(), schema=schema)


def _with_bound(hours: Callable[[], pa.Table], bounds: list[float]) -> pa.Table:
    return hours().append_column(BOUND_COLUMN, pa.array(bounds, pa.float64()))


def _stations(world: World, sums: np.ndarray) -> pa.Table:
    operators = [world.operator_names[number] for number in world.station_operator.tolist()]
    geometry = [*world.discs.xy_m.T, world.discs.radius_m, world.capacity_gb]
    zones = [world.zone_names[number] for number in world.station_zone.tolist()]
    return pa.table(
        [world.station_names, operators, *geometry, zones, *sums.T], schema=SCHEMAS["stations"]
    )


def _from_parts(name: str, parts: list[dict[str, Any]], world: World, lots: list[str]) -> pa.Table:
    if not parts:
        return SCHEMAS[name].empty_table()
    columns = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    if "station" in columns:
        columns["operator"] = world.station_operator[columns["station"]]
    names = {
        "station": world.station_names,
        "operator": world.operator_names,
        "provider": world.provider_names,
        "zone": world.zone_names,
        "lot": lots,
    }
    if "content" in columns:
        ids, columns["content"] = np.unique(columns["content"], return_inverse=True)
        names["content"] = world.catalogue.names(ids)
    for key in names.keys() & columns.keys():
        columns[key] = pa.array(names[key], pa.string()).take(columns[key])
    return pa.table({key: columns[key] for key in SCHEMAS[name].names}, schema=SCHEMAS[name])
