"""Which rules of a comparison lead, and its finding in sentences."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from market.errors import listing
from market.results.tables import ROUNDING
from runs.intervals import mean_interval, sign_of
from runs.search.meta_game import MetaGame
from runs.studies.findings import (
    NO_EQUILIBRIUM,
    ONE_OF_SEVERAL,
    money_over_hours,
    settles_from,
    too_few,
)
from runs.studies.tried_rules import CARTEL_FACTORS, GAINS, OVER_LRU, TriedRule, difference
from runs.text import joined, money_unit, number, percent


def _leads(rule: TriedRule, rival: TriedRule, metric: str) -> list[np.ndarray]:
    """One rule's figures less another's on the same seeds, for each pair of their equilibria."""
    rounding = ROUNDING * max(one.figures["welfare"].mean() for one in (rule, rival))
    leads = (own[metric] - theirs[metric] for own, theirs in product(rule.ends, rival.ends))
    return [np.where(np.abs(lead) > rounding, lead, 0) for lead in leads]


def leaders(rules: dict[str, TriedRule], metric: str) -> list[str]:
    """The rules that no other clearly beats, whichever equilibrium either is at. Best first."""
    ranked = {name: rule for name, rule in rules.items() if rule.ends and metric in rule.figures}

    def is_beaten(rule: TriedRule) -> bool:
        return any({*map(sign_of, _leads(rival, rule, metric))} == {1} for rival in ranked.values())

    unbeaten = [name for name, rule in ranked.items() if not is_beaten(rule)]
    return sorted(unbeaten, key=lambda name: -np.mean([end[metric] for end in rules[name].ends]))


def _under(rules: dict[str, TriedRule], metric: str, unit: str, doubt: str) -> str:
    """Which rules lead, and from which others they cannot be told."""
    names = leaders(rules, metric)
    amounts = {name: number(rules[name].figures[metric].mean()) for name in names}
    tied, unclear, by_start = [names[0]], [], []
    for name in names[1:]:
        leads = _leads(rules[names[0]], rules[name], metric)
        if not np.any(leads):
            tied.append(name)
        elif all(lead.mean() > 0 for lead in leads) or len(leads) == 1:
            unclear.append(f"{name} ({amounts[name]})")
        else:
            by_start.append(name)
    text = f"under {joined(tied)}{' alike' if tied[1:] else ''} ({amounts[names[0]]} {unit})"
    if unclear:
        text += f", though {doubt} that from {joined(unclear)}"
    if by_start:
        text += f", though at another equilibrium {' or '.join(by_start)} may be ahead"
    if all(rules[name].is_planner for name in names):
        rest = {name: rule for name, rule in rules.items() if not rule.is_planner}
        text += ", a planner that is told providers' values, and next "
        text += _under(rest, metric, unit, doubt)
    return text


def sentences(
    rules: dict[str, TriedRule], summary: dict[str, Any], game: MetaGame
) -> Iterator[str]:
    """The scorecard in sentences."""
    unit, doubt = money_unit(game.scenario), too_few(game.intervals_over)
    field = {name: rule for name, rule in rules.items() if rule.truthful or not summary["honest"]}
    top = leaders(field, "profit")
    when = "Of the truthful rules" if summary["honest"] else "Once providers adapt"
    yield f"{when}, operators profit most {_under(field, 'profit', money_over_hours(game), doubt)}."
    best = rules[top[0]]
    name: str
    for name in (name for name in ("lru", "gdsf") if name in rules and name != top[0]):
        changes = [_versus(best, rules[name], n, "ms" if "_ms" in n else unit) for n in OVER_LRU]
        yield f"Against {name.upper()}, {top[0]} gives {joined(changes)}."
    if best.traits.takes_bids and not best.failure:
        made = {who: _gain_text(best.attacks, n) for n, who in GAINS.items() if n in best.attacks}
        effects = [f"{who} gains {gain}" for who, gain in made.items()]
        kept = f"a cartel of all leaves a revenue of {number(best.attacks['cartel_revenue'])}"
        yield f"Under {top[0]}, {joined([*effects, kept])} {unit}."
    if best.charges:
        yield from _empty_threats(best, top[0], unit)
    if game.scenario.leases:
        yield from _leases_against_sharing(rules, game.scenario.provider("default").eviction)
    if any(found and found.method == "proof" for found in (rules[name].found for name in top)):
        yield ONE_OF_SEVERAL
    figures = rules[summary["most_against_cartel"][0]].figures
    if figures["cartel_revenue"].mean() > 10 * min(CARTEL_FACTORS) * figures["welfare"].mean():
        safest = _under(rules, "cartel_revenue", unit, doubt)
        yield f"Against a cartel, most revenue is kept {safest}."
    else:
        yield "No rule keeps any revenue against a cartel of all."
    yield f"Surplus is greatest {_under(rules, 'surplus', unit, doubt)}."
    if (richest := summary["most_profit"][0]) not in top and not rules[richest].truthful:
        yield f"{richest} earns more from honest bids, but is not known to be truthful."
    if unsettled := [name for name, rule in rules.items() if not rule.ends]:
        yield f"{NO_EQUILIBRIUM} under {listing(unsettled)}, which we cannot rank."
    for name, rule in rules.items():
        if rule.ends and rule.found and rule.found.unsettled_starts:
            yield f"Under {name}, {settles_from(rule.found.unsettled_starts)}."
    yield from (f"{name} sold nothing. {why}" for name, why in summary["unsold"].items())
    yield from (f"{name} fails under attack. {r.failure}" for name, r in rules.items() if r.failure)


def _empty_threats(rule: TriedRule, label: str, unit: str) -> Iterator[str]:
    by_provider = rule.plays.get("strategic", rule.honest).holding_out
    if safe := [n for n, own in by_provider.items() if sign_of(own["worth_to_operators"]) == 1]:
        bill, bargained = (
            number(sum(by_provider[name][column].mean() for name in safe))
            for column in ("bill", "bargained_bill")
        )
        yield (
            f"Under {label}, operators would rather serve {listing(safe, 5)} for nothing than shut "
            f"any one out. Bargaining would make their bills {bargained} {unit}, not {bill}."
        )


def _leases_against_sharing(rules: dict[str, TriedRule], shared: str) -> Iterator[str]:
    changes = []
    for name in ("bundles", "equal_shares"):
        if {name, shared} <= rules.keys() and (usual := rules[shared].figures["welfare"]).any():
            lead = difference(rules[name].figures["welfare"], usual)
            doubt = "" if sign_of(lead) is not None else "perhaps "
            changes.append(f"{doubt}{percent(lead.mean() / usual.mean())} under {name}")
    if changes:
        yield f"Against one shared {shared} cache, leases change welfare by {joined(changes)}."


def _gain_text(figures: dict[str, Any], name: str) -> str:
    """A gain in percent, or in money where honest utility is nothing."""
    relative = figures[f"{name}_gain"]
    return number(figures[f"{name}_absolute_gain"]) if np.isnan(relative) else percent(relative)


def _versus(rule: TriedRule, rival: TriedRule, metric: str, unit: str) -> str:
    lead, name = (
        difference(rule.figures[metric], rival.figures[metric]),
        metric.removesuffix("_ms"),
    )
    if (sign := sign_of(lead)) == 0:
        return f"the same {name}"
    mean = mean_interval(lead)[0]
    text = f"{number(abs(mean))} {unit} {'more' if mean > 0 else 'less'} {name}"
    return text if sign else f"perhaps {text}"
