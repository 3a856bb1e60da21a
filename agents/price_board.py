"""The prices that the auctioneer has made public."""

import numpy as np


class PriceBoard:
    """One hour's prices, by round and lot. A lot is known by its id."""

    def __init__(self, hour: int, scale: float, previous: "PriceBoard | None") -> None:
        self.hour, self.scale = hour, scale
        self.previous: PriceBoard | None = previous if previous and previous.scale else None
        if previous:
            previous.previous = None
        self._posted: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {}

    def post(self, round_: int, lots: np.ndarray, prices: np.ndarray) -> None:
        self._posted.setdefault(round_, []).append((lots, prices))

    def lookup(self, round_: int, lots: np.ndarray) -> np.ndarray:
        """NaN for lots that did not come up in that round."""
        posts = self._posted.get(round_, [])
        if len(posts) > 1:  # a round of many districts is joined once, not at every look
            posts[:] = [tuple(map(np.concatenate, zip(*posts, strict=True)))]  # type: ignore[list-item]
        known, prices = posts[0] if posts else (lots[:0], np.empty(0))
        by_id = np.full(max(known.max(initial=0), lots.max(initial=0)) + 1, np.nan)
        by_id[known] = prices
        return by_id[lots]
