"""Clearing one multi-object auction: the best matching and the least prices that support it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from market.clearing import ascending, fast
from market.config.limits import BID
from market.errors import InputError, suggest


@dataclass(eq=False, slots=True)
class Outcome:
    """Who wins each lot of an auction, and what it costs.

    `clear` and `Auction.match` return one, and a mechanism yields one to award its lots.

    Attributes
    ----------
    winners : array
        For each lot, the row of the bids that wins it, or −1.
    prices : array
        For each lot, what its winner pays. It is 0 for an unsold lot.
    iterations : int or None
        The preferred-storage graphs that the ascending solver built.

    Examples
    --------
    >>> clear([[5], [3]])
    Outcome(winners=array([0]), prices=array([3.]), iterations=None)
    """

    winners: np.ndarray
    prices: np.ndarray
    iterations: int | None = None


def clear(
    bids: ArrayLike,
    *,
    solver: str = "fast",
    reserves: ArrayLike | None = None,
    seed: int | None = None,
) -> Outcome:
    """Clear an auction in which each bidder (a row of `bids`) wins at most one slot (a column).

    The matching has the greatest total bid, less reserves. The prices are the least that clear the
    market, which are each row's VCG payment.

    Parameters
    ----------
    bids : table of numbers
        A row for each bidder and a column for each slot. Only a bid above zero can win.
    solver : {"fast", "ascending"}
        The compiled solver, or the paper's Algorithm 2. They agree, except in who wins a tie.
    reserves : list of numbers, optional
        For each slot, the price that a winning bid must be above.
    seed : int, optional
        Draws the order that breaks ties. With none, it is the order of the rows.

    Returns
    -------
    Outcome

    Raises
    ------
    InputError
        If a bid or reserve is not a finite number, or the shapes do not fit.

    Examples
    --------
    >>> outcome = clear([[12, 4, 2], [8, 7, 6], [7, 5, 2]])
    >>> outcome.winners.tolist(), outcome.prices.tolist()
    ([0, 2, 1], [3.0, 1.0, 0.0])
    """
    table = _numbers(bids, 2, "bids must be a table of numbers, with one row for each bidder")
    if (cell := first_unusable(table)) >= 0:
        row, slot = divmod(cell, table.shape[1])
        raise InputError(
            f"bids[{row}][{slot}] is {table[row, slot]}. Give a finite number, within ±{BID:g}."
        )
    floor = np.zeros(table.shape[1])
    if reserves is not None:
        rule = "reserves must be one finite number, 0 or more, for each slot"
        floor = _numbers(reserves, 1, rule)
        if len(floor) != table.shape[1] or not np.all((floor >= 0) & (floor <= BID)):
            raise InputError(f"{rule}.")
    if solver not in ("fast", "ascending"):
        raise InputError(f"{solver!r} is not a solver. {suggest(solver, ('fast', 'ascending'))}")
    return solve(table, floor, solver, fast.NO_SHUFFLE if seed is None else seed % 2**63)


def solve(bids: np.ndarray, reserves: np.ndarray, solver: str, tie_seed: int) -> Outcome:
    """`clear`, for arrays that are known to be sound."""
    if solver == "fast":
        return Outcome(*fast.solve(bids, reserves, tie_seed))
    return ascend(bids, reserves, tie_seed)


def ascend(
    bids: np.ndarray,
    reserves: np.ndarray,
    tie_seed: int,
    watch: Callable[[ascending.Step], object] | None = None,
) -> Outcome:
    """The paper's ascending auction, whose every step is shown to `watch`."""
    order = np.arange(len(bids))
    if tie_seed != fast.NO_SHUFFLE:
        np.random.default_rng(tie_seed).shuffle(order)
    return Outcome(*ascending.solve(bids, reserves, order, watch))


def quantise(bids: np.ndarray, accuracy: int) -> None:
    """Round bids down, in place, to multiples of the largest bid / `accuracy`."""
    # With a step of 32 significant bits, sums of its multiples are exact, and so are ties.
    mantissa, exponent = np.frexp(bids.max(initial=0) / accuracy)
    step = np.ldexp(np.floor(mantissa * 2**32), exponent - 32)
    if step > 0:
        np.multiply(np.floor(np.maximum(bids, 0) / step), step, out=bids)


@njit(cache=True)
def first_unusable(bids: np.ndarray) -> int:
    """The flat index of the first bid that is NaN, infinite or absurd, or −1."""
    flat, sound = bids.reshape(-1), True
    for cell in range(len(flat)):
        sound &= abs(flat[cell]) <= BID
    if not sound:
        for cell in range(len(flat)):
            if not abs(flat[cell]) <= BID:
                return cell
    return -1


def _numbers(values: ArrayLike, dimensions: int, rule: str) -> np.ndarray:
    try:
        array = np.ascontiguousarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{rule}.") from None
    if array.ndim != dimensions:
        raise InputError(f"{rule}.")
    return array
