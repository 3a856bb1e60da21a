"""Every setting of a run, with its unit, default and limits.

A strategy's or mechanism's own settings pass through here and are checked by the registry.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

import tomli_w
from pydantic import AfterValidator, ConfigDict, Field, field_validator, model_validator

from market.config import limits
from market.config.file_options import ContentOptions, PointOptions, SiteOptions
from market.config.plan import Plan
from market.config.settings import (
    Key,
    NonNegative,
    Positive,
    Section,
    Seed,
    Whole,
    assign,
    read_toml,
    split_key,
    validate,
)
from market.errors import InputError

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
# The defaults of these depend on a catalogue's file. market/world/defaults.py fills them in.
_DECIDED_BY_A_FILE = {
    "network": {"layout", "stations", "overlap", "operators"},
    "catalogue": {"volume"},
    "market": {"block_gb"},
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
    # Of each station, by its zone's name, or by that and then by its operator's.
    zone_capacity_gb: dict[str, NonNegative | dict[str, NonNegative]] | None = None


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

    @model_validator(mode="after")
    def _steady_once_a_base_is_given(self) -> Self:
        if self.model_fields_set & {"backhaul_base_ms", "downlink_base_ms"}:
            unset = {"backhaul_ms", "downlink_ms"} - self.model_fields_set
            vars(self).update(dict.fromkeys(unset, 0.0))
        return self


class Money(Section):
    currency: Annotated[str, Field(min_length=1, max_length=20)] = "EUR"
    per_request_second: Positive = 0.02
    backhaul_per_gb: NonNegative = 0.0
    storage_per_gb_month: NonNegative = 0.0


class OpenSection(Section):
    """A table whose other keys belong to the strategy or mechanism that it names."""

    model_config = ConfigDict(extra="allow")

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
    strategy: str = "truthful"
    share: NonNegative = 1.0
    value_weight: NonNegative = 1.0
    two_names: bool = False
    eviction: str = "lru"  # under leases

    def playing(self, strategy: Mapping[str, Any]) -> dict[str, Any]:
        """The table of the same provider with another strategy."""
        own = self.model_dump(include={"two_names", "eviction"}, exclude_unset=True)
        return {"share": self.share, "value_weight": self.value_weight, **own, **strategy}


class OperatorTable(OpenSection):
    strategy: str = "fixed"
    block_gb: Positive | None = None


class RingTable(OpenSection):
    members: Annotated[list[str], Field(min_length=1)]
    strategy: str = "truthful"
    covert: bool = False


class ForecastTable(OpenSection):
    method: str = "perfect"


class Leases(Section):
    hours: Annotated[Whole, Field(ge=1, le=limits.HOURS)] = 24
    half_life_hours: Positive = 24.0
    rest: str | None = None  # the eviction rule of the slots that are not sold


Party = TypeVar("Party", bound=OpenSection)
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
    leases: Leases | None = None
    money: Money | None = None
    plan: Plan | None = None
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
        """A scenario from a TOML file, whose paths are relative to it. Any other file is a log."""
        path = Path(path)
        if path.suffix.lower() != ".toml":
            return cls.from_dict(anchor_paths((), {"catalogue": {"file": str(path)}}, Path()))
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
        return self.from_dict(table)

    def to_dict(self) -> dict[str, Any]:
        """Every setting as `from_dict` takes it, with the defaults that no file has a say in."""
        table = self.spelled_out()
        if self.catalogue.file:
            given = self.model_dump(exclude_unset=True, exclude_none=True)
            for key in ("hours", "demand", "delay", "forecasts"):
                del table[key]
                if key in given:
                    table[key] = given[key]
            for section, keys in _DECIDED_BY_A_FILE.items():
                unset = keys - given.get(section, {}).keys()
                table[section] = {k: v for k, v in table[section].items() if k not in unset}
        return table

    def spelled_out(self) -> dict[str, Any]:
        """The value of every setting, but for those that a file or a table makes needless."""
        table = self.model_dump(exclude_none=True)
        for (section, key), replaced in FILE_KEYS.items():
            if key in table[section]:
                table[section] = {k: v for k, v in table[section].items() if k not in replaced}
        covering = {"operators": self.operator, "forecasts": self.forecast}
        for group, table_of in (covering | {"providers": self.provider}).items():
            for name in table[group]:
                table[group][name] = table_of(name).model_dump(exclude_none=True)
        return table

    def to_toml(self) -> str:
        """The text of a scenario file with the settings that were given."""
        return tomli_w.dumps(self.model_dump(exclude_unset=True, exclude_none=True))

    def provider(self, name: str) -> ProviderTable:
        """A provider's table, with the default table's settings where it gives none."""
        return _covering(self.providers, name, "strategy") or _USUAL_PROVIDER

    def operator(self, name: str) -> OperatorTable:
        """An operator's table, with the default table's settings where it gives none."""
        return _covering(self.operators, name, "strategy") or _USUAL_OPERATOR

    def forecast(self, name: str) -> ForecastTable:
        """How a provider forecasts, with the default table's settings where it gives none."""
        return _covering(self.forecasts, name, "method") or _USUAL_FORECAST


def _covering(tables: Mapping[str, Party], name: str, class_key: str) -> Party | None:
    """A party that names its own class at `class_key` takes no settings of the default class."""
    own, default = tables.get(name), tables.get("default")
    if own is None or default is None or own is default:
        return own or default
    given = own.model_dump(exclude_unset=True)
    if class_key in given:
        shared = default.model_fields_set.intersection(type(own).model_fields)
        return own.model_copy(update={key: getattr(default, key) for key in shared - given.keys()})
    return default.model_copy(update=given)


def anchor_paths(key: Key, value: Any, folder: Path) -> Any:
    """The value of a setting, with any file paths in it taken from `folder`."""
    if isinstance(value, Mapping):
        return {name: anchor_paths((*key, name), item, folder) for name, item in value.items()}
    if key in FILE_KEYS and isinstance(value, str) and value:
        return str((folder / Path(value).expanduser()).resolve())
    return value


def as_scenario(scenario: "Scenario | Mapping[str, Any] | str | Path | None") -> Scenario:
    """A scenario from itself, its tables, its file or a log. None is the paper's day."""
    if isinstance(scenario, Scenario):
        return scenario
    if isinstance(scenario, str | Path):
        return Scenario.from_file(scenario)
    return Scenario.from_dict({} if scenario is None else scenario)
