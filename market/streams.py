"""Random streams, one for each purpose, so that no draw disturbs another."""

from hashlib import blake2b

import numpy as np


def stream(seed: int, *purpose: str | int) -> np.random.Generator:
    """The generator that a run's seed spawns for a purpose, such as ("users", hour)."""
    key = [
        part if isinstance(part, int) else int.from_bytes(blake2b(part.encode()).digest()[:8])
        for part in purpose
    ]
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
