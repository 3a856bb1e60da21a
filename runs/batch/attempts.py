"""One attempt at a task, in whichever process: with users' plug-ins, and within a time limit."""

import ctypes
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from functools import cache, partial
from importlib.metadata import version
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from market import progress
from market.errors import InputError, StrategyError
from runs.batch.interrupts import interruptible
from runs.batch.plugins import plugin_under, registered

Function = Callable[[Any, Any], Any]  # of a task, and of what all tasks share
OUT_OF_MEMORY = (
    "Out of memory. A log takes memory for each row, so give a shorter stretch of it. A market of "
    "blocks takes it for each zone × content, so use leases or an eviction rule, or raise "
    "market.block_gb. Each of --jobs needs its own."
)
_VERSION = version("cachemarket")


@dataclass(frozen=True)
class Shipment:
    """What each worker is sent once."""

    shared: Any
    plugins: bytes = b""
    time_limit: float | None = None  # seconds for each task
    version: str = _VERSION


class Failure(NamedTuple):
    """Why a task has no value, and the error to raise if it cannot be done without."""

    message: str
    kind: type[Exception] = StrategyError


def attempt(function: Function, task: Any, shipment: Shipment) -> Any:
    """The function's value for a task, or else a `Failure`."""
    try:
        with interruptible(), registered(shipment.plugins):
            return _call_within(shipment.time_limit, partial(function, task, shipment.shared))
    except InputError as error:
        return Failure(str(error), InputError)
    except StrategyError as error:
        return Failure(str(error))
    except MemoryError:
        return Failure(OUT_OF_MEMORY)
    except (Exception, SystemExit) as error:
        return Failure(repr(error))


def attempt_on_worker(function: Function, task: Any, shipment: Shipment) -> Any:
    _settle_in()
    if shipment.version != _VERSION:
        return Failure(f"A worker has cachemarket {_VERSION}. Install {shipment.version}.")
    return attempt(function, task, shipment)


@cache
def _settle_in() -> None:
    progress.silence()
    threadpool_limits(1)  # BLAS threads would starve the other workers


def _call_within(seconds: float | None, function: Callable[[], Any]) -> Any:
    """Call a function, and raise `StrategyError` if it has not returned in time.

    Neither loky nor Dask can stop a task that has begun, and a Dask task cannot be sent a signal.
    So it runs in a thread that can be left behind.
    """
    if seconds is None:
        return function()
    answer: Future[Any] = Future()
    thread = threading.Thread(target=fulfil, args=(answer, function), daemon=True)
    thread.start()
    thread.join(seconds)
    if answer.done():
        return answer.result()
    assert thread.ident is not None
    culprit = plugin_under(sys._current_frames().get(thread.ident))
    ctypes.pythonapi.PyThreadState_SetAsyncExc(
        ctypes.c_ulong(thread.ident), ctypes.py_object(SystemExit)
    )
    raise StrategyError(out_of_time(seconds, culprit))


def fulfil(answer: Future[Any], function: Callable[[], Any]) -> None:
    try:
        answer.set_result(function())
    except BaseException as error:
        answer.set_exception(error)


def out_of_time(seconds: float, culprit: str | None = None) -> str:
    """The error of a run that was stopped."""
    where, fix = (f", in {culprit}", "Mend that, or raise") if culprit else ("", "Raise")
    return f"The run was stopped at its time limit of {seconds:g} s{where}. {fix} --time-limit."
