"""Every setting of a run, with its unit, default and limits.

A strategy's or mechanism's own settings pass through here and are checked by the registry.
"""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import tomli_w
from pydantic import AfterValidator, ConfigDict, Field, field_validator

from market.config import limits
from market.config.file_options import ContentOptions, PointOptions, SiteOptions
from market.config.settings import (
    Key,
    NonNegative,
    Positive,
    Section,
    Seed,
    Whole,
    assign,
    join_key,
    read_toml,
    split_key,
    validate,
)
from market.errors import InputError, ScenarioWarning, listing

DAILY_USERS_PER_KM2 = [
    10.0 * users
    for users in (
        *(380, 210, 110, 110, 140, 200, 300, 650, 1100, 1260, 1400, 1570),
        *(1530, 1370, 1310, 1250, 900, 800, 940, 1100, 1200, 1070, 610, 450),
    )
]

# The key that names each file, and the keys of its section that the file stands in for.
FILE_KEYS = {
    ("network", "sites"): ("layout", "stations", "overlap"),
    ("demand", "points"): ("users_per_km2",),
    ("catalogue", "file"): ("contents",),
}

Parties = Annotated[Whole, Field(ge=1, le=limits.PARTIES)]
FilePath = Annotated[str, Field(min_length=1), AfterValidator(lambda p: str(Path(p).absolute()))]


class Network(SiteOptions):
    layout: Literal["hex", "random"] = "hex"
    stations: Annotated[Whole, Field(ge=1, le=limits.STATIONS)] = 24
    overlap: NonNegative = 0.54
    operators: Parties = 2
    radius_m: Annotated[float, Field(ge=0.01, le=1e6)] = 50.0
    capacity_gb: NonNegative = 1000.0
    sites: FilePath | None = None
    roaming: bool = True
    subscribers: dict[str, NonNegative] | None = None  # by operator, in any unit
    zone_size: Annotated[Whole, Field(ge=1, le=limits.STATIONS)] | None = None
    zone_capacity_gb: dict[str, NonNegative] | None = None  # of each station, by its zone's name


class Demand(PointOptions):
    users_per_km2: NonNegative | Annotated[list[NonNegative], Field(min_length=1)] = (
        DAILY_USERS_PER_KM2
    )
    noise: bool = True
    points: FilePath | None = None
    scale: NonNegative = 1.0


class Catalogue(ContentOptions):
    contents: Annotated[Whole, Field(ge=1, le=limits.CONTENTS)] = 10_000
    providers: Parties = 5
    file: FilePath | None = None
    scale: NonNegative = 1.0
    volume: Literal["per_user", "total"] = "per_user"
    value_spread: Annotated[float, Field(ge=0, le=5)] = 0.0
    locality: Annotated[float, Field(ge=0, le=5)] = 0.0


class Delay(Section):
    backhaul: Literal["shared", "station"] = "shared"
    backhaul_base_ms: NonNegative = 0.0
    backhaul_ms: NonNegative = 1.0  # for each user on the link
    downlink_base_ms: NonNegative = 0.0
    downlink_ms: NonNegative = 5.0  # for each user under the station
    choosing_ms: NonNegative = 0.0  # for each station over the user


class Money(Section):
    currency: Annotated[str, Field(min_length=1, max_length=20)] = "EUR"
    per_request_second: Positive = 0.02
    backhaul_per_gb: NonNegative = 0.0
    storage_per_gb_month: NonNegative = 0.0


class OpenSection(Section):
    """A table whose other keys belong to the strategy or mechanism that it names."""

    model_config = ConfigDict(extra="allow")
    # Switches of the table itself that give way to a class's setting of the same name, because
    # plug-ins were free to use these names before the table did. They are off by default.
    switches: ClassVar[tuple[str, ...]] = ()

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class Market(OpenSection):
    mechanism: str = "matching"
    solver: Literal["fast", "ascending"] = "fast"
    block_gb: Positive = 20.0
    replacement_price: NonNegative = 0.0
    accuracy: Annotated[Whole, Field(ge=1, le=1_000_000)] | None = None
    district_size: Annotated[Whole, Field(ge=1, le=limits.STATIONS)] | None = None
    prior_exponent: Annotated[float, Field(ge=0, le=10)] = 0.8


class ProviderTable(OpenSection):
    switches = ("two_names",)
    strategy: str = "truthful"
    share: NonNegative = 1.0
    value_weight: NonNegative = 1.0

    def playing(self, strategy: Mapping[str, Any]) -> dict[str, Any]:
        """The table of the same provider with another strategy."""
        switched_on = {key: True for key in self.switches if self.parameters.get(key) is True}
        return {"share": self.share, "value_weight": self.value_weight, **switched_on, **strategy}


class OperatorTable(OpenSection):
    strategy: str = "fixed"
    block_gb: Positive | None = None


class RingTable(OpenSection):
    switches = ("covert",)
    members: Annotated[list[str], Field(min_length=1)]
    strategy: str = "truthful"


class ForecastTable(OpenSection):
    method: str = "perfect"


_USUAL_PROVIDER = ProviderTable()
_USUAL_OPERATOR = OperatorTable()
_USUAL_FORECAST = ForecastTable()


class Record(Section):
    awards: bool = True
    bids: bool = False
    contents: bool = False
    bound: bool = False
    bound_every: Annotated[Whole, Field(ge=1)] = 1  # hours

    @property
    def tables(self) -> tuple[str, ...]:
        """The optional tables that are kept."""
        return tuple(name for name in ("awards", "bids", "contents") if getattr(self, name))


