"""Doing a batch's tasks: in this process, in local ones, or on a Dask cluster."""

import ctypes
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
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import islice
from multiprocessing import Pipe, get_context
from pathlib import Path
from typing import Any, NamedTuple, Protocol
from uuid import uuid4

import loky
import pyarrow as pa
from threadpoolctl import threadpool_limits

from agents.model import CacheMarket
from agents.recording import Recorder
from agents.recording.tables import PACKAGE_VERSION
from market import progress
from market.config.registry import REGISTRIES
from market.config.scenario import Scenario
from market.errors import InputError, StrategyError
from market.inputs import Inputs
from market.world.recent import forget_worlds
from runs.batch.checking import ScenarioChecker
from runs.batch.plugins import pack, plugin_call, warning_of_slow_plugins
from runs.batch.streaming import PieceRecorder, play_in_pieces

Piece = tuple[str, bytes | Path]  # a table's name, and some rows as an Arrow stream or its file
_GRACE_S = 2  # past the time limit, before a worker's whole process is ended
_CONNECT_S = 10  # to wait for a scheduler
_DIED = "The worker's process died in this run. It may have run out of memory."
_BUILDING = threading.Lock()  # a Dask worker's threads share the registries
_local_supplies: "WorkerSupplies"  # given to a local worker as it starts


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
        outcome, pieces = _call_within(supplies.time_limit, partial(_do, task, supplies))
        return Finished(task.key, task.seed, None, outcome, pieces, time.monotonic() - start)
    except (Exception, SystemExit) as error:
        expected = isinstance(error, InputError | StrategyError)
        return Finished(task.key, task.seed, str(error) if expected else repr(error))


@warning_of_slow_plugins()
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


@lru_cache(maxsize=4)
def _unpack(classes: bytes) -> list:
    return pickle.loads(classes) if classes else []


def _call_within(seconds: float | None, function: Callable[[], Any]) -> Any:
    """Call a function, and raise `StrategyError` if it has not returned in time.

    It runs in a thread that can be left behind, because a Dask worker cannot be sent a signal.
    """
    if seconds is None:
        return function()
    answer: Future[Any] = Future()
    thread = threading.Thread(target=_fulfil, args=(answer, function), daemon=True)
    thread.start()
    thread.join(seconds)
    if answer.done():
        return answer.result()
    assert thread.ident is not None
    _, culprit = plugin_call(thread.ident)
    ctypes.pythonapi.PyThreadState_SetAsyncExc(
        ctypes.c_ulong(thread.ident), ctypes.py_object(SystemExit)
    )
    raise StrategyError(_out_of_time(seconds, culprit))


def _fulfil(answer: Future[Any], function: Callable[[], Any]) -> None:
    try:
        answer.set_result(function())
    except BaseException as error:
        answer.set_exception(error)


def _out_of_time(seconds: float, culprit: str | None = None) -> str:
    """The error of a run that was stopped."""
    where = f", in {culprit}" if culprit else ""
    fix = "Mend that, or raise" if culprit else "Raise"
    return f"The run was stopped at its time limit of {seconds:g} s{where}. {fix} --time-limit."


class Pool:
    """Where tasks are done. This, the simplest, does them itself."""

    def __init__(self, supplies: WorkerSupplies, jobs: int = 1) -> None:
        self._supplies, self._jobs = supplies, jobs

    @property
    def size(self) -> int:
        """How many tasks it does at once."""
        return self._jobs

    def run(
        self, tasks: Iterator[Task], tick: Callable[[], object]
    ) -> Generator[Finished, None, None]:
        """Results as they come. Few tasks are taken ahead, so memory stays flat.

        `tick` is called at least once a second, to show that work goes on.
        """
        with progress.every_second(tick):
            yield from (run_task(task, self._supplies) for task in tasks)

    def close(self) -> None:
        """Stop any workers, even in mid-run."""


def open_pool(
    checker: ScenarioChecker, jobs: int, scheduler: str | None, time_limit: float | None = None
) -> Pool:
    if scheduler is None and jobs == 1 and time_limit is None:  # only another process can be ended
        return Pool(WorkerSupplies(checker.inputs))
    supplies = WorkerSupplies(list(checker.inputs), pack(checker.entries.values()), time_limit)
    if scheduler is None:
        return _LocalProcesses(supplies, jobs, checker.survives_fork)
    return _Cluster(supplies, scheduler)


class _Workers(Pool):
    """Other processes, whose death fails every task that they were holding."""

    _death: type[Exception]  # how those tasks fail

    def run(
        self, tasks: Iterator[Task], tick: Callable[[], object]
    ) -> Generator[Finished, None, None]:
        """After a death, the tasks that it failed are done one by one, to find the culprit."""
        running: dict[Future[Finished], Task] = {}
        suspects: list[Task] = []
        while True:
            room = 0 if suspects else max(0, 2 * self.size + 2 - len(running))
            running |= {self._submit(task): task for task in islice(tasks, room)}
            tick()  # not from a thread, which would rule out forking
            if running:
                for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                    task = running.pop(future)
                    if finished := self._result(future):
                        yield finished
                    else:
                        suspects.append(task)
            elif suspects:
                yield self._alone(suspects.pop())
            else:
                return

    def _alone(self, task: Task) -> Finished:
        start, limit = time.monotonic(), self._supplies.time_limit
        if finished := self._result(self._submit(task)):
            return finished
        error = _out_of_time(limit) if limit and time.monotonic() - start > limit else _DIED
        return Finished(task.key, task.seed, error)

    def _result(self, future: Future[Finished]) -> Finished | None:
        try:
            return future.result()
        except self._death:
            return None
        except Exception as error:  # a task's own failure is a result, so this is the pool's
            raise ConnectionError(f"The workers failed: {error!r}") from error

    def _submit(self, task: Task) -> Future[Finished]:
        raise NotImplementedError


