"""The paper's two ways to place stations: a hex grid, and at random."""

from functools import lru_cache
from math import isqrt, sqrt

import numpy as np
from scipy.optimize import brentq

from market.config import limits
from market.errors import InputError
from market.streams import stream
from market.world.coverage import Discs

RANDOM_TOLERANCE = 0.02
RANDOM_MAX_OVERLAP = 0.8  # with no four discs over a point, random packing jams before this
RANDOM_MAX_STATIONS = 5_000
_RANDOM_DRAWS = 60
_TRIES_FOR_A_STATION = 300


def hex_positions(stations: int, step_m: float) -> np.ndarray:
    """floor(√stations) rows, every second one shifted by half a step."""
    columns = -(-stations // isqrt(stations))
    row, column = np.divmod(np.arange(stations), columns)
    return step_m * np.column_stack([column + row % 2 / 2, row * sqrt(3) / 2])


@lru_cache(maxsize=16)
def hex_layout(stations: int, radius_m: float, overlap: float) -> Discs:
    """The hex grid whose step gives this overlap. One station has none, whatever is asked."""

    def grid(step_m: float) -> Discs:
        return Discs(hex_positions(stations, step_m), np.full(stations, radius_m))

    if stations == 1 or overlap < 1e-9:
        return grid(2 * radius_m)
    if overlap >= stations - 1 - 1e-6:
        raise InputError(
            f"network.overlap = {overlap:g} is out of reach: {stations} stations at one spot "
            f"give {stations - 1}. Lower it."
        )
    limits.check(
        overlap + 1, limits.OVERLAP_DEPTH, "stations over a point", "Lower network.overlap."
    )
    # An endless grid has this overlap at this step. A finite one has less, so its step is shorter.
    wide = 2 * radius_m
    narrow = min(wide, radius_m * sqrt(2 * np.pi / sqrt(3) / (1 + overlap)))
    while grid(narrow).overlap < overlap:
        wide, narrow = narrow, narrow * 0.9
    return grid(brentq(lambda step: grid(step).overlap - overlap, narrow, wide, rtol=1e-10))


@lru_cache(maxsize=16)
def random_layout(stations: int, radius_m: float, overlap: float, seed: int) -> Discs:
    """Uniform positions in a square, with no point under four discs, near the overlap asked."""
    fix = 'Lower network.stations, or use network.layout = "hex".'
    limits.check(stations, RANDOM_MAX_STATIONS, "stations for a random layout", fix)
    radius = np.full(stations, radius_m)
    if stations == 1:
        return Discs(np.zeros((1, 2)), radius)
    out_of_reach = InputError(
        f"network.overlap = {overlap:g} is out of reach for {stations} random stations: with at "
        "most three discs over a point, they jam near 0.75. Lower it, or use "
        'network.layout = "hex".'
    )
    if overlap > RANDOM_MAX_OVERLAP:
        raise out_of_reach
    rng = stream(seed, "layout")
    side = sqrt(stations * np.pi / max(1.7 * overlap, 0.02))  # in radii; a first guess
    for draw in range(_RANDOM_DRAWS):
        positions = _scatter(stations, side, rng)
        if positions is None:
            side *= 1.02
            continue
        discs = Discs(positions * radius_m, radius)
        if abs(discs.overlap - overlap) <= RANDOM_TOLERANCE:
            return discs
        side *= ((discs.overlap + 0.05) / (overlap + 0.05)) ** (0.5 if draw < 5 else 0.25)
    raise out_of_reach


def _scatter(stations: int, side: float, rng: np.random.Generator) -> np.ndarray | None:
    """Centres of unit discs, or None if the square jams."""
    placed = np.empty(stations, complex)
    for count in range(stations):
        for _ in range(_TRIES_FOR_A_STATION):
            placed[count] = complex(*rng.uniform(0, side, 2))
            offsets = placed[: count + 1] - placed[count]
            if not _four_deep(offsets[np.abs(offsets) < 2]):
                break
        else:
            return None
    return np.column_stack([placed.real, placed.imag])


def _four_deep(centres: np.ndarray) -> bool:
    """Whether four of these unit discs share a point. If so, two circles cross at such a point."""
    if len(centres) < 4:
        return False
    gap = centres[:, None] - centres
    first, second = np.nonzero((np.abs(gap) < 2) & (gap != 0))
    gap = gap[first, second]
    crossings = centres[second] + gap * (0.5 + 1j * np.sqrt(1 / np.abs(gap) ** 2 - 0.25))
    return bool(((np.abs(crossings[:, None] - centres) < 1 + 1e-9).sum(axis=1) >= 4).any())
