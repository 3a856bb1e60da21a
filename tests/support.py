"""Small markets, and plain references that share no code with the product."""

import shutil
import sys
from collections import deque
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest

from agents import CacheMarket, eviction_rule
from market import Scenario

COMMAND = shutil.which("cachemarket", path=Path(sys.executable).parent)
CASES = Path(__file__).parent / "cases"
RULES = ("lru", "lfu", "s3fifo", "gdsf")
TINY = {
    "hours": 3,
    "network.stations": 4,
    "network.overlap": 0.4,
    "network.capacity_gb": 25,
    "catalogue.contents": 150,
    "catalogue.providers": 3,
    "market.block_gb": 5,
}
TINY_FLAGS = [word for key, value in TINY.items() for word in ("--set", f"{key}={value}")]


def run(scenario=None, seed=0, **settings):
    model = CacheMarket(scenario, seed=seed, **settings)
    model.run_model()
    return model.results


def recorded(settings, *recorders):
    return CacheMarket.with_recorders(Scenario.from_dict({}).with_settings(settings), recorders)


def tiny(seed=0, **settings):
    return run(seed=seed, **TINY | settings)


def write_csv(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")
    return str(path)


def one_station(folder, contents, slots=1, hours=1, users=1):
    """A market to work out by hand: one user, 1 ms of backhaul, and contents of one block each.

    So a block's value for the station is its popularity. `contents` is {provider: [popularity]}.
    """
    rows = [
        (f"{provider}{n}", provider, 1, popularity)
        for provider, popularities in contents.items()
        for n, popularity in enumerate(popularities)
    ]
    return {
        "hours": hours,
        "network.sites": write_csv(folder / "s.csv", "x_m,y_m,operator", [(0, 0, "net")]),
        "network.capacity_gb": slots,
        "demand.points": write_csv(folder / "p.csv", "x_m,y_m,users", [(0, 0, users)]),
        "catalogue.file": write_csv(folder / "c.csv", "content,provider,size_gb,popularity", rows),
        "market.block_gb": 1,
    }


def best_total(bids):
    """The greatest total bid, over every way to give each slot a different row or none."""
    rows, slots = bids.shape
    padded = np.vstack([np.maximum(bids, 0), np.zeros((max(0, slots - rows), slots))])
    choices = permutations(range(len(padded)), slots)
    return max(sum(padded[row, slot] for slot, row in enumerate(choice)) for choice in choices)


def plain_delay(held, covers, users, backhaul_ms=1.0, downlink_ms=5.0, choosing_ms=0.0):
    """Equations 5 to 9 for one block: its users' total delay, and those served from a cache.

    `held` is the set of stations that hold it, and `covers` each region's set of stations.
    """
    back = backhaul_ms * sum(users)

    def down(station):
        return downlink_ms * sum(
            u for u, over in zip(users, covers, strict=True) if station in over
        )

    total = hits = 0.0
    for count, over in zip(users, covers, strict=True):
        ms, miss = min((down(i) + (0 if i in held else back), i not in held) for i in over)
        total += count * (choosing_ms * len(over) + ms)
        hits += count * (not miss)
    return total, hits


def libcachesim_hits(rule, capacity_bytes, contents, sizes):
    """Whether libCacheSim has a hit for each request."""
    libcachesim = pytest.importorskip("libcachesim")
    cache = getattr(libcachesim, rule.upper() if rule.islower() else rule)(
        capacity_bytes, hashpower=12
    )
    request, hits = libcachesim.Request(), []
    for content, size in zip(contents.tolist(), sizes.tolist(), strict=True):
        request.obj_id, request.obj_size = content + 1, int(size)
        hits.append(cache.get(request))
    return np.array(hits)


def register_fifo():
    """An eviction rule of a user's own, named `fifo`."""

    @eviction_rule("fifo")
    class Fifo:
        def __init__(self):
            self.queue = deque()

        def admit(self, content, size):
            self.queue.append(content)

        def evict(self):
            return self.queue.popleft()


def region_sets(coverage):
    return [frozenset(np.flatnonzero(row).tolist()) for row in coverage.matrix.toarray()]
