"""Mapping a function over tasks: in this process, in local ones, or on a Dask cluster."""

import faulthandler
import gc
import logging
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack, closing, suppress
from copy import copy
from dataclasses import dataclass
from functools import partial
from itertools import islice
from multiprocessing import Pipe, get_context
from pathlib import Path
from typing import Any

import loky

from market.config.registry import Entry
from market.errors import InputError
from market.progress import every_second, progress_bar, say
from runs.batch.attempts import (
    Failure,
    Function,
    Shipment,
    attempt,
    attempt_on_worker,
    fulfil,
    out_of_time,
)
from runs.batch.plugins import pack

Arrivals = Generator[tuple[int, Any, Any], None, None]  # a task's number, itself, and its value
MOST_JOBS = 1024
_LONGEST_S = 1_000_000
_GRACE_S = 2  # past the time limit, before a worker's whole process is ended
_CONNECT_S = 10  # to wait for a scheduler
_DIED = "The worker's process died in this run. It may have run out of memory: lower --jobs."
_local_shipment: Shipment  # given to a local worker as it starts


@dataclass(frozen=True)
class Execution:
    """Where work is done and stored. None of it changes the results."""

    out: str | Path | None = None
    jobs: int = 1
    scheduler: str | None = None
    overwrite: bool = False
    progress: bool = True
    pool: "Pool | None" = None  # another batch's workers, whose checker covers this one's
    time_limit: float | None = None  # seconds for each task; one that takes longer fails

    def __post_init__(self) -> None:
        if not isinstance(self.jobs, int) or not 1 <= self.jobs <= MOST_JOBS:
            raise InputError(f"jobs = {self.jobs!r}: must be a whole number from 1 to {MOST_JOBS}.")
        limit = self.time_limit
        if limit is not None and not (isinstance(limit, int | float) and 0 < limit <= _LONGEST_S):
            raise InputError(
                f"time_limit = {limit!r}: must be a number of seconds, above 0 and up to "
                f"{_LONGEST_S:,}."
            )


def open_pool(
    execution: Execution, shared: Any = None, plugins: Iterable[Entry] = (), may_fork: bool = True
) -> "closing[Pool]":
    """A pool for a `with` block. Each worker is sent `shared` and the users' `plugins` once.

    `may_fork` is false if the tasks rely on threads, which a forked process lacks. Plug-ins may.
    """
    if execution.scheduler is None and execution.jobs == 1 and execution.time_limit is None:
        return closing(Pool(execution, Shipment(shared)))  # only another process can be ended
    users = [entry for entry in plugins if not entry.built_in]
    shipment = Shipment(shared, pack(users) if users else b"", execution.time_limit)
    if execution.scheduler is None:
        return closing(_LocalProcesses(execution, shipment, may_fork and not users))
    return closing(_Cluster(execution, shipment))


class Pool:
    """Where tasks are done. This, the simplest, does them itself.

    A function is called with a task and what all share. It, the tasks and its values must pickle.
    Few tasks are taken ahead, so a generator of them keeps memory flat.
    """

    def __init__(self, execution: Execution, shipment: Shipment) -> None:
        self.execution, self._shipment = execution, shipment

    def map(
        self, function: Function, tasks: Iterable[Any], total: int, label: str, unit: str
    ) -> list[Any]:
        """The value for each of `total` tasks, in order. The first failure is raised."""
        values = {}
        with closing(self.as_done(function, tasks, total, label, unit)) as arrivals:
            for number, _, value in arrivals:
                if isinstance(value, Failure):
                    raise value.kind(value.message)
                values[number] = value
        return [values[number] for number in sorted(values)]

    def as_done(
        self,
        function: Function,
        tasks: Iterable[Any],
        total: int,
        label: str,
        unit: str,
        done_before: int = 0,
    ) -> Arrivals:
        """Each value or `Failure` as it comes, with a progress bar."""
        show = self.execution.progress
        bar = progress_bar(label, total, unit, show=show, initial=done_before, smoothing=0.05)
        with bar, closing(self._do(function, enumerate(tasks), partial(bar.update, 0))) as arrivals:
            for arrival in arrivals:
                bar.update()
                yield arrival

    def close(self) -> None:
        """Stop any workers, even in mid-task."""

    def _do(
        self, function: Function, tasks: Iterator[tuple[int, Any]], tick: Callable[[], object]
    ) -> Arrivals:
        """`tick` is called at least once a second, to show that work goes on."""
        with every_second(tick):
            for number, task in tasks:
                yield number, task, attempt(function, task, self._shipment)


