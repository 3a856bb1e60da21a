"""The model behind the page: a market that steps together with those that it is compared with."""

import threading
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from agents.model import CacheMarket
from agents.recording import PlayedHour, Recorder
from agents.recording.tables import TableRecorder
from market.config.scenario import Scenario
from market.errors import InputError, StrategyError
from market.inputs.files import Inputs
from market.results.tables import Results
from market.results.totals import Totals
from runs.dashboard.auction_log import AuctionLog, HourOfAuctions
from runs.dashboard.last_hour import LastHourRecorder
from runs.dashboard.regions import RegionGrid, colour_limits
from runs.dashboard.timeline import Timeline
from runs.dashboard.variants import TRUTHFUL, all_playing, one_playing, sold_by
from runs.plots import style
from runs.text import strategy_label

# Each provider that is tried as a defector costs one more market, so a large map tries only one.
_MOST_DEFECTORS, _LARGE_MAP = 5, 100


@dataclass(frozen=True, eq=False)
class Snapshot:
    """All that the views show after an hour. It never changes, so one thread may draw it while
    another runs the next hour."""

    hour: int
    last_hour: Results
    timeline: Timeline
    totals: Totals
    twin_totals: Totals
    defector_totals: Mapping[str, Totals]
    auctions: HourOfAuctions
    cautions: list[str]
    played: PlayedHour | None
    failure: str = ""


class Setup(NamedTuple):
    """What a `PairedMarket` is built from."""

    scenario: Scenario
    inputs: Inputs
    twin_mechanism: str | None = None  # None for the scenario's own
    may_step: Callable[[], bool] = lambda: True


class PairedMarket(CacheMarket):
    """A market with a `twin`, which has the same seed, world and operators, and truthful bids.

    Where several providers are strategic, `defectors` has for some of them a further market, in
    which that provider alone goes back to the truth.
    """

    def __init__(self, source: Callable[[], Setup], **kwargs: Any) -> None:
        """Mesa's Reset calls this with fixed arguments, so `source` gives the current settings.

        `kwargs` takes the empty scenario that Mesa 3.5 adds.
        """
        scenario, inputs, self.twin_mechanism, self._may_step = source()
        self._last_hour, self._auction_log = LastHourRecorder(), AuctionLog()
        recorders = [TableRecorder(), self._last_hour, self._auction_log]
        self._set_up(scenario, recorders, None, inputs, warn=False)
        self.resolved = self.resolved_scenario()

        def beside(other: Scenario, *recorders: Recorder) -> CacheMarket:
            other = other.with_settings({"record": {"awards": False}})
            return CacheMarket.with_recorders(other, recorders, inputs=inputs)

        honest = all_playing(self.settings, TRUTHFUL)
        self.twin = beside(
            sold_by(honest, self.twin_mechanism) if self.twin_mechanism else honest, TableRecorder()
        )
        most = _MOST_DEFECTORS if len(self.world.station_names) <= _LARGE_MAP else 1
        self.defectors = {
            name: beside(one_playing(self.settings, name, TRUTHFUL))
            for name in list(self.strategic)[: most if len(self.strategic) > 1 else 0]
        }
        self.lock = threading.Lock()  # held while the markets are between two hours
        self._stopped = False
        self.snapshot = self._snapshot(Timeline(), None)
        self.provider_colours = style.provider_colours(self.snapshot.last_hour)
        self.operator_colours = style.operator_colours(self.snapshot.last_hour)

    def step(self) -> None:
        """Run one hour of each. A failure ends the run, and the last whole hour stays on show."""
        if not self._may_step():
            return
        with self.lock:
            if self.running and not self._stopped:
                try:
                    self._auction_log.begin_hour()
                    for other in (self.twin, *self.defectors.values()):
                        other.step()
                    super().step()
                    played = self._last_hour.played
                    timeline = self.snapshot.timeline.plus(self._figures(played))
                    self.snapshot = self._snapshot(timeline, played)
                except (InputError, StrategyError) as error:
                    self.snapshot = replace(self.snapshot, failure=str(error))
                    self._stopped = True
            self.running = self.running and not self._stopped

    def stop(self) -> None:
        """End the run at its next step, and with it Mesa's thread that plays it."""
        self._stopped = True

    @cached_property
    def strategic(self) -> dict[str, str]:
        """How each provider bids, for those that do not bid truthfully and alone."""
        return {
            member.name: ("" if bidder.ring is None else f"ring {bidder.ring}: ")
            + strategy_label({"strategy": bidder.choice.entry.name, **bidder.choice.settings})
            for bidder in (self.bidders if self.auctioneer.traits.takes_bids else ())
            for member in bidder.members
            if bidder.ring is not None or bidder.choice.entry.name != "truthful"
        }

    @property
    def twin_name(self) -> str:
        return f"Twin under {self.twin_mechanism}" if self.twin_mechanism else "Truthful twin"

    @cached_property
    def regions(self) -> RegionGrid:
        return RegionGrid(self.world)

    @cached_property
    def colour_limits(self) -> dict[str, float]:
        return colour_limits(self.world)

    def _figures(self, played: PlayedHour) -> dict[Hashable, float]:
        """An hour's entry in the timeline."""
        ours, twin, providers = self.account, self.twin.account, played.accounts.providers
        return {
            "hour": ours.hour,
            "delay_ms": ours.delay_ms,
            "twin_delay_ms": twin.delay_ms,
            "no_cache_delay_ms": ours.no_cache_delay_ms,
            "revenue": ours.revenue,
            "twin_revenue": twin.revenue,
            "transfer": sum(row.transfer for row in providers),
            **{("factor", row.provider): row.factor for row in providers},
        }

    def _snapshot(self, timeline: Timeline, played: PlayedHour | None) -> Snapshot:
        return Snapshot(
            hour=self.hour,
            last_hour=self._last_hour.results(self.resolved, []),
            timeline=timeline,
            totals=self.totals,
            twin_totals=self.twin.totals,
            defector_totals={name: market.totals for name, market in self.defectors.items()},
            auctions=self._auction_log.hour(),
            cautions=self.cautions if self.running else self.results.meta["warnings"],
            played=played,
        )
