"""One run of a batch, as it is done here, in a local process or on a Dask worker."""

import gc
import json
import os
import pickle
import signal
import threading
import time
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import pyarrow as pa
from threadpoolctl import threadpool_limits

from agents.model import CacheMarket
from agents.recording.tables import PACKAGE_VERSION
from market import progress
from market.config.registry import REGISTRIES
from market.errors import InputError, StrategyError
from market.inputs.files import Inputs
from market.results import outcome_of

_BUILDING = threading.Lock()  # a Dask worker's threads share the registries
_supplies: "WorkerSupplies | None" = None


@dataclass(frozen=True)
class WorkerSupplies:
    """What a worker needs besides the package: the files as read, and users' classes."""

    inputs: list[Inputs]
    classes: bytes = b""
    version: str = PACKAGE_VERSION


class Task(NamedTuple):
    key: str
    seed: int
    scenario: str
    inputs: int


class Finished(NamedTuple):
    key: str
    seed: int
    error: str | None = None
    outcome: dict[str, float] | None = None  # the run's row of `runs`
    tables: dict[str, bytes] | None = None  # Arrow streams


def run_task(task: Task, supplies: WorkerSupplies) -> Finished:
    """Run one market to its end. A failure is returned, not raised."""
    try:
        if supplies.version != PACKAGE_VERSION:
            raise InputError(
                f"A worker has cachemarket {PACKAGE_VERSION}. Install {supplies.version}."
            )
        with _BUILDING:
            for entry in _unpack(supplies.classes):
                REGISTRIES[entry.kind].add(entry, replace=True)
            inputs = supplies.inputs[task.inputs]
            model = CacheMarket(json.loads(task.scenario), rng=task.seed, _inputs=inputs)
        model.run_model()
        tables = {name: model.results.arrow(name) for name in model.results.tables}
        model.__dict__.clear()  # its cycles would hold the arrays until a full garbage collection
        streams = {name: _stream(table) for name, table in tables.items()}
        return Finished(task.key, task.seed, None, outcome_of(tables["hours"]), streams)
    except (Exception, SystemExit) as error:
        expected = isinstance(error, InputError | StrategyError)
        return Finished(task.key, task.seed, str(error) if expected else repr(error))


def run_remotely(task: Task, supplies: WorkerSupplies | None = None) -> Finished:
    """`run_task` in a worker. A local one was given its supplies when it started."""
    _settle_in()
    supplies = supplies or _supplies
    assert supplies is not None
    return run_task(task, supplies)


def start_local_worker(supplies: WorkerSupplies, parent: int) -> None:
    global _supplies
    _supplies = supplies
    gc.freeze()  # so that collections do not walk every library, or copy a fork's shared pages
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C for all

    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.25)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=leave_with_parent, daemon=True).start()


@lru_cache(maxsize=1)
def _settle_in() -> None:
    progress.silence()
    threadpool_limits(1)  # BLAS threads would starve the other workers


@lru_cache(maxsize=4)
def _unpack(classes: bytes) -> list:
    return pickle.loads(classes) if classes else []


def _stream(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    packing = "zstd" if table.nbytes > 100_000 else None
    options = pa.ipc.IpcWriteOptions(compression=packing, use_threads=False)
    with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()
