"""The decorators that register strategies."""

from collections.abc import Callable

from market.config.registry import Class, Registry
from market.config.scenario import OperatorTable, ProviderTable, RingTable

BIDDING = Registry("bidding strategy", ("bid",), "strategy", ProviderTable, RingTable)
SELLING = Registry("selling strategy", ("propose", "offer", "reserve"), "strategy", OperatorTable)


def bidding_strategy(name: str) -> Callable[[Class], Class]:
    """Register a providers' strategy: a class whose `bid(view)` returns bids, blocks × lots.

    `bid` is given a `BidView` at each call for bids. An optional `observe` is given a `Payoff`
    after each hour. The class's annotated attributes are its settings.

    Parameters
    ----------
    name : str
        What `strategy` calls it in a provider's or a ring's table.

    Returns
    -------
    A class decorator.

    Raises
    ------
    InputError
        If the name is taken, the class has no `bid`, or an attribute cannot be a setting.

    Examples
    --------
    >>> from agents import CacheMarket
    >>> @bidding_strategy("timid")
    ... class Timid:
    ...     factor: float = 0.5
    ...     def bid(self, view):
    ...         return self.factor * view.net_values
    >>> model = CacheMarket(hours=1, **{"providers.sp1": {"strategy": "timid", "factor": 0.3}})
    >>> model.run_model()
    >>> model.results.providers.factor.tolist()
    [0.3, 1.0, 1.0, 1.0, 1.0]
    """
    return BIDDING.register(name)


def selling_strategy(name: str) -> Callable[[Class], Class]:
    """Register an operators' strategy: a class with any of three methods that take a view.

    Each is given a `SellView`. `propose` returns a block size, once a day. Each hour, `offer`
    returns the slots to sell in each station, and `reserve` their reserve prices. An optional
    `observe` is given `Takings` after each hour. The class's annotated attributes are its settings.

    Parameters
    ----------
    name : str
        What `strategy` calls it in an operator's table.

    Returns
    -------
    A class decorator.

    Raises
    ------
    InputError
        If the name is taken, the class has none of the three, or an attribute cannot be a setting.

    Examples
    --------
    >>> from agents import CacheMarket
    >>> @selling_strategy("halves")
    ... class Halves:
    ...     def propose(self, view):
    ...         return view.block_gb / 2
    >>> model = CacheMarket(hours=1, **{"operators.default.strategy": "halves"})
    >>> model.run_model()
    >>> model.results.hours.block_gb.tolist()
    [10.0]
    """
    return SELLING.register(name)
