"""The market as a PettingZoo environment, for agents that learn outside it."""

from collections.abc import Mapping, Sequence
from math import inf
from pathlib import Path
from typing import Any, ClassVar

try:
    from gymnasium.spaces import Space
    from pettingzoo import ParallelEnv
except ImportError as error:
    raise ImportError("MarketEnv needs PettingZoo. Run: pip install 'cachemarket[rl]'") from error

from agents.environment.by_auction import ByAuction
from agents.environment.by_hour import ByHour, OutsideOperators
from agents.model import CacheMarket
from agents.recording import PlayedHour
from agents.recording.tables import TableRecorder
from market.config.scenario import Scenario, as_scenario
from market.errors import InputError, suggest
from market.streams import stream

__all__ = ["MarketEnv"]


class MarketEnv(ParallelEnv):
    """The market as a PettingZoo `ParallelEnv`. It can be pickled or copied after any step.

    A provider's reward is its utility and an operator's is its profit, paid as each hour ends.
    Hours of warm-up are played for no reward. docs/extending.md lists the observations.

    Parameters
    ----------
    scenario : Scenario, dict or path, optional
        With none, it is the paper's day. Those who are not agents keep its strategies.
    providers : list of str, optional
        The providers that are agents. By default, all that are in no ring.
    operators : list of str
        The operators that are agents. Each sets a block size, a share to offer, and a reserve.
    mode : {"hour", "auction"}
        With "hour", a step is an hour, and a provider's action is one shading factor. With
        "auction", a step is one call for bids, and the action is a table of bids.
    max_factor : float
        The greatest factor in the mode "hour".
    relative_rewards : bool
        Divide rewards by a provider's stake, or the market's scale, so that all hours count alike.
    max_blocks, max_lots : int, optional
        The size to which tables are padded in the mode "auction". By default, a trial run finds it.

    Raises
    ------
    InputError
        For an unknown name or a bad action.

    Examples
    --------
    >>> env = MarketEnv({"hours": 1}, providers=["sp1"], mode="auction")
    >>> seen, _ = env.reset(seed=0)
    >>> steps = 0
    >>> while env.agents:
    ...     bids = seen["sp1"]["net_values"] * (0.2 + 0.7 * seen["sp1"]["progress"])
    ...     seen, rewards, *_ = env.step({"sp1": bids})
    ...     steps += 1
    >>> steps, rewards["sp1"] > 0
    (50, True)
    """

    OBSERVED = ByHour.OBSERVED
    metadata: ClassVar[dict[str, Any]] = {"name": "cachemarket_v0", "render_modes": []}
    render_mode = None

    def __init__(
        self,
        scenario: Scenario | Mapping[str, Any] | str | Path | None = None,
        *,
        providers: Sequence[str] | None = None,
        operators: Sequence[str] = (),
        mode: str = "hour",
        max_factor: float = 2.0,
        relative_rewards: bool = False,
        max_blocks: int | None = None,
        max_lots: int | None = None,
    ) -> None:
        if not 0 < max_factor < 1e6:
            raise InputError(f"max_factor = {max_factor!r}: must be above 0 and below a million.")
        if mode not in ("hour", "auction"):
            raise InputError(f"mode = {mode!r} is not a mode. {suggest(mode, ('hour', 'auction'))}")
        model = CacheMarket(as_scenario(scenario))
        free = [bidder.name for bidder in model.bidders if bidder.ring is None]
        self._providers = _known(free if providers is None else providers, free, "provider")
        self._operators = _known(operators, model.world.operator_names, "operator")
        for name in set(self._providers) & set(self._operators):
            raise InputError(f"{name!r} names a provider and an operator. Rename one of them.")
        self.possible_agents = self._providers + self._operators
        self.agents: list[str] = []
        self._scenario, self._relative_rewards = model.settings, relative_rewards
        self._seed, self._episodes = model.world.seed, 0
        sellers = OutsideOperators(model, self._operators)
        self._play: ByHour | ByAuction
        if mode == "hour":
            self._play = ByHour(model, self._providers, sellers, max_factor)
        else:
            self._scenario = self._scenario.with_settings({"record.bids": False})
            self._play = ByAuction(model, self._providers, sellers, max_blocks, max_lots)
        self._strategies = self._play.strategies | sellers.strategies
        self.action_spaces: dict[str, Space] = self._play.action_spaces | sellers.action_spaces
        self.observation_spaces: dict[str, Space] = (
            self._play.observation_spaces | sellers.observation_spaces
        )

    @property
    def model(self) -> CacheMarket:
        """The market of this episode, whose `results` hold its hours so far."""
        return self._play.model

    def action_space(self, agent: str) -> Space:
        return self.action_spaces[agent]

    def observation_space(self, agent: str) -> Space:
        return self.observation_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
        """Start the run that `seed` gives anywhere else. Without one, episodes differ."""
        if seed is not None:
            self._seed, self._episodes = seed, 0
        if self._episodes:
            seed = int(stream(self._seed, "episodes", self._episodes).integers(2**48))
        seed = self._seed if seed is None else seed
        self._play.start(
            CacheMarket.with_recorders(
                self._scenario, [TableRecorder()], seed=seed, warn=True, outside=self._strategies
            )
        )
        self._episodes += 1
        self.agents = self.possible_agents[:]
        return self._play.observe(), {name: {} for name in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        """Returns observations, rewards, terminations, truncations and the accounts of an hour."""
        if not self.agents:
            raise InputError("No episode is under way. Call reset() first.")
        playing = self.agents
        rewards = dict.fromkeys(playing, 0.0)
        accounts: dict[str, dict[str, Any]] = {name: {} for name in playing}
        for played in self._play.step(actions):
            counts = played.truth.number > self._scenario.warmup_hours
            for name, (row, reward) in self._results(played).items():
                rewards[name] += counts * reward
                # A strategy with no factor has NaN, which PettingZoo's checks cannot compare.
                accounts[name] = {k: v for k, v in row._asdict().items() if k != "factor" or v == v}
        if not self.model.running:
            self.agents = []
        truncated = dict.fromkeys(playing, not self.model.running)
        return self._play.observe(), rewards, dict.fromkeys(playing, False), truncated, accounts

    def _results(self, played: PlayedHour) -> dict[str, tuple[Any, float]]:
        """Each agent's row of an hour's accounts, and its reward."""

        def reward(amount: float, unit: float) -> float:
            return amount / (unit or inf) if self._relative_rewards else amount

        accounts, scale = played.accounts, played.truth.traffic.scale
        bought = {row.provider: (row, reward(row.utility, row.stake)) for row in accounts.providers}
        sold = {row.operator: (row, reward(row.profit, scale)) for row in accounts.operators}
        return {n: bought[n] if n in self._providers else sold[n] for n in self.possible_agents}


def _known(names: Sequence[str], valid: list[str], kind: str) -> list[str]:
    for name in names:
        if name not in valid:
            where = " outside rings" if kind == "provider" else ""
            raise InputError(f"There is no {kind} {name!r}{where}. {suggest(name, valid)}")
    return list(dict.fromkeys(names))
