"""Least frequently used. A cache is one queue, sorted by the count of requests.

Contents of one count are a group, which a marker ends. A copy's `mark` is its group's marker, and
a marker's `mark` is the count.
"""

import numpy as np

from market.replay.rules import CompiledRule, eviction_rule
from market.replay.store import (
    Store,
    head_of,
    inlined,
    is_empty,
    link_before,
    remember,
    remove,
    set_free,
    take_free,
    unlink,
)


@inlined
def _hit(store: Store, cache: int, entry: int) -> None:
    marker = store.entries[entry].mark
    unlink(store.entries, entry)
    _join_group_after(store.entries, entry, marker)
    _drop_marker_if_alone(store.entries, marker)


@inlined
def _admit(store: Store, cache: int, key: int, size: float) -> int:
    _evict(store, cache, size)
    entry = remember(store, head_of(cache), key, size)
    _join_group_after(store.entries, entry, head_of(cache))
    return entry


@inlined
def _evict(store: Store, cache: int, size: float) -> None:
    entries, head = store.entries, head_of(cache)
    while entries[head].size + size > store.capacity[cache] and not is_empty(entries, head):
        marker = entries[entries[head].next].mark
        remove(store, head, entries[head].next)
        _drop_marker_if_alone(entries, marker)


@inlined
def _join_group_after(entries: np.ndarray, entry: int, marker: int) -> None:
    """Put a copy last among those with one request more than `marker` has. A head has none."""
    count, following = min(entries[marker].mark + 1, 2**31 - 1), entries[marker].next
    group = entries[following].mark
    if entries[following].key < 0 or entries[group].mark != count:
        group = take_free(entries)
        entries[group].mark = count
        link_before(entries, group, following)
    entries[entry].mark = group
    link_before(entries, entry, group)


@inlined
def _drop_marker_if_alone(entries: np.ndarray, marker: int) -> None:
    if entries[entries[marker].previous].key < 0:
        unlink(entries, marker)
        set_free(entries, marker)


@eviction_rule("lfu")
class LeastFrequentlyUsed(CompiledRule):
    """Keeps what is asked for, and evicts the content with the fewest requests since it came in.

    Among equals, it evicts the one that reached that count first.
    """

    hit, admit, evict = _hit, _admit, _evict
