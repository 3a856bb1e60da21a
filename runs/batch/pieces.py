"""Playing a run while its tables are handed over in pieces, so that memory stays flat."""

from collections.abc import Iterator

import pyarrow as pa

from agents.model import CacheMarket
from agents.recording import HeldAuction, PlayedHour, Run
from agents.recording.tables import TableRecorder
from runs.batch.interrupts import interruptible

ROWS_IN_A_PIECE = 50_000
_ACCOUNT_WEIGHT = 5  # a row of accounts is kept as objects, which take more room than arrays


class PieceRecorder(TableRecorder):
    """Tables that know about how many rows they hold, and how far the hour has come."""

    held_rows, share_of_hour, doing = 0, 0.0, ""

    def start(self, model: Run) -> None:
        super().start(model)
        record = model.settings.record
        self._keeps_awards, self._solves_bound = record.awards, record.bound
        self._content_rows = (
            model.world.content_count * len(model.world.zones) if record.contents else 0
        )

    def add_auction(self, held: HeldAuction) -> None:
        super().add_auction(held)
        self.held_rows += held.auction.bids.size

    def add_hour(self, played: PlayedHour) -> None:
        self.share_of_hour, self.doing = 0.0, "solving the bound" if self._solves_bound else ""
        super().add_hour(played)
        accounts = played.accounts
        self.held_rows += _ACCOUNT_WEIGHT * (5 + len(accounts.providers) + len(accounts.operators))
        self.held_rows += self._content_rows
        if self._keeps_awards:
            self.held_rows += len(accounts.awards.station)


def recorder_of(model: CacheMarket) -> PieceRecorder:
    [recorder] = model.recorders
    assert isinstance(recorder, PieceRecorder)
    return recorder


def play_in_pieces(model: CacheMarket) -> Iterator[dict[str, pa.Table]]:
    """Run a model whose one recorder is a `PieceRecorder`, yielding its tables' rows as they come.

    The last piece has every table, `stations` included. Afterwards `model.results.meta` is whole.
    """
    recorder, zones = recorder_of(model), len(model.world.zones)
    while model.running:
        with interruptible():
            for call, _ in model.play_hour():
                zone = f"zone {call.lots.zone.name}, " if zones > 1 else ""
                recorder.share_of_hour = (call.lots.zone.number + call.progress) / zones
                recorder.doing = f"{zone}round {call.round}"
        recorder.share_of_hour, recorder.doing = 0.0, ""
        if model.running and recorder.held_rows >= ROWS_IN_A_PIECE:
            recorder.held_rows = 0
            yield recorder.drain()
    yield {name: model.results.arrow(name) for name in model.results.tables}
