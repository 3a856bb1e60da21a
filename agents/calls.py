"""What the auctioneer makes public: calls for bids, and the prices reached."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array


class PriceBoard:
    """One hour's prices, by lot and round. A lot is a station's number or a bundle's rank."""

    def __init__(
        self, hour: int, scale: float, rounds_by_lot: np.ndarray, previous: "PriceBoard | None"
    ) -> None:
        self.hour, self.scale, self.rounds = hour, scale, int(rounds_by_lot.max(initial=0))
        self.first = np.concatenate([[0], np.cumsum(rounds_by_lot)])  # each lot's place in `prices`
        self.prices = np.full(self.first[-1], np.nan)
        self.previous: PriceBoard | None = previous if previous and previous.scale else None
        if previous:
            previous.previous = None

    def lookup(self, round_: int, lots: np.ndarray) -> np.ndarray:
        """NaN for lots that did not come up in that round."""
        lots = np.minimum(lots, len(self.first) - 1)
        place = self.first[lots] + round_ - 1
        known = (place < self.first[np.minimum(lots + 1, len(self.first) - 1)]) & (round_ > 0)
        prices = np.full(len(lots), np.nan)
        prices[known] = self.prices[place[known]]
        return prices


@dataclass(eq=False, slots=True)
class Call:
    """A call for bids on some lots: one slot in each of some stations, or the hour's bundles."""

    board: PriceBoard
    round: int
    progress: float
    lots: np.ndarray
    reserves: np.ndarray
    members: csr_array | None = None  # (bundles, stations)
    bundle_savings: np.ndarray | None = None  # user-ms saved by a popularity of 1 in each bundle

    def sum_over_lots(self, by_station: np.ndarray) -> np.ndarray:
        """A new (blocks, lots) table from a (blocks, stations) one."""
        if self.members is not None:
            return (self.members @ by_station.T).T
        if len(self.lots) == by_station.shape[1]:
            return by_station.copy("K")
        return by_station.T.take(self.lots, axis=0).T