class _Workers(Pool):
    """Other processes, whose death fails every task that they were holding."""

    _death: type[Exception]  # how those tasks fail

    def _do(
        self, function: Function, tasks: Iterator[tuple[int, Any]], tick: Callable[[], object]
    ) -> Arrivals:
        """After a death, the tasks that it failed are done one by one, to find the culprit."""
        running: dict[Future[Any], tuple[int, Any]] = {}
        suspects: list[tuple[int, Any]] = []
        alone_since = None
        while True:
            room = max(0, 2 * self._size() + 2 - len(running))
            if not suspects and alone_since is None:
                running |= {self._submit(function, t): (n, t) for n, t in islice(tasks, room)}
            elif not running:
                number, task = suspects.pop()
                running[self._submit(function, task)] = number, task
                alone_since = time.monotonic()
            if not running:
                return
            tick()  # not from a thread, which would rule out forking
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                number, task = running.pop(future)
                if not isinstance(future.exception(), self._death):
                    yield number, task, self._value(future)
                elif alone_since is None:
                    suspects.append((number, task))
                else:
                    yield number, task, self._cause_of_death(time.monotonic() - alone_since)
                alone_since = None

    def _cause_of_death(self, seconds: float) -> Failure:
        limit = self.execution.time_limit
        return Failure(out_of_time(limit) if limit and seconds > limit else _DIED)

    def _value(self, future: Future[Any]) -> Any:
        try:
            return future.result()
        except Exception as error:  # a task's own failure is a value, so this is the pool's
            self._size()  # it says so if the scheduler is lost
            raise ConnectionError(f"The workers failed: {error!r}") from error

    def _size(self) -> int:
        """How many tasks can be done at once."""
        return self.execution.jobs

    def _submit(self, function: Function, task: Any) -> Future[Any]:
        raise NotImplementedError


class _LocalProcesses(_Workers):
    """Loky's workers, which need no `if __name__ == "__main__"`, and work from a notebook.

    Where it is safe they are forked, which saves each about two seconds of imports.
    """

    _death = BrokenExecutor

    def __init__(self, execution: Execution, shipment: Shipment, may_fork: bool) -> None:
        super().__init__(execution, shipment)
        self._may_fork, self._lifeline = may_fork, Pipe(duplex=False)
        self._executor: loky.ProcessPoolExecutor | None = None

    def close(self) -> None:
        if self._executor:
            self._executor.shutdown(wait=True, kill_workers=True)
            self._executor = None

    def _submit(self, function: Function, task: Any) -> Future[Any]:
        with suppress(BrokenExecutor):
            if self._executor:
                return self._executor.submit(_attempt_locally, function, task)
        self.close()
        forks = self._may_fork and sys.platform == "linux" and threading.active_count() == 1
        self._executor = loky.ProcessPoolExecutor(
            self.execution.jobs,
            context=get_context("fork") if forks else None,
            initializer=_start_locally,
            initargs=(self._shipment, *self._lifeline),
            env=dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1"),
        )
        return self._executor.submit(_attempt_locally, function, task)


