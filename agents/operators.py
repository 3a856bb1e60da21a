"""Network operators: they own stations, propose the block size, offer slots and are paid."""

from typing import Any

import mesa
import numpy as np

from agents.history import History, Takings
from agents.views import SellView
from market.arrays import frozen
from market.caching.blocks import count_slots
from market.config import limits
from market.config.registry import PLUGIN_FAILURES, Choice
from market.results.accounts import OperatorTerms
from market.results.tables import OperatorHour
from market.streams import stream
from market.world.world import Hour, World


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
        self.adopt(choice, block_gb)
        self._capacity_gb = world.capacity_gb[self.stations]
        self._rng, self._history = stream(world.seed, "selling", self.name), History(Takings)
        self.proposed_gb = block_gb

    def adopt(self, choice: Choice, block_gb: float) -> None:
        """Sell by this strategy from now on, with this size in its table."""
        self.choice, self.strategy, self.block_gb = choice, choice.build(self.name), block_gb

    def propose(self, hour: Hour) -> float:
        """The block size that it wants for the coming day."""
        size = self.block_gb
        if hasattr(self.strategy, "propose"):
            view = self.view(hour, self.block_gb)
            size = float(self._ask("propose", view, (), 1 / limits.MAGNITUDE, limits.MAGNITUDE))
        self.proposed_gb = size
        return size

    def offer(self, hour: Hour, block_gb: float, slots: np.ndarray) -> tuple[Any, Any]:
        """How many of its stations' `slots` it sells, and their reserve prices."""
        offered, reserves = slots, 0.0
        if hasattr(self.strategy, "offer"):
            offered = self._ask("offer", self.view(hour, block_gb), slots.shape, 0, slots)
        if hasattr(self.strategy, "reserve"):
            reserves = self._ask("reserve", self.view(hour, block_gb), slots.shape, 0, limits.BID)
        return offered, reserves

    def view(self, hour: Hour, block_gb: float) -> SellView:
        traffic = hour.traffic
        slots = np.minimum(count_slots(self._capacity_gb, block_gb), 2**62).astype(np.int64)
        links_ms = traffic.backhaul_ms[self.stations] if self.stations.size else traffic.backhaul_ms
        return SellView(
            hour=hour.number,
            block_gb=block_gb,
            capacity_gb=frozen(self._capacity_gb),
            slots=frozen(slots),
            users=frozen(traffic.station_users[self.stations]),
            backhaul_ms=float(links_ms[0] + (links_ms - links_ms[0]).mean()),  # exact if all alike
            scale=frozen(traffic.station_scales[self.stations]),
            rng=self._rng,
            _history=self._history,
        )

    def terms(self, pays_for_storage: bool) -> OperatorTerms:
        """How it took part in the hour, for the accounts."""
        storage_gb = float(self._capacity_gb.sum()) * pays_for_storage
        return OperatorTerms(self.name, self.choice.entry.name, self.proposed_gb, storage_gb)

    def close_hour(self, row: OperatorHour, block_gb: float, scale: float) -> None:
        """Take its row of the accounts, and tell the strategy how the hour went."""
        self.account = row
        sold = (row.slots_offered, row.slots_sold, row.revenue, row.fee)
        takings = Takings(row.hour, block_gb, *sold, scale)
        self._history.append(takings)
        if hasattr(self.strategy, "observe"):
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
                "offer": f"0 to view.slots slots for each of its {self.stations.size} stations",
                "reserve": f"a price of 0 or more for each of its {self.stations.size} stations",
            }[method]
            found = f"returned {answer!r:.80} from {method}(); it must return {rule}"
            raise self.choice.failure(self.name, view.hour, found)
        return array

    def _call(self, method: str, argument: SellView | Takings) -> Any:
        try:
            return getattr(self.strategy, method)(argument)
        except PLUGIN_FAILURES as error:
            raise self.choice.failure(self.name, argument.hour, error) from error
