"""`design`: the seller sets the rules first, and the providers answer."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from agents.model import CacheMarket
from agents.recording.revenue_bound import RevenueBound
from market.config.scenario import Scenario, as_scenario
from market.config.settings import validate
from market.errors import InputError, StrategyError
from market.results.tables import Results
from runs.batch.checking import CheckedScenario
from runs.batch.runner import Execution
from runs.batch.worker import WorkerSupplies
from runs.intervals import mean_interval, with_ends
from runs.pages.wording import design_finding
from runs.search.arena import Arena
from runs.search.options import Search
from runs.search.players import choose_player
from runs.search.rules import market_rules
from runs.search.trials import REPLAY, Seeds, Trials
from runs.studies import space
from runs.studies.designer import METRICS, Aim, Designer, Trial

_SEEDS, _BOUND_SEEDS = 20, 20
# One draw of private values scatters revenue by a tenth of the welfare, so they need many seeds.
_PRIVATE_SEEDS, _PRIVATE_SEEDS_IF_SMALL, _SMALL_SLOT_HOURS = 100, 600, 1000
_BUDGET = 12_000  # sampled hours for the equilibrium at each point


def design(
    scenario: Scenario | Mapping[str, Any] | str | Path | None = None,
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
    base, search = as_scenario(scenario), Search.checked(_BUDGET if budget is None else budget)
    aim = validate(Aim, {"maximise": maximise, "max_delay": max_delay})
    trials = Trials(base, Seeds.counted(base.seed, _SEEDS, None))
    model = Arena(trials).model
    trials.seeds = Seeds.counted(
        base.seed, _enough_seeds(model) if seeds is None else seeds, search_seeds
    )
    if operator is not None:
        choose_player(model, operator=operator)
        if maximise == "welfare":
            raise InputError("Welfare is no one operator's. Leave out --for, or maximise profit.")
    ranges = space.read_ranges(vary, lambda key, value: Arena(trials, {key: value}))

    with trials.open("design", [ranges, aim, operator, honest, search], execution, not honest):
        designer = Designer(trials, ranges, aim, operator, None if honest else search)
        point = space.search(len(ranges), designer.score)
        best, own = designer.at(point), designer.own
        tried = [
            designer.row(trial, trial.on_search_seeds, "search") for trial in designer.trials_made
        ]
        around = [
            t for t in dict.fromkeys(map(designer.at, space.neighbours(point))) if t is not best
        ]
        fresh = [designer.row(trial, trial.fresh, "fresh", best) for trial in (best, own, *around)]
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
                trial.settings
                for trial, row in zip(around, fresh[2:], strict=True)
                if not row["shortfall_low"] > best.arena.rounding
            ],
            "on_edge": [r.key for r in ranges if best.settings[r.key] in (r.low, r.high)],
            "play": "honest" if best.settled is None else best.settled.method,
            "settled": best.settled is None or best.settled.found,
            "intervals_over": best.arena.intervals_over,
        }
        summary["finding"] = design_finding(summary, base)
        files = {REPLAY: best.arena.replay(best.profile)}
        return trials.finish(summary, {"points": pd.DataFrame(tried + fresh)}, files)


def _enough_seeds(model: CacheMarket) -> int:
    if not model.settings.catalogue.value_spread:
        return _SEEDS
    slots = model.world.slots(model.auctioneer.block_gb).sum() if model.uses_blocks else np.inf
    return (
        _PRIVATE_SEEDS_IF_SMALL if slots * model.world.hours < _SMALL_SLOT_HOURS else _PRIVATE_SEEDS
    )


@dataclass(frozen=True)
class _BoundJob:
    scenario: CheckedScenario
    seed: int

    @property
    def key(self) -> str:
        return f"revenue bound {self.scenario.key} {self.seed}"

    def run(self, supplies: WorkerSupplies) -> float:
        bound, scenario = RevenueBound(), self.scenario
        supplies.model(scenario.scenario, self.seed, scenario.inputs, [bound]).run_model()
        return bound.total


def _revenue_bound(best: Trial) -> float | None:
    """Myerson's bound at the best settings, or None if there are too many bundles to plan."""
    trials = best.arena.trials
    no_market = market_rules(best.arena.scenario, "none", auctions_only=False)["none"]
    try:
        scenario = Arena(trials, {**best.settings, **no_market}).checked
        jobs = [_BoundJob(scenario, seed) for seed in trials.seeds.fresh[:_BOUND_SEEDS]]
        return float(np.mean(trials.batch.compute(jobs, "The bound")))
    except (InputError, StrategyError):
        return None
