"""Players, their strategies, and profiles, which give each player a strategy.

A player is a provider, a ring of providers or an operator. A strategy is a table of a scenario,
such as {"strategy": "shade", "factor": 0.5}.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from agents.model import CacheMarket
from agents.strategies import SELLING
from agents.strategies.mixtures import MIXED
from market.config.scenario import Scenario
from market.config.settings import Key, plain
from market.errors import InputError, listing, suggest
from runs.text import strategy_label

Strategy = dict[str, Any]
TRUTHFUL: Strategy = {"strategy": "truthful"}
APART: Strategy = TRUTHFUL | {"apart": True}  # a ring's members, each bidding the truth alone
FIXED: Strategy = {"strategy": "fixed"}
_LONGEST_LABEL = 100


def as_strategies(candidates: Sequence[Any]) -> list[Strategy]:
    """Tables, from tables or bare names, or from one of either."""
    candidates = [candidates] if isinstance(candidates, str | Mapping) else candidates
    tables = [{"strategy": item} if isinstance(item, str) else plain(item) for item in candidates]
    for table in tables:
        if not isinstance(table, dict) or "strategy" not in table:
            raise InputError(
                f"The candidate {table!r} names no strategy. Write it like "
                '{strategy = "shade", factor = 0.5}.'
            )
        for key in table.keys() & {"share", "value_weight", "members"}:
            if key != "share" or table["strategy"] not in SELLING.entries():
                raise InputError(f"The candidate {table!r} changes {key}, which is no strategy's.")
    return tables


def distinct(strategies: Iterable[Strategy]) -> list[Strategy]:
    return list({repr(sorted(table.items())): table for table in strategies}.values())


def shading(factor: float) -> Strategy:
    return TRUTHFUL if factor == 1 else {"strategy": "shade", "factor": factor}


def as_shading(table: Strategy) -> Strategy:
    return {"strategy": "shade", "factor": 1.0} if table == TRUTHFUL else table


def on_edge(table: Strategy, grid: list[Strategy]) -> bool:
    """Whether a setting is the least or greatest of several tried, so a better may lie beyond."""
    table = as_shading(table)
    kin = [other for other in map(as_shading, grid) if other["strategy"] == table["strategy"]]
    for key, value in table.items():
        line = {other[key] for other in kin if type(other.get(key)) in (int, float)}
        if len(line) > 1 and value in (min(line), max(line)):
            return True
    return False


def mixed(parts: Sequence[tuple[Strategy, float]], **settings: Any) -> Strategy:
    """The strategy that plays each of these with its probability."""
    if len(parts) == 1:
        return parts[0][0]
    mixture = [table | {"probability": chance} for table, chance in parts]
    return {"strategy": MIXED, "mixture": mixture, **settings}


def parts_of(strategy: Mapping[str, Any]) -> list[tuple[Strategy, float]]:
    """What `mixed` was given. A pure strategy is its own only part."""
    if "mixture" not in strategy or strategy["strategy"] != MIXED:
        return [(dict(strategy), 1.0)]
    tables = [dict(part) for part in strategy["mixture"]]
    return [(table, table.pop("probability")) for table in tables]


def short_label(strategy: Mapping[str, Any]) -> str:
    """A strategy in a few words: with its settings if they are few, and otherwise by name."""
    if strategy == APART:
        return "truthful, apart"
    if len(label := strategy_label(strategy)) <= _LONGEST_LABEL:
        return label
    parts = [table for table, _ in parts_of(strategy)]
    names = " or ".join(dict.fromkeys(table["strategy"] for table in parts))
    return f"{names}(…)" if len(parts) == 1 else f"mixed({len(parts)} × {names})"


def profile_label(profile: Mapping[str, Mapping[str, Any]]) -> str:
    """all shade(factor=0.25), or each strategy with those who play it."""
    players: dict[str, list[str]] = {}
    for name, table in profile.items():
        players.setdefault(short_label(table), []).append(name)
    if len(players) == 1:
        return f"all {next(iter(players))}"
    return "; ".join(f"{listing(names)}: {label}" for label, names in players.items())


@dataclass(frozen=True)
class Player:
    kind: str  # provider, ring or operator
    name: str  # of its table in a scenario
    members: tuple[str, ...]  # whose accounts add up to its payoff
    covert: bool = False

    def __str__(self) -> str:
        ring = f"the {'covert ring' if self.covert else 'ring'} of {listing(self.members)}"
        return ring if self.kind == "ring" else self.name

    @property
    def sells(self) -> bool:
        return self.kind == "operator"

    @property
    def honest(self) -> Strategy:
        return FIXED if self.sells else TRUTHFUL

    @property
    def baseline(self) -> Strategy:
        """What its gain is measured from. For a ring, that is not to be a ring at all."""
        return APART if self.kind == "ring" else self.honest

    def changes(self, scenario: Scenario, strategy: Strategy) -> dict[Key, Any]:
        """The tables that give it a strategy, and leave it otherwise as it is."""
        if self.sells:
            block_gb = scenario.operator(self.name).block_gb
            return {("operators", self.name): {"block_gb": block_gb or False} | strategy}
        own = TRUTHFUL if self.kind == "ring" else strategy
        changes: dict[Key, Any] = {
            ("providers", name): scenario.provider(name).playing(own) for name in self.members
        }
        for name, ring in scenario.rings.items():
            if set(ring.members) <= set(self.members):
                changes["rings", name] = False
        if self.kind == "ring" and strategy != APART:
            secrecy = {"covert": True} if self.covert else {}
            changes["rings", self.name] = {"members": list(self.members)} | secrecy | strategy
        return changes


Profile = Mapping[Player, Strategy]  # anyone who is left out keeps the scenario's strategy


def players_of(model: CacheMarket) -> dict[Player, Strategy]:
    """The scenario's lone providers, rings and operators, each with the strategy that it has."""
    scenario, found = model.settings, {}
    for bidder in model.bidders:
        members = tuple(member.name for member in bidder.members)
        if bidder.ring is None:
            player, table = Player("provider", members[0], members), scenario.provider(members[0])
            found[player] = {"strategy": table.strategy} | table.parameters
        else:
            ring = scenario.rings[bidder.ring]
            own = {k: v for k, v in ring.parameters.items() if k in bidder.choice.entry.fields}
            player = Player("ring", bidder.ring, members, bidder.is_covert)
            found[player] = {"strategy": ring.strategy} | own
    for name in model.world.operator_names:
        seller = scenario.operator(name)
        found[Player("operator", name, (name,))] = {"strategy": seller.strategy} | seller.parameters
    return found


