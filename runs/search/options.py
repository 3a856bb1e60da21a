"""How far a search goes, and among which strategies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field

from market.config.settings import NonNegative, Section, Whole, validate
from runs.search.strategies import Strategy, as_strategies, distinct, shading

TOLERANCE = 0.02
# The default budgets, in sampled hours for each search seed. That of an equilibrium is per group.
GAIN_HOURS, EQUILIBRIUM_HOURS = 400, 4000


class _Given(Section):
    budget: Annotated[Whole, Field(ge=100, le=10**9)] | None = None
    tolerance: Annotated[float, Field(gt=0, le=1)] = TOLERANCE
    factors: list[NonNegative] | None = None


@dataclass(frozen=True)
class Search:
    budget: int | None = None  # of sampled hours, for each gain or equilibrium
    tolerance: float = TOLERANCE  # the regret that an equilibrium may have
    listed: list[Strategy] | None = None  # these strategies and no others, in place of families

    @classmethod
    def checked(
        cls,
        budget: int | None = None,
        tolerance: float = TOLERANCE,
        factors: Sequence[float] | None = None,
        candidates: Sequence[Any] | None = None,
    ) -> "Search":
        """From a user's arguments."""
        given = validate(_Given, {"budget": budget, "tolerance": tolerance, "factors": factors})
        tables = [*map(shading, given.factors or ()), *as_strategies(candidates or ())]
        listed = None if factors is None and candidates is None else distinct(tables)
        return cls(given.budget, given.tolerance, listed)
