"""The most that any mechanism over the planned bundles could earn (Myerson, 1981)."""

import numpy as np
from scipy import special

from agents.recording import PlayedHour, Recorder, Run
from market.caching.blocks import Blocks
from market.caching.valuation import Valuation
from market.mechanisms.sale import Offers
from market.streams import stream
from market.world.hours import Hour

_DRAWS = 200


class RevenueBound(Recorder):
    """Adds up, in `total`, the greatest welfare when value weights are replaced by virtual ones.

    It is a mean over its own draws of the private values, so it does not depend on the run's.
    """

    def start(self, model: Run) -> None:
        self._auctioneer, self._world, self.total = model.auctioneer, model.world, 0.0
        names, spread = model.world.provider_names, model.settings.catalogue.value_spread
        medians = np.array([model.settings.provider(name).value_weight for name in names])
        # Each provider's draws cover its distribution evenly, in an order of their own.
        rng, draws = stream(model.world.seed, "revenue bound"), _DRAWS if spread else 1
        strata = rng.permuted(np.tile(np.arange(draws), (len(names), 1)), axis=1).T
        scores = special.ndtri((strata + rng.random(strata.shape)) / draws)
        self._weights = medians * virtual_weights(scores, spread)

    def add_hour(self, played: PlayedHour) -> None:
        for truth, offers, blocks in played.zones(self._world):
            if truth.traffic.users and offers.offered.any() and len(blocks):
                self.total += self._in_zone(truth, offers, blocks)

    def _in_zone(self, truth: Hour, offers: Offers, blocks: Blocks) -> float:
        lots = self._auctioneer.sale(truth, offers, blocks.owner).planned_bundles()
        unit = Valuation(np.array([truth.traffic.money_per_ms]), truth.traffic)
        savings = np.sort(lots.net_values(unit)[0])[::-1]
        popularity = blocks.by_row(ribbon.popularity for ribbon in blocks.under(truth.shelves))
        # A value is a block's worth × a bundle's saving, so the best go with the best.
        worth = np.sort(self._weights[:, blocks.owner] * popularity)[:, ::-1]
        return float((worth[:, : len(savings)] * savings).sum(axis=1).mean())


def virtual_weights(scores: np.ndarray, spread: float) -> np.ndarray:
    """max(0, w − (1 − F(w)) / f(w)) for log-normal weights w = exp(`spread` × a normal score)."""
    mills_ratio = np.sqrt(np.pi / 2) * special.erfcx(scores / np.sqrt(2))
    return np.exp(spread * scores) * np.maximum(0, 1 - spread * mills_ratio)
