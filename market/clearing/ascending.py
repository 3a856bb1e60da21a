"""The paper's Algorithm 2, step by step, on a networkx graph. It is slow, and meant to be read."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import networkx as nx
import numpy as np

BIDDER, SLOT = "bidder", "slot"
Node = tuple[str, int]


@dataclass(frozen=True, eq=False)
class Step:
    """One iteration. Slots count from 0, and the virtual slot comes last."""

    prices: np.ndarray  # (slots + 1,)
    preferred: np.ndarray  # (bidders, slots + 1): the edges of the preferred-storage graph
    matching: dict[int, int]  # bidder → slot
    constricted_bidders: list[int]  # empty in the last step
    constricted_slots: list[int]
    rise: float


def solve(
    bids: np.ndarray,
    reserves: np.ndarray,
    order: np.ndarray,
    watch: Callable[[Step], object] | None = None,
) -> tuple[np.ndarray, np.ndarray, int]:
    """Winners, prices, and the number of preferred-storage graphs built. Ties go by `order`."""
    bidders, virtual = bids.shape
    # Step 1. One node with room for all stands for the virtual slots. It is never constricted, so
    # the lowest price stays at 0, and the shift of step 6 has nothing to do. A bid that is
    # not above its reserve, or zero, is never preferred.
    values = np.column_stack([np.where(bids > reserves, bids, -np.inf), np.zeros(bidders)])
    prices = np.append(reserves, 0.0)  # step 2
    tolerance = 1e-13 * max(bids.max(initial=0), 0)
    graph = nx.Graph()
    graph.add_nodes_from((BIDDER, row) for row in range(bidders))
    preferred = np.zeros(values.shape, bool)
    matching: dict[int, int] = {}

    iterations = 0
    while True:
        iterations += 1
        profit = values - prices
        best = profit.max(axis=1)
        now_preferred = profit >= best[:, None] - tolerance
        graph.remove_edges_from(_edges(preferred & ~now_preferred))  # step 3
        graph.add_edges_from(_edges(now_preferred & ~preferred))
        preferred = now_preferred

        keenest_first = order[np.argsort(-best[order], kind="stable")].tolist()
        rows, slots = _grow_matching(graph, matching, keenest_first, virtual)  # steps 4 and 5
        rise = 0.0
        if rows:  # step 6
            elsewhere = np.delete(profit[rows], slots, axis=1)
            rise = float((best[rows] - elsewhere.max(axis=1)).min())
        if watch:
            watch(Step(prices.copy(), preferred, dict(matching), sorted(rows), sorted(slots), rise))
        if not rows:
            break
        prices[slots] += rise

    winners, paid = np.full(virtual, -1), np.zeros(virtual)  # step 7
    for row, slot in matching.items():
        if slot != virtual:
            winners[slot], paid[slot] = row, min(prices[slot], bids[row, slot])
    return winners, paid, iterations


def _edges(mask: np.ndarray) -> Iterable[tuple[Node, Node]]:
    return (((BIDDER, row), (SLOT, slot)) for row, slot in np.argwhere(mask).tolist())


def _grow_matching(
    graph: nx.Graph, matching: dict[int, int], bidders: list[int], virtual: int
) -> tuple[list[int], list[int]]:
    """Augment from every unmatched bidder. Return the first constricted set met, if any."""
    holder = {slot: row for row, slot in matching.items() if slot != virtual}
    constricted: tuple[list[int], list[int]] = ([], [])
    dead: set[int] = set()  # slots from which no augmenting path leads
    neighbours = dict(graph.adjacency())
    for root in bidders:
        if root in matching:
            continue
        reached_from: dict[int, int] = {}
        queue, end = deque([root]), None
        while queue and end is None:
            row = queue.popleft()
            for _, slot in neighbours[BIDDER, row]:
                if slot not in reached_from and slot not in dead:
                    reached_from[slot] = row
                    if slot not in holder:
                        end = slot
                        break
                    queue.append(holder[slot])
        if end is None:
            if not constricted[0]:
                constricted = ([root, *(holder[slot] for slot in reached_from)], [*reached_from])
            dead.update(reached_from)
        while end is not None:
            row = reached_from[end]
            if end != virtual:
                holder[end] = row
            matching[row], end = end, matching.get(row)
    return constricted
