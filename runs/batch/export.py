"""From the journal to tidy Parquet tables, in the plan's order and in flat memory."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from market.config.settings import toml_value
from market.results.tables import BOUND_COLUMN, SCHEMAS
from market.results.totals import MEANS, TOTALS
from runs.batch.checking import CheckedScenario
from runs.batch.journal import Journal
from runs.store.folders import replacing
from runs.store.tables import parquet_writer

# In each table's metadata: every setting's key and its number of seeds, in the order of `run`.
SETTINGS_KEY = b"cachemarket.settings"
_GROUP_RUNS, _GROUP_ROWS = 200, 100_000
RUNS = pa.schema({"error": pa.string()} | dict.fromkeys([*MEANS, *TOTALS], pa.float64()))


class Planned(NamedTuple):
    """A setting, the seeds that it meets, and what its rows are labelled with."""

    setting: CheckedScenario
    seeds: Sequence[int]
    labels: dict[str, Any]


def table_names(plan: list[Planned]) -> list[str]:
    optional = sorted({name for planned in plan for name in planned.setting.tables})
    return ["runs", "hours", "providers", "operators", "stations", *optional]


def export(journal: Journal, plan: list[Planned], folder: Path) -> None:
    labels = _label_table(plan)
    settings = json.dumps([(planned.setting.key, len(planned.seeds)) for planned in plan])
    # `runs` goes last, so that whatever cuts this short, the others hold every run that it lists.
    for name in reversed(table_names(plan)):
        schema = SCHEMAS.get(name, RUNS)
        if name == "hours" and any(planned.setting.has_bound for planned in plan):
            schema = schema.append(pa.field(BOUND_COLUMN, pa.float64()))
        whole = pa.schema([("run", pa.int64()), ("seed", pa.int64()), *labels.schema, *schema])
        whole = whole.with_metadata({SETTINGS_KEY: settings})
        with (
            replacing(folder / f"{name}.parquet") as draft,
            parquet_writer(draft, whole) as writer,
        ):
            for places, parts in _groups(journal, plan, name):
                body = pa.concat_tables([schema.empty_table(), *parts], promote_options="default")
                run, seed, place = np.repeat(places, [len(part) for part in parts], axis=0).T.copy()
                marks = [column.take(place) for column in labels.columns]
                columns = [run, seed, *marks, *body.combine_chunks().columns]
                writer.write_table(pa.table(columns, schema=whole))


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
        yield pa.Table.from_pylist([{"error": run.error, **(run.outcome or {})}], RUNS)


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
