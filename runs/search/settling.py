"""A scenario's equilibrium: by proof, by a game over a list, or by a search of families."""

from dataclasses import dataclass
from typing import Literal

from runs.intervals import mean_interval
from runs.search.arena import Arena
from runs.search.bidding_game import BiddingGame
from runs.search.fictitious import FictitiousPlay
from runs.search.options import EQUILIBRIUM_HOURS, Search
from runs.search.outcomes import Outcomes
from runs.search.players import Player, Profile, groups_of
from runs.search.repertoire import high_reserve
from runs.search.settled import Settled
from runs.search.strategies import TRUTHFUL, Strategy, distinct, shading

_LOW_FACTOR = 0.1
_WARM_REPLIES = 9  # that are carried over. With more, new replies would take long to count


@dataclass(frozen=True)
class Equilibrium:
    """Where each start ended. Only `profile` and `best` can be had without the fresh seeds."""

    arena: Arena
    method: Literal["proof", "list", "search"]
    starts: list[Settled]
    tolerance: float

    @property
    def best(self) -> Settled:
        """The start whose last search gained least; for a list, the truthful one."""
        return min(self.starts, key=lambda settled: max((settled.gains or [[0]])[-1]))

    @property
    def profile(self) -> Profile:
        return self.best.profile

    @property
    def outcomes(self) -> Outcomes:
        return self.best.outcomes

    @property
    def found(self) -> bool:
        """Whether the profile's regret on the fresh seeds is within the tolerance."""
        return self.best.is_equilibrium(self.tolerance)

    def range_of(self, metric: str) -> tuple[float, float]:
        """From the lowest to the highest end of the intervals of the starts that settled."""
        kept = [s for s in self.starts if s.is_equilibrium(self.tolerance) or not self.found]
        intervals = [mean_interval(settled.outcomes.market[metric]) for settled in kept]
        return min(low for _, low, _ in intervals), max(high for _, _, high in intervals)


def settle(
    arena: Arena, search: Search, *, operators: bool = False, warm: Equilibrium | None = None
) -> Equilibrium:
    """Find where an arena settles when every provider is strategic, and `operators` too if asked.

    Where truth is guaranteed, providers bid it and are not searched. `warm` is the equilibrium of a
    similar arena, from which to start in place of the two usual starts.
    """
    groups = groups_of(arena.model, operators)
    if search.listed is not None:
        game = BiddingGame(arena, groups, distinct([TRUTHFUL, *search.listed]))
        return Equilibrium(arena, "list", game.solve(), search.tolerance)
    if arena.truth_is_guaranteed or not arena.model.auctioneer.traits.takes_bids:
        groups = [group for group in groups if group[0].sells]
    if not groups:
        settled = Settled(arena, [], "truthful", arena.honest, [], [])
        return Equilibrium(arena, "proof", [settled], search.tolerance)

    if warm is not None and warm.method == "search" and warm.best.groups == groups:
        path = warm.best.path
        starts = {"warm": [list(own) for own in zip(*_thinned(path), strict=True)]}
    else:
        starts = {
            "truthful": [[player.honest] for player, *_ in groups],
            "far from truthful": [[_far_from_honest(arena, player)] for player, *_ in groups],
        }
    budget = search.budget or EQUILIBRIUM_HOURS * len(arena.seeds.search) * len(groups)
    ends = FictitiousPlay(arena, groups, starts, arena.honest, budget, search.tolerance).play()
    return Equilibrium(arena, "search", ends, search.tolerance)


def _far_from_honest(arena: Arena, player: Player) -> Strategy:
    return high_reserve(arena) if player.sells else shading(_LOW_FACTOR)


def _thinned(path: list[list[Strategy]]) -> list[list[Strategy]]:
    """Some of the states, evenly spaced, with the last among them."""
    return path[:: -max(1, round(len(path) / _WARM_REPLIES))][::-1]
