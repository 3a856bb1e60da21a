"""What a run's results record beside its tables: its cautions, and its scenario written out."""

from typing import Any

import numpy as np

from agents.auctioneer import Auctioneer
from agents.bidders import Bidder
from agents.operators import Operator
from market import diagnosis
from market.caching.blocks import count_blocks
from market.config.registry import Choice
from market.config.scenario import Scenario
from market.config.settings import plain
from market.mechanisms.sale import Offers
from market.world.world import World


def market_cautions(
    world: World, auctioneer: Auctioneer, bidders: list[Bidder], offers: Offers
) -> list[str]:
    """Reasons why a market with these offers may mislead. The mechanism may also refuse it."""
    first, lines = world.hour(1), list[str]()
    providers = [member for bidder in bidders for member in bidder.members]
    if auctioneer.traits.stores:
        foresighted = {p.name for p in providers if p.method.entry.traits.foresight}
        lines += diagnosis.foresight(world, [n for n in world.provider_names if n in foresighted])
    sizes = [
        count_blocks(first.shelves[p.number].size_gb.sum(), offers.block_gb) for p in providers
    ]
    lines += diagnosis.contest(world, offers.slots, offers.block_gb, sum(sizes))
    owner = np.repeat([provider.number for provider in providers], sizes)
    by_zone = [
        auctioneer.check(auctioneer.sale(world.in_zone(first, zone), offers.in_zone(zone), owner))
        for zone in (world.zones if auctioneer.traits.check else ())
    ]
    return lines + next(filter(None, by_zone), [])  # one zone's stand for the others'


def resolved_scenario(
    settings: Scenario,
    hours: int,
    mechanism: Choice,
    bidders: list[Bidder],
    forecasts: list[Choice],
    operators: list[Operator],
) -> dict[str, Any]:
    """Every setting in force, with a full table for each provider, operator and ring."""
    table = settings.to_dict()
    table |= {"hours": hours, "providers": {}, "operators": {}, "forecasts": {}}
    table["market"] |= mechanism.settings
    for bidder in bidders:
        for member in bidder.members:
            table["providers"][member.name] = settings.provider(member.name).playing({})
            table["forecasts"][member.name] = _table("method", forecasts[member.number])
        group, name = ("providers", bidder.name) if bidder.ring is None else ("rings", bidder.ring)
        table[group][name] |= _table("strategy", bidder.choice)
    for operator in operators:
        own_table = settings.operator(operator.name).model_dump(exclude_none=True)
        table["operators"][operator.name] = own_table | operator.choice.settings
    return plain(table)


def _table(key: str, choice: Choice) -> dict[str, Any]:
    return {key: choice.entry.name, **choice.settings}
