"""The model behind the page: a market that steps together with those that it is compared with."""

import threading
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from agents.model import CacheMarket
from agents.offerings.slices import Lease, LeasedSlices
from agents.recording import PlayedHour, Recorder
from agents.recording.tables import TableRecorder
from market.config.registry import Choice
from market.config.scenario import Record, Scenario
from market.errors import InputError, StrategyError
from market.inputs import Inputs, read_inputs
from market.results.tables import Results
from market.results.totals import Totals
from runs.dashboard.auction_log import AuctionLog, AuctionsOfSale
from runs.dashboard.editable_scenario import EditableScenario
from runs.plots import style
from runs.text import strategy_label

MOST_POINTS = 480  # of a timeline
# Each provider that is tried as a defector costs one more market, so a large map tries only one.
_MOST_DEFECTORS, _LARGE_MAP = 5, 100


@dataclass(frozen=True, eq=False)
class Start:
    """What every tab begins with. Its files are read here, once, and the page opens no others."""

    scenario: Scenario
    inputs: Inputs
    in_force: EditableScenario  # with every default

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """Raises `InputError` unless the scenario makes a market. It fixes an unset seed."""
        inputs = read_inputs(scenario)
        model = PairedMarket(scenario, inputs)
        seeded = model.settings.with_settings(model.world.own_tables(scenario))
        return cls(seeded, inputs, EditableScenario(model.resolved))


