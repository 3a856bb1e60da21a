"""Network operators: they own stations, propose the block size, offer slots and are paid."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import mesa
import numpy as np

from agents.views import History, SellView, Takings
from market.arrays import frozen
from market.config import limits
from market.config.registry import PLUGIN_FAILURES, Choice
from market.results.accounts import OperatorLabel
from market.results.tables import OperatorHour
from market.streams import stream
from market.world.hours import Hour
from market.world.world import World, count_slots


class Operator(mesa.Agent):
    """A network operator. Its strategy may answer any of three questions, or none."""

    kind = "operator"
    account: OperatorHour  # of the last hour

    def __init__(
        self, model: mesa.Model, world: World, number: int, block_gb: float, choice: Choice
    ) -> None:
        super().__init__(model)
        self.name, self.number = world.operator_names[number], number
        self.stations = np.flatnonzero(world.station_operator == number)
        self.choice, self.strategy = choice, choice.build(self.name)
        self.block_gb = self.proposed_gb = block_gb
        self._world = world
        self._rng, self.history = (
            stream(world.seed, "selling", self.name),
            History(Takings, held=4),
        )

    def act(self, settings: dict[str, Any], block_gb: float) -> None:
        """Take an outside learner's action: its strategy's settings, and the size in its table."""
        self.choice, self.block_gb = replace(self.choice, settings=settings), block_gb
        self.strategy = self.choice.build(self.name)

    def propose(self, hour: Hour) -> float:
        """The block size that it wants for the coming day."""
        size = self.block_gb
        if hasattr(self.strategy, "propose"):
            view = self.view(hour, self.block_gb, hour.zone.name, self.stations)
            size = float(self._ask("propose", view, (), 1 / limits.MAGNITUDE, limits.MAGNITUDE))
        self.proposed_gb = size
        return size

    def offer(
        self, hour: Hour, block_gb: float, slots: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """How many of its stations' `slots` it sells, and their reserve prices."""
        offered, reserves = slots.copy(), np.zeros(len(slots))
        offers, sets_reserves = hasattr(self.strategy, "offer"), hasattr(self.strategy, "reserve")
        if not (offers or sets_reserves):
            return offered, reserves
        for zone, own in self._by_zone.items():
            view = self.view(hour, block_gb, zone, self.stations[own])
            if offers:
                offered[own] = self._ask("offer", view, own.shape, 0, slots[own])
            if sets_reserves:
                reserves[own] = self._ask("reserve", view, own.shape, 0, limits.BID)
        return offered, reserves

    def view(self, hour: Hour, block_gb: float, zone: str, stations: np.ndarray) -> SellView:
        traffic, capacity_gb = hour.traffic, self._world.capacity_gb[stations]
        slots = np.minimum(count_slots(capacity_gb, block_gb), 2**62).astype(np.int64)
        links_ms = traffic.backhaul_ms[stations] if stations.size else traffic.backhaul_ms
        return SellView(
            hour=hour.number,
            zone=zone,
            block_gb=block_gb,
            capacity_gb=frozen(capacity_gb),
            slots=frozen(slots),
            users=frozen(traffic.station_users[stations]),
            backhaul_ms=float(links_ms[0] + (links_ms - links_ms[0]).mean()),  # exact if all alike
            scale=frozen(traffic.station_scales[stations]),
            rng=self._rng,
            _history=self.history,
        )

    def label(self) -> OperatorLabel:
        """How it took part in the hour, for the accounts."""
        return OperatorLabel(self.name, self.choice.entry.name, self.proposed_gb)

    @cached_property
    def _by_zone(self) -> dict[str, np.ndarray]:
        """For each zone in which it has stations, their places in `stations`."""
        zone, names = self._world.station_zone[self.stations], self._world.zone_names
        return {names[number]: np.flatnonzero(zone == number) for number in np.unique(zone)}

    def close_hour(self, row: OperatorHour, block_gb: float, scale: float, ends_term: bool) -> None:
        """Take its row of the accounts. When a term ends, the strategy hears how it went."""
        self.account = row
        sold = (row.slots_offered, row.slots_sold, row.revenue, row.fee)
        takings = self.history.add(Takings(row.hour, block_gb, *sold, scale), ends_term)
        if ends_term and hasattr(self.strategy, "observe"):
            self._call("observe", takings)

    def _ask(
        self, method: str, view: SellView, shape: tuple[int, ...], least: float, most: Any
    ) -> Any:
        """The strategy's answer to one question, checked to be within its bounds."""
        answer = self._call(method, view)
        try:
            array = np.array(answer, dtype=float)
            sound = array.shape in (shape, ()) and np.all((array >= least) & (array <= most))
        except (TypeError, ValueError):
            sound = False
        if not sound:
            rule = {
                "propose": "one size in GB, above 0",
                "offer": f"0 to view.slots slots for each of its {len(view.slots)} stations",
                "reserve": f"a price of 0 or more for each of its {len(view.slots)} stations",
            }[method]
            found = f"returned {answer!r:.80} from {method}(); it must return {rule}"
            raise self.choice.failure(self.name, view.hour, found)
        return array

    def _call(self, method: str, argument: SellView | Takings) -> Any:
        try:
            return getattr(self.strategy, method)(argument)
        except PLUGIN_FAILURES as error:
            raise self.choice.failure(self.name, argument.hour, error) from error
