"""Which families of strategies a player searches, fitted to the scenario that it plays in."""

from collections import Counter
from dataclasses import replace
from itertools import product
from statistics import fmean

import numpy as np

from agents.recording import AuctionWatcher, HeldAuction
from agents.strategies import BIDDING, SELLING
from agents.strategies.mixtures import MIXED
from agents.strategies.ranges import SearchRange
from market.caching.blocks import cut_ribbon
from market.errors import InputError, StrategyError
from runs.search.families import Axis, Family, declared_family
from runs.search.meta_game import MetaGame
from runs.search.profiles import Player, Strategy

# An hour's work grows with the square of 1 / the block size, so a search must stop somewhere: at
# these multiples of an operator's own size. When all operators choose, the size falls further.
_SMALLEST_ALONE, _SMALLEST_TOGETHER = 0.125, 0.25
_VARIED_STATIONS = 0.15  # the spread of their scales over the mean, below which they are alike
_VARIED_STAKES = 0.15  # the spread of a logarithm, below which a stake tells a provider nothing


def repertoire(game: MetaGame, player: Player, alone: bool) -> list[Family]:
    """The general family first, then the user's strategies.

    A player that searches `alone`, and so only once, also tries the simple built-in rules.
    A user's strategy that fails its first run is named in `game.workspace.skipped`, and left out.
    """
    general = _general_family(game, player)
    general = general.adjusted(
        "block_multiple", least=_SMALLEST_ALONE if alone else _SMALLEST_TOGETHER
    )
    families = [general]
    for name, entry in (SELLING if player.sells else BIDDING).entries().items():
        if entry.built_in:
            special = (general.name, "truthful", MIXED, "shading_curve", "ring_curve")
            if alone and name not in special:
                families.append(_simple_rule(game, player, _built_in(name, player)))
        elif not game.workspace.is_skipped(entry):
            family = declared_family(entry)
            fault = family if isinstance(family, str) else _fault_in_a_run(game, player, family)
            if fault:
                game.workspace.skip(entry, fault)
            elif isinstance(family, Family):
                families.append(family)
    return families


def high_reserve(game: MetaGame) -> Strategy:
    """A selling strategy whose reserve is a typical cached block's whole worth."""
    per_gb = _typical_worth(game) / game.model.auctioneer.block_gb
    return {"strategy": "sale_terms", "price_per_gb": float(f"{per_gb:.3g}")}


def barely_above_reserves() -> Strategy:
    """A strategy that keeps nearly all of a block's margin, and waits for a lot that suits it.

    It passes over lots that leave the block less than half of its best margin.
    """
    return {"strategy": "shading_curve", "factor": 0.001, "by_lot": [2.0, 2.0]}


def _built_in(name: str, player: Player) -> Family:
    family = declared_family((SELLING if player.sells else BIDDING).entries()[name])
    assert isinstance(family, Family)
    return family


def _general_family(game: MetaGame, player: Player) -> Family:
    """Without the settings that could change nothing here, which would only slow the search."""
    if player.sells:
        span = SearchRange(0, high_reserve(game)["price_per_gb"])
        return _built_in("sale_terms", player).adjusted("price_per_gb", span=span)

    one_call = _calls_in_an_hour(game) <= 1
    aims = player.covert and one_call
    family = _built_in("ring_curve" if aims else "shading_curve", player)
    if one_call:
        family = family.without("by_round")
        firsts = {key: family.default[key][:1] for key in ("by_value", "by_rank", "by_lot")}
        axes = tuple(axis for axis in family.axes if not (axis.key in firsts and axis.item))
        family = Family(family.entry, axes, family.default | firsts)
    if one_call or not _stations_differ(game):
        family = family.without("poor_lots")
    if aims:
        # A scan runs along the first axis. With a third of the stake, it wins every third bundle.
        axes = tuple(sorted(family.axes, key=lambda axis: axis.key != "elsewhere"))
        family = Family(family.entry, axes, family.default | {"spacing": _spacing(game, player)})
    weight = fmean(game.scenario.provider(name).value_weight for name in player.members)
    if game.scenario.catalogue.value_spread and weight:
        family = replace(family, default=family.default | {"usual_weight": weight})
    else:
        family = family.without("by_weight")
    stakes = _log_stakes(game, player)
    if len(stakes) < 2 or stakes.std() < _VARIED_STAKES:
        return family.without("by_stake")
    usual = {"usual_stake": float(f"{np.exp(stakes.mean()):.3g}")}
    return replace(family, default=family.default | usual)


