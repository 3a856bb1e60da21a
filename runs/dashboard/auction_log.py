"""The auctions of one sale, kept small enough to look into afterwards."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from agents.recording import HeldAuction, Recorder, Run
from market.caching.blocks import Blocks
from market.clearing import ascend
from market.clearing.ascending import Step
from market.clearing.fast import NO_SHUFFLE
from market.mechanisms.lots import Lots

_MOST_LOTS = 150  # that are kept of an auction
_MOST_AUCTIONS = 3_000  # of a sale, shared equally among the zones
_LOSING_BIDS = 4  # for each lot
_EXAMPLE_LOTS = 3
_ROUNDING = 1e-9  # of the largest bid


@dataclass(frozen=True, eq=False)
class Example:
    """A few lots of a real auction, on which the paper's ascending steps end at the real prices.

    Block n wins lot n. Any further blocks win nothing.
    """

    rows: np.ndarray  # the blocks, as rows of the whole auction
    lots: np.ndarray  # as its columns
    bids: np.ndarray
    reserves: np.ndarray

    @cached_property
    def steps(self) -> list[list[Step]]:
        """The ascending auction among these bids alone, as one list for each step to show.

        Two contests can outbid each other hundreds of times. So where steps only repeat earlier
        ones at higher prices, all in a row are one list.
        """
        steps: list[Step] = []
        ascend(self.bids, self.reserves, NO_SHUFFLE, steps.append)
        # Where blocks tie, the real auction's draw says which of them wins.
        matching = {row: min(row, len(self.lots)) for row in range(len(self.rows))}
        steps[-1] = replace(steps[-1], matching=matching)
        firsts: dict[object, Step] = {}

        def new_or_none(step: Step) -> Step | None:
            contest = (tuple(step.constricted_bidders), tuple(step.constricted_slots))
            return step if firsts.setdefault(contest, step) is step else None

        return [list(repeats) for _, repeats in groupby(steps, new_or_none)]


@dataclass(frozen=True, eq=False)
class Excerpt:
    """An auction's first lots. Arrays are by lot, and a block is a row of `blocks`.

    A loser is a block that won nothing in the whole auction.
    """

    round: int
    call: int  # its turn in the round, from 1
    lots: Lots  # all of them
    blocks: Blocks
    lots_sold: int  # of all the lots
    reserves: np.ndarray  # those of the call, which a mechanism may set above the operators'
    above_reserve: np.ndarray  # how many blocks bid more than the reserve
    losers_above_reserve: np.ndarray
    winners: np.ndarray  # −1 where there is none
    winning_bids: np.ndarray
    prices: np.ndarray
    losers: np.ndarray  # (_LOSING_BIDS, lots): each lot's best losers, best first
    losing_bids: np.ndarray  # theirs, and 0 where no more losers bid
    example: Example | None = None


class AuctionsOfSale(NamedTuple):
    excerpts: dict[str, list[Excerpt]]  # by zone, for those that held any
    held: Counter[str]  # how many there were in all


class AuctionLog(Recorder):
    """Keeps an excerpt of each auction of the latest sale, which is for an hour or a lease."""

    watches_auctions = True

    def start(self, model: Run) -> None:
        self._has_papers_prices = model.settings.market.mechanism == "matching"
        self._most = max(1, _MOST_AUCTIONS // len(model.world.zones))
        self.begin_sale()

    def begin_sale(self) -> None:
        self._excerpts: dict[str, list[Excerpt]] = {}
        self._held: Counter[str] = Counter()

    def of_sale(self) -> AuctionsOfSale:
        return AuctionsOfSale(self._excerpts, self._held)

    def add_auction(self, held: HeldAuction) -> None:
        self._held[held.zone.name] += 1
        kept = self._excerpts.setdefault(held.zone.name, [])
        if len(kept) == self._most:
            return
        call, auction, outcome = held.call, held.auction, held.outcome

        shown = slice(_MOST_LOTS)
        bids, reserves = auction.bids[:, shown], auction.reserves[shown].copy()
        winners, prices = outcome.winners[shown].copy(), outcome.prices[shown].copy()
        lost = bids.copy()
        lost[outcome.winners[outcome.winners >= 0]] = 0
        losers_above_reserve = (lost > reserves).sum(axis=0)
        losers, losing_bids = _take_best(lost)
        excerpt = Excerpt(
            round=call.round,
            call=kept[-1].call + 1 if kept and kept[-1].round == call.round else 1,
            lots=call.lots,
            blocks=held.blocks,
            lots_sold=int((outcome.winners >= 0).sum()),
            reserves=reserves,
            above_reserve=(bids > reserves).sum(axis=0),
            losers_above_reserve=losers_above_reserve,
            winners=winners,
            winning_bids=auction.winning_bids(outcome.winners)[shown],
            prices=prices,
            losers=losers,
            losing_bids=losing_bids,
        )
        if self._has_papers_prices:
            excerpt = replace(excerpt, example=_pick_example(bids, excerpt))
        kept.append(excerpt)


def _take_best(bids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and amounts of each lot's highest bids, which are set to 0 in `bids`."""
    lots, rows, amounts = np.arange(bids.shape[1]), [], []
    for _ in range(_LOSING_BIDS):
        rows.append(bids.argmax(axis=0))
        amounts.append(np.maximum(bids[rows[-1], lots], 0))
        bids[rows[-1], lots] = 0
    return np.array(rows), np.array(amounts)


def _pick_example(bids: np.ndarray, excerpt: Excerpt) -> Example | None:
    """Up to three lots that were sold at the least clearing prices, with what sets those prices.

    Each price is held up by one thing: the lot's reserve, its best loser's bid, or the winner of
    another lot who would otherwise switch to it. An auction of a few lots keeps their prices as
    long as it includes whatever holds each of them up.
    """
    reserves, winners, prices = excerpt.reserves, excerpt.winners, excerpt.prices
    best_losers, best_losing_bids = excerpt.losers[0], excerpt.losing_bids[0]
    noise, left = _ROUNDING * bids.max(initial=0), winners >= 0
    contested = best_losing_bids > reserves
    stands_alone = prices <= np.maximum(reserves, best_losing_bids) + noise
    tempts_a_winner = np.zeros(len(winners), bool)
    lots: list[int] = []
    losers: list[int] = []
    while len(lots) < _EXAMPLE_LOTS:
        choices = (tempts_a_winner, stands_alone & contested, stands_alone)
        found = np.concatenate([np.flatnonzero(left & choice) for choice in choices])
        if not len(found):
            break
        lots.append(lot := int(found[0]))
        if contested[lot] and not tempts_a_winner[lot]:
            losers.append(int(best_losers[lot]))
        left[lot], profit = False, bids[winners[lot]] - prices
        tempts_a_winner |= profit >= profit[lot] - noise
    if not lots:
        return None
    rows = np.array([*winners[lots], *dict.fromkeys(losers)])
    return Example(rows, np.array(lots), bids[rows][:, lots], reserves[lots])
