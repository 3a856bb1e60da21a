"""The Mesa model. One step is one hour of the paper's Algorithm 1."""

import secrets
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import mesa
import numpy as np

from agents.accounts import settle
from agents.auctioneer import Auctioneer
from agents.bidders import form_bidders
from agents.mesa_support import Collector
from agents.operators import Operator
from agents.providers import Provider
from agents.recording.tables import Recorder
from agents.sales import Sales
from agents.strategies import SELLING
from market import diagnosis
from market.caching.bound import bound_delay_ms
from market.config.registry import Choice
from market.config.scenario import Scenario, as_scenario
from market.config.settings import plain
from market.errors import ScenarioWarning
from market.inputs.files import Inputs
from market.network.delay import Traffic
from market.results import MarketHour, Results
from market.streams import stream
from market.world import World

HOURS_IN_A_DAY = 24


class CacheMarket(mesa.Model):
    """A market for cache space.

    `scenario` is a `Scenario` or the path of its file; with none, it is the paper's day. Any other
    keyword is a scenario key, such as `seed` or `**{"market.block_gb": 10}`. `rng` wins over the
    scenario's seed. With neither, the seed is fresh, and is recorded in the results.
    """

    account: MarketHour  # of the last hour

    def __init__(
        self,
        scenario: Scenario | Mapping[str, Any] | str | Path | None = None,
        *,
        rng: Any = None,
        _inputs: Inputs | None = None,
        **kwargs: Any,
    ) -> None:
        if type(scenario).__module__.startswith("mesa."):
            scenario = None  # SolaraViz's Reset passes Mesa's own, empty scenario
        settings = as_scenario(scenario).with_settings(kwargs)
        self.settings = settings = settings.with_settings({"seed": _seed(rng, settings.seed)})
        assert settings.seed is not None
        super().__init__(rng=settings.seed)
        self.world = World(settings, settings.seed, _inputs)
        self._create_agents()
        self.hour = 0
        self.total_welfare = self.total_revenue = self.total_fee = 0.0
        self.mean_delay_ms, self._hours_with_delay = np.nan, 0
        self.datacollector = Collector() if _inputs is None else None  # a batch reads `results`
        self.recorder = Recorder(self.world, self.providers, self.operators)
        if settings.record.bids:
            self.auctioneer.watchers.append(self.recorder.add_bids)
        self._results: Results | None = None

        self._announce([operator.block_gb for operator in self.operators])
        self.cautions = self._find_cautions() if _inputs is None else []  # a batch warns once
        for caution in self.cautions:
            warnings.warn(caution, ScenarioWarning, stacklevel=2)

    def step(self) -> None:
        """Run one hour. After the last, it does nothing."""
        if self.hour == self.world.hours:
            return
        self.hour += 1
        self.traffic = traffic = self.world.traffic(self.hour)
        if self.hour % HOURS_IN_A_DAY == 1:
            self._announce([operator.propose(self.hour, traffic) for operator in self.operators])
        self._cut_ribbons(traffic)
        sales = self._allocate(traffic, *self._gather_offers(traffic))
        self._close_hour(traffic, sales)
        self.running = self.hour < self.world.hours

    @property
    def results(self) -> Results:
        """The tables of the hours so far."""
        if self._results is None:
            self._results = self.recorder.results(self.resolved_scenario(), self.cautions)
        return self._results

    def choices(self) -> list[Choice]:
        """The mechanism and every strategy in play."""
        sellers = [operator.choice for operator in self.operators]
        return [self.auctioneer.choice, *(bidder.choice for bidder in self.bidders), *sellers]

    def resolved_scenario(self) -> dict[str, Any]:
        """Every setting in force, with a full table for each provider, operator and ring."""
        table = self.settings.to_dict()
        table |= {
            "hours": self.world.hours,
            "providers": {},
            "operators": {},
        }
        table["market"] |= self.auctioneer.choice.settings
        for bidder in self.bidders:
            for member in bidder.members:
                table["providers"][member.name] = self.settings.provider(member.name).playing({})
            group, name = (
                ("providers", bidder.name) if bidder.ring is None else ("rings", bidder.ring)
            )
            table[group][name] |= {"strategy": bidder.choice.entry.name, **bidder.choice.settings}
        for operator in self.operators:
            own_table = self.settings.operator(operator.name).model_dump(exclude_none=True)
            table["operators"][operator.name] = own_table | operator.choice.settings
        return plain(table)

    def _create_agents(self) -> None:
        settings, world = self.settings, self.world
        self.providers = [
            Provider(self, name, settings.provider(name).value_weight)
            for name in world.provider_names
        ]
        self.bidders = form_bidders(settings, self.providers, world.seed)
        choices = {n: SELLING.choose(t, ("operators", n)) for n, t in settings.operators.items()}
        default = SELLING.choose(settings.operator("default"), ("operators", "default"))
        self.operators = []
        for number, name in enumerate(world.operator_names):
            stations = np.flatnonzero(world.station_operator == number)
            block_gb = settings.operator(name).block_gb or settings.market.block_gb
            conduct = (choices.get(name, default), stream(world.seed, "selling", name))
            self.operators.append(
                Operator(self, name, stations, world.capacity_gb[stations], block_gb, *conduct)
            )
        self.auctioneer = Auctioneer(self, settings.market, world.districts, world.seed)
        # Mesa 3.3 numbers agents in a table on their class, which would keep every model alive.
        getattr(mesa.Agent, "_ids", {}).pop(self, None)

    def _find_cautions(self) -> list[str]:
        in_rounds = self.auctioneer.holds_auctions and not self.auctioneer.sells_bundles
        return diagnosis.cautions(self.world, self.auctioneer.block_gb, in_rounds)

    def _announce(self, proposals: list[float]) -> None:
        auctioneer = self.auctioneer
        auctioneer.announce_block_size(proposals)
        self._slots = self.world.slots(auctioneer.block_gb)
        self.recorder.check_size(self._slots, auctioneer.block_gb, auctioneer.holds_auctions)

    def _cut_ribbons(self, traffic: Traffic) -> None:
        fee = self.settings.market.replacement_price if self.auctioneer.holds_auctions else 0.0
        for provider, shelf in zip(self.providers, self.world.shelves(self.hour), strict=True):
            provider.prepare(shelf, self.auctioneer.block_gb, traffic, fee)
        row = 0
        for bidder in self.bidders:
            row = bidder.open_hour(self.hour, row)

    def _gather_offers(self, traffic: Traffic) -> tuple[np.ndarray, np.ndarray]:
        slots, reserves = np.zeros_like(self._slots), np.zeros(len(self._slots))
        for operator in self.operators:
            offer = operator.offer(self.hour, self.auctioneer.block_gb, traffic)
            slots[operator.stations], reserves[operator.stations] = offer
        return slots, reserves

    def _allocate(self, traffic: Traffic, slots: np.ndarray, reserves: np.ndarray) -> Sales:
        if not (traffic.users and any(provider.popularity for provider in self.providers)):
            return Sales.nothing()
        if self.auctioneer.holds_auctions:
            return self.auctioneer.sell(self.hour, slots, reserves, self.bidders, traffic)
        # A baseline is a planner that is told the truth, so it goes around the auctioneer.
        in_rows = [member for bidder in self.bidders for member in bidder.members]
        popularity = np.concatenate([provider.ribbon.popularity for provider in in_rows])
        worth = np.concatenate([provider.valuation.worth for provider in in_rows])
        return Sales.free(*self.auctioneer.mechanism.place(popularity, worth, traffic, slots))

    def _close_hour(self, traffic: Traffic, sales: Sales) -> None:
        block_gb, record = self.auctioneer.block_gb, self.settings.record
        row, awards = settle(
            self.hour, block_gb, sales, traffic, self.world, self.bidders, self.operators
        )
        bound_ms = np.nan
        if record.bound and (self.hour - 1) % record.bound_every == 0:
            popularity = np.concatenate([provider.ribbon.popularity for provider in self.providers])
            bound_ms = bound_delay_ms(popularity, traffic, self._slots)
        self.account, self._results = row, None
        self.total_welfare += row.welfare
        self.total_revenue += row.revenue
        self.total_fee += row.fee
        if not np.isnan(row.delay_ms):
            self._hours_with_delay += 1
            before = self.mean_delay_ms if self._hours_with_delay > 1 else 0.0
            self.mean_delay_ms = before + (row.delay_ms - before) / self._hours_with_delay
        self.recorder.add_hour(row, awards, bound_ms)
        if self.datacollector:
            self.datacollector.collect(self)


def _seed(rng: Any, seed: int | None) -> Any:
    """One whole number, from anything that Mesa takes as `rng`."""
    if rng is None:
        return secrets.randbits(48) if seed is None else seed
    if isinstance(rng, int | float | str | np.number):
        return rng
    return int(np.random.default_rng(rng).integers(2**48))
