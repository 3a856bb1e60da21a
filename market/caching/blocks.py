"""The data ribbon: a provider's contents laid end to end and cut into blocks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from numba import njit

from market.world.catalogue import Shelf
from market.world.world import SLACK


def count_blocks(total_gb: float, block_gb: float) -> int:
    return max(int(np.ceil(total_gb / block_gb - SLACK)), int(total_gb > 0))


@dataclass(frozen=True, eq=False)
class Ribbon:
    """One provider's blocks in one hour, sorted and cut on the popularities that it expects."""

    shelf: Shelf
    order: np.ndarray  # the shelf's contents as they lie on the ribbon
    start_gb: np.ndarray  # (contents,): where each lies, in catalogue order
    block_gb: float
    size_gb: np.ndarray  # (blocks,): the last may be short
    popularity: np.ndarray  # (blocks,)
    asked_gb: np.ndarray  # (blocks,): the GB of each that one user asks for in the hour

    def __len__(self) -> int:
        return len(self.size_gb)

    def under(self, truth: Shelf) -> "Ribbon":
        """The same blocks, with the popularities that their contents really have."""
        return (
            self
            if truth.popularity is self.shelf.popularity
            else _laid(truth, self.order, self.block_gb)
        )

    def pieces(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Each piece's block, its content's place on the shelf, and its range in that, in GB."""
        starts, sizes = self.start_gb[self.order], self.shelf.size_gb[self.order]
        cuts = np.arange(len(self)) * self.block_gb
        edges = np.unique(np.concatenate([starts, cuts, starts[-1:] + sizes[-1:]]))
        left, right = edges[:-1], edges[1:]
        block = np.searchsorted(cuts, left, side="right") - 1
        place = np.searchsorted(starts, left, side="right") - 1
        real = right - left > SLACK * np.minimum(self.block_gb, sizes[place])
        from_gb, to_gb = left - starts[place], right - starts[place]
        return block[real], self.order[place][real], from_gb[real], to_gb[real]


def cut_ribbon(shelf: Shelf, block_gb: float) -> Ribbon:
    """Sort by popularity / size, highest first and ties in catalogue order, and cut."""
    key, order = _sort_keys(shelf.popularity, shelf.size_gb)
    ranks = key.argsort()  # several times faster than the stable sort, which only ties need
    if not _arrange(order, key, ranks, False):
        _arrange(order, key, key.argsort(kind="stable"), True)
    return _laid(shelf, order, block_gb)


def _laid(shelf: Shelf, order: np.ndarray, block_gb: float) -> Ribbon:
    blocks = count_blocks(float(shelf.size_gb.sum()), block_gb)
    sent_gb = shelf.popularity * shelf.size_gb if shelf.sent_gb is None else shelf.sent_gb
    start_gb, *by_block = _cut(order, shelf.size_gb, shelf.popularity, sent_gb, block_gb, blocks)
    return Ribbon(shelf, order, start_gb, block_gb, *by_block)


@dataclass(frozen=True, eq=False)
class Blocks:
    """Every provider's blocks in one hour, as the rows of one table."""

    ribbons: Sequence[Ribbon]  # by provider. Under leases, blocks are bare space and have none
    rows: Sequence[slice]  # by provider
    owner: np.ndarray  # (rows,): the provider's number
    popularity: np.ndarray  # (rows,): as forecast

    @classmethod
    def stack(cls, ribbons: Sequence[Ribbon], order: Sequence[int]) -> "Blocks":
        """Lay out the providers' ribbons in an `order` that keeps each ring's together."""
        return cls.bare([ribbon.popularity for ribbon in ribbons], order, ribbons)

    @classmethod
    def bare(
        cls, by_provider: Sequence[np.ndarray], order: Sequence[int], ribbons: Sequence[Ribbon] = ()
    ) -> "Blocks":
        """The same for blocks of these popularities, whatever they hold."""
        sizes = [len(by_provider[provider]) for provider in order]
        spans = dict(zip(order, pairwise(accumulate(sizes, initial=0)), strict=True))
        rows = [slice(*spans[provider]) for provider in range(len(by_provider))]
        popularity = np.concatenate([by_provider[provider] for provider in order])
        return cls(ribbons, rows, np.repeat(order, sizes), popularity)

    def __len__(self) -> int:
        return len(self.owner)

    def under(self, truth: Sequence[Shelf]) -> list[Ribbon]:
        """Each provider's blocks, with the popularities that their contents really have."""
        return [ribbon.under(shelf) for ribbon, shelf in zip(self.ribbons, truth, strict=True)]

    def by_row(self, by_provider: Iterable[np.ndarray]) -> np.ndarray:
        """One array for the whole table, from one for each provider's blocks."""
        column = np.empty(len(self))
        for rows, amounts in zip(self.rows, by_provider, strict=True):
            column[rows] = amounts
        return column

    def names(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """For some rows, the provider's number and the block's place on its ribbon, from 1."""
        provider = self.owner[rows]
        first_row = np.array([own.start for own in self.rows])
        return {"provider": provider, "block": rows - first_row[provider] + 1}


@njit(cache=True)
def _sort_keys(popularity: np.ndarray, size_gb: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The negated popularity per GB of the contents that have any; and those, then the others."""
    count = len(popularity)
    key = -popularity / size_gb
    wanted, idle = np.empty(count, np.uint32), np.empty(count, np.uint32)
    kept = 0
    for content in range(count):  # with no branch, since neither way is the likelier
        own = key[content]
        key[kept], wanted[kept], idle[content - kept] = own, content, content
        kept += own != 0
    wanted[kept:] = idle[: count - kept]
    return key[:kept], wanted


@njit(cache=True)
def _arrange(order: np.ndarray, key: np.ndarray, ranks: np.ndarray, stable: bool) -> bool:
    """Sort the start of `order` by `ranks`, unless they break a tie and are not `stable`."""
    if not stable:
        for n in range(len(ranks) - 1):
            if key[ranks[n]] == key[ranks[n + 1]]:
                return False
    order[: len(ranks)] = order[ranks]
    return True


@njit(cache=True)
def _cut(
    order: np.ndarray,
    size_gb: np.ndarray,
    popularity: np.ndarray,
    sent_gb: np.ndarray,
    block_gb: float,
    blocks: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Where each content starts; and each block's size, popularity and GB asked for by a user."""
    start_gb = np.empty(len(order))
    block_size, block_popularity = np.full(blocks, block_gb), np.zeros(blocks)
    asked_gb = np.zeros(blocks)
    position, block = 0.0, 0
    for content in order:
        start_gb[content] = position
        end, left = position + size_gb[content], popularity[content]
        left_gb = sent_gb[content]
        while block < blocks - 1 and end > (block + 1 + SLACK) * block_gb:
            cut = max(position, (block + 1) * block_gb)
            piece = popularity[content] * (cut - position) / size_gb[content]
            block_popularity[block] += piece
            piece_gb = sent_gb[content] * (cut - position) / size_gb[content]
            asked_gb[block] += piece_gb
            position, block, left, left_gb = cut, block + 1, left - piece, left_gb - piece_gb
        block_popularity[block] += left
        asked_gb[block] += left_gb
        position = end
    if blocks:
        block_size[-1] = max(position - (blocks - 1) * block_gb, min(position, SLACK * block_gb))
    return start_gb, block_size, block_popularity, asked_gb
