"""What one party gains by not playing honestly, while the others keep their strategies."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from market.config.scenario import Scenario, as_scenario
from market.results import ROUNDING, Results
from runs.batch.runner import Execution
from runs.intervals import bootstrap, mean_interval
from runs.strategic.deviators import Deviator
from runs.strategic.findings import incentives_finding
from runs.strategic.trials import (
    Seeds,
    Strategy,
    Totals,
    Trials,
    as_strategies,
    on_edge,
    require_auction,
)
from runs.text import strategy_label


def incentives(
    scenario: Scenario | Mapping[str, Any] | str | Path | None = None,
    *,
    provider: str | None = None,
    ring: Sequence[str] | None = None,
    operator: str | None = None,
    seeds: int = 20,
    search_seeds: int | None = None,
    candidates: Sequence[Mapping[str, Any] | str] | None = None,
    out: str | Path | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Results:
    """Search for a party's best strategy, and measure its gain over honesty on fresh seeds.

    The party is a `provider` (by default the first in no ring), a `ring` of them or an `operator`.
    `candidates` are strategies' tables, tried in place of the built-in grid. The answer is in the
    results' `summary`, with the tables `search` and `effects`.
    """
    execution = Execution(out, jobs, scheduler, overwrite, progress)
    base = as_scenario(scenario)
    trials = Trials(base, Seeds.counted(base.seed, seeds, search_seeds))
    require_auction(trials.model)
    who = Deviator.choose(trials.model, provider, ring, operator)
    grid = who.candidates(trials.model) if candidates is None else as_strategies(candidates)
    tried = [who.honest, *(table for table in grid if table != who.honest)]
    for table in tried:
        trials.add(who.changes(table))

    def play(tables: list[Strategy], on: range, doing: str) -> list[Totals]:
        return trials.play([(_label(table), who.changes(table)) for table in tables], on, doing)

    with trials.open("incentives", [who.kind, who.names, tried], execution):
        found = play(tried, trials.seeds.search, "Searching")
        if candidates is None:
            nearby = _between_neighbours(tried[_best(who, found)], tried)
            tried, found = tried + nearby, found + play(nearby, trials.seeds.search, "Refining")
        best = tried[_best(who, found)]
        honest, deviating = play([who.honest, best], trials.seeds.fresh, "Measuring")

        noise = ROUNDING * honest.market["welfare"].mean()
        gain = _compare(who.payoff(honest), who.payoff(deviating), noise)
        summary = {
            "deviator": who.kind,
            "names": list(who.names),
            "mechanism": base.market.mechanism,
            "best_strategy": _shown(best),
            "deviates": best != who.honest,
            "on_grid_edge": best != who.honest and on_edge(best, tried),
            "gain": gain["relative"],
            "gain_low": gain["relative_low"],
            "gain_high": gain["relative_high"],
            "absolute_gain": gain["change"],
            "absolute_gain_low": gain["change_low"],
            "absolute_gain_high": gain["change_high"],
            "truthful_utility": gain["truthful"],
            "best_utility": gain["deviating"],
            "searched": tried[1:],
        }
        effects = _effects(who, honest, deviating, noise)
        summary["finding"] = incentives_finding(summary, str(who), effects)
        return trials.finish(
            summary, {"search": _search_table(who, tried, found, best), "effects": effects}
        )


def _shown(table: Strategy) -> Strategy:
    return {key: value for key, value in table.items() if key != "apart"}


def _label(table: Strategy) -> str:
    return "truthful, apart" if table.get("apart") else strategy_label(table)


def _best(who: Deviator, found: list[Totals]) -> int:
    """Honesty, which comes first, wins a tie."""
    means = np.array([who.payoff(totals).mean() for totals in found])
    return int(np.argmax(means >= means.max() - ROUNDING * found[0].market["welfare"].mean()))


def _axis(table: Strategy) -> tuple[str | None, float]:
    """A strategy's one numeric setting, if that is all that it has."""
    settings = [(key, value) for key, value in _shown(table).items() if key != "strategy"]
    if len(settings) == 1 and type(settings[0][1]) in (int, float):
        return settings[0]
    return None, np.nan


