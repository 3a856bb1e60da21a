"""Fictitious play (Brown, 1951) over families of strategies.

In each round, every group of players finds a best reply to the mixtures in play, and that reply
joins its mixture. Plain best replies would cycle: all wait for the cheap late rounds, then all buy
early, and so on. Averaging damps that.

Operators instead take turns to move to their best reply. They have the first few turns alone, and
then providers adapt in between. Nobody moves for a gain that would pass the test, since small
changes in bids that cost providers nothing can start a price war. Operators mix only if they never
come to rest, as when they undercut each other and then start again.

Where private values decide who wins a few lots, a best reply is mostly luck. Averaging such replies
does not help, since bidders who jitter are beaten by lower bids. There each group keeps one
strategy, and all climb their payoffs at once in small steps, as in Bichler et al. (2021), "Learning
equilibria in symmetric auction games using artificial neural networks".
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, product
from math import sqrt

import numpy as np

from market.streams import stream
from runs.search.climbers import PAIRS, SlopeClimber
from runs.search.families import Family
from runs.search.meta_game import MetaGame
from runs.search.oracle import BestResponse, Question, best_responses
from runs.search.payoffs import Sampler, Tryout
from runs.search.profiles import Player, Profile, Strategy, distinct, mixed
from runs.search.repertoire import repertoire

_THOROUGH = 5  # times the hours of an ordinary reply
_SHORTEST_REPLY = 40  # in hours
_MOST_DROPPED = 8
_RECENT_ROUNDS = 4
_KEPT_REPLIES = 6  # of the providers', once an operator has changed their game
_ROUGH_ROUNDS = 4  # of best replies, which give small steps a start and a family
# Shares of the tolerance: the gain at which a profile is tested, and that at which it passes.
# Both leave room, so that it passes on the fresh seeds too.
_WORTH_TESTING, _PASSING = 0.5, 0.7
_OPENING_TURNS = 2  # of each operator, before providers first reply
_RESTLESS = 6  # turns. If an operator gains in so many, and hardly less at the end, play cycles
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
class History:
    """Play from one start."""

    start: str
    groups: list[list[Player]]
    others: Profile  # of those who do not choose
    path: list[list[Strategy]]  # each group's latest strategy, at the start and after each round
    gains: list[list[float]] = field(default_factory=list)  # NaN for a group that was not asked
    challengers: list[list[Strategy]] = field(default_factory=list)  # once it has ended
    averages: bool = True  # False if every group plays its last strategy alone
    cycled: bool = False  # True once operators, too, play the mixture of their replies
    test_next: bool = False  # by a thorough search
    next_test: int = 0  # the first round in which one may come

    def __post_init__(self) -> None:
        self._replies = [list(own) for own in zip(*self.path, strict=True)]  # by group

    @property
    def profile(self) -> Profile:
        profile = dict(self.others)
        for group, own in zip(self.groups, self._replies, strict=True):
            averages = self.averages and (self.cycled or not group[0].sells)
            profile |= dict.fromkeys(group, recent_mixture(own) if averages else own[-1])
        return profile

    @property
    def movers(self) -> list[int]:
        """The numbers of the groups that take turns."""
        return [n for n, group in enumerate(self.groups) if group[0].sells and not self.cycled]

    @property
    def opening_rounds(self) -> int:
        """In which only operators reply."""
        return _OPENING_TURNS * len(self.movers)

    @property
    def asked(self) -> list[int]:
        """The groups that reply in the next ordinary round."""
        movers, rounds = self.movers, len(self.gains)
        turn = [movers[rounds % len(movers)]] if movers else []
        rest = [number for number in range(len(self.groups)) if number not in movers]
        return turn if rounds < self.opening_rounds else rest + turn

    def add(self, strategies: Mapping[int, Strategy]) -> None:
        """By the numbers of groups. One that is left out plays on as it did."""
        for number, strategy in strategies.items():
            self._replies[number].append(strategy)
        self.path.append([own[-1] for own in self._replies])

    def forget(self) -> None:
        """Drop all but the latest replies, since the others answered terms that are long gone."""
        self._replies = [own[-_KEPT_REPLIES:] for own in self._replies]

    def end(self, replies: Mapping[int, BestResponse]) -> None:
        self.challengers = [reply.challengers for reply in replies.values()]


class FictitiousPlay:
    """Plays on from each start, until a thorough search gains little or the budget is spent."""

    def __init__(
        self, game: MetaGame, histories: list[History], budget: int, tolerance: float
    ) -> None:
        self._game, self._histories, self._groups = game, histories, histories[0].groups
        self._budget, self._tolerance, self._sampler = budget, tolerance, Sampler(game)
        self.families = [repertoire(game, group[0], alone=False) for group in self._groups]
        asked = len(self._groups) - len(histories[0].movers[1:])  # in an ordinary round
        # For one reply. A larger budget buys both better replies and more of them.
        self._hours = max(_SHORTEST_REPLY, round(2 * sqrt(budget / asked)))
        self._each = budget // (len(self._groups) * len(histories))  # for one group and start
        # A thorough search is shortened where one for each start would use a quarter of the budget.
        self._longer = max(1, min(_THOROUGH, self._each // (4 * self._hours)))

    def play(self) -> None:
        """Bring every history to its end."""
        sampler, profiles = self._sampler, [history.profile for history in self._histories]
        is_lucky = self._each >= _FEWEST_HOURS and _luck_rules(sampler, self._groups, profiles)
        finish = self._end_in_small_steps if is_lucky else self._reply_until_quiet
        with sampler.showing_progress("best replies", self._budget):
            finish(limit=sampler.spent + self._budget)
        sampler.report_failures(chain(*self.families))

    def _reply_until_quiet(self, limit: int) -> None:
        sampler, longer = self._sampler, self._longer
        cost = float(self._hours * len(self._groups))  # of an ordinary round of one history
        while going := [history for history in self._histories if not history.challengers]:
            before = sampler.spent
            last = before + (longer + 1) * cost * len(going) > limit and bool(going[0].gains)
            tests = [history.test_next or last for history in going]
            for history, test, replies in zip(going, tests, self._round(going, tests), strict=True):
                if test and (last or self._is_quiet(replies, _PASSING)):
                    history.end(replies)
                    continue
                if test:
                    history.next_test = len(history.gains) + longer
                due = len(history.gains) >= history.next_test
                history.test_next = due and self._is_worth_testing(history, replies)
                if not history.test_next:
                    self._move(history, replies)
            cost = (sampler.spent - before) / sum(longer if t else 1 for t in tests)

    def _is_quiet(self, replies: Mapping[int, BestResponse], bar: float) -> bool:
        """Whether every gain, with its error added, is within this share of the tolerance."""
        gains = (self._game.share_of(max(r.gain, 0) + r.error, r.payoff) for r in replies.values())
        return max(gains) <= bar * self._tolerance

    def _is_worth_testing(self, history: History, replies: Mapping[int, BestResponse]) -> bool:
        if history.movers:  # all have had a turn, and let it pass
            return np.nanmax(history.gains[-len(history.movers) :]) <= _PASSING * self._tolerance
        # One round can be quiet by luck.
        recent = np.ma.masked_invalid(history.gains[-_RECENT_ROUNDS:]).mean(axis=0).filled(np.inf)
        is_calm = recent.max() <= _WORTH_TESTING * self._tolerance
        return is_calm and self._is_quiet(replies, _WORTH_TESTING)

    def _move(self, history: History, replies: Mapping[int, BestResponse]) -> None:
        """Each group adds its reply. Of operators that take turns, only the one that gains most."""
        gains, least = history.gains[-1], _PASSING * self._tolerance if history.movers else -np.inf
        willing = [number for number in replies if gains[number] > least]
        mover = max(set(willing) & set(history.movers), key=gains.__getitem__, default=None)
        if mover is not None and gains[mover] > self._tolerance:
            history.forget()
        moving = [number for number in willing if number == mover or number not in history.movers]
        history.add({number: replies[number].strategy for number in moving})
        for number in history.movers:
            own = [row[number] for row in history.gains if not np.isnan(row[number])][-_RESTLESS:]
            if len(own) == _RESTLESS and min(own) > self._tolerance and own[-1] > own[0] / 2:
                history.cycled = True

    def _end_in_small_steps(self, limit: int) -> None:
        """A quiet round would prove nothing here, so the whole budget is spent."""
        histories, sampler = self._histories, self._sampler
        ordinary, tests = [False] * len(histories), [True] * len(histories)
        for _ in range(histories[0].opening_rounds + _ROUGH_ROUNDS):
            for history, replies in zip(histories, self._round(histories, ordinary), strict=True):
                self._move(history, replies)
        test = self._longer * self._hours * len(self._groups)
        hours = (limit - sampler.spent) / len(histories) - test
        for history in histories:
            history.add(dict(enumerate(_small_steps(sampler, history, self.families, hours))))
            history.averages = False
        for history, replies in zip(histories, self._round(histories, tests), strict=True):
            history.end(replies)

    def _round(self, histories: list[History], tests: list[bool]) -> list[dict[int, BestResponse]]:
        """Best replies in each history, by group. A test asks all groups, and asks thoroughly."""
        asked, questions = [], []
        for history, test in zip(histories, tests, strict=True):
            hours, profile = self._hours * (self._longer if test else 1), history.profile
            asked.append(range(len(self._groups)) if test else history.asked)
            for number in asked[-1]:
                player, own = self._groups[number][0], self.families[number]
                purpose = (history.start, len(history.gains), number)
                share = hours // 2 if player.sells else hours  # an operator has few settings
                questions.append(Question(profile, player, own, share, purpose, test, test))
        answers = iter(best_responses(self._sampler, questions))
        by_history = [{number: next(answers) for number in numbers} for numbers in asked]
        for history, replies in zip(histories, by_history, strict=True):
            gains = {n: self._game.share_of(r.gain, r.payoff) for n, r in replies.items()}
            history.gains.append([gains.get(n, np.nan) for n in range(len(self._groups))])
        return by_history


def _luck_rules(
    sampler: Sampler, groups: Sequence[Sequence[Player]], profiles: Sequence[Profile]
) -> bool:
    """Whether payoffs in these profiles differ so much between worlds that one hour says little."""
    if sampler.game.pilot.world_is_fixed:  # any luck is that of mixtures, which must then stay
        return False
    rng, luck = stream(sampler.game.seeds.search[0], "luck"), []
    for profile, (player, *_) in product(profiles, groups):
        episodes = sampler.episodes(profile, _HOURS_TO_TELL, rng)
        payoffs = np.ravel(
            sampler.payoffs([Tryout(e, player, [e.profile[player]]) for e in episodes])
        )
        if (size := np.abs(payoffs).mean()) > sampler.game.rounding:
            luck.append(payoffs.std() / size)
    return bool(luck and np.median(luck) > _MOST_LUCK)


def _small_steps(
    sampler: Sampler, history: History, families: Sequence[Sequence[Family]], hours: float
) -> list[Strategy]:
    """Each group's strategy after about so many hours in all, from its mixture so far."""
    rng = stream(sampler.game.seeds.search[0], "small steps", history.start)
    profile, groups, chosen, climbers = history.profile, history.groups, [], []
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
