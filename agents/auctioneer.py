"""The auctioneer: it announces the block size and runs the auctions, seeing only bids."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import mesa
import numpy as np

from agents.bidders import Bidder
from agents.calls import Call, PriceBoard
from agents.sales import Ledger, Sales
from market.clearing import Outcome, first_unusable, quantise
from market.config import limits
from market.config.scenario import Market
from market.errors import InputError, suggest
from market.mechanisms import MECHANISMS, Auction
from market.mechanisms.auction import checked_outcome
from market.mechanisms.bundles import plan_bundles
from market.network.delay import Traffic, savings
from market.streams import stream

Watcher = Callable[[Call, Auction, Outcome], object]


class Auctioneer(mesa.Agent):
    kind = name = "auctioneer"

    def __init__(
        self, model: mesa.Model, rules: Market, districts: list[np.ndarray], seed: int
    ) -> None:
        super().__init__(model)
        self.rules, self._districts, self._seed = rules, districts, seed
        self.choice = MECHANISMS.choose(rules, ("market",))
        self.mechanism = self.choice.build("the auctioneer")
        self.holds_auctions = hasattr(self.mechanism, "clear")
        lots = getattr(self.mechanism, "lots", "slots")
        if lots not in ("slots", "bundles"):
            raise InputError(
                f"The mechanism {rules.mechanism!r} has lots = {lots!r}. "
                f"{suggest(str(lots), ('slots', 'bundles'))}"
            )
        self.sells_bundles = lots == "bundles"
        self.watchers: list[Watcher] = []  # each is called after every auction
        self.block_gb = rules.block_gb
        self._board: PriceBoard | None = None
        self._trusted = self.choice.entry.built_in
        reasons = {
            "accuracy": "rounding to the largest bid would make lying pay",
            "district_size": "it sells the whole map in one auction",
        }
        for key, reason in reasons.items():
            if self.sells_bundles and getattr(rules, key) is not None:
                raise InputError(
                    f"market.{key} has no meaning with mechanism = {rules.mechanism!r}: {reason}. "
                    f"Remove it, or set market.{key} = false."
                )

    def announce_block_size(self, proposals: list[float]) -> None:
        self.block_gb = float(np.median(proposals))

    def sell(
        self,
        hour: int,
        slots: np.ndarray,
        reserves: np.ndarray,
        bidders: list[Bidder],
        traffic: Traffic,
    ) -> Sales:
        """Sell the slots that each station offers."""
        blocks = [bidder.rows.stop - bidder.rows.start for bidder in bidders]
        self._bidders, self._row_bidder = bidders, np.repeat(np.arange(len(bidders)), blocks)
        ties = stream(self._seed, "ties", hour)
        if self.sells_bundles:
            return self._sell_bundles(hour, slots, reserves, traffic, int(ties.integers(2**63)))

        self._board = PriceBoard(hour, traffic.scale, slots, self._board)
        ledger = Ledger(self._board)
        calls = list(self._calls(self._board, slots, reserves))
        for call, tie_seed in zip(
            calls, ties.integers(2**63, size=len(calls)).tolist(), strict=True
        ):
            bids = self._collect(call)
            ledger.strike_repeats(bids, call.lots)
            if self.rules.accuracy:
                quantise(bids, self.rules.accuracy)
            _, outcome = self._clear(call, bids, tie_seed)
            ledger.enter(call, bids, outcome)
            for bidder in bidders:
                bidder.hear(call, outcome)
        return ledger.sales()

    def _calls(self, board: PriceBoard, slots: np.ndarray, reserves: np.ndarray) -> Iterator[Call]:
        """Round r sells a slot of each station that has r or more, district by district."""
        total, done, ends = int(slots.sum()), 0, {0, *slots.tolist()}
        for round_ in range(1, board.rounds + 1):
            if round_ - 1 in ends:  # some station has run out
                groups = [district[slots[district] >= round_] for district in self._districts]
                offers = [(stations, reserves[stations]) for stations in groups if stations.size]
            for stations, floor in offers:
                yield Call(board, round_, done / total, stations, floor)
                done += len(stations)

    def _sell_bundles(
        self, hour: int, slots: np.ndarray, reserves: np.ndarray, traffic: Traffic, tie_seed: int
    ) -> Sales:
        blocks = len(self._row_bidder)
        fix = "Raise market.block_gb, or lower network.capacity_gb."
        limits.check(min(blocks, slots.max()), limits.BUNDLES, "bundles", fix)
        members, ranks = plan_bundles(traffic, slots, blocks, self.rules.prior_exponent)
        limits.check(len(ranks), limits.BUNDLES, "bundles", fix)
        limits.check(len(ranks) * blocks, limits.BLOCK_STATIONS, "blocks × bundles", fix)
        if not len(ranks):
            return Sales.nothing()
        bundle, station = (index.astype(np.int64) for index in members.nonzero())
        saved = np.bincount(bundle, savings(traffic, bundle, station)[0])
        self._board = PriceBoard(hour, traffic.scale, np.bincount(ranks), self._board)
        call = Call(self._board, 1, 0.0, ranks, members @ reserves, members, saved)
        auction, outcome = self._clear(call, self._collect(call), tie_seed)
        self._board.prices[:] = outcome.prices
        return Sales.of_bundles(call, auction, outcome, reserves)

    def _collect(self, call: Call) -> np.ndarray:
        bids = np.empty((len(self._row_bidder), len(call.lots)))
        for bidder in self._bidders:
            bids[bidder.rows] = bidder.bid(call)
        if (cell := first_unusable(bids)) >= 0:
            bidder = self._bidders[self._row_bidder[cell // len(call.lots)]]
            found = "NaN" if np.isnan(bids.flat[cell]) else f"{bids.flat[cell]:g}"
            raise bidder.failure(f"bid {found} in round {call.round}; bids must be finite numbers")
        return bids

    def _clear(self, call: Call, bids: np.ndarray, tie_seed: int) -> tuple[Auction, Outcome]:
        hour, solver = call.board.hour, self.rules.solver
        auction = Auction(hour, call.round, bids, call.reserves, self._row_bidder, tie_seed, solver)
        outcome = self.mechanism.clear(auction) if self._trusted else self._clear_warily(auction)
        for watch in self.watchers:
            watch(call, auction, outcome)
        return auction, outcome

    def _clear_warily(self, auction: Auction) -> Outcome:
        """A user's mechanism works on copies, and its answer is checked."""
        copies = {name: getattr(auction, name).copy() for name in ("bids", "reserves", "bidders")}
        try:
            answer = self.mechanism.clear(replace(auction, **copies))
        except Exception as error:
            raise self.choice.failure("the auctioneer", auction.hour, error) from error
        outcome = checked_outcome(answer, auction)
        if isinstance(outcome, str):
            raise self.choice.failure("the auctioneer", auction.hour, outcome)
        return outcome
