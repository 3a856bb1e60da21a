"""The market as a PettingZoo environment, for agents that learn outside it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

try:
    from gymnasium.spaces import Box, Dict, Space
    from pettingzoo import ParallelEnv
except ImportError as error:
    raise ImportError("MarketEnv needs PettingZoo. Run: pip install 'cachemarket[rl]'") from error

from agents.auctioneer import Pauses
from agents.bidders import Bidder, Bidding
from agents.model import CacheMarket
from agents.recording import PlayedHour
from agents.recording.tables import TableRecorder
from agents.strategies import BIDDING
from agents.strategies.selling import Reserve, Withhold
from market.config import limits
from market.config.registry import Choice, Entry
from market.config.scenario import Scenario, as_scenario
from market.errors import InputError, suggest
from market.mechanisms.sale import Call
from market.streams import stream
from market.world.defaults import HOURS_IN_A_DAY

__all__ = ["MarketEnv"]

_BLOCK_RANGE = 4.0  # an operator may propose from a quarter of its block size to four times it
_BY_LOT = ("lots", "reserves", "prices", "past_prices")
_NUMBERS = ("hour", "round", "rounds", "progress", "scale", "stake", "spent", "value_weight")
_OUTSIDE = Choice(Entry("bidding strategy", "outside", object, {}), {})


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
        With "hour", a step is an hour or a lease, and a provider's action is one shading factor.
        With "auction", a step is one call for bids, and the action is a table of bids.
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

    OBSERVED = ("day_sin", "day_cos", "elapsed", "factor", "slot_share", "value", "payment", "fee")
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
        sellers = _OutsideOperators(model, self._operators)
        self._play: _ByHour | _ByAuction
        if mode == "hour":
            self._play = _ByHour(model, self._providers, sellers, max_factor)
        else:
            self._scenario = self._scenario.with_settings({"record.bids": False})
            self._play = _ByAuction(model, self._providers, sellers, max_blocks, max_lots)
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
                if counts:
                    rewards[name] += reward
                # A strategy with no factor has NaN, which PettingZoo's checks cannot compare.
                accounts[name] = {k: v for k, v in row._asdict().items() if k != "factor" or v == v}
        if not self.model.running:
            self.agents = []
        truncated = dict.fromkeys(playing, not self.model.running)
        return self._play.observe(), rewards, dict.fromkeys(playing, False), truncated, accounts

    def _results(self, played: PlayedHour) -> dict[str, tuple[Any, float]]:
        """Each agent's row of an hour's accounts, and its reward."""

        def reward(amount: float, unit: float) -> float:
            return amount / (unit or np.inf) if self._relative_rewards else amount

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


class _Terms(Reserve, Withhold):
    """Sells on the terms of the last action."""


class _OutsideOperators:
    """An action is a block size in GB, the share of slots to offer, and a reserve's `price`."""

    OBSERVED = ("day_sin", "day_cos", "elapsed", "acts", "block_gb", "sold_share", "revenue", "fee")

    def __init__(self, model: CacheMarket, names: list[str]) -> None:
        self._numbers = {name: model.world.operator_names.index(name) for name in names}
        outside = Choice(Entry("selling strategy", "outside", _Terms, {}), {})
        self.strategies, self.action_spaces = dict.fromkeys(names, outside), {}
        for name, number in self._numbers.items():
            size = model.operators[number].block_gb
            low, high = [size / _BLOCK_RANGE, 0, 0], [size * _BLOCK_RANGE, 1, np.inf]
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
        """The clock, whether its action counts now, and its last term, with money over scale."""
        seen = {}
        for name, number in self._numbers.items():
            last = [0.0, 0.0, 0.0]
            if model.last_hour:
                row = model.operators[number].history.last
                money = [amount / (row.scale or np.inf) for amount in (row.revenue, row.fee)]
                last = [row.slots_sold / max(row.slots_offered, 1), *money]
            seen[name] = np.array([*_clock(model), acts, model.auctioneer.block_gb, *last])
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


def _bidders(model: CacheMarket, providers: list[str]) -> dict[str, Bidder]:
    alone = {bidder.name: bidder for bidder in model.bidders if bidder.ring is None}
    return {name: alone[name] for name in providers}


def _rest_of_term(model: CacheMarket) -> list[PlayedHour]:
    """The hour of a sale that has just ended, and those until the next sale, which are played."""
    ended = [model.last_hour]
    while not model.offering.ends_term(model.hour):
        for _ in model.play_hour():
            pass
        ended.append(model.last_hour)
    return [played for played in ended if played]


def _clock(model: CacheMarket) -> tuple[float, float, float]:
    """The coming hour's place in the day, as a sine and a cosine, and in the run."""
    angle = 2 * np.pi * model.hour / HOURS_IN_A_DAY
    return np.sin(angle), np.cos(angle), model.hour / model.world.hours


