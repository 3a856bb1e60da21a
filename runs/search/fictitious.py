"""Fictitious play (Brown, 1951) over families of strategies.

In each round, every group of players finds a best reply to the mixtures in play, and that reply
joins its mixture. Plain best replies would cycle: all wait for the cheap late rounds, then all buy
early, and so on. Averaging damps that.

Where private values decide who wins a few lots, a best reply is mostly luck. Averaging such replies
does not help, since bidders who jitter are beaten by lower bids. There each group keeps one
strategy, and all climb their payoffs at once in small steps, as in Bichler et al. (2021), "Learning
equilibria in symmetric auction games using artificial neural networks".
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import product
from math import sqrt
from statistics import fmean

import numpy as np

from market.streams import stream
from runs.search.arena import Arena
from runs.search.climbers import PAIRS, SlopeClimber
from runs.search.families import Family
from runs.search.payoffs import Sampler, Tryout
from runs.search.profiles import Player, Profile, Strategy, distinct, mixed
from runs.search.repertoire import repertoire
from runs.search.replies import Question, Reply, best_replies

_THOROUGH = 5  # times the hours of an ordinary reply
_SHORTEST_REPLY = 40  # in hours
_MOST_DROPPED = 8
_RECENT_ROUNDS = 4
_ROUGH_ROUNDS = 4  # of best replies, which give small steps a start and a family
# Shares of the tolerance: the gain at which a profile is tested, and that at which it passes.
# Both leave room, so that it passes on the fresh seeds too.
_WORTH_TESTING, _PASSING = 0.5, 0.7
_FEWEST_HOURS = 4000  # for one group and start. With fewer, small steps would not get far
_MOST_LUCK, _HOURS_TO_TELL = 0.7, 40  # a payoff's standard deviation over its mean size
_FIRST_PACE, _LAST_PACE = 0.35, 0.02  # in widths, for a pair that differs by one payoff


def recent_mixture(replies: Sequence[Strategy]) -> Strategy:
    """The replies with equal chances, less the first third, which answered rivals long gone.

    Only a few are ever dropped, since an average over a moving window can cycle for good.
    """
    dropped = min(_MOST_DROPPED, (len(replies) + 1) // 3)
    recent = list(replies[dropped:])
    tables = distinct(recent[::-1])[::-1]  # so that the latest comes last
    return mixed([(table, recent.count(table) / len(recent)) for table in tables])


@dataclass
class Course:
    """Fictitious play from one start."""

    start: str
    replies: list[list[Strategy]]  # for each group
    gains: list[list[float]] = field(default_factory=list)
    mixes: bool = True  # False if each group plays its last reply alone
    test_next: bool = False  # by a thorough search
    next_test: int = 0  # the first round in which one may come
    challengers: list[list[Strategy]] | None = None  # once it has ended

    @property
    def recent_gain(self) -> float:
        """The greatest of the groups' mean gains, since one round can be quiet by luck."""
        return max(map(fmean, zip(*self.gains[-_RECENT_ROUNDS:], strict=True)))

    @property
    def path(self) -> list[list[Strategy]]:
        """Each group's strategy at the start, and after each round."""
        return [list(state) for state in zip(*self.replies, strict=True)]

    def add(self, strategies: Iterable[Strategy]) -> None:
        for own, strategy in zip(self.replies, strategies, strict=True):
            own.append(strategy)

    def end(self, replies: Sequence[Reply]) -> None:
        self.challengers = [distinct([reply.strategy, *reply.by_family]) for reply in replies]


