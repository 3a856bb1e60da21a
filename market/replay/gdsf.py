"""Greedy dual size frequency (Cherkasova, 1998). A cache is a pairing heap, least priority first.

The root is the head's only child. An entry's `next` is its next sibling, its `previous` the sibling
before it or else its parent, and its `mark` counts its requests. The head's rank has the priority
that was last evicted, and counts all requests.
"""

import numpy as np

from market.replay.rules import CompiledRule, eviction_rule
from market.replay.store import Store, forget, head_of, inlined, remember

_PRIORITY_BYTES = 1e6  # a request for so many adds 1. It matters only for rounding


@inlined
def _hit(store: Store, cache: int, entry: int) -> None:
    _leave_heap(store.entries, store.ranks, entry)
    _count_request(store, head_of(cache), entry)


@inlined
def _admit(store: Store, cache: int, key: int, size: float) -> int:
    entry = remember(store, head_of(cache), key, size)
    _count_request(store, head_of(cache), entry)
    _evict(store, cache, 0.0)
    return entry if store.entries[entry].key >= 0 else 0


@inlined
def _evict(store: Store, cache: int, size: float) -> None:
    ranks, head = store.ranks, head_of(cache)
    while store.entries[head].size + size > store.capacity[cache] and ranks[head].child:
        least = ranks[head].child
        ranks[head].priority = ranks[least].priority
        _leave_heap(store.entries, ranks, least)
        forget(store, head, least)


@inlined
def _count_request(store: Store, head: int, entry: int) -> None:
    """Give a copy that is not in the heap its new priority, and put it there."""
    entries, ranks = store.entries, store.ranks
    entries[entry].mark = requests = min(entries[entry].mark + 1, 2**31 - 1)
    ranks[head].time += 1
    ranks[entry].time, ranks[entry].child = ranks[head].time, 0
    ranks[entry].priority = ranks[head].priority + requests * _PRIORITY_BYTES / entries[entry].size
    ranks[head].child = root = _meld(entries, ranks, ranks[head].child, entry)
    entries[root].previous, entries[root].next = head, 0


@inlined
def _leave_heap(entries: np.ndarray, ranks: np.ndarray, entry: int) -> None:
    """Its children are melded in pairs, then from last to first, and the result takes its place."""
    child, pairs = ranks[entry].child, 0
    while child:
        second = entries[child].next
        following = entries[second].next if second else 0
        pair = _meld(entries, ranks, second, child)
        entries[pair].next, pairs, child = pairs, pair, following
    heir = 0
    while pairs:
        following = entries[pairs].next
        heir, pairs = _meld(entries, ranks, heir, pairs), following
    before, after = entries[entry].previous, entries[entry].next
    if after:
        entries[after].previous = heir if heir else before
    if heir:
        entries[heir].previous, entries[heir].next, after = before, after, heir
    if ranks[before].child == entry:
        ranks[before].child = after
    else:
        entries[before].next = after


@inlined
def _meld(entries: np.ndarray, ranks: np.ndarray, root: int, other: int) -> int:
    """Join two heaps, of which the first may be none, and return the root."""
    if not root:
        return other
    if (ranks[other].priority, ranks[other].time) < (ranks[root].priority, ranks[root].time):
        root, other = other, root
    sibling = ranks[root].child
    entries[other].previous, entries[other].next, ranks[root].child = root, sibling, other
    if sibling:
        entries[sibling].previous = other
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
