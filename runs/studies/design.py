"""`design`: the seller sets the rules first, and the providers answer."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from math import dist
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.stats import qmc

from agents.model import CacheMarket
from agents.recording.revenue_bound import RevenueBound
from market.config.settings import Section, join_key, split_key, validate
from market.errors import InputError, StrategyError, listing
from market.results.tables import Results
from market.streams import stream
from runs.batch.runner import Execution
from runs.intervals import mean_interval, with_ends
from runs.search.arena import Arena, Outcomes, market_rules
from runs.search.equilibria import Equilibrium, find_equilibrium
from runs.search.payoffs import totals
from runs.search.profiles import Profile, choose_player
from runs.search.workspace import REPLAY, ScenarioSource, SearchOptions, Seeds, Workspace
from runs.studies.findings import NO_EQUILIBRIUM
from runs.text import MoneySource, money_unit, number, percent

_SEEDS, _BOUND_SEEDS = 20, 20
# One draw of private values scatters revenue by a tenth of the welfare, so they need many seeds.
_PRIVATE_SEEDS, _PRIVATE_SEEDS_IF_SMALL, _SMALL_SLOT_HOURS = 100, 600, 1000
_BUDGET = 12_000  # sampled hours for the equilibrium at each point
METRICS = ("revenue", "profit", "utility", "welfare", "delay_ms")
Point = tuple[Fraction, ...]  # a place from 0 to 1 in each key's range. Steps lose no digits
MOST_KEYS = 6
_FIRST_STEP, _HALVINGS, _MOST_MOVES = Fraction(1, 6), 3, 4


def design(
    scenario: ScenarioSource = None,
    *,
    vary: Mapping[str, tuple[float, float]],
    maximise: str = "revenue",
    operator: str | None = None,
    max_delay: float | None = None,
    honest: bool = False,
    seeds: int | None = None,
    search_seeds: int | None = None,
    budget: int | None = None,
    out: str | Path | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    time_limit: float | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Results:
    """Search numeric keys for the settings that serve the sellers best, once providers adapt.

    At each point, the providers are at their equilibrium. It is not searched for where the
    mechanism guarantees the truth. The best point is measured on seeds that did not choose it.

    Parameters
    ----------
    scenario : Scenario, dict or path, optional
        With none, it is the paper's day.
    vary : dict
        Each dotted key with its lowest and highest value, such as `{"market.fee_share": (0, 1)}`.
    maximise : {"revenue", "profit", "welfare"}
    operator : str, optional
        Maximise this operator's revenue or profit, not that of all. The command's flag is `--for`.
    max_delay : float, optional
        How far delay may rise above the scenario's own: 0.02 is 2%. By default, any amount.
    honest : bool
        Take every provider to bid the truth, whatever the mechanism.
    seeds, search_seeds : int, optional
        How many seeds the answer is measured on, and chosen on. By default, 20 and half as many;
        with private values, 100, or 600 for a very small market.
    budget : int, optional
        About how many hours the search for each equilibrium may simulate.
    out, jobs, scheduler, time_limit, overwrite, progress
        Where the runs are done and stored, as for `sweep`.

    Returns
    -------
    Results
        `summary` has the best `settings`, with their `revenue`, `welfare`, `delay_ms` and
        `revenue_bound`. The table `points` has all that were tried. The folder's replay.toml plays
        the best.

    Raises
    ------
    InputError
        For a bad scenario, key or range.
    StrategyError
        If the mechanism fails.

    Examples
    --------
    >>> from runs import design
    >>> small = {"hours": 1, "market": {"mechanism": "posted"}}
    >>> found = design(small, vary={"market.price": (0, 30)}, seeds=2, progress=False)
    >>> 0 < found.summary["revenue"] < found.summary["revenue_bound"]
    True
    """
    execution = Execution(out, jobs, scheduler, overwrite, progress, time_limit=time_limit)
    search = SearchOptions.checked(_BUDGET if budget is None else budget)
    aim = validate(Aim, {"maximise": maximise, "max_delay": max_delay})
    workspace = Workspace(scenario, execution, _SEEDS, None)
    model = Arena(workspace).model
    workspace.seeds = Seeds.counted(
        workspace.scenario.seed, _enough_seeds(model) if seeds is None else seeds, search_seeds
    )
    if operator is not None:
        choose_player(model, operator=operator)
        if maximise == "welfare":
            raise InputError("Welfare is no one operator's. Leave out --for, or maximise profit.")
    ranges = read_ranges(vary, lambda key, value: Arena(workspace, {key: value}))

    with workspace.open("design", [ranges, aim, operator, honest, search], not honest):
        designer = Designer(workspace, ranges, aim, operator, None if honest else search)
        point = search_points(len(ranges), designer.score)
        best, own = designer.at(point), designer.own
        tried = [
            designer.row(proposal, proposal.on_search_seeds, "search")
            for proposal in designer.proposals
        ]
        around = [t for t in dict.fromkeys(map(designer.at, neighbours(point))) if t is not best]
        fresh = [
            designer.row(proposal, proposal.fresh, "fresh", best)
            for proposal in (best, own, *around)
        ]
        summary = {
            "settings": best.settings,
            "ranges": {r.key: [r.low, r.high] for r in ranges},
            "maximise": maximise,
            "for": operator,
            "max_delay": max_delay,
            **{k: v for k, v in fresh[0].items() if k.startswith((*METRICS, "objective"))},
            "revenue_bound": _revenue_bound(best),
            "own": {name: fresh[1][name] for name in (*METRICS, "objective")},
            **with_ends(
                "gain",
                mean_interval(designer.objective(best.fresh) - designer.objective(own.fresh)),
            ),
            "within_max_delay": bool(designer.score(point)[0] == 0),
            "no_different_from": [
                proposal.settings
                for proposal, row in zip(around, fresh[2:], strict=True)
                if not row["shortfall_low"] > best.arena.rounding
            ],
            "on_edge": [r.key for r in ranges if best.settings[r.key] in (r.low, r.high)],
            "play": "honest" if best.equilibrium is None else best.equilibrium.method,
            "settled": best.equilibrium is None
            or best.equilibrium.leading.is_equilibrium(search.tolerance),
            "intervals_over": best.arena.intervals_over,
        }
        summary["finding"] = design_finding(summary, workspace.scenario)
        files = {REPLAY: best.arena.replay(best.profile)}
        return workspace.finish(summary, {"points": pd.DataFrame(tried + fresh)}, files)


def _enough_seeds(model: CacheMarket) -> int:
    if not model.settings.catalogue.value_spread:
        return _SEEDS
    slots = model.world.slots(model.auctioneer.block_gb).sum() if model.uses_blocks else np.inf
    return (
        _PRIVATE_SEEDS_IF_SMALL if slots * model.world.hours < _SMALL_SLOT_HOURS else _PRIVATE_SEEDS
    )


@dataclass(frozen=True)
class Range:
    key: str
    low: float
    high: float
    is_whole: bool = False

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
        value = low if place == 0 else high if place == 1 else min(max(value, low), high)
        return round(value) if self.is_whole else float(value)


class Aim(Section):
    maximise: Literal["revenue", "profit", "welfare"]
    max_delay: Annotated[float, Field(ge=0, le=1000)] | None = None


@dataclass(eq=False)
class Proposal:
    """Some settings, and how the providers answer them."""

    settings: dict[str, float]
    arena: Arena
    equilibrium: Equilibrium | None  # None if they are taken to be honest

    @property
    def profile(self) -> Profile:
        return self.equilibrium.leading.profile if self.equilibrium else self.arena.honest

    @property
    def on_search_seeds(self) -> Outcomes:
        return self.arena.play([self.profile], self.arena.seeds.search, "trying")[0]

    @property
    def fresh(self) -> Outcomes:
        return self.arena.measure(self.profile)


@dataclass
class Designer:
    """Tries points for an aim, and keeps each proposal. `own` is the scenario as it stands."""

    workspace: Workspace
    ranges: list[Range]
    aim: Aim
    operator: str | None
    search: SearchOptions | None
    _made: dict[tuple[float, ...], tuple[Point, Proposal]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.own = self._try({}, None)

    @property
    def proposals(self) -> list[Proposal]:
        return [self.own, *(proposal for _, proposal in self._made.values())]

    def at(self, point: Point) -> Proposal:
        """The proposal at a point. Its equilibrium is sought from the nearest one so far."""
        values = tuple(r.at(place) for r, place in zip(self.ranges, point, strict=True))
        if values not in self._made:
            by_distance = sorted(self._made.values(), key=lambda made: dist(made[0], point))
            nearest = by_distance[0][1] if by_distance else self.own
            settings = {r.key: value for r, value in zip(self.ranges, values, strict=True)}
            self._made[values] = point, self._try(settings, nearest.equilibrium)
        return self._made[values][1]

    def score(self, point: Point) -> tuple[float, float]:
        """First, how far delay is past its limit, negated; then the objective."""
        outcomes = self.at(point).on_search_seeds
        return -self._excess_ms(outcomes, self.own.on_search_seeds), self.objective(outcomes).mean()

    def objective(self, outcomes: Outcomes) -> np.ndarray:
        if self.operator is None:
            return outcomes.market[self.aim.maximise]
        return outcomes.operators[self.aim.maximise][self.operator]

    def row(
        self, proposal: Proposal, outcomes: Outcomes, stage: str, best: Proposal | None = None
    ) -> dict[str, Any]:
        """A row of `points`. On the fresh seeds, it has the shortfall from the `best`."""
        row: dict[str, Any] = {
            "stage": stage,
            "own": proposal is self.own,
            "best": proposal is best,
        }
        row |= {r.key: proposal.settings.get(r.key, np.nan) for r in self.ranges}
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

    def _try(self, settings: dict[str, float], warm: Equilibrium | None) -> Proposal:
        arena = Arena(self.workspace, settings, settings_label(settings) or None)
        return Proposal(
            settings,
            arena,
            find_equilibrium(arena, self.search, warm=warm) if self.search else None,
        )


def read_ranges(vary: Mapping[str, Any], accepts: Callable[[str, float], object]) -> list[Range]:
    """Check each key's range. `accepts` raises `InputError` for a value that its key refuses."""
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
                accepts(key, end)
        except InputError as error:
            raise InputError(f"--vary {key}: {error}") from None
        try:
            accepts(key, pair[0] + min(0.5, (pair[1] - pair[0]) / 2))
            ranges.append(Range(key, *pair))
        except InputError:
            ranges.append(Range(key, pair[0], pair[1], is_whole=True))
    return ranges


