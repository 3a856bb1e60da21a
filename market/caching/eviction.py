"""Every station's cache under an eviction rule, played one request at a time.

The rules are libCacheSim's LRU, LFU, S3FIFO and GDSF at their default settings:

- `lru` evicts the content whose last request is oldest.
- `lfu` evicts the content with the fewest requests since it came in; among equals, the one that
  reached that count first.
- `s3fifo` tries a new content in a small queue, a tenth of the cache. If it is asked for twice more
  it moves to the main queue. If not, it is evicted and remembered as a ghost, and a ghost that is
  asked for goes straight to the main queue. A content too large for the small queue is never kept.
- `gdsf` evicts the content of least priority; among equals, the one whose last request is oldest.
  A request sets a content's priority to that of the last one evicted, plus its requests / its size.
  A new content comes in before room is made, so it may be the one to go.

All stations share one array of entries, which grows with what is cached. A hash table finds an
entry by station and content, and each entry lies in a circular queue of its station, oldest first,
or under `gdsf` in its station's heap.
The rules' functions are all in this file, as Numba's cache misses changes in another.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

from market.compiled import in_place
from market.config import limits
from market.world.delay import Routes

RULES = ("lru", "lfu", "s3fifo", "gdsf")
_LRU, _LFU, _S3FIFO, _GDSF = range(4)
_SMALL_SHARE, _GHOST_SHARE = 0.1, 0.9  # of the capacity, under s3fifo
_HITS_TO_STAY, _MOST_HITS = 2, 3  # under s3fifo
_PRIORITY_BYTES = 1e6  # under gdsf, a request for so many adds 1. It matters only for rounding
_AHEAD = 4  # requests
BYTES_PER_GB = 1e9

# Entry 0 means "none", and its `next` starts the list of free entries. Then come the heads of each
# station's three queues; a head's `size` is that of its whole queue. Only s3fifo uses all three.
_MAIN, _SMALL, _GHOSTS = range(3)
_ENTRY = np.dtype(
    [
        ("content", np.int64),  # −1 in a head, a marker or a free entry
        ("size", np.float64),  # whole bytes, so that sums are exact
        ("head", np.int32),  # of its queue
        ("previous", np.int32),
        ("next", np.int32),
        ("same_bucket", np.int32),  # the next entry in its bucket of the hash table
        ("count", np.int32),  # s3fifo: its hits. gdsf, or a marker: the requests so far
        ("marker", np.int32),  # lfu: the entry that ends its group. gdsf: its first child
    ],
    align=True,
)
# Under gdsf, for each entry. A head has the priority last evicted, and counts the requests.
_RANK = np.dtype([("priority", np.float64), ("time", np.int64)])

# Inlined, since a call that passes arrays costs more than most of these functions do.
_inlined = register_jitable(forceinline=True)


class Requests(NamedTuple):
    """Requests in order of time."""

    content: np.ndarray  # (requests,): ids, which last from hour to hour
    size: np.ndarray  # (requests,): in whole bytes
    region: np.ndarray  # (requests,)


class Served(NamedTuple):
    """What became of each request."""

    station: np.ndarray  # (requests,): the station that served it
    hit: np.ndarray  # (requests,): from its cache
    admitted: np.ndarray  # (requests,): it was a miss, and the station kept a copy


class _Store(NamedTuple):
    rule: int
    entries: np.ndarray
    ranks: np.ndarray  # empty but under gdsf
    buckets: np.ndarray  # the hash table: each bucket's first entry
    capacity: np.ndarray  # (stations,) in bytes
    has_evicted: np.ndarray  # (stations,)


class StationCaches:
    """The caches of all stations. They start empty, and keep their state from call to call."""

    def __init__(self, rule: str, capacity_gb: np.ndarray) -> None:
        entries = np.zeros(1 + 3 * len(capacity_gb), _ENTRY)
        entries["content"] = -1
        entries["previous"] = entries["next"] = np.arange(len(entries))
        capacity, has_evicted = whole_bytes(capacity_gb), np.zeros(len(capacity_gb), bool)
        no_ranks = np.zeros(0, _RANK)
        self._store = _Store(
            RULES.index(rule), entries, no_ranks, np.zeros(0), capacity, has_evicted
        )
        self._grow()

    def play(self, requests: Requests, routes: Routes) -> Served:
        """Serve requests in order, each from the station that is quickest for it."""
        count = len(requests.content)
        served = Served(np.empty(count, np.int32), np.zeros(count, bool), np.zeros(count, bool))
        done = 0
        while (done := _play_in_order(self._store, requests, done, routes, served)) < count:
            self._grow()
        return served

    def _grow(self) -> None:
        """Double the entries, and build a hash table to suit."""
        old = self._store.entries
        check_copy_count(len(old) / 2)  # the other half may be ghosts or markers
        entries = np.zeros(max(2 * len(old), 64), _ENTRY)
        entries[: len(old)] = old
        buckets = np.zeros(1 << len(entries).bit_length(), np.int32)
        ranks = np.zeros(len(entries) * (self._store.rule == _GDSF), _RANK)
        ranks[: len(self._store.ranks)] = self._store.ranks
        self._store = self._store._replace(entries=entries, ranks=ranks, buckets=buckets)
        _take_in_new_entries(self._store, len(old))


def check_copy_count(count: float) -> None:
    """Refuse caches that would hold too many contents in all."""
    fix = "Lower network.capacity_gb, or keep fewer sites with network.bbox."
    limits.check(count, limits.CACHED_COPIES, "copies of contents in all caches", fix)


def whole_bytes(gb: np.ndarray) -> np.ndarray:
    """GB as whole bytes, in floats."""
    return np.rint(np.asarray(gb, dtype=float) * BYTES_PER_GB)


@in_place
def _play_in_order(
    store: _Store, requests: Requests, start: int, routes: Routes, served: Served
) -> int:
    """Returns how far it got, which is short of the end if the entries ran out."""
    entries = store.entries
    for n in range(start, len(requests.content)):
        if not entries[entries[0].next].next:  # a request may need two: a copy and a marker
            return n
        if n + 3 * _AHEAD < len(requests.content):
            _fetch_for_later_requests(store, requests, routes, n)
        content, size, region = requests.content[n], requests.size[n], requests.region[n]
        copy, server, least_ms = 0, routes.miss_station[region], routes.miss_ms[region]
        for link in range(routes.region_start[region], routes.region_start[region + 1]):
            station = routes.stations[link]
            delay_ms = routes.downlink_ms[station]
            # A copy wins a tie with a miss, and then the first station does.
            if delay_ms < least_ms or (delay_ms == least_ms and (not copy or station < server)):
                found = _find(store, station, content)
                if found and entries[found].head != _head(station, _GHOSTS):
                    copy, server, least_ms = found, station, delay_ms
        served.station[n] = server
        if copy:
            served.hit[n] = True
            _count_hit(store, copy)
        elif store.rule == _S3FIFO:
            served.admitted[n] = _admit_by_s3fifo(store, server, content, size)
        elif store.rule == _GDSF:
            served.admitted[n] = _admit_by_gdsf(store, server, content, size)
        else:
            served.admitted[n] = _admit(store, server, content, size)
    return len(requests.content)


@_inlined
def _count_hit(store: _Store, copy: int) -> None:
    entries = store.entries
    if store.rule == _LRU:
        _unlink(entries, copy)
        _link_before(entries, copy, entries[copy].head)
    elif store.rule == _LFU:
        marker = entries[copy].marker
        _unlink(entries, copy)
        _join_group_after(entries, copy, marker)
        _drop_marker_if_alone(entries, marker)
    elif store.rule == _GDSF:
        _leave_heap(store, copy)
        _count_request(store, copy)
    else:
        entries[copy].count = min(entries[copy].count + 1, _MOST_HITS)


@_inlined
def _admit(store: _Store, station: int, content: int, size: float) -> bool:
    """Under lru or lfu, whose queue has the next content to evict at its front."""
    entries, head = store.entries, _head(station, _MAIN)
    if size > store.capacity[station]:
        return False
    while entries[head].size + size > store.capacity[station] and entries[head].next != head:
        marker = entries[entries[head].next].marker
        _remove(store, entries[head].next)
        if store.rule == _LFU:
            _drop_marker_if_alone(entries, marker)
    copy = _add(store, head, content, size)
    if store.rule == _LFU:
        _unlink(entries, copy)
        _join_group_after(entries, copy, head)
    return True


# Under lfu a queue is sorted by count. Contents of one count are a group, which a marker ends.


@_inlined
def _join_group_after(entries: np.ndarray, copy: int, marker: int) -> None:
    """Put a copy last among those with one request more than `marker` has. A head has none."""
    count, following = entries[marker].count + 1, entries[marker].next
    group = entries[following].marker
    if entries[following].content < 0 or entries[group].count != count:
        group = _take_free(entries)
        entries[group].count = count
        _link_before(entries, group, following)
    entries[copy].marker = group
    _link_before(entries, copy, group)


@_inlined
def _drop_marker_if_alone(entries: np.ndarray, marker: int) -> None:
    if entries[entries[marker].previous].content < 0:
        _unlink(entries, marker)
        _set_free(entries, marker)


@_inlined
def _admit_by_s3fifo(store: _Store, station: int, content: int, size: float) -> bool:
    entries, capacity = store.entries, store.capacity[station]
    main, small = _head(station, _MAIN), _head(station, _SMALL)
    small_capacity = np.floor(_SMALL_SHARE * capacity)
    if size >= small_capacity:
        return False
    ghost = _find(store, station, content)
    if ghost:
        _remove(store, ghost)
    while entries[main].size + entries[small].size + size > capacity:
        store.has_evicted[station] = True
        main_is_full = entries[main].size > capacity - small_capacity
        if entries[small].next != small and not main_is_full:
            _evict_from_small(store, station)
        elif entries[main].next != main:
            _evict_from_main(store, main)
        else:  # both are empty, and only rounding of vast sizes says otherwise
            break
    first_filling = not store.has_evicted[station] and entries[small].size >= small_capacity
    _add(store, main if ghost or first_filling else small, content, size)
    return True


@_inlined
def _evict_from_small(store: _Store, station: int) -> None:
    entries, small, ghosts = store.entries, _head(station, _SMALL), _head(station, _GHOSTS)
    while entries[small].next != small:
        oldest = entries[small].next
        if entries[oldest].count < _HITS_TO_STAY:
            _move(entries, oldest, ghosts)
            room = np.floor(_GHOST_SHARE * store.capacity[station])
            while entries[ghosts].size > room and entries[ghosts].next != ghosts:
                _remove(store, entries[ghosts].next)
            return
        entries[oldest].count = 0
        _move(entries, oldest, _head(station, _MAIN))


@_inlined
def _evict_from_main(store: _Store, main: int) -> None:
    """Each hit buys a content one more turn through the queue."""
    entries, oldest = store.entries, store.entries[main].next
    while entries[oldest].count:
        entries[oldest].count -= 1
        _move(entries, oldest, main)
        oldest = entries[main].next
    _remove(store, oldest)


# Under gdsf a station's contents form a pairing heap, whose root is its head's only child. An
# entry's `next` is its next sibling, and its `previous` the sibling before it or else its parent.


@_inlined
def _admit_by_gdsf(store: _Store, station: int, content: int, size: float) -> bool:
    entries, head = store.entries, _head(station, _MAIN)
    if size > store.capacity[station]:
        return False
    copy = _remember(store, head, content, size)
    _count_request(store, copy)
    while entries[head].size > store.capacity[station] and entries[head].marker:
        least = entries[head].marker
        store.ranks[head].priority = store.ranks[least].priority
        _leave_heap(store, least)
        _forget(store, least)
    return entries[copy].content >= 0


@_inlined
def _count_request(store: _Store, copy: int) -> None:
    """Give a copy that is not in the heap its new priority, and put it there."""
    entry, rank = store.entries[copy], store.ranks[copy]
    station = store.ranks[entry.head]
    entry.count += 1
    station.time += 1
    rank.time = station.time
    rank.priority = station.priority + entry.count * _PRIORITY_BYTES / entry.size
    entry.marker = 0
    root = _meld(store.entries, store.ranks, store.entries[entry.head].marker, copy)
    store.entries[entry.head].marker = root
    store.entries[root].previous, store.entries[root].next = entry.head, 0


@in_place
def _leave_heap(store: _Store, copy: int) -> None:
    """Its children are melded in pairs, then from last to first, and the result takes its place."""
    entries, ranks = store.entries, store.ranks
    child, pairs = entries[copy].marker, 0
    while child:
        second = entries[child].next
        following = entries[second].next if second else 0
        pair = _meld(entries, ranks, second, child)
        entries[pair].next, pairs, child = pairs, pair, following
    heir = 0
    while pairs:
        following = entries[pairs].next
        heir, pairs = _meld(entries, ranks, heir, pairs), following
    before, after = entries[copy].previous, entries[copy].next
    if after:
        entries[after].previous = heir if heir else before
    if heir:
        entries[heir].previous, entries[heir].next, after = before, after, heir
    if entries[before].marker == copy:
        entries[before].marker = after
    else:
        entries[before].next = after


@_inlined
def _meld(entries: np.ndarray, ranks: np.ndarray, root: int, other: int) -> int:
    """Join two heaps, of which the first may be none, and return the root."""
    if not root:
        return other
    if (ranks[other].priority, ranks[other].time) < (ranks[root].priority, ranks[root].time):
        root, other = other, root
    sibling = entries[root].marker
    entries[other].previous, entries[other].next, entries[root].marker = root, sibling, other
    if sibling:
        entries[sibling].previous = other
    return root


# The queues, the hash table and the free entries.


@_inlined
def _head(station: int, queue: int) -> int:
    return 1 + 3 * station + queue


@_inlined
def _bucket(store: _Store, station: int, content: int) -> int:
    """A content's buckets lie side by side, so that neighbouring stations share a memory read."""
    mixed = (np.uint64(content) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(32)
    return (np.int64(mixed) + station) & (len(store.buckets) - 1)  # type: ignore[return-value]


@_inlined
def _station_of(entries: np.ndarray, entry: int) -> int:
    return (entries[entry].head - 1) // 3


@_inlined
def _find(store: _Store, station: int, content: int) -> int:
    """The station's copy or ghost of a content, or 0."""
    entries, entry = store.entries, store.buckets[_bucket(store, station, content)]
    while entry and (entries[entry].content != content or _station_of(entries, entry) != station):
        entry = entries[entry].same_bucket
    return entry


@_inlined
def _add(store: _Store, head: int, content: int, size: float) -> int:
    entry = _remember(store, head, content, size)
    _link_before(store.entries, entry, head)
    return entry


@_inlined
def _remember(store: _Store, head: int, content: int, size: float) -> int:
    """A new entry that takes up room and can be found, but is in no order yet."""
    entries, entry = store.entries, _take_free(store.entries)
    entries[entry].content, entries[entry].size, entries[entry].count = content, size, 0
    entries[entry].head = head
    entries[head].size += size
    _put_in_bucket(store, entry)
    return entry


@_inlined
def _put_in_bucket(store: _Store, entry: int) -> None:
    bucket = _bucket(store, _station_of(store.entries, entry), store.entries[entry].content)
    store.entries[entry].same_bucket, store.buckets[bucket] = store.buckets[bucket], entry


@_inlined
def _remove(store: _Store, entry: int) -> None:
    _fetch_for_next_eviction(store, store.entries[entry].next)
    _unlink(store.entries, entry)
    _forget(store, entry)


@_inlined
def _forget(store: _Store, entry: int) -> None:
    entries = store.entries
    bucket = _bucket(store, _station_of(entries, entry), entries[entry].content)
    before = store.buckets[bucket]
    if before == entry:
        store.buckets[bucket] = entries[entry].same_bucket
    else:
        while entries[before].same_bucket != entry:
            before = entries[before].same_bucket
        entries[before].same_bucket = entries[entry].same_bucket
    entries[entries[entry].head].size -= entries[entry].size
    _set_free(entries, entry)


@_inlined
def _move(entries: np.ndarray, entry: int, head: int) -> None:
    """To the back of one of its station's queues."""
    entries[entries[entry].head].size -= entries[entry].size
    entries[head].size += entries[entry].size
    entries[entry].head = head
    _unlink(entries, entry)
    _link_before(entries, entry, head)


@_inlined
def _unlink(entries: np.ndarray, entry: int) -> None:
    before, after = entries[entry].previous, entries[entry].next
    entries[before].next, entries[after].previous = after, before


@_inlined
def _link_before(entries: np.ndarray, entry: int, after: int) -> None:
    before = entries[after].previous
    entries[entry].previous, entries[entry].next = before, after
    entries[before].next = entries[after].previous = entry


@_inlined
def _take_free(entries: np.ndarray) -> int:
    entry = entries[0].next
    entries[0].next = entries[entry].next
    return entry


@_inlined
def _set_free(entries: np.ndarray, entry: int) -> None:
    entries[entry].content = -1
    entries[entry].next, entries[0].next = entries[0].next, entry


@njit(cache=True)
def _take_in_new_entries(store: _Store, first_new: int) -> None:
    for entry in range(len(store.entries) - 1, first_new - 1, -1):
        _set_free(store.entries, entry)
    for entry in range(first_new):
        if store.entries[entry].content >= 0:
            _put_in_bucket(store, entry)


# In large caches most of the time goes on waiting for memory, so these ask for it early.


@_inlined
def _fetch_for_later_requests(store: _Store, requests: Requests, routes: Routes, n: int) -> None:
    """Three steps, each of which reads what the last asked for: buckets, entries, neighbours."""
    entries, buckets = store.entries, store.buckets
    for bucket in _likely_buckets(store, requests, routes, n + 3 * _AHEAD):
        prefetch(buckets, bucket)
    for bucket in _likely_buckets(store, requests, routes, n + 2 * _AHEAD):
        prefetch(entries, buckets[bucket])
    for bucket in _likely_buckets(store, requests, routes, n + _AHEAD):
        prefetch(entries, entries[buckets[bucket]].previous)
        prefetch(entries, entries[buckets[bucket]].next)


@_inlined
def _likely_buckets(store: _Store, requests: Requests, routes: Routes, n: int) -> tuple[int, int]:
    """Those of the first and the last station over a request. Most have no other."""
    region, content = requests.region[n], requests.content[n]
    first = routes.stations[routes.region_start[region]]
    last = routes.stations[routes.region_start[region + 1] - 1]
    return _bucket(store, first, content), _bucket(store, last, content)


@_inlined
def _fetch_for_next_eviction(store: _Store, entry: int) -> None:
    entries = store.entries
    prefetch(store.buckets, _bucket(store, _station_of(entries, entry), entries[entry].content))
    prefetch(entries, entries[entry].next)


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    """Tell the processor that array[index] will soon be read. Numba has no such hint."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        first = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(first, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(hint, [address, *map(cgutils.int32_t, (0, 3, 1))])  # read, keep, data

    return types.void(array, index), build


prefetch: Any = intrinsic(_prefetch)  # called as prefetch(array, index)
