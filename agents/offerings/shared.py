"""Nothing is for sale: each station has one cache, which all providers share."""

from collections.abc import Iterator

import numpy as np

from agents.auctioneer import Pauses
from agents.offerings.offering import Delivered, Offering, Parties
from market import diagnosis
from market.caching.self_filling import SelfFillingCaches
from market.config.registry import Choice
from market.config.settings import join_key
from market.errors import InputError
from market.mechanisms.sale import Offers
from market.replay import EVICTION_RULES, NO_CACHE
from market.results.accounts import Trade
from market.world.hours import Hour


class SharedCache(Offering):
    """It fills itself under an eviction rule. A royalty keeps out those whom it is not worth."""

    def __init__(self, parties: Parties, rule: str) -> None:
        super().__init__(parties)
        self._refuse_idle_settings()
        # Those of any leases play no part, but must exist.
        self._lease_rules = parties.lease_rules() if parties.settings.leases else []
        self._rule, stations = rule, len(self.world.capacity_gb)
        self._caches = SelfFillingCaches(self.world, rule, self.world.capacity_gb)
        subscribes = (parties.kept_weights > 0) | (not parties.auctioneer.traits.charges_royalty)
        self._cache_of = np.where(
            subscribes, np.arange(stations, dtype=np.int32)[:, None], NO_CACHE
        )
        no_slots = np.zeros(stations, np.int64)
        self._offers = Offers(parties.auctioneer.block_gb, no_slots, no_slots, np.zeros(stations))

    def play(self, truth: Hour) -> Pauses:
        yield from ()
        service = self._caches.serve(truth, self._cache_of)
        trade = Trade.nothing(len(service.providers), len(service.stations))
        return Delivered(self._offers, [], service, trade)

    def cautions(self) -> Iterator[str]:
        return diagnosis.too_large_to_keep(self.world, [self._rule])

    def choices(self) -> list[Choice]:
        return [EVICTION_RULES.named(self._rule, ("market",)), *self._lease_rules]

    def _refuse_idle_settings(self) -> None:
        settings = self.parties.settings
        mechanism = settings.market.mechanism
        if settings.record.bound:
            raise InputError(
                f"The bound is for blocks placed once an hour, and {mechanism} places none. Leave "
                "out --bound (record.bound), or run it under greedy."
            )
        for operator in self.parties.operators:
            if (strategy := operator.choice.entry.name) != "fixed":
                table = operator.name if operator.name in settings.operators else "default"
                raise InputError(
                    f"{join_key(('operators', table, 'strategy'))} = {strategy!r} can have no "
                    f"effect under {mechanism}, where no slots are sold. Remove it, or choose a "
                    "mechanism that sells. For smaller caches, lower network.capacity_gb."
                )
