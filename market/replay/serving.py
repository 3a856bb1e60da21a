"""What a request gets from a cache, whatever the rule.

A copy takes the room of the whole content, but holds only the first bytes, as far as they have been
fetched, and only until its lifetime ends. So a cache saves no more than was sent, and serves only
what it fetched earlier.

The one loop below is compiled with each built-in rule, and runs as plain Python with a user's.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from market.replay.requests import HIT, KEPT, STALE, Requests, Routes, Served
from market.replay.store import CACHE_BITS, is_full, look_ahead


class Hooks(NamedTuple):
    """How the loop reaches a store. An entry is anything that indexes its `held_bytes`, or 0."""

    find_copy: Callable  # (store, key)
    hit: Callable  # (store, cache, entry)
    admit: Callable  # (store, cache, key, size), which gives the new entry


def serving_loop(hooks: Hooks, compiled_as: str = "") -> Callable[..., int]:
    """A function that serves requests from `start` on, and returns how far it got.

    A loop that is to be compiled works on a `Store`, and stops short if that is full. Numba's disk
    cache knows it by `compiled_as`.
    """
    find_copy, hit, admit = hooks
    is_compiled = bool(compiled_as)

    def serve(store: Any, requests: Requests, routes: Routes, served: Served, start: int) -> int:
        _ = compiled_as
        contents, sizes, sent_bytes, first_bytes, lifetimes_s, times_s = requests
        caches, outcomes, from_copy = served
        capacity, held_bytes, expires_s = store.capacity, store.held_bytes, store.expires_s
        has_sent, has_parts = len(sent_bytes) > 0, len(first_bytes) > 0
        has_lifetimes, has_routes = len(lifetimes_s) > 0, len(routes.route) > 0
        for n in range(start, len(contents)):
            if is_compiled:
                if is_full(store):
                    return n
                look_ahead(store, caches, contents, n)
            cache, name, size = caches[n], contents[n] << CACHE_BITS, sizes[n]
            if cache < 0 or (has_lifetimes and lifetimes_s[n] <= 0):
                continue
            if has_routes:
                route = routes.route[n]
                for link in range(routes.start[route], routes.start[route + 1]):
                    entry = find_copy(store, name | routes.caches[link])
                    if entry and not (has_lifetimes and times_s[n] >= expires_s[entry]):
                        cache = caches[n] = routes.caches[link]
                        break
            if size > capacity[cache]:
                continue
            first = first_bytes[n] if has_parts else 0.0
            end = min(first + sent_bytes[n], size) if has_sent else size
            entry = find_copy(store, name | cache)

            if entry and not (has_lifetimes and times_s[n] >= expires_s[entry]):
                held = held_bytes[entry] if has_sent else size
                from_copy[n] = max(min(end, held) - first, 0.0)
                if first <= held < end:
                    held_bytes[entry] = end
                if first == 0:
                    outcomes[n] = HIT
                    hit(store, cache, entry)
            elif first == 0:
                if entry:  # it is fetched again, into the room that it has
                    outcomes[n] = STALE
                    hit(store, cache, entry)
                elif end > 0:
                    entry = admit(store, cache, name | cache, size)
                    if entry:
                        outcomes[n] = KEPT
                if entry and end > 0:
                    if has_sent:
                        held_bytes[entry] = end
                    if has_lifetimes:
                        expires_s[entry] = times_s[n] + lifetimes_s[n]
        return len(contents)

    return serve
