"""The market as a PettingZoo environment, for agents that learn outside it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from agents.model import HOURS_IN_A_DAY, CacheMarket
from market.config.scenario import Scenario, as_scenario
from market.errors import InputError, suggest
from market.streams import stream

try:
    from gymnasium.spaces import Box
    from pettingzoo import ParallelEnv
except ImportError as error:
    raise ImportError("MarketEnv needs PettingZoo. Run: pip install 'cachemarket[rl]'") from error

__all__ = ["MarketEnv"]


class MarketEnv(ParallelEnv):
    """One step is one hour. Each agent is a provider, whose action is its shading factor.

    `providers` are those played from outside: by default all that are in no ring. The rest keep
    the scenario's strategies. A reward is the hour's utility, or with `relative_rewards` its
    utility / stake. An observation is what `OBSERVED` names: the coming hour's place in the day and
    in the run, then the provider's own last hour, with money as a share of its stake.
    """

    OBSERVED = ("day_sin", "day_cos", "elapsed", "factor", "slot_share", "value", "payment", "fee")
    metadata: ClassVar[dict[str, Any]] = {"name": "cachemarket_v0", "render_modes": []}
    render_mode = None

    def __init__(
        self,
        scenario: Scenario | Mapping[str, Any] | str | Path | None = None,
        *,
        providers: Sequence[str] | None = None,
        max_factor: float = 2.0,
        relative_rewards: bool = False,
    ) -> None:
        if not 0 < max_factor < 1e6:
            raise InputError(f"max_factor = {max_factor!r}: must be above 0 and below a million.")
        self.model = CacheMarket(as_scenario(scenario))
        free = [bidder.name for bidder in self.model.bidders if bidder.ring is None]
        self.possible_agents = free if providers is None else list(dict.fromkeys(providers))
        for name in self.possible_agents:
            if name not in free:
                raise InputError(
                    f"There is no provider {name!r} outside rings. {suggest(name, free)}"
                )
        self._scenario = self.model.settings
        for name in self.possible_agents:
            shading = self._scenario.provider(name).playing({"strategy": "shade", "factor": 1.0})
            self._scenario = self._scenario.with_settings({("providers", name): shading})
        self._relative_rewards = relative_rewards
        self._seed, self._episodes = self.model.world.seed, 0
        self.agents: list[str] = []
        self.action_spaces = {name: Box(0.0, max_factor, (1,)) for name in self.possible_agents}
        low = np.array([-1, -1, 0, 0, 0, 0, 0, 0], np.float32)
        high = np.array([1, 1, 1, max_factor, 1, 1, np.inf, np.inf], np.float32)
        self.observation_spaces = {name: Box(low, high) for name in self.possible_agents}

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, np.ndarray], dict[str, dict[str, Any]]]:
        """Start the run that `seed` gives anywhere else. Without one, episodes differ."""
        if seed is not None:
            self._seed, self._episodes = seed, 0
        if self._episodes:
            seed = int(stream(self._seed, "episodes", self._episodes).integers(2**48))
        self.model = CacheMarket(self._scenario, rng=self._seed if seed is None else seed)
        self._episodes += 1
        self._bidders = {bidder.name: bidder for bidder in self.model.bidders}
        self.agents = self.possible_agents[:]
        return {name: self._observe(name) for name in self.agents}, {
            name: {} for name in self.agents
        }

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        if not self.agents:
            raise InputError("No episode is under way. Call reset() first.")
        playing = self.agents
        for name in playing:
            self._bidders[name].strategy.factor = self._factor(name, actions.get(name))
        self.model.step()
        accounts = {name: self._bidders[name].members[0].account for name in playing}
        rewards = {
            name: row.utility / (row.stake or np.inf) if self._relative_rewards else row.utility
            for name, row in accounts.items()
        }
        if not self.model.running:
            self.agents = []
        return (
            {name: self._observe(name) for name in playing},
            rewards,
            dict.fromkeys(playing, False),
            dict.fromkeys(playing, not self.model.running),
            {name: row._asdict() for name, row in accounts.items()},
        )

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

    def _observe(self, name: str) -> np.ndarray:
        model = self.model
        angle = 2 * np.pi * model.hour / HOURS_IN_A_DAY
        seen = np.zeros(len(self.OBSERVED))
        seen[:3] = np.sin(angle), np.cos(angle), model.hour / model.world.hours
        if model.hour:
            row = self._bidders[name].members[0].account
            offered = sum(operator.account.slots_offered for operator in model.operators)
            seen[3:5] = row.factor, row.slots / max(offered, 1)
            seen[5:] = np.array([row.value, row.payment, row.fee]) / (row.stake or np.inf)
        space = self.observation_spaces[name]
        return np.clip(seen, space.low, space.high).astype(np.float32)