def _between_neighbours(best: Strategy, tried: list[Strategy]) -> list[Strategy]:
    """The points halfway to the best one's neighbours on its grid."""
    key, value = _axis(best)
    if key is None:
        return []
    line = sorted(
        table[key] for table in tried if table["strategy"] == best["strategy"] and key in table
    )
    place = line.index(value)
    halves = (float(f"{(value + other) / 2:.4g}") for other in line[max(0, place - 1) : place + 2])
    return [best | {key: half} for half in halves if half not in line]


def _compare(honest: np.ndarray, deviating: np.ndarray, noise: float) -> dict[str, float]:
    """The paired change. It has no relative size unless the honest figure is above `noise`."""
    pairs = np.array([honest, np.where(np.abs(deviating - honest) < noise, honest, deviating)])
    pairs[np.abs(pairs) < noise] = 0  # as under pay_as_bid, where rounding is all that is left
    honest, deviating = pairs
    change = bootstrap(lambda means: means[1] - means[0], pairs)
    relative = (np.nan,) * 3
    if honest.mean() > noise:
        relative = bootstrap(lambda means: means[1] / means[0] - 1, pairs)
    names = ("change", "change_low", "change_high", "relative", "relative_low", "relative_high")
    levels = {"truthful": float(honest.mean()), "deviating": float(deviating.mean())}
    return levels | dict(zip(names, (*change, *relative), strict=True))


def _effects(who: Deviator, honest: Totals, deviating: Totals, noise: float) -> pd.DataFrame:
    """What the deviation does to everyone: the sides as a whole, and then each party."""

    def figures(totals: Totals) -> dict[tuple[str, str, str], np.ndarray]:
        own, market = who.payoff(totals), totals.market
        if who.kind == "operator":
            sides = {
                ("deviator", str(who), "income"): own,
                ("rivals", "other operators", "income"): market["revenue"] + market["fee"] - own,
                ("providers", "all providers", "utility"): market["utility"],
            }
        else:
            everyone = np.sum(list(totals.utility.values()), axis=0)
            sides = {
                ("deviator", str(who), "utility"): own,
                ("rivals", "other providers", "utility"): everyone - own,
                ("operators", "all operators", "revenue"): market["revenue"],
            }
        return (
            sides
            | {("users", "users", "delay_ms"): market["delay_ms"]}
            | {("market", "the market", "welfare"): market["welfare"]}
            | {("provider", name, "utility"): row for name, row in totals.utility.items()}
            | {("operator", name, "revenue"): row for name, row in totals.revenue.items()}
        )

    before, after = figures(honest), figures(deviating)
    rows = []
    for (role, party, metric), row in before.items():
        change = _compare(row, after[role, party, metric], 0 if metric == "delay_ms" else noise)
        rows.append({"role": role, "party": party, "metric": metric} | change)
    return pd.DataFrame(rows)


def _search_table(
    who: Deviator, tried: list[Strategy], found: list[Totals], best: Strategy
) -> pd.DataFrame:
    honest, rows = who.payoff(found[0]), []
    for table, totals in zip(tried, found, strict=True):
        payoff = who.payoff(totals)
        figures = (*mean_interval(payoff), *mean_interval(payoff - honest))
        names = ("mean", "low", "high", "change", "change_low", "change_high")
        parameter, setting = _axis(table)
        rows.append(
            {"candidate": _label(table), "strategy": table["strategy"]}
            | {"parameter": parameter, "setting": float(setting)}
            | dict(zip(names, figures, strict=True))
            | {"honest": table is tried[0], "best": table is best}
        )
    return pd.DataFrame(rows)
