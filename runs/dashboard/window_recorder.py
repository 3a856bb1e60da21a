"""The last few hours as `Results`, so that a redraw costs the same in any hour."""

from agents.model import CacheMarket
from agents.recording import PlayedHour
from agents.recording.tables import TableRecorder

WINDOW_HOURS = 48


class WindowRecorder(TableRecorder):
    """Keeps the accounts of the last `WINDOW_HOURS`, and all of the last hour."""

    last: PlayedHour

    def start(self, model: CacheMarket) -> None:
        super().start(model)
        self._record = self._record.model_copy(update={"bound": False})
        self._parts, self.watches_auctions = {"awards": []}, False

    def add_hour(self, played: PlayedHour) -> None:
        super().add_hour(played)
        self.last, accounts = played, played.accounts
        del self._parts["awards"][:-1], self._rows["hours"][:-WINDOW_HOURS]
        del self._rows["providers"][: -WINDOW_HOURS * len(accounts.providers)]
        del self._rows["operators"][: -WINDOW_HOURS * len(accounts.operators)]

    def check_size(self, offers: object) -> None:
        """A window is never too large."""
