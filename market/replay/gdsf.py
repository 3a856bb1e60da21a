"""Greedy dual size frequency (Cherkasova, 1998). A cache is a pairing heap, least priority first.

The heap is in `ranks`, and its root is the head's only child. A hit only raises a copy's priority,
so it is noted, and the copy is moved once it has come to the root. An entry's `mark` counts its
requests. The head's rank has the priority that was last evicted, and counts all requests.
"""

import numpy as np

from market.replay.rules import CompiledRule, eviction_rule
from market.replay.store import Store, forget, head_of, inlined, prefetch, remember

_PRIORITY_BYTES = 1e6  # a request for so many adds 1. It matters only for rounding


@inlined
def _hit(store: Store, cache: int, entry: int) -> None:
    copy, rank, head = store.entries[entry], store.ranks[entry], store.ranks[head_of(cache)]
    copy.mark = min(copy.mark + 1, 2**31 - 1)
    head.time += 1
    rank.time, rank.priority = head.time, head.priority + copy.mark * _PRIORITY_BYTES / copy.size


@inlined
def _admit(store: Store, cache: int, key: int, size: float) -> int:
    entry = remember(store, head_of(cache), key, size)
    _hit(store, cache, entry)
    _push(store.ranks, head_of(cache), entry)
    _evict(store, cache, 0.0)
    return entry if store.entries[entry].key >= 0 else 0


@inlined
def _evict(store: Store, cache: int, size: float) -> None:
    ranks, head = store.ranks, head_of(cache)
    while store.entries[head].size + size > store.capacity[cache] and ranks[head].child:
        least = ranks[head].child
        prefetch(store.entries, least)
        ranks[head].child = _heir(ranks, least)
        if ranks[least].heap_time < ranks[least].time:
            _push(ranks, head, least)
        else:
            ranks[head].priority = ranks[least].priority
            forget(store, head, least)


@inlined
def _push(ranks: np.ndarray, head: int, entry: int) -> None:
    rank = ranks[entry]
    rank.heap_priority, rank.heap_time, rank.child = rank.priority, rank.time, 0
    ranks[head].child = _meld(ranks, ranks[head].child, entry)


@inlined
def _heir(ranks: np.ndarray, root: int) -> int:
    """The new root: the old one's children, melded in pairs and then from last to first."""
    child, pairs = ranks[root].child, 0
    while child:
        second = ranks[child].sibling
        following = ranks[second].sibling if second else 0
        pair = _meld(ranks, second, child)
        ranks[pair].sibling, pairs, child = pairs, pair, following
    heir = 0
    while pairs:
        following = ranks[pairs].sibling
        heir, pairs = _meld(ranks, heir, pairs), following
    return heir


@inlined
def _meld(ranks: np.ndarray, root: int, other: int) -> int:
    """Join two heaps, of which the first may be none, and return the root."""
    if not root:
        return other
    one, two = ranks[root], ranks[other]
    is_less = (two.heap_priority < one.heap_priority) | (
        (two.heap_priority == one.heap_priority) & (two.heap_time < one.heap_time)
    )
    root, other = (other, root) if is_less else (root, other)
    ranks[other].sibling, ranks[root].child = ranks[root].child, other
    return root


@eviction_rule("gdsf")
class GreedyDualSizeFrequency(CompiledRule):
    """Keeps the contents with the most recent requests for their size.

    It evicts the content of least priority; among equals, the one whose last request is oldest. A
    request sets a content's priority to that of the last one evicted, plus its requests / its size.
    A new content comes in before room is made, so it may be the one to go.
    """

    hit, admit, evict = _hit, _admit, _evict
    has_ranks = True
