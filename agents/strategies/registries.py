"""The decorators that register strategies."""

from collections.abc import Callable

from market.config.registry import Class, Registry
from market.config.scenario import OperatorTable, ProviderTable, RingTable

BIDDING = Registry("bidding strategy", ("bid",), "strategy", ProviderTable, RingTable)
SELLING = Registry("selling strategy", ("propose", "offer", "reserve"), "strategy", OperatorTable)


def bidding_strategy(name: str) -> Callable[[Class], Class]:
    """Register a providers' strategy: a class whose `bid(view)` returns bids, blocks × lots.

    Annotated attributes are its settings. An optional `observe(payoff)` is called after each hour.
    """
    return BIDDING.register(name)


def selling_strategy(name: str) -> Callable[[Class], Class]:
    """Register an operators' strategy: a class with any of three methods that take a view.

    `propose` returns a block size, once a day. Each hour, `offer` returns the slots to sell in each
    station and `reserve` their reserve prices. An optional `observe(takings)` follows the hour.
    """
    return SELLING.register(name)
