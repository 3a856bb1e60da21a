"""A run in a few numbers: the one place where hours are added up."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import isnan, nan
from operator import attrgetter
from typing import Any, Literal

import numpy as np
import pandas as pd

from market.results.accounts import Accounts
from market.results.metrics import totalled
from market.results.tables import STATION_TOTALS

MEANS, TOTALS = totalled("market", "mean"), totalled("market")
OUTCOMES = (*MEANS, *TOTALS, "request_delay_ms")  # of a whole run
PROVIDER_TOTALS, OPERATOR_TOTALS = totalled("provider"), totalled("operator")
_of_provider, _of_operator = attrgetter(*PROVIDER_TOTALS), attrgetter(*OPERATOR_TOTALS)

# A log's means are over its requests. Those of a generated day are over hours, as in the paper.
MeansOver = Literal["hours", "requests"]
# The column that gives each hour's weight in a mean. In any other mean, hours count alike.
WEIGHTS: dict[MeansOver, dict[str, str]] = {
    "hours": {"request_delay_ms": "requests"},
    "requests": {
        **dict.fromkeys(["delay_ms", "request_delay_ms", "no_cache_delay_ms"], "requests"),
        "hit_ratio": "requests",
        "byte_hit_ratio": "sent_gb",
    },
}
Sums = dict[str, tuple[float, float]]  # of each outcome, with its weight


@dataclass(frozen=True, eq=False)
class Totals:
    """Sums over the hours so far. Adding an hour gives new totals, and leaves these as they are."""

    _providers: np.ndarray  # (providers, PROVIDER_TOTALS)
    _operators: np.ndarray
    _stations: np.ndarray
    means_over: MeansOver
    _market: Sums = field(default_factory=dict)

    @classmethod
    def zero(
        cls, providers: int, operators: int, stations: int, means_over: MeansOver = "hours"
    ) -> "Totals":
        return cls(
            np.zeros((providers, len(PROVIDER_TOTALS))),
            np.zeros((operators, len(OPERATOR_TOTALS))),
            np.zeros((stations, len(STATION_TOTALS))),
            means_over,
        )

    def plus(self, hour: Accounts) -> "Totals":
        return Totals(
            self._providers + np.array([*map(_of_provider, hour.providers)]),
            self._operators + np.array([*map(_of_operator, hour.operators)]),
            self._stations + hour.stations,
            self.means_over,
            _with_hour(self._market, hour.market._asdict(), self.means_over),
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


def outcome_of(hours: pd.DataFrame, means_over: MeansOver) -> dict[str, float]:
    """`Totals.market`, from a table of hours."""
    sums: Sums = {}
    for row in hours.to_dict("records"):
        sums = _with_hour(sums, row, means_over)
    return _outcome(sums)


def _with_hour(sums: Sums, row: Mapping[Any, Any], means_over: MeansOver) -> Sums:
    row = {**row, "utility": row["welfare"] - row["revenue"] - row["fee"]}
    row["request_delay_ms"] = row["delay_ms"]
    if row["hour"] == 1:
        row["replacement"] = nan  # hour 1 fills empty caches
    sums, weights = dict(sums), WEIGHTS[means_over]
    for name in OUTCOMES:
        weight = row[weights[name]] if name in weights else 1
        if name in TOTALS or (weight > 0 and not isnan(row[name])):
            total, before = sums.get(name, (0.0, 0))
            sums[name] = (total + weight * row[name], before + weight)
    return sums


def _outcome(sums: Sums) -> dict[str, float]:
    means = {name: sums[name][0] / sums[name][1] if name in sums else nan for name in OUTCOMES}
    return means | {name: sums[name][0] if name in sums else 0.0 for name in TOTALS}
