"""The mode in which a step is one call for bids, and a provider's action is a table of them."""

from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Dict

from agents.auctioneer import Pauses
from agents.bidders import Bidding
from agents.environment.by_hour import OutsideOperators
from agents.model import CacheMarket
from agents.recording import PlayedHour
from market.config import limits
from market.config.registry import Choice, Entry
from market.config.scenario import Scenario
from market.errors import InputError
from market.mechanisms.sale import Call
from market.world.world import HOURS_IN_A_DAY

_BY_LOT = ("lots", "reserves", "prices", "past_prices")
_NUMBERS = ("hour", "round", "rounds", "progress", "scale", "stake", "spent", "value_weight")
_OUTSIDE = Choice(Entry("bidding strategy", "outside", object, {}), {})


class ByAuction:
    """If operators are agents, each hour begins with a step for them alone."""

    def __init__(
        self,
        model: CacheMarket,
        providers: list[str],
        sellers: OutsideOperators,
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
        by_zone = (
            ("zone",) if len(model.world.zones) > 1 else ()
        )  # the number of the one that calls
        shapes: dict[str, tuple[int, ...]] = {
            **dict.fromkeys(("net_values", "fees"), self._shape),
            "popularity": (blocks,),
            **dict.fromkeys(_BY_LOT, (lots,)),
            **dict.fromkeys((*_NUMBERS, "block_count", "lot_count", *by_zone), ()),
        }
        self._shapes = shapes
        self.action_spaces: dict[str, Any] = {name: _numbers(self._shape) for name in providers}
        self.observation_spaces: dict[str, Any] = {
            name: Dict({key: _numbers(shape) for key, shape in shapes.items()})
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
            bids = {
                name: self._bids(
                    name, actions.get(name), (bidding.block_count(bidder), len(call.lots))
                )
                for name, bidder in self._bidders().items()
            }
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
        for name, bidder in self._bidders().items():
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

    def _bidders(self) -> dict[str, Any]:
        alone = {bidder.name: bidder for bidder in self.model.bidders if bidder.ring is None}
        return {name: alone[name] for name in self._providers}

    def _go_on(self) -> list[PlayedHour]:
        """Play until an agent must act."""
        ended = []
        while self.model.running and not (self._waiting or self._sellers):
            ended += self._begin_hour()
        return ended

    def _begin_hour(self) -> list[PlayedHour]:
        model = self.model
        unchanged_in_mid_hour = (model.settings, model.last_hour, *model.caches, *model.recorders)
        self._hour_began = deepcopy(model, {id(part): part for part in unchanged_in_mid_hour})
        self._hour = model.play_hour()
        self._answers: list[dict[str, np.ndarray]] = []
        return self._resume(None)

    def _answer(self, bids: dict[str, np.ndarray]) -> list[PlayedHour]:
        self._answers.append(bids)
        return self._resume({bidder: bids[name] for name, bidder in self._bidders().items()})

    def _resume(self, bids: Any) -> list[PlayedHour]:
        assert self._hour
        with suppress(StopIteration):
            self._waiting = self._hour.send(bids)
            return []
        self._hour = self._waiting = None
        assert self.model.last_hour
        return [self.model.last_hour]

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


def _room_needed(scenario: Scenario, sellers: OutsideOperators) -> tuple[int, int]:
    """The most blocks and lots in a day with the smallest blocks, and a margin for other seeds."""
    trial = CacheMarket.with_recorders(scenario, [], seed=0, outside=sellers.strategies)
    sellers.act(
        trial, {name: [space.low[0], 1, 0] for name, space in sellers.action_spaces.items()}
    )
    blocks, lots = 1, set()
    while trial.running and trial.hour < HOURS_IN_A_DAY:
        lots.add(max((len(call.lots) for call, _ in trial.play_hour()), default=0))
        assert trial.last_hour
        blocks = max(blocks, *(len(own) for zone in trial.last_hour.blocks for own in zone.ribbons))
    district = max(map(len, trial.districts))
    return blocks + blocks // 8 + 2, district if lots <= {0, district} else max(lots) * 5 // 4 + 2
