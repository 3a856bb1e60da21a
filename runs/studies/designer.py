"""Trying settings: how providers answer them, and how well they then serve the seller."""

from dataclasses import dataclass, field
from math import dist
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from market.config.settings import Section
from runs.intervals import mean_interval, with_ends
from runs.pages.wording import settings_label
from runs.search.arena import Arena
from runs.search.options import Search
from runs.search.outcomes import Outcomes
from runs.search.players import Profile
from runs.search.settling import Equilibrium, settle
from runs.search.trials import Trials
from runs.studies import space

METRICS = ("revenue", "profit", "utility", "welfare", "delay_ms")


class Aim(Section):
    maximise: Literal["revenue", "profit", "welfare"]
    max_delay: Annotated[float, Field(ge=0, le=1000)] | None = None


@dataclass(eq=False)
class Trial:
    """Some settings, and how the providers answer them."""

    settings: dict[str, float]
    arena: Arena
    settled: Equilibrium | None  # None if they are taken to be honest

    @property
    def profile(self) -> Profile:
        return self.settled.profile if self.settled else self.arena.honest

    @property
    def on_search_seeds(self) -> Outcomes:
        return self.arena.play([self.profile], self.arena.seeds.search, "trying")[0]

    @property
    def fresh(self) -> Outcomes:
        return self.arena.measure(self.profile)


@dataclass
class Designer:
    """Tries points for an aim, and keeps each trial. `own` is the scenario as it stands."""

    trials: Trials
    ranges: list[space.Range]
    aim: Aim
    operator: str | None
    search: Search | None
    _made: dict[tuple[float, ...], tuple[space.Point, Trial]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.own = self._try({}, None)

    @property
    def trials_made(self) -> list[Trial]:
        return [self.own, *(trial for _, trial in self._made.values())]

    def at(self, point: space.Point) -> Trial:
        """The trial of a point. Its equilibrium is sought from that of the nearest one so far."""
        values = tuple(r.at(place) for r, place in zip(self.ranges, point, strict=True))
        if values not in self._made:
            by_distance = sorted(self._made.values(), key=lambda made: dist(made[0], point))
            nearest = by_distance[0][1] if by_distance else self.own
            settings = {r.key: value for r, value in zip(self.ranges, values, strict=True)}
            self._made[values] = point, self._try(settings, nearest.settled)
        return self._made[values][1]

    def score(self, point: space.Point) -> tuple[float, float]:
        """First, how far delay is past its limit, negated; then the objective."""
        outcomes = self.at(point).on_search_seeds
        return -self._excess_ms(outcomes, self.own.on_search_seeds), self.objective(outcomes).mean()

    def objective(self, outcomes: Outcomes) -> np.ndarray:
        if self.operator is None:
            return outcomes.market[self.aim.maximise]
        return outcomes.operators[self.aim.maximise][self.operator]

    def row(
        self, trial: Trial, outcomes: Outcomes, stage: str, best: Trial | None = None
    ) -> dict[str, Any]:
        """A row of `points`. On the fresh seeds, it has the shortfall from the `best`."""
        row: dict[str, Any] = {"stage": stage, "own": trial is self.own, "best": trial is best}
        row |= {r.key: trial.settings.get(r.key, np.nan) for r in self.ranges}
        own = self.own.fresh if best else self.own.on_search_seeds
        row["within_max_delay"] = not self._excess_ms(outcomes, own)
        figures = {name: outcomes.market[name] for name in METRICS}
        figures["objective"] = self.objective(outcomes)
        if best:
            figures["shortfall"] = self.objective(best.fresh) - figures["objective"]
        for name, values in figures.items():
            row |= with_ends(name, mean_interval(values))
        return row

    def _excess_ms(self, outcomes: Outcomes, own: Outcomes) -> float:
        if self.aim.max_delay is None:
            return 0.0
        delay_ms, own_ms = (mean_interval(o.market["delay_ms"])[0] for o in (outcomes, own))
        return max(0.0, delay_ms - (1 + self.aim.max_delay + 1e-9) * own_ms)

    def _try(self, settings: dict[str, float], warm: Equilibrium | None) -> Trial:
        arena = Arena(self.trials, settings, settings_label(settings) or None)
        return Trial(
            settings, arena, settle(arena, self.search, warm=warm) if self.search else None
        )