def _start_locally(shipment: Shipment, our_end: Any, parents_end: Any) -> None:
    """Nothing is sent down the pipe. It closes when the parent ends, however that happens."""

    def leave_with_parent() -> None:
        with suppress(EOFError, OSError):
            our_end.recv_bytes()
        os._exit(1)

    global _local_shipment
    _local_shipment = shipment
    loky.process_executor._MAX_MEMORY_LEAK_SIZE = math.inf  # a large world is no leak
    gc.freeze()  # so that collections do not walk every library, or copy a fork's shared pages
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C for all
    parents_end.close()
    threading.Thread(target=leave_with_parent, daemon=True).start()


def _attempt_locally(function: Function, task: Any) -> Any:
    with ExitStack() as stack:
        if limit := _local_shipment.time_limit:
            # Compiled code that hangs lets no Python thread run. This timer needs none.
            nowhere = stack.enter_context(Path(os.devnull).open("w"))
            faulthandler.dump_traceback_later(limit + _GRACE_S, exit=True, file=nowhere)
            stack.callback(faulthandler.cancel_dump_traceback_later)
        return attempt_on_worker(function, task, _local_shipment)


class _Cluster(_Workers):
    def __init__(self, execution: Execution, shipment: Shipment) -> None:
        super().__init__(execution, shipment)
        try:
            import dask
            import distributed
        except ImportError:
            raise InputError(
                "--scheduler needs Dask. Run: pip install 'cachemarket[cluster]'"
            ) from None
        self._address, self._death = str(execution.scheduler), distributed.KilledWorker
        self._sent: Any = None
        self._threads: int | None = None
        with ExitStack() as stack:
            # Dask would log a traceback for each thing that a lost scheduler breaks.
            for logger in map(logging.getLogger, ["distributed", "distributed.client"]):
                stack.callback(logger.setLevel, logger.level)
                logger.setLevel(logging.CRITICAL + 1)
            stack.enter_context(
                dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"})
            )
            try:
                client = distributed.Client(self._address, timeout=_CONNECT_S, set_as_default=False)
            except Exception as error:  # each of Dask's protocols fails in its own way
                raise InputError(_why_not_connected(self._address, error)) from None
            stack.callback(client.close)
            self._client, self._closing = client, stack.pop_all()

    def close(self) -> None:
        self._closing.close()

    def _size(self) -> int:
        try:
            threads = sum(self._client.nthreads().values())
        except Exception as error:
            raise ConnectionError(
                f"The Dask scheduler at {self._address} was lost. Start it again, or leave out "
                "--scheduler."
            ) from error
        if not threads and self._threads != 0:
            what = "Every Dask worker was lost" if self._threads else "Dask has no workers yet"
            say(
                f"{what}. The work goes on once one joins: dask worker {self._address}. Or stop "
                "with Ctrl-C, and run the same command later."
            )
        self._threads = threads
        return max(1, threads)

    def _submit(self, function: Function, task: Any) -> Future[Any]:
        answer: Future[Any] = Future()
        try:
            # As a task's result, the shipment can be made again if all that held it die.
            if self._sent is None or self._sent.status == "error":
                self._sent = self._client.submit(copy, self._shipment, pure=False)
            # In a partial, Dask takes nothing in the task for a key or a task of its own.
            call = partial(attempt_on_worker, function, task)
            remote = self._client.submit(call, self._sent, pure=False)
        except Exception as error:
            answer.set_exception(error)
        else:  # Dask's own executor never answers if a finished task's result cannot be fetched.
            remote.add_done_callback(lambda done: fulfil(answer, done.result))
        return answer


def _why_not_connected(address: str, error: Exception) -> str:
    if address.startswith(("tls://", "wss://")) and not isinstance(error, OSError):
        return (
            f"{address} needs certificates, and Dask has none that it can use. Name them in its "
            "configuration (distributed.comm.tls: ca-file, client.cert and client.key), or give a "
            "tcp:// address."
        )
    return (
        f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler --host "
        "127.0.0.1 --dashboard-address 127.0.0.1:0`, and give the address that it prints."
    )
