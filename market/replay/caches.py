"""Any number of caches, each with its own rule and capacity."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from market.replay.engines import CompiledEngine, PluginEngine
from market.replay.requests import Requests, Routes, Served, whole_bytes
from market.replay.rules import EVICTION_RULES, CompiledRule

_NO_ROUTES = Routes(np.empty(0, np.int32), np.empty(0, np.uint32), np.empty(0, np.uint32))


class Caches:
    """Caches numbered from 0. They start empty, and keep their copies from call to call."""

    def __init__(self, rules: str | Sequence[str], capacity_gb: ArrayLike) -> None:
        """`rules` names one rule for all, or one for each. A capacity may be infinite."""
        capacity = whole_bytes(capacity_gb)
        names, self._engine_of = np.unique(rules, return_inverse=True)
        self._engines: list[CompiledEngine | PluginEngine] = []
        for number, name in enumerate(names.tolist()):
            rule, own = EVICTION_RULES.named(name, ("eviction",)), self._own(number, capacity)
            if issubclass(rule.entry.cls, CompiledRule):
                self._engines.append(CompiledEngine(rule.entry.cls, own))
            else:
                self._engines.append(PluginEngine(rule, own))

    def play(self, requests: Requests, cache: ArrayLike, routes: Routes = _NO_ROUTES) -> Served:
        """Serve requests in order, each at its `cache`, unless one on its route has a copy.

        `cache` is one number for all, or one for each. Every call must fill in the same columns of
        `requests`.
        """
        count = len(requests.content)
        served = Served(np.empty(count, np.int32), np.zeros(count, np.int8), np.zeros(count))
        served.cache[:] = cache
        for engine in self._engines:
            engine.serve(requests, routes, served)
        return served

    def resize(self, capacity_gb: ArrayLike) -> None:
        """A cache that grows keeps its copies. One that shrinks evicts until they fit."""
        capacity = whole_bytes(capacity_gb)
        for number, engine in enumerate(self._engines):
            engine.resize(self._own(number, capacity))

    def _own(self, engine: int, capacity: np.ndarray) -> np.ndarray:
        """Each engine sees every cache, and those of other rules have no room."""
        return np.where(self._engine_of == engine, capacity, 0.0)
