"""Service providers: they own contents, cut them into blocks, value the blocks and pay."""

import mesa
import numpy as np

from agents.calls import Call
from market.caching.blocks import Ribbon, cut_ribbon, kept_shares
from market.caching.valuation import Valuation
from market.network.delay import Traffic
from market.results import ProviderHour
from market.workload.catalogue import Shelf


class Provider(mesa.Agent):
    """A service provider. It bids through its `Bidder`, alone or in a ring."""

    kind = "provider"
    ribbon: Ribbon
    valuation: Valuation
    account: ProviderHour  # of the last hour

    def __init__(self, model: mesa.Model, name: str, value_weight: float) -> None:
        super().__init__(model)
        self.name, self.value_weight = name, value_weight
        self.total_utility = 0.0
        self.first_row = 0  # where its blocks begin in the hour's table of bids

    def prepare(
        self, shelf: Shelf, block_gb: float, traffic: Traffic, replacement_price: float
    ) -> None:
        """Cut the hour's ribbon, and value its blocks net of fees."""
        ribbon = cut_ribbon(shelf, block_gb)
        if hasattr(self, "ribbon"):
            self._kept = kept_shares(ribbon, self.ribbon, self.valuation.held)
            del self.valuation  # in a large market, two at once would double the memory
        else:
            self._kept = np.zeros((len(ribbon), len(traffic.station_users)))
        full_fee = replacement_price * traffic.backhaul_ms
        fees = full_fee * (1 - self._kept) if full_fee else None
        self.ribbon, self._traffic = ribbon, traffic
        self.valuation = Valuation(self.value_weight * ribbon.popularity, traffic, fees)
        self.popularity = float(ribbon.popularity.sum())
        self.stake = self.value_weight * self.popularity * traffic.scale

    def net_values(self, call: Call) -> np.ndarray:
        """A new (blocks, lots) table of what winning would be worth now."""
        if call.bundle_savings is None:
            return call.sum_over_lots(self.valuation.net_values)
        values = np.outer(self.valuation.worth, call.bundle_savings)
        return values - call.sum_over_lots(self.valuation.fees)

    def take_delivery(
        self, blocks: np.ndarray, stations: np.ndarray, saved: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Fill the slots won. Returns each one's true value, fee, and GB newly brought in."""
        valuation = self.valuation
        valuation.held[blocks, stations] = True
        new_gb = self.ribbon.size_gb[blocks] * (1 - self._kept[blocks, stations])
        self._saved_ms = float(np.sum(self.ribbon.popularity[blocks] * saved))
        return valuation.worth[blocks] * saved, valuation.fees[blocks, stations], new_gb

    def settle(
        self,
        hour: int,
        amounts: tuple[int, float, float, float],
        conduct: tuple[str, float, str | None],
    ) -> None:
        """Close the hour, given (slots, value, payment, fee) and (strategy, factor, ring)."""
        _, value, payment, fee = amounts
        strategy, factor, ring = conduct
        requests = self.popularity * self._traffic.users
        delay_ms = (
            self._traffic.no_cache_delay_ms - self._saved_ms / requests if requests else np.nan
        )
        utility = value - payment - fee
        self.total_utility += utility
        self.account = ProviderHour(
            hour, self.name, strategy, *amounts, utility, delay_ms, self.stake, factor, ring
        )
