"""Mechanisms that are written with `clear` or `place`, put into the full protocol."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from market.clearing import Outcome
from market.errors import InputError, suggest
from market.mechanisms.auction import BadAnswer, checked_outcome
from market.mechanisms.checks import IN_BUNDLES, ONE_AUCTION, check_bundles, check_rounds
from market.mechanisms.sale import Call, Placement, Sale, Steps


def with_sell(instance: Any, name: str) -> Any:
    """The mechanism itself, or one that plays it through `sell`."""
    if hasattr(instance, "clear"):
        lots = getattr(instance, "lots", "slots")
        if lots not in ("slots", "bundles"):
            raise InputError(
                f"The mechanism {name!r} has lots = {lots!r}. "
                f"{suggest(str(lots), ('slots', 'bundles'))}"
            )
        return _ClearEach(instance, in_rounds=lots == "slots")
    return instance if hasattr(instance, "sell") else _PlaceOnce(instance)


def implied_traits(mechanism: Any, declared: Any) -> dict[str, Any]:
    """The traits that follow from the form in which a class or its instance is written."""
    if not hasattr(mechanism, "clear"):
        return {} if hasattr(mechanism, "sell") else {"takes_bids": False}
    if getattr(mechanism, "lots", None) == "bundles":
        own = {"refuses": ONE_AUCTION | declared.refuses, "check": declared.check or check_bundles}
        return IN_BUNDLES | own
    return {} if isinstance(mechanism, type) else {"check": declared.check or check_rounds}


@dataclass
class _ClearEach:
    rule: Any
    in_rounds: bool

    def sell(self, sale: Sale) -> Steps:
        for call in sale.rounds() if self.in_rounds else [Call(sale.planned_bundles())]:
            if len(call.lots):
                auction = yield call
                blocks = len(auction.bids)
                outcome = checked_outcome(self.rule.clear(auction), blocks, len(call.lots))
                yield _one_lot_each(outcome)


@dataclass
class _PlaceOnce:
    planner: Any

    def sell(self, sale: Sale) -> Steps:
        known = (sale.popularity.copy(), sale.worth.copy(), sale.traffic, sale.slots.copy())
        yield Placement(*self.planner.place(*known))


def _one_lot_each(outcome: Outcome) -> Outcome:
    winners = outcome.winners[outcome.winners >= 0]
    if len(np.unique(winners)) < len(winners):
        raise BadAnswer("gave one block two lots")
    return outcome