def _simple_rule(game: MetaGame, player: Player, family: Family) -> Family:
    if player.kind == "ring" and family.name == "divide":
        axis = Axis("factor", None, SearchRange(0.01, 1, log=True), least=1e-9)
        return Family(family.entry, (axis,), family.default | {"factor": 1.0})
    if player.sells and family.name == "reserve":
        worth = _typical_worth(game)
        family = family.adjusted("price", span=SearchRange(0, 1.4 * worth))
        return replace(family, default=family.default | {"price": float(f"{worth / 2:.3g}")})
    if player.sells and family.name == "fixed":  # its block size is a key of the operator's table
        own = _block_gb(game, player)
        span = SearchRange(own / 2, 4 * own, log=True)
        axis = Axis("block_gb", None, span, least=_SMALLEST_ALONE * own)
        return Family(family.entry, (axis,), family.default | {"block_gb": own})
    return family


def _fault_in_a_run(game: MetaGame, player: Player, family: Family) -> str | None:
    """What goes wrong, if anything, when a strategy plays one run at its defaults."""
    _ = game.pilot  # so that a fault of the scenario's is not laid at the strategy's door
    try:
        game.play([{player: family.default}], game.seeds.search[:1], f"trying {family.name}")
    except (InputError, StrategyError) as error:
        return str(error)
    return None


def _block_gb(game: MetaGame, player: Player) -> float:
    return game.scenario.operator(player.name).block_gb or game.scenario.market.block_gb


def _calls_in_an_hour(game: MetaGame) -> int:
    """How often the mechanism calls for bids in a zone, in the first hour with any call."""
    held: list[HeldAuction] = []
    model = game.new_model([AuctionWatcher(held.append)])
    while model.running and not held:
        model.step()
    return max(Counter(auction.zone.number for auction in held).values(), default=0)


def _stations_differ(game: MetaGame) -> bool:
    world = game.model.world
    scales = [world.hour(hour).traffic.station_scales for hour in world.sample_hours]
    return any(each.std() > _VARIED_STATIONS * each.mean() for each in scales)


def _spacing(game: MetaGame, ring: Player) -> float:
    stakes = game.pilot.by_hour("providers", "stake").sum(axis=(0, 1))
    own = stakes[np.isin(game.model.world.provider_names, ring.members)].sum()
    return float(f"{stakes.sum() / own:.3g}") if own else 1.0


def _log_stakes(game: MetaGame, player: Player) -> np.ndarray:
    """A sample of the logarithm of its stake over the hour's scale, private values aside."""
    stakes = []
    for seed in game.seeds.sampled[:8]:
        model = game.new_model([], seed)
        own = (p for p in model.providers if p.name in player.members)
        weights = {p.number: game.scenario.provider(p.name).value_weight for p in own}
        for hour in model.world.sample_hours:
            popularity = model.world.hour(hour).popularity
            stakes.append(sum(weight * popularity[number] for number, weight in weights.items()))
    return np.log([stake for stake in stakes if stake > 0])


def _typical_worth(game: MetaGame) -> float:
    """The median worth of blocks that would fill the largest station, in a few hours and zones."""
    model = game.model
    world, block_gb = model.world, model.auctioneer.block_gb
    most, best = world.slots(block_gb).max(), []
    weights = np.array([provider.value_weight for provider in model.providers])
    if game.scenario.leases:  # bare blocks are worth what the shadow caches say at a sale
        sold = game.new_model([])
        while sold.running:
            sold.step()
            assert sold.last_hour
            for blocks in sold.last_hour.blocks:
                best += sorted(weights[blocks.owner] * blocks.popularity, reverse=True)[:most]
    else:
        for hour, zone in product(world.sample_hours, world.zones[:: 1 + len(world.zones) // 8]):
            shelves = zip(weights, world.in_zone(world.hour(hour), zone).shelves, strict=True)
            worth = [weight * cut_ribbon(shelf, block_gb).popularity for weight, shelf in shelves]
            best += sorted(np.concatenate(worth), reverse=True)[:most]
    positive = [value for value in best if value > 0]
    return float(np.median(positive)) if positive else 1.0
