"""A scenario as plain tables, which the page's fields change and which may not be valid."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

from pydantic import PydanticUserError

from agents.strategies import BIDDING, SELLING
from market.config import scenario as sections
from market.config.registry import Entry, Registry
from market.config.scenario import FILE_KEYS, Money, OpenSection, Scenario
from market.config.settings import Key, assign, join_key, plain, toml_value
from market.mechanisms import MECHANISMS
from market.world.forecasts import FORECASTERS

TRUTHFUL = {"strategy": "truthful"}
_DEFAULTS = Scenario(money=Money()).model_dump()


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
        """A setting outside the parties' tables, or its default."""
        given, default = self.tables, _DEFAULTS
        for part in key[:-1]:
            given, default = given.get(part, {}), default[part]
        return given.get(key[-1], default[key[-1]])

    def table(self, at: Key) -> dict[str, Any]:
        """The market's table, or the one that covers a party. It always names its class."""
        kind, group = CLASS_TABLES[at[0]], self.tables.get(at[0], {})
        given = group if len(at) == 1 else group.get(at[1], group.get("default", {}))
        return {kind.key: kind.section.model_fields[kind.key].default} | given

    def entry(self, at: Key) -> Entry:
        """The class that a table names."""
        kind = CLASS_TABLES[at[0]]
        return kind.registry.entries()[self.table(at)[kind.key]]

    def chosen_class(self, at: Key) -> dict[str, Any]:
        """The name of a table's class, with that class's own settings."""
        keys = {CLASS_TABLES[at[0]].key, *self.entry(at).fields}
        return {key: value for key, value in self.table(at).items() if key in keys}

    def has_switch(self, at: Key, key: str) -> bool:
        """Whether a table has this switch. It gives way to a class's setting of the same name."""
        return key in CLASS_TABLES[at[0]].section.switches and key not in self.entry(at).fields

    def with_value(self, key: Key, value: Any) -> Self:
        """None unsets the key."""

        def changed(table: dict[str, Any], name: str, *rest: str) -> dict[str, Any]:
            new = changed(table.get(name, {}), *rest) if rest else value
            return {k: v for k, v in (table | {name: new}).items() if v is not None}

        return replace(self, tables=changed(self.tables, *key))

    def with_class(self, places: Iterable[Key], chosen: Mapping[str, Any]) -> Self:
        """These tables with another class. Their own keys stay, unless that class refuses them."""
        changed = self
        for at in places:
            old = self.chosen_class(at)
            kept = {key: value for key, value in self.table(at).items() if key not in old}
            changed = changed.with_value(at, kept | dict(chosen))
            for key in kept.keys() & getattr(changed.entry(at).traits, "refuses", {}):
                changed = changed.with_value((*at, key), None)
        return changed

    def with_switch(self, on: bool, places: Iterable[Key], key: str) -> Self:
        changed = self
        for at in places:
            changed = changed.with_value(at, self.table(at)).with_value((*at, key), on or None)
        return changed

    def sold_by(self, mechanism: str) -> Self:
        return self.with_class([("market",)], {"mechanism": mechanism})

    def bid_by(self, strategy: Mapping[str, Any], provider: str | None = None) -> Self:
        """One provider, or else every one, bids by this strategy: alone, and under its own name."""
        names = [provider] if provider else ["default", *self.tables.get("providers", {})]
        places = [("providers", name) for name in names]
        changed = self.with_class(places, strategy).with_switch(False, places, "two_names")
        return changed._with_members(lambda member: provider not in (None, member))

    def with_only_providers(self, names: Iterable[str]) -> Self:
        """Without the tables of any other providers, or their places in rings."""
        kept, changed = {"default", *names}, self
        for group in ("providers", "forecasts"):
            for name in self.tables.get(group, {}).keys() - kept:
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


def non_default_settings(scenario: Scenario) -> list[str]:
    """Every setting but the seed that is not at its default, as `key = value`."""
    tables = scenario.model_dump(exclude_defaults=True, exclude={"seed"})
    if scenario.money:
        tables["money"]["currency"] = scenario.money.currency
    for key, path in files_of(scenario).items():
        assign(tables, key, Path(path).name)
    for group in ("providers", "operators", "forecasts"):
        if tables.get(group, {}).get("default"):  # a party's own table undoes it, even if empty
            tables[group] = {n: EditableScenario(tables).table((group, n)) for n in tables[group]}

    def lines(key: Key, value: Any) -> Iterator[str]:
        if isinstance(value, dict):
            for name, item in value.items():
                yield from lines((*key, name), item)
        else:
            yield f"{join_key(key)} = {toml_value(value).removesuffix('.0')}"

    return list(lines((), tables))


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
