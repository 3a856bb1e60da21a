"""The search for a player's best reply to a profile, within families of strategies.

Each family is first scanned coarsely, unless the player already has a strategy in it, and then
climbed. The tops of all the climbs meet in a play-off on new hours. Any number of such searches
take their steps together, so that many workers are kept busy.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from market.streams import stream
from runs.search.climbing import Climb
from runs.search.families import Family
from runs.search.players import Player, Profile
from runs.search.sampling import Sampler, Tryout
from runs.search.strategies import Strategy, distinct, parts_of

_Result = TypeVar("_Result")
# A search yields the tryouts of its next step, is sent their payoffs, and returns its result.
Steps = Generator[list[Tryout], list[np.ndarray], _Result]

_SCAN, _CLIMB, _PLAY_OFF = 0.15, 0.6, 0.25  # shares of the hours
_WIDE, _NARROW = 0.2, 0.13  # first radii, as shares of the declared ranges
_LINE = (-3, -2, -1.4, -0.9, -0.45, 0, 0.2, 0.4, 0.6, 0.75, 0.87, 1, 1.3)  # far past the range, too
_NUDGE = 0.05  # of the first setting's range
_MANY_AXES = 4


@dataclass(frozen=True)
class Question:
    """What should this player do, if all others keep to the profile?"""

    profile: Profile
    player: Player
    families: Sequence[Family]  # the general one first
    hours: int  # about how many to simulate for that one. The others get fewer
    purpose: tuple[str | int, ...]  # names its stream of random numbers
    thorough: bool = False  # scan afresh, even where the player has a strategy to start from


class Reply(NamedTuple):
    strategy: Strategy
    by_family: list[Strategy]  # the best of each family that could be played
    payoff: float  # of the player's strategy in the profile, in the play-off
    gain: float  # over that
    error: float  # the gain's standard error


def best_replies(sampler: Sampler, questions: Sequence[Question]) -> list[Reply]:
    steps = _together([_best_reply(sampler, question) for question in questions])
    try:
        tryouts = next(steps)
        while True:
            tryouts = steps.send(sampler.payoffs(tryouts))
    except StopIteration as end:
        return end.value


def _together(searches: Sequence[Steps[Any]]) -> Steps[list[Any]]:
    """One search whose steps are those of several, side by side."""
    results: list[Any] = [None] * len(searches)
    answers: dict[int, Any] = dict.fromkeys(range(len(searches)))
    while answers:
        asked = {}
        for number, answer in answers.items():
            try:
                asked[number] = searches[number].send(answer)
            except StopIteration as end:
                results[number] = end.value
        everything = [tryout for tryouts in asked.values() for tryout in tryouts]
        payoffs = iter((yield everything) if asked else ())
        answers = {number: [next(payoffs) for _ in tryouts] for number, tryouts in asked.items()}
    return results


def _best_reply(sampler: Sampler, question: Question) -> Steps[Reply]:
    player, families = question.player, question.families
    searches = [_search_family(sampler, question, family) for family in families]
    finalists: list[list[Strategy]] = yield from _together(searches)

    rng = _stream(sampler, question, "play-off")
    latest = parts_of(question.profile[player])[-1][0]
    tried = distinct([player.honest, *(table for own in finalists for table in own), latest])
    count = max(4, round(_PLAY_OFF * question.hours / (len(finalists[0]) + 3)))
    # A user's strategy that learns shows its worth only over a whole run.
    whole_runs = any(hasattr(f.entry.cls, "observe") and not f.entry.built_in for f in families)
    count = max(2, count // sampler.hours_in_a_run) if whole_runs else count
    episodes = sampler.episodes(question.profile, count, rng, whole_runs)
    payoffs = np.array((yield [Tryout(e, player, [e.profile[player], *tried]) for e in episodes]))
    staying, rounding = payoffs[:, 0], sampler.arena.rounding

    def of(strategy: Strategy) -> np.ndarray:
        return payoffs[:, 1 + tried.index(strategy)]

    def choose(strategies: Sequence[Strategy]) -> Strategy | None:
        """The first that can be played, unless a later one is clearly better."""
        playable = [table for table in strategies if not np.isnan(of(table)).any()]
        if not playable:
            return None
        best, *others = playable
        for other in others:
            gain, error = _mean_and_error(of(other) - of(best))
            best = other if gain > rounding + 2 * error else best
        return best

    by_family = [table for own in finalists if (table := choose(own))]
    best = choose([*by_family, latest]) or player.honest
    best = player.honest if (of(best) - of(player.honest)).mean() <= rounding else best
    gain, error = _mean_and_error(of(best) - staying)
    return Reply(best, by_family, float(staying.mean()), gain * (abs(gain) > rounding), error)


def _search_family(sampler: Sampler, question: Question, family: Family) -> Steps[list[Strategy]]:
    """A family's finalists, the likeliest first."""
    axes = len(family.axes)
    if not axes:
        return [family.default]
    is_general = family is question.families[0]
    hours = question.hours * (1 if is_general else min(1, axes / 12))
    mixture, starts, finalists = question.profile[question.player], [], []
    if in_play := family.plays_in(mixture):
        centre = family.centre(mixture)
        starts.append((centre, _NARROW))
        finalists.append(family.strategy(centre))
    if question.thorough or not in_play:
        point = yield from _scan(sampler, question, family, _SCAN * hours)
        starts.append((point, _WIDE))
        # Against honest rivals, a small lie may gain only in a few worlds, which a scan can miss.
        default = family.point(family.default)
        nudged = np.array([default[0] - _NUDGE, *default[1:]])
        finalists += [family.strategy(point), family.strategy(nudged), family.default]
    each = _CLIMB * hours / len(starts)
    climbs = [_climb(sampler, question, family, *start, each) for start in starts]
    tops = yield from _together(climbs)
    return distinct([*(family.strategy(point) for top in tops for point in top), *finalists])


