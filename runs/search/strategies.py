"""Strategies as the tables of a scenario, such as {"strategy": "shade", "factor": 0.5}."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from agents.strategies import BIDDING, SELLING
from agents.strategies.mixtures import MIXED
from market.config.settings import plain
from market.errors import InputError, listing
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
    return {"strategy": _name_of_mixtures(), "mixture": mixture, **settings}


def _name_of_mixtures() -> str:
    """One that serves both sides. It is the longer if a plug-in of either hides the built-in."""
    return max((side.built_in(MIXED).name for side in (BIDDING, SELLING)), key=len)


def parts_of(strategy: Mapping[str, Any]) -> list[tuple[Strategy, float]]:
    """What `mixed` was given. A pure strategy is its own only part."""
    if "mixture" not in strategy or strategy["strategy"] != _name_of_mixtures():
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
