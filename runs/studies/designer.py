"""How `design` tries settings: their ranges, the providers' answer to each, and the search."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, reduce
from itertools import product
from math import dist
from numbers import Real
from operator import getitem
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field
from scipy.stats import qmc

from market.config.settings import Section, join_key, split_key
from market.errors import InputError
from market.streams import stream
from runs.intervals import mean_columns, mean_interval
from runs.search.equilibria import Equilibrium, find_equilibrium
from runs.search.meta_game import MetaGame, Outcomes, blocks_of_hours
from runs.search.profiles import Profile
from runs.search.workspace import SearchOptions

METRICS = ("revenue", "profit", "utility", "welfare", "delay_ms")
Point = tuple[Fraction, ...]  # a place from 0 to 1 in each key's range. Steps lose no digits
_OF_PROFIT = ("fee", "backhaul_value", "storage_cost")
CAPACITY = "network.capacity_gb"
MOST_KEYS, FEWEST_HOURS = 6, 3
_FIRST_STEP, _HALVINGS, _MOST_MOVES = Fraction(1, 6), 3, 4


@dataclass(frozen=True)
class Range:
    key: str
    low: float
    high: float
    step: float = 0  # every value is a whole number of these, unless it is 0

    @property
    def is_logarithmic(self) -> bool:
        return 0 < 10 * self.low <= self.high

    def at(self, place: Fraction) -> float:
        """The value at a place from 0 to 1, rounded as far as the range allows."""
        low, high = self.low, self.high
        if self.is_logarithmic:
            value = float(f"{low * (high / low) ** float(place):.3g}")
        else:
            value = round(low + place * (high - low), 2 - int(np.floor(np.log10((high - low) / 2))))
        return self.nearest(low if place == 0 else high if place == 1 else value)

    def nearest(self, value: float) -> float:
        """The nearest value that the key may take."""
        value = float(min(max(value, self.low), self.high))
        return round(round(value / self.step) * self.step, 12) if self.step else value


class Aim(Section):
    maximise: Literal["revenue", "profit", "welfare"]
    max_delay: Annotated[float, Field(ge=0, le=1000)] | None = None


@dataclass(frozen=True)
class Hours:
    """The counted hours on which settings are chosen, and those that are held out to measure them.

    Fresh seeds are no test where files fix the requests, since each meets the very same ones.
    """

    chosen: range
    held_out: range  # may be empty
    are_fixed: bool

    @classmethod
    def of(cls, game: MetaGame) -> "Hours":
        world = game.model.world
        counted = range(game.scenario.warmup_hours + 1, world.hours + 1)
        contents = world.inputs.contents
        are_fixed = bool(contents and contents.clock) or game.pilot.world_is_fixed
        is_split = are_fixed and len(counted) >= FEWEST_HOURS
        cut = round(len(counted) * 2 / 3) if is_split else len(counted)
        return cls(counted[:cut], counted[cut:], are_fixed)


@dataclass(eq=False)
class Proposal:
    """Some settings, and how the providers answer them in the hours that are searched."""

    settings: dict[str, float]  # of the varied keys, unless no one value stands for each
    changes: dict[str, Any]  # to the scenario, which bring them in
    game: MetaGame
    equilibrium: Equilibrium | None  # None if they are taken to be honest
    held_out: range

    @property
    def profile(self) -> Profile:
        return self.equilibrium.leading.profile if self.equilibrium else self.game.honest

    @property
    def on_search_seeds(self) -> Outcomes:
        return self.game.play([self.profile], self.game.seeds.search, "trying")[0]

    @property
    def fresh(self) -> Outcomes:
        return self.fresh_game.measure(self.profile)

    @cached_property
    def fresh_game(self) -> MetaGame:
        """Where it is measured. Before any held-out hours, all the others are played as warm-up."""
        if not self.held_out:
            return self.game
        changes = self.changes | {"warmup_hours": self.held_out[0] - 1}
        game = MetaGame(self.game.workspace, changes, self.game.label, warn=False)
        if not game.scenario.catalogue.value_spread:  # so hours differ far more than seeds do
            count = len(self.held_out)
            game.blocks = blocks_of_hours(count) or [slice(n, n + 1) for n in range(count)]
        return game


@dataclass
class Designer:
    """Tries settings for an aim, and keeps each proposal. `own` is the scenario as it stands."""

    as_given: MetaGame
    ranges: list[Range]
    aim: Aim
    operator: str | None
    search: SearchOptions | None
    changes_for: Callable[[dict[str, float]], dict[str, Any]] = dict

    def __post_init__(self) -> None:
        self.hours = Hours.of(self.as_given)
        values = _values_in(self.as_given, [r.key for r in self.ranges])
        self.own = replace(self.propose({}, "", None), settings=values)
        self._made: dict[tuple[float, ...], tuple[Point, Proposal]] = {}

    @property
    def proposals(self) -> list[Proposal]:
        """Those made for a value of each key."""
        return [proposal for _, proposal in self._made.values()]

    def at(self, point: Point, values: tuple[float, ...] = ()) -> Proposal:
        """The proposal at a point, or with `values` that lie near it.

        Its equilibrium is sought from the nearest one so far.
        """
        values = values or tuple(r.at(place) for r, place in zip(self.ranges, point, strict=True))
        if values not in self._made:
            by_distance = sorted(self._made.values(), key=lambda made: dist(made[0], point))
            nearest = by_distance[0][1] if by_distance else self.own
            settings = {r.key: value for r, value in zip(self.ranges, values, strict=True)}
            changes, label = self.changes_for(settings), settings_label(settings)
            proposal = self.own  # a second search at its values would differ only by luck
            if changes != self.own.settings:
                proposal = replace(self.propose(changes, label, nearest), settings=settings)
            self._made[values] = point, proposal
        return self._made[values][1]

    def propose(self, changes: dict[str, Any], label: str, near: Proposal | None) -> Proposal:
        """How the providers answer some changes, starting from their answer to `near`."""
        shorter = {"hours": self.hours.chosen[-1]} if self.hours.held_out else {}
        game = MetaGame(self.as_given.workspace, changes | shorter, label, warn=False)
        warm = near.equilibrium if near else None
        equilibrium = find_equilibrium(game, self.search, warm=warm) if self.search else None
        return Proposal({}, changes, game, equilibrium, self.hours.held_out)

    def score(self, proposal: Proposal) -> tuple[float, float]:
        """First, how far delay is past its limit, negated; then the objective."""
        outcomes = proposal.on_search_seeds
        excess_ms = max(0.0, -self.spare_ms(outcomes, self.own.on_search_seeds))
        return -excess_ms, self.objective(outcomes).mean()

    def score_at(self, point: Point) -> tuple[float, float]:
        return self.score(self.at(point))

    def objective(self, outcomes: Outcomes) -> np.ndarray:
        if self.operator is None:
            return outcomes.market[self.aim.maximise]
        return outcomes.operators[self.aim.maximise][self.operator]

    def spare_ms(self, outcomes: Outcomes, own: Outcomes) -> float:
        """How much more delay the limit allows. Past the limit, it is negative."""
        if self.aim.max_delay is None:
            return np.inf
        delay_ms, own_ms = (mean_interval(o.market["delay_ms"])[0] for o in (outcomes, own))
        return float(np.nan_to_num((1 + self.aim.max_delay + 1e-9) * own_ms - delay_ms))

    def lead(self, proposal: Proposal, rival: Proposal) -> np.ndarray:
        """How much more of the objective it gives when measured, by observation."""
        lead = self.objective(proposal.fresh) - self.objective(rival.fresh)
        return np.where(np.abs(lead) > self.own.game.rounding, lead, 0)

    def beats_own(self, proposal: Proposal) -> bool:
        """Whether it keeps delay down, and is ahead when measured. The search breaks a tie."""
        (excess_ms, searched), (_, own) = self.score(proposal), self.score(self.own)
        lead = self.lead(proposal, self.own).mean() or searched - own
        return not excess_ms and lead > self.own.game.rounding

    def row(self, proposal: Proposal, stage: str, best: Proposal) -> dict[str, Any]:
        """A row of `points`. At any stage but "search" it is measured, and has the shortfall."""
        outcomes, own = (
            p.on_search_seeds if stage == "search" else p.fresh for p in (proposal, self.own)
        )
        row = {"stage": stage, "own": proposal is self.own, "best": proposal is best}
        row |= {r.key: proposal.settings.get(r.key, np.nan) for r in self.ranges}
        row["within_max_delay"] = self.spare_ms(outcomes, own) >= 0
        figures = {name: outcomes.market[name] for name in (*METRICS, *_OF_PROFIT)}
        figures["objective"] = self.objective(outcomes)
        if stage != "search":
            figures["shortfall"] = self.lead(best, proposal)
        return row | mean_columns(figures)


def _values_in(game: MetaGame, keys: list[str]) -> dict[str, float]:
    """The scenario's own value for each of these keys that has one."""
    values = {}
    for table, key in product(
        (game.model.settings.to_dict(), game.model.resolved_scenario()), keys
    ):
        with suppress(LookupError, TypeError):
            values[key] = float(reduce(getitem, split_key(key), table))  # type: ignore[arg-type]
    if np.any(game.model.world.capacity_gb != values.get(CAPACITY)):  # stations have their own
        values.pop(CAPACITY, None)
    return values


