"""Eviction rules by name: the built-in ones, which are compiled, and users' own."""

from collections.abc import Callable
from typing import ClassVar

from market.config.registry import Class, Registry
from market.errors import InputError

EVICTION_RULES = Registry("eviction rule", ("evict",), "eviction")


class CompiledRule:
    """A built-in rule, as three functions on a `Store`. Each gives libCacheSim's hits exactly."""

    hit: ClassVar[Callable]  # (store, cache, entry)
    admit: ClassVar[Callable]  # (store, cache, key, size), which gives the new entry, or 0
    evict: ClassVar[Callable]  # (store, cache, size), until a content of that size would fit
    has_ranks = False  # whether it uses the store's `ranks`


def eviction_rule(name: str) -> Callable[[Class], Class]:
    """Register an eviction rule: a class with `admit(content, size)` and `evict()`.

    Each cache has its own instance, and counts the bytes itself. On a miss that fits, it calls
    `evict`, which returns a content that it holds, until there is room, and then `admit`. An
    optional `hit(content)` is called for each hit. Contents are numbers, and sizes are in bytes.

    Parameters
    ----------
    name : str
        What a scenario calls it, wherever it could name `lru`.

    Returns
    -------
    A class decorator.

    Raises
    ------
    InputError
        If the name is taken, or the class lacks `admit` or `evict`.

    Examples
    --------
    >>> from collections import deque
    >>> from agents import CacheMarket
    >>> @eviction_rule("fifo")
    ... class Fifo:
    ...     def __init__(self):
    ...         self.queue = deque()
    ...     def admit(self, content, size):
    ...         self.queue.append(content)
    ...     def evict(self):
    ...         return self.queue.popleft()
    >>> small = {"hours": 1, "catalogue.scale": 0.01}
    >>> model = CacheMarket(seed=0, **small, **{"market.mechanism": "fifo"})
    >>> model.run_model()
    >>> model.account.hit_ratio > 0
    True
    """
    add = EVICTION_RULES.register(name)

    def register(cls: Class) -> Class:
        if not hasattr(cls, "admit"):
            raise InputError(f"The eviction rule {name!r} needs a method admit(content, size).")
        return add(cls)

    return register
