"""What every offering does for the model."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from agents.auctioneer import Auctioneer, Pauses
from agents.bidders import Bidder
from agents.operators import Operator
from agents.providers import Provider
from agents.recording import Recorder
from market.caching.blocks import Blocks
from market.caching.service import Service
from market.config.registry import Choice
from market.config.scenario import Scenario
from market.mechanisms.sale import Offers
from market.replay import EVICTION_RULES
from market.results.accounts import Terms, Trade
from market.world.hours import Hour
from market.world.world import World


class Parties(NamedTuple):
    """A run's world and agents."""

    settings: Scenario
    world: World
    providers: list[Provider]
    bidders: list[Bidder]
    operators: list[Operator]
    auctioneer: Auctioneer
    terms: Terms
    recorders: list[Recorder]

    def lease_rules(self) -> list[Choice]:
        """The eviction rule of each provider's slices, and then that of any rest."""
        settings = self.settings
        rules = [
            EVICTION_RULES.named(settings.provider(name).eviction, ("providers", name, "eviction"))
            for name in self.world.provider_names
        ]
        if settings.leases and settings.leases.rest:
            rules.append(EVICTION_RULES.named(settings.leases.rest, ("leases", "rest")))
        return rules

    @property
    def kept_weights(self) -> np.ndarray:
        """What a request-ms is worth to each provider, once it has paid any royalty."""
        return np.maximum(self.terms.value_weights - self.terms.royalty, 0)


class Delivered(NamedTuple):
    """What an offering did in an hour, on the whole map."""

    offers: Offers
    blocks: list[Blocks]  # by zone, if a sale was held
    service: Service
    trade: Trade


class Offering(ABC):
    """The stations' storage: how it is sold, if it is, and how it then serves requests."""

    term_hours = 1  # from one sale to the next
    sells_slots = False

    def __init__(self, parties: Parties) -> None:
        self.parties, self.world = parties, parties.world
        parties.auctioneer.announce_block_size([own.block_gb for own in parties.operators])

    @abstractmethod
    def play(self, truth: Hour) -> Pauses:
        """Sell if a sale is due, and serve the hour's requests. It returns `Delivered`."""

    def cautions(self) -> Iterator[str]:
        """Reasons why it may not do what its author expects. It may also refuse the scenario."""
        yield from ()

    def assumed(self) -> Iterator[str]:
        """The defaults that it took for a log, as short phrases."""
        yield from ()

    def choices(self) -> list[Choice]:
        """The eviction rules in play."""
        return []

    def skip_to(self, first: int, memories: dict) -> None:  # noqa: B027
        """Prepare to start at a later hour. `memories` lasts for other runs on this world."""

    def starts_term(self, hour: int) -> bool:
        return (hour - 1) % self.term_hours == 0

    def ends_term(self, hour: int) -> bool:
        return self.starts_term(hour + 1) or hour == self.world.hours