def search_points(keys: int, score: Callable[[Point], Any]) -> Point:
    """The best point found, by an even spread and then a compass search with shrinking steps."""
    spread: list[Point]
    if keys == 1:
        spread = [(n * _FIRST_STEP,) for n in range(round(1 / _FIRST_STEP) + 1)]
    else:
        sample = qmc.LatinHypercube(keys, optimization="random-cd", rng=stream(0, "design"))
        spread = [tuple(map(Fraction, point)) for point in sample.random(6 * keys).tolist()]
    best = max(spread, key=score)
    for halving in range(keys == 1, _HALVINGS + 1):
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


def _revenue_bound(best: Proposal) -> float | None:
    """Myerson's bound at the best settings, or None if there are too many bundles to plan."""
    no_market = market_rules(best.arena.scenario, "none", auctions_only=False)["none"]
    try:
        arena = Arena(best.arena.workspace, {**best.settings, **no_market})
        seeds = arena.seeds.fresh[:_BOUND_SEEDS]
        return float(np.mean(totals(arena, {}, seeds, partial(RevenueBound), "The bound")))
    except (InputError, StrategyError):
        return None


def design_finding(summary: Mapping[str, Any], money: MoneySource) -> str:
    own, bound = summary["own"], summary["revenue_bound"]
    sentences = [] if summary["settled"] else [f"{NO_EQUILIBRIUM} at the best settings."]
    if not summary["within_max_delay"]:
        sentences.append("No settings kept delay within --max-delay. These come nearest.")
    delay = percent(summary["delay_ms"] / own["delay_ms"] - 1 if own["delay_ms"] else None)
    sentences.append(
        f"The most {objective_name(summary)} is at {settings_label(summary['settings'])}: "
        f"{number(summary['objective'])} {money_unit(money)}, against {number(own['objective'])} "
        f"with the scenario's own settings. Delay changes by {delay}."
    )
    if not summary["gain_low"] > 0:
        sentences.append("That is no clear gain.")
    if bound:
        sentences.append(f"Revenue is {summary['revenue'] / bound:.0%} of the bound for bundles.")
    if alike := summary["no_different_from"]:
        others = " or ".join(map(settings_label, alike))
        sentences.append(f"On fresh seeds, the best is no better than its neighbour {others}.")
    if summary["on_edge"]:
        sentences.append(f"It is at the end of the range of {listing(summary['on_edge'])}.")
    return " ".join(sentences)


def settings_label(settings: Mapping[str, float]) -> str:
    return ", ".join(f"{key} = {value:g}" for key, value in settings.items())


def objective_name(summary: Mapping[str, Any]) -> str:
    return summary["maximise"] + (f" for {summary['for']}" if summary["for"] else "")
