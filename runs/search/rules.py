"""The mechanisms that a user asks to compare, each as changes to the scenario's [market]."""

from collections.abc import Mapping, Sequence
from typing import Any

from market.config.scenario import Scenario
from market.config.settings import Key, plain
from market.errors import InputError, suggest
from market.mechanisms import MECHANISMS
from runs.text import strategy_label

AUCTIONS = ("matching", "pay_as_bid", "bundles")
Rule = str | Mapping[str, Any]  # a mechanism's name, or a table of [market] keys


def market_rules(
    scenario: Scenario, rules: Rule | Sequence[Rule], auctions_only: bool = True
) -> dict[str, dict[Key, Any]]:
    """The label of each rule, and the changes that bring it in. The scenario's own comes first.

    Another mechanism keeps the scenario's other keys, less those that it has no use for. A table
    that names no mechanism changes the scenario's own.
    """
    market, entries = scenario.market, MECHANISMS.entries()
    auctions = [
        name for name, entry in entries.items() if entry.traits.takes_bids or not auctions_only
    ]
    found: dict[str, dict[Key, Any]] = {market.mechanism: {}}
    for rule in [rules] if isinstance(rules, str | Mapping) else rules:
        table = plain(rule) if isinstance(rule, Mapping) else {"mechanism": rule}
        name = table.pop("mechanism", market.mechanism)
        if name not in auctions:
            raise InputError(
                f"{name!r} is not an auction to compare. {suggest(str(name), auctions)} Give "
                'settings in a table, like {mechanism = "entry_fee", fee_share = 0.6}.'
            )
        unused = [*market.parameters, *entries[name].traits.refuses]
        dropped = {} if name == market.mechanism else dict.fromkeys(unused, False)
        keys = dropped | {"mechanism": name} | table
        changes: dict[Key, Any] = {("market", key): value for key, value in keys.items()}
        found.setdefault(strategy_label({"strategy": name} | table), changes)
    return found
