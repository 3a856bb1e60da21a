"""One task of a batch, as it is done here, in a local process or on a Dask worker."""

import faulthandler
import gc
import json
import math
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, Protocol
from uuid import uuid4

import pyarrow as pa
from threadpoolctl import threadpool_limits

from agents.model import CacheMarket
from agents.recording import Recorder
from agents.recording.tables import PACKAGE_VERSION
from market import progress
from market.config.registry import REGISTRIES
from market.config.scenario import Scenario
from market.errors import InputError, StrategyError
from market.inputs.files import Inputs
from market.world.recent import forget_worlds
from runs.batch.hangs import call_within, naming_hangs
from runs.batch.streaming import PieceRecorder, play_in_pieces

_GRACE_S = 2
_BUILDING = threading.Lock()  # a Dask worker's threads share the registries
_supplies: "WorkerSupplies | None" = None


@dataclass(frozen=True)
class WorkerSupplies:
    """What a worker needs besides the package: the files as read, and users' classes."""

    inputs: list[Inputs]
    classes: bytes = b""
    time_limit: float | None = None  # seconds for each task
    version: str = PACKAGE_VERSION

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
        with _BUILDING:
            for entry in _unpack(self.classes):
                REGISTRIES[entry.kind].add(entry, replace=True)
            inputs = self.inputs[inputs_index]
            return CacheMarket.with_recorders(table, recorders, seed=seed, inputs=inputs)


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


class Piece(NamedTuple):
    """Some rows of one of a run's tables, as an Arrow stream or the file that holds one."""

    table: str
    stream: bytes | Path


class Finished(NamedTuple):
    key: str
    seed: int
    error: str | None = None
    outcome: Any = None  # a run's row of `runs`, or a job's value
    pieces: Sequence[Piece] = ()
    seconds: float = math.inf


def run_task(task: Task, supplies: WorkerSupplies) -> Finished:
    """Do one task. A failure is returned, not raised."""
    start = time.monotonic()
    try:
        if supplies.version != PACKAGE_VERSION:
            raise InputError(
                f"A worker has cachemarket {PACKAGE_VERSION}. Install {supplies.version}."
            )
        outcome, pieces = call_within(supplies.time_limit, lambda: _do(task, supplies))
        return Finished(task.key, task.seed, None, outcome, pieces, time.monotonic() - start)
    except (Exception, SystemExit) as error:
        expected = isinstance(error, InputError | StrategyError)
        return Finished(task.key, task.seed, str(error) if expected else repr(error))


@naming_hangs()
def _do(task: Task, supplies: WorkerSupplies) -> tuple[Any, list[Piece]]:
    if not isinstance(task.work, Simulation):
        # Through JSON, so that a fresh value is just what the journal will give back.
        value = json.dumps(task.work.run(supplies), default=lambda array: array.tolist())
        return json.loads(value), []
    work, pieces = task.work, []
    if not work.keeps_worlds:
        _keep_only_worlds_of(task.seed)
    model = supplies.model(work.scenario, task.seed, work.inputs, [PieceRecorder()])
    for tables in play_in_pieces(model):
        folder = work.spool if model.running else None  # the last piece goes straight back
        pieces += [Piece(name, spooled(as_stream(rows), folder)) for name, rows in tables.items()]
    outcome = model.totals.market
    model.__dict__.clear()  # its cycles would hold the arrays until a full garbage collection
    return outcome, pieces


def run_on_cluster(task: Task, supplies: WorkerSupplies) -> Finished:
    _settle_in()
    return run_task(task, supplies)


def run_locally(task: Task) -> Finished:
    """`run_task` in a local worker, which was given its supplies when it started."""
    _settle_in()
    assert _supplies is not None
    if _supplies.time_limit is None:
        return run_task(task, _supplies)
    # Compiled code that hangs lets no Python thread run. This timer needs none to end the process.
    with Path(os.devnull).open("w") as nowhere:
        faulthandler.dump_traceback_later(_supplies.time_limit + _GRACE_S, exit=True, file=nowhere)
        try:
            return run_task(task, _supplies)
        finally:
            faulthandler.cancel_dump_traceback_later()


def start_local_worker(supplies: WorkerSupplies, parent: int) -> None:
    global _supplies
    _supplies = supplies
    gc.freeze()  # so that collections do not walk every library, or copy a fork's shared pages
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C for all
    threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()


def _leave_with(parent: int) -> None:
    """End this worker when its parent has ended, however that happened."""
    if sys.platform == "win32":  # there, an orphan keeps its parent's number
        import _winapi

        with suppress(OSError):  # it has ended already
            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
            _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(0.25)
    os._exit(1)


@lru_cache(maxsize=1)
def _settle_in() -> None:
    progress.silence()
    threadpool_limits(1)  # BLAS threads would starve the other workers


@lru_cache(maxsize=1)
def _keep_only_worlds_of(seed: int) -> None:
    """Does nothing while the seed stays the same."""
    forget_worlds()


@lru_cache(maxsize=4)
def _unpack(classes: bytes) -> list:
    return pickle.loads(classes) if classes else []


def as_stream(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    packing = "zstd" if table.nbytes > 100_000 else None
    options = pa.ipc.IpcWriteOptions(compression=packing, use_threads=False)
    with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


def spooled(stream: bytes, folder: Path | None) -> bytes | Path:
    """The file in which some bytes now wait for the journal; with no folder, the bytes."""
    if folder is None:
        return stream
    folder.mkdir(exist_ok=True)
    path = folder / uuid4().hex
    path.write_bytes(stream)
    return path
