"""The linear relaxation of (Eq. 11): no placement of the hour's blocks has a lower delay."""

from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from market.config import limits
from market.world.delay import Traffic

_FIX = "Leave out --bound (record.bound), raise market.block_gb, or use fewer stations."


def bound_delay_ms(popularity: np.ndarray, traffic: Traffic, slots: np.ndarray) -> float:
    """The least mean delay if blocks could be cached in fractions."""
    requests = popularity.sum() * traffic.users
    if not requests:
        return np.nan
    alone, groups, group_saving = _saving_terms(traffic, slots)
    ranked = np.sort(popularity[popularity > 0])[::-1]
    first_saving = traffic.routes.first_saving * (slots > 0)
    if not first_saving.any():
        return traffic.no_cache_delay_ms

    # Unpopular blocks are left out until the slots' shadow prices show that they could gain.
    unit = first_saving.max()
    count = _first_blocks(len(ranked), slots)
    while True:
        weights = ranked[:count] / ranked[0]
        saved, prices = _solve(weights, alone / unit, groups, group_saving / unit, slots)
        if count == len(ranked) or np.all(
            ranked[count] / ranked[0] * first_saving / unit <= prices
        ):
            return traffic.no_cache_delay_ms - saved * unit * ranked[0] / requests
        count = min(len(ranked), count + count // 2 + 1)


def first_size(blocks: int, traffic: Traffic, slots: np.ndarray) -> int:
    """The variables in the first programme for so many wanted blocks. Too many are refused."""
    return _checked_size(_first_blocks(blocks, slots), _saving_terms(traffic, slots)[1])


def _first_blocks(blocks: int, slots: np.ndarray) -> int:
    return min(blocks, 2 * int(slots.max()) + 1)


def _checked_size(blocks: int, groups: sparse.csr_array) -> int:
    size = blocks * sum(groups.shape)
    limits.check(size, limits.BOUND_VARIABLES, "variables in the bound", _FIX)
    return size


def _saving_terms(
    traffic: Traffic, slots: np.ndarray
) -> tuple[np.ndarray, sparse.csr_array, np.ndarray]:
    """A block's saving as Σ alone[i] x[i] + Σ saving[g] min(1, Σ x over group g).

    In a region, each step down from the fastest station to the next is saved if any station before
    that step holds the block. Regions share such groups, which keeps the programme small.
    """
    routes = traffic.routes
    limits.check(len(routes.stations), limits.BOUND_VARIABLES, "overlaps for the bound", _FIX)
    terms: dict[frozenset[int], float] = defaultdict(float)
    for region in np.flatnonzero(routes.users):
        over = routes.stations[routes.region_start[region] : routes.region_start[region + 1]]
        over = over[slots[over] > 0]
        over = over[np.argsort(routes.downlink_ms[over], kind="stable")]
        steps = np.diff(
            np.minimum(np.append(routes.downlink_ms[over], np.inf), routes.miss_ms[region])
        )
        for n in np.flatnonzero(steps):
            terms[frozenset(over[: n + 1].tolist())] += routes.users[region] * steps[n]
    alone = np.array([terms.pop(frozenset([station]), 0.0) for station in range(len(slots))])
    rows = [row for row, group in enumerate(terms) for _ in group]
    members = [station for group in terms for station in group]
    groups = sparse.csr_array((np.ones(len(rows)), (rows, members)), shape=(len(terms), len(slots)))
    return alone, groups, np.array(list(terms.values()))


def _solve(
    weights: np.ndarray,
    alone: np.ndarray,
    groups: sparse.csr_array,
    group_saving: np.ndarray,
    slots: np.ndarray,
) -> tuple[float, np.ndarray]:
    """The greatest saving for blocks of these popularities, and each station's shadow price."""
    blocks, (group_count, stations) = len(weights), groups.shape
    size = _checked_size(blocks, groups)
    constraints = sparse.block_array(
        [
            [sparse.kron(np.ones((1, blocks)), sparse.eye_array(stations)), None],
            [
                -sparse.kron(sparse.eye_array(blocks), groups, "csr"),
                sparse.eye_array(size - blocks * stations),
            ],
        ]
    )
    gains = np.concatenate(
        [np.outer(weights, alone).ravel(), np.outer(weights, group_saving).ravel()]
    )
    room = np.concatenate([slots, np.zeros(blocks * group_count)])
    result = linprog(-gains, A_ub=constraints, b_ub=room, bounds=(0, 1))
    if not result.success:
        raise RuntimeError(f"The bound's linear programme failed: {result.message}")
    return -result.fun, np.maximum(0, -result.ineqlin.marginals[:stations])
