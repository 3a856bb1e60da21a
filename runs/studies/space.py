"""The settings that `design` varies, and the order in which it tries them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np
from scipy.stats import qmc

from market.config.settings import join_key, split_key
from market.errors import InputError
from market.streams import stream

Point = tuple[Fraction, ...]  # a place from 0 to 1 in each key's range. Steps lose no digits
MOST_KEYS = 6
_FIRST_STEP, _HALVINGS, _MOST_MOVES = Fraction(1, 6), 3, 4


@dataclass(frozen=True)
class Range:
    key: str
    low: float
    high: float
    is_whole: bool = False

    @property
    def is_logarithmic(self) -> bool:
        return 0 < 10 * self.low <= self.high

    def at(self, place: Fraction) -> float:
        """The value at a place from 0 to 1, rounded as far as the range allows."""
        low, high = self.low, self.high
        if self.is_logarithmic:
            value = float(f"{low * (high / low) ** float(place):.3g}")
        else:
            value = round(low + place * (high - low), 2 - int(np.floor(np.log10((high - low) / 2))))
        value = low if place == 0 else high if place == 1 else min(max(value, low), high)
        return round(value) if self.is_whole else float(value)


def read_ranges(vary: Mapping[str, Any], accepts: Callable[[str, float], object]) -> list[Range]:
    """Check each key's range. `accepts` raises `InputError` for a value that its key refuses."""
    if not isinstance(vary, Mapping) or not 0 < len(vary) <= MOST_KEYS:
        raise InputError(f"Vary from 1 to {MOST_KEYS} keys, like --vary market.fee_share=0:1.")
    ranges = []
    for typed, ends in vary.items():
        key = join_key(split_key(typed))
        pair = list(ends) if isinstance(ends, list | tuple) else []
        numbers = all(isinstance(end, Real) and not isinstance(end, bool) for end in pair)
        if len(pair) != 2 or not numbers or not -np.inf < pair[0] < pair[1] < np.inf:
            raise InputError(f"--vary {key}: give LOW:HIGH, two numbers with the lower first.")
        if key in ("seed", "hours", "warmup_hours"):
            raise InputError(f"--vary {key}: that changes what is measured. Set it with --set.")
        try:
            for end in pair:
                accepts(key, end)
        except InputError as error:
            raise InputError(f"--vary {key}: {error}") from None
        try:
            accepts(key, pair[0] + min(0.5, (pair[1] - pair[0]) / 2))
            ranges.append(Range(key, *pair))
        except InputError:
            ranges.append(Range(key, pair[0], pair[1], is_whole=True))
    return ranges


def search(keys: int, score: Callable[[Point], Any]) -> Point:
    """The best point found, by an even spread and then a compass search with shrinking steps."""
    spread: list[Point]
    if keys == 1:
        spread = [(n * _FIRST_STEP,) for n in range(round(1 / _FIRST_STEP) + 1)]
    else:
        sample = qmc.LatinHypercube(keys, optimization="random-cd", rng=stream(0, "design"))
        spread = [tuple(map(Fraction, point)) for point in sample.random(6 * keys).tolist()]
    best = max(spread, key=score)
    for halving in range(keys == 1, _HALVINGS + 1):
        for _ in range(_MOST_MOVES):
            before, best = best, max([best, *neighbours(best, halving)], key=score)
            if best == before:
                break
    return best


def neighbours(point: Point, halvings: int = 1) -> Iterator[Point]:
    """The points a step away along each key. The first step is a sixth of the range."""
    for axis, place in enumerate(point):
        for move in (-_FIRST_STEP / 2**halvings, _FIRST_STEP / 2**halvings):
            if (moved := min(max(place + move, Fraction(0)), Fraction(1))) != place:
                yield (*point[:axis], moved, *point[axis + 1 :])
