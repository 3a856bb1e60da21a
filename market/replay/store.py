"""The memory of the compiled rules: every cache's copies, in one array that grows with them.

A hash table finds an entry by its cache and content. Each cache has `QUEUES` circular queues,
oldest first, for its rule to use. Entry 0 means "none", and its `next` starts the list of free
entries. Then come the queues' heads. A head's `size` is that of its whole queue.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

from market.config import limits

QUEUES = 3
GHOST = -1  # an entry's `mark`, if only the content's name is remembered
CACHE_BITS = 28  # of a key. The content has the others
_AHEAD = 4  # requests
_ENTRY = np.dtype(
    [
        ("key", np.int64),  # −1 where there is no content, as in a head
        ("size", np.float64),
        ("previous", np.uint32),
        ("next", np.uint32),
        ("same_bucket", np.uint32),  # the next entry in its bucket of the hash table
        ("mark", np.int32),  # for the rule's own use
    ],
    align=True,
)
_RANK = np.dtype(
    [
        *[("priority", np.float64), ("time", np.int64)],  # as of its last request
        *[("heap_priority", np.float64), ("heap_time", np.int64)],  # as of its place in the heap
        *[("child", np.uint32), ("sibling", np.uint32)],
    ],
    align=True,
)

# Inlined, since a call that passes arrays costs more than most of these functions do.
inlined = register_jitable(forceinline=True)


class Store(NamedTuple):
    """`ranks`, `held_bytes` and `expires_s` are by entry, or empty if nothing needs them."""

    capacity: np.ndarray  # (caches,) in bytes
    entries: np.ndarray
    buckets: np.ndarray  # the hash table: each bucket's first entry
    ranks: np.ndarray  # for a rule that keeps a heap
    held_bytes: np.ndarray
    expires_s: np.ndarray


def empty_store(capacity: np.ndarray, has_ranks: bool) -> Store:
    """A store for caches of these capacities."""
    entries = np.zeros(1 + QUEUES * len(capacity), _ENTRY)
    entries["key"] = -1
    entries["previous"] = entries["next"] = np.arange(len(entries))
    ranks, nothing = np.zeros(len(entries) if has_ranks else 0, _RANK), np.zeros(0)
    return grown(Store(capacity, entries, nothing, ranks, nothing, nothing))


def grown(store: Store) -> Store:
    """The same store with twice the entries, and a hash table to suit."""
    old = len(store.entries)
    check_copy_count(old / 2)  # the other half may be ghosts or markers
    count = max(2 * old, 64)

    def longer(array: np.ndarray) -> np.ndarray:
        new = np.zeros(count if len(array) else 0, array.dtype)
        new.view(np.uint8)[: array.nbytes] = array.view(np.uint8)  # quicker than field by field
        return new

    # A sparse table has short chains, which is worth its memory while it is small.
    buckets = np.zeros((2 if count < 2**16 else 1) << count.bit_length(), np.uint32)
    by_entry = map(longer, (store.ranks, store.held_bytes, store.expires_s))
    store = Store(store.capacity, longer(store.entries), buckets, *by_entry)
    _take_in_new_entries(store, old)
    return store


def check_copy_count(count: float) -> None:
    """Refuse caches that would hold too many contents in all."""
    fix = "Lower network.capacity_gb, or keep fewer sites with network.bbox."
    limits.check(count, limits.CACHED_COPIES, "copies of contents in all caches", fix)


@inlined
def key_of(cache: int, content: int) -> int:
    return content << CACHE_BITS | cache


@inlined
def head_of(cache: int, queue: int = 0) -> int:
    return 1 + QUEUES * cache + queue


@inlined
def is_full(store: Store) -> bool:
    """Whether fewer entries are free than a request may need: a copy, and a marker."""
    return not store.entries[store.entries[0].next].next


@inlined
def find(store: Store, key: int) -> int:
    """The entry of a copy or a ghost, or 0."""
    entries, entry = store.entries, store.buckets[_bucket(store, key)]
    while entry and entries[entry].key != key:
        entry = entries[entry].same_bucket
    return entry


@inlined
def find_copy(store: Store, key: int) -> int:
    entry = find(store, key)
    return 0 if store.entries[entry].mark == GHOST else entry


@inlined
def remember(store: Store, head: int, key: int, size: float) -> int:
    """A new entry that takes up room and can be found, but is in no order yet."""
    entries, entry = store.entries, take_free(store.entries)
    entries[entry].key, entries[entry].size, entries[entry].mark = key, size, 0
    entries[head].size += size
    _put_in_bucket(store, entry)
    return entry


@inlined
def forget(store: Store, head: int, entry: int) -> None:
    """Free an entry that is in no order any more."""
    entries = store.entries
    bucket = _bucket(store, entries[entry].key)
    before = store.buckets[bucket]
    if before == entry:
        store.buckets[bucket] = entries[entry].same_bucket
    else:
        while entries[before].same_bucket != entry:
            before = entries[before].same_bucket
        entries[before].same_bucket = entries[entry].same_bucket
    entries[head].size -= entries[entry].size
    set_free(entries, entry)


@inlined
def append(store: Store, head: int, key: int, size: float) -> int:
    """A new entry at the back of a queue."""
    entry = remember(store, head, key, size)
    link_before(store.entries, entry, head)
    return entry


@inlined
def remove(store: Store, head: int, entry: int) -> None:
    """Free an entry of a queue. The one behind it is likely to go next, so that is prefetched."""
    entries = store.entries
    behind = entries[entries[entry].next]
    prefetch(store.buckets, _bucket(store, behind.key))
    prefetch(entries, behind.next)
    unlink(entries, entry)
    forget(store, head, entry)


@inlined
def move(entries: np.ndarray, entry: int, old_head: int, new_head: int) -> None:
    """From one queue to the back of another."""
    entries[old_head].size -= entries[entry].size
    entries[new_head].size += entries[entry].size
    unlink(entries, entry)
    link_before(entries, entry, new_head)


@inlined
def is_empty(entries: np.ndarray, head: int) -> bool:
    return entries[head].next == head


@inlined
def unlink(entries: np.ndarray, entry: int) -> None:
    before, after = entries[entry].previous, entries[entry].next
    entries[before].next, entries[after].previous = after, before


@inlined
def link_before(entries: np.ndarray, entry: int, after: int) -> None:
    before = entries[after].previous
    entries[entry].previous, entries[entry].next = before, after
    entries[before].next = entries[after].previous = entry


@inlined
def take_free(entries: np.ndarray) -> int:
    entry = entries[0].next
    entries[0].next = entries[entry].next
    return entry


@inlined
def set_free(entries: np.ndarray, entry: int) -> None:
    entries[entry].key = -1
    entries[entry].next, entries[0].next = entries[0].next, entry


@inlined
def look_ahead(store: Store, caches: np.ndarray, contents: np.ndarray, n: int) -> None:
    """Ask early for what later requests will read, since large caches mostly wait for memory.

    Each of three steps reads what the last asked for: a bucket, its entry, and its neighbours.
    """
    entries, buckets = store.entries, store.buckets
    if len(entries) > 2**14 and n + 3 * _AHEAD < len(contents):
        near, middle, far = n + _AHEAD, n + 2 * _AHEAD, n + 3 * _AHEAD
        prefetch(buckets, _bucket(store, key_of(caches[far], contents[far])))
        prefetch(entries, buckets[_bucket(store, key_of(caches[middle], contents[middle]))])
        entry = entries[buckets[_bucket(store, key_of(caches[near], contents[near]))]]
        prefetch(entries, entry.previous)
        prefetch(entries, entry.next)


@inlined
def _bucket(store: Store, key: int) -> Any:
    """A content's buckets lie side by side, so that neighbouring caches share a memory read."""
    mixed = (np.uint64(key >> CACHE_BITS) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(32)
    return (mixed + np.uint64(key & (2**CACHE_BITS - 1))) & np.uint64(len(store.buckets) - 1)


@inlined
def _put_in_bucket(store: Store, entry: int) -> None:
    bucket = _bucket(store, store.entries[entry].key)
    store.entries[entry].same_bucket, store.buckets[bucket] = store.buckets[bucket], entry


@njit(cache=True)
def _take_in_new_entries(store: Store, first_new: int) -> None:
    for entry in range(len(store.entries) - 1, first_new - 1, -1):
        set_free(store.entries, entry)
    for entry in range(first_new):
        if store.entries[entry].key >= 0:
            _put_in_bucket(store, entry)


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    """Tell the processor that array[index] will soon be read. Numba has no such hint."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        first = context.make_array(array)(context, builder, arguments[0]).data
        place = context.cast(builder, arguments[1], index, types.intp)
        address = builder.bitcast(builder.gep(first, [place]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(hint, [address, *map(cgutils.int32_t, (0, 3, 1))])  # read, keep, data

    return types.void(array, index), build


prefetch: Any = intrinsic(_prefetch)  # called as prefetch(array, index)
