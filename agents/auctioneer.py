"""The auctioneer: it announces the block size, and carries out the mechanism, seeing only bids."""

from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Integral, Real
from statistics import median
from typing import Any

import mesa
import numpy as np

from agents.bidders import Bidder, Bidding
from agents.views import PriceBoard
from market.clearing import Outcome, quantise
from market.config.registry import PLUGIN_FAILURES, Choice
from market.config.scenario import Scenario
from market.errors import InputError, StrategyError
from market.mechanisms.auction import Auction, BadAnswer, checked_outcome
from market.mechanisms.ledger import Ledger
from market.mechanisms.lots import Lots
from market.mechanisms.protocol import Traits, build_mechanism
from market.mechanisms.sale import Call, Offers, Placement, Sale
from market.streams import stream
from market.world.hours import Hour
from market.world.world import World
from market.world.zones import districts_of

Watcher = Callable[[Call, Auction, Outcome, np.ndarray], object]  # the last are the net values
_Called = tuple[Call, Auction, np.ndarray]  # a call that has not been awarded, with the net values
# An hour pauses at each call for bids. Whoever steps it may then bid in some bidders' place.
Pauses = Generator[tuple[Call, Bidding], Mapping[Bidder, np.ndarray] | None, Any]


@dataclass(eq=False)
class _ZoneMarket:
    """What lasts of a zone's market from hour to hour."""

    mechanism: Any
    districts: list[np.ndarray]
    last_requests: np.ndarray  # by bidder
    board: PriceBoard | None = None


