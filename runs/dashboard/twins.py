"""The model behind the page: a market that steps together with its truthful twin."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from agents.model import CacheMarket
from agents.recording import PlayedHour
from agents.recording.tables import TableRecorder
from market.config.scenario import Scenario
from market.errors import InputError, StrategyError
from market.inputs.files import Inputs
from market.results import Results
from market.totals import Totals
from runs.dashboard.auction_log import AuctionLog, Excerpt
from runs.dashboard.presets import TRUTHFUL, all_playing
from runs.dashboard.regions import RegionGrid
from runs.dashboard.window_recorder import WindowRecorder


@dataclass(frozen=True, eq=False)
class Frame:
    """All that the views show of an hour. It never changes, so one thread may draw it while
    another runs the next hour."""

    hour: int
    last_hours: Results
    totals: Totals
    twin_totals: Totals
    played: PlayedHour | None = None
    excerpts: tuple[Excerpt, ...] = ()
    auctions: int = 0
    failure: str = ""


class Setup(NamedTuple):
    scenario: Scenario
    inputs: Inputs
    # Mesa's playing thread takes one more step after a Reset, which must not run the new hour 1.
    ignored: threading.Thread | None = None


class TwinMarket(CacheMarket):
    """`twin` has the same seed, world, mechanism and operators, and only truthful bids."""

    def __init__(self, source: Callable[[], Setup], **kwargs: Any) -> None:
        """Mesa's Reset calls this with fixed arguments, so `source` gives the settings of now.

        `kwargs` takes the empty scenario that Mesa 3.5 adds.
        """
        scenario, inputs, self._ignored = source()
        self._window, self._auction_log = WindowRecorder(), AuctionLog()
        recorders = [TableRecorder(), self._window, self._auction_log]
        super().__init__(scenario, _inputs=inputs, _recorders=recorders, _warn=False)
        self._resolved = self.resolved_scenario()
        honest = all_playing(self.settings, TRUTHFUL).with_settings({"record": {"awards": False}})
        self.twin = CacheMarket(honest, _inputs=inputs, _recorders=[TableRecorder()], _warn=False)
        self.lock = threading.Lock()  # held while the markets are between two hours
        self._stopped = False
        self.stepped_by: threading.Thread | None = None
        self.frame = Frame(0, self._last_hours(), self.totals, self.twin.totals)

    def step(self) -> None:
        """Run one hour of both. A failure ends the run, and the last whole hour stays on show."""
        if threading.current_thread() is self._ignored:
            return
        self.stepped_by = threading.current_thread()
        with self.lock:
            if self.running and not self._stopped:
                try:
                    self._auction_log.rewind()
                    self.twin.step()
                    super().step()
                    self.frame = self._next_frame()
                except (InputError, StrategyError) as error:
                    self.frame = replace(self.frame, failure=str(error))
                    self._stopped = True
            self.running = self.running and not self._stopped

    def stop(self) -> None:
        """End the run at its next step, and with it Mesa's thread that plays it."""
        self._stopped = True

    @cached_property
    def regions(self) -> RegionGrid:
        return RegionGrid(self.world)

    def _last_hours(self) -> Results:
        """The last hours, without rebuilding the tables of all of them."""
        return self._window.results(self._resolved, [])

    def _next_frame(self) -> Frame:
        return Frame(
            self.hour,
            self._last_hours(),
            self.totals,
            self.twin.totals,
            self._window.last,
            tuple(self._auction_log.excerpts),
            self._auction_log.auctions,
        )