def groups_of(model: CacheMarket, operators: bool = False) -> list[list[Player]]:
    """The players, with those who are interchangeable together.

    Providers are so only if their contents are dealt to them, with equal shares, weights,
    forecasts, eviction rules and numbers of names. Any other player is a group of one.
    """
    scenario, contents = model.settings, model.world.inputs.contents
    named = set(contents.providers) if contents else set()
    groups: dict[Any, list[Player]] = {}
    for player in players_of(model):
        if player.kind == "provider" and player.name not in named:
            table, forecast = scenario.provider(player.name), scenario.forecast(player.name)
            kind = (
                table.share,
                table.value_weight,
                table.two_names,
                table.eviction,
                repr(forecast),
            )
            groups.setdefault(kind, []).append(player)
        elif operators or not player.sells:
            groups[player] = [player]
    return list(groups.values())


def choose_player(
    model: CacheMarket,
    provider: str | None = None,
    ring: Sequence[str] | None = None,
    operator: str | None = None,
    covert: bool = False,
) -> Player:
    """The player that a user names: by default, the first provider that is in no ring."""
    scenario, world = model.settings, model.world
    if sum(who is not None for who in (provider, ring, operator)) > 1:
        raise InputError("Name one of a provider, a ring and an operator, not several.")
    if covert and ring is None:
        raise InputError("Only a ring can be covert. Name its members, like --ring sp1,sp2.")
    if operator is not None:
        _require_known([operator], "operator", world.operator_names)
        return Player("operator", operator, (operator,))
    if ring is not None:
        player = _ring(model, [ring] if isinstance(ring, str) else list(ring), covert)
    else:
        free = [bidder.name for bidder in model.bidders if bidder.ring is None]
        name = (free or world.provider_names)[0] if provider is None else provider
        player = Player("provider", name, (name,))
    _require_known(player.members, "provider", world.provider_names)
    for name, table in scenario.rings.items():
        inside = [member for member in player.members if member in table.members]
        if inside and (ring is None or len(inside) < len(table.members)):
            raise InputError(
                f"{inside[0]} is in the scenario's ring {name}, which bids for it. Ask about that "
                f"ring (--ring {name}), or about providers outside it."
            )
    return player


def _ring(model: CacheMarket, names: list[str], covert: bool) -> Player:
    rings = model.settings.rings
    if len(names) == 1 and names[0] in rings:
        covert |= any(bidder.ring == names[0] and bidder.is_covert for bidder in model.bidders)
        names = rings[names[0]].members
    members = tuple(dict.fromkeys(names))
    if len(members) < 2:
        raise InputError("A ring needs two providers or more, like --ring sp1,sp2.")
    name = "+".join(members)
    while name in rings and not set(rings[name].members) <= set(members):
        name += "+"  # another ring has that name
    return Player("ring", name, members, covert)


def _require_known(names: Sequence[str], side: str, valid: list[str]) -> None:
    for name in names:
        if name not in valid:
            raise InputError(f"There is no {side} {name!r}. {suggest(name, valid)}")
