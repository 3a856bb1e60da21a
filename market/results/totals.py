"""A run in a few numbers: the one place where hours are added up."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import isnan, nan
from operator import attrgetter
from typing import Any

import numpy as np
import pyarrow as pa

from market.results.accounts import Accounts
from market.results.metrics import totalled
from market.results.tables import STATION_TOTALS

MEANS, TOTALS = totalled("market", "mean"), totalled("market")
OUTCOMES = (*MEANS, *TOTALS, "request_delay_ms")  # of a whole run
PROVIDER_TOTALS, OPERATOR_TOTALS = totalled("provider"), totalled("operator")
_of_provider, _of_operator = attrgetter(*PROVIDER_TOTALS), attrgetter(*OPERATOR_TOTALS)


@dataclass(frozen=True, eq=False)
class Totals:
    """Sums over the hours so far. Adding an hour gives new totals, and leaves these as they are."""

    _providers: np.ndarray  # (providers, PROVIDER_TOTALS)
    _operators: np.ndarray
    _stations: np.ndarray
    _market: dict[str, tuple[float, float]] = field(default_factory=dict)  # a sum, and its weight

    @classmethod
    def zero(cls, providers: int, operators: int, stations: int) -> "Totals":
        return cls(
            np.zeros((providers, len(PROVIDER_TOTALS))),
            np.zeros((operators, len(OPERATOR_TOTALS))),
            np.zeros((stations, len(STATION_TOTALS))),
        )

    def plus(self, hour: Accounts) -> "Totals":
        return Totals(
            self._providers + np.array([*map(_of_provider, hour.providers)]),
            self._operators + np.array([*map(_of_operator, hour.operators)]),
            self._stations + hour.stations,
            _with_hour(self._market, hour.market._asdict()),
        )

    @property
    def market(self) -> dict[str, float]:
        """The `OUTCOMES`. `MEANS` are over the hours that have a value."""
        return _outcome(self._market)

    @property
    def providers(self) -> dict[str, np.ndarray]:
        """Each of `PROVIDER_TOTALS`, with an entry for each provider."""
        return dict(zip(PROVIDER_TOTALS, self._providers.T, strict=True))

    @property
    def operators(self) -> dict[str, np.ndarray]:
        """Each of `OPERATOR_TOTALS`, with an entry for each operator."""
        return dict(zip(OPERATOR_TOTALS, self._operators.T, strict=True))

    @property
    def stations(self) -> dict[str, np.ndarray]:
        """Each of `STATION_TOTALS`, with an entry for each station."""
        return dict(zip(STATION_TOTALS, self._stations.T, strict=True))

    @property
    def income(self) -> np.ndarray:
        """What each operator has taken, in prices, transfers, royalties and fees."""
        return self.operators["revenue"] + self.operators["fee"]


def outcome_of(hours: pa.Table) -> dict[str, float]:
    """`Totals.market`, from a table of hours. A column that an older format lacks is NaN."""
    sums: dict[str, tuple[float, float]] = {}
    for batch in hours.to_batches(1000):
        for row in batch.to_pylist():
            sums = _with_hour(sums, row)
    absent = {*MEANS, *TOTALS} - {*hours.column_names, "utility"}
    return _outcome(sums) | dict.fromkeys(absent, nan)


def _with_hour(
    sums: dict[str, tuple[float, float]], row: Mapping[str, Any]
) -> dict[str, tuple[float, float]]:
    row = {**row, "utility": row["welfare"] - row["revenue"] - row["fee"]}
    if row["hour"] == 1:
        del row["replacement"]  # hour 1 fills empty caches
    sums = dict(sums)
    for name in (*MEANS, *TOTALS):
        if (amount := row.get(name)) is not None and not isnan(amount):
            total, hours = sums.get(name, (0.0, 0))
            sums[name] = (total + amount, hours + 1)
    if requests := row.get("requests"):
        waited_ms, before = sums.get("request_delay_ms", (0.0, 0))
        sums["request_delay_ms"] = (waited_ms + requests * row["delay_ms"], before + requests)
    return sums


def _outcome(sums: dict[str, tuple[float, float]]) -> dict[str, float]:
    means = {name: sums[name][0] / sums[name][1] if name in sums else nan for name in OUTCOMES}
    return means | {name: sums[name][0] if name in sums else 0.0 for name in TOTALS}
