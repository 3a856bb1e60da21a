"""Fictitious play (Brown, 1951) over families of strategies.

In each round, every group of players finds a best reply to the mixtures in play, and that reply
joins its mixture. Plain best replies would cycle: all wait for the cheap late rounds, then all buy
early, and so on. Averaging damps that.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import sqrt
from statistics import fmean, median

from runs.strategic.arena import Arena
from runs.strategic.players import Player, Profile
from runs.strategic.repertoire import repertoire
from runs.strategic.replies import Question, Reply, best_replies
from runs.strategic.sampling import Sampler
from runs.strategic.settled import Settled, share_of
from runs.strategic.strategies import Strategy, distinct, mixed

_THOROUGH = 5  # times the hours of an ordinary reply
_FEWEST_HOURS = 40
_MOST_DROPPED = 8
_NOISY = 0.08  # a gain's usual standard error, as a share of the payoff
# Shares of the tolerance: the gain at which a profile is tested, and that at which it passes.
# Both leave room, so that it passes on the fresh seeds too.
_WORTH_TESTING, _PASSING = 0.5, 0.7


def recent_mixture(replies: Sequence[Strategy], noisy: bool = False) -> Strategy:
    """The replies with equal chances, less the first third, which answered rivals long gone.

    Only a few are ever dropped, since an average over a moving window can cycle for good. In
    `noisy` play the replies move in small steps, and all of the first half are out of date.
    """
    dropped = len(replies) // 2 if noisy else min(_MOST_DROPPED, (len(replies) + 1) // 3)
    recent = list(replies[dropped:])
    tables = distinct(recent[::-1])[::-1]  # so that the latest comes last
    return mixed([(table, recent.count(table) / len(recent)) for table in tables])


@dataclass
class _Run:
    """Fictitious play from one start."""

    start: str
    replies: list[list[Strategy]]  # for each group
    gains: list[list[float]] = field(default_factory=list)
    answers: list[list[Reply]] = field(default_factory=list)  # of each round that added a reply
    test_next: bool = False  # by a thorough search
    next_test: int = 0  # the first round in which one may come
    challengers: list[list[Strategy]] | None = None  # once it has ended

    @property
    def noisy(self) -> bool:
        """Whether single hours say little, as when private values decide who wins a few lots."""
        errors = [min(r.error / r.payoff if r.payoff > 0 else 0 for r in a) for a in self.answers]
        return len(errors) >= 5 and median(errors) > _NOISY

    def noisy_payoff(self, group: int) -> float:
        recent = self.answers[len(self.answers) // 2 :]
        return max(0.0, fmean(replies[group].payoff for replies in recent)) if self.noisy else 0.0


def play_fictitiously(
    arena: Arena,
    groups: list[list[Player]],
    starts: dict[str, list[list[Strategy]]],
    others: Profile,
    budget: int,
    tolerance: float,
) -> list[Settled]:
    """Add replies to each start, until a thorough search gains little or the budget is spent.

    A start gives each group's replies so far. `others` is the profile of those who do not choose.
    """
    sampler, trials = Sampler(arena), arena.trials
    families = [repertoire(arena, group[0], alone=False) for group in groups]
    # For one reply. A larger budget buys both better replies and more of them.
    hours = max(_FEWEST_HOURS, round(2 * sqrt(budget / len(groups))))
    # A thorough search is shortened where one for each start would use a quarter of the budget.
    longer = max(1, min(_THOROUGH, budget // (4 * hours * len(groups) * len(starts))))
    runs = [_Run(name, [[*own] for own in replies]) for name, replies in starts.items()]

    def profile(run: _Run) -> Profile:
        mixtures = zip(groups, (recent_mixture(own, run.noisy) for own in run.replies), strict=True)
        return {**others, **{player: table for group, table in mixtures for player in group}}

    def questions(run: _Run, test: bool) -> list[Question]:
        effort, now = hours * (longer if test else 1), profile(run)
        asked = []
        for number, (group, own) in enumerate(zip(groups, families, strict=True)):
            purpose, payoff = (run.start, len(run.gains), number), run.noisy_payoff(number)
            asked.append(Question(now, group[0], own, effort, purpose, test, payoff))
        return asked

    def advance(run: _Run, replies: list[Reply], test: bool, last: bool) -> None:
        gains = [share_of(reply.gain, reply.payoff, arena) for reply in replies]
        with_luck = [share_of(max(r.gain, 0) + r.error, r.payoff, arena) for r in replies]
        run.gains.append(gains)
        quiet, rounds = (
            max(with_luck) <= (_PASSING if test else _WORTH_TESTING) * tolerance,
            len(run.gains),
        )
        run.test_next = quiet and not (test or run.noisy) and rounds >= run.next_test
        if test and (quiet or last):
            run.challengers = [distinct([reply.strategy, *reply.by_family]) for reply in replies]
        elif not run.test_next:
            run.next_test = rounds + longer if test else run.next_test
            run.answers.append(replies)
            for own, reply in zip(run.replies, replies, strict=True):
                own.append(reply.strategy)

    limit, cost = trials.sampled_hours + budget, float(hours * len(groups))
    with trials.counting(f"{arena.label}: best replies", budget):
        while going := [run for run in runs if run.challengers is None]:
            before = trials.sampled_hours
            last = before + (longer + 1) * cost * len(going) > limit and bool(going[0].gains)
            tests = [run.test_next or last for run in going]
            asked = [
                q for run, test in zip(going, tests, strict=True) for q in questions(run, test)
            ]
            replies = iter(best_replies(sampler, asked))
            for run, test in zip(going, tests, strict=True):
                advance(run, [next(replies) for _ in groups], test, last)
            cost = (trials.sampled_hours - before) / sum(longer if t else 1 for t in tests)
    sampler.report_failures(family for own in families for family in own)
    return [
        Settled(
            arena,
            groups,
            run.start,
            profile(run),
            run.challengers or [],
            [list(state) for state in zip(*run.replies, strict=True)],
            run.gains,
        )
        for run in runs
    ]
