"""What a strategy is shown: only what its owner could know, and nothing that it can change."""

from array import array
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from operator import add
from typing import Any, NamedTuple, get_type_hints

import numpy as np
import pandas as pd

from market.arrays import frozen
from market.mechanisms.ledger import Ledger
from market.mechanisms.sale import Call


class Payoff(NamedTuple):
    """One hour's result for a provider, or for a ring's members together.

    A bidding strategy's `observe` is given one after each hour, and `view.history` has them all.
    Under leases there is one for each lease, with its first hour and the sums of its money.

    Attributes
    ----------
    hour, slots : int
    value : float
        What its slots really saved its users, in money.
    payment, fee : float
        Its prices, transfers and royalties; and its replacement fees.
    utility : float
        Its value, less both.
    stake : float
        The most value that it could have won, which makes busy and quiet hours comparable.

    Examples
    --------
    >>> payoff = Payoff(hour=1, slots=3, value=9.0, payment=4.0, fee=1.0, utility=4.0, stake=16.0)
    >>> payoff.utility / payoff.stake
    0.25
    """

    hour: int
    slots: int
    value: float
    payment: float
    fee: float
    utility: float
    stake: float


class Takings(NamedTuple):
    """One hour's result for an operator.

    A selling strategy's `observe` is given one after each hour, and `view.history` has them all.
    Under leases there is one for each lease, with its first hour and the sums of its money.

    Attributes
    ----------
    hour : int
    block_gb : float
        The size that was announced.
    slots_offered, slots_sold : int
    revenue, fee : float
        Its prices, transfers and royalties; and its replacement fees.
    scale : float
        The whole market's scale, which makes busy and quiet hours comparable.

    Examples
    --------
    >>> takings = Takings(1, 20.0, slots_offered=6, slots_sold=5, revenue=7.0, fee=1.0, scale=4.0)
    >>> (takings.revenue + takings.fee) / takings.scale
    2.0
    """

    hour: int
    block_gb: float
    slots_offered: int
    slots_sold: int
    revenue: float
    fee: float
    scale: float


