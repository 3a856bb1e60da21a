"""Reasons why a run may not mean what its author expects."""

from typing import TYPE_CHECKING

import numpy as np

from market import diagnosis
from market.caching.blocks import count_blocks
from market.mechanisms.sale import Offers

if TYPE_CHECKING:
    from agents.model import CacheMarket


def before_the_run(model: "CacheMarket", offers: Offers) -> list[str]:
    """About the world, and a market with these offers. The mechanism may also refuse that."""
    world, first = model.world, model.world.hour(1)
    lines = diagnosis.cautions(model.settings, world)
    if not model.uses_blocks:
        return lines
    if model.auctioneer.traits.stores:
        foresighted = [p.name for p in model.providers if p.method.entry.traits.foresight]
        lines += diagnosis.foresight(world, foresighted)
    sizes = [count_blocks(shelf.size_gb.sum(), offers.block_gb) for shelf in first.shelves]
    lines += diagnosis.contest(world, offers.slots, offers.block_gb, sum(sizes))
    owner = np.repeat(model.row_order, np.take(sizes, model.row_order))
    return lines + model.auctioneer.check(model.auctioneer.sale(first, offers, owner))


def after_the_run(model: "CacheMarket", offers: Offers) -> list[str]:
    """About an auction that has ended, and sold none of the slots that there were."""
    if model.running or not (model.auctioneer.traits.takes_bids and offers.slots.any()):
        return []
    sold = model.totals.providers["slots"].any()
    return [] if sold else [diagnosis.nothing_sold(model.auctioneer.choice.settings)]
