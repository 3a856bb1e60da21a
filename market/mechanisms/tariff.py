"""A tariff with no auction, as content delivery networks bill."""

from typing import Any

from market.config.settings import NonNegative, Positive
from market.mechanisms.protocol import mechanism
from market.mechanisms.sale import Sale, Steps
from market.replay import EVICTION_RULES


def _how_it_fills(tariff: "Tariff") -> dict[str, Any]:
    if tariff.fill != "planner":
        EVICTION_RULES.named(tariff.fill, ("market", "fill"))
        return {"eviction": tariff.fill, "remembers": True}
    pooled = {"method": "pooled", "half_life_hours": tariff.half_life_hours or 1.0}
    return {"forecast": pooled, "borrows_forecast": tariff.half_life_hours is None}


@mechanism(
    "tariff",
    takes_bids=False,
    guarantees=["truthful", "no_loss"],
    charges_royalty=True,
    remembers=False,
    by_settings=_how_it_fills,
)
class Tariff:
    """No auction: operators fill the caches, and bill `royalty` × the delay that they really saved.

    A provider subscribes if its value weight is above the royalty, and only subscribers' contents
    are cached. With `fill = "planner"`, operators divide the space greedily, as if every weight
    were 1. Otherwise the caches follow the eviction rule that `fill` names.

    A planner of blocks forecasts by `pooled`, with `half_life_hours`. If that is not given, it
    forecasts as `[forecasts.default]` does if that uses only the past, and else takes 1 hour.
    """

    royalty: NonNegative = 0.5
    fill: str = "planner"
    half_life_hours: Positive | None = None

    def sell(self, sale: Sale) -> Steps:
        subscribes = sale.worth > 0
        yield sale.place_greedily(sale.popularity * subscribes)
