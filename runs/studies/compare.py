"""`compare`: every rule on the same seeds, under honest play, strategic play and attack."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from agents.recording import AuctionWatcher, HeldAuction
from market import diagnosis
from market.errors import InputError, ScenarioWarning, StrategyError, listing
from market.results.metrics import bills
from market.results.tables import ROUNDING, Results
from runs.batch.pools import Execution
from runs.intervals import mean_columns, mean_interval, renamed, sign_of
from runs.search.equilibria import Equilibrium, find_equilibrium
from runs.search.meta_game import AUCTIONS, MetaGame, Rule, market_rules
from runs.search.oracle import best_gain, paired_change
from runs.search.profiles import TRUTHFUL, Player, Profile, choose_player, groups_of
from runs.search.workspace import ScenarioSource, SearchOptions, Workspace
from runs.studies.findings import (
    NO_EQUILIBRIUM,
    ONE_OF_SEVERAL,
    money_over_hours,
    settles_from,
    too_few,
)
from runs.text import joined, money_unit, number, percent

BUILT_IN = (*AUCTIONS, "entry_fee", "posted", "royalty", "tariff")
BASELINES = ("none", "lru", "gdsf", "greedy")
GAINS = {"liar": "a lone liar", "ring": "a covert ring", "two_names": "a second name"}
_OF_THE_MARKET = ("delay_ms", "hit_ratio", "byte_hit_ratio", "revenue", "profit")
_OF_PROFIT = ("fee", "backhaul_value", "storage_cost")
_OVER_LRU = ("profit", "delay_ms", "surplus")
_CARTEL_FACTORS = (1.0, 1e-6)  # where winners pay their bids, only the tiny one saves anything
_SEEDS, _HONEST_SEEDS = 10, 4
_BUDGET = 20_000  # sampled hours for each equilibrium
_GAIN_SHARE = 0.1  # of the budget, for each search for a gain


def compare(
    scenario: ScenarioSource = None,
    *,
    against: Sequence[Rule] | Rule = (),
    only: bool = False,
    honest: bool = False,
    seeds: int | None = None,
    search_seeds: int | None = None,
    budget: int | None = None,
    out: str | Path | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    time_limit: float | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Results:
    """Answer "which rule should I use here?" with one table.

    Each auction is played honestly and at its equilibrium. It is attacked by a lone liar, a covert
    ring of two, a cartel of all providers, and a provider with two names. A tariff, no caching,
    LRU, GDSF and the planner stand beside the auctions, and are ranked with them.

    Parameters
    ----------
    scenario : Scenario, dict or path, optional
        With none, it is the paper's day.
    against : list of names or tables
        More mechanisms, beside the built-in ones. A table holds keys of `[market]`, such as
        `{"mechanism": "entry_fee", "fee_share": 0.8}`.
    only : bool
        Leave out the built-in rules that charge, but for the scenario's and those in `against`.
    honest : bool
        Skip every search. That leaves the rows of honest play, the cartel and the second name.
    seeds, search_seeds : int, optional
        How many seeds the answer is measured on (10, or 4 if `honest`), and chosen on.
    budget : int, optional
        About how many hours the search for each equilibrium may simulate. A gain gets a tenth.
    out, jobs, scheduler, time_limit, overwrite, progress
        Where the runs are done and stored, as for `sweep`.

    Returns
    -------
    Results
        Its table `scorecard` has a row for each mechanism and kind of play. The table
        `by_provider` has each provider's bill and change from LRU in each of those rows.

    Raises
    ------
    InputError
        For a bad scenario or argument.
    StrategyError
        If a mechanism fails.

    Examples
    --------
    >>> from runs import compare
    >>> small = {"hours": 2, "catalogue": {"scale": 0.01}}
    >>> card = compare(small, honest=True, seeds=2, progress=False).scorecard
    >>> card.mechanism[card.cartel_revenue > 0.01 * card.welfare].tolist()
    ['royalty', 'tariff']
    """
    execution = Execution(out, jobs, scheduler, overwrite, progress, time_limit=time_limit)
    search = SearchOptions.checked(budget)
    seeds = (_HONEST_SEEDS if honest else _SEEDS) if seeds is None else seeds
    workspace = Workspace(scenario, execution, seeds, search_seeds)
    games, left_out = _games(workspace, against, only)

    question = [search, honest, [game.checked.key for game in games.values()]]
    with workspace.open("comparison", question, with_plugins=not honest):
        # The world is the same under every rule, so the quickest one takes the first look for all.
        scout = games.get("none") or next(iter(games.values()))
        for game in games.values():
            game.blocks = scout.blocks
        attackers = _attackers(scout)
        effort = None if honest else replace(search, budget=search.budget or _BUDGET)
        rules = {label: _TriedRule(game, attackers, effort) for label, game in games.items()}
        lru = rules["lru"].honest if "lru" in rules else None
        rows, by_provider, files = [], [], {}
        for place, (label, rule) in enumerate(rules.items(), 1):
            kind = {"takes_bids": rule.traits.takes_bids, "truthful": rule.truthful}
            for name, play in rule.plays.items():
                labels = {"mechanism": label, "play": name}
                rows.append(labels | kind | play.row(lru) | rule.attacks)
                by_provider += [labels | row for row in play.by_provider(lru)]
            if rule.found:
                files[replay := f"replay-{place}.toml"] = rule.game.replay(rule.found.profile)
                rows[-1] |= _regret_columns(rule.found) | {"replay": replay}
        truthful = {label: rule for label, rule in rules.items() if rule.truthful}
        summary: dict[str, Any] = {
            "honest": honest,
            "left_out": left_out,
            "unsold": {label: rule.why_unsold for label, rule in rules.items() if rule.why_unsold},
            "intervals_over": scout.intervals_over,
            "most_profit": _leaders(rules, "profit"),
            "most_truthful_profit": _leaders(truthful, "profit"),
            "most_against_cartel": _leaders(rules, "cartel_revenue"),
            "most_surplus": _leaders(rules, "surplus"),
        }
        summary["finding"] = " ".join(_finding(rules, summary, scout))
        tables = {"scorecard": pd.DataFrame(rows), "by_provider": pd.DataFrame(by_provider)}
        return workspace.finish(summary, tables, files)


def _games(
    workspace: Workspace, against: Sequence[Rule] | Rule, only: bool
) -> tuple[dict[str, MetaGame], dict[str, str]]:
    """Each rule's game. One that nobody asked for is left out if it refuses the scenario."""
    asked = [against] if isinstance(against, str | Mapping) else list(against)
    needed = market_rules(workspace.scenario, asked, auctions_only=False)
    usual = [*(() if only else BUILT_IN), *asked, *BASELINES]
    games, left_out = {}, {}
    for label, changes in market_rules(workspace.scenario, usual, auctions_only=False).items():
        try:
            games[label] = MetaGame(workspace, changes, label)
        except InputError as error:
            if label in needed:
                raise InputError(f"With {label}: {error}") from None
            left_out[label] = str(error)
            warnings.warn(f"{label} is left out. {error}", ScenarioWarning, stacklevel=3)
    return games, left_out