class FictitiousPlay:
    """Adds replies to each start, until a thorough search gains little or the budget is spent.

    A start gives each group's replies so far. `others` is the profile of those who do not choose.
    """

    def __init__(
        self,
        arena: Arena,
        groups: list[list[Player]],
        starts: dict[str, list[list[Strategy]]],
        others: Profile,
        budget: int,
        tolerance: float,
    ) -> None:
        self._arena, self._groups, self._others = arena, groups, others
        self._budget, self._tolerance = budget, tolerance
        self._sampler = Sampler(arena)
        self._families = [repertoire(arena, group[0], alone=False) for group in groups]
        # For one reply. A larger budget buys both better replies and more of them.
        self._hours = max(_SHORTEST_REPLY, round(2 * sqrt(budget / len(groups))))
        self._each = budget // (len(groups) * len(starts))  # for one group and start
        # A thorough search is shortened where one for each start would use a quarter of the budget.
        self._longer = max(1, min(_THOROUGH, self._each // (4 * self._hours)))
        self._courses = [
            Course(name, [[*own] for own in replies]) for name, replies in starts.items()
        ]

    def play(self) -> list[tuple[Course, Profile]]:
        """The play from each start, and the profile at which it ends."""
        groups, sampler, courses = self._groups, self._sampler, self._courses
        profiles = [*map(self._profile, courses)]
        in_small_steps = self._each >= _FEWEST_HOURS and _luck_rules(sampler, groups, profiles)
        limit = sampler.spent + self._budget
        with sampler.showing_progress("best replies", self._budget):
            if in_small_steps:
                self._end_in_small_steps(courses, limit)
            else:
                self._reply_until_quiet(courses, limit)
        sampler.report_failures(family for own in self._families for family in own)
        return [(course, self._profile(course)) for course in courses]

    def _reply_until_quiet(self, courses: list[Course], limit: int) -> None:
        sampler, longer = self._sampler, self._longer
        cost = float(self._hours * len(self._groups))  # of an ordinary round of one course
        while going := [course for course in courses if course.challengers is None]:
            before = sampler.spent
            last = before + (longer + 1) * cost * len(going) > limit and bool(going[0].gains)
            tests = [course.test_next or last for course in going]
            for course, test, replies in zip(going, tests, self._round(going, tests), strict=True):
                bar = (_PASSING if test else _WORTH_TESTING) * self._tolerance
                quiet, rounds = max(map(self._gain_with_luck, replies)) <= bar, len(course.gains)
                due = not test and rounds >= course.next_test
                course.test_next = due and quiet and course.recent_gain <= bar
                if test and (quiet or last):
                    course.end(replies)
                elif not course.test_next:
                    course.next_test = rounds + longer if test else course.next_test
                    course.add(reply.strategy for reply in replies)
            cost = (sampler.spent - before) / sum(longer if t else 1 for t in tests)

    def _end_in_small_steps(self, courses: list[Course], limit: int) -> None:
        """A quiet round would prove nothing here, so the whole budget is spent."""
        arena, groups = self._arena, self._groups
        for _ in range(_ROUGH_ROUNDS):
            for course, replies in zip(
                courses, self._round(courses, [False] * len(courses)), strict=True
            ):
                course.add(reply.strategy for reply in replies)
        test = self._longer * self._hours * len(groups)
        hours = (limit - self._sampler.spent) / len(courses) - test
        for course in courses:
            rng, start = (
                stream(arena.seeds.search[0], "small steps", course.start),
                self._profile(course),
            )
            ends = _play_in_small_steps(self._sampler, start, groups, self._families, hours, rng)
            course.add(ends)
            course.mixes = False
        for course, replies in zip(
            courses, self._round(courses, [True] * len(courses)), strict=True
        ):
            course.end(replies)

    def _round(self, courses: list[Course], tests: list[bool]) -> list[list[Reply]]:
        """Each group's best reply in each course, by a thorough search where that is tested."""
        asked = []
        for course, test in zip(courses, tests, strict=True):
            hours, profile = self._hours * (self._longer if test else 1), self._profile(course)
            for number, (group, own) in enumerate(zip(self._groups, self._families, strict=True)):
                purpose = (course.start, len(course.gains), number)
                asked.append(Question(profile, group[0], own, hours, purpose, test))
        answers = iter(best_replies(self._sampler, asked))
        by_course = [[next(answers) for _ in self._groups] for _ in courses]
        for course, replies in zip(courses, by_course, strict=True):
            course.gains.append([self._arena.share_of(r.gain, r.payoff) for r in replies])
        return by_course

    def _gain_with_luck(self, reply: Reply) -> float:
        return self._arena.share_of(max(reply.gain, 0) + reply.error, reply.payoff)

    def _profile(self, course: Course) -> Profile:
        profile = dict(self._others)
        for group, own in zip(self._groups, course.replies, strict=True):
            profile |= dict.fromkeys(group, recent_mixture(own) if course.mixes else own[-1])
        return profile


def _luck_rules(
    sampler: Sampler, groups: Sequence[Sequence[Player]], profiles: Sequence[Profile]
) -> bool:
    """Whether payoffs in these profiles differ so much between worlds that one hour says little."""
    if sampler.arena.pilot.world_is_fixed:  # any luck is that of mixtures, which must then stay
        return False
    rng, luck = stream(sampler.arena.seeds.search[0], "luck"), []
    for profile, (player, *_) in product(profiles, groups):
        episodes = sampler.episodes(profile, _HOURS_TO_TELL, rng)
        payoffs = np.ravel(
            sampler.payoffs([Tryout(e, player, [e.profile[player]]) for e in episodes])
        )
        if (size := np.abs(payoffs).mean()) > sampler.arena.rounding:
            luck.append(payoffs.std() / size)
    return bool(luck and np.median(luck) > _MOST_LUCK)


def _play_in_small_steps(
    sampler: Sampler,
    profile: Profile,
    groups: Sequence[Sequence[Player]],
    families: Sequence[Sequence[Family]],
    hours: float,
    rng: np.random.Generator,
) -> list[Strategy]:
    """Each group's strategy after about so many hours in all, from its mixture in the profile."""
    chosen, climbers = [], []
    for (player, *_), own in zip(groups, families, strict=True):
        chances = [family.plays_in(profile[player]) if family.axes else -1 for family in own]
        family = own[int(np.argmax(chances))]
        chosen.append(family)
        climbers.append(SlopeClimber(family.centre(profile[player]), family.limits, rng))

    steps = max(1, round(hours / (2 * PAIRS * len(groups))))
    for pace in np.geomspace(_FIRST_PACE, _LAST_PACE, steps):
        now = dict(profile)
        for group, family, climber in zip(groups, chosen, climbers, strict=True):
            now |= dict.fromkeys(group, family.strategy(climber.centres[-1]))
        tryouts = []
        for (player, *_), family, climber in zip(groups, chosen, climbers, strict=True):
            for episode, pair in zip(sampler.episodes(now, PAIRS, rng), climber.ask(), strict=True):
                tryouts.append(Tryout(episode, player, [*map(family.strategy, pair)]))
        payoffs = np.reshape(sampler.payoffs(tryouts), (len(groups), PAIRS, 2))
        for climber, pairs in zip(climbers, payoffs, strict=True):
            climber.tell(pairs, pace)
    return [
        family.strategy(climber.result) for family, climber in zip(chosen, climbers, strict=True)
    ]
