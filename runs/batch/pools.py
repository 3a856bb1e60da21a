"""Where a batch's runs are done: in this process, in local ones, or on a Dask cluster."""

import os
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
from functools import partial
from itertools import islice
from multiprocessing import get_context
from typing import Any, Protocol
from uuid import uuid4

import loky

from market.errors import InputError
from market.progress import every_second
from runs.batch.checking import ScenarioChecker
from runs.batch.hangs import out_of_time
from runs.batch.plugins import pack
from runs.batch.worker import (
    Finished,
    Simulation,
    Task,
    WorkerSupplies,
    run_locally,
    run_on_cluster,
    run_task,
    start_local_worker,
)

Tick = Callable[[], object]
_DIED = "The worker's process died in this run. It may have run out of memory."


class Pool(Protocol):
    @property
    def size(self) -> int:
        """How many tasks it does at once."""

    def run(self, tasks: Iterator[Task], tick: Tick) -> Generator[Finished, None, None]:
        """Results as they come. Few tasks are taken ahead, so memory stays flat.

        `tick` is called at least once a second, to show that work goes on.
        """

    def close(self) -> None: ...


def open_pool(
    checker: ScenarioChecker, jobs: int, scheduler: str | None, time_limit: float | None = None
) -> Pool:
    if scheduler is None and jobs == 1 and time_limit is None:  # only another process can be ended
        return ThisProcess(WorkerSupplies(checker.inputs))
    supplies = WorkerSupplies(list(checker.inputs), pack(checker.entries.values()), time_limit)
    if scheduler is None:
        return LocalProcesses(supplies, jobs, checker.survives_fork)
    return Cluster(supplies, scheduler)


class ThisProcess:
    size = 1

    def __init__(self, supplies: WorkerSupplies) -> None:
        self._supplies = supplies

    def run(self, tasks: Iterator[Task], tick: Tick) -> Generator[Finished, None, None]:
        with every_second(tick):
            yield from (run_task(task, self._supplies) for task in tasks)

    def close(self) -> None:
        pass


class _Forks(ProcessPoolExecutor):
    """The standard executor, with loky's way to stop workers in mid-run."""

    def shutdown(self, wait: bool = True, *, kill_workers: bool = False, **options: Any) -> None:
        for process in list((self._processes or {}).values()) if kill_workers else ():
            process.kill()
        super().shutdown(wait, **options)


class LocalProcesses:
    """Workers that need no `if __name__ == "__main__"`, and work from a notebook.

    Where it is safe they are forked, which saves each the seconds of its imports. Otherwise they
    are loky's fresh interpreters.
    """

    def __init__(self, supplies: WorkerSupplies, jobs: int, may_fork: bool) -> None:
        self._supplies, self.size, self._may_fork = supplies, jobs, may_fork
        self._executor: Any = None

    def run(self, tasks: Iterator[Task], tick: Tick) -> Generator[Finished, None, None]:
        running: dict[Future[Finished], Task] = {}
        while True:
            for task in islice(tasks, 2 * self.size - len(running)):
                running[self._submit(task)] = task
            if not running:
                return
            tick()  # not from a thread, which would rule out forking
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                if isinstance(future.exception(), BrokenExecutor):
                    yield from self._recover(running)
                    break
                del running[future]
                yield future.result()

    def close(self) -> None:
        if self._executor:
            self._executor.shutdown(wait=True, kill_workers=True)
            self._executor = None

    def _start(self) -> Any:
        start: dict[str, Any] = {
            "initializer": start_local_worker,
            "initargs": (self._supplies, os.getpid()),
        }
        if self._may_fork and sys.platform == "linux" and threading.active_count() == 1:
            return _Forks(self.size, get_context("fork"), **start)
        one_thread = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
        return loky.ProcessPoolExecutor(self.size, env=one_thread, **start)

    def _submit(self, task: Task) -> Future[Finished]:
        if self._executor is None:
            self._executor = self._start()
        try:
            return self._executor.submit(run_locally, task)
        except BrokenExecutor as error:
            failed: Future[Finished] = Future()
            failed.set_exception(error)
            return failed

    def _recover(self, running: dict[Future[Finished], Task]) -> Iterator[Finished]:
        """One death fails every run in hand. Doing them again one by one finds the culprit."""
        wait(running)
        self.close()
        while running:
            future, task = running.popitem()
            start, limit = time.monotonic(), self._supplies.time_limit
            if future.exception():
                future = self._submit(task)
            if isinstance(future.exception(), BrokenExecutor):
                error = out_of_time(limit) if limit and time.monotonic() - start > limit else _DIED
                self.close()
                yield Finished(task.key, task.seed, error)
            else:
                yield future.result()


class Cluster:
    def __init__(self, supplies: WorkerSupplies, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "--scheduler needs Dask. Run: pip install 'cachemarket[cluster]'"
            ) from None
        self._dask = distributed
        try:
            self._client = distributed.Client(address, timeout=10, set_as_default=False)
        except Exception as error:  # each of Dask's protocols fails in its own way
            raise InputError(_why_not_connected(address, error)) from None
        if not self._client.nthreads():
            print(f"Waiting for a worker to join {address}.", file=sys.stderr)
        self._supplies = supplies
        self._sent: Any = None

    def run(self, tasks: Iterator[Task], tick: Tick) -> Generator[Finished, None, None]:
        """Dask blames a worker's death on every task that it held. Alone, only the culprit dies."""
        with every_second(tick):
            while True:
                suspects: list[Task] = []
                yield from self._until_a_death(tasks, suspects)
                if not suspects:
                    return
                for task in suspects:
                    yield self._result(self._submit(task)) or Finished(task.key, task.seed, _DIED)

    def close(self) -> None:
        self._client.close()

    @property
    def size(self) -> int:
        return max(1, sum(self._client.nthreads().values()))

    def _until_a_death(self, tasks: Iterator[Task], suspects: list[Task]) -> Iterator[Finished]:
        """Once a task is blamed for a death, finish those under way, and start no more."""
        running: dict[Any, Task] = {}
        arrivals = self._dask.as_completed(loop=self._client.loop)
        while True:
            room = 2 * self.size + 2 - len(running)
            for task in islice(tasks, 0 if suspects else max(0, room)):
                future = self._submit(task)
                running[future] = task
                arrivals.add(future)
            if not running:
                return
            for future in arrivals.next_batch():
                task = running.pop(future)
                if finished := self._result(future):
                    yield finished
                else:
                    suspects.append(task)

    def _submit(self, task: Task) -> Any:
        # As a task's result, the supplies can be made again if every worker that held it dies.
        if self._sent is None or self._sent.status == "error":
            self._sent = self._client.submit(_same, self._supplies, pure=False)
        if isinstance(task.work, Simulation):
            task = task._replace(work=task.work._replace(spool=None))
        # In a partial, Dask takes nothing in the task for a key or a task of its own.
        work = partial(run_on_cluster, task)
        return self._client.submit(work, self._sent, key=f"cachemarket-{uuid4().hex}")

    def _result(self, future: Any) -> Finished | None:
        """None if Dask blames the task for killing workers."""
        try:
            return future.result()
        except self._dask.KilledWorker:
            return None
        except Exception as error:
            raise ConnectionError(f"The Dask cluster failed: {error!r}") from error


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


def _same(supplies: WorkerSupplies) -> WorkerSupplies:
    return supplies