@dataclass(frozen=True, eq=False)
class Timeline:
    """Figures for every hour of a run, in few enough points to draw quickly however long it is.

    Each point is the mean of `hours_per_point` hours, which doubles when the points run out.
    """

    hours: int = 0
    hours_per_point: int = 1
    _names: tuple[Hashable, ...] = ()
    # (points, 2, names): the sum of the figures that are not NaN, and their count
    _sums: np.ndarray = field(default_factory=lambda: np.zeros((0, 2, 1)))

    def plus(self, figures: Mapping[Hashable, float]) -> "Timeline":
        """A new timeline with one more hour. Every hour has the same names, in the same order."""
        row = np.array(list(figures.values()), float)
        sums, width = self._sums, self.hours_per_point
        if self.hours == MOST_POINTS * width:
            sums, width = sums[::2] + sums[1::2], 2 * width
        longer = np.zeros((self.hours // width + 1, 2, len(row)))
        longer[: len(sums)] = sums
        longer[-1] += [np.nan_to_num(row), ~np.isnan(row)]
        return Timeline(self.hours + 1, width, tuple(figures), longer)

    def __getitem__(self, name: Hashable) -> np.ndarray:
        """One figure at each point. It is NaN where none of the point's hours had it."""
        total, count = self._sums[:, :, self._names.index(name)].T
        return total / np.where(count > 0, count, np.nan)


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
    auctions: AuctionsOfSale
    cautions: list[str]
    played: PlayedHour | None
    lease: Lease | None
    lease_saved_ms: np.ndarray  # (stations, providers): in that lease's hours so far
    is_last: bool
    failure: str = ""


class PairedMarket:
    """A `market` and its `twin`, which has the same seed and world, and nobody strategic.

    Where several providers are strategic, `defectors` has for some of them a further market, in
    which that provider alone goes back to the truth.
    """

    def __init__(
        self, scenario: Scenario, inputs: Inputs, twin_mechanism: str | None = None
    ) -> None:
        """With no `twin_mechanism`, the twin has the scenario's own."""

        def build(edited: EditableScenario, *recorders: Recorder) -> CacheMarket:
            return CacheMarket.with_recorders(
                edited.in_effect().checked(), recorders, inputs=inputs
            )

        self._auction_log, self.twin_mechanism = AuctionLog(), twin_mechanism
        self.twin_name = f"Twin under {twin_mechanism}" if twin_mechanism else "Truthful twin"
        recorders = [TableRecorder(), self._auction_log]
        self.market = market = CacheMarket.with_recorders(scenario, recorders, inputs=inputs)
        self.settings, self.world = market.settings, market.world
        self.traits, self.resolved = market.auctioneer.traits, market.resolved_scenario()
        self.is_leased = isinstance(market.offering, LeasedSlices)
        self.strategic, self.strategic_operators = _strategic(market), _strategic_operators(market)

        self.given = EditableScenario.of(self.settings, twin_mechanism)
        lean = self.given.with_value(("record",), {"awards": False})
        twin = lean.sold_by(twin_mechanism) if twin_mechanism else lean
        self.twin = build(twin.played_honestly(), TableRecorder())
        most = _MOST_DEFECTORS if len(self.world.station_names) <= _LARGE_MAP else 1
        tried = list(self.strategic)[:most] if len(self.strategic) > 1 else []
        self.defectors = {
            name: build(lean.bid_by({"strategy": "truthful", "two_names": False}, name))
            for name in tried
        }
        self.tables = {one: list(one.results.tables) for one in (market, self.twin)}
        self.lock = threading.Lock()  # held while an hour is played
        self._stopped = False
        self.snapshot = self._snapshot(Timeline())
        self.provider_colours = style.party_colours(self.snapshot.last_hour, "provider")
        self.operator_colours = style.party_colours(self.snapshot.last_hour, "operator")

    def step(self) -> None:
        """Run one hour of each. A failure ends the run, and the last whole hour stays on show."""
        with self.lock:
            if self.snapshot.is_last:
                return
            try:
                for _ in self._play_hour():
                    if self._stopped:
                        return
                self.snapshot = self._snapshot(self.snapshot.timeline.plus(self._figures()))
            except (InputError, StrategyError) as error:
                self.snapshot = replace(self.snapshot, is_last=True, failure=str(error))
            except Exception:
                failure = "The simulator failed, and the terminal says why."
                self.snapshot = replace(self.snapshot, is_last=True, failure=failure)
                raise

    def stop(self) -> None:
        """End the run. An hour that another thread is playing ends at its next call for bids."""
        self._stopped = True

    def _play_hour(self) -> Iterator[object]:
        """The next hour that counts, after any warm-up. It pauses wherever it can be given up."""
        if self.market.offering.starts_term(self.market.hour + 1):
            self._auction_log.begin_sale()
        for market in (self.twin, *self.defectors.values(), self.market):
            for _ in range(max(1, self.settings.warmup_hours + 1 - market.hour)):
                yield None
                yield from market.play_hour()

    def _figures(self) -> dict[Hashable, float]:
        """The last hour's entry in the timeline."""
        ours, twin = self.market.account, self.twin.account
        providers = [provider.account for provider in self.market.providers]
        return {
            "hour": ours.hour,
            "delay_ms": ours.delay_ms,
            "twin_delay_ms": twin.delay_ms,
            "no_cache_delay_ms": ours.no_cache_delay_ms,
            "revenue": ours.revenue,
            "twin_revenue": twin.revenue,
            "transfer": sum(row.transfer for row in providers),
            "royalty": sum(row.royalty for row in providers),
            **{("factor", row.provider): row.factor for row in providers},
        }

    def _snapshot(self, timeline: Timeline) -> Snapshot:
        market, last_hour = self.market, TableRecorder(Record())
        last_hour.start(market)
        if market.last_hour:
            last_hour.add_hour(market.last_hour)
        offering, lease, saved_ms = market.offering, None, np.zeros(0)
        if isinstance(offering, LeasedSlices) and offering.lease:
            lease, saved_ms = offering.lease, offering.tally[..., 1] * self.world.request_weight
        return Snapshot(
            hour=market.hour,
            last_hour=last_hour.results({"scenario": self.resolved}),
            timeline=timeline,
            totals=market.totals,
            twin_totals=self.twin.totals,
            defector_totals={name: other.totals for name, other in self.defectors.items()},
            auctions=self._auction_log.of_sale(),
            cautions=market.cautions if market.running else market.results.meta["warnings"],
            played=market.last_hour,
            lease=lease,
            lease_saved_ms=saved_ms,
            is_last=not market.running,
        )


def _strategic(market: CacheMarket) -> dict[str, str]:
    """How each provider bids, for those that do not bid truthfully, alone and under one name."""
    if not market.auctioneer.traits.takes_bids:
        return {}
    labels = {}
    for bidder in market.bidders:
        label = _label(bidder.choice)
        if bidder.ring is not None:
            label = f"ring {bidder.ring}: {label}"
        for member in bidder.members:
            two_names = market.settings.provider(member.name).two_names
            labels[member.name] = f"two names, {label}" if two_names else label
    return {name: label for name, label in labels.items() if label != "truthful"}


def _strategic_operators(market: CacheMarket) -> dict[str, str]:
    """How each operator sells, for those that do not offer every slot with no reserve."""
    labels = {operator.name: _label(operator.choice) for operator in market.operators}
    return {name: label for name, label in labels.items() if label != "fixed"}


def _label(choice: Choice) -> str:
    return strategy_label({"strategy": choice.entry.name, **choice.settings})
