"""Networks with no roaming, in which a user can reach only its own operator's stations."""

from collections.abc import Mapping

import numpy as np
from scipy.sparse import csr_array

from market.config.settings import join_key
from market.errors import InputError, listing, suggest
from market.world.coverage import Coverage


class Subscribers:
    """Each region's users, divided among the operators. Each part is a region of its own.

    A part that none of its operator's stations covers is left out.
    """

    def __init__(self, ground: Coverage, station_operator: np.ndarray, shares: np.ndarray) -> None:
        region, station = (index.astype(np.int64) for index in ground.matrix.nonzero())
        parts, part = np.unique(
            region * len(shares) + station_operator[station], return_inverse=True
        )
        self.region, operator = np.divmod(parts, len(shares))  # of each part
        self._share = shares[operator]
        index = (part.astype(np.int32), station.astype(np.int32))
        shape = (len(parts), len(station_operator))
        self.coverage = Coverage(csr_array((np.ones(len(part)), index), shape=shape))

    def divide(self, users: np.ndarray) -> np.ndarray:
        """Users by part, from users by region."""
        return users[self.region] * self._share


def subscriber_shares(given: Mapping[str, float] | None, operators: list[str]) -> np.ndarray:
    """Each operator's share of the users, from `network.subscribers`. Equal if that is unset."""
    if not given:
        return np.full(len(operators), 1 / len(operators))
    for name in given:
        if name not in operators:
            raise InputError(
                f"{join_key(('network', 'subscribers', name))}: there is no operator {name!r}. "
                f"{suggest(name, operators)}"
            )
    if missing := [name for name in operators if name not in given]:
        raise InputError(
            f"network.subscribers has no number for {listing(missing)}. Give one for every "
            "operator, or leave the key out for equal shares."
        )
    counts = np.array([given[name] for name in operators])
    if not counts.any():
        raise InputError("network.subscribers is 0 for every operator. Raise one of them.")
    return counts / counts.sum()
