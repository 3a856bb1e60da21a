"""Least recently used. A cache is one queue, in order of the last request."""

from market.replay.rules import CompiledRule, eviction_rule
from market.replay.store import (
    Store,
    append,
    head_of,
    inlined,
    is_empty,
    link_before,
    remove,
    unlink,
)


@inlined
def _hit(store: Store, cache: int, entry: int) -> None:
    unlink(store.entries, entry)
    link_before(store.entries, entry, head_of(cache))


@inlined
def _admit(store: Store, cache: int, key: int, size: float) -> int:
    _evict(store, cache, size)
    return append(store, head_of(cache), key, size)


@inlined
def _evict(store: Store, cache: int, size: float) -> None:
    entries, head = store.entries, head_of(cache)
    while entries[head].size + size > store.capacity[cache] and not is_empty(entries, head):
        remove(store, head, entries[head].next)


@eviction_rule("lru")
class LeastRecentlyUsed(CompiledRule):
    """Keeps what is asked for, and evicts the content whose last request is oldest."""

    hit, admit, evict = _hit, _admit, _evict
