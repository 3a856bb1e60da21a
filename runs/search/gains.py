"""The most that one player gains by not playing honestly, while the others keep to a profile."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from runs.intervals import bootstrap, with_ends
from runs.search.arena import Arena
from runs.search.options import GAIN_HOURS, Search
from runs.search.outcomes import Outcomes
from runs.search.players import Player, Profile
from runs.search.repertoire import SMALLEST_ALONE, at_smallest_blocks, repertoire
from runs.search.replies import Question, best_replies
from runs.search.sampling import Sampler
from runs.search.strategies import Strategy, distinct, on_edge

_GENERAL_SHARE = 0.6  # of the budget, for the general family


@dataclass(frozen=True)
class Gain:
    player: Player
    tried: list[Strategy]  # the baseline, and then each listed strategy or each family's best
    on_search_seeds: list[Outcomes]  # of each of those
    strategy: Strategy  # the best of them
    honest: Outcomes  # these two are on the fresh seeds
    deviating: Outcomes
    on_edge: bool  # a better strategy may lie where the search could not go
    rounding: float

    @cached_property
    def figures(self) -> dict[str, float]:
        """The player's payoff, as `paired_change` gives it."""
        payoffs = (self.honest.payoff(self.player), self.deviating.payoff(self.player))
        return paired_change(*payoffs, self.rounding)


def best_gain(arena: Arena, player: Player, search: Search, rivals: Profile | None = None) -> Gain:
    """Choose a player's best strategy on the search seeds, and measure it on the fresh ones.

    `rivals` is a profile for the others, such as `arena.honest`. By default they keep the
    scenario's strategies. A ring's gain is over its members' bidding the truth apart.
    """
    own = set() if player.sells else set(player.members)
    others = {
        rival: strategy
        for rival, strategy in (rivals or {}).items()
        if rival != player and (rival.sells or own.isdisjoint(rival.members))
    }
    if search.listed is None:
        tried, found = _search_families(arena, player, search, others)
    else:
        tried = distinct([player.baseline, *search.listed])
        found = arena.play([{**others, player: t} for t in tried], arena.seeds.search, "searching")
    means = np.array([outcomes.payoff(player).mean() for outcomes in found])
    best = tried[int(np.argmax(means >= means.max() - arena.rounding))]  # honesty wins a tie
    profiles = [{**others, player: table} for table in (player.baseline, best)]
    honest, deviating = arena.play(profiles, arena.seeds.fresh, "measuring")
    edge = (
        at_smallest_blocks(arena, player, best, SMALLEST_ALONE)
        if search.listed is None
        else on_edge(best, tried)
    )
    edge &= best != player.baseline
    return Gain(player, tried, found, best, honest, deviating, edge, arena.rounding)


def _search_families(
    arena: Arena, player: Player, search: Search, others: Profile
) -> tuple[list[Strategy], list[Outcomes]]:
    """The best of each family, with its outcomes in whole runs of the search seeds."""
    budget = search.budget or GAIN_HOURS * len(arena.seeds.search)
    sampler, families = Sampler(arena), repertoire(arena, player, alone=True)
    tunable = [family for family in families if family.axes]
    hours, profile = round(_GENERAL_SHARE * budget), {**others, player: player.honest}
    with arena.trials.counting(f"{arena.label}: searching", budget):
        question = Question(profile, player, tunable, hours, ("gain",), thorough=True)
        [reply] = best_replies(sampler, [question])
    fixed = [family.default for family in families if not family.axes]
    finalists = distinct([player.baseline, player.honest, *reply.by_family, *fixed])
    profiles = [{**others, player: table} for table in finalists]
    arena.play(profiles[:1], arena.seeds.search, "choosing")  # a fault here is the scenario's
    tried, found = [], []
    played = arena.try_playing(profiles, arena.seeds.search, "choosing")
    for table, outcomes in zip(finalists, played, strict=True):
        if isinstance(outcomes, str):
            sampler.failures.setdefault(table["strategy"], outcomes)
        else:
            tried.append(table)
            found.append(outcomes)
    sampler.report_failures(families)
    return tried, found


def paired_change(honest: np.ndarray, deviating: np.ndarray, rounding: float) -> dict[str, float]:
    """The means `truthful` and `deviating`, and the `change` and `relative` change, with intervals.

    There is no relative change unless the honest figure is above `rounding`.
    """
    pairs = np.array([honest, np.where(np.abs(deviating - honest) < rounding, honest, deviating)])
    pairs[np.abs(pairs) < rounding] = 0  # as under pay_as_bid, where rounding is all that is left
    honest, deviating = pairs
    relative = (np.nan,) * 3
    if honest.mean() > rounding:
        relative = bootstrap(lambda means: means[1] / means[0] - 1, pairs)
    return (
        {"truthful": float(honest.mean()), "deviating": float(deviating.mean())}
        | with_ends("change", bootstrap(lambda means: means[1] - means[0], pairs))
        | with_ends("relative", relative)
    )