class Scenario(Section):
    """A frozen description of one run: its world, its rules and everyone's strategies.

    Every key is optional, and with none it is the paper's day. docs/scenarios.md lists the keys.
    Each table of a scenario file is an attribute, such as `scenario.market.block_gb`.

    Raises
    ------
    InputError
        From `from_dict`, `from_file` and `with_settings`, for an unknown key or a bad value.

    Examples
    --------
    >>> scenario = Scenario.from_dict({"hours": 6}).with_settings({"market.block_gb": 10})
    >>> scenario.hours, scenario.market.block_gb, scenario.market.mechanism
    (6, 10.0, 'matching')
    """

    seed: Seed | None = None
    hours: Annotated[Whole, Field(ge=1, le=limits.HOURS)] = 24
    warmup_hours: Annotated[Whole, Field(ge=0, le=limits.HOURS)] = 0
    network: Network = Field(default_factory=Network)
    demand: Demand = Field(default_factory=Demand)
    catalogue: Catalogue = Field(default_factory=Catalogue)
    delay: Delay = Field(default_factory=Delay)
    market: Market = Field(default_factory=Market)
    providers: dict[str, ProviderTable] = Field(default_factory=dict)
    operators: dict[str, OperatorTable] = Field(default_factory=dict)
    rings: dict[str, RingTable] = Field(default_factory=dict)
    forecasts: dict[str, ForecastTable] = Field(default_factory=dict)
    money: Money | None = None
    record: Record = Field(default_factory=Record)

    # mesa.batch_run takes any iterable for an axis, and pydantic's models are iterable.
    __iter__ = None  # type: ignore[assignment]

    @field_validator("providers", "operators", "rings", "forecasts", mode="before")
    @classmethod
    def _drop_unset_tables(cls, named: Any) -> Any:
        if not isinstance(named, Mapping):
            return named
        return {k: table for k, table in named.items() if table is not False and table is not None}

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> Self:
        """A scenario from nested tables. Paths are relative to the working folder."""
        return validate(cls, table)

    @classmethod
    def from_file(cls, path: str | Path) -> Self:
        """A scenario from a TOML file. Paths are relative to that file."""
        path = Path(path)
        table = read_toml(path)
        if table.keys() & {"vary", "cases"}:
            raise InputError(f"{path} is a study, not a scenario. Run it with `cachemarket sweep`.")
        try:
            return cls.from_dict(anchor_paths((), table, path.parent))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def with_settings(self, settings: Mapping[Any, Any]) -> Self:
        """A copy with dotted keys changed. A table replaces a table; False unsets a key."""
        if not settings:
            return self
        table = self.model_dump(exclude_unset=True)
        for key, value in settings.items():
            assign(table, split_key(key), value)
        changed = self.from_dict(table)
        for key in map(split_key, settings):
            if len(key) > 2 and key[0] in ("providers", "operators", "forecasts"):
                self._warn_of_lost_defaults(changed, key[0], key[1])
        return changed

    def _warn_of_lost_defaults(self, changed: Self, group: str, name: str) -> None:
        """One dotted key gives a party a table of its own, and so takes it out of the default."""
        tables = getattr(changed, group)
        if name in getattr(self, group) or not {name, "default"} <= tables.keys():
            return
        own, default = tables[name], tables["default"]
        lost = [
            key
            for key in type(default).model_fields
            if key not in own.model_fields_set and getattr(own, key) != getattr(default, key)
        ]
        if lost:
            message = (
                f"{join_key((group, name))} now has its own table, so it no longer takes "
                f"{listing(lost)} from {group}.default. Set that for it too, if you meant it to."
            )
            warnings.warn(message, ScenarioWarning, stacklevel=1)

    def to_dict(self) -> dict[str, Any]:
        """Every setting in force, defaults included, as `from_dict` takes them."""
        table = self.model_dump(exclude_none=True)
        for (section, key), replaced in FILE_KEYS.items():
            if key in table[section]:
                table[section] = {k: v for k, v in table[section].items() if k not in replaced}
        return table

    def to_toml(self) -> str:
        """The text of a scenario file with the settings that were given."""
        return tomli_w.dumps(self.model_dump(exclude_unset=True, exclude_none=True))

    def provider(self, name: str) -> ProviderTable:
        """The table that covers a provider: its own, or else the default one."""
        return self.providers.get(name) or self.providers.get("default") or _USUAL_PROVIDER

    def operator(self, name: str) -> OperatorTable:
        """The table that covers an operator: its own, or else the default one."""
        return self.operators.get(name) or self.operators.get("default") or _USUAL_OPERATOR

    def forecast(self, name: str) -> ForecastTable:
        """The table that says how a provider forecasts: its own, or else the default one."""
        return self.forecasts.get(name) or self.forecasts.get("default") or _USUAL_FORECAST


def anchor_paths(key: Key, value: Any, folder: Path) -> Any:
    """The value of a setting, with any file paths in it taken from `folder`."""
    if isinstance(value, Mapping):
        return {name: anchor_paths((*key, name), item, folder) for name, item in value.items()}
    if key in FILE_KEYS and isinstance(value, str) and value:
        return str((folder / Path(value).expanduser()).resolve())
    return value


def as_scenario(scenario: "Scenario | Mapping[str, Any] | str | Path | None") -> Scenario:
    """A scenario from itself, its tables or its file. None is the paper's day."""
    if isinstance(scenario, Scenario):
        return scenario
    if isinstance(scenario, str | Path):
        return Scenario.from_file(scenario)
    return Scenario.from_dict({} if scenario is None else scenario)
