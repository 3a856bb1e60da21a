"""What a batch's workers do: a run for its tables, or a job for its value."""

import json
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, Protocol
from uuid import uuid4

import pyarrow as pa

from agents.model import CacheMarket
from agents.recording import Recorder
from market.config.scenario import Scenario
from market.inputs import Inputs
from market.world.recent import forget_worlds
from runs.batch.pieces import PieceRecorder, play_in_pieces

Piece = tuple[str, bytes | Path]  # a table's name, and some rows as an Arrow stream or its file


@dataclass(frozen=True)
class WorkerSupplies:
    """What a batch's tasks share: the files as read."""

    inputs: list[Inputs]

    def model(
        self,
        scenario: Scenario | Mapping[str, Any] | str,
        seed: int,
        inputs_index: int,
        recorders: Sequence[Recorder],
    ) -> CacheMarket:
        """Build a market that reads no file, gives no cautions and has no Mesa collector.

        `scenario` and `inputs_index` are usually a `CheckedScenario`'s `scenario` (which is JSON)
        and `inputs`.
        """
        table = json.loads(scenario) if isinstance(scenario, str) else scenario
        return CacheMarket.with_recorders(
            table, recorders, seed=seed, inputs=self.inputs[inputs_index]
        )


class Job(Protocol):
    """Any work for `Batch.compute`. It must pickle, and equal keys must mean equal values."""

    @property
    def key(self) -> str: ...

    def run(self, supplies: WorkerSupplies) -> Any:
        """Return a value that JSON can hold. NumPy's arrays and numbers become plain ones."""


class Simulation(NamedTuple):
    """One market, to be run to its end for its tables."""

    scenario: str
    inputs: int
    spool: Path | None = None  # a folder for a long run's tables, if the worker shares our disk
    keeps_worlds: bool = True  # False if earlier seeds will not be played again


class Task(NamedTuple):
    """What a pool is given to do. The journal knows it by its key and seed."""

    key: str
    seed: int
    work: Simulation | Job


class Finished(NamedTuple):
    key: str
    seed: int
    error: str | None = None
    outcome: Any = None  # a run's row of `runs`, or a job's value
    pieces: Sequence[Piece] = ()
    seconds: float = math.inf


def run_task(task: Task, supplies: WorkerSupplies) -> Finished:
    start = time.monotonic()
    if isinstance(task.work, Simulation):
        outcome, pieces = _simulate(task.work, task.seed, supplies)
    else:  # through JSON, so that a fresh value is just what the journal will give back
        value = json.dumps(task.work.run(supplies), default=lambda array: array.tolist())
        outcome, pieces = json.loads(value), []
    return Finished(task.key, task.seed, None, outcome, pieces, time.monotonic() - start)


def _simulate(work: Simulation, seed: int, supplies: WorkerSupplies) -> tuple[Any, list[Piece]]:
    if not work.keeps_worlds:
        _keep_only_worlds_of(seed)
    pieces = []
    model = supplies.model(work.scenario, seed, work.inputs, [PieceRecorder()])
    for tables in play_in_pieces(model):
        folder = work.spool if model.running else None  # the last piece goes straight back
        pieces += [(name, _as_stream(rows, folder)) for name, rows in tables.items()]
    outcome = model.totals.market
    model.__dict__.clear()  # its cycles would hold the arrays until a full garbage collection
    return outcome, pieces


def _as_stream(table: pa.Table, folder: Path | None) -> bytes | Path:
    """A table's bytes or, given a folder, the file in which they now wait for the journal."""
    sink = pa.BufferOutputStream()
    packing = "zstd" if table.nbytes > 100_000 else None
    options = pa.ipc.IpcWriteOptions(compression=packing, use_threads=False)
    with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
        writer.write_table(table)
    if folder is None:
        return sink.getvalue().to_pybytes()
    folder.mkdir(exist_ok=True)
    (path := folder / uuid4().hex).write_bytes(sink.getvalue())
    return path


@lru_cache(maxsize=1)
def _keep_only_worlds_of(seed: int) -> None:
    """Does nothing while the seed stays the same."""
    forget_worlds()
