"""Gradient play: all groups climb their payoffs at once, in steps too small for luck to steer.

Where private values decide who wins a few lots, one hour says little, and a best reply is mostly
luck. Averaging such replies does not help, since bidders who jitter are beaten by lower bids. So
each group keeps one strategy, as in Bichler et al. (2021), "Learning equilibria in symmetric
auction games using artificial neural networks". The slopes are Kiefer and Wolfowitz's (1952).
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from market.streams import stream
from runs.search.families import Family
from runs.search.players import Player, Profile
from runs.search.sampling import Sampler, Tryout
from runs.search.strategies import Strategy

FEWEST_HOURS = 4000  # for one group and start. With fewer, the steps would not get far
_MOST_LUCK, _HOURS_TO_TELL = 0.7, 40  # a payoff's standard deviation over its mean size
_PAIRS = 48  # in one step of one group, each in an episode of its own
_FIRST_WIDTH, _NARROWEST, _WIDEST = 0.05, 0.004, 0.2  # as shares of the declared ranges
# The usual difference within a pair, as a share of the payoff. More would blur the top of the hill,
# and less would seldom change who wins.
_CONTRAST = 0.65
_FIRST_PACE, _LAST_PACE = 0.35, 0.02  # in widths, for a pair that differs by one payoff
_LONGEST_STEP = 2.0  # in widths
_MEMORY = 0.9  # the weight of earlier steps in a usual size
_IDLE_CHANCE = 0.1  # of trying a setting that has changed nothing, against one that has
_AVERAGED = 0.7  # the last share of the steps, whose mean is the result


class Ascent:
    """Call `ask` and `tell` in turn. Each pair of points differs in one coordinate.

    Each coordinate finds its own width, so a setting that matters little moves as fast as any.
    """

    def __init__(
        self, start: np.ndarray, limits: tuple[np.ndarray, np.ndarray], rng: np.random.Generator
    ) -> None:
        self._limits, self._rng = limits, rng
        self.centres = [np.clip(start, *limits)]
        self._widths = np.full(len(start), _FIRST_WIDTH)
        self._slopes = np.zeros(len(start))  # fading sums of the size of a difference over a width
        self._tries = np.zeros(len(start))
        self._payoffs = self._steps = 0.0  # fading sums, likewise

    def ask(self) -> np.ndarray:
        """(pairs, 2, coordinates): the points to try. A pair must meet the same luck."""
        chances = np.where((self._slopes == 0) & (self._tries > 0), _IDLE_CHANCE, 1.0)
        self._axes = self._rng.choice(len(chances), _PAIRS, p=chances / chances.sum())
        shifts = np.diag(self._widths)[self._axes]
        return np.clip(self.centres[-1] + np.stack([shifts, -shifts], axis=1), *self._limits)

    def tell(self, payoffs: np.ndarray, pace: float) -> None:
        """`payoffs` is (pairs, 2). A pair with a point that could not be played (NaN) is a tie."""
        differences = np.nan_to_num(payoffs[:, 0] - payoffs[:, 1])
        self._payoffs = _MEMORY * self._payoffs + np.abs(np.nan_to_num(payoffs)).mean()
        self._steps = _MEMORY * self._steps + 1
        payoff = self._payoffs / self._steps or 1.0

        def by_axis(values: np.ndarray | None) -> np.ndarray:
            return np.bincount(self._axes, values, len(self._widths))

        step = np.clip(pace * by_axis(differences) / payoff, -_LONGEST_STEP, _LONGEST_STEP)
        self.centres.append(np.clip(self.centres[-1] + self._widths * step, *self._limits))
        self._slopes = _MEMORY * self._slopes + by_axis(np.abs(differences)) / self._widths
        self._tries = _MEMORY * self._tries + by_axis(None)
        wanted = _CONTRAST * payoff * self._tries / np.maximum(self._slopes, 1e-300)
        self._widths = np.clip(wanted, _NARROWEST, np.minimum(_WIDEST, 1.5 * self._widths))

    @property
    def result(self) -> np.ndarray:
        return np.mean(self.centres[int((1 - _AVERAGED) * len(self.centres)) :], axis=0)


def luck_rules(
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


def play_in_small_steps(
    sampler: Sampler,
    profile: Profile,
    groups: Sequence[Sequence[Player]],
    families: Sequence[Sequence[Family]],
    hours: float,
    rng: np.random.Generator,
) -> list[Strategy]:
    """Each group's strategy after about so many hours in all, from its mixture in the profile."""
    chosen, ascents = [], []
    for (player, *_), own in zip(groups, families, strict=True):
        chances = [family.plays_in(profile[player]) if family.axes else -1 for family in own]
        family = own[int(np.argmax(chances))]
        chosen.append(family)
        ascents.append(Ascent(family.centre(profile[player]), family.limits, rng))

    steps = max(1, round(hours / (2 * _PAIRS * len(groups))))
    for pace in np.geomspace(_FIRST_PACE, _LAST_PACE, steps):
        now = dict(profile)
        for group, family, ascent in zip(groups, chosen, ascents, strict=True):
            now |= dict.fromkeys(group, family.strategy(ascent.centres[-1]))
        tryouts = []
        for (player, *_), family, ascent in zip(groups, chosen, ascents, strict=True):
            for episode, pair in zip(sampler.episodes(now, _PAIRS, rng), ascent.ask(), strict=True):
                tryouts.append(Tryout(episode, player, [*map(family.strategy, pair)]))
        payoffs = np.reshape(sampler.payoffs(tryouts), (len(groups), _PAIRS, 2))
        for ascent, pairs in zip(ascents, payoffs, strict=True):
            ascent.tell(pairs, pace)
    return [family.strategy(ascent.result) for family, ascent in zip(chosen, ascents, strict=True)]
