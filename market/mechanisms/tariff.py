"""A tariff with no auction, as content delivery networks bill."""

from typing import Any, Literal

from market.config.settings import NonNegative, Positive
from market.mechanisms.protocol import mechanism
from market.mechanisms.sale import Sale, Steps


def _how_it_fills(tariff: "Tariff") -> dict[str, Any]:
    if tariff.fill == "planner":
        return {"forecast": {"method": "pooled", "half_life_hours": tariff.half_life_hours}}
    return {"eviction": tariff.fill, "remembers": True}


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
    are cached. With `fill = "planner"`, operators forecast by `pooled` from the requests that they
    have counted, and place blocks greedily as if every weight were 1. Otherwise the caches follow
    the eviction rule that `fill` names.
    """

    royalty: NonNegative = 0.5
    fill: Literal["planner", "lru", "lfu", "s3fifo", "gdsf"] = "planner"
    half_life_hours: Positive = 1.0

    def sell(self, sale: Sale) -> Steps:
        subscribes = sale.worth > 0
        yield sale.place_greedily(sale.popularity * subscribes)
