"""Compact groups of stations that hold their auctions one after another."""

from functools import lru_cache

import networkx as nx
import numpy as np
from scipy.sparse import diags_array, triu

from market.world.coverage import Discs


@lru_cache(maxsize=4)
def split_into_districts(discs: Discs, size: int | None) -> list[np.ndarray]:
    """Districts of at most `size` stations, by recursive Kernighan–Lin bisection.

    Each cut starts as a straight line across the group's longer side, placed so that both parts
    fill whole districts, and is then refined to lessen the area shared across it. Nothing is drawn
    at random: the partition moves revenue, so it depends on the map alone.
    """
    everyone = np.arange(len(discs))
    if size is None or len(discs) <= size:
        return [everyone]
    cover = discs.coverage.matrix
    shared_m2 = triu(cover.T @ diags_array(discs.region_m2) @ cover, k=1, format="csr")
    shared_m2.data = np.ceil(shared_m2.data.round(3))  # whole weights add up the same everywhere

    def split(group: np.ndarray) -> list[np.ndarray]:
        parts = -(-len(group) // size)
        if parts == 1:
            return [group]
        xy = discs.xy_m[group]
        order = np.argsort(xy[:, np.ptp(xy, axis=0).argmax()], kind="stable").tolist()
        cut = len(group) * (parts // 2) // parts
        graph = nx.from_scipy_sparse_array(shared_m2[group][:, group])
        halves = nx.community.kernighan_lin_bisection(graph, (set(order[:cut]), set(order[cut:])))
        ordered = sorted(sorted(half) for half in halves)
        return [district for half in ordered for district in split(group[half])]

    return split(everyone)