def _difference(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """One rule's figures less another's, and 0 where only rounding parts them."""
    return np.where(np.isclose(ours, theirs, rtol=ROUNDING, atol=0), 0, ours - theirs)


class _Play:
    """One profile under one rule, on the fresh seeds. Arrays have a row for each observation."""

    def __init__(self, game: MetaGame, profile: Profile) -> None:
        outcomes, self._has_currency = game.measure(profile), bool(game.scenario.money)
        market, self.providers = outcomes.market, outcomes.providers
        requests, hit_ratio, delay_ms = (
            np.nan_to_num(game.hourly(profile, name))
            for name in ("requests", "hit_ratio", "delay_ms")
        )
        self.hits = game.observed(requests * hit_ratio)  # these two have a column by provider
        self.waiting_ms = game.observed(requests * delay_ms)
        is_shut_out = (requests > 0) & (hit_ratio == 0)
        self.figures = {name: market[name] for name in (*_OF_THE_MARKET, *_OF_PROFIT)} | {
            "utility": market["utility"],
            "welfare": market["welfare"],
            "surplus": market["profit"] + market["utility"],
            "shut_out": game.observed(is_shut_out).mean(axis=1) / requests.shape[1],
        }

    def row(self, lru: "_Play | None") -> dict[str, Any]:
        """Its figures in the scorecard."""
        changes = {
            f"{n}_over_lru": _difference(self.figures[n], lru.figures[n]) for n in _OVER_LRU if lru
        }
        return mean_columns(self.figures | changes) | self._bills(slice(None))

    def by_provider(self, lru: "_Play | None") -> list[dict[str, Any]]:
        rows = []
        for n, (name, utility) in enumerate(self.providers["utility"].items()):
            figures = {"utility": utility}
            if lru:
                own, usual = self.waiting_ms[:, n], lru.waiting_ms[:, n]
                figures["utility_over_lru"] = _difference(utility, lru.providers["utility"][name])
                figures["delay_change"] = (own - usual) / (usual.mean() or np.nan)
            rows.append({"provider": name} | mean_columns(figures) | self._bills(slice(n, n + 1)))
        return rows

    def _bills(self, providers: slice) -> dict[str, Any]:
        """What some providers pay for a GB and for 1,000 hits, where money has a currency."""
        if not self._has_currency:
            return {}
        totals = {name: np.sum([*own.values()][providers]) for name, own in self.providers.items()}
        found = bills(totals | {"hits": self.hits[:, providers].sum()})
        return {name: float(found[name]) for name in ("bill_per_gb", "bill_per_1000_hits")}


class _TriedRule:
    """A rule that has been played and attacked. With no `search`, nobody looks for a lie."""

    def __init__(
        self, game: MetaGame, attackers: dict[str, Player], search: SearchOptions | None
    ) -> None:
        self.game, self.traits = game, (traits := game.model.auctioneer.traits)
        self.truthful = "truthful" in traits.guarantees or not traits.takes_bids
        counts_for_itself = traits.eviction or traits.forecast
        self.is_planner = traits.stores and not (traits.takes_bids or counts_for_itself)
        self.honest = _Play(game, game.honest)
        charges = traits.takes_bids or traits.charges_royalty
        self.why_unsold = _why_unsold(game) if charges and not self.honest.hits.any() else None
        search, cartel, self.failure = search if traits.takes_bids else None, {}, None
        self.attacks: dict[str, Any] = {}
        try:
            cartel["cartel_revenue"] = _cartel_revenue(game)
            self.attacks |= mean_columns(cartel)
            for name, player in attackers.items():
                self.attacks |= _gain(game, name, player, search)
        except StrategyError as error:  # such as a plug-in that counts on one name a provider
            self.failure = str(error)
        self.found = find_equilibrium(game, search) if search else None
        self.plays, settled = {"honest": self.honest}, [self.honest]
        if found := self.found:
            self.plays["strategic"] = _Play(game, found.profile)
            ends = (end for end in found.starts if end.is_equilibrium(found.tolerance))
            settled = [_Play(game, end.profile) for end in ends]
        # By observation: at the profile that the scorecard shows, and at each equilibrium.
        self.figures = self.plays.get("strategic", self.honest).figures | cartel
        self.ends = [play.figures | cartel for play in settled]


def _regret_columns(found: Equilibrium) -> dict[str, Any]:
    """How well an equilibrium stands, and the range of revenue over the starts of its search."""
    least, most = found.range_of("revenue")
    regret = found.best.regret["regret"]
    standing = {"method": found.method, "settled": found.found, "regret": regret}
    return standing | {"least_revenue": least, "most_revenue": most}


def _attackers(game: MetaGame) -> dict[str, Player]:
    """Who makes each of the `GAINS`: the largest provider in no ring, or the two largest."""
    stakes = game.pilot.by_hour("providers", "stake").sum(axis=(0, 1))
    stake = dict(zip(game.model.world.provider_names, stakes, strict=True))
    # Only luck makes one of several equals the largest, so they keep their order.
    groups = [group for group in groups_of(game.model) if group[0].kind == "provider"]
    groups.sort(key=lambda group: -np.mean([stake[player.name] for player in group]))
    largest = [player for group in groups for player in group]
    names = [player.name for player in largest[:2]]
    ring = choose_player(game.model, ring=names, covert=True) if names[1:] else None
    players = {"liar": largest[0], "ring": ring, "two_names": largest[0]} if largest else {}
    return {name: player for name, player in players.items() if player}


def _gain(
    game: MetaGame, name: str, player: Player, search: SearchOptions | None
) -> dict[str, Any]:
    """What one of the attackers gains against honest rivals, as columns of the scorecard."""
    found: Mapping[str, float] = defaultdict(float)  # no gain
    if name == "two_names":
        found = _second_name(game, player) if game.model.offering.sells_slots else found
    elif not (search and search.budget):
        return {}
    elif name == "ring" or not game.truth_is_guaranteed:
        effort = replace(search, budget=max(100, round(_GAIN_SHARE * search.budget)))
        found = best_gain(game, player, effort, game.honest).figures
    return {
        name: ", ".join(player.members),
        **renamed(found, "relative", f"{name}_gain"),
        **renamed(found, "change", f"{name}_absolute_gain"),
    }


def _second_name(game: MetaGame, player: Player) -> dict[str, float]:
    """The change in a truthful provider's utility, from one name to two."""
    profiles = [{**game.honest, player: TRUTHFUL | {"two_names": two}} for two in (False, True)]
    before, after = game.play(profiles, game.seeds.fresh, "a second name")
    rounding = ROUNDING * before.market["welfare"].mean()
    return paired_change(before.payoff(player), after.payoff(player), rounding)


def _cartel_revenue(game: MetaGame) -> np.ndarray:
    """By observation, when all providers play what is best for them together."""
    model, names = game.model, game.model.world.provider_names
    if not model.auctioneer.traits.takes_bids:
        return game.measure(game.honest).market["revenue"]
    alone = len(names) == 1
    cartel = next(iter(game.honest)) if alone else choose_player(model, ring=names, covert=True)
    listed = [{"strategy": "divide", "factor": factor} for factor in _CARTEL_FACTORS]
    return best_gain(game, cartel, SearchOptions(listed=listed)).deviating.market["revenue"]


def _why_unsold(game: MetaGame) -> str:
    """From one more run, in which each lot's least price is held against what it is worth."""
    lots: list[tuple[float, float]] = []

    def note(held: HeldAuction) -> None:
        worth = held.net_values.max(axis=0, initial=0)
        lots.extend(zip(worth[worth > 0], held.auction.reserves[worth > 0], strict=True))

    model = game.new_model([AuctionWatcher(note)], game.seeds.fresh[0])
    model.run_model()
    auctioneer, traits = model.auctioneer, model.auctioneer.traits
    if traits.royalty and traits.royalty >= max(p.value_weight for p in model.providers):
        return diagnosis.nobody_pays_royalty(traits.royalty)
    if model.offering.sells_slots and not model.world.slots(auctioneer.block_gb).any():
        return "No station has room for a block. Lower market.block_gb."
    if traits.forecast and model.world.hours == 1:
        return "Operators fill the caches from earlier hours' requests, and there is only one hour."
    if lots and (most := max(worth / (price or worth) for worth, price in lots)) < 1:
        keys = [*(f"market.{key}" for key in auctioneer.choice.settings), "any operator's reserve"]
        return (
            f"Its prices are too high: no lot was worth more than {100 * most:.2g}% of its least "
            f"price to any provider. Check {joined(keys)}."
        )
    return diagnosis.nothing_sold(auctioneer.choice.settings)


def _leads(rule: _TriedRule, rival: _TriedRule, metric: str) -> list[np.ndarray]:
    """One rule's figures less another's on the same seeds, for each pair of their equilibria."""
    rounding = ROUNDING * max(one.figures["welfare"].mean() for one in (rule, rival))
    leads = (own[metric] - theirs[metric] for own, theirs in product(rule.ends, rival.ends))
    return [np.where(np.abs(lead) > rounding, lead, 0) for lead in leads]


def _leaders(rules: dict[str, _TriedRule], metric: str) -> list[str]:
    """The rules that no other clearly beats, whichever equilibrium either is at. Best first."""
    ranked = {name: rule for name, rule in rules.items() if rule.ends and metric in rule.figures}

    def is_beaten(rule: _TriedRule) -> bool:
        return any({*map(sign_of, _leads(rival, rule, metric))} == {1} for rival in ranked.values())

    unbeaten = [name for name, rule in ranked.items() if not is_beaten(rule)]
    return sorted(unbeaten, key=lambda name: -np.mean([end[metric] for end in rules[name].ends]))


def _under(rules: dict[str, _TriedRule], metric: str, unit: str, doubt: str) -> str:
    """Which rules lead, and from which others they cannot be told."""
    names = _leaders(rules, metric)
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


def _finding(
    rules: dict[str, _TriedRule], summary: dict[str, Any], game: MetaGame
) -> Iterator[str]:
    """The scorecard in sentences."""
    unit, doubt = money_unit(game.scenario), too_few(game.intervals_over)
    field = {name: rule for name, rule in rules.items() if rule.truthful or not summary["honest"]}
    top = _leaders(field, "profit")
    when = "Of the truthful rules" if summary["honest"] else "Once providers adapt"
    yield f"{when}, operators profit most {_under(field, 'profit', money_over_hours(game), doubt)}."
    best = rules[top[0]]
    for name in (name for name in ("lru", "gdsf") if name in rules and name != top[0]):
        changes = [_versus(best, rules[name], n, "ms" if "_ms" in n else unit) for n in _OVER_LRU]
        yield f"Against {name.upper()}, {top[0]} gives {joined(changes)}."
    if best.traits.takes_bids and not best.failure:
        made = {who: _gain_text(best.attacks, n) for n, who in GAINS.items() if n in best.attacks}
        effects = [f"{who} gains {gain}" for who, gain in made.items()]
        kept = f"a cartel of all leaves a revenue of {number(best.attacks['cartel_revenue'])}"
        yield f"Under {top[0]}, {joined([*effects, kept])} {unit}."
    if any(found and found.method == "proof" for found in (rules[name].found for name in top)):
        yield ONE_OF_SEVERAL
    figures = rules[summary["most_against_cartel"][0]].figures
    if figures["cartel_revenue"].mean() > 10 * min(_CARTEL_FACTORS) * figures["welfare"].mean():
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


def _gain_text(figures: dict[str, Any], name: str) -> str:
    """A gain in percent, or in money where honest utility is nothing."""
    relative = figures[f"{name}_gain"]
    return number(figures[f"{name}_absolute_gain"]) if np.isnan(relative) else percent(relative)


def _versus(rule: _TriedRule, rival: _TriedRule, metric: str, unit: str) -> str:
    lead, name = (
        _difference(rule.figures[metric], rival.figures[metric]),
        metric.removesuffix("_ms"),
    )
    if (sign := sign_of(lead)) == 0:
        return f"the same {name}"
    mean = mean_interval(lead)[0]
    text = f"{number(abs(mean))} {unit} {'more' if mean > 0 else 'less'} {name}"
    return text if sign else f"perhaps {text}"
