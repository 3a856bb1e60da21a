"""An hour as a mechanism sees it, and the messages that the mechanism yields."""

from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from market.arrays import frozen
from market.caching.valuation import Valuation, sum_over_sets
from market.clearing import Outcome
from market.config import limits
from market.mechanisms.auction import are_indices
from market.mechanisms.lots import Lots, LotTable, Slots
from market.streams import stream
from market.world.delay import Traffic
from market.world.hours import Hour
from market.world.zones import Zone


class Offers(NamedTuple):
    """What the operators put on the market in an hour. Arrays are by station."""

    block_gb: float
    slots: np.ndarray  # that it has room for
    offered: np.ndarray
    reserves: np.ndarray

    def in_zone(self, zone: Zone) -> "Offers":
        own = zone.stations
        return Offers(self.block_gb, self.slots[own], self.offered[own], self.reserves[own])


@dataclass(eq=False, slots=True)
class Call:
    """A call for bids. A mechanism yields one, and receives an `Auction`.

    Parameters
    ----------
    lots : Lots
        What is for sale.
    round : int
        The round that bidders, and the table `awards`, are told. Calls may share one.
    rounds : int
        How many rounds bidders should expect in this hour.
    progress : float
        The share of the hour's selling that is past, from 0 up to but not including 1.
    reserves : array, optional
        The least prices in this call, such as a clock's. They may only raise the lots' own.

    Examples
    --------
    >>> from agents import CacheMarket
    >>> from market import mechanism
    >>> @mechanism("two_rounds")
    ... class TwoRounds:
    ...     def sell(self, sale):
    ...         for round_ in (1, 2):
    ...             auction = yield Call(sale.slots_in([0, 1, 2]), round_, rounds=2)
    ...             yield auction.match()
    >>> model = CacheMarket(hours=1, **{"market.mechanism": "two_rounds"})
    >>> model.run_model()
    >>> model.results.awards["round"].tolist()
    [1, 1, 1, 2, 2, 2]
    """

    lots: Lots
    round: int = 1
    rounds: int = 1
    progress: float = 0.0
    reserves: np.ndarray | None = None

    @property
    def least_prices(self) -> np.ndarray:
        """Its own `reserves`, or else those of its lots."""
        return self.lots.table.reserves if self.reserves is None else self.reserves


class Placement(NamedTuple):
    """Blocks put into stations for nothing. A planner yields one in place of an auction.

    Parameters
    ----------
    rows : array
        The blocks, as rows of `sale.worth`. A block is listed once for each of its stations.
    stations : array
        The station that each goes into.

    Examples
    --------
    >>> from agents import CacheMarket
    >>> from market import mechanism
    >>> @mechanism("best_block", takes_bids=False)
    ... class BestBlock:
    ...     def sell(self, sale):
    ...         yield Placement([sale.worth.argmax()] * 2, [0, 5])
    >>> model = CacheMarket(hours=1, **{"market.mechanism": "best_block"})
    >>> model.run_model()
    >>> model.results.awards.station.tolist()
    ['s1', 's6']
    """

    rows: np.ndarray
    stations: np.ndarray


Steps = Generator[Call | Outcome | Placement, Any, Any]  # what a mechanism's `sell` returns


