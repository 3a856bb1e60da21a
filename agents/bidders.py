"""Bidders: a strategy acting for one provider, or for a ring of them as one."""

from numbers import Real

import numpy as np

from agents.calls import Call
from agents.providers import Provider
from agents.strategies import BIDDING
from agents.views import BidView, Briefing, Payoff
from market.clearing import Outcome
from market.config.registry import Choice
from market.config.scenario import Scenario
from market.config.settings import join_key
from market.errors import InputError, StrategyError, suggest
from market.streams import stream


class Bidder:
    def __init__(
        self, members: list[Provider], choice: Choice, seed: int, ring: str | None = None
    ) -> None:
        self.members, self.choice, self.ring = members, choice, ring
        self.name = members[0].name if ring is None else f"the ring {ring}"
        self.strategy = choice.build(self.name)
        self._rng = stream(seed, "bidding", self.name)
        self._history: list[Payoff] = []

    def open_hour(self, hour: int, first_row: int) -> int:
        """Take the next rows of the table of bids, one for each block. Returns the row after."""
        self._hour, row = hour, first_row
        for member in self.members:
            member.first_row, row = row, row + len(member.ribbon)
        self.rows = slice(first_row, row)
        self._briefing = Briefing(
            first_row,
            _stack([member.ribbon.popularity for member in self.members]),
            _stack([member.valuation.fees for member in self.members]),
            sum(member.stake for member in self.members),
            self._history,
            self._rng,
        )
        return row

    def bid(self, call: Call) -> np.ndarray:
        """(own blocks, lots)"""
        if self.ring is None:
            net_values = self.members[0].net_values(call)
        else:
            net_values = _stack([member.net_values(call) for member in self.members])
        if not net_values.size:
            return net_values
        try:
            answer = self.strategy.bid(BidView(net_values, call, self._briefing))
        except Exception as error:
            raise self.failure(error) from error
        try:
            bids = np.asarray(answer, dtype=float)
        except (TypeError, ValueError):
            raise self.failure("returned bids that are not a table of numbers") from None
        if bids.shape != net_values.shape:
            found = "None" if answer is None else f"bids of shape {bids.shape}"
            raise self.failure(f"returned {found}; they must be {net_values.shape}, blocks × lots")
        return bids

    def hear(self, call: Call, outcome: Outcome) -> None:
        """Learn who won a round's slots, and value the winning blocks anew."""
        self._briefing.uncounted.append((call, outcome))
        for member in self.members:
            member.valuation.place(outcome.winners, call.lots, member.first_row)

    @property
    def conduct(self) -> tuple[str, float, str | None]:
        """The strategy's name, its shading factor if it has one, and the ring's name."""
        factor = getattr(self.strategy, "factor", None)
        return (
            self.choice.entry.name,
            float(factor) if isinstance(factor, Real) else np.nan,
            self.ring,
        )

    def close_hour(self) -> None:
        """Tell the strategy how the hour went."""
        accounts = [member.account for member in self.members]
        totals = (sum(getattr(row, name) for row in accounts) for name in Payoff._fields[1:])
        self._history.append(Payoff(self._hour, *totals))
        del self._briefing
        if hasattr(self.strategy, "observe"):
            try:
                self.strategy.observe(self._history[-1])
            except Exception as error:
                raise self.failure(error) from error

    def failure(self, cause: Exception | str) -> StrategyError:
        return self.choice.failure(self.name, self._hour, cause)


def form_bidders(scenario: Scenario, providers: list[Provider], seed: int) -> list[Bidder]:
    """A bidder for each ring and for each provider outside one, in the providers' order."""
    by_name = {provider.name: provider for provider in providers}
    ring_of: dict[str, str] = {}
    for ring, table in scenario.rings.items():
        at = join_key(("rings", ring, "members"))
        for name in table.members:
            if name not in by_name:
                raise InputError(f"{at}: there is no provider {name!r}. {suggest(name, by_name)}")
            if name in ring_of:
                raise InputError(f"{at}: {name} is already in ring {ring_of[name]}. List it once.")
            if name in scenario.providers and scenario.providers[name].strategy != "truthful":
                raise InputError(
                    f"{at}: {name} has a strategy of its own, but a ring bids for its members. "
                    f"Move the strategy to [{join_key(('rings', ring))}]."
                )
            ring_of[name] = ring

    choices = {n: BIDDING.choose(t, ("providers", n)) for n, t in scenario.providers.items()}
    default = BIDDING.choose(scenario.provider("default"), ("providers", "default"))
    bidders = []
    for provider in providers:
        own_ring = ring_of.get(provider.name)
        if own_ring is None:
            bidders.append(Bidder([provider], choices.get(provider.name, default), seed))
        elif all(bidder.ring != own_ring for bidder in bidders):
            members = [member for member in providers if ring_of.get(member.name) == own_ring]
            choice = BIDDING.choose(scenario.rings[own_ring], ("rings", own_ring))
            bidders.append(Bidder(members, choice, seed, own_ring))
    return bidders


def _stack(tables: list[np.ndarray]) -> np.ndarray:
    return tables[0] if len(tables) == 1 else np.concatenate(tables)