class _ByHour:
    """The mode in which a step is an hour or a lease, and a provider's action is one factor."""

    def __init__(
        self,
        model: CacheMarket,
        providers: list[str],
        sellers: _OutsideOperators,
        max_factor: float,
    ) -> None:
        self.model, self._providers, self._sellers = model, providers, sellers
        self.strategies = dict.fromkeys(providers, Choice(BIDDING.entries()["shade"], {}))
        self.action_spaces: dict[str, Any] = {
            name: Box(0.0, max_factor, (1,)) for name in providers
        }
        low = np.array([-1, -1, 0, 0, 0, 0, 0, 0], np.float32)
        high = np.array([1, 1, 1, max_factor, 1, 1, np.inf, np.inf], np.float32)
        self.observation_spaces: dict[str, Any] = {name: Box(low, high) for name in providers}

    def start(self, model: CacheMarket) -> None:
        self.model = model

    def step(self, actions: Mapping[str, Any]) -> list[PlayedHour]:
        """Returns the hours that have ended."""
        for name, bidder in _bidders(self.model, self._providers).items():
            bidder.act({"factor": self._factor(name, actions.get(name))})
        self._sellers.act(self.model, actions)
        for _ in self.model.play_hour():
            pass
        return _rest_of_term(self.model)

    def observe(self) -> dict[str, np.ndarray]:
        """The clock, then each provider's own last term, with money as a share of its stake."""
        model, observations = self.model, {}
        for name, bidder in _bidders(self.model, self._providers).items():
            seen = np.zeros(len(MarketEnv.OBSERVED))
            seen[:3] = _clock(model)
            if model.hour:
                row, payoff = bidder.members[0].account, bidder.history.last
                offered = sum(operator.account.slots_offered for operator in model.operators)
                seen[3:5] = row.factor, row.slots / max(offered, 1)
                seen[5:] = np.array([payoff.value, payoff.payment, payoff.fee]) / (
                    payoff.stake or np.inf
                )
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


