"""Playing a run while its tables are handed over in pieces, so that memory stays flat."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import pyarrow as pa

from agents.model import CacheMarket
from agents.recording import HeldAuction, PlayedHour, Run
from agents.recording.tables import TableRecorder
from market.progress import every_second, progress_bar
from market.results.tables import Results
from runs.batch.plugins import warning_of_slow_plugins
from runs.store.writer import drafting

ROWS_IN_A_PIECE = 50_000
_ACCOUNT_WEIGHT = 5  # a row of accounts is kept as objects, which take more room than arrays
_BAR = "{l_bar}{bar}| {n:.1f}/{total} hours [{elapsed}<{remaining}{postfix}]"


class PieceRecorder(TableRecorder):
    """Tables that know about how many rows they hold, and how far the hour has come."""

    held_rows, share_of_hour, doing = 0, 0.0, ""

    def start(self, model: Run) -> None:
        super().start(model)
        record = model.settings.record
        self._keeps_awards, self._solves_bound = record.awards, record.bound
        self._content_rows = model.world.content_count * len(model.world.zones) * record.contents

    def add_auction(self, held: HeldAuction) -> None:
        super().add_auction(held)
        self.held_rows += held.auction.bids.size

    def add_hour(self, played: PlayedHour) -> None:
        self.share_of_hour, self.doing = 0.0, "solving the bound" * self._solves_bound
        super().add_hour(played)
        accounts = played.accounts
        self.held_rows += _ACCOUNT_WEIGHT * (5 + len(accounts.providers) + len(accounts.operators))
        self.held_rows += self._keeps_awards * len(accounts.awards.station) + self._content_rows


def _recorder_of(model: CacheMarket) -> PieceRecorder:
    [recorder] = model.recorders
    assert isinstance(recorder, PieceRecorder)
    return recorder


def play_in_pieces(model: CacheMarket) -> Iterator[dict[str, pa.Table]]:
    """Run a model whose one recorder is a `PieceRecorder`, yielding its tables' rows as they come.

    The last piece has every table, `stations` included. Afterwards `model.results.meta` is whole.
    """
    recorder, zones = _recorder_of(model), len(model.world.zones)
    while model.running:
        for call, _ in model.play_hour():
            recorder.share_of_hour = (call.lots.zone.number + call.progress) / zones
            recorder.doing = f"zone {call.lots.zone.name}, " * (zones > 1) + f"round {call.round}"
        recorder.share_of_hour, recorder.doing = 0.0, ""
        if model.running and recorder.held_rows >= ROWS_IN_A_PIECE:
            recorder.held_rows = 0
            yield recorder.drain()
    yield {name: model.results.arrow(name) for name in model.results.tables}


def run_to_folder(model: CacheMarket, out: Path | None, csv: bool, overwrite: bool) -> Results:
    """Run a market from `build_checked`, with progress, and store its tables.

    What comes back is for printing a summary: `hours` and `stations`, but each party's rows added
    up, so that they take no more room as hours go by.
    """
    recorder, hours = _recorder_of(model), []
    sums: dict[str, pd.DataFrame] = {}

    def show() -> None:
        bar.set_postfix_str(recorder.doing, refresh=False)
        bar.update(max(0, min(model.hour + recorder.share_of_hour, bar.total) - bar.n))

    def pieces() -> Iterator[tuple[str, pa.Table]]:
        for piece in play_in_pieces(model):
            yield from piece.items()
            hours.append(piece["hours"])
            for side in ("provider", "operator"):
                sums[f"{side}s"] = _added_up(sums.get(f"{side}s"), piece, side)

    with drafting(out, model.results.meta, csv=csv, overwrite=overwrite) as writer:
        bar = progress_bar("Simulating", model.world.hours, "hour", bar_format=_BAR, smoothing=0)
        with bar, every_second(show), warning_of_slow_plugins():
            writer.write_tables(pieces())
            show()
        writer.meta = model.results.meta
        writer.finish()
    tables = {name: pa.Table.from_pandas(rows, preserve_index=False) for name, rows in sums.items()}
    tables |= {"hours": pa.concat_tables(hours), "stations": model.results.arrow("stations")}
    loaders = {name: table.slice for name, table in tables.items()}
    return Results(writer.meta, loaders, folder=writer.folder)


def _added_up(so_far: pd.DataFrame | None, piece: dict[str, pa.Table], side: str) -> pd.DataFrame:
    """A row for each party and block size, whose `hour` is one that had that size."""
    rows = piece[f"{side}s"].to_pandas()
    block_gb = pd.Series(piece["hours"]["block_gb"].to_numpy(), piece["hours"]["hour"].to_numpy())
    rows = pd.concat([so_far, rows.assign(block_gb=rows["hour"].map(block_gb))])
    if "hit_ratio" in rows:  # a ratio does not add up, but its parts do
        rows["hits"] = rows["hit_ratio"] * rows["requests"]
    groups = rows.groupby([side, "strategy", "block_gb"], sort=False, dropna=False)
    totals = groups.sum(numeric_only=True, min_count=1)
    if "hits" in totals:
        totals["hit_ratio"] = totals.pop("hits") / totals["requests"]
    return totals.assign(hour=groups["hour"].first()).reset_index()
