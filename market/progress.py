"""Progress with the time left, on standard error, for work that turns out to be long."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

_silent = False


class _Bar(tqdm):
    monitor_interval = 0  # no thread of its own, which would keep a batch from forking its workers


_Bar.set_lock(threading.RLock())  # tqdm's own is shared between processes, and starts one more


def say(line: str) -> None:
    """Print a line on standard error, above any bar."""
    _Bar.write(line, sys.stderr)


def silence() -> None:
    """Show no progress from this process. Workers call it."""
    global _silent
    _silent = True


def progress_bar(
    label: str, total: float | None, unit: str, *, show: bool = True, **options: Any
) -> tqdm:
    """A tqdm bar that appears after two seconds, and redraws seldom when it goes to a log."""
    defaults = {"delay": 2, "miniters": 0, "mininterval": 0.2 if sys.stderr.isatty() else 5}
    hidden = _silent or not show
    return _Bar(desc=label, total=total, unit=unit, disable=hidden, **defaults | options)


@contextmanager
def every_second(action: Callable[[], object]) -> Iterator[None]:
    """Call `action` from another thread while the block runs, as to show that work goes on."""
    done = threading.Event()

    def repeat() -> None:
        while not done.wait(1):
            action()

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
