"""A market's running totals."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from agents.model import CacheMarket

PROVIDER_AMOUNTS = ("slots", "value", "payment", "fee", "utility")
OPERATOR_AMOUNTS = ("slots_sold", "revenue", "fee")


@dataclass(frozen=True, eq=False)
class Totals:
    """Sums over the hours so far, with an entry for each provider or operator."""

    providers: dict[str, np.ndarray]
    operators: dict[str, np.ndarray]
    delay_ms: float = np.nan  # the mean
    no_cache_sum_ms: float = 0.0
    hours_with_delay: int = 0

    @classmethod
    def zero(cls, model: CacheMarket) -> Self:
        return cls(
            {name: np.zeros(len(model.providers)) for name in PROVIDER_AMOUNTS},
            {name: np.zeros(len(model.operators)) for name in OPERATOR_AMOUNTS},
        )

    def after_hour(self, model: CacheMarket) -> "Totals":
        """These totals and the hour that the model has just run."""

        def added(sums: dict[str, np.ndarray], agents: list[Any]) -> dict[str, np.ndarray]:
            return {
                name: amounts + [getattr(agent.account, name) for agent in agents]
                for name, amounts in sums.items()
            }

        no_cache_ms = model.account.no_cache_delay_ms
        return Totals(
            added(self.providers, model.providers),
            added(self.operators, model.operators),
            model.mean_delay_ms,
            self.no_cache_sum_ms + float(np.nan_to_num(no_cache_ms)),
            self.hours_with_delay + int(not np.isnan(no_cache_ms)),
        )

    @property
    def no_cache_delay_ms(self) -> float:
        return self.no_cache_sum_ms / self.hours_with_delay if self.hours_with_delay else np.nan

    @property
    def income(self) -> np.ndarray:
        """What each operator has taken, in prices and fees."""
        return self.operators["revenue"] + self.operators["fee"]