class _Forks(ProcessPoolExecutor):
    """The standard executor, with loky's way to stop workers in mid-run."""

    def shutdown(self, wait: bool = True, *, kill_workers: bool = False, **options: Any) -> None:
        for process in list((self._processes or {}).values()) if kill_workers else ():
            process.kill()
        super().shutdown(wait, **options)


class _LocalProcesses(_Workers):
    """Workers that need no `if __name__ == "__main__"`, and work from a notebook.

    Where it is safe they are forked, which saves each the seconds of its imports. Otherwise they
    are loky's fresh interpreters.
    """

    _death = BrokenExecutor

    def __init__(self, supplies: WorkerSupplies, jobs: int, may_fork: bool) -> None:
        super().__init__(supplies, jobs)
        self._may_fork, self._lifeline = may_fork, Pipe(duplex=False)
        self._executor: Any = None

    def close(self) -> None:
        if self._executor:
            self._executor.shutdown(wait=True, kill_workers=True)
            self._executor = None

    def _submit(self, task: Task) -> Future[Finished]:
        with suppress(BrokenExecutor):
            if self._executor:
                return self._executor.submit(_run_locally, task)
        self.close()
        start: Any = {"initializer": _start_locally, "initargs": (self._supplies, *self._lifeline)}
        if self._may_fork and sys.platform == "linux" and threading.active_count() == 1:
            self._executor = _Forks(self.size, get_context("fork"), **start)
        else:
            one_thread = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
            self._executor = loky.ProcessPoolExecutor(self.size, env=one_thread, **start)
        return self._executor.submit(_run_locally, task)


def _start_locally(supplies: WorkerSupplies, our_end: Any, parents_end: Any) -> None:
    """Nothing is sent down the pipe. It closes when the parent ends, however that happens."""

    def leave_with_parent() -> None:
        with suppress(EOFError, OSError):
            our_end.recv_bytes()
        os._exit(1)

    global _local_supplies
    _local_supplies = supplies
    gc.freeze()  # so that collections do not walk every library, or copy a fork's shared pages
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C for all
    parents_end.close()
    threading.Thread(target=leave_with_parent, daemon=True).start()


def _run_locally(task: Task) -> Finished:
    if (limit := _local_supplies.time_limit) is None:
        return _run_on_worker(task, _local_supplies)
    # Compiled code that hangs lets no Python thread run. This timer needs none to end the process.
    with Path(os.devnull).open("w") as nowhere:
        faulthandler.dump_traceback_later(limit + _GRACE_S, exit=True, file=nowhere)
        try:
            return _run_on_worker(task, _local_supplies)
        finally:
            faulthandler.cancel_dump_traceback_later()


def _run_on_worker(task: Task, supplies: WorkerSupplies) -> Finished:
    _settle_in()
    return run_task(task, supplies)


@lru_cache(maxsize=1)
def _settle_in() -> None:
    progress.silence()
    threadpool_limits(1)  # BLAS threads would starve the other workers


class _Cluster(_Workers):
    def __init__(self, supplies: WorkerSupplies, address: str) -> None:
        super().__init__(supplies)
        try:
            import distributed
        except ImportError:
            raise InputError(
                "--scheduler needs Dask. Run: pip install 'cachemarket[cluster]'"
            ) from None
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except Exception as error:  # each of Dask's protocols fails in its own way
            raise InputError(_why_not_connected(address, error)) from None
        if not self._client.nthreads():
            print(f"Waiting for a worker to join {address}.", file=sys.stderr)
        self._death = distributed.KilledWorker
        self._sent: Any = None

    @property
    def size(self) -> int:
        return max(1, sum(self._client.nthreads().values()))

    def close(self) -> None:
        self._client.close()

    def _submit(self, task: Task) -> Future[Finished]:
        # As a task's result, the supplies can be made again if every worker that held it dies.
        if self._sent is None or self._sent.status == "error":
            self._sent = self._client.submit(copy, self._supplies, pure=False)
        if isinstance(task.work, Simulation):
            task = task._replace(work=task.work._replace(spool=None))
        # In a partial, Dask takes nothing in the task for a key or a task of its own.
        remote = self._client.submit(partial(_run_on_worker, task), self._sent, pure=False)
        # Dask's own executor never answers if a finished task's result cannot be fetched.
        answer: Future[Finished] = Future()
        remote.add_done_callback(lambda done: _fulfil(answer, done.result))
        return answer


def _why_not_connected(address: str, error: Exception) -> str:
    if address.startswith(("tls://", "wss://")) and not isinstance(error, OSError):
        return (
            f"{address} needs certificates, and Dask has none that it can use. Name them in its "
            "configuration (distributed.comm.tls: ca-file, client.cert and client.key), or give a "
            "tcp:// address."
        )
    return (
        f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, and "
        "give the address that it prints."
    )
