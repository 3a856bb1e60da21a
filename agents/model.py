"""The Mesa model. One step is one hour of the paper's Algorithm 1."""

import warnings
from collections.abc import Generator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from agents.auctioneer import Auctioneer, Pauses
from agents.bidders import Bidding, form_bidders
from agents.mesa_support import CollectorRecorder, MesaModel, seed_of, split_scenario
from agents.metadata import market_cautions, resolved_scenario
from agents.operators import Operator
from agents.providers import Provider
from agents.recording import HeldAuction, PlayedHour, Recorder
from agents.recording.tables import TableRecorder
from agents.strategies import SELLING
from agents.strategies.mixtures import parts_of
from market import diagnosis
from market.caching.blocks import Blocks
from market.caching.caches import BlockCaches, kept_shares
from market.caching.self_filling import SelfFillingCaches
from market.caching.service import Service, serve
from market.caching.valuation import Valuation
from market.config.registry import Choice
from market.config.scenario import Scenario, as_scenario
from market.errors import InputError, ScenarioWarning
from market.inputs import Inputs
from market.mechanisms.ledger import Sales
from market.mechanisms.protocol import choose_mechanism
from market.mechanisms.sale import Offers
from market.results.accounts import Terms, Trade, join_zones, settle, trade_in_zone
from market.results.tables import MarketHour, Results
from market.results.totals import Totals
from market.world.forecasts import FORECASTERS
from market.world.recent import world_of
from market.world.world import HOURS_IN_A_DAY, Hour


