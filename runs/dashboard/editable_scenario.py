"""A scenario as plain tables, which the page's fields change and which may not be valid."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from agents.strategies import BIDDING, SELLING
from market.config.registry import Entry, Registry
from market.config.scenario import (
    ForecastTable,
    Market,
    Money,
    OpenSection,
    OperatorTable,
    ProviderTable,
    RingTable,
    Scenario,
)
from market.config.settings import Key, assign
from market.mechanisms import MECHANISMS
from market.world.forecasts import FORECASTERS

_DEFAULTS = Scenario(money=Money()).model_dump()


class ClassTable(NamedTuple):
    """A kind of table that names a strategy, forecaster or mechanism."""

    section: type[OpenSection]
    key: str  # the one that names the class
    registry: Registry


CLASS_TABLES = {
    "market": ClassTable(Market, "mechanism", MECHANISMS),
    "providers": ClassTable(ProviderTable, "strategy", BIDDING),
    "rings": ClassTable(RingTable, "strategy", BIDDING),
    "operators": ClassTable(OperatorTable, "strategy", SELLING),
    "forecasts": ClassTable(ForecastTable, "method", FORECASTERS),
}


@dataclass(frozen=True, eq=False)
class EditableScenario:
    """Every change returns a new one. `at` is a table: ("market",) or ("providers", "sp1")."""

    tables: dict[str, Any]

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        return cls(scenario.model_dump(exclude_unset=True, exclude_none=True))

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

    def with_value(self, key: Key, value: Any) -> "EditableScenario":
        """None unsets the key."""
        tables = deepcopy(self.tables)
        assign(tables, key, value)
        if value is None:
            holder = tables
            for part in key[:-1]:
                holder = holder[part]
            del holder[key[-1]]
        return EditableScenario(tables)

    def with_class(self, places: Iterable[Key], chosen: Mapping[str, Any]) -> "EditableScenario":
        """These tables with another class. Their own keys stay, unless that class refuses them."""
        changed = EditableScenario(deepcopy(self.tables))
        for at in places:
            old = self.chosen_class(at)
            kept = {key: value for key, value in self.table(at).items() if key not in old}
            assign(changed.tables, at, kept | dict(chosen))
            refused = getattr(changed.entry(at).traits, "refuses", {})
            for key in refused.keys() & kept.keys():
                changed = changed.with_value((*at, key), None)
        return changed

    def with_only_providers(self, names: Iterable[str]) -> "EditableScenario":
        """Without the tables of any other providers, or their places in rings."""
        kept, tables = {"default", *names}, deepcopy(self.tables)
        for group in ("providers", "forecasts"):
            for name in tables.get(group, {}).keys() - kept:
                del tables[group][name]
        for name, ring in list(tables.get("rings", {}).items()):
            ring["members"] = [member for member in ring["members"] if member in kept]
            if not ring["members"]:
                del tables["rings"][name]
        return EditableScenario(tables)
