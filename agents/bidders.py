"""The providers' side of a sale: a strategy bids for one provider, or for a ring of them."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from agents.providers import Provider
from agents.strategies import BIDDING
from agents.strategies.bidding import Truthful
from agents.views import BidView, Briefing, History, Payoff, PriceBoard
from market.arrays import frozen
from market.caching.blocks import Blocks
from market.caching.valuation import Valuation
from market.clearing import first_unusable
from market.config.registry import PLUGIN_FAILURES, Choice
from market.config.scenario import Scenario
from market.config.settings import join_key
from market.errors import InputError, StrategyError, suggest
from market.mechanisms.ledger import Ledger
from market.mechanisms.sale import Call
from market.results.accounts import ProviderLabel
from market.results.tables import ProviderHour
from market.streams import stream
from market.world.world import World

_CONTENT_COLUMNS = ["row", "provider", "content", "from_gb", "to_gb", "popularity"]


class Bidder:
    """One strategy and those that it bids for. A mechanism sees a covert ring's members apart."""

    def __init__(
        self,
        members: list[Provider],
        choice: Choice,
        world: World,
        ring: str | None = None,
        is_covert: bool = False,
    ) -> None:
        self.members, self.ring, self._world = members, ring, world
        self.name = members[0].name if ring is None else f"the ring {ring}"
        self.is_covert = is_covert
        self.choice, self.strategy = choice, choice.build(self.name)
        self._is_ours = choice.entry.built_in
        self.history = History(Payoff, held=2)

    @cached_property
    def rng(self) -> np.random.Generator:
        """Made when first used, since most strategies draw nothing and searches build many."""
        return stream(self._world.seed, "bidding", self.name)

    def act(self, settings: dict[str, Any]) -> None:
        """Take an outside learner's action, which gives its strategy's settings from now on."""
        self.choice = replace(self.choice, settings=settings)
        self.strategy = self.choice.build(self.name)

    def brief(
        self, blocks: Blocks, fees: np.ndarray, board: PriceBoard, ledger: Ledger
    ) -> Briefing:
        """Its own part of the hour's blocks and fees, with what is public."""
        numbers = [member.number for member in self.members]
        rows = slice(blocks.rows[numbers[0]].start, blocks.rows[numbers[-1]].stop)
        expected = (
            member.value_weight * float(blocks.popularity[blocks.rows[member.number]].sum())
            for member in self.members
        )
        return Briefing(
            rows=rows,
            popularity=blocks.popularity[rows],
            members=numbers,
            owner=blocks.owner[rows],
            fees=fees[rows],
            value_weight=sum(member.value_weight for member in self.members) / len(numbers),
            stake=sum(worth * board.scale for worth in expected),
            list_contents=partial(self._list_contents, blocks),
            history=self.history,
            rng=lambda: self.rng,
            board=board,
            ledger=ledger,
        )

    def bid(self, net_values: np.ndarray, call: Call, briefing: Briefing) -> np.ndarray:
        """Its strategy's bids, (own blocks, lots). `net_values` is a read-only part of a table."""
        # A user's strategy gets a copy, which it may keep, and which leads to no rival's values.
        shown = net_values if self._is_ours else frozen(net_values)
        try:
            answer = self.strategy.bid(BidView(shown, call, briefing))
        except PLUGIN_FAILURES as error:
            raise self.failure(briefing.board.hour, error) from error
        if answer is shown:
            return net_values
        try:
            bids = np.asarray(answer, dtype=float)
        except (TypeError, ValueError):
            fault = "returned bids that are not a table of numbers"
            raise self.failure(briefing.board.hour, fault) from None
        if bids.shape != net_values.shape:
            found = "None" if answer is None else f"bids of shape {bids.shape}"
            fault = f"returned {found}; they must be {net_values.shape}, blocks × lots"
            raise self.failure(briefing.board.hour, fault)
        return bids

    def label(self, member: Provider) -> ProviderLabel:
        """How a member took part in the hour, for the accounts."""
        factor = getattr(self.strategy, "factor", np.nan)
        factor = float(factor) if isinstance(factor, float | Real) else np.nan
        return ProviderLabel(member.name, self.choice.entry.name, factor, self.ring)

    def close_hour(self, accounts: list[ProviderHour], ends_term: bool) -> None:
        """Give each member its row of the accounts. The strategy hears their sum for a term."""
        for member in self.members:
            member.account = row = accounts[member.number]
        own = [member.account for member in self.members]
        payoff = Payoff(row.hour, *(sum([getattr(r, n) for r in own]) for n in Payoff._fields[1:]))
        payoff = self.history.add(payoff, ends_term)
        if ends_term and hasattr(self.strategy, "observe"):
            try:
                self.strategy.observe(payoff)
            except PLUGIN_FAILURES as error:
                raise self.failure(payoff.hour, error) from error

    def failure(self, hour: int, cause: BaseException | str) -> StrategyError:
        return self.choice.failure(self.name, hour, cause)

    def _list_contents(self, blocks: Blocks) -> pd.DataFrame:
        if not blocks.ribbons:  # leased space holds whatever is asked for
            return pd.DataFrame(columns=_CONTENT_COLUMNS)
        tables, first_row = [], 0
        for member in self.members:
            ribbon = blocks.ribbons[member.number]
            block, content, from_gb, to_gb = ribbon.pieces()
            shelf = ribbon.shelf
            share = (to_gb - from_gb) / shelf.size_gb[content]
            names = self._world.catalogue.names(shelf.ids[content])
            popularity = share * shelf.popularity[content]
            columns = (first_row + block, member.name, names, from_gb, to_gb, popularity)
            tables.append(pd.DataFrame(dict(zip(_CONTENT_COLUMNS, columns, strict=True))))
            first_row += len(ribbon)
        return pd.concat(tables, ignore_index=True)