@dataclass(eq=False)
class Sale:
    """One hour's storage for sale, with all that is public. A mechanism's `sell` is given one.

    Each zone has its own sale, as if it were the map. Its stations are numbered from 0, in the
    order of the table `stations`. A bidder is a provider, a second name of one, or an open ring.

    Attributes
    ----------
    hour : int
    zone : str
    block_gb : float
    slots, reserves, users, scales : arrays by station
        The slots on offer; their reserve price; the station's users; and those users × its
        backhaul delay, in money, which is about what a block of popularity 1 is worth there.
    scale : float
        What a block of popularity 1 would be worth if every station held it.
    districts : list of arrays
        The groups of stations that `market.district_size` makes.
    bidders : array by block
        The bidder behind each row of the tables of bids.
    bidder_count : int
    last_requests : array by bidder
        The true requests for its contents in the hour before. They are 0 in hour 1.
    rng : numpy.random.Generator
        The mechanism's own random numbers for this hour.
    popularity, worth, providers : arrays by block
        The providers' forecasts; those × their value weights less any royalty; and their numbers,
        whatever their rings. Only a planner may read them.

    Examples
    --------
    >>> from agents import CacheMarket
    >>> from market import mechanism
    >>> @mechanism("first_round_only")
    ... class FirstRoundOnly:
    ...     def sell(self, sale):
    ...         print(sale.hour, sale.slots.sum(), sale.bidder_count)
    ...         auction = yield next(sale.rounds())
    ...         yield auction.match()
    >>> CacheMarket(hours=1, **{"market.mechanism": "first_round_only"}).run_model()
    1 1200 5
    """

    _hour: Hour
    _offers: Offers
    _districts: list[np.ndarray]
    _bidders: np.ndarray
    _last_requests: np.ndarray
    _prior_exponent: float
    _seed: int
    _beliefs: tuple[np.ndarray, ...] | None = None  # popularity, worth and providers

    @property
    def hour(self) -> int:
        return self._hour.number

    @property
    def zone(self) -> str:
        return self._hour.zone.name

    @property
    def traffic(self) -> Traffic:
        return self._hour.traffic

    @property
    def block_gb(self) -> float:
        return self._offers.block_gb

    @property
    def slots(self) -> np.ndarray:
        return frozen(self._offers.offered)

    @property
    def reserves(self) -> np.ndarray:
        return frozen(self._offers.reserves)

    @property
    def users(self) -> np.ndarray:
        return frozen(self.traffic.station_users)

    @property
    def scales(self) -> np.ndarray:
        return frozen(self.traffic.station_scales)

    @property
    def scale(self) -> float:
        return self.traffic.scale

    @property
    def districts(self) -> list[np.ndarray]:
        return [frozen(district) for district in self._districts]

    @property
    def bidders(self) -> np.ndarray:
        return frozen(self._bidders)

    @property
    def bidder_count(self) -> int:
        return len(self._last_requests)

    @property
    def last_requests(self) -> np.ndarray:
        return frozen(self._last_requests)

    @cached_property
    def rng(self) -> np.random.Generator:
        return stream(self._seed, "mechanism", self.hour, *self._hour.zone.stream_label)

    @property
    def popularity(self) -> np.ndarray:
        return frozen(self._told()[0])

    @property
    def worth(self) -> np.ndarray:
        return frozen(self._told()[1])

    @property
    def providers(self) -> np.ndarray:
        return frozen(self._told()[2])

    def slots_in(self, stations: ArrayLike) -> Lots:
        """A lot for one slot in each of these stations."""
        return Slots(self._hour, self._station_numbers(stations), self._offers.reserves)

    def bundles(self, sets: Iterable[ArrayLike]) -> Lots:
        """A lot for each set of stations. Its winner gets one slot in each of them."""
        members = [self._station_numbers(stations) for stations in sets]
        if any(not 0 < len(own) == len(set(own.tolist())) for own in members):
            raise ValueError("a bundle needs one station or more, and none of them twice")
        start = np.cumsum([0, *map(len, members)])
        stations = np.concatenate([np.empty(0, np.int64), *members])
        return self._bundles(np.arange(len(members)), start, stations)

    def planned_bundles(self) -> Lots:
        """The sets of stations that a greedy planner gives to imaginary blocks, best first.

        Their popularity is rank^−`market.prior_exponent`, so no bid or forecast moves the plan.
        """
        slots, blocks = self._offers.offered, len(self._bidders)
        check_bundle_count(min(blocks, slots.max()), blocks)

        def plan() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            curve = np.arange(1.0, min(blocks, slots.sum()) + 1) ** -self._prior_exponent
            block, station = self.place_greedily(curve)
            ranks, sizes = np.unique(block, return_counts=True)
            return ranks, np.append(0, np.cumsum(sizes)), station[np.lexsort((station, block))]

        key = ("bundles", slots.tobytes(), blocks, self._prior_exponent)
        return self._bundles(*self._hour.remember(key, plan))

    def rounds(self) -> Iterator[Call]:
        """The paper's calls: round r sells a slot in each station that offers r or more.

        With districts, each round has a call for each of them in turn.
        """
        slots = self._offers.offered
        rounds, total, sold, ends = int(slots.max()), int(slots.sum()), 0, {0, *slots.tolist()}
        for round_ in range(1, rounds + 1):
            if round_ - 1 in ends:  # some station has run out
                groups = [district[slots[district] >= round_] for district in self._districts]
                reserves = self._offers.reserves
                in_turn = [Slots(self._hour, group, reserves) for group in groups if group.size]
            for lots in in_turn:
                yield Call(lots, round_, rounds, sold / total)
                sold += len(lots.numbers)

    def place_greedily(self, worth: ArrayLike) -> Placement:
        """Fill the slots with blocks of this `worth`, taking the most valuable pair each time."""
        valuation = Valuation(np.array(worth, float).reshape(-1), self.traffic)
        return Placement(*valuation.place_greedily(self._offers.offered))

    def _bundles(self, ids: np.ndarray, start: np.ndarray, stations: np.ndarray) -> Lots:
        check_bundle_count(len(ids), len(self._bidders))
        reserves = sum_over_sets(self._offers.reserves[None], start, stations)[0]
        return Lots(self._hour, ids, LotTable(start, stations, reserves))

    def _station_numbers(self, stations: ArrayLike) -> np.ndarray:
        given = np.asarray(list(stations) if isinstance(stations, set | frozenset) else stations)
        count = len(self._offers.offered)
        if given.ndim != 1 or given.dtype == bool or not are_indices(given, count):
            raise ValueError(f"stations must be a list of numbers from 0 to {count - 1}")
        return given.astype(np.int64)

    def _told(self) -> tuple[np.ndarray, ...]:
        if self._beliefs is None:
            raise AttributeError("only a mechanism with takes_bids=False is told blocks' worth")
        return self._beliefs


def check_bundle_count(bundles: int, blocks: int) -> None:
    fix = "Raise market.block_gb, or lower network.capacity_gb."
    limits.check(bundles, limits.BUNDLES, "bundles", fix)
    limits.check(bundles * blocks, limits.BLOCK_STATIONS, "blocks × bundles", fix)
