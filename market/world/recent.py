"""Worlds that were played lately, so that playing one again with other strategies is cheap."""

import threading
from collections.abc import Hashable

from cachetools import LRUCache

from market.config.scenario import Scenario
from market.inputs import Inputs, read_inputs
from market.world.world import World, world_settings

_MOST_BYTES = 256_000_000
_LARGEST_BYTES = 32_000_000  # of a world that is kept
_MOST_WORLDS = 256  # kept or remembered
_LOCK = threading.Lock()
# Most worlds are played once, so only the last is kept until one is asked for a second time.
_last: LRUCache[Hashable, World] = LRUCache(1)
_replayed: LRUCache[Hashable, World] = LRUCache(
    _MOST_BYTES, lambda world: max(world.size_bytes, _MOST_BYTES // _MOST_WORLDS)
)
_seen: LRUCache[int, bool] = LRUCache(_MOST_WORLDS)


def world_of(scenario: Scenario, seed: int, inputs: Inputs | None = None) -> World:
    """The world of a scenario and a seed. `inputs` are its files, if they have been read."""
    inputs = read_inputs(scenario) if inputs is None else inputs
    key = (world_settings(scenario).model_dump_json(exclude_unset=True), seed, inputs)
    with _LOCK:
        world = _replayed.get(key) or _last.get(key)
        _last.clear()
    world = world or World(scenario, seed, inputs)
    if world.size_bytes <= _LARGEST_BYTES:
        with _LOCK:
            (_replayed if hash(key) in _seen else _last)[key] = world
            _seen[hash(key)] = True
    return world


def forget_worlds() -> None:
    """Free them all, so that the next run builds its own."""
    with _LOCK:
        for kept in (_last, _replayed, _seen):
            kept.clear()