def _scan(sampler: Sampler, question: Question, family: Family, hours: float) -> Steps[np.ndarray]:
    """The best of the defaults, a line along the first setting, and points all over the ranges."""
    rng, default = _stream(sampler, question, family.name, "scan"), family.point(family.default)
    line = [np.array([place, *default[1:]]) for place in _LINE]
    scattered = rng.random((min(12, 2 * (len(default) - 1)), len(default)))
    points = np.clip([default, *line, *scattered], *family.limits)
    tables = distinct(map(family.strategy, points))
    episodes = sampler.episodes(question.profile, max(1, round(hours / len(tables))), rng)
    payoffs = yield [Tryout(episode, question.player, tables) for episode in episodes]
    means = np.nan_to_num(np.mean(payoffs, axis=0), nan=-np.inf)
    return family.point(tables[int(np.argmax(means >= means.max() - sampler.arena.rounding))])


def _climb(
    sampler: Sampler,
    question: Question,
    family: Family,
    start: np.ndarray,
    radius: float,
    hours: float,
) -> Steps[list[np.ndarray]]:
    rng = _stream(sampler, question, family.name, "climb", repr(radius))
    # Two pairs share each episode, since building its world takes about as long as playing it.
    few_axes = len(start) < _MANY_AXES
    per_step = max(1 if few_axes else 2, round(np.sqrt(hours) / (8 if few_axes else 5)))
    steps = max(2, round(hours / (4 * per_step)))
    radii = (radius, radius / (10 if few_axes else 3))
    climb = Climb(start, family.limits, radii, steps, 2 * per_step, rng)
    while not climb.done:
        points = climb.ask().reshape(per_step, 4, -1)
        episodes = sampler.episodes(question.profile, per_step, rng)
        payoffs = yield [
            Tryout(episode, question.player, [*map(family.strategy, four)])
            for episode, four in zip(episodes, points, strict=True)
        ]
        pairs = np.reshape(payoffs, (-1, 2))
        tied = np.abs(pairs[:, 0] - pairs[:, 1]) <= sampler.arena.rounding
        climb.tell(np.where(tied[:, None], 0, pairs))
    return climb.results


def _stream(sampler: Sampler, question: Question, *purpose: str) -> np.random.Generator:
    return stream(sampler.arena.seeds.search[0], "best reply", *question.purpose, *purpose)


def _mean_and_error(values: np.ndarray) -> tuple[float, float]:
    return float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values)))
