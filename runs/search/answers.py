"""An equilibrium as it is stored: its part of summary.json, and its rows of the tables."""

from typing import Any

import numpy as np

from market.errors import listing
from runs.intervals import bootstrap, mean_interval, with_ends
from runs.search.outcomes import Outcomes
from runs.search.players import Player, Profile
from runs.search.repertoire import SMALLEST_TOGETHER, at_smallest_blocks
from runs.search.settling import Equilibrium
from runs.search.strategies import (
    Strategy,
    as_shading,
    on_edge,
    parts_of,
    profile_label,
    short_label,
)

METRICS = ("revenue", "welfare", "delay_ms", "utility")
_OF_PARTIES = {
    "provider": ("utility", "value", "payment", "fee", "slots"),
    "operator": ("income", "revenue", "fee", "profit", "slots_sold"),
}
Rows = list[dict[str, Any]]


def answer(found: Equilibrium) -> dict[str, Any]:
    arena, best = found.arena, found.best
    honest, settled = arena.measure(arena.honest), best.outcomes
    summary = {
        "mechanism": arena.label,
        "method": found.method,
        "profile": _by_name(found, best.profile, sells=False),
        "operator_profile": _by_name(found, best.profile, sells=True),
        **best.regret,
        "tolerance": found.tolerance,
        "converged": found.found,
        "has_trade": honest.has_trade or settled.has_trade,
        "on_grid_edge": _is_on_edge(found),
        "mixed": any(len(parts_of(strategy)) > 1 for strategy in best.profile.values()),
        "cycled": best.cycled,
        "groups": [_names(found, group) for group in best.groups],
        "path": best.path,
        "start": best.start,
        "starts": len(found.starts),
        "intervals_over": arena.intervals_over,
    }
    for metric in METRICS[:-1]:
        summary[metric] = {
            "truthful": float(honest.market[metric].mean()),
            "equilibrium": float(settled.market[metric].mean()),
            **with_ends("ratio", _ratio(settled.market[metric], honest.market[metric])),
            "range": list(found.range_of(metric)),
        }
    anarchy = _ratio(honest.market["welfare"], settled.market["welfare"])
    return summary | with_ends("price_of_anarchy", anarchy)


def tables_of(found: Equilibrium) -> dict[str, Rows]:
    """The rows of each table, by its name."""
    arena = found.arena
    plays = {
        "truthful": (arena.honest, arena.measure(arena.honest)),
        "equilibrium": (found.profile, found.outcomes),
    }
    tables = {
        "mechanisms": [
            {"play": play, "profile": profile_label(_by_name(found, profile, sells=False))}
            | _metrics(outcomes)
            for play, (profile, outcomes) in plays.items()
        ],
        "parties": [
            {"play": play} | row
            for play, (_, outcomes) in plays.items()
            for row in _parties(outcomes)
        ],
        "starts": [
            {"start": settled.start, "best_replies": len(settled.path[1:])}
            | {"converged": settled.is_equilibrium(found.tolerance)}
            | settled.regret
            | _metrics(settled.outcomes)
            for settled in found.starts
        ],
        "replies": _replies(found),
        "progress": [
            {"start": settled.start, "round": number, "group": listing(_names(found, group))}
            | {"gain": gain}
            for settled in found.starts
            for number, gains in enumerate(settled.gains, 1)
            for group, gain in zip(settled.groups, gains, strict=True)
        ],
    }
    return {name: [{"mechanism": arena.label} | row for row in tables[name]] for name in tables}


def _by_name(found: Equilibrium, profile: Profile, sells: bool) -> dict[str, Strategy]:
    """The strategy of each provider or operator. A ring's members all have the ring's."""
    world = found.arena.model.world
    own = {name: s for p, s in profile.items() if p.sells == sells for name in p.members}
    return {
        n: own[n] for n in (world.operator_names if sells else world.provider_names) if n in own
    }


def _names(found: Equilibrium, group: list[Player]) -> list[str]:
    """A ring or an operator that has a provider's name is told from it."""
    taken = found.arena.model.world.provider_names
    return [
        f"{p.kind} {p.name}" if p.kind != "provider" and p.name in taken else p.name for p in group
    ]


def _is_on_edge(found: Equilibrium) -> bool:
    arena, best = found.arena, found.best
    if found.method != "list":
        return any(
            at_smallest_blocks(arena, *pair, SMALLEST_TOGETHER) for pair in best.profile.items()
        )
    played = [table for strategy in best.profile.values() for table, _ in parts_of(strategy)]
    return not arena.truth_is_guaranteed and any(on_edge(t, best.challengers[0]) for t in played)


def _ratio(above: np.ndarray, below: np.ndarray) -> tuple[float, float, float]:
    return bootstrap(lambda m: np.where(m[1] > 0, m[0] / m[1], np.nan), np.array([above, below]))


def _metrics(outcomes: Outcomes) -> dict[str, float]:
    parts = (with_ends(metric, mean_interval(outcomes.market[metric])) for metric in METRICS)
    return {name: value for part in parts for name, value in part.items()}


def _parties(outcomes: Outcomes) -> Rows:
    sides = {"provider": outcomes.providers, "operator": outcomes.operators}
    return [
        {"role": role, "party": party, "metric": metric}
        | dict(zip(("mean", "low", "high"), mean_interval(side[metric][party]), strict=True))
        for role, side in sides.items()
        for party in side["fee"]
        for metric in _OF_PARTIES[role]
    ]


def _replies(found: Equilibrium) -> Rows:
    best, rows = found.best, []
    for group, (staying, strategies, payoffs) in zip(best.groups, best.switches, strict=True):
        played = parts_of(best.profile[group[0]])
        for table, payoff in zip(strategies, payoffs, strict=True):
            shade = as_shading(table)
            factor = shade.get("factor", np.nan) if shade["strategy"] == "shade" else np.nan
            rows.append(
                {"group": listing(_names(found, group)), "candidate": short_label(table)}
                | {"factor": float(factor)}
                | {"probability": float(sum(chance for part, chance in played if part == table))}
                | with_ends("utility", mean_interval(payoff))
                | with_ends("change", mean_interval(payoff - staying))
            )
    return rows
