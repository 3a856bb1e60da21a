"""Bringing the results of an earlier release up to date as they are loaded.

What they hold is never altered. What they lack is added: exactly, where it follows from the rest,
and otherwise as NaN. So nothing else needs to know that there were earlier formats.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from market.results.tables import SCHEMAS, Results
from market.results.totals import OUTCOMES, outcome_of
from market.world.zones import WHOLE_MAP

# Releases 1.0 and 1.1 could leave this file, and the summary, out of the run.json of these kinds.
ONCE_UNLISTED = dict.fromkeys(["incentives", "equilibrium", "design"], "replay.toml") | {
    "reproduction": "claims.csv"
}
_META = {"assumed": [], "means_over": "hours", "inputs": {}, "notes": [], "warnings": []}
# Settings that release 1.0 did not have, and whose defaults for a log are now others.
_SETTINGS = {
    "catalogue": {"volume": "per_user"},
    "delay": {"backhaul_base_ms": 0.0, "downlink_base_ms": 0.0},
}
_SEARCH = {"intervals_over": "seeds", "sampled_hours": 0, "skipped": {}}
_ANSWER = {"method": "list", "has_trade": True, "intervals_over": "seeds"}
_EQUILIBRIUM = _ANSWER | {"operator_profile": {}, "bid_shares": [], "at_limits": []}
_SUMMARIES: dict[str, dict[str, Any]] = {
    "comparison": _SEARCH | {"unsold": {}},
    "design": _SEARCH | {"held_out_hours": None, "keeps_own": False},
    "equilibrium": _SEARCH | _EQUILIBRIUM,
    "incentives": _SEARCH | _ANSWER | {"covert": False},
}


def _with_intervals(*names: str) -> list[str]:
    return [name + end for name in names for end in ("", "_low", "_high")]


_COLUMNS = {name: schema.names for name, schema in SCHEMAS.items()} | {
    "runs": list(OUTCOMES),
    "scorecard": _with_intervals("surplus"),
    "by_provider": _with_intervals("worth_to_operators", "bargained_bill"),
}
# What these were before there were zones, entry fees or royalties.
_CONSTANT: dict[str, Any] = {"zone": WHOLE_MAP, "transfer": 0.0, "royalty": 0.0}


def predates_own_checksum(meta: dict[str, Any]) -> bool:
    """Whether run.json is of format 1, which had none."""
    return meta["format_version"] == 1 and "own_checksum" not in meta


def upgraded(old: Results) -> Results:
    """The same results, with every key and column that today's have."""
    scenario: dict[str, Any] = {"warmup_hours": 0, "forecasts": {"default": {"method": "perfect"}}}
    scenario |= old.meta["scenario"]
    scenario |= {name: keys | scenario.get(name, {}) for name, keys in _SETTINGS.items()}
    summary = old.summary and _SUMMARIES.get(old.kind, {}) | old.summary
    if old.kind == "equilibrium" and "mechanisms" in summary:
        summary["mechanisms"] = {n: _EQUILIBRIUM | one for n, one in summary["mechanisms"].items()}
    loaders = {name: partial(_table, old, name) for name in old.tables}
    return Results(_META | old.meta | {"scenario": scenario}, loaders, summary, old.folder)


def _table(old: Results, name: str) -> pa.Table:
    table = old.arrow(name)
    lacking = [column for column in _COLUMNS.get(name, ()) if column not in table.column_names]
    known = _CONSTANT | _derived(old, name, table, lacking) if lacking else {}
    for column in lacking:
        values = np.broadcast_to(known.get(column, np.nan), len(table))
        table = table.append_column(column, pa.array(values))
    return table


def _derived(old: Results, name: str, table: pa.Table, lacking: list[str]) -> dict[str, Any]:
    """The lacking columns that follow from those that were stored."""
    rows, known = table.to_pandas(), {}
    if name in ("hours", "operators") and "profit" in lacking:  # there were no costs then
        known["profit"] = rows["revenue"] + rows["fee"]
    if name == "scorecard":
        known["surplus"] = rows["profit"] + rows["utility"]
    if name == "hours" and "providers" in old.tables and "served_gb" in old.providers:
        keys = [key for key in ("run", "hour") if key in rows]
        served_gb = rows.join(old.providers.groupby(keys)["served_gb"].sum(), keys)["served_gb"]
        known["sent_gb"] = served_gb / rows["byte_hit_ratio"].where(rows["byte_hit_ratio"] > 0)
    if name == "runs" and "hours" in old.tables:
        by_run = _table(old, "hours").to_pandas().groupby("run")
        outcomes = {run: outcome_of(hours, "hours") for run, hours in by_run}
        known |= dict(pd.DataFrame.from_dict(outcomes, "index").reindex(rows["run"]).items())
    return known
