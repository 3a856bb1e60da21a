"""A scenario as plain tables, which the page's fields change and which may not be valid."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple, Self

from pydantic import PydanticUserError

from agents.strategies import BIDDING, SELLING
from market.config import scenario as sections
from market.config.registry import Entry, Registry
from market.config.scenario import FILE_KEYS, OpenSection, Scenario
from market.config.settings import Key, join_key, plain, toml_value
from market.mechanisms import MECHANISMS
from market.mechanisms.protocol import choose_mechanism
from market.world.forecasts import FORECASTERS

_BOUND = ("record", "bound")
_IDLE_UNDER_LEASES = [("market", "replacement_price"), ("record", "contents"), _BOUND]


class ClassTable(NamedTuple):
    """A kind of table that names a strategy, forecaster or mechanism."""

    section: type[OpenSection]
    key: str  # the one that names the class
    registry: Registry


CLASS_TABLES = {
    "market": ClassTable(sections.Market, "mechanism", MECHANISMS),
    "providers": ClassTable(sections.ProviderTable, "strategy", BIDDING),
    "rings": ClassTable(sections.RingTable, "strategy", BIDDING),
    "operators": ClassTable(sections.OperatorTable, "strategy", SELLING),
    "forecasts": ClassTable(sections.ForecastTable, "method", FORECASTERS),
}


@dataclass(frozen=True, eq=False)
class EditableScenario:
    """Every change returns a new one. `at` is a table: ("market",) or ("providers", "sp1")."""

    tables: dict[str, Any]
    twin_mechanism: str | None = None  # None for the market's own

    @classmethod
    def of(cls, scenario: Scenario, twin_mechanism: str | None = None) -> Self:
        return cls(scenario.model_dump(exclude_unset=True, exclude_none=True), twin_mechanism)

    def checked(self) -> Scenario:
        """Raises `InputError` for a bad key or value."""
        return Scenario.from_dict(self.tables)

    def value(self, key: Key) -> Any:
        """A setting or a table. None if it is not given."""
        found: Any = self.tables
        for part in key:
            found = (found or {}).get(part)
        return found

    def leaves(self) -> dict[Key, Any]:
        """Every setting that is given, by its key. An empty table counts as one."""
        twin = {"twin_mechanism": self.twin_mechanism} if self.twin_mechanism else {}
        return dict(_leaves((), self.tables | twin))

    def differences(self, other: Self) -> frozenset[Key]:
        """The keys that only one of the two gives, or that they give different values."""
        own, others = self.leaves(), other.leaves()
        return frozenset(key for key in own | others if own.get(key) != others.get(key))

    def lines(self) -> dict[Key, str]:
        """Every setting that is given but the seed, as `key = value`. A file goes by its name."""
        leaves = dict(_leaves((), self.tables))
        leaves |= {key: Path(leaves[key]).name for key in leaves.keys() & FILE_KEYS}
        return {
            key: f"{join_key(key)} = {toml_value(value).removesuffix('.0')}"
            for key, value in leaves.items()
            if value != {} and key != ("seed",)
        }

    def chosen_class(self, at: Key) -> dict[str, Any]:
        """The class that a table names, or else its default table, with that class's settings."""
        kind, own = CLASS_TABLES[at[0]], self.value(at) or {}
        fields = kind.section.model_fields
        inherited = {} if kind.key in own else self.value((at[0], "default")) or {}
        table = {kind.key: fields[kind.key].default} | inherited | own
        return {key: value for key, value in table.items() if key == kind.key or key not in fields}

    def places(self, group: str) -> list[Key]:
        """The tables that are given in a group of parties."""
        return [(group, name) for name in self.tables.get(group, {})]

    def after(self, edits: Iterable[Callable[[Self], Self]]) -> Self:
        return reduce(lambda edited, edit: edit(edited), edits, self)

    def with_value(self, key: Key, value: Any) -> Self:
        """None unsets the key."""

        def changed(table: dict[str, Any], name: str, *rest: str) -> dict[str, Any]:
            new = changed(table.get(name, {}), *rest) if rest else value
            return {k: v for k, v in (table | {name: new}).items() if v is not None}

        if value is None and self.value(key) is None:
            return self  # and no table is made for it
        return replace(self, tables=changed(self.tables, *key))

    def with_class(self, places: Iterable[Key], chosen: Mapping[str, Any]) -> Self:
        """These tables with another class, or with {} the default one. Their own keys stay."""
        changed = self
        for at in places:
            old = self.chosen_class(at)
            kept = {key: value for key, value in (self.value(at) or {}).items() if key not in old}
            changed = changed.with_value(at, kept | dict(chosen))
        return changed

    def with_own_key(self, places: Iterable[Key], key: str, value: Any) -> Self:
        """With a key of these tables themselves, not of their classes. None unsets it."""
        return reduce(lambda edited, at: edited.with_value((*at, key), value), places, self)

    def sold_by(self, mechanism: str) -> Self:
        return self.with_class([("market",)], {"mechanism": mechanism})

    def bid_by(self, strategy: Mapping[str, Any], provider: str = "default") -> Self:
        """This provider bids by a strategy, in no ring. So do all that have none, by default."""
        changed = self.with_class([("providers", provider)], strategy)
        return changed._with_members(lambda member: member != provider)

    def sold_openly(self) -> Self:
        """Every operator offers every slot, with no reserve."""
        return self.with_class(self.places("operators"), {})

    def played_honestly(self) -> Self:
        """Operators sell openly, and each provider bids truthfully, alone and under one name."""
        places = self.places("providers")
        honest = self.with_class(places, {}).with_own_key(places, "two_names", None)
        return honest.with_value(("rings",), None).sold_openly()

    def in_effect(self) -> Self:
        """Without the settings that could have no effect, and which the model would refuse."""
        idle: list[Key] = [(*at, "eviction") for at in self.places("providers")]
        if "leases" in self.tables:
            idle = [*_IDLE_UNDER_LEASES]
        mechanism = MECHANISMS.entries()[self.chosen_class(("market",))["mechanism"]]
        idle += [("market", key) for key in mechanism.traits.refuses]
        changed = reduce(lambda edited, key: edited.with_value(key, None), idle, self)
        _, traits = choose_mechanism(changed.checked().market)
        return changed.sold_openly().with_value(_BOUND, None) if traits.eviction else changed

    def with_only_providers(self, names: Iterable[str]) -> Self:
        """Without the tables of any other providers, or their places in rings."""
        kept, changed = {"default", *names}, self
        for group, name in self.places("providers") + self.places("forecasts"):
            if name not in kept:
                changed = changed.with_value((group, name), None)
        return changed._with_members(kept.__contains__)

    def _with_members(self, stays: Callable[[str], bool]) -> Self:
        """Rings of only those who stay. One that is left empty goes."""
        changed = self
        for name, ring in self.tables.get("rings", {}).items():
            rest = list(filter(stays, ring["members"]))
            changed = changed.with_value(
                ("rings", name), ring | {"members": rest} if rest else None
            )
        return changed