def settings_label(settings: Mapping[str, float]) -> str:
    return ", ".join(f"{key} = {value:g}" for key, value in settings.items())


def read_ranges(vary: Mapping[str, Any], accepts: Callable[[Any], object]) -> list[Range]:
    """Check each key's range. `accepts` raises `InputError` for settings that are refused."""
    if not isinstance(vary, Mapping) or not 0 < len(vary) <= MOST_KEYS:
        raise InputError(f"Vary from 1 to {MOST_KEYS} keys, like --vary market.fee_share=0:1.")
    ranges = []
    for typed, ends in vary.items():
        key = join_key(split_key(typed))
        pair = list(ends) if isinstance(ends, list | tuple) else []
        numbers = all(isinstance(end, Real) and not isinstance(end, bool) for end in pair)
        if len(pair) != 2 or not numbers or not -np.inf < pair[0] < pair[1] < np.inf:
            raise InputError(f"--vary {key}: give LOW:HIGH, two numbers with the lower first.")
        if key in ("seed", "hours", "warmup_hours"):
            raise InputError(f"--vary {key}: that changes what is measured. Set it with --set.")
        try:
            for end in pair:
                accepts({key: end})
        except InputError as error:
            raise InputError(f"--vary {key}: {error}") from None
        try:
            accepts({key: pair[0] + min(0.5, (pair[1] - pair[0]) / 2)})
            ranges.append(Range(key, *pair))
        except InputError:
            ranges.append(Range(key, pair[0], pair[1], step=1))
    return ranges


def search_points(keys: int, score: Callable[[Point], Any], halvings: int = _HALVINGS) -> Point:
    """The best point found, by an even spread and then a compass search with shrinking steps."""
    spread: list[Point]
    if keys == 1:
        spread = [(n * _FIRST_STEP,) for n in range(round(1 / _FIRST_STEP) + 1)]
    else:
        sample = qmc.LatinHypercube(keys, optimization="random-cd", rng=stream(0, "design"))
        spread = [tuple(map(Fraction, point)) for point in sample.random(6 * keys).tolist()]
    best = max(spread, key=score)
    for halving in range(keys == 1, halvings + 1):
        for _ in range(_MOST_MOVES):
            before, best = best, max([best, *neighbours(best, halving)], key=score)
            if best == before:
                break
    return best


def neighbours(point: Point, halvings: int = 1) -> Iterator[Point]:
    """The points a step away along each key. The first step is a sixth of the range."""
    for axis, place in enumerate(point):
        for move in (-_FIRST_STEP / 2**halvings, _FIRST_STEP / 2**halvings):
            if (moved := min(max(place + move, Fraction(0)), Fraction(1))) != place:
                yield (*point[:axis], moved, *point[axis + 1 :])
