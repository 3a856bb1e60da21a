"""The Mesa model. One step is one hour of the paper's Algorithm 1."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from agents.auctioneer import Auctioneer, Pauses
from agents.bidders import form_bidders
from agents.mesa_support import (
    CollectorRecorder,
    MesaModel,
    refuse_two_seeds,
    seed_of,
    split_scenario,
)
from agents.metadata import idle_bidding, resolved_scenario
from agents.offerings import Parties, offering_for
from agents.operators import Operator
from agents.providers import Provider, choose_forecasters
from agents.recording import PlayedHour, Recorder
from agents.recording.tables import TableRecorder
from agents.strategies import SELLING
from agents.strategies.mixtures import parts_of
from market import diagnosis
from market.config.registry import Choice
from market.config.scenario import Scenario, as_scenario
from market.errors import InputError, ScenarioWarning
from market.inputs import Inputs
from market.mechanisms.protocol import choose_mechanism
from market.results.accounts import Terms, settle
from market.results.tables import MarketHour, Results
from market.results.totals import Totals
from market.world.defaults import with_market_defaults
from market.world.recent import world_of


class CacheMarket(MesaModel):
    """A market for cache space. `step()` runs an hour, and `run_model()` all of them.

    A model can be pickled or copied between hours, and the copy goes on to the same results.

    Parameters
    ----------
    scenario : Scenario, dict or path, optional
        With none, it is the paper's day. A path that does not end in `.toml` is a log. The keys of
        a Mesa `Scenario` are taken as `**kwargs`.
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
        refuse_two_seeds(rng, kwargs)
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
        self.world = world = world_of(settings, settings.seed, inputs)
        self.settings = with_market_defaults(
            settings, world.scenario, world.inputs, world.capacity_gb
        )
        self.recorders = [*recorders]
        parties = self._create_agents(outside)
        self._hours_left = self._hours_to_play()
        self.hour, self._warn = 0, warn
        counts = (len(self.providers), len(self.operators), len(world.discs))
        self.totals = Totals.zero(*counts, "requests" if world.is_log else "hours")
        self.last_hour: PlayedHour | None = None
        self._results: Results | None = None
        for recorder in self.recorders:
            recorder.start(self)
        self.offering = offering_for(parties)
        if warn:
            _warn_of(self.cautions)

    def step(self) -> None:
        """Run one hour, after any hours of warm-up. After the last, it does nothing."""
        while self._hours_left:
            for _ in self.play_hour():
                pass  # at each call for bids, the strategies answer
            if self.hour > self.settings.warmup_hours:
                return

    def play_hour(self) -> Pauses:
        """The next hour, from the world to the tables. It pauses at each call for bids."""
        truth = self.world.hour(self._hours_left[0])
        if self.last_hour:  # its blocks are most of a large map's memory, so they go zone by zone
            self.last_hour = self.last_hour._replace(blocks=[])
        offers, blocks, service, trade = yield from self.offering.play(truth)
        accounts = settle(self.world, truth, offers, service, trade, self._terms, *self._labels())
        self._close_hour(PlayedHour(truth, offers, blocks, service, accounts))

    def skip_to(self, first: int, memories: dict[int, list[Any]]) -> None:
        """Make `first`, which starts a term, the next hour. The caches are then empty.

        What providers learn of their requests does not depend on play, so they know it all the
        same. `memories` keeps it for the next model of this world.
        """
        self.offering.skip_to(first, memories)
        self._hours_left = self._hours_left[first - 1 :]

    @property
    def results(self) -> Results:
        """The tables of the hours so far."""
        if self._results is None:
            tables = next(r for r in self.recorders if isinstance(r, TableRecorder))
            about = {
                "scenario": self.resolved_scenario(),
                "warnings": self.cautions + self._unsold(),
                "assumed": self.assumed,
                "means_over": self.totals.means_over,
            }
            self._results = tables.results(about)
        return self._results

    @property
    def account(self) -> MarketHour:
        """The last hour's row of `hours`."""
        assert self.last_hour
        return self.last_hour.accounts.market

    @cached_property
    def cautions(self) -> list[str]:
        """Reasons why the run may not mean what its author expects."""
        lines = [*diagnosis.cautions(self.settings, self.world), *self.offering.cautions()]
        lines += idle_bidding(self.offering.parties)
        if self.auctioneer.traits.charges_royalty and not self.offering.parties.kept_weights.any():
            lines.append(diagnosis.nobody_pays_royalty(self._terms.royalty))
        return lines

    @cached_property
    def assumed(self) -> list[str]:
        """The defaults that stand in for what a log does not say, as short phrases."""
        if not self.world.is_log:
            return []
        return [*diagnosis.assumed(self.world), *self.offering.assumed()]

    @property
    def districts(self) -> list[np.ndarray]:
        """The groups of stations that hold an auction together, zone by zone."""
        return self.auctioneer.districts

    def choices(self) -> list[Choice]:
        """The mechanism, and every strategy, forecaster and eviction rule in play."""
        strategies = [b.choice for b in self.bidders] + [op.choice for op in self.operators]
        strategies += [part for choice in strategies for part in parts_of(choice)]
        forecasters = [*self._forecasts.values(), *(own.method for own in self.providers)]
        return [self.auctioneer.choice, *strategies, *forecasters, *self.offering.choices()]

    def resolved_scenario(self) -> dict[str, Any]:
        """Every setting in force, with a full table for each provider, operator and ring."""
        return resolved_scenario(self.offering.parties, self._forecasts)

    def _create_agents(self, outside: Mapping[str, Choice]) -> Parties:
        settings, world = self.settings, self.world
        world.check_names(settings)
        mechanism, traits = choose_mechanism(settings.market, settings.leases)
        self._forecasts, methods = choose_forecasters(settings, world.provider_names, traits)
        self.providers = [
            Provider(self, world, number, settings.provider(name).value_weight, methods[number])
            for number, name in enumerate(world.provider_names)
        ]
        self.bidders, known_as = form_bidders(settings, self.providers, world, outside)
        weights = np.array([provider.value_weight for provider in self.providers])
        self._terms = Terms(weights, known_as, traits.royalty, traits.stores)
        choices = SELLING.choose_each("operators", settings.operators, settings.operator)
        self.operators = []
        for number, name in enumerate(world.operator_names):
            block_gb = settings.operator(name).block_gb or settings.market.block_gb
            choice = outside.get(name, choices[name])
            self.operators.append(Operator(self, world, number, block_gb, choice))
        self.auctioneer = Auctioneer(self, world, settings, mechanism, traits, known_as)
        agents = (self.providers, self.bidders, self.operators, self.auctioneer)
        return Parties(settings, world, *agents, self._terms, self.recorders)

    def _hours_to_play(self) -> range:
        hours, warmup = self.world.hours, self.settings.warmup_hours
        if warmup >= hours:
            raise InputError(
                f"warmup_hours = {warmup} leaves none of the run's {hours} hours to count. Lower "
                "it, or raise hours."
            )
        return range(1, hours + 1)

    def _labels(self) -> tuple[list[Any], list[Any]]:
        """How each provider and each operator took part in the hour."""
        labels = {m.number: bidder.label(m) for bidder in self.bidders for m in bidder.members}
        return [labels[n] for n in sorted(labels)], [op.label() for op in self.operators]

    def _unsold(self) -> list[str]:
        """A caution if an auction has ended, and sold none of the slots that there were."""
        if self.running or not self.auctioneer.traits.takes_bids:
            return []
        assert self.last_hour
        if self.totals.providers["slots"].any() or not self.last_hour.offers.slots.any():
            return []
        return [diagnosis.nothing_sold(self.auctioneer.choice.settings)]

    def _close_hour(self, played: PlayedHour) -> None:
        accounts = played.accounts
        self.hour, self._hours_left = played.truth.number, self._hours_left[1:]
        self.last_hour = played
        self.running, self._results = bool(self._hours_left), None
        ends_term = self.offering.ends_term(self.hour)
        for bidder in self.bidders:
            bidder.close_hour(accounts.providers, ends_term)
        for operator, row in zip(self.operators, accounts.operators, strict=True):
            operator.close_hour(row, played.offers.block_gb, played.truth.traffic.scale, ends_term)
        if self.hour > self.settings.warmup_hours:
            self.totals = self.totals.plus(accounts)
            for recorder in self.recorders:
                recorder.add_hour(played)
        if self._warn:
            _warn_of(self._unsold())


def _warn_of(cautions: list[str]) -> None:
    for caution in cautions:
        warnings.warn(caution, ScenarioWarning, stacklevel=4)
