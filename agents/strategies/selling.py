"""Operators' fixed rules."""

from typing import Annotated

import numpy as np
from pydantic import Field

from agents.strategies.ranges import SearchRange
from agents.strategies.registries import selling_strategy
from agents.views import SellView
from market.config.settings import NonNegative, Positive


@selling_strategy("fixed")
class Fixed:
    """Proposes the block size in its table, and sells every slot with no reserve."""

    def propose(self, view: SellView) -> float:
        return view.block_gb


@selling_strategy("reserve")
class Reserve:
    """Sells no slot below `price` × the station's users × the hour's backhaul delay."""

    price: Annotated[NonNegative, SearchRange(0, 10)] = 5.0

    def reserve(self, view: SellView) -> np.ndarray:
        return self.price * view.scale


@selling_strategy("withhold")
class Withhold:
    """Offers only `share` of each station's slots, rounded down."""

    share: Annotated[float, Field(ge=0, le=1), SearchRange(0.2, 1)] = 0.5

    def offer(self, view: SellView) -> np.ndarray:
        return _share_of_slots(self.share, view)


@selling_strategy("sale_terms")
class SaleTerms:
    """Sets a reserve, withholds slots and proposes a block size, all at once.

    Its reserve is `price_per_gb` × the block size announced × the station's scale. It offers
    `share` of its slots, and proposes `block_multiple` × the block size in its table.
    """

    price_per_gb: Annotated[NonNegative, SearchRange(0, 0.5)] = 0.0
    share: Annotated[float, Field(ge=0, le=1), SearchRange(0.2, 1)] = 1.0
    block_multiple: Annotated[Positive, SearchRange(0.5, 4, log=True)] = 1.0

    def propose(self, view: SellView) -> float:
        return self.block_multiple * view.block_gb

    def offer(self, view: SellView) -> np.ndarray:
        return _share_of_slots(self.share, view)

    def reserve(self, view: SellView) -> np.ndarray:
        return self.price_per_gb * view.block_gb * view.scale


def _share_of_slots(share: float, view: SellView) -> np.ndarray:
    return np.floor(share * view.slots + 1e-9)
