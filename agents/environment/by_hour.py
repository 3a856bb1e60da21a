"""Outside agents that act once an hour: operators, and providers in the mode "hour"."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from agents.model import CacheMarket
from agents.recording import PlayedHour
from agents.strategies import BIDDING
from agents.strategies.selling import Reserve, Withhold
from market.config import limits
from market.config.registry import Choice, Entry
from market.errors import InputError
from market.world.world import HOURS_IN_A_DAY

BLOCK_RANGE = 4.0  # an operator may propose from a quarter of its block size to four times it


class _Terms(Reserve, Withhold):
    """Sells on the terms of the last action."""


class OutsideOperators:
    """An action is a block size in GB, the share of slots to offer, and a reserve's `price`."""

    OBSERVED = ("day_sin", "day_cos", "elapsed", "acts", "block_gb", "sold_share", "revenue", "fee")

    def __init__(self, model: CacheMarket, names: list[str]) -> None:
        self._numbers = {name: model.world.operator_names.index(name) for name in names}
        outside = Choice(Entry("selling strategy", "outside", _Terms, {}), {})
        self.strategies, self.action_spaces = dict.fromkeys(names, outside), {}
        for name, number in self._numbers.items():
            size = model.operators[number].block_gb
            low, high = [size / BLOCK_RANGE, 0, 0], [size * BLOCK_RANGE, 1, np.inf]
            self.action_spaces[name] = Box(np.array(low), np.array(high), dtype=np.float64)
        low = [-1, -1, 0, 0, 0, 0, -np.inf, 0]
        high = [1, 1, 1, 1, np.inf, 1, np.inf, np.inf]
        self.observation_spaces = {
            name: Box(np.array(low), np.array(high), dtype=np.float64) for name in names
        }

    def __bool__(self) -> bool:
        return bool(self._numbers)

    def act(self, model: CacheMarket, actions: Mapping[str, Any]) -> None:
        """Set the terms of the coming hour. A block size counts only in a day's first hour."""
        for name, number in self._numbers.items():
            block_gb, share, price = self._checked(name, actions.get(name))
            model.operators[number].act({"share": share, "price": price}, block_gb)

    def observe(self, model: CacheMarket, acts: bool) -> dict[str, np.ndarray]:
        """The clock, whether its action counts now, and its last hour, with money over scale."""
        seen = {}
        for name, number in self._numbers.items():
            last = [0.0, 0.0, 0.0]
            if model.last_hour:
                row, scale = model.operators[number].account, model.last_hour.truth.traffic.scale
                money = [amount / (scale or np.inf) for amount in (row.revenue, row.fee)]
                last = [row.slots_sold / max(row.slots_offered, 1), *money]
            seen[name] = np.array([*clock(model), acts, model.auctioneer.block_gb, *last])
        return seen

    def _checked(self, name: str, action: Any) -> list[float]:
        space = self.action_spaces[name]
        try:
            terms = np.asarray(action, dtype=float)
            sound = space.contains(terms) and terms[2] <= limits.MAGNITUDE
        except (TypeError, ValueError):
            sound = False
        if not sound:
            raise InputError(
                f"The action of {name} is {action!r}. Give a block size from {space.low[0]:g} to "
                f"{space.high[0]:g} GB, a share of slots from 0 to 1, and a reserve of 0 or more."
            )
        return terms.tolist()


def clock(model: CacheMarket) -> tuple[float, float, float]:
    """The coming hour's place in the day, as a sine and a cosine, and in the run."""
    angle = 2 * np.pi * model.hour / HOURS_IN_A_DAY
    return np.sin(angle), np.cos(angle), model.hour / model.world.hours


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
