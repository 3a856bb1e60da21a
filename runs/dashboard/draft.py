"""The settings in the page's fields, which may not yet make a valid scenario."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, Self

from market.config.scenario import (
    Market,
    OpenSection,
    OperatorTable,
    ProviderTable,
    RingTable,
    Scenario,
)
from market.config.settings import Key, assign

_DEFAULTS = Scenario().model_dump()
_TABLES: dict[str, type[OpenSection]] = {
    "market": Market,
    "providers": ProviderTable,
    "operators": OperatorTable,
    "rings": RingTable,
}


@dataclass(frozen=True, eq=False)
class Draft:
    """Every change returns a new draft. A party is a key such as ("providers", "sp1")."""

    tables: dict[str, Any]

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        return cls(scenario.model_dump(exclude_unset=True, exclude_none=True))

    def value(self, key: Key) -> Any:
        """A setting outside the parties' tables, or its default."""
        given, default = self.tables, _DEFAULTS
        for part in key[:-1]:
            given, default = given.get(part, {}), default[part]
        return given.get(key[-1], default[key[-1]])

    def table(self, at: Key) -> dict[str, Any]:
        """The market's table, or the one that covers a party."""
        group = self.tables.get(at[0], {})
        if len(at) == 1:
            return {"mechanism": self.value(("market", "mechanism"))} | group
        strategy = _TABLES[at[0]].model_fields["strategy"].default
        return {"strategy": strategy} | group.get(at[1], group.get("default", {}))

    def chosen_class(self, at: Key) -> dict[str, Any]:
        """The name of a table's strategy or mechanism, with that class's own settings."""
        own = _TABLES[at[0]].model_fields.keys() - {"strategy", "mechanism"}
        return {key: value for key, value in self.table(at).items() if key not in own}

    def setting(self, key: Key, value: Any) -> "Draft":
        """None unsets the key."""
        tables = deepcopy(self.tables)
        assign(tables, key, value)
        if value is None:
            holder = tables
            for part in key[:-1]:
                holder = holder[part]
            del holder[key[-1]]
        return Draft(tables)

    def playing(self, places: Iterable[Key], chosen: Mapping[str, Any]) -> "Draft":
        """These tables with another strategy or mechanism, and their other keys as they were."""
        tables = deepcopy(self.tables)
        for at in places:
            old = self.chosen_class(at)
            kept = {key: value for key, value in self.table(at).items() if key not in old}
            assign(tables, at, kept | dict(chosen))
        return Draft(tables)

    def keeping_providers(self, names: Iterable[str]) -> "Draft":
        """Without the tables of any other providers, or their places in rings."""
        kept, tables = {"default", *names}, deepcopy(self.tables)
        for name in tables.get("providers", {}).keys() - kept:
            del tables["providers"][name]
        for name, ring in list(tables.get("rings", {}).items()):
            ring["members"] = [member for member in ring["members"] if member in kept]
            if not ring["members"]:
                del tables["rings"][name]
        return Draft(tables)
