"""One run, stored as it is played, with a progress bar."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import pyarrow as pa

from agents.model import CacheMarket
from market.progress import every_second, progress_bar
from market.results.tables import Results
from runs.batch.pieces import play_in_pieces, recorder_of
from runs.store.writer import drafting

_BAR = "{l_bar}{bar}| {n:.1f}/{total} hours [{elapsed}<{remaining}{postfix}]"


def run_to_folder(model: CacheMarket, out: Path | None, csv: bool, overwrite: bool) -> Results:
    """Run a market from `build_checked`, with progress, and store its tables.

    What comes back is for printing a summary: `hours` and `stations`, but each party's rows added
    up, so that they take no more room as hours go by.
    """
    recorder, hours = recorder_of(model), []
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
        with bar, every_second(show):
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
    if side == "provider":  # a ratio does not add up, but its parts do
        rows["hits"] = rows["hit_ratio"] * rows["requests"]
    groups = rows.groupby([side, "strategy", "block_gb"], sort=False, dropna=False)
    totals = groups.sum(numeric_only=True, min_count=1)
    if side == "provider":
        totals["hit_ratio"] = totals.pop("hits") / totals["requests"]
    return totals.assign(hour=groups["hour"].first()).reset_index()
