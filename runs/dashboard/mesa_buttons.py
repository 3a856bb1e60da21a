"""Mesa's own page, and two corrections to what its buttons do."""

import asyncio
import threading
import warnings

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", ".*found despite early return")  # Solara, on Mesa 3.3's code
    from mesa.visualization import SolaraViz
    from mesa.visualization.utils import update_counter

__all__ = ["SolaraViz", "StepFilter", "update_counter"]


class StepFilter:
    """Says which of Mesa's calls of `step` should run an hour.

    One click on Step makes as many calls as the render interval, and only the first should count.
    The thread behind ▶ makes one more call after a Reset, which must not start the new market.
    """

    def __init__(self, retired: threading.Thread | None = None) -> None:
        self._retired, self._player = retired, retired
        self._redraws_at_click: int | None = None

    def __call__(self) -> bool:
        if _is_handling_a_click():
            redraws = update_counter.peek()  # Mesa raises it once a click's calls are over
            is_first, self._redraws_at_click = redraws != self._redraws_at_click, redraws
            return is_first
        if threading.current_thread() is self._retired:
            return False
        self._player = threading.current_thread()
        return True

    def after_reset(self) -> "StepFilter":
        """The filter for the next market."""
        return StepFilter(None if self._player is threading.current_thread() else self._player)


def _is_handling_a_click() -> bool:
    """Solara's server and Jupyter handle clicks in an event loop. The thread behind ▶ has none."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True
