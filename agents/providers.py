"""Service providers: they own contents, forecast their requests, cut them into blocks, and pay."""

from copy import deepcopy
from functools import partial
from typing import Any

import mesa
import numpy as np

from market.arrays import frozen
from market.caching.blocks import Ribbon, cut_ribbon
from market.config import limits
from market.config.registry import PLUGIN_FAILURES, Choice
from market.config.scenario import ForecastTable, Scenario
from market.mechanisms.protocol import Traits
from market.results.tables import ProviderHour
from market.streams import stream
from market.world.forecasts import FORECASTERS, ForecastView, HourBefore
from market.world.hours import Hour, per_user
from market.world.world import World


class Provider(mesa.Agent):
    """A service provider. It bids through its `Bidder`, alone or in a ring."""

    kind = "provider"
    account: ProviderHour  # of the last hour

    def __init__(
        self, model: mesa.Model, world: World, number: int, value_weight: float, method: Choice
    ) -> None:
        super().__init__(model)
        self.name, self.number, self.method = world.provider_names[number], number, method
        self.value_weight = value_weight * float(world.private_values[number])
        self._world = world
        self._forecasters = [method.build(self.name) for _ in world.zones]
        self._hours_before: list[HourBefore | None] = [None] * len(world.zones)
        # Our own forecasters depend on the world alone, so their ribbons serve any run on it.
        self._shared_as = (
            (method.entry.name, repr(method.settings)) if method.entry.built_in else ()
        )

    def cut_blocks(self, hour: Hour, on_map: Hour, block_gb: float) -> Ribbon:
        """Forecast a zone's requests, and sort and cut its contents by that forecast."""
        shelf, forecast = hour.shelves[self.number], self.forecast(hour, on_map)
        if forecast is not hour.wants.counted[self.number]:
            shelf = shelf._replace(popularity=per_user(forecast, hour.users_counted))
        if not self._shared_as:
            return cut_ribbon(shelf, block_gb)
        key = (self.number, block_gb, self._shared_as)
        return hour.remember(key, partial(cut_ribbon, shelf, block_gb))

    @property
    def learns(self) -> bool:
        """Whether its forecasts may depend on earlier hours."""
        return not (self.method.entry.built_in and self.method.entry.traits.foresight)

    @property
    def memory(self) -> tuple[Any, Any]:
        """All that it has learnt of its requests."""
        return self._forecasters, self._hours_before

    def recall(self, memory: tuple[Any, Any]) -> None:
        self._forecasters, self._hours_before = deepcopy(memory[0]), [*memory[1]]

    def forecast(self, hour: Hour, on_map: Hour) -> np.ndarray:
        """The requests that it expects in a zone's hour. It notes the true ones for the next."""
        shelf, truth, zone = hour.shelves[self.number], hour.wants.counted[self.number], hour.zone
        shown = np.asarray if self._shared_as else frozen
        view = ForecastView(
            hour.number,
            zone.name,
            shown(shelf.size_gb),
            shelf.ids,
            self._hours_before[zone.number],
            partial(self._world.catalogue.names, shelf.ids),
            partial(
                stream, self._world.seed, "forecast", self.name, hour.number, *zone.stream_label
            ),
            shown(truth) if self.method.entry.traits.foresight else None,
        )
        weight = self._world.request_weight or 1  # a log's request is no more evidence for it
        requests_in_a_count = hour.traffic.users / (hour.users_counted or 1) / weight
        everywhere = (on_map.shelves[self.number].popularity, on_map.traffic.users / weight)
        self._hours_before[zone.number] = HourBefore(
            shelf.ids, truth, requests_in_a_count, *everywhere
        )
        try:
            answer = self._forecasters[zone.number].forecast(view)
        except PLUGIN_FAILURES as error:
            raise self.method.failure(self.name, hour.number, error) from error
        if self._shared_as:
            return answer
        try:
            forecast = np.array(answer, dtype=float)
            sound = forecast.shape == truth.shape and np.all(
                (forecast >= 0) & (forecast <= limits.MAGNITUDE**2)
            )
        except (TypeError, ValueError):
            sound = False
        if not sound:
            rule = f"must return a finite number, 0 or more, for each of {len(truth):,} contents"
            raise self.method.failure(self.name, hour.number, rule)
        return forecast


def choose_forecasters(
    scenario: Scenario, names: list[str], mechanism: Traits
) -> tuple[dict[str, Choice], list[Choice]]:
    """The scenario's forecasters by table, and the one by which each provider's blocks are cut.

    They differ under a mechanism whose operators forecast for themselves.
    """
    chosen = FORECASTERS.choose_each("forecasts", scenario.forecasts, scenario.forecast)
    by_table = {name: chosen[name] for name in ("default", *names)}
    if not mechanism.forecast:
        return by_table, [by_table[name] for name in names]
    method = by_table["default"]
    if method.entry.traits.foresight or not mechanism.borrows_forecast:
        method = FORECASTERS.choose(ForecastTable(**mechanism.forecast), ("market",))
    return by_table, [method] * len(names)
