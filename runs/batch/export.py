"""From the journal to tidy Parquet tables, in the plan's order and in flat memory."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from market.config.settings import toml_value
from market.errors import InputError
from market.results.metrics import totalled
from market.results.tables import BOUND_COLUMN, SCHEMAS
from runs.batch.checking import CheckedScenario
from runs.batch.journal import Journal
from runs.store.files import read_parquet

# In each table's metadata: every setting's key and its number of seeds, in the order of `run`.
_SETTINGS_KEY = b"cachemarket.settings"
_GROUP_RUNS, _GROUP_ROWS = 200, 100_000
_OUTCOMES = [*totalled("market", "mean"), *totalled("market")]
_RUNS = pa.schema({"error": pa.string()} | dict.fromkeys(_OUTCOMES, pa.float64()))


class Planned(NamedTuple):
    """A setting, the seeds that it meets, and what its rows are labelled with."""

    setting: CheckedScenario
    seeds: Sequence[int]
    labels: dict[str, Any]


def table_names(plan: list[Planned]) -> list[str]:
    optional = sorted({name for planned in plan for name in planned.setting.tables})
    return ["runs", "hours", "providers", "operators", "stations", *optional]


def export(journal: Journal, plan: list[Planned]) -> Iterator[tuple[str, pa.Table]]:
    """The tables of a plan's finished runs, in pieces, each with its table's name."""
    labels = _label_table(plan)
    settings = json.dumps([(planned.setting.key, len(planned.seeds)) for planned in plan])
    for name in table_names(plan):
        schema = SCHEMAS.get(name, _RUNS)
        if name == "hours" and any(planned.setting.has_bound for planned in plan):
            schema = schema.append(pa.field(BOUND_COLUMN, pa.float64()))
        whole = pa.schema([("run", pa.int64()), ("seed", pa.int64()), *labels.schema, *schema])
        whole = whole.with_metadata({_SETTINGS_KEY: settings})
        yield name, whole.empty_table()
        for places, parts in _groups(journal, plan, name):
            body = pa.concat_tables([schema.empty_table(), *parts], promote_options="default")
            run, seed, place = np.repeat(places, [len(part) for part in parts], axis=0).T.copy()
            marks = [column.take(place) for column in labels.columns]
            yield name, pa.table([run, seed, *marks, *body.combine_chunks().columns], schema=whole)


def exported_runs(folder: Path) -> set[tuple[str, int]] | None:
    """The setting and seed of each run that went well. None if damage to the tables hides that."""
    for name in ("runs", "hours"):
        with suppress(InputError, KeyError, TypeError, ValueError):
            table = read_parquet(folder / f"{name}.parquet", ["run", "seed", "error"])
            settings = json.loads(table.schema.metadata[_SETTINGS_KEY])
            keys = [key for key, seeds in settings for _ in range(seeds)]
            runs = table.group_by(table.column_names).aggregate([]).to_pylist()
            return {(keys[run["run"]], run["seed"]) for run in runs if run.get("error") is None}
    return None if (folder / "runs.parquet").exists() else set()


def _groups(
    journal: Journal, plan: list[Planned], name: str
) -> Iterator[tuple[list[tuple[int, int, int]], list[pa.Table]]]:
    """Some pieces of a table at a time, each with its run's number, seed and place in the plan."""
    places, parts, rows = [], [], 0
    runs = (
        (n, planned.setting.key, seed) for n, planned in enumerate(plan) for seed in planned.seeds
    )
    for number, (place, key, seed) in enumerate(runs):
        for part in (
            _run_row(journal, key, seed) if name == "runs" else journal.pieces(key, seed, name)
        ):
            places.append((number, seed, place))
            parts.append(part)
            rows += len(part)
            if len(parts) >= _GROUP_RUNS or rows >= _GROUP_ROWS:
                yield places, parts
                places, parts, rows = [], [], 0
    if parts:
        yield places, parts


def _run_row(journal: Journal, key: str, seed: int) -> Iterator[pa.Table]:
    if run := journal.get(key, seed):
        yield pa.Table.from_pylist([{"error": run.error, **(run.outcome or {})}], _RUNS)


def _label_table(plan: list[Planned]) -> pa.Table:
    """A row for each setting. Values have been through validation, so their types are true."""
    columns = {}
    for name in dict.fromkeys(name for planned in plan for name in planned.labels):
        values = [planned.labels.get(name) for planned in plan]
        kinds = {type(value) for value in values if value is not None}
        if kinds in ({bool}, {int}, {str}):
            columns[name] = pa.array(values)
        elif kinds <= {int, float}:
            columns[name] = pa.array(values, pa.float64())
        else:
            columns[name] = pa.array([None if v is None else toml_value(v) for v in values])
    return pa.table(columns)
