"""Caches that need no market: each station keeps what its users ask for, as operators do now."""

from collections.abc import Callable, Iterator
from functools import partial

from market.caching.self_filling import SelfFillingCaches
from market.config.registry import Class
from market.mechanisms.protocol import mechanism
from market.mechanisms.sale import Sale


def _eviction_rule(name: str) -> Callable[[Class], Class]:
    return mechanism(name, takes_bids=False, caches=partial(SelfFillingCaches, name))


class _SellsNothing:
    def sell(self, sale: Sale) -> Iterator[None]:
        yield from ()


@_eviction_rule("lru")
class LeastRecentlyUsed(_SellsNothing):
    """No market: each station caches what is asked for, and evicts the least recently used."""


@_eviction_rule("lfu")
class LeastFrequentlyUsed(_SellsNothing):
    """No market: each station caches what is asked for, and evicts the least frequently used."""


@_eviction_rule("s3fifo")
class S3Fifo(_SellsNothing):
    """No market: each station tries a content in a small queue, and keeps it if it is in demand."""
