"""Mixed strategies: a provider or an operator draws one of several strategies at random."""

from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, Field

from agents.strategies.registries import BIDDING, SELLING, bidding_strategy, selling_strategy
from agents.views import BidView, Payoff, SellView, Takings
from market.config.registry import REGISTRIES, Choice, Registry
from market.config.scenario import OpenSection
from market.config.settings import NonNegative, validate
from market.errors import InputError

MIXED = "mixed"


class _Part(OpenSection):
    strategy: str
    probability: NonNegative


def _choices(registry: Registry, mixture: list[dict[str, Any]]) -> list[Choice]:
    places = [("mixture", str(number)) for number in range(1, len(mixture) + 1)]
    parts = zip(mixture, places, strict=True)
    return [registry.choose(validate(_Part, part, at), at) for part, at in parts]


def parts_of(choice: Choice) -> list[Choice]:
    """The strategies within a mixture, at any depth. Any other strategy has none."""
    if not (choice.entry.built_in and "mixture" in choice.settings):
        return []
    parts = _choices(REGISTRIES[choice.entry.kind], choice.settings["mixture"])
    return parts + [inner for part in parts for inner in parts_of(part)]


def _checked(registry: Registry, mixture: list[dict[str, Any]]) -> list[dict[str, Any]]:
    try:
        _choices(registry, mixture)
    except InputError as error:
        raise ValueError(str(error)) from None
    if abs((total := sum(part["probability"] for part in mixture)) - 1) > 1e-3:
        raise ValueError(f"the probabilities add up to {total:g}. Make them add up to 1.")
    return mixture


def _only(name: str) -> list[dict[str, Any]]:
    return [{"strategy": name, "probability": 1.0}]


_Parts = Annotated[list[dict[str, Any]], Field(min_length=1)]


class _Mixture:
    """Holds one instance of each part, and the one that was drawn last."""

    def __init__(self, registry: Registry, mixture: list[dict[str, Any]]) -> None:
        self.choices = _choices(registry, mixture)
        self._parts = [choice.entry.build(choice.settings) for choice in self.choices]
        self._ends = np.cumsum([part["probability"] for part in mixture])
        self._drawn: Any = None

    def _draw(self, rng: np.random.Generator) -> None:
        place = np.searchsorted(self._ends, rng.random() * self._ends[-1], side="right")
        self._drawn = self._parts[place]

    def _ask(self, method: str, argument: Any, default: Any = None) -> Any:
        return getattr(self._drawn, method)(argument) if hasattr(self._drawn, method) else default


@bidding_strategy(MIXED)
class MixedBidding(_Mixture):
    """Plays one of the strategies in `mixture`, drawn by their `probability` each hour or run."""

    mixture: Annotated[_Parts, AfterValidator(partial(_checked, BIDDING))] = _only("truthful")
    draw_each: Literal["hour", "run"] = "hour"

    def __init__(self) -> None:
        super().__init__(BIDDING, self.mixture)
        self._hour = 0

    def bid(self, view: BidView) -> np.ndarray:
        if view.hour != self._hour and (self._drawn is None or self.draw_each == "hour"):
            self._hour = view.hour
            self._draw(view.rng)
        return self._drawn.bid(view)

    def observe(self, payoff: Payoff) -> None:
        if self.draw_each == "run" or payoff.hour == self._hour:
            self._ask("observe", payoff)


@selling_strategy(MIXED)
class MixedSelling(_Mixture):
    """Plays one of the strategies in `mixture`, drawn by their `probability` each day."""

    mixture: Annotated[_Parts, AfterValidator(partial(_checked, SELLING))] = _only("fixed")

    def __init__(self) -> None:
        super().__init__(SELLING, self.mixture)

    def propose(self, view: SellView) -> float:
        self._draw(view.rng)
        return self._ask("propose", view, view.block_gb)

    def offer(self, view: SellView) -> np.ndarray:
        return self._ask("offer", view, view.slots)

    def reserve(self, view: SellView) -> np.ndarray:
        return self._ask("reserve", view, 0.0)

    def observe(self, takings: Takings) -> None:
        self._ask("observe", takings)
