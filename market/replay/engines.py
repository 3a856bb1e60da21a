"""The two ways to run the caches of one rule: compiled, or through a user's class."""

from collections.abc import Callable
from functools import cache, partial
from hashlib import sha256
from operator import index
from pathlib import Path
from typing import Any

import numpy as np

from market.compiled import in_place
from market.config.registry import PLUGIN_FAILURES, Choice
from market.replay import store as stores
from market.replay.requests import Requests, Routes, Served
from market.replay.rules import CompiledRule
from market.replay.serving import Hooks, serving_loop


class CompiledEngine:
    """Caches under a built-in rule, which is a subclass of `CompiledRule`."""

    def __init__(self, rule: Any, capacity: np.ndarray) -> None:
        self._rule, self._store = rule, stores.empty_store(capacity, rule.has_ranks)

    def serve(self, requests: Requests, routes: Routes, served: Served) -> None:
        for name, column in {"held_bytes": requests.sent, "expires_s": requests.time_s}.items():
            if len(column) and not len(getattr(self._store, name)):
                self._store = self._store._replace(**{name: np.zeros(len(self._store.entries))})
        serve, done = _compiled(self._rule)[0], 0
        while (done := serve(self._store, requests, routes, served, done)) < len(requests.content):
            self._store = stores.grown(self._store)

    def resize(self, capacity: np.ndarray) -> None:
        self._store = self._store._replace(capacity=capacity)
        _compiled(self._rule)[1](self._store)


@cache
def _compiled(rule: type[CompiledRule]) -> list[Callable]:
    """A rule's own copy of the loop that serves, and of one that makes every cache fit."""
    # Numba's disk cache misses a change in a function that another file inlines.
    sources = sorted(Path(__file__).parent.glob("*.py"))
    version = sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()
    hooks = Hooks(stores.find_copy, rule.hit, rule.admit)
    evict = rule.evict

    def fit(store: stores.Store) -> None:
        _ = version
        for number in range(len(store.capacity)):
            evict(store, number, 0.0)

    loops: list[Callable] = [serving_loop(hooks, version), fit]
    for loop in loops:  # so that workers that compile different rules write different files
        loop.__qualname__ = f"{rule.__name__}.{loop.__name__}"
    return [in_place(loop) for loop in loops]


class PluginEngine:
    """Caches under a user's rule. It is its own store, in which an entry is a key plus 1."""

    def __init__(self, rule: Choice, capacity: np.ndarray) -> None:
        self._choice, self.capacity = rule, capacity.tolist()
        self._rules: dict[int, Any] = {}  # each cache's instance, from its first copy on
        self._used = [0.0] * len(capacity)
        self._sizes: dict[int, float] = {}
        self.held_bytes: dict[int, float] = {}
        self.expires_s: dict[int, float] = {}

    def serve(self, requests: Requests, routes: Routes, served: Served) -> None:
        # Python reads a list several times as fast as an array.
        lists = [[column.tolist() for column in table] for table in (requests, routes, served)]
        hit = PluginEngine._hit if hasattr(self._choice.entry.cls, "hit") else _nothing
        hooks = Hooks(PluginEngine._find_copy, hit, PluginEngine._admit)
        tables = (Requests(*lists[0]), Routes(*lists[1]), Served(*lists[2]))
        self._guarded(partial(serving_loop(hooks), self, *tables, 0))
        for column, filled in zip(served, lists[2], strict=True):
            column[:] = filled

    def resize(self, capacity: np.ndarray) -> None:
        self.capacity = capacity.tolist()
        for number in self._rules:
            self._guarded(partial(self._evict, number, 0.0))

    def _guarded(self, work: Callable[[], object]) -> None:
        try:
            work()
        except _NotHeld as fault:
            raise self._choice.failure("a cache", None, str(fault)) from None
        except PLUGIN_FAILURES as error:
            raise self._choice.failure("a cache", None, error) from error

    def _find_copy(self, key: int) -> int:
        return key + 1 if key + 1 in self._sizes else 0

    def _hit(self, number: int, entry: int) -> None:
        self._rules[number].hit((entry - 1) >> stores.CACHE_BITS)

    def _admit(self, number: int, key: int, size: float) -> int:
        if number not in self._rules:
            self._rules[number] = self._choice.entry.build(self._choice.settings)
        if self._used[number] + size > self.capacity[number]:
            self._evict(number, size)
        self._rules[number].admit(key >> stores.CACHE_BITS, int(size))
        self._sizes[key + 1] = size
        self._used[number] += size
        return key + 1

    def _evict(self, number: int, size: float) -> None:
        while self._used[number] + size > self.capacity[number]:
            content = self._rules[number].evict()
            try:
                entry = (index(content) << stores.CACHE_BITS | number) + 1
                self._used[number] -= self._sizes.pop(entry)
            except (KeyError, TypeError):
                raise _NotHeld(f"returned {content!r:.80} from evict(), which it lacks") from None
            if self.held_bytes or self.expires_s:
                self.held_bytes.pop(entry, None)
                self.expires_s.pop(entry, None)


class _NotHeld(Exception):
    """A user's rule evicted something that its cache does not hold."""


def _nothing(*_: object) -> None:
    return None
