"""The tables of a run, and the object that holds them."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, get_type_hints

import pandas as pd
import pyarrow as pa

from market.config.scenario import Scenario, anchor_paths
from market.errors import suggest


class MarketHour(NamedTuple):
    """A row of `hours`."""

    hour: int
    block_gb: float
    users: float
    delay_ms: float
    no_cache_delay_ms: float
    hit_ratio: float
    replacement: float
    welfare: float
    revenue: float
    fee: float
    requests: float
    byte_hit_ratio: float
    backhaul_saved_gb: float
    profit: float
    sent_gb: float
    backhaul_value: float
    storage_cost: float


class ProviderHour(NamedTuple):
    """A row of `providers`."""

    hour: int
    provider: str
    strategy: str
    slots: int
    value: float
    payment: float
    fee: float
    utility: float
    delay_ms: float
    stake: float  # what the backhaul would cost its users with no caching
    factor: float  # the shading factor in use, for strategies that have one
    ring: str | None
    expected_value: float  # what its forecast promised for the same awards
    transfer: float  # the part of its payment that is tied to no slot
    royalty: float  # the part of its payment that is for the delay saved
    requests: float
    hit_ratio: float
    served_gb: float
    sent_gb: float


class OperatorHour(NamedTuple):
    """A row of `operators`."""

    hour: int
    operator: str
    strategy: str
    slots: int
    slots_offered: int
    slots_sold: int
    revenue: float
    fee: float
    proposed_gb: float
    backhaul_saved_gb: float
    profit: float
    backhaul_value: float
    storage_cost: float


_ARROW_TYPES = {
    bool: pa.bool_(),
    int: pa.int64(),
    float: pa.float64(),
    str: pa.string(),
    str | None: pa.string(),
}


def _schema(columns: Mapping[str, Any]) -> pa.Schema:
    return pa.schema({name: _ARROW_TYPES[kind] for name, kind in columns.items()})


# The columns of `stations` that are sums over the counted hours.
STATION_TOTALS = (
    "requests",
    "hits",
    "served_gb",
    "backhaul_saved_gb",
    "revenue",
    "profit",
    "sent_gb",
)
_PLACE = {"station": str, "operator": str}
_BLOCK = {"provider": str, "block": int}
SCHEMAS = {
    "hours": _schema(get_type_hints(MarketHour)),
    "providers": _schema(get_type_hints(ProviderHour)),
    "operators": _schema(get_type_hints(OperatorHour)),
    "stations": _schema(
        _PLACE
        | dict.fromkeys(["x_m", "y_m", "radius_m", "capacity_gb"], float)
        | {"zone": str}
        | dict.fromkeys(STATION_TOTALS, float)
    ),
    "awards": _schema(
        {"hour": int, "round": int}
        | _PLACE
        | _BLOCK
        | dict.fromkeys(["value", "bid", "price", "fee"], float)
    ),
    "bids": _schema(
        {"hour": int, "round": int, "lot": str} | _BLOCK | {"bid": float, "won": bool, "zone": str}
    ),
    "contents": _schema(
        {"hour": int} | _BLOCK | {"content": str, "from_gb": float, "to_gb": float, "zone": str}
    ),
}
BOUND_COLUMN = "bound_delay_ms"
ROUNDING = 1e-9  # of welfare: a smaller difference in payoffs is a tie


class Results:
    """The tables of a run or of many runs, each a DataFrame: `results.providers`, for one.

    Get one from `model.results`, `runs.load` or any function of `runs` that simulates.
    docs/results.md describes the tables.

    Attributes
    ----------
    meta : dict
        What a results folder's run.json holds: the whole scenario, the seed and the inputs.
    summary : dict
        The answer of a command such as `incentives`. It is empty for a run or a sweep.
    folder : Path or None
        Where the results are stored, if they are.

    Raises
    ------
    AttributeError
        For a table that these results do not have.

    Examples
    --------
    >>> from agents import CacheMarket
    >>> model = CacheMarket(seed=0, hours=2)
    >>> model.run_model()
    >>> model.results.tables
    ('hours', 'providers', 'operators', 'stations', 'awards')
    >>> model.results.hours.hour.tolist()
    [1, 2]
    """

    hours: pd.DataFrame
    providers: pd.DataFrame
    operators: pd.DataFrame
    awards: pd.DataFrame
    stations: pd.DataFrame

    def __init__(
        self,
        meta: dict[str, Any],
        tables: Mapping[str, Callable[[], pa.Table]],
        summary: dict[str, Any] | None = None,
        folder: Any = None,
    ) -> None:
        """`tables` gives a loader for each table, which is called when the table is first used."""
        self.meta, self.summary, self.folder = meta, summary or {}, folder
        self._loaders = dict(tables)

    @property
    def kind(self) -> str:
        """What made these results, such as run, sweep, incentives or equilibrium."""
        return self.meta["kind"]

    @property
    def tables(self) -> tuple[str, ...]:
        """The names of the tables."""
        return tuple(self._loaders)

    @property
    def scenario(self) -> Scenario:
        """The resolved scenario; for many runs, the one that their settings change."""
        return Scenario.from_dict(anchor_paths((), self.meta["scenario"], Path(self.folder or "")))

    def arrow(self, name: str) -> pa.Table:
        """A table as it is stored, whatever has been done to its DataFrame."""
        return self._loaders[name]()

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._loaders:
            fix = f"Set record.{name} = true to keep it." if name in SCHEMAS else ""
            raise AttributeError(
                f"These results have no table {name!r}. {fix or suggest(name, self._loaders)}"
            )
        frame = self.arrow(name).to_pandas()
        setattr(self, name, frame)
        return frame

    def __reduce__(self) -> tuple[Any, ...]:
        loaders = {name: self.arrow(name).combine_chunks for name in self._loaders}
        return Results, (self.meta, loaders, self.summary, self.folder)

    def __repr__(self) -> str:
        return f"<Results of a {self.kind}: {', '.join(self.tables)}>"