def files_of(scenario: Scenario) -> dict[tuple[str, str], str]:
    """The path of each file that a scenario names, by its key."""
    paths = {(table, key): getattr(getattr(scenario, table), key) for table, key in FILE_KEYS}
    return {key: path for key, path in paths.items() if path}


def _leaves(at: Key, tables: dict[str, Any]) -> Iterator[tuple[Key, Any]]:
    for name, value in tables.items():
        if isinstance(value, dict) and value:
            yield from _leaves((*at, name), value)
        else:
            yield (*at, name), value


class ClassSetting(NamedTuple):
    """A setting of a strategy, forecaster or mechanism."""

    name: str
    default: Any  # None if it has none
    required: bool
    editable: bool


def settings_of(entry: Entry) -> list[ClassSetting]:
    """Free text could name a file or carry code for a plug-in, so a visitor cannot edit it."""
    try:
        schemas = entry.parameters.model_json_schema()["properties"]
    except PydanticUserError:
        schemas = {}
    return [
        ClassSetting(
            name,
            None if field.is_required() else plain(field.get_default(call_default_factory=True)),
            field.is_required(),
            _holds_no_text(schemas.get(name, {})),
        )
        for name, field in entry.parameters.model_fields.items()
    ]


def offered(registry: Registry, chosen: Entry | None = None) -> dict[str, str]:
    """The classes that a list offers, as its options. Unless it is `chosen` already, one is left
    out if it needs a setting that only a scenario file can give, as a mixture does."""
    return {
        name: name
        for name, entry in registry.entries().items()
        if entry is chosen or all(one.editable or not one.required for one in settings_of(entry))
    }


def _holds_no_text(schema: Mapping[str, Any]) -> bool:
    """Whether a JSON schema allows only numbers, switches, listed words, and lists of these."""
    if "anyOf" in schema:
        return all(map(_holds_no_text, schema["anyOf"]))
    if schema.get("type") == "array":
        return all(map(_holds_no_text, schema.get("prefixItems", [schema.get("items", {})])))
    return "enum" in schema or schema.get("type") in ("number", "integer", "boolean", "null")
