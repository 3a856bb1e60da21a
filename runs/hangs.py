"""Code that does not return: saying whose it is, and giving up on it."""

import ctypes
import sys
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import Future
from types import FrameType
from typing import TypeVar

from market.config.registry import REGISTRIES
from market.errors import StrategyError

_Value = TypeVar("_Value")


class _Abandoned(BaseException):
    """Raised inside a thread that is past its time, to end it."""


def plugin_at_work(frame: FrameType | None) -> str | None:
    """The user's class whose method is running in a stack, with the file and line, if any is."""
    entries = [e for r in REGISTRIES.values() for e in r.entries().values() if not e.built_in]
    for caller, line in traceback.walk_stack(frame) if frame else ():
        code = caller.f_code
        owner = caller.f_locals.get(code.co_varnames[0]) if code.co_argcount else None
        for entry in entries:
            if type(owner) is entry.cls:
                file = caller.f_globals.get("__file__", code.co_filename)
                return f"the {entry.kind} {entry.name!r} ({file}, line {line})"
    return None


def out_of_time(seconds: float, culprit: str | None = None) -> str:
    """The error of a run that was stopped."""
    where = f", in {culprit}" if culprit else ""
    fix = "Mend that, or raise" if culprit else "Raise"
    return f"The run was stopped at its time limit of {seconds:g} s{where}. {fix} --time-limit."


def call_within(seconds: float | None, function: Callable[[], _Value]) -> _Value:
    """Call a function, and raise `StrategyError` if it has not returned in time.

    It runs in a thread that can be left behind, because a Dask worker cannot be sent a signal.
    """
    if seconds is None:
        return function()
    answer: Future[_Value] = Future()

    def work() -> None:
        try:
            answer.set_result(function())
        except BaseException as error:
            answer.set_exception(error)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    thread.join(seconds)
    if answer.done():
        return answer.result()
    assert thread.ident is not None
    culprit = plugin_at_work(sys._current_frames().get(thread.ident))
    ctypes.pythonapi.PyThreadState_SetAsyncExc(
        ctypes.c_ulong(thread.ident), ctypes.py_object(_Abandoned)
    )
    raise StrategyError(out_of_time(seconds, culprit))
