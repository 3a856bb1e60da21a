"""Network operators: they own stations, propose the block size, offer slots and are paid."""

from typing import Any

import mesa
import numpy as np

from agents.views import SellView, Takings, frozen
from market.caching.blocks import count_slots
from market.config import limits
from market.config.registry import Choice
from market.network.delay import Traffic
from market.results import OperatorHour


class Operator(mesa.Agent):
    kind = "operator"
    account: OperatorHour  # of the last hour

    def __init__(
        self,
        model: mesa.Model,
        name: str,
        stations: np.ndarray,
        capacity_gb: np.ndarray,
        block_gb: float,
        choice: Choice,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(model)
        self.name, self.stations, self.choice = name, stations, choice
        self.strategy = choice.build(name)
        self.block_gb = self.proposed_gb = block_gb
        self.total_revenue = 0.0
        self._capacity_gb, self._rng = capacity_gb, rng
        self._history: list[Takings] = []

    def propose(self, hour: int, traffic: Traffic) -> float:
        """The block size that it wants for the coming day."""
        self._look(hour, self.block_gb, traffic)
        size = self._ask("propose", self.block_gb, (), 1 / limits.MAGNITUDE, limits.MAGNITUDE)
        self.proposed_gb = float(size)
        return self.proposed_gb

    def offer(self, hour: int, block_gb: float, traffic: Traffic) -> tuple[np.ndarray, np.ndarray]:
        """The slots that it sells in each of its stations, and their reserve prices."""
        self._look(hour, block_gb, traffic)
        shape, slots = self.stations.shape, self._view.slots
        self._offered = self._ask("offer", slots, shape, 0, slots).astype(np.int64)
        return self._offered, self._ask("reserve", np.zeros(shape), shape, 0, limits.BID)

    def settle(self, sold: int, revenue: float, fee: float) -> None:
        """Close the hour, and tell the strategy how it went."""
        view = self._view
        counts = (int(view.slots.sum()), int(self._offered.sum()), sold)
        name = self.choice.entry.name
        self.account = OperatorHour(
            view.hour, self.name, name, *counts, revenue, fee, self.proposed_gb
        )
        self.total_revenue += revenue
        self._history.append(Takings.of(self.account, view.block_gb, self._scale))
        if hasattr(self.strategy, "observe"):
            self._call("observe", self._history[-1])

    def _look(self, hour: int, block_gb: float, traffic: Traffic) -> None:
        slots = np.minimum(count_slots(self._capacity_gb, block_gb), 2**62).astype(np.int64)
        arrays = (self._capacity_gb, slots, traffic.station_users[self.stations])
        capacity_gb, slots, users = map(frozen, arrays)
        self._scale = traffic.scale
        self._view = SellView(
            hour, block_gb, capacity_gb, slots, users, traffic.backhaul_ms, self._rng, self._history
        )

    def _ask(
        self, method: str, default: Any, shape: tuple[int, ...], least: float, most: Any
    ) -> Any:
        """The strategy's answer to one question, or the default if it has no such method."""
        if not hasattr(self.strategy, method):
            return default
        answer = self._call(method, self._view)
        try:
            array = np.asarray(answer, dtype=float)
            sound = array.shape in (shape, ()) and np.all((array >= least) & (array <= most))
        except (TypeError, ValueError):
            sound = False
        if not sound:
            rule = {
                "propose": "one size in GB, above 0",
                "offer": f"0 to view.slots slots for each of its {self.stations.size} stations",
                "reserve": f"a price of 0 or more for each of its {self.stations.size} stations",
            }[method]
            found = f"returned {answer!r:.80} from {method}(); it must return {rule}"
            raise self.choice.failure(self.name, self._view.hour, found)
        return np.broadcast_to(array, shape).copy()

    def _call(self, method: str, argument: object) -> Any:
        try:
            return getattr(self.strategy, method)(argument)
        except Exception as error:
            raise self.choice.failure(self.name, self._view.hour, error) from error
