"""Code that does not return: saying whose it is, and giving up on it."""

import ctypes
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from types import FrameType
from typing import NamedTuple, TypeVar

from market.config.registry import REGISTRIES
from market.errors import StrategyError
from market.progress import every_second, say
from runs.text import printable

OUR_PACKAGES = ("agents", "market", "runs")
PLUGIN_MODULE = "_cachemarket_plugin_"  # how the name of a plug-in file's module begins
PATIENCE_S = 10
_Value = TypeVar("_Value")


class _Abandoned(BaseException):
    """Raised inside a thread that is past its time, to end it."""


class PluginCall(NamedTuple):
    """A call of a user's code that has yet to return."""

    frame: FrameType
    description: str  # the class or file, and the line that it has reached


def plugin_call(thread: int) -> PluginCall | None:
    """The outermost call of a plug-in that a thread is inside, if there is one."""
    innermost = sys._current_frames().get(thread)
    stack = list(traceback.walk_stack(innermost)) if innermost else []
    for frame, line in reversed(stack):
        code, module = frame.f_code, str(frame.f_globals.get("__name__"))
        place = f"{frame.f_globals.get('__file__', code.co_filename)}, line {line}"
        if code.co_name == "<module>" and module.startswith(PLUGIN_MODULE):
            return PluginCall(frame, f"the plug-in {place}")
        if code.co_argcount and module.partition(".")[0] not in OUR_PACKAGES:
            owner = type(frame.f_locals.get(code.co_varnames[0]))
            for registry in list(REGISTRIES.values()):
                for entry in registry.entries().values():
                    if entry.cls is owner:
                        return PluginCall(frame, f"the {entry.kind} {entry.name!r} ({place})")
    return None


@contextmanager
def naming_hangs() -> Iterator[None]:
    """While the block runs, say once on standard error if one call of a plug-in takes long."""
    thread, last, seconds, said = threading.get_ident(), None, 0, False

    def look() -> None:
        nonlocal last, seconds, said
        call = plugin_call(thread)
        seconds = seconds + 1 if call and call.frame is last else 0
        last = call and call.frame
        if call and seconds >= PATIENCE_S and not said:
            said = True
            message = f"warning: Waiting for {call.description}, for {seconds} s so far."
            say(f"{printable(message)} If it hangs, stop it with Ctrl-C.")

    with every_second(look):
        yield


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
    call = plugin_call(thread.ident)
    ctypes.pythonapi.PyThreadState_SetAsyncExc(
        ctypes.c_ulong(thread.ident), ctypes.py_object(_Abandoned)
    )
    raise StrategyError(out_of_time(seconds, call.description if call else None))
