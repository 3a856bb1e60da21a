"""What a mechanism is: a class that owns an hour of selling.

Its method `sell(sale)` is a generator. The `Sale` holds all that is public, and makes lots.

- `auction = yield Call(lots)` calls for bids, as often as the mechanism likes.
- `yield Outcome(winners, prices)` awards the lots of the latest call. Bidders hear of it at once.
- `yield Placement(rows, stations)` fills slots for nothing, as a planner does.
- `return transfers` charges each bidder an amount that is tied to no lot. A negative one is a
  rebate. Operators share the sum by the slots that they offered.

Each zone has one instance for a whole run, which may remember earlier hours. The auctioneer checks
every answer: no station is overfilled or given a block twice, no lot goes below its reserve, and
money is finite.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from market.clearing import Outcome
from market.config import limits
from market.config.registry import Choice, Class, Entry, Registry
from market.config.scenario import Leases, Market
from market.errors import InputError, suggest
from market.mechanisms.auction import BadAnswer, checked_outcome
from market.mechanisms.checks import check_bundles, check_rounds
from market.mechanisms.sale import Call, Sale, Steps
from market.replay import EVICTION_RULES

GUARANTEES = {
    "truthful": "within one sale, no bids earn a provider more than the truth, by its own forecast",
    "no_loss": "a truthful provider never pays more than it expects to gain",
}
_ONE_AUCTION = {
    "accuracy": "rounding to the largest bid would make lying pay",
    "district_size": "it sells the whole map in one auction",
}
# What a mechanism declares if it sells the planned bundles in one auction.
IN_BUNDLES: dict[str, Any] = {"refuses": _ONE_AUCTION, "check": check_bundles}


@dataclass(frozen=True)
class Traits:
    """What a mechanism declares about itself. `mechanism` explains each."""

    takes_bids: bool = True
    guarantees: tuple[str, ...] = ()
    refuses: Mapping[str, str] = field(default_factory=dict)
    check: Callable[[Sale], Iterable[str]] | None = None
    charges_royalty: bool = False
    # The rest are for built-in mechanisms alone.
    transfers: str = "transfers"  # what its payments that are tied to no slot are called
    remembers: bool = True  # its hours depend on earlier ones
    stores: bool = True  # operators pay for their storage
    eviction: str | None = None  # the rule of the one cache that a station's providers share
    forecast: Mapping[str, Any] | None = None  # the operators' own, in place of the providers'
    borrows_forecast: bool = False  # `[forecasts.default]` wins, if it uses only the past
    by_settings: Callable[[Any], dict[str, Any]] | None = None  # an instance's further traits
    royalty: float = 0.0  # what an instance charges


class _Mechanisms(Registry):
    """`market.mechanism` may also name an eviction rule, under which nothing is sold."""

    def entries(self) -> dict[str, Entry]:
        free_caches = {
            name: replace(rule, fields={}, traits=Traits(takes_bids=False, eviction=name))
            for name, rule in EVICTION_RULES.entries().items()
        }
        return super().entries() | free_caches


MECHANISMS = _Mechanisms("mechanism", ("sell", "clear"), "mechanism", Market)


def mechanism(
    name: str,
    *,
    takes_bids: bool = True,
    guarantees: Iterable[str] = (),
    refuses: Mapping[str, str] | None = None,
    check: Callable[[Sale], Iterable[str]] | None = None,
    charges_royalty: bool = False,
    **_internal: Any,
) -> Callable[[Class], Class]:
    """Register a mechanism: a class with a generator `sell(sale)`, or with `clear(auction)`.

    `sell` owns the hour. It yields a `Call` and receives an `Auction`, yields an `Outcome` to award
    that call's lots, and may return a transfer for each bidder to pay. `clear` is the short form
    for a rule that only picks `(winners, prices)`: in each of the paper's rounds or, if the class
    has `lots = "bundles"`, in one auction of the planned bundles. The class's annotated attributes
    are its settings, which go in `[market]`.

    Parameters
    ----------
    name : str
        What `market.mechanism` calls it in a scenario.
    takes_bids : bool
        False for a planner, which reads `sale.worth`, yields a `Placement` and charges no fees.
    guarantees : list of str
        What is proved about it: "truthful", "no_loss" or both. `equilibrium` believes "truthful",
        and skips its search; `incentives` puts it to the test.
    refuses : dict
        Keys of `[market]` that have no meaning under it, each with the reason.
    check : function
        Is given the first hour's `Sale` before a run. It returns warnings, or raises `InputError`.
    charges_royalty : bool
        Bill each provider the class's attribute `royalty` × the delay that caches really saved its
        users, valued at a weight of 1. Bidders' net values are then less the royalty.

    Returns
    -------
    A class decorator.

    Raises
    ------
    InputError
        If the name is taken, a guarantee or key is unknown, or the class has neither method.

    Examples
    --------
    >>> from agents import CacheMarket
    >>> from market import Call
    >>> @mechanism("ticket")
    ... class Ticket:
    ...     price: float = 1000.0
    ...     def sell(self, sale):
    ...         auction = yield Call(sale.planned_bundles())
    ...         yield auction.match()
    ...         return [self.price] * sale.bidder_count
    >>> model = CacheMarket(seed=0, hours=1, **{"market.mechanism": "ticket"})
    >>> model.run_model()
    >>> model.results.providers.transfer.tolist()
    [1000.0, 1000.0, 1000.0, 1000.0, 1000.0]
    """
    promised = (guarantees,) if isinstance(guarantees, str) else tuple(guarantees)
    for given, valid in ((promised, GUARANTEES), (refuses or (), Market.model_fields)):
        for word in set(given) - valid.keys():
            raise InputError(f"The mechanism {name!r} declares {word!r}. {suggest(word, valid)}")
    traits = Traits(takes_bids, promised, dict(refuses or {}), check, charges_royalty, **_internal)

    def register(cls: Class) -> Class:
        return MECHANISMS.register(name, replace(traits, **_implied_traits(cls, traits)))(cls)

    MECHANISMS.register(name)  # which refuses a missing name at once
    return register


def choose_mechanism(rules: Market, leases: Leases | None = None) -> tuple[Choice, Traits]:
    """The mechanism of a `[market]` table, and its traits with the settings that it has there."""
    choice = MECHANISMS.choose(rules, ("market",))
    declared = choice.entry.traits
    if declared.eviction:
        return choice, declared
    instance = choice.build("the auctioneer")
    own = _implied_traits(instance, declared)
    own |= declared.by_settings(instance) if declared.by_settings else {}
    if declared.charges_royalty:
        royalty = getattr(instance, "royalty", None)
        if not (isinstance(royalty, Real) and 0 <= float(royalty) <= limits.MAGNITUDE):
            raise InputError(
                f"The mechanism {rules.mechanism!r} charges a royalty, but its `royalty` is "
                f"{royalty!r}. Give the class one of 0 or more, as in `royalty: float = 0.5`."
            )
        own["royalty"] = float(royalty)
    if leases and leases.rest and declared.stores:  # a provider may then gain by not bidding
        own["guarantees"] = tuple(word for word in declared.guarantees if word != "truthful")
    traits = replace(declared, **own)
    for key, reason in traits.refuses.items():
        if getattr(rules, key) != Market.model_fields[key].default:
            raise InputError(
                f"market.{key} has no meaning with mechanism = {rules.mechanism!r}: {reason}. "
                f"Remove it, or set market.{key} = false."
            )
    return choice, traits


def build_mechanism(choice: Choice) -> Any:
    """A new instance. One that is written with `clear` is played through `sell`."""
    instance, name = choice.build("the auctioneer"), choice.entry.name
    if hasattr(instance, "clear"):
        lots = getattr(instance, "lots", "slots")
        if lots not in ("slots", "bundles"):
            raise InputError(
                f"The mechanism {name!r} has lots = {lots!r}. "
                f"{suggest(str(lots), ('slots', 'bundles'))}"
            )
        return _ClearEach(instance, in_rounds=lots == "slots")
    return instance


def _implied_traits(mechanism: Any, declared: Any) -> dict[str, Any]:
    """The traits that follow from the form in which a class or its instance is written."""
    if not hasattr(mechanism, "clear"):
        return {}
    if getattr(mechanism, "lots", None) == "bundles":
        refuses = _ONE_AUCTION | declared.refuses
        return {"refuses": refuses, "check": declared.check or check_bundles}
    return {} if isinstance(mechanism, type) else {"check": declared.check or check_rounds}


@dataclass
class _ClearEach:
    rule: Any
    in_rounds: bool

    @property
    def royalty(self) -> float:
        return self.rule.royalty

    def sell(self, sale: Sale) -> Steps:
        calls = sale.rounds() if self.in_rounds else [Call(sale.planned_bundles())]
        for call in calls:
            if len(call.lots):
                auction = yield call
                blocks = len(auction.bids)
                outcome = checked_outcome(self.rule.clear(auction), blocks, len(call.lots))
                yield _one_lot_each(outcome)


def _one_lot_each(outcome: Outcome) -> Outcome:
    winners = outcome.winners[outcome.winners >= 0]
    if len(np.unique(winners)) < len(winners):
        raise BadAnswer("gave one block two lots")
    return outcome
