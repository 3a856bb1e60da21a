"""The auctioneer: it announces the block size, and carries out the mechanism, seeing only bids."""

from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import replace
from numbers import Integral, Real
from statistics import median
from typing import Any

import mesa
import numpy as np

from agents.bidders import Bidder
from agents.bidding import Bidding
from agents.price_board import PriceBoard
from market.clearing import Outcome, quantise
from market.config.registry import PLUGIN_FAILURES
from market.config.scenario import Market
from market.errors import InputError, StrategyError
from market.mechanisms.auction import Auction, BadAnswer, checked_outcome
from market.mechanisms.ledger import Ledger
from market.mechanisms.lots import Lots
from market.mechanisms.protocol import choose_mechanism
from market.mechanisms.sale import Call, Offers, Placement, Sale
from market.streams import stream
from market.world.world import Hour

Watcher = Callable[[Call, Auction, Outcome], object]
# An hour pauses at each call for bids. Whoever steps it may then bid in some bidders' place.
Pauses = Generator[tuple[Call, Bidding], Mapping[Bidder, np.ndarray] | None, Any]


class Auctioneer(mesa.Agent):
    """It takes a mechanism through its hour, and checks each of its answers."""

    kind = name = "auctioneer"

    def __init__(
        self,
        model: mesa.Model,
        rules: Market,
        seed: int,
        districts: list[np.ndarray],
        known_as: np.ndarray,
    ) -> None:
        """`known_as` has the number by which the mechanism knows each provider."""
        super().__init__(model)
        self._districts, self.known_as = districts, known_as
        self.count_requests(np.zeros(len(known_as)))
        self.rules, self._seed, self.block_gb = rules, seed, rules.block_gb
        self.choice, self.mechanism, self.traits = choose_mechanism(rules)
        self._is_ours = self.choice.entry.built_in
        self._board: PriceBoard | None = None

    def announce_block_size(self, proposals: list[float]) -> None:
        self.block_gb = float(median(proposals))

    def count_requests(self, by_provider: np.ndarray) -> None:
        """Note an hour's true requests, which operators can count whatever anyone bids."""
        self._last_requests = np.bincount(self.known_as, by_provider)

    def sale(
        self,
        hour: Hour,
        offers: Offers,
        owner: np.ndarray,
        beliefs: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> Sale:
        """What is public, for blocks with these owners. Only a planner is told their `beliefs`."""
        public = (self._districts, self.known_as[owner], self._last_requests)
        return Sale(hour, offers, *public, self.rules.prior_exponent, self._seed, beliefs)

    def check(self, sale: Sale) -> list[str]:
        """The mechanism's own warnings about a market. It may also refuse it."""
        try:
            return [str(line) for line in (self.traits.check and self.traits.check(sale)) or ()]
        except PLUGIN_FAILURES as error:
            raise self._failure(0, error) from error

    def sell(
        self,
        sale: Sale,
        open_bidding: Callable[[PriceBoard, Ledger], Bidding],
        watch: Watcher | None,
    ) -> Pauses:
        """Run the mechanism's hour, and return its `Sales`. `watch` is shown every auction."""
        hour, ledger = sale.hour, Ledger(sale._offers, len(sale._bidders))
        board = self._board = PriceBoard(hour, sale.scale, self._board)
        bidding = open_bidding(board, ledger) if self.traits.takes_bids else None
        ties, rules = _tie_seeds(self._seed, hour), self.rules
        steps, reply = self._steps(sale), None
        called: tuple[Call, Auction] | None = None  # a call that has not been awarded
        try:
            while True:
                try:
                    message, reply = steps.send(reply), None
                except StopIteration as end:
                    _pass_over(called, watch)
                    return ledger.close(end.value, sale.bidder_count)
                except PLUGIN_FAILURES as error:
                    raise self._failure(hour, error) from error

                if type(message) is Call and bidding:
                    _pass_over(called, watch)
                    call = message if self._is_ours else _checked_call(message, hour)
                    if not len(call.lots._ids):
                        bids = np.empty((len(sale._bidders), 0))
                    else:
                        bids = bidding.bids(call, (yield call, bidding))
                    ledger.strike_repeats(call, bids)
                    if rules.accuracy:
                        quantise(bids, rules.accuracy)
                    floor, bidders = call._least_prices, sale._bidders
                    reply = Auction(
                        hour, call.round, bids, floor, bidders, next(ties), rules.solver
                    )
                    called = (call, reply)
                    if not self._is_ours:  # a user's mechanism works on copies
                        reply = replace(
                            reply, bids=bids.copy(), reserves=floor.copy(), bidders=bidders.copy()
                        )
                elif type(message) is Outcome and called:
                    (call, auction), called = called, None
                    outcome = (
                        message if self._is_ours else checked_outcome(message, *auction.bids.shape)
                    )
                    ledger.award(call, auction.bids, outcome)
                    board.post(call.round, call.lots._ids, outcome.prices)
                    if watch:
                        watch(call, auction, outcome)
                elif type(message) is Placement:
                    ledger.place(message)
                else:
                    raise BadAnswer(_out_of_turn(message))
        except BadAnswer as fault:
            raise self._failure(hour, fault) from None

    def _steps(self, sale: Sale) -> Generator[Any, Any, Any]:
        try:
            steps = self.mechanism.sell(sale)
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


def _tie_seeds(seed: int, hour: int) -> Iterator[int]:
    rng = stream(seed, "ties", hour)
    while True:
        yield from rng.integers(2**63, size=64).tolist()


def _pass_over(called: tuple[Call, Auction] | None, watch: Watcher | None) -> None:
    """Show a call that ended with no awards, as each step of a clock does."""
    if called and watch:
        lots = len(called[0].lots)
        watch(*called, Outcome(np.full(lots, -1), np.zeros(lots)))


def _checked_call(call: Call, hour: int) -> Call:
    """A copy of a user's call, if it is sound."""
    if not isinstance(call.lots, Lots) or call.lots._hour != hour:
        raise BadAnswer("called for bids on something other than lots from this hour's sale")
    counts = (call.round, call.rounds)
    if not all(isinstance(count, Integral) and 1 <= int(count) < 2**31 for count in counts):
        raise BadAnswer("made a call whose round and rounds are not whole numbers from 1")
    if not (isinstance(call.progress, Real) and 0 <= float(call.progress) < 1):
        raise BadAnswer("made a call whose progress is not at least 0 and below 1")
    try:
        floor = np.broadcast_to(np.array(call._least_prices, float), len(call.lots)).copy()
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
