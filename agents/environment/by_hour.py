"""The mode in which a step is an hour, and a provider's action is one shading factor."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from agents.environment.operators import OutsideOperators, clock
from agents.model import CacheMarket
from agents.recording import PlayedHour
from agents.strategies import BIDDING
from market.config.registry import Choice
from market.errors import InputError


class ByHour:
    OBSERVED = ("day_sin", "day_cos", "elapsed", "factor", "slot_share", "value", "payment", "fee")

    def __init__(
        self, model: CacheMarket, providers: list[str], sellers: OutsideOperators, max_factor: float
    ) -> None:
        self._providers, self._sellers = providers, sellers
        self.strategies = dict.fromkeys(providers, Choice(BIDDING.entries()["shade"], {}))
        self.action_spaces: dict[str, Any] = {
            name: Box(0.0, max_factor, (1,)) for name in providers
        }
        low = np.array([-1, -1, 0, 0, 0, 0, 0, 0], np.float32)
        high = np.array([1, 1, 1, max_factor, 1, 1, np.inf, np.inf], np.float32)
        self.observation_spaces: dict[str, Any] = {name: Box(low, high) for name in providers}
        self.start(model)

    def start(self, model: CacheMarket) -> None:
        self.model = model
        alone = {bidder.name: bidder for bidder in model.bidders if bidder.ring is None}
        self._bidders = {name: alone[name] for name in self._providers}

    def step(self, actions: Mapping[str, Any]) -> list[PlayedHour]:
        """Returns the hours that have ended."""
        for name, bidder in self._bidders.items():
            bidder.act({"factor": self._factor(name, actions.get(name))})
        self._sellers.act(self.model, actions)
        for _ in self.model.play_hour():
            pass
        assert self.model.last_hour
        return [self.model.last_hour]

    def observe(self) -> dict[str, np.ndarray]:
        """The clock, then each provider's own last hour, with money as a share of its stake."""
        model, observations = self.model, {}
        for name, bidder in self._bidders.items():
            seen = np.zeros(len(self.OBSERVED))
            seen[:3] = clock(model)
            if model.hour:
                row = bidder.members[0].account
                offered = sum(operator.account.slots_offered for operator in model.operators)
                seen[3:5] = row.factor, row.slots / max(offered, 1)
                seen[5:] = np.array([row.value, row.payment, row.fee]) / (row.stake or np.inf)
            space = self.observation_spaces[name]
            observations[name] = np.clip(seen, space.low, space.high).astype(np.float32)
        return observations | self._sellers.observe(model, acts=True)

    def _factor(self, name: str, action: Any) -> float:
        most = float(self.action_spaces[name].high[0])
        try:
            factor = np.asarray(action, dtype=float).item()
        except (TypeError, ValueError):
            factor = np.nan
        if not 0 <= factor <= most * (1 + 1e-6):
            raise InputError(
                f"The action of {name} is {action!r}. Give one factor from 0 to {most:g}."
            )
        return factor
