"""What the stations hold: the blocks that were last placed in them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit

from market.caching.blocks import Blocks, Ribbon
from market.world.world import SLACK


@dataclass(frozen=True, eq=False)
class BlockCaches:
    """Copies of blocks in stations. Each of the three arrays has an entry for each copy."""

    blocks: Blocks
    row: np.ndarray
    station: np.ndarray
    new_share: np.ndarray  # of the copy's bytes, which the station did not hold an hour before

    def __deepcopy__(self, memo: object) -> "BlockCaches":
        return self  # it never changes


def kept_shares(blocks: Blocks, caches: BlockCaches | None, stations: int) -> np.ndarray:
    """(blocks, stations): the share of each new block whose very bytes a station holds now.

    The block size may have changed since the caches were filled.
    """
    kept = np.zeros((len(blocks), stations))
    if caches and len(caches.row):
        held = np.zeros((len(caches.blocks), stations), bool)
        held[caches.row, caches.station] = True
        for provider, new in enumerate(blocks.ribbons):
            old, old_rows = caches.blocks.ribbons[provider], caches.blocks.rows[provider]
            same = new.shelf.ids == old.shelf.ids
            _add_kept(kept[blocks.rows[provider]], held[old_rows], same, _cuts(old), _cuts(new))
    return kept


class _Cuts(NamedTuple):
    """A `Ribbon`, as the compiled loop takes it."""

    order: np.ndarray
    start_gb: np.ndarray
    content_gb: np.ndarray
    block_gb: float
    size_gb: np.ndarray


def _cuts(ribbon: Ribbon) -> _Cuts:
    return _Cuts(
        ribbon.order, ribbon.start_gb, ribbon.shelf.size_gb, ribbon.block_gb, ribbon.size_gb
    )


@njit(cache=True)
def _add_kept(
    kept: np.ndarray, old_held: np.ndarray, same: np.ndarray, before: _Cuts, after: _Cuts
) -> None:
    """`same` tells the contents that have not been replaced by new ones."""
    old_order, old_start, old_gb = before.order, before.start_gb, before.block_gb
    new_start, new_gb, new_sizes = after.start_gb, after.block_gb, after.size_gb
    size_gb = after.content_gb
    old_blocks, stations = old_held.shape
    holders = np.empty(stations, np.int64)
    shared_gb = np.zeros(len(new_sizes))  # between the old block in hand and each new one
    first = 0
    for old in range(old_blocks):
        count = 0
        for station in range(stations):
            holders[count] = station
            count += old_held[old, station]
        if not count:
            continue
        low, high = old * old_gb, (old + 1) * old_gb
        while first + 1 < len(old_order) and old_start[old_order[first + 1]] <= low:
            first += 1
        least, most = len(new_sizes), -1
        for content in old_order[first:]:
            if old_start[content] >= high:
                break
            if not same[content]:
                continue
            # The content's range within the old block, moved to its place on the new ribbon.
            left = new_start[content] + max(0.0, low - old_start[content])
            right = new_start[content] + min(size_gb[content], high - old_start[content])
            for new in range(int(left / new_gb), min(int(right / new_gb) + 1, len(new_sizes))):
                shared_gb[new] += max(0.0, min(right, (new + 1) * new_gb) - max(left, new * new_gb))
                least, most = min(least, new), max(most, new)
        for new in range(least, most + 1):
            if shared_gb[new] > 0:
                for station in holders[:count]:
                    share = kept[new, station] + shared_gb[new] / new_sizes[new]
                    kept[new, station] = 1.0 if share > 1 - SLACK else share
                shared_gb[new] = 0.0
