"""Fictitious play (Brown, 1951) over families of strategies.

In each round, every group of players finds a best reply to the mixtures in play, and that reply
joins its mixture. Plain best replies would cycle: all wait for the cheap late rounds, then all buy
early, and so on. Averaging damps that. Where luck swamps the replies, `small_steps` takes over.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from math import sqrt
from statistics import fmean

from market.streams import stream
from runs.search.arena import Arena
from runs.search.players import Player, Profile
from runs.search.repertoire import repertoire
from runs.search.replies import Question, Reply, best_replies
from runs.search.sampling import Sampler
from runs.search.settled import Settled, share_of
from runs.search.small_steps import FEWEST_HOURS, luck_rules, play_in_small_steps
from runs.search.strategies import Strategy, distinct, mixed

_THOROUGH = 5  # times the hours of an ordinary reply
_SHORTEST_REPLY = 40  # in hours
_MOST_DROPPED = 8
_RECENT_ROUNDS = 4
_ROUGH_ROUNDS = 4  # of best replies, which give small steps a start and a family
# Shares of the tolerance: the gain at which a profile is tested, and that at which it passes.
# Both leave room, so that it passes on the fresh seeds too.
_WORTH_TESTING, _PASSING = 0.5, 0.7


def recent_mixture(replies: Sequence[Strategy]) -> Strategy:
    """The replies with equal chances, less the first third, which answered rivals long gone.

    Only a few are ever dropped, since an average over a moving window can cycle for good.
    """
    dropped = min(_MOST_DROPPED, (len(replies) + 1) // 3)
    recent = list(replies[dropped:])
    tables = distinct(recent[::-1])[::-1]  # so that the latest comes last
    return mixed([(table, recent.count(table) / len(recent)) for table in tables])


@dataclass
class _Run:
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
        self._runs = [_Run(name, [[*own] for own in replies]) for name, replies in starts.items()]

    def play(self) -> list[Settled]:
        """Where each start ends."""
        arena, groups, sampler, runs = self._arena, self._groups, self._sampler, self._runs
        profiles = [*map(self._profile, runs)]
        in_small_steps = self._each >= FEWEST_HOURS and luck_rules(sampler, groups, profiles)
        limit = arena.trials.sampled_hours + self._budget
        with arena.trials.counting(f"{arena.label}: best replies", self._budget):
            if in_small_steps:
                self._end_in_small_steps(runs, limit)
            else:
                self._reply_until_quiet(runs, limit)
        sampler.report_failures(family for own in self._families for family in own)
        return [
            Settled(
                arena,
                groups,
                run.start,
                self._profile(run),
                run.challengers or [],
                [list(state) for state in zip(*run.replies, strict=True)],
                run.gains,
            )
            for run in runs
        ]

    def _reply_until_quiet(self, runs: list[_Run], limit: int) -> None:
        trials, longer = self._arena.trials, self._longer
        cost = float(self._hours * len(self._groups))  # of an ordinary round of one run
        while going := [run for run in runs if run.challengers is None]:
            before = trials.sampled_hours
            last = before + (longer + 1) * cost * len(going) > limit and bool(going[0].gains)
            tests = [run.test_next or last for run in going]
            for run, test, replies in zip(going, tests, self._round(going, tests), strict=True):
                bar = (_PASSING if test else _WORTH_TESTING) * self._tolerance
                quiet, rounds = max(map(self._gain_with_luck, replies)) <= bar, len(run.gains)
                due = not test and rounds >= run.next_test
                run.test_next = due and quiet and run.recent_gain <= bar
                if test and (quiet or last):
                    run.end(replies)
                elif not run.test_next:
                    run.next_test = rounds + longer if test else run.next_test
                    run.add(reply.strategy for reply in replies)
            cost = (trials.sampled_hours - before) / sum(longer if t else 1 for t in tests)

    def _end_in_small_steps(self, runs: list[_Run], limit: int) -> None:
        """A quiet round would prove nothing here, so the whole budget is spent."""
        arena, groups = self._arena, self._groups
        for _ in range(_ROUGH_ROUNDS):
            for run, replies in zip(runs, self._round(runs, [False] * len(runs)), strict=True):
                run.add(reply.strategy for reply in replies)
        test = self._longer * self._hours * len(groups)
        hours = (limit - arena.trials.sampled_hours) / len(runs) - test
        for run in runs:
            rng, start = stream(arena.seeds.search[0], "small steps", run.start), self._profile(run)
            ends = play_in_small_steps(self._sampler, start, groups, self._families, hours, rng)
            run.add(ends)
            run.mixes = False
        for run, replies in zip(runs, self._round(runs, [True] * len(runs)), strict=True):
            run.end(replies)

    def _round(self, runs: list[_Run], tests: list[bool]) -> list[list[Reply]]:
        """Each group's best reply in each run, by a thorough search where the run is tested."""
        asked = []
        for run, test in zip(runs, tests, strict=True):
            hours, profile = self._hours * (self._longer if test else 1), self._profile(run)
            for number, (group, own) in enumerate(zip(self._groups, self._families, strict=True)):
                purpose = (run.start, len(run.gains), number)
                asked.append(Question(profile, group[0], own, hours, purpose, test))
        answers = iter(best_replies(self._sampler, asked))
        by_run = [[next(answers) for _ in self._groups] for _ in runs]
        for run, replies in zip(runs, by_run, strict=True):
            run.gains.append([share_of(r.gain, r.payoff, self._arena) for r in replies])
        return by_run

    def _gain_with_luck(self, reply: Reply) -> float:
        return share_of(max(reply.gain, 0) + reply.error, reply.payoff, self._arena)

    def _profile(self, run: _Run) -> Profile:
        profile = dict(self._others)
        for group, own in zip(self._groups, run.replies, strict=True):
            profile |= dict.fromkeys(group, recent_mixture(own) if run.mixes else own[-1])
        return profile
