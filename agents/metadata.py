"""What a run's results record beside its tables: its scenario written out, and idle settings."""

from collections.abc import Mapping
from typing import Any

from agents.offerings import Parties
from market.config.registry import Choice
from market.config.scenario import FILE_KEYS, Market
from market.config.settings import plain
from market.errors import listing

_KEYS_OF_AUCTIONS = ("replacement_price", "accuracy", "district_size")


def idle_bidding(parties: Parties) -> list[str]:
    """A caution if a rule that takes no bids meets settings for bidding.

    They are not refused, since a liar or a fee is often held fixed while the rule is varied.
    """
    if parties.auctioneer.traits.takes_bids:
        return []
    rules = parties.settings.market
    idle = [
        f"market.{key}"
        for key in _KEYS_OF_AUCTIONS
        if getattr(rules, key) != Market.model_fields[key].default
    ]
    if any(bidder.choice.entry.name != "truthful" for bidder in parties.bidders):
        idle.append("the providers' strategies")
    if any(own.choice.entry.name == "reserve" for own in parties.operators):
        idle.append("the operators' reserves")
    if not idle:
        return []
    return [f"{rules.mechanism} takes no bids, so it makes nothing of {listing(idle)}."]


def resolved_scenario(parties: Parties, forecasts: Mapping[str, Choice]) -> dict[str, Any]:
    """Every setting in force, with a full table for each provider, operator and ring."""
    settings, world = parties.settings, parties.world
    table = settings.spelled_out()
    table["providers"], table["operators"] = {}, {}
    if not world.has_users:
        del table["demand"]
    if not world.has_map:
        for key in FILE_KEYS["network", "sites"]:
            del table["network"][key]
    own_settings = parties.auctioneer.choice.settings.items()
    table["market"] |= {key: value for key, value in own_settings if value is not None}
    table["forecasts"] = {name: _table("method", choice) for name, choice in forecasts.items()}
    for bidder in parties.bidders:
        for member in bidder.members:
            own = settings.provider(member.name)
            table["providers"][member.name] = own.playing({})
            if settings.leases:
                table["providers"][member.name]["eviction"] = own.eviction
        group, name = ("providers", bidder.name) if bidder.ring is None else ("rings", bidder.ring)
        table[group][name] |= _table("strategy", bidder.choice)
    for operator in parties.operators:
        own_table = settings.operator(operator.name).model_dump(exclude_none=True)
        table["operators"][operator.name] = own_table | operator.choice.settings
    return plain(table)


def _table(key: str, choice: Choice) -> dict[str, Any]:
    return {key: choice.entry.name, **choice.settings}