class _ByAuction:
    """The mode in which a step is one call for bids, and a provider's action is a table of them.

    If operators are agents, each hour begins with a step for them alone.
    """

    def __init__(
        self,
        model: CacheMarket,
        providers: list[str],
        sellers: _OutsideOperators,
        max_blocks: int | None,
        max_lots: int | None,
    ) -> None:
        if not model.auctioneer.traits.takes_bids:
            raise InputError(
                f"market.mechanism = {model.settings.market.mechanism!r} holds no auctions to "
                'step through. Choose another, or mode="hour".'
            )
        for key, size in {"max_blocks": max_blocks, "max_lots": max_lots}.items():
            if size is not None and not (isinstance(size, int) and size >= 1):
                raise InputError(f"{key} = {size!r}: must be a whole number, 1 or more.")
        self.model, self._providers, self._sellers = model, providers, sellers
        self.strategies = dict.fromkeys(providers, _OUTSIDE)
        found = (0, 0) if max_blocks and max_lots else _room_needed(model.settings, sellers)
        self._shape = blocks, lots = (max_blocks or found[0], max_lots or found[1])
        limits.check(
            blocks * lots, limits.BLOCK_STATIONS, "bids in an action", "Raise market.block_gb."
        )
        by_zone = ("zone",) if len(model.world.zones) > 1 else ()  # the calling zone's number
        self._shapes: dict[str, tuple[int, ...]] = {
            **dict.fromkeys(("net_values", "fees"), self._shape),
            "popularity": (blocks,),
            **dict.fromkeys(_BY_LOT, (lots,)),
            **dict.fromkeys((*_NUMBERS, "block_count", "lot_count", *by_zone), ()),
        }
        self.action_spaces: dict[str, Any] = {name: _numbers(self._shape) for name in providers}
        self.observation_spaces: dict[str, Any] = {
            name: Dict({key: _numbers(shape) for key, shape in self._shapes.items()})
            for name in providers
        }
        self._hour: Pauses | None = None
        self._waiting: tuple[Call, Bidding] | None = None

    def start(self, model: CacheMarket) -> None:
        self.model, self._hour, self._waiting = model, None, None
        self._unreported = self._go_on()

    def step(self, actions: Mapping[str, Any]) -> list[PlayedHour]:
        """Returns the hours that have ended."""
        if self._waiting:
            call, bidding = self._waiting
            bids = {}
            for name, bidder in _bidders(self.model, self._providers).items():
                shape = (bidding.block_count(bidder), len(call.lots))
                bids[name] = self._bids(name, actions.get(name), shape)
            ended = self._answer(bids)
        elif self.model.running:
            self._sellers.act(self.model, actions)
            ended = self._begin_hour()
        else:  # an episode with no call at all has one step
            ended = []
        ended, self._unreported = self._unreported + ended + self._go_on(), []
        return ended

    def observe(self) -> dict[str, Any]:
        """Each provider's `BidView`, padded with zeros. It is all zeros when there is no call."""
        observations: dict[str, Any] = self._sellers.observe(self.model, acts=not self._waiting)
        for name, bidder in _bidders(self.model, self._providers).items():
            seen = observations[name] = {key: np.zeros(s) for key, s in self._shapes.items()}
            if self._waiting:
                view = self._waiting[1].view(bidder, self._waiting[0])
                self._check_room(view.net_values.shape)
                seen["block_count"][()], seen["lot_count"][()] = view.net_values.shape
                if "zone" in seen:
                    seen["zone"][()] = self._waiting[0].lots.zone.number
                for key in ("net_values", "fees", "popularity", *_BY_LOT, *_NUMBERS):
                    known = np.nan_to_num(getattr(view, key))
                    seen[key][tuple(map(slice, known.shape))] = known
        return observations

    # A generator cannot be pickled. So a copy takes the model as it was when the hour began, and
    # plays the hour's bids again.
    def __getstate__(self) -> dict[str, Any]:
        if not self._waiting:
            return vars(self) | {"_hour_began": None}
        return vars(self) | {"model": self._hour_began, "_hour": None, "_waiting": True}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self._waiting:
            answers = self._answers
            self._begin_hour()
            for bids in answers:
                self._answer(bids)

    def _go_on(self) -> list[PlayedHour]:
        """Play until an agent must act."""
        ended = []
        while self.model.running and not (self._waiting or self._sellers):
            ended += self._begin_hour()
        return ended

    def _begin_hour(self) -> list[PlayedHour]:
        model = self.model
        unchanged_in_mid_hour = (model.settings, model.last_hour, *model.recorders)
        self._hour_began = deepcopy(model, {id(part): part for part in unchanged_in_mid_hour})
        self._hour = model.play_hour()
        self._answers: list[dict[str, np.ndarray]] = []
        return self._resume(None)

    def _answer(self, bids: dict[str, np.ndarray]) -> list[PlayedHour]:
        self._answers.append(bids)
        bidders = _bidders(self.model, self._providers)
        return self._resume({bidder: bids[name] for name, bidder in bidders.items()})

    def _resume(self, bids: Any) -> list[PlayedHour]:
        assert self._hour
        with suppress(StopIteration):
            self._waiting = self._hour.send(bids)
            return []
        self._hour = self._waiting = None
        return _rest_of_term(self.model)

    def _bids(self, name: str, action: Any, shape: tuple[int, int]) -> np.ndarray:
        """A table of `shape`, from one with or without padding, or from one row or column."""
        try:
            table = np.array(action, dtype=float, ndmin=2)
            sizes = zip(table.shape, shape, self._shape, strict=True)
            if all(given in (1, real, padded) for given, real, padded in sizes):
                bids = np.broadcast_to(table[: shape[0], : shape[1]], shape)
                if (np.abs(bids) <= limits.BID).all():
                    return bids
        except (TypeError, ValueError):
            pass
        raise InputError(
            f"The action of {name} must be finite bids of shape {self._shape}, blocks × lots; or "
            "one row, with a bid for each lot; or one column, with a bid for each block."
        )

    def _check_room(self, shape: tuple[int, ...]) -> None:
        for key, needed, room in zip(("blocks", "lots"), shape, self._shape, strict=True):
            limits.check(
                needed, room, f"{key} for the observation", f"Give MarketEnv a higher max_{key}."
            )


def _numbers(shape: tuple[int, ...]) -> Box:
    return Box(-np.inf, np.inf, shape, np.float64)


def _room_needed(scenario: Scenario, sellers: _OutsideOperators) -> tuple[int, int]:
    """The most blocks and lots in a day with the smallest blocks, and a margin for other seeds."""
    trial = CacheMarket.with_recorders(scenario, [], seed=0, outside=sellers.strategies)
    sellers.act(
        trial, {name: [space.low[0], 1, 0] for name, space in sellers.action_spaces.items()}
    )
    blocks, lots = 1, set()
    while trial.running and trial.hour < HOURS_IN_A_DAY:
        lots.add(max((len(call.lots) for call, _ in trial.play_hour()), default=0))
        assert trial.last_hour
        for zone in trial.last_hour.blocks:
            blocks = max(blocks, *(rows.stop - rows.start for rows in zone.rows))
    district = max(map(len, trial.districts))
    return blocks + blocks // 8 + 2, district if lots <= {0, district} else max(lots) * 5 // 4 + 2
