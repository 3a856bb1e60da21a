"""The last hour alone as `Results`, so that a redraw costs the same in any hour."""

from agents.model import CacheMarket
from agents.recording import PlayedHour
from agents.recording.tables import TableRecorder
from market.config.scenario import Record


class LastHourRecorder(TableRecorder):
    """Keeps the accounts and awards of the last hour, whatever the scenario records."""

    played: PlayedHour

    def start(self, model: CacheMarket) -> None:
        super().start(model)
        self._record, self.watches_auctions = Record(), False
        self._forget()

    def add_hour(self, played: PlayedHour) -> None:
        self._forget()
        super().add_hour(played)
        self.played = played

    def check_size(self, offers: object) -> None:
        """One hour is never too large."""
