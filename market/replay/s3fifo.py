"""S3-FIFO (Yang et al., 2023). A cache has a main queue, a small one, and one of ghosts.

A copy's `mark` counts its hits. That of the main queue's head tells whether it has ever evicted.
"""

import numpy as np

from market.replay.rules import CompiledRule, eviction_rule
from market.replay.store import (
    GHOST,
    Store,
    append,
    find,
    head_of,
    inlined,
    is_empty,
    move,
    remove,
)

SMALL_SHARE, _GHOST_SHARE = 0.1, 0.9  # of the capacity
_MAIN, _SMALL, _GHOSTS = range(3)
_HITS_TO_STAY, _MOST_HITS = 2, 3


@inlined
def _hit(store: Store, cache: int, entry: int) -> None:
    store.entries[entry].mark = min(store.entries[entry].mark + 1, _MOST_HITS)


@inlined
def _admit(store: Store, cache: int, key: int, size: float) -> int:
    entries, main, small = store.entries, head_of(cache, _MAIN), head_of(cache, _SMALL)
    small_capacity = np.floor(SMALL_SHARE * store.capacity[cache])
    if size >= small_capacity:
        return 0
    ghost = find(store, key)
    if ghost:
        remove(store, head_of(cache, _GHOSTS), ghost)
    _evict(store, cache, size)
    first_filling = not entries[main].mark and entries[small].size >= small_capacity
    return append(store, main if ghost or first_filling else small, key, size)


@inlined
def _evict(store: Store, cache: int, size: float) -> None:
    entries, capacity = store.entries, store.capacity[cache]
    main, small = head_of(cache, _MAIN), head_of(cache, _SMALL)
    while entries[main].size + entries[small].size + size > capacity:
        entries[main].mark = 1
        main_is_full = entries[main].size > capacity - np.floor(SMALL_SHARE * capacity)
        if not is_empty(entries, small) and not main_is_full:
            _evict_from_small(store, cache)
        elif not is_empty(entries, main):
            _evict_from_main(store, main)
        else:  # both are empty, and only rounding of vast sizes says otherwise
            break


@inlined
def _evict_from_small(store: Store, cache: int) -> None:
    entries, small, ghosts = store.entries, head_of(cache, _SMALL), head_of(cache, _GHOSTS)
    while not is_empty(entries, small):
        oldest = entries[small].next
        if entries[oldest].mark < _HITS_TO_STAY:
            entries[oldest].mark = GHOST
            move(entries, oldest, small, ghosts)
            room = np.floor(_GHOST_SHARE * store.capacity[cache])
            while entries[ghosts].size > room and not is_empty(entries, ghosts):
                remove(store, ghosts, entries[ghosts].next)
            return
        entries[oldest].mark = 0
        move(entries, oldest, small, head_of(cache, _MAIN))


@inlined
def _evict_from_main(store: Store, main: int) -> None:
    """Each hit buys a content one more turn through the queue."""
    entries, oldest = store.entries, store.entries[main].next
    while entries[oldest].mark:
        entries[oldest].mark -= 1
        move(entries, oldest, main, main)
        oldest = entries[main].next
    remove(store, main, oldest)


@eviction_rule("s3fifo")
class S3Fifo(CompiledRule):
    """Tries a new content in a small queue, a tenth of the cache, and keeps it if it is in demand.

    If it is asked for twice more, it moves to the main queue. If not, it is evicted and remembered
    as a ghost, and a ghost that is asked for goes straight to the main queue. A content too large
    for the small queue is never kept.
    """

    hit, admit, evict = _hit, _admit, _evict
