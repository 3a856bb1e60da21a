"""Who may deviate: a provider, a ring or an operator, and the strategies worth trying for each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agents.model import CacheMarket
from agents.strategies import BIDDING, SELLING
from market.caching.blocks import cut_ribbon
from market.config.registry import Registry
from market.config.scenario import Scenario
from market.config.settings import Key
from market.errors import InputError, listing, suggest
from runs.strategic.trials import TRUTHFUL, Changes, Strategy, Totals, with_strategy

BIDDING_GRID = {
    ("shade", "factor"): (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.1, 1.25),
    ("demand_reduction", "keep"): (0.05, 0.1, 0.15, 0.25, 0.5),
    ("cap", "margin"): (0.0, 0.1, 0.3),
    ("budget", "budget"): (0.15, 0.3, 0.45),
    ("noisy", "spread"): (0.2,),
}
WITHHELD_SHARES = (0.2, 0.4, 0.6, 0.8)
BLOCK_MULTIPLES = (0.125, 0.25, 0.5, 2.0)
RESERVE_MULTIPLES = (0.1, 0.2, 0.35, 0.5, 0.7, 1.0, 1.4)  # of a cached block's typical worth


@dataclass(frozen=True)
class Deviator:
    kind: str  # provider, ring or operator
    names: tuple[str, ...]
    scenario: Scenario

    @classmethod
    def choose(
        cls,
        model: CacheMarket,
        provider: str | None,
        ring: Sequence[str] | None,
        operator: str | None,
    ) -> "Deviator":
        scenario, world = model.settings, model.world
        if sum(who is not None for who in (provider, ring, operator)) > 1:
            raise InputError("Name one of a provider, a ring and an operator, not several.")
        if ring is not None:
            names = [ring] if isinstance(ring, str) else list(ring)
            if len(names) == 1 and names[0] in scenario.rings:
                names = scenario.rings[names[0]].members
            if len(set(names)) < 2:
                raise InputError("A ring needs two providers or more, like --ring sp1,sp2.")
            kind, valid = "ring", world.provider_names
        elif operator is not None:
            kind, names, valid = "operator", [operator], world.operator_names
        else:
            valid = world.provider_names
            free = [bidder.name for bidder in model.bidders if bidder.ring is None]
            kind, names = "provider", [(free or valid)[0] if provider is None else provider]
        for name in names:
            if name not in valid:
                side = "operator" if kind == "operator" else "provider"
                raise InputError(f"There is no {side} {name!r}. {suggest(name, valid)}")
        for ring_name, table in scenario.rings.items() if kind != "operator" else ():
            inside = [name for name in names if name in table.members]
            if inside and (kind == "provider" or len(set(inside)) < len(table.members)):
                raise InputError(
                    f"{inside[0]} is in the scenario's ring {ring_name}, which bids for it. Ask "
                    f"about that ring (--ring {ring_name}), or about providers outside it."
                )
        return cls(kind, tuple(names), scenario)

    def __str__(self) -> str:
        return f"the ring of {listing(self.names)}" if self.kind == "ring" else self.names[0]

    @property
    def honest(self) -> Strategy:
        """The baseline. A ring's is for its members to bid truthfully, each on its own."""
        if self.kind == "operator":
            return {"strategy": "fixed"}
        return TRUTHFUL | {"apart": True} if self.kind == "ring" else TRUTHFUL

    def changes(self, strategy: Strategy) -> Changes:
        if self.kind == "provider":
            return with_strategy(self.scenario, self.names[0], strategy)
        if self.kind == "operator":
            block_gb = self.scenario.operator(self.names[0]).block_gb
            return {("operators", self.names[0]): {"block_gb": block_gb} | strategy}
        changes: dict[Key, object] = {}
        for name in self.names:
            changes |= with_strategy(self.scenario, name, TRUTHFUL)
        for name, ring in self.scenario.rings.items():
            if set(ring.members) <= set(self.names):
                changes["rings", name] = False
        if strategy != self.honest:
            changes["rings", "+".join(self.names)] = {"members": list(self.names)} | strategy
        return changes

    def payoff(self, totals: Totals) -> np.ndarray:
        """By seed: utility, or for an operator its income from prices and fees."""
        table = totals.income if self.kind == "operator" else totals.utility
        return np.sum([table[name] for name in self.names], axis=0)

    def candidates(self, model: CacheMarket) -> list[Strategy]:
        """A grid for each built-in rule, and every other strategy at its defaults."""
        if self.kind != "operator":
            return [TRUTHFUL] * (self.kind == "ring") + _spread(BIDDING_GRID, BIDDING)
        block_gb = self.scenario.operator(self.names[0]).block_gb or self.scenario.market.block_gb
        worth = _typical_worth(model)
        grid = {
            ("reserve", "price"): [float(f"{worth * m:.3g}") for m in RESERVE_MULTIPLES if worth],
            ("withhold", "share"): WITHHELD_SHARES,
            ("fixed", "block_gb"): [
                block_gb * m for m in BLOCK_MULTIPLES if _fits(model, block_gb * m)
            ],
        }
        return _spread(grid, SELLING)


def _spread(grid: dict, registry: Registry) -> list[Strategy]:
    tables = [
        {"strategy": name, key: value} for (name, key), values in grid.items() for value in values
    ]
    covered = {"truthful", *(name for name, _ in grid)}
    for name, entry in registry.entries().items():
        fields = entry.parameters.model_fields.values()
        if name not in covered and not any(field.is_required() for field in fields):
            tables.append({"strategy": name})
    return tables


def _fits(model: CacheMarket, block_gb: float) -> bool:
    try:
        model.world.slots(block_gb)
    except InputError:
        return False
    return True


def _typical_worth(model: CacheMarket) -> float:
    """The median worth of the blocks that would fill the largest station, over a few hours."""
    world, block_gb = model.world, model.auctioneer.block_gb
    best = []
    for hour in world.sample_hours:
        shelves = zip(model.providers, world.hour(hour).shelves, strict=True)
        worth = [p.value_weight * cut_ribbon(shelf, block_gb).popularity for p, shelf in shelves]
        best += sorted(np.concatenate(worth), reverse=True)[: world.slots(block_gb).max()]
    positive = [value for value in best if value > 0]
    return float(np.median(positive)) if positive else 0.0