class Auctioneer(mesa.Agent):
    """It takes each zone's mechanism through its hour, and checks each of its answers."""

    kind = name = "auctioneer"

    def __init__(
        self,
        model: mesa.Model,
        world: World,
        settings: Scenario,
        choice: Choice,
        traits: Traits,
        known_as: np.ndarray,
    ) -> None:
        """`known_as` has each provider's number as a bidder, in odd sales and in even ones."""
        super().__init__(model)
        rules, self._term_hours = settings.market, settings.leases.hours if settings.leases else 1
        self.rules, self.choice, self.traits, self.block_gb = rules, choice, traits, rules.block_gb
        self._seed, self._known_as, self._is_ours = world.seed, known_as, choice.entry.built_in
        self._markets = [
            _ZoneMarket(
                None if traits.eviction else build_mechanism(choice),
                districts_of(zone, world.discs, rules.district_size),
                np.zeros(known_as.max() + 1),
            )
            for zone in world.zones
        ]
        self.districts = [  # of the whole map
            zone.stations[district]
            for zone, market in zip(world.zones, self._markets, strict=True)
            for district in market.districts
        ]

    def announce_block_size(self, proposals: list[float]) -> None:
        self.block_gb = float(median(proposals))

    def count_requests(self, hour: Hour, by_provider: np.ndarray) -> None:
        """Note a zone's true requests, which operators can count whatever anyone bids."""
        market = self._markets[hour.zone.number]
        market.last_requests = np.bincount(
            self._names(hour), by_provider, len(market.last_requests)
        )

    def sale(
        self,
        hour: Hour,
        offers: Offers,
        owner: np.ndarray,
        beliefs: tuple[np.ndarray, ...] | None = None,
    ) -> Sale:
        """What is public, for blocks with these owners. Only a planner is told their `beliefs`."""
        market = self._markets[hour.zone.number]
        public = (market.districts, self._names(hour)[owner], market.last_requests)
        return Sale(hour, offers, *public, self.rules.prior_exponent, self._seed, beliefs)

    def check(self, sale: Sale) -> list[str]:
        """The mechanism's own warnings about a market. It may also refuse it."""
        try:
            return [str(line) for line in (self.traits.check and self.traits.check(sale)) or ()]
        except PLUGIN_FAILURES as error:
            raise self._failure(0, error) from error

    def sell(
        self,
        truth: Hour,
        offers: Offers,
        sale: Sale,
        open_bidding: Callable[[PriceBoard, Ledger], Bidding],
        watch: Watcher | None,
    ) -> Pauses:
        """Run a zone's sale, and return its `Sales`. `watch` is shown every auction."""
        market, hour, bidders = self._markets[truth.zone.number], truth.number, sale.bidders.copy()
        ledger, rules = Ledger(offers, len(bidders)), self.rules
        board = market.board = PriceBoard(hour, sale.scale, market.board)
        bidding = open_bidding(board, ledger) if self.traits.takes_bids else None
        ties, steps, reply = _tie_seeds(self._seed, truth), self._steps(market, sale), None
        called: _Called | None = None
        try:
            while True:
                try:
                    message, reply = steps.send(reply), None
                except StopIteration as end:
                    _pass_over(called, watch)
                    self._check_royalty(market.mechanism)
                    return ledger.close(end.value, sale.bidder_count)
                except PLUGIN_FAILURES as error:
                    raise self._failure(hour, error) from error

                if type(message) is Call and bidding:
                    _pass_over(called, watch)
                    call = message if self._is_ours else _checked_call(message, truth)
                    if not len(call.lots.numbers):
                        bids = np.empty((len(bidders), 0))
                    else:
                        bids = bidding.bids(call, (yield call, bidding))
                    ledger.strike_repeats(call, bids)
                    if rules.accuracy:
                        quantise(bids, rules.accuracy)
                    floor = call.least_prices
                    reply = Auction(
                        hour, call.round, bids, floor, bidders, next(ties), rules.solver
                    )
                    called = (call, reply, bidding.net_values(call) if watch else bids)
                    if not self._is_ours:  # a user's mechanism works on copies
                        reply = replace(
                            reply, bids=bids.copy(), reserves=floor.copy(), bidders=bidders.copy()
                        )
                elif type(message) is Outcome and called:
                    (call, auction, net_values), called = called, None
                    outcome = (
                        message if self._is_ours else checked_outcome(message, *auction.bids.shape)
                    )
                    ledger.award(call, auction.bids, outcome)
                    board.post(call.round, call.lots.numbers, outcome.prices)
                    if watch:
                        watch(call, auction, outcome, net_values)
                elif type(message) is Placement:
                    ledger.place(message)
                else:
                    raise BadAnswer(_out_of_turn(message))
        except BadAnswer as fault:
            raise self._failure(hour, fault) from None

    def _names(self, hour: Hour) -> np.ndarray:
        """Each provider's bidder in an hour's sale."""
        return self._known_as[(hour.number - 1) // self._term_hours % 2]

    def _check_royalty(self, mechanism: Any) -> None:
        if self.traits.charges_royalty and (royalty := mechanism.royalty) != self.traits.royalty:
            raise BadAnswer(
                f"changed its royalty from {self.traits.royalty:g} to {royalty!r}. Providers bid "
                "knowing it, so it holds for a whole run. Charge what varies as a transfer"
            )

    def _steps(self, market: _ZoneMarket, sale: Sale) -> Generator[Any, Any, Any]:
        try:
            steps = market.mechanism.sell(sale)
        except PLUGIN_FAILURES as error:
            raise self._failure(sale.hour, error) from error
        if not isinstance(steps, Generator):
            fault = BadAnswer("has a sell() that yields nothing. Yield a Call or a Placement")
            raise self._failure(sale.hour, fault)
        return steps

    def _failure(self, hour: int, error: BaseException) -> InputError | StrategyError:
        if isinstance(error, InputError):  # a limit that the scenario passes
            return InputError(str(error))
        cause = str(error) if isinstance(error, BadAnswer) else error
        return self.choice.failure("the auctioneer", hour, cause)


def _tie_seeds(seed: int, hour: Hour) -> Iterator[int]:
    rng = stream(seed, "ties", hour.number, *hour.zone.stream_label)
    while True:
        yield from rng.integers(2**63, size=64).tolist()


def _pass_over(called: _Called | None, watch: Watcher | None) -> None:
    """Show a call that ended with no awards, as each step of a clock does."""
    if called and watch:
        call, auction, net_values = called
        unsold = Outcome(np.full(len(call.lots), -1), np.zeros(len(call.lots)))
        watch(call, auction, unsold, net_values)


def _checked_call(call: Call, hour: Hour) -> Call:
    """A copy of a user's call, if it is sound."""
    if not isinstance(call.lots, Lots) or (call.lots.hour, call.lots.zone) != (
        hour.number,
        hour.zone,
    ):
        raise BadAnswer("called for bids on something other than lots from this hour's sale")
    counts = (call.round, call.rounds)
    if not all(isinstance(count, Integral) and 1 <= int(count) < 2**31 for count in counts):
        raise BadAnswer("made a call whose round and rounds are not whole numbers from 1")
    if not (isinstance(call.progress, Real) and 0 <= float(call.progress) < 1):
        raise BadAnswer("made a call whose progress is not at least 0 and below 1")
    try:
        floor = np.broadcast_to(np.array(call.least_prices, float), len(call.lots)).copy()
        sound = (np.isfinite(floor) & (floor >= call.lots.reserves)).all()
    except (TypeError, ValueError):
        sound = False
    if not sound:
        raise BadAnswer("made a call whose reserves are not finite, or are below the lots' own")
    return Call(call.lots, int(call.round), int(call.rounds), float(call.progress), floor)


def _out_of_turn(message: object) -> str:
    if type(message) is Call:
        return "called for bids, though it has takes_bids=False"
    if type(message) is Outcome:
        return "yielded an Outcome with no call to award. Each needs a Call before it"
    return f"yielded {type(message).__name__}; yield a Call, an Outcome or a Placement"
