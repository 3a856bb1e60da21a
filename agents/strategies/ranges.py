"""How a strategy says which values of its settings are worth searching."""

from dataclasses import dataclass
from math import isfinite

from market.errors import InputError


@dataclass(frozen=True)
class SearchRange:
    """Where `incentives` and `equilibrium` begin to look for the best value of a setting.

    Put it in the annotation of a number, or of a list of numbers, each of which is then searched.
    The search leaves the range if the payoff leads it there. Only pydantic's bounds, such as
    `Field(ge=0)`, are never passed.

    Parameters
    ----------
    low, high : float
        The ends of the range.
    log : bool, default False
        Search in ratios instead of differences. That suits a positive setting whose order of
        magnitude is unknown.

    Raises
    ------
    InputError
        If `low` is not below `high`, or if `log` is set and `low` is not above zero.

    Examples
    --------
    >>> from typing import Annotated
    >>> from pydantic import Field
    >>> from agents import SearchRange, bidding_strategy
    >>> @bidding_strategy("thrifty")
    ... class Thrifty:
    ...     factor: Annotated[float, Field(ge=0), SearchRange(0.1, 1, log=True)] = 0.5
    ...
    ...     def bid(self, view):
    ...         return self.factor * view.net_values
    """

    low: float
    high: float
    log: bool = False

    def __post_init__(self) -> None:
        numbers = all(
            isinstance(end, int | float) and isfinite(end) for end in (self.low, self.high)
        )
        if not (numbers and self.low < self.high):
            raise InputError(f"{self}: give two finite numbers, the lower one first.")
        if self.log and self.low <= 0:
            raise InputError(f"{self}: with log=True, both ends must be above 0.")
