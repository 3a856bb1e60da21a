"""The data ribbon: a provider's contents laid end to end and cut into blocks."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from market.workload.catalogue import Shelf

_SLACK = 1e-9  # of a block: ten contents of 0.1 GB fill one block of 1 GB, whatever the rounding


def count_blocks(total_gb: float, block_gb: float) -> int:
    return max(int(np.ceil(total_gb / block_gb - _SLACK)), int(total_gb > 0))


def count_slots(capacity_gb: np.ndarray, block_gb: float) -> np.ndarray:
    """Whole slots in each station, as floats, since an absurd block size overflows integers."""
    return np.floor(capacity_gb / block_gb + _SLACK)


@dataclass(frozen=True, eq=False)
class Ribbon:
    """One provider's blocks in one hour."""

    shelf: Shelf
    order: np.ndarray  # the shelf's contents as they lie on the ribbon
    start_gb: np.ndarray  # (contents,): where each lies, in catalogue order
    block_gb: float
    size_gb: np.ndarray  # (blocks,): the last may be short
    popularity: np.ndarray  # (blocks,)

    def __len__(self) -> int:
        return len(self.size_gb)

    def pieces(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Each piece's block, content id, and range within the content, in GB."""
        starts, sizes = self.start_gb[self.order], self.shelf.size_gb[self.order]
        cuts = np.arange(len(self)) * self.block_gb
        edges = np.unique(np.concatenate([starts, cuts, starts[-1:] + sizes[-1:]]))
        left, right = edges[:-1], edges[1:]
        block = np.searchsorted(cuts, left, side="right") - 1
        place = np.searchsorted(starts, left, side="right") - 1
        real = right - left > _SLACK * np.minimum(self.block_gb, sizes[place])
        ids = self.shelf.ids[self.order[place]]
        return block[real], ids[real], (left - starts[place])[real], (right - starts[place])[real]


def cut_ribbon(shelf: Shelf, block_gb: float) -> Ribbon:
    """Sort by popularity / size, highest first and ties in catalogue order, and cut."""
    density = shelf.popularity / shelf.size_gb
    wanted = np.flatnonzero(density)
    key = -density[wanted]
    order = np.argsort(key)  # several times faster than the stable sort, which only ties need
    if not np.diff(key[order]).all():
        order = np.argsort(key, kind="stable")
    order = np.concatenate([wanted[order], np.flatnonzero(density == 0)])
    blocks = count_blocks(float(shelf.size_gb.sum()), block_gb)
    start_gb, size_gb, popularity = _cut(order, shelf.size_gb, shelf.popularity, block_gb, blocks)
    return Ribbon(shelf, order, start_gb, block_gb, size_gb, popularity)


def kept_shares(ribbon: Ribbon, before: Ribbon, held_before: np.ndarray) -> np.ndarray:
    """(blocks, stations): the share of each block whose very bytes lay there an hour ago.

    `held_before` is (the blocks of `before`, stations). The two block sizes may differ.
    """
    same = ribbon.shelf.ids == before.shelf.ids
    return _kept(
        before.order,
        same,
        ribbon.shelf.size_gb,
        before.start_gb,
        before.block_gb,
        np.ascontiguousarray(held_before),
        ribbon.start_gb,
        ribbon.block_gb,
        ribbon.size_gb,
    )


@njit(cache=True)
def _cut(
    order: np.ndarray, size_gb: np.ndarray, popularity: np.ndarray, block_gb: float, blocks: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    start_gb = np.empty(len(order))
    block_size, block_popularity = np.full(blocks, block_gb), np.zeros(blocks)
    position, block = 0.0, 0
    for content in order:
        start_gb[content] = position
        end, left = position + size_gb[content], popularity[content]
        while block < blocks - 1 and end > (block + 1 + _SLACK) * block_gb:
            cut = max(position, (block + 1) * block_gb)
            piece = popularity[content] * (cut - position) / size_gb[content]
            block_popularity[block] += piece
            position, block, left = cut, block + 1, left - piece
        block_popularity[block] += left
        position = end
    if blocks:
        block_size[-1] = max(position - (blocks - 1) * block_gb, min(position, _SLACK * block_gb))
    return start_gb, block_size, block_popularity


@njit(cache=True)
def _kept(
    old_order: np.ndarray,
    same: np.ndarray,
    size_gb: np.ndarray,
    old_start: np.ndarray,
    old_gb: float,
    old_held: np.ndarray,
    new_start: np.ndarray,
    new_gb: float,
    new_sizes: np.ndarray,
) -> np.ndarray:
    old_blocks, stations = old_held.shape
    kept = np.zeros((len(new_sizes), stations))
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
                    kept[new, station] = 1.0 if share > 1 - _SLACK else share
                shared_gb[new] = 0.0
    return kept
