"""Making sure that Ctrl-C stops the work."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType

from runs.batch.plugins import plugin_under


@contextmanager
def interruptible() -> Iterator[None]:
    """If Ctrl-C is pressed in the block, it ends in `KeyboardInterrupt`, whatever became of that.

    In a compiled call it can turn into a `SystemError`, which would pass for one failed run, and
    while numba compiles it can be lost. It also names any plug-in that was at work, which may hang.
    """
    usual = signal.getsignal(signal.SIGINT)
    if not callable(usual) or threading.current_thread() is not threading.main_thread():
        yield  # no Ctrl-C is raised here
        return
    handler = usual if isinstance(usual, _Remembering) else _Remembering(usual)
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    except Exception:
        if handler.stop is None:
            raise
    finally:
        signal.signal(signal.SIGINT, usual)
    if handler.stop is not None:
        raise handler.stop from None


@dataclass
class _Remembering:
    """A handler of Ctrl-C. Nested blocks share one, so the next to end raises what was lost."""

    usual: Callable[[int, FrameType | None], object]
    stop: KeyboardInterrupt | None = None

    def __call__(self, number: int, frame: FrameType | None) -> None:
        try:
            self.usual(number, frame)
        except KeyboardInterrupt:
            plugin = plugin_under(frame)
            self.stop = KeyboardInterrupt(f"It was in {plugin}." if plugin else "")
            raise self.stop from None
