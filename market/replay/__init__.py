"""Caches that fill themselves, played one request at a time.

A cache is a number, with an eviction rule and a capacity that may change. This layer does not know
whose it is: a station's shared cache, a provider's slice, a shadow cache and a parent are all alike
to it. Nor does it know of files, users or auctions.

caches.py is the way in, serving.py says what a request gets, and each rule is a file of its own.
"""

# The rules register themselves, in the order in which they are listed to users.
from market.replay import lru, lfu, s3fifo, gdsf  # noqa: F401, I001
from market.replay.caches import Caches
from market.replay.requests import BYTES_PER_GB, NO_CACHE, Requests, Routes, Served, whole_bytes
from market.replay.rules import EVICTION_RULES, eviction_rule

__all__ = [
    "BYTES_PER_GB",
    "EVICTION_RULES",
    "NO_CACHE",
    "Caches",
    "Requests",
    "Routes",
    "Served",
    "eviction_rule",
    "whole_bytes",
]
