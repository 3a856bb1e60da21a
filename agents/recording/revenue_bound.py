"""The most that any mechanism over the planned bundles could earn (Myerson, 1981)."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from agents.recording import PlayedHour, Recorder
from market.caching.valuation import Valuation
from market.streams import stream

if TYPE_CHECKING:
    from agents.model import CacheMarket

_DRAWS = 200


class RevenueBound(Recorder):
    """Adds up, in `total`, the greatest welfare when value weights are replaced by virtual ones.

    It is a mean over its own draws of the private values, so it does not depend on the run's.
    """

    def start(self, model: "CacheMarket") -> None:
        self._auctioneer, self.total = model.auctioneer, 0.0
        names, spread = model.world.provider_names, model.settings.catalogue.value_spread
        medians = np.array([model.settings.provider(name).value_weight for name in names])
        # Each provider's draws cover its distribution evenly, in an order of their own.
        rng, draws = stream(model.world.seed, "revenue bound"), _DRAWS if spread else 1
        strata = rng.permuted(np.tile(np.arange(draws), (len(names), 1)), axis=1).T
        scores = special.ndtri((strata + rng.random(strata.shape)) / draws)
        self._weights = medians * virtual_weights(scores, spread)

    def add_hour(self, played: PlayedHour) -> None:
        truth, blocks = played.truth, played.blocks
        if not (truth.traffic.users and played.offers.offered.any() and len(blocks)):
            return
        lots = self._auctioneer.sale(truth, played.offers, blocks.owner).planned_bundles()
        unit = Valuation(np.array([truth.traffic.money_per_ms]), truth.traffic)
        savings = np.sort(lots._net_values(unit)[0])[::-1]
        popularity = blocks.by_row(ribbon.popularity for ribbon in blocks.under(truth.shelves))
        # A value is a block's worth × a bundle's saving, so the best go with the best.
        worth = np.sort(self._weights[:, blocks.owner] * popularity)[:, ::-1]
        self.total += float((worth[:, : len(savings)] * savings).sum(axis=1).mean())


def virtual_weights(scores: np.ndarray, spread: float) -> np.ndarray:
    """max(0, w − (1 − F(w)) / f(w)) for log-normal weights w = exp(`spread` × a normal score)."""
    mills_ratio = np.sqrt(np.pi / 2) * special.erfcx(scores / np.sqrt(2))
    return np.exp(spread * scores) * np.maximum(0, 1 - spread * mills_ratio)