class CacheMarket(MesaModel):
    """A market for cache space. `step()` runs an hour, and `run_model()` all of them.

    A model can be pickled or copied between hours, and the copy goes on to the same results.

    Parameters
    ----------
    scenario : Scenario, dict or path, optional
        With none, it is the paper's day. The keys of a Mesa `Scenario` are taken as `**kwargs`.
    rng : int or numpy.random.Generator, optional
        It wins over the scenario's seed. With neither, a fresh seed is drawn and recorded.
    **kwargs
        Scenario keys to change, such as `seed=1` or `**{"market.block_gb": 10}`.

    Attributes
    ----------
    results : Results
        The tables of the hours so far.
    hour : int
        The last hour that was run.
    running : bool
        False once the last hour has been run.

    Raises
    ------
    InputError
        For a bad key, value or file.
    StrategyError
        From `step`, if a strategy, forecaster or mechanism fails.

    Examples
    --------
    >>> model = CacheMarket(seed=1, hours=3, **{"providers.sp1.strategy": "shade"})
    >>> model.run_model()
    >>> model.results.providers.groupby("provider").utility.sum().idxmax()
    'sp1'
    """

    def __init__(
        self,
        scenario: Scenario | Mapping[str, Any] | str | Path | None = None,
        *,
        rng: Any = None,
        **kwargs: Any,
    ) -> None:
        scenario, mesa_keys, mesa_rng = split_scenario(scenario)
        settings = as_scenario(scenario).with_settings(mesa_keys | kwargs)
        recorders = [TableRecorder(), CollectorRecorder()]
        self._set_up(
            settings, recorders, mesa_rng if rng is None else rng, None, warn=True, outside={}
        )

    @classmethod
    def with_recorders(
        cls,
        scenario: Scenario | Mapping[str, Any] | str | Path | None,
        recorders: Sequence[Recorder],
        *,
        seed: int | None = None,
        inputs: Inputs | None = None,
        warn: bool = False,
        outside: Mapping[str, Choice] | None = None,
    ) -> Self:
        """A market that keeps only what `recorders` keep, as batches and searches need.

        `inputs` are the scenario's files, if they have been read. It warns only if asked to.
        `outside` has strategies that are not registered, for lone providers and operators by name.
        """
        model = cls.__new__(cls)
        model._set_up(as_scenario(scenario), recorders, seed, inputs, warn, outside or {})
        return model

    def _set_up(
        self,
        settings: Scenario,
        recorders: Sequence[Recorder],
        rng: Any,
        inputs: Inputs | None,
        warn: bool,
        outside: Mapping[str, Choice],
    ) -> None:
        seed = seed_of(rng, settings.seed)
        if seed is not settings.seed:
            settings = settings.with_settings({"seed": seed})
        assert settings.seed is not None
        super().__init__(rng=settings.seed)
        self.settings, self.world = settings, world_of(settings, settings.seed, inputs)
        self._create_agents(outside)
        self._hours_left = self._hours_to_play()
        self.hour, self._warn = 0, warn
        self.totals = Totals.zero(len(self.providers), len(self.operators), len(self.world.discs))
        self.caches: list[BlockCaches | None] = [None] * len(self.world.zones)
        rule, subscribers = self.auctioneer.traits.eviction, self._subscribers()
        self._self_filling = SelfFillingCaches(rule, self.world, subscribers) if rule else None
        self.last_hour: PlayedHour | None = None
        self._results: Results | None = None

        self.recorders = [*recorders]
        for recorder in self.recorders:
            recorder.start(self)
        self._announce([operator.block_gb for operator in self.operators])
        self._first_offers = self._all_for_sale()
        for caution in self.cautions if warn else ():
            warnings.warn(caution, ScenarioWarning, stacklevel=3)

    def step(self) -> None:
        """Run one hour, after any hours of warm-up. After the last, it does nothing."""
        while self._hours_left:
            for _ in self.play_hour():
                pass  # at each call for bids, the strategies answer
            if self.hour > self.settings.warmup_hours:
                return

    def play_hour(self) -> Pauses:
        """The next hour, from the world to the tables. It pauses at each call for bids."""
        world = self.world
        truth = world.hour(self._hours_left[0])
        offers, blocks, parts = self._gather_offers(truth), [], []
        if self.last_hour:  # its blocks are most of a large map's memory, so they go zone by zone
            self.last_hour = self.last_hour._replace(blocks=[])
        if self._self_filling:
            no_trade = Trade.nothing(len(self.providers), len(offers.slots))
            parts.append((self._self_filling.serve(truth), no_trade))
        for zone in world.zones if self.uses_blocks else ():
            local = world.in_zone(truth, zone)
            filled, service, trade = yield from self._play_zone(local, truth, offers.in_zone(zone))
            self.caches[zone.number] = filled
            blocks.append(filled.blocks)
            parts.append((service, trade))
        service, trade = join_zones(world.zones, parts)
        accounts = settle(world, truth, offers, service, trade, self._terms, *self._labels())
        self._close_hour(PlayedHour(truth, offers, blocks, service, accounts))

    def _play_zone(
        self, truth: Hour, on_map: Hour, offers: Offers
    ) -> Generator[Any, Any, tuple[BlockCaches, Service, Trade]]:
        """A zone's market, as if that zone were the map."""
        ribbons = [
            provider.cut_blocks(truth, on_map, offers.block_gb) for provider in self.providers
        ]
        blocks = Blocks.stack(ribbons, self._row_order)
        kept = kept_shares(blocks, self.caches[truth.zone.number], len(offers.slots))
        fees = self._replacement_fees(truth, kept)
        sales = yield from self._sell(truth, offers, blocks, fees)
        sold = (sales.row, sales.station)
        caches = BlockCaches(blocks, *sold, new_share=1 - kept[sold])
        service, saved_ms = serve(caches, truth)
        self.auctioneer.count_requests(truth, service.providers["requests"])
        paid_fees = np.zeros(len(sales.row)) if fees is None else fees[sold]
        trade = trade_in_zone(truth, offers, blocks, sales, paid_fees, saved_ms, self._terms)
        return caches, service, trade

    def skip_to(self, first: int, memories: dict[int, list[Any]]) -> None:
        """Make `first` the next hour, with every forecast as it would be after all before it.

        Forecasts do not depend on play, so `memories` keeps them for the next model of this world.
        """
        learning = [provider for provider in self.providers if provider.learns]
        if first not in memories:
            for hour in map(self.world.hour, range(1, first) if learning else ()):
                for local in (self.world.in_zone(hour, zone) for zone in self.world.zones):
                    for provider in learning:
                        provider.forecast(local, hour)
            memories[first] = [provider.memory for provider in learning]
        for provider, memory in zip(learning, memories[first], strict=True):
            provider.recall(memory)
        self._hours_left = self._hours_left[first - 1 :]

    @property
    def results(self) -> Results:
        """The tables of the hours so far."""
        if self._results is None:
            tables = next(r for r in self.recorders if isinstance(r, TableRecorder))
            self._results = tables.results(self.resolved_scenario(), self.cautions + self._unsold())
        return self._results

    @property
    def account(self) -> MarketHour:
        """The last hour's row of `hours`."""
        assert self.last_hour
        return self.last_hour.accounts.market

    @cached_property
    def cautions(self) -> list[str]:
        """Reasons why the run may not mean what its author expects."""
        lines = diagnosis.cautions(self.settings, self.world)
        if self.uses_blocks:
            lines += market_cautions(self.world, self.auctioneer, self.bidders, self._first_offers)
        if not self._subscribers().any():
            lines.append(diagnosis.nobody_pays_royalty(self._terms.royalty))
        return lines

    @property
    def districts(self) -> list[np.ndarray]:
        """The groups of stations that hold an auction together, zone by zone."""
        return self.auctioneer.districts

    @property
    def uses_blocks(self) -> bool:
        """False if the caches fill themselves, so that there is no market."""
        return self.auctioneer.traits.eviction is None

    def choices(self) -> list[Choice]:
        """The mechanism, and every strategy and forecaster in play."""
        strategies = [b.choice for b in self.bidders] + [op.choice for op in self.operators]
        strategies += [part for choice in strategies for part in parts_of(choice)]
        return [self.auctioneer.choice, *strategies, *(p.method for p in self.providers)]

    def resolved_scenario(self) -> dict[str, Any]:
        """Every setting in force, with a full table for each provider, operator and ring."""
        parties = (self.bidders, self._forecasts, self.operators)
        return resolved_scenario(self.settings, self.world.hours, self.auctioneer.choice, *parties)

    def _create_agents(self, outside: Mapping[str, Choice]) -> None:
        settings, world = self.settings, self.world
        world.check_names(settings)
        mechanism, traits = choose_mechanism(settings.market)
        names = world.provider_names
        methods = self._forecasts = FORECASTERS.choose_each(
            settings.forecasts, settings.forecast("default"), "forecasts", names
        )
        if traits.forecast:
            entry = FORECASTERS.built_in(traits.forecast["method"])
            given = {key: value for key, value in traits.forecast.items() if key != "method"}
            methods = [Choice(entry, entry.check(given, ("market",)))] * len(names)
        self.providers = [
            Provider(self, world, number, settings.provider(name).value_weight, methods[number])
            for number, name in enumerate(names)
        ]
        self.bidders, known_as = form_bidders(settings, self.providers, world, outside)
        self._row_order = [member.number for bidder in self.bidders for member in bidder.members]
        weights = np.array([provider.value_weight for provider in self.providers])
        self._terms = Terms(weights, known_as, traits.royalty, traits.stores)
        self._kept_weights = np.maximum(weights - traits.royalty, 0)
        names = world.operator_names
        choices = SELLING.choose_each(
            settings.operators, settings.operator("default"), "operators", names
        )
        sizes = [settings.operator(name).block_gb or settings.market.block_gb for name in names]
        self.operators = [
            Operator(self, world, number, sizes[number], outside.get(name, choices[number]))
            for number, name in enumerate(names)
        ]
        self.auctioneer = Auctioneer(self, world, settings.market, mechanism, traits, known_as)
        if settings.record.bound and not self.uses_blocks:
            raise InputError(
                f"The bound is for blocks placed once an hour, and {settings.market.mechanism} "
                "places none. Leave out --bound (record.bound), or run it under greedy."
            )

    def _hours_to_play(self) -> range:
        hours, warmup = self.world.hours, self.settings.warmup_hours
        if warmup >= hours:
            raise InputError(
                f"warmup_hours = {warmup} leaves none of the run's {hours} hours to count. Lower "
                "it, or raise hours."
            )
        return range(1, hours + 1)

    def _announce(self, proposals: list[float]) -> None:
        self.auctioneer.announce_block_size(proposals)
        no_slots = np.zeros(len(self.world.capacity_gb), np.int64)
        self._slots = self.world.slots(self.auctioneer.block_gb) if self.uses_blocks else no_slots
        for recorder in self.recorders if self.uses_blocks else ():
            recorder.check_size(self._all_for_sale())

    def _all_for_sale(self) -> Offers:
        slots = self._slots
        return Offers(self.auctioneer.block_gb, slots, slots.copy(), np.zeros(len(slots)))

    def _gather_offers(self, truth: Hour) -> Offers:
        """Operators propose a block size once a day, and offer their slots every hour."""
        if (truth.number - 1) // HOURS_IN_A_DAY != (self.hour - 1) // HOURS_IN_A_DAY:
            self._announce([operator.propose(truth) for operator in self.operators])
        offers = self._all_for_sale()
        for operator in self.operators if self.uses_blocks else ():
            own = operator.stations
            offer = operator.offer(truth, offers.block_gb, offers.slots[own])
            offers.offered[own], offers.reserves[own] = offer
        return offers

    def _replacement_fees(self, truth: Hour, kept: np.ndarray) -> np.ndarray | None:
        """(blocks, stations), or None if there are none. A planner charges none."""
        price = self.settings.market.replacement_price * self.auctioneer.traits.takes_bids
        traffic = truth.traffic
        return price * traffic.money_per_ms * traffic.backhaul_ms * (1 - kept) if price else None

    def _sell(self, truth: Hour, offers: Offers, blocks: Blocks, fees: np.ndarray | None) -> Pauses:
        if not (truth.traffic.users and blocks.popularity.any() and offers.offered.any()):
            return Sales.nothing()
        worth = self._kept_weights[blocks.owner] * blocks.popularity
        told = None if self.auctioneer.traits.takes_bids else (blocks.popularity, worth)
        sale = self.auctioneer.sale(truth, offers, blocks.owner, told)

        def open_bidding(*public: Any) -> Bidding:
            valuation = Valuation(worth * truth.traffic.money_per_ms, truth.traffic, fees)
            return Bidding(self.bidders, blocks, valuation, *public)

        counts = truth.number > self.settings.warmup_hours
        watching = [recorder for recorder in self.recorders if recorder.watches_auctions and counts]

        def watch(*auction: Any) -> None:
            for recorder in watching:
                recorder.add_auction(HeldAuction(truth.zone, blocks, *auction))

        watcher = watch if watching else None
        return (yield from self.auctioneer.sell(truth, offers, sale, open_bidding, watcher))

    def _subscribers(self) -> np.ndarray:
        """Which providers would have their contents cached. A royalty can be too high for some."""
        return (self._kept_weights > 0) | (not self.auctioneer.traits.charges_royalty)

    def _labels(self) -> tuple[list[Any], list[Any]]:
        """How each provider and each operator took part in the hour."""
        labels = {m.number: bidder.label(m) for bidder in self.bidders for m in bidder.members}
        return [labels[n] for n in sorted(labels)], [op.label() for op in self.operators]

    def _unsold(self) -> list[str]:
        """A caution if an auction has ended, and sold none of the slots that there were."""
        auctioned = self.auctioneer.traits.takes_bids and self._first_offers.slots.any()
        if self.running or not auctioned or self.totals.providers["slots"].any():
            return []
        return [diagnosis.nothing_sold(self.auctioneer.choice.settings)]

    def _close_hour(self, played: PlayedHour) -> None:
        accounts = played.accounts
        self.hour, self._hours_left = played.truth.number, self._hours_left[1:]
        self.last_hour = played
        self.running, self._results = bool(self._hours_left), None
        for bidder in self.bidders:
            bidder.close_hour(accounts.providers)
        for operator, row in zip(self.operators, accounts.operators, strict=True):
            operator.close_hour(row, played.offers.block_gb, played.truth.traffic.scale)
        if self.hour > self.settings.warmup_hours:
            self.totals = self.totals.plus(accounts)
            for recorder in self.recorders:
                recorder.add_hour(played)
        for caution in self._unsold() if self._warn else ():
            warnings.warn(caution, ScenarioWarning, stacklevel=2)
