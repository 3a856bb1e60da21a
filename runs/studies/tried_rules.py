"""One rule of a comparison: played honestly and at its equilibrium, and attacked."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from agents.recording import AuctionWatcher, HeldAuction
from market import diagnosis
from market.errors import StrategyError
from market.results.metrics import bills
from market.results.tables import ROUNDING
from runs.intervals import mean_columns, renamed
from runs.search.equilibria import Equilibrium, find_equilibrium
from runs.search.meta_game import MetaGame
from runs.search.oracle import best_gain, paired_change
from runs.search.profiles import TRUTHFUL, Player, Profile, choose_player, groups_of
from runs.search.workspace import SearchOptions
from runs.studies.holding_out import SHUT_OUT, holding_out
from runs.text import joined

GAINS = {"liar": "a lone liar", "ring": "a covert ring", "two_names": "a second name"}
_OF_THE_MARKET = ("delay_ms", "hit_ratio", "byte_hit_ratio", "revenue", "profit")
_OF_PROFIT = ("fee", "backhaul_value", "storage_cost")
OVER_LRU = ("profit", "delay_ms", "surplus")
CARTEL_FACTORS = (1.0, 1e-6)  # where winners pay their bids, only the tiny one saves anything
_GAIN_SHARE = 0.1  # of the budget, for each search for a gain


def difference(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """One rule's figures less another's, and 0 where only rounding parts them."""
    return np.where(np.isclose(ours, theirs, rtol=ROUNDING, atol=0), 0, ours - theirs)


class Play:
    """One profile under one rule, on the fresh seeds. Arrays have a row for each observation."""

    def __init__(self, game: MetaGame, profile: Profile) -> None:
        outcomes, self._has_currency = game.measure(profile), bool(game.scenario.money)
        market, self.providers = outcomes.market, outcomes.providers
        self._game, self._profile = game, profile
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

    def row(self, lru: "Play | None") -> dict[str, Any]:
        """Its figures in the scorecard."""
        changes = {
            f"{n}_over_lru": difference(self.figures[n], lru.figures[n]) for n in OVER_LRU if lru
        }
        return mean_columns(self.figures | changes) | self._bills(slice(None))

    def by_provider(self, lru: "Play | None", charges: bool) -> list[dict[str, Any]]:
        rows = []
        for n, (name, utility) in enumerate(self.providers["utility"].items()):
            figures = {"utility": utility} | (self.holding_out[name] if charges else {})
            if lru:
                own, usual = self.waiting_ms[:, n], lru.waiting_ms[:, n]
                figures["utility_over_lru"] = difference(utility, lru.providers["utility"][name])
                figures["delay_change"] = (own - usual) / (usual.mean() or np.nan)
            rows.append({"provider": name} | mean_columns(figures) | self._bills(slice(n, n + 1)))
        return rows

    @cached_property
    def holding_out(self) -> dict[str, dict[str, np.ndarray]]:
        """For each provider, its bill and what would come of a refusal to pay it."""
        game, names, found = self._game, list(self.providers["value"]), {}
        profiles = [{**self._profile, Player("provider", n, (n,)): SHUT_OUT} for n in names]
        for name, without in zip(
            names, game.play(profiles, game.seeds.fresh, "holding out"), strict=True
        ):
            value, payment, fee = (self.providers[n][name] for n in ("value", "payment", "fee"))
            profits = (self.figures["profit"], without.market["profit"])
            found[name] = {"bill": payment + fee} | holding_out(value, payment + fee, *profits)
        return found

    def _bills(self, providers: slice) -> dict[str, Any]:
        """What some providers pay for a GB and for 1,000 hits, where money has a currency."""
        if not self._has_currency:
            return {}
        totals = {name: np.sum([*own.values()][providers]) for name, own in self.providers.items()}
        found = bills(totals | {"hits": self.hits[:, providers].sum()})
        return {name: float(found[name]) for name in ("bill_per_gb", "bill_per_1000_hits")}


class TriedRule:
    """A rule that has been played and attacked. With no `search`, nobody looks for a lie."""

    def __init__(
        self, game: MetaGame, attackers: dict[str, Player], search: SearchOptions | None
    ) -> None:
        self.game, self.traits = game, (traits := game.model.auctioneer.traits)
        self.truthful = "truthful" in traits.guarantees or not traits.takes_bids
        needs_no_values = traits.eviction or traits.forecast or game.label == "equal_shares"
        self.is_planner = traits.stores and not (traits.takes_bids or needs_no_values)
        self.honest = Play(game, game.honest)
        self.charges = charges = traits.takes_bids or traits.charges_royalty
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
            self.plays["strategic"] = Play(game, found.profile)
            ends = (end for end in found.starts if end.is_equilibrium(found.tolerance))
            settled = [Play(game, end.profile) for end in ends]
        # By observation: at the profile that the scorecard shows, and at each equilibrium.
        self.figures = self.plays.get("strategic", self.honest).figures | cartel
        self.ends = [play.figures | cartel for play in settled]


def regret_columns(found: Equilibrium) -> dict[str, Any]:
    """How well an equilibrium stands, and the range of revenue over the starts of its search."""
    least, most = found.range_of("revenue")
    regret = found.best.regret["regret"]
    standing = {"method": found.method, "settled": found.found, "regret": regret}
    return standing | {"least_revenue": least, "most_revenue": most}


def choose_attackers(game: MetaGame) -> dict[str, Player]:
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
    listed = [{"strategy": "divide", "factor": factor} for factor in CARTEL_FACTORS]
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