def form_bidders(
    scenario: Scenario, providers: list[Provider], world: World, outside: Mapping[str, Choice]
) -> tuple[list[Bidder], np.ndarray]:
    """A bidder for each ring and for each provider outside one, in the providers' order.

    `outside` has strategies in place of the scenario's. Also gives `numbers_in_public`.
    """
    names = world.provider_names
    ring_of: dict[str, str] = {}
    for ring, table in scenario.rings.items():
        at = join_key(("rings", ring, "members"))
        for name in table.members:
            if name not in names:
                raise InputError(f"{at}: there is no provider {name!r}. {suggest(name, names)}")
            if name in ring_of:
                raise InputError(f"{at}: {name} is already in ring {ring_of[name]}. List it once.")
            if name in scenario.providers and scenario.providers[name].strategy != "truthful":
                raise InputError(
                    f"{at}: {name} has a strategy of its own, but a ring bids for its members. "
                    f"Move the strategy to [{join_key(('rings', ring))}]."
                )
            ring_of[name] = ring

    for name, own in scenario.providers.items():
        if own.eviction != "lru" and not scenario.leases:
            raise InputError(
                f"{join_key(('providers', name, 'eviction'))} can have no effect without leases. "
                f'Set leases.hours = 24, or market.mechanism = "{own.eviction}" for one cache '
                "that all share."
            )
    choices = BIDDING.choose_each("providers", scenario.providers, scenario.provider)
    bidders = []
    for provider in providers:
        own_ring, choice = ring_of.get(provider.name), choices[provider.name]
        if own_ring is None:
            bidders.append(Bidder([provider], outside.get(provider.name, choice), world))
        elif all(bidder.ring != own_ring for bidder in bidders):
            members = [member for member in providers if ring_of.get(member.name) == own_ring]
            ring_choice = BIDDING.choose(scenario.rings[own_ring], ("rings", own_ring))
            bidders.append(
                Bidder(members, ring_choice, world, own_ring, scenario.rings[own_ring].covert)
            )
    return bidders, numbers_in_public(bidders, [scenario.provider(n).two_names for n in names])


def numbers_in_public(bidders: list[Bidder], has_two_names: list[bool]) -> np.ndarray:
    """(2, providers): the number that a mechanism knows each by, in odd sales and in even ones.

    An open ring has just one. Second names come last, so that they move no other number.
    """
    numbers, count = np.empty((2, len(has_two_names)), np.int64), 0
    for bidder in bidders:
        for place, member in enumerate(bidder.members):
            numbers[:, member.number] = count + place * bidder.is_covert
            if has_two_names[member.number] and bidder.ring is not None and not bidder.is_covert:
                raise InputError(
                    f"{member.name} has two_names, but {bidder.name} trades under one name for "
                    f"all its members. Set {join_key(('rings', bidder.ring, 'covert'))} = true."
                )
        count += len(bidder.members) if bidder.is_covert else 1
    numbers[1, has_two_names] = count + np.arange(sum(has_two_names))
    return numbers


class Bidding:
    """Everyone's values lie in one table, for speed. Each bidder is shown its own rows alone."""

    def __init__(
        self,
        bidders: list[Bidder],
        blocks: Blocks,
        valuation: Valuation,
        board: PriceBoard,
        ledger: Ledger,
    ) -> None:
        self._briefed = {  # a truthful bidder need not be asked, since the table has its answer
            bidder: bidder.brief(blocks, valuation.fees, board, ledger)
            for bidder in bidders
            if type(bidder.strategy) is not Truthful
        }
        self._asked = [(b, own) for b, own in self._briefed.items() if len(own.popularity)]
        self._bidders, self._owner = bidders, blocks.owner
        self._valuation, self._ledger, self._hour = valuation, ledger, board.hour
        self._heard = 0  # of the ledger's entries

    def bids(self, call: Call, given: Mapping[Bidder, np.ndarray] | None = None) -> np.ndarray:
        """A new (blocks, lots) table. Bids that are `given` stand in for those of a strategy."""
        table = self.net_values(call)
        for bidder, briefing in self._asked:
            own = table[briefing.rows]
            own.setflags(write=False)
            bids = given[bidder] if given and bidder in given else bidder.bid(own, call, briefing)
            if bids is not own:
                table[briefing.rows] = bids
        if self._asked and (cell := first_unusable(table)) >= 0:
            owner = self._owner[cell // len(call.lots)]
            bidder = next(b for b in self._bidders if any(m.number == owner for m in b.members))
            found = "NaN" if np.isnan(table.flat[cell]) else f"{table.flat[cell]:g}"
            fault = f"bid {found} in round {call.round}; bids must be finite numbers"
            raise bidder.failure(self._hour, fault)
        return table

    def block_count(self, bidder: Bidder) -> int:
        return len(self._briefed[bidder].popularity)

    def view(self, bidder: Bidder, call: Call) -> BidView:
        """What a bidder would be shown for this call."""
        briefing = self._briefed[bidder]
        return BidView(frozen(self.net_values(call)[briefing.rows]), call, briefing)

    def net_values(self, call: Call) -> np.ndarray:
        """A new (blocks, lots) table of truthful bids."""
        ledger = self._ledger
        if self._heard < ledger.count:  # blocks that have won since are worth less elsewhere
            new, self._heard = slice(self._heard, ledger.count), ledger.count
            self._valuation.place(ledger.rows[new], ledger.stations[new])
        return call.lots.net_values(self._valuation)