class History:
    """Earlier terms' results. Few strategies read them, so they stay packed until one does."""

    def __init__(self, kind: Any, held: int) -> None:
        """The first `held` fields of a `kind` of result hold throughout a term. The rest add up."""
        self._kind, self._held, self._packed = kind, held, array("d")
        self._read: list[Any] = []
        self._so_far: Any = None
        self.last: Any = None  # of the last term that has ended

    def add(self, hour: Any, ends_term: bool) -> Any:
        """Add an hour's result to its term's, and return that."""
        term, held = hour, self._held
        if before := self._so_far:
            term = self._kind(*before[:held], *map(add, before[held:], hour[held:]))
        self._so_far = None if ends_term else term
        if ends_term:
            self._packed.extend(term)
            self.last = term
        return term

    def read(self) -> tuple[Any, ...]:
        if self._packed:
            types, numbers = get_type_hints(self._kind).values(), iter(self._packed)
            for _ in range(len(self._packed) // len(types)):
                self._read.append(self._kind(*(kind(next(numbers)) for kind in types)))
            self._packed = array("d")
        return tuple(self._read)


class PriceBoard:
    """One hour's prices in one zone, by round and lot. A lot is known by its id."""

    def __init__(self, hour: int, scale: float, previous: "PriceBoard | None") -> None:
        self.hour, self.scale = hour, scale
        self.previous: PriceBoard | None = previous if previous and previous.scale else None
        if previous:
            previous.previous = None
        self._posted: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {}

    def post(self, round_: int, lots: np.ndarray, prices: np.ndarray) -> None:
        self._posted.setdefault(round_, []).append((lots, prices))

    def lookup(self, round_: int, lots: np.ndarray) -> np.ndarray:
        """NaN for lots that did not come up in that round."""
        posts = self._posted.get(round_, [])
        if len(posts) > 1:  # a round of many districts is joined once, not at every look
            posts[:] = [tuple(map(np.concatenate, zip(*posts, strict=True)))]  # type: ignore[list-item]
        known, prices = posts[0] if posts else (lots[:0], np.empty(0))
        by_id = np.full(max(known.max(initial=0), lots.max(initial=0)) + 1, np.nan)
        by_id[known] = prices
        return by_id[lots]


@dataclass(eq=False)
class Briefing:
    """What a bidder knows throughout one hour in one zone."""

    rows: slice  # of the hour's table of bids
    popularity: np.ndarray  # (own blocks,)
    members: list[int]  # the providers' numbers
    owner: np.ndarray  # (own blocks,): one of those
    fees: np.ndarray  # (own blocks, stations)
    value_weight: float
    stake: float
    list_contents: Callable[[], pd.DataFrame]
    history: History
    rng: Callable[[], np.random.Generator]
    board: PriceBoard
    ledger: Ledger
    _spent: float = 0.0
    _counted: int = 0  # of the ledger's entries

    @cached_property
    def contents(self) -> pd.DataFrame:
        return self.list_contents()

    def spent(self) -> float:
        """Prices and fees so far. Few strategies ask, so they are added up on demand."""
        ledger, new = self.ledger, slice(self._counted, self.ledger.count)
        blocks = ledger.rows[new] - self.rows.start
        own = np.flatnonzero((blocks >= 0) & (blocks < len(self.popularity)))
        fees = self.fees[blocks[own], ledger.stations[new][own]]
        self._spent += float(ledger.prices[new][own].sum() + fees.sum())
        self._counted = ledger.count
        return self._spent


class BidView:
    """One call for bids, as a bidder sees it. A strategy's `bid` is given one.

    Its tables have a row for each of the bidder's blocks and a column for each lot. Values and
    popularities are those that the provider forecasts. Everything is read-only. With zones, all but
    `history` and `rng` is of the zone that calls. Under leases, money is for the whole lease, the
    k-th block is a k-th slot of bare space, and `contents` is empty.

    Examples
    --------
    This strategy bids only for the block that holds the content c7:

    >>> from agents import CacheMarket, bidding_strategy
    >>> @bidding_strategy("one_title")
    ... class OneTitle:
    ...     def bid(self, view):
    ...         rows = view.contents.query("content == 'c7'").row
    ...         bids = np.zeros(view.net_values.shape)
    ...         bids[rows] = 1e9
    ...         return bids
    >>> model = CacheMarket(seed=0, hours=1, **{"providers.sp1.strategy": "one_title"})
    >>> model.run_model()
    >>> model.results.awards.query("provider == 'sp1'").block.nunique()
    1
    """

    __slots__ = ("_briefing", "_call", "_net_values")

    def __init__(self, net_values: np.ndarray, call: Call, briefing: Briefing) -> None:
        self._net_values, self._call, self._briefing = net_values, call, briefing

    @property
    def net_values(self) -> np.ndarray:
        """The truthful bid: value less any royalty and fee, given what each block has won."""
        return self._net_values

    @property
    def fees(self) -> np.ndarray:
        """The replacement fee for placing each block in each lot."""
        return frozen(self._call.lots.total(self._briefing.fees))

    @property
    def values(self) -> np.ndarray:
        """The delay that each block would save in each lot, in money, less any royalty."""
        return frozen(self._net_values + self.fees)

    @property
    def popularity(self) -> np.ndarray:
        """For each block, the requests that it expects from one user."""
        return frozen(self._briefing.popularity)

    @property
    def owners(self) -> np.ndarray:
        """For each block, which of a ring's members owns it, from 0. All 0 for a lone provider."""
        return frozen(np.searchsorted(self._briefing.members, self._briefing.owner))

    @property
    def contents(self) -> pd.DataFrame:
        """What its blocks hold, with a row for each piece of a content.

        The columns are `row` (the block's, in these tables), `provider`, `content`, `from_gb`,
        `to_gb`, and the piece's `popularity`.
        """
        return self._briefing.contents.copy()

    @property
    def value_weight(self) -> float:
        """What a millisecond saved is worth to it, with any private draw. A ring's is the mean."""
        return self._briefing.value_weight

    @property
    def lots(self) -> np.ndarray:
        """For each lot, a slot's station, as its row in `stations`, or a bundle's rank, from 0."""
        return frozen(self._call.lots.ids_on_map())

    @property
    def reserves(self) -> np.ndarray:
        """For each lot, the price that a bid must be above to win it in this call."""
        return frozen(self._call.least_prices)

    @property
    def prices(self) -> np.ndarray:
        """For each lot, its price in the round before. NaN in round 1; 0 if it went unsold."""
        return frozen(self._briefing.board.lookup(self.round - 1, self._call.lots.numbers))

    @property
    def past_prices(self) -> np.ndarray:
        """For each lot, its price in the last hour with trade, at this hour's scale; or NaN."""
        past = self._briefing.board.previous
        if past is None:
            return frozen(np.full(len(self._call.lots), np.nan))
        return frozen(past.lookup(self.round, self._call.lots.numbers) * (self.scale / past.scale))

    @property
    def hour(self) -> int:
        """The hour of the run, from 1."""
        return self._briefing.board.hour

    @property
    def zone(self) -> str:
        """The zone whose market calls for bids, as in the table `stations`."""
        return self._call.lots.zone.name

    @property
    def round(self) -> int:
        """The round of the hour, from 1."""
        return self._call.round

    @property
    def rounds(self) -> int:
        """The number of rounds in this hour."""
        return self._call.rounds

    @property
    def progress(self) -> float:
        """The share of the hour's lots that came up before this call."""
        return self._call.progress

    @property
    def scale(self) -> float:
        """What a popularity of 1 would be worth if every station held it. Prices move with it."""
        return self._briefing.board.scale

    @property
    def stake(self) -> float:
        """The most value that it could win this hour: its worth if every station held it all."""
        return self._briefing.stake

    @property
    def spent(self) -> float:
        """The prices and fees that it has paid so far this hour."""
        return self._briefing.spent()

    @property
    def history(self) -> tuple[Payoff, ...]:
        """Its own results in earlier hours."""
        return self._briefing.history.read()

    @property
    def rng(self) -> np.random.Generator:
        """Its own stream of random numbers."""
        return self._briefing.rng()


@dataclass(frozen=True, eq=False)
class SellView:
    """The coming hour, as an operator sees it. A selling strategy's methods are given one.

    Attributes
    ----------
    hour : int
    zone : str
        `offer` and `reserve` are asked about each zone's stations in turn, and `propose` about all.
    block_gb : float
        In `propose`, the size in the operator's table. Otherwise, the size that was announced.
    capacity_gb, slots, users : arrays, with an entry for each of its stations
        `slots` is how many blocks of that size fit.
    backhaul_ms : float
        The extra delay of a miss. With a link for each station, it is the mean over its stations.
    scale : array
        Each station's users × backhaul delay, in money: about what a popularity of 1 is worth.
    history : tuple of Takings
        Its own results in earlier hours.
    rng : numpy.random.Generator
        Its own stream of random numbers.

    Examples
    --------
    >>> from agents import CacheMarket, selling_strategy
    >>> @selling_strategy("keep_one")
    ... class KeepOne:
    ...     def offer(self, view):
    ...         return view.slots - 1
    >>> model = CacheMarket(seed=0, hours=1, **{"operators.mno1.strategy": "keep_one"})
    >>> model.run_model()
    >>> model.results.operators.slots_offered.tolist()
    [588, 600]
    """

    hour: int
    zone: str
    block_gb: float
    capacity_gb: np.ndarray
    slots: np.ndarray
    users: np.ndarray
    backhaul_ms: float
    scale: np.ndarray
    rng: np.random.Generator
    _history: History

    @property
    def history(self) -> tuple[Takings, ...]:
        return self._history.read()
