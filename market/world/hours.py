"""One hour of a world: its traffic, and what its users ask for."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from market.world.catalogue import Shelf
from market.world.delay import Traffic
from market.world.tastes import Tastes
from market.world.zones import Zone

Memory = TypeVar("Memory")


class Wants(NamedTuple):
    """What users ask for, by content. Caches that play a log request by request never need it."""

    shelves: list[Shelf]  # by provider, with popularity as requests by each user
    counted: list[np.ndarray]  # by provider: requests in the catalogue's own quantity
    popularity: np.ndarray  # (providers,): the sum over each one's shelf
    stakes: np.ndarray  # (providers,): the money saved if every station held all of its contents
    # (zones, 2, providers): the requests and GB of each user that no copy could serve
    always_missing: np.ndarray | None = None
    # On a map whose zones differ, popularity and GB sent by zone. The shelves then have the mean.
    tastes: Tastes | None = None
    sent_gb: Tastes | None = None


@dataclass(eq=False)
class Hour:
    """What is true in one hour, on the whole map or in one zone. Only the traffic is public."""

    number: int
    zone: Zone
    traffic: Traffic
    users_counted: float  # whose requests the catalogue counts together: 1, or all of them
    _wants: Wants | Callable[[], Wants] | None = None  # or how to work them out. A lease has none
    _worked_out: dict[Hashable, Any] = field(default_factory=dict)

    @property
    def wants(self) -> Wants:
        if callable(work := self._wants):
            self._wants = work()
        assert isinstance(self._wants, Wants)
        return self._wants

    @property
    def shelves(self) -> list[Shelf]:
        return self.wants.shelves

    @property
    def popularity(self) -> np.ndarray:
        return self.wants.popularity

    def remember(self, key: Hashable, work: Callable[[], Memory]) -> Memory:
        """The result of some work that only this hour and `key` decide, done once for all runs."""
        known = self._worked_out.get(key)
        if known is None:
            providers = len(self._wants.shelves) if isinstance(self._wants, Wants) else 0
            if len(self._worked_out) >= 3 * (providers + 1):  # ribbons and a plan, thrice
                self._worked_out.clear()
            known = self._worked_out[key] = work()
        return known


def per_user(counted: np.ndarray, users: float) -> np.ndarray:
    """Popularity, from the requests of so many users together."""
    return counted if users == 1 else counted / (users or np.inf)
