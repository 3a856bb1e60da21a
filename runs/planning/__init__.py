"""`plan`: from a log to which disk to put at which site, under which rule, and whether to sell.

    log → curves → choice → answer

Only `selling` needs the model and its agents. The rest stands on `market.replay`.
"""

import warnings
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from market.config.scenario import Money, Scenario, as_scenario
from market.errors import InputError, ScenarioWarning, suggest
from market.replay import EVICTION_RULES
from market.results.tables import Results
from runs.batch.plugins import with_plugin_lines
from runs.batch.pools import Execution
from runs.planning import answer, wording
from runs.planning.choice import Prices
from runs.planning.curves import play_curves, sizes_to_play
from runs.planning.log import Log, bearing_on_a_plan
from runs.planning.network import capacities, through_the_day
from runs.store.files import csv_text
from runs.store.folders import load
from runs.store.writer import check_free, drafting

_AIMS = ("profit", "surplus")
_REPLAY_HEAD = """\
# The sites' disks of a plan, counted on its held-out hours. It plays no parent.
# Its prices of a GB, saved or stored, are the plan's means, with peaks and transit.
"""
_UNPRICED_HEAD = "# The sizes that reach 80%, counted on the held-out hours. No price chose them.\n"


def plan(
    scenario: Scenario | Mapping[str, Any] | str | Path,
    *,
    maximise: str = "profit",
    out: str | Path | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    time_limit: float | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Results:
    """Choose a disk for each site of a log, and one eviction rule for all, and write the page.

    The choice is made on the middle of the log, and measured on its last quarter. With no prices
    nothing is chosen, and the answer is the sizes that reach most of the saving.

    Parameters
    ----------
    scenario : Scenario, dict or path
        A log, or a scenario that names one and may give `[money]` and `[plan]`.
    maximise : {"profit", "surplus"}
        The backhaul and transit saved, less the disks. Surplus adds the worth of the delay saved.
    out, jobs, scheduler, time_limit, overwrite, progress
        Where the sites are played and the answer is stored, as for `sweep`.

    Returns
    -------
    Results
        `summary` has the `finding`, the `rule`, and with prices `price_per_month` and
        `saving_per_month`. The table `stations` is the list by site, and `curves` has every rule
        and size. The folder also has report.html, stations.csv and replay.toml.

    Raises
    ------
    InputError
        For a log with no times, no sizes or too few hours, or a budget below every disk.

    Examples
    --------
    >>> from runs import plan
    >>> rows = [f"2025-06-16 {hour:02}:30,film,2\\n" for hour in range(8)]
    >>> _ = Path("log.csv").write_text("time,content,size_gb\\n" + "".join(rows))
    >>> prices = {"backhaul_per_gb": 0.01, "storage_per_gb_month": 0.5}
    >>> found = plan({"catalogue": {"file": "log.csv"}, "money": prices}, progress=False)
    >>> found.stations.capacity_gb.tolist(), round(found.summary["saving_per_month"], 2)
    ([2.0], 13.6)
    """
    execution = Execution(out, jobs, scheduler, overwrite, progress, time_limit=time_limit)
    given = as_scenario(scenario)
    scenario = bearing_on_a_plan(given)
    if maximise not in _AIMS:
        raise InputError(f"maximise = {maximise!r} is not an aim. {suggest(str(maximise), _AIMS)}")
    if maximise == "surplus" and not scenario.money:
        raise InputError("Surplus counts the worth of the delay. Give money.per_request_second.")
    named = (scenario.plan and scenario.plan.rules) or EVICTION_RULES.entries()
    rules = {name: EVICTION_RULES.named(name, ("plan", "rules")).entry for name in named}
    if out:
        check_free(Path(out), overwrite)

    log = Log(scenario)
    sizes_gb = sizes_to_play(log)
    prices = Prices.of(log.settings, sizes_gb, maximise == "surplus")
    cautions = [*wording.cautions(log)]
    for caution in cautions:
        warnings.warn(caution, ScenarioWarning, stacklevel=2)
    curves = play_curves(log, [*rules], sizes_gb, execution)
    if prices.lacking:
        found = answer.unpriced(log, curves)
    else:
        found = answer.chosen(log, curves, prices, progress)
    if scenario.money or not prices.lacking:  # so that the page knows its currency
        scenario = scenario.with_settings({"money.currency": (scenario.money or Money()).currency})

    summary = found.summary | {"maximise": maximise, "lacking": prices.lacking}
    summary |= {"periods": log.periods._asdict(), "start": log.clock.start}
    tables = found.tables | {"curves": curves.table(log.sites)}
    tables["backhaul"] = through_the_day(log, curves, found.purchase)
    capacity_gb = capacities(log, curves, found.purchase)
    replay = _replay(scenario, log, capacity_gb.tolist(), found)
    if _can_sell(scenario, log, summary):
        from runs.planning.selling import selling_tables  # it imports Mesa

        tables |= selling_tables(replay, given, capacity_gb, log.inputs, execution)
    rule = rules[curves.rules[found.purchase.rule]]
    meta = {
        "kind": "plan",
        "package_version": version("cachemarket"),
        "scenario": scenario.model_dump(exclude_unset=True, exclude_none=True),
        "inputs": log.inputs.hashes(),
        "assumed": [*wording.assumed(log, maximise == "surplus", "selling" in tables)],
        "notes": [f"{rule.name}: {rule.summary}", *wording.notes(log, given)],
        "warnings": cautions,
    }
    head = _UNPRICED_HEAD if prices.lacking else _REPLAY_HEAD
    replay_text = with_plugin_lines(head + replay.to_toml(), [rule])
    files = {"stations.csv": csv_text(tables["stations"]), "replay.toml": replay_text}
    with drafting(Path(out) if out else None, meta, overwrite=overwrite) as writer:
        writer.finish(_findings(scenario, summary, tables) | summary, tables, files)

    from runs.pages import report  # the page imports this package

    results = load(writer.folder)
    report(results)
    return results


def _replay(
    scenario: Scenario, log: Log, capacity_gb: list[float], found: answer.Answer
) -> Scenario:
    """A run of the sites' disks, whose profit is the plan's, but for any parent and delay."""
    summary = found.summary
    settings = {"plan": False, "market.mechanism": summary["rule"]}
    settings |= {"hours": log.periods.end, "warmup_hours": log.periods.held_out}
    if log.contents.stations:
        settings["network.zone_capacity_gb"] = dict(zip(log.sites, capacity_gb, strict=True))
    else:
        settings["network.capacity_gb"] = capacity_gb[0]
    if summary.get("disks"):
        sums = found.tables["stations"].sum(numeric_only=True)
        links = sums[["backhaul_per_month", "peak_per_month", "transit_per_month"]].sum()
        means = {"storage_per_gb_month": sums["price_per_month"] / sums["capacity_gb"]}
        if summary["saved_gb_per_month"]:
            means["backhaul_per_gb"] = links / summary["saved_gb_per_month"]
        settings |= {f"money.{key}": float(f"{mean:.12g}") for key, mean in means.items()}
    return scenario.with_settings(settings)


def _can_sell(scenario: Scenario, log: Log, summary: Mapping[str, Any]) -> bool:
    values_delay = scenario.money and "per_request_second" in scenario.money.model_fields_set
    return bool(values_delay and log.contents.provider_names and summary.get("disks"))


def _findings(
    scenario: Scenario, summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]
) -> dict[str, str]:
    stations = tables["stations"]
    if summary["lacking"] or not scenario.money:
        return {"finding": wording.what_sizes_reach(summary, stations["requests"].count())}
    currency = scenario.money.currency
    findings = {"finding": wording.what_to_buy(summary, stations, currency)}
    if "selling" in tables:
        verdict = wording.whether_to_sell(tables["selling"], tables["by_provider"], currency)
        findings["selling"] = verdict
    return findings
