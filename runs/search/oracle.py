"""A player's best reply to a profile, within families of strategies, and what it gains by that.

Each family is first scanned coarsely, unless the player already has a strategy in it, and then
climbed. An operator's payoff jumps wherever a lot stops selling, so it climbs by the best of many
steps along one setting at a time. The tops of all the climbs meet in a play-off on new hours. Any
number of such searches go on side by side, so that many workers are kept busy.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple, TypeVar

import numpy as np

from market.streams import stream
from runs.intervals import bootstrap, with_ends
from runs.search.climbers import EvolutionClimber
from runs.search.families import Family
from runs.search.meta_game import MetaGame, Outcomes
from runs.search.payoffs import Sampler, Tryout
from runs.search.profiles import Player, Profile, Strategy, distinct, on_edge, parts_of
from runs.search.repertoire import repertoire
from runs.search.workspace import SearchOptions

_Result = TypeVar("_Result")
# A search yields the tryouts that it needs next, is sent their payoffs, and returns its result.
Searching = Generator[list[Tryout], list[np.ndarray], _Result]

_SCAN, _CLIMB, _PLAY_OFF = 0.15, 0.6, 0.25  # shares of the hours
_WIDE, _NARROW = 0.2, 0.13  # first radii, as shares of the declared ranges
_LINE = (-3, -2, -1.4, -0.9, -0.45, 0, 0.2, 0.4, 0.6, 0.75, 0.87, 1, 1.3)  # far past the range, too
_BLOCK_MULTIPLES = (0.5, 1.5, 4, 12)  # at each of which a thorough operator seeks its best price
_NUDGE = 0.05  # of the first setting's range
_SAFER = 0.985  # times a reserve
_MANY_AXES = 4
_SELLERS_PLAY_OFF = 16  # episodes at least, since a walk's many steps favour the lucky
# The sizes of steps along one setting, as shares of its declared range
_FEW_SIZES, _MANY_SIZES = (0.3, 0.1, 0.03), (1, 0.33, 0.11, 0.037, 0.012, 0.004)
_STEPS_SHARE = 0.15  # of the hours, for trying all the steps from one point
_MOST_STEPS, _LEAST_PROGRESS = 6, 0.005  # a walk ends at a step that adds less of the payoff
_HOURS_FOR_A_STEP = 15  # of a question's, so that a small budget gives a short walk
_GAIN_HOURS = 400  # the default budget of `best_gain`, for each search seed
_GENERAL_SHARE = 0.6  # of the budget, for the general family


@dataclass(frozen=True)
class Question:
    """What should this player do, if all others keep to the profile?"""

    profile: Profile
    player: Player
    families: Sequence[Family]  # the general one first
    hours: int  # about how many to simulate for that one. The others get fewer
    purpose: tuple[str | int, ...]  # names its stream of random numbers
    thorough: bool = False  # scan afresh, even where the player has a strategy to start from
    with_steps: bool = False  # also try steps of several sizes from the player's own strategy


class BestResponse(NamedTuple):
    strategy: Strategy
    by_family: list[Strategy]  # the best of each family that could be played
    steps: list[Strategy]  # if asked for, the best step in each family that the player uses
    payoff: float  # of the player's strategy in the profile, in the play-off
    gain: float  # over that
    error: float  # the gain's standard error

    @property
    def challengers(self) -> list[Strategy]:
        """The strategies to hold against the profile."""
        return distinct([self.strategy, *self.by_family, *self.steps])


def best_responses(sampler: Sampler, questions: Sequence[Question]) -> list[BestResponse]:
    search = _together([_best_response(sampler, question) for question in questions])
    try:
        tryouts = next(search)
        while True:
            tryouts = search.send(sampler.payoffs(tryouts))
    except StopIteration as end:
        return end.value


def _together(searches: Sequence[Searching[Any]]) -> Searching[list[Any]]:
    """One search that is several, side by side."""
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


def _best_response(sampler: Sampler, question: Question) -> Searching[BestResponse]:
    player, families = question.player, question.families
    searches = [_search_family(sampler, question, family) for family in families]
    finalists: list[list[Strategy]] = yield from _together(searches)
    mixture, steps = question.profile[player], []
    for family in families:
        is_played = family is families[0] or family.plays_in(mixture)
        if question.with_steps and family.axes and is_played:
            step, _ = yield from _best_step(sampler, question, family, family.centre(mixture))
            steps.append(step)

    rng, latest = _stream(sampler, question, "play-off"), parts_of(mixture)[-1][0]
    tried = distinct([player.honest, *chain(*finalists), *steps, latest])
    count = max(4, round(_PLAY_OFF * question.hours / (len(finalists[0]) + 3)))
    if player.sells:
        wanted = max(_SELLERS_PLAY_OFF, sampler.episodes_for_rare_losses(question.profile))
        count = max(count, min(question.hours, wanted))
    # A user's strategy that learns shows its worth only over a whole run.
    whole_runs = any(hasattr(f.entry.cls, "observe") and not f.entry.built_in for f in families)
    count = max(2, count // sampler.episodes_in_a_run) if whole_runs else count
    episodes = sampler.episodes(question.profile, count, rng, whole_runs)
    payoffs = np.array((yield [Tryout(e, player, [e.profile[player], *tried]) for e in episodes]))
    staying, rounding = payoffs[:, 0], sampler.game.rounding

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
    steps = [table for table in steps if choose([table])]
    best = choose([*by_family, *steps, latest]) or player.honest
    best = player.honest if (of(best) - of(player.honest)).mean() <= rounding else best
    gain, error = _mean_and_error(of(best) - staying)
    if gain < 0 and latest == mixture:
        best, gain, error = latest, 0.0, 0.0
    gain = gain if abs(gain) > rounding else 0.0
    return BestResponse(best, by_family, steps, float(staying.mean()), gain, error)


def _search_family(
    sampler: Sampler, question: Question, family: Family
) -> Searching[list[Strategy]]:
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
    if question.player.sells:
        climbs = [_walk(sampler, question, family, starts[-1][0])]
        # Another block size may pay only at another price, which no one step would find.
        if question.thorough and is_general:
            for multiple in _BLOCK_MULTIPLES:
                point = family.point(family.strategy(starts[0][0]) | {"block_multiple": multiple})
                climbs.append(_walk(sampler, question, family, point, np.arange(axes) == 0))
    else:
        each = _CLIMB * hours / len(starts)
        climbs = [_climb(sampler, question, family, *start, each) for start in starts]
    tops = yield from _together(climbs)
    if question.player.sells and is_general and sampler.episodes_for_rare_losses(question.profile):
        # A walk ends at the highest reserve that happened to sell in the few hours that it saw.
        top = family.strategy(tops[0][0])
        tops.insert(0, [family.point(top | {"price_per_gb": _SAFER * top["price_per_gb"]})])
    return distinct([*(family.strategy(point) for top in tops for point in top), *finalists])


def _scan(
    sampler: Sampler, question: Question, family: Family, hours: float
) -> Searching[np.ndarray]:
    """The best of the defaults, a line along the first setting, and points all over the ranges."""
    rng, default = _stream(sampler, question, family.name, "scan"), family.point(family.default)
    line = [np.array([place, *default[1:]]) for place in _LINE]
    scattered = rng.random((min(12, 2 * (len(default) - 1)), len(default)))
    points = np.clip([default, *line, *scattered], *family.limits)
    tables = distinct(map(family.strategy, points))
    episodes = sampler.episodes(question.profile, max(1, round(hours / len(tables))), rng)
    payoffs = yield [Tryout(episode, question.player, tables) for episode in episodes]
    means = np.nan_to_num(np.mean(payoffs, axis=0), nan=-np.inf)
    return family.point(tables[int(np.argmax(means >= means.max() - sampler.game.rounding))])


def _climb(
    sampler: Sampler,
    question: Question,
    family: Family,
    start: np.ndarray,
    radius: float,
    hours: float,
) -> Searching[list[np.ndarray]]:
    rng = _stream(sampler, question, family.name, "climb", repr(radius))
    # Two pairs share each episode, since building its world takes about as long as playing it.
    few_axes = len(start) < _MANY_AXES
    per_step = max(1 if few_axes else 2, round(np.sqrt(hours) / (8 if few_axes else 5)))
    steps = max(2, round(hours / (4 * per_step)))
    radii = (radius, radius / (10 if few_axes else 3))
    climb = EvolutionClimber(start, family.limits, radii, steps, 2 * per_step, rng)
    while not climb.done:
        points = climb.ask().reshape(per_step, 4, -1)
        episodes = sampler.episodes(question.profile, per_step, rng)
        payoffs = yield [
            Tryout(episode, question.player, [*map(family.strategy, four)])
            for episode, four in zip(episodes, points, strict=True)
        ]
        pairs = np.reshape(payoffs, (-1, 2))
        tied = np.abs(pairs[:, 0] - pairs[:, 1]) <= sampler.game.rounding
        climb.tell(np.where(tied[:, None], 0, pairs))
    return climb.results


def _walk(
    sampler: Sampler, question: Question, family: Family, point: np.ndarray, along: Any = True
) -> Searching[list[np.ndarray]]:
    """Take the best step again and again, while that pays and the hours allow."""
    for _ in range(min(_MOST_STEPS, max(1, question.hours // _HOURS_FOR_A_STEP))):
        step, gain = yield from _best_step(sampler, question, family, point, along)
        point = family.point(step) if gain > 0 else point
        if gain < _LEAST_PROGRESS:
            break
    return [point]


def _best_step(
    sampler: Sampler, question: Question, family: Family, point: np.ndarray, along: Any = True
) -> Searching[tuple[Strategy, float]]:
    """The best step from a point, `along` any setting or some, and its gain as a share.

    All steps meet a few episodes. The best quarter go on to more, and so on (successive halving).
    """
    here, few_axes = family.strategy(point), len(point) < _MANY_AXES
    tables = [here, *family.steps(point, _MANY_SIZES if few_axes else _FEW_SIZES, along)]
    rng, sums = _stream(sampler, question, family.name, "steps", repr(here)), np.zeros(len(tables))
    enough, played = sampler.enough_episodes(question.profile), 0
    count = max(1 + few_axes, round(_STEPS_SHARE * question.hours / (2 * len(tables))))
    while len(tables) > 2 or not played:
        episodes = sampler.episodes(question.profile, int(min(count, enough)), rng)
        payoffs = yield [Tryout(episode, question.player, tables) for episode in episodes]
        sums, played = sums + np.sum(payoffs, axis=0), played + len(episodes)
        going_on = 1 if count >= enough else max(1, len(tables) // 4)
        kept = [0, *1 + np.argsort(-sums[1:], kind="stable")[:going_on]]  # a failure sorts last
        tables, sums, count = [tables[n] for n in kept], sums[kept], 2 * count
    gain = np.nan_to_num(sums[-1] - sums[0]) / played
    gain = gain if abs(gain) > sampler.game.rounding else 0.0
    return tables[-1], sampler.game.share_of(gain, sums[0] / played)


def _stream(sampler: Sampler, question: Question, *purpose: str) -> np.random.Generator:
    return stream(sampler.game.seeds.search[0], "best reply", *question.purpose, *purpose)


def _mean_and_error(values: np.ndarray) -> tuple[float, float]:
    return float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values)))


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


def best_gain(
    game: MetaGame, player: Player, search: SearchOptions, rivals: Profile | None = None
) -> Gain:
    """Choose a player's best strategy on the search seeds, and measure it on the fresh ones.

    `rivals` is a profile for the others, such as `game.honest`. By default they keep the
    scenario's strategies. A ring's gain is over its members' bidding the truth apart.
    """
    own = set() if player.sells else set(player.members)
    others = {
        rival: strategy
        for rival, strategy in (rivals or {}).items()
        if rival != player and (rival.sells or own.isdisjoint(rival.members))
    }
    if search.listed is None:
        families = repertoire(game, player, alone=True)
        tried, found = _search_families(game, player, families, search, others)
    else:
        tried = distinct([player.baseline, *search.listed])
        found = game.play([{**others, player: t} for t in tried], game.seeds.search, "choosing")
    means = np.array([outcomes.payoff(player).mean() for outcomes in found])
    best = tried[int(np.argmax(means >= means.max() - game.rounding))]  # honesty wins a tie
    profiles = [{**others, player: table} for table in (player.baseline, best)]
    honest, deviating = game.play(profiles, game.seeds.fresh, "measuring")
    if search.listed is None:
        edge = player.sells and any(family.at_limits(best) for family in families)
    else:
        edge = on_edge(best, tried)
    edge &= best != player.baseline
    return Gain(player, tried, found, best, honest, deviating, edge, game.rounding)


def _search_families(
    game: MetaGame, player: Player, families: list[Family], search: SearchOptions, others: Profile
) -> tuple[list[Strategy], list[Outcomes]]:
    """The best of each family, with its outcomes in whole runs of the search seeds."""
    budget = game.episodes_in(search.budget or _GAIN_HOURS * len(game.seeds.search))
    sampler, tunable = Sampler(game), [family for family in families if family.axes]
    hours, profile = round(_GENERAL_SHARE * budget), {**others, player: player.honest}
    with sampler.showing_progress("searching", budget):
        question = Question(profile, player, tunable, hours, ("gain",), thorough=True)
        [reply] = best_responses(sampler, [question])
    fixed = [family.default for family in families if not family.axes]
    finalists = distinct([player.baseline, player.honest, *reply.by_family, *fixed])
    profiles = [{**others, player: table} for table in finalists]
    game.play(profiles[:1], game.seeds.search, "choosing")  # a fault here is the scenario's
    tried, found = [], []
    played = game.try_playing(profiles, game.seeds.search, "choosing")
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

    There is no relative change unless the honest figure is above `rounding`, and that has no
    interval if some observation of it is negative, since a resample could then divide by nothing.
    """
    pairs = np.array([honest, np.where(np.abs(deviating - honest) < rounding, honest, deviating)])
    pairs[np.abs(pairs) < rounding] = 0  # as under pay_as_bid, where rounding is all that is left
    honest, deviating = pairs
    relative = (np.nan,) * 3
    if honest.mean() > rounding:
        relative = bootstrap(lambda means: means[1] / means[0] - 1, pairs)
        if honest.min() < 0:
            relative = (relative[0], np.nan, np.nan)
    change = bootstrap(lambda means: means[1] - means[0], pairs)
    if any(low <= 0 <= high for _, low, high in (change, relative)):  # both are then in doubt
        change, relative = (
            (x, min(low, 0.0), max(high, 0.0)) for x, low, high in (change, relative)
        )
    return (
        {"truthful": float(honest.mean()), "deviating": float(deviating.mean())}
        | with_ends("change", change)
        | with_ends("relative", relative)
    )
