"""A model's scenario with every default written out, as the results record it."""

from typing import TYPE_CHECKING, Any

from market.config.registry import Choice
from market.config.settings import plain

if TYPE_CHECKING:
    from agents.model import CacheMarket


def resolved_scenario(model: "CacheMarket") -> dict[str, Any]:
    settings = model.settings
    table = settings.to_dict()
    table |= {"hours": model.world.hours, "providers": {}, "operators": {}, "forecasts": {}}
    table["market"] |= model.auctioneer.choice.settings
    for bidder in model.bidders:
        for member in bidder.members:
            table["providers"][member.name] = settings.provider(member.name).playing({})
            table["forecasts"][member.name] = _table("method", member.method)
        group, name = ("providers", bidder.name) if bidder.ring is None else ("rings", bidder.ring)
        table[group][name] |= _table("strategy", bidder.choice)
    for operator in model.operators:
        own_table = settings.operator(operator.name).model_dump(exclude_none=True)
        table["operators"][operator.name] = own_table | operator.choice.settings
    return plain(table)


def _table(key: str, choice: Choice) -> dict[str, Any]:
    return {key: choice.entry.name, **choice.settings}
