"""Mesa's own page, and what its buttons do to a tab's market."""

import asyncio
import warnings
from collections.abc import Callable
from threading import Thread, current_thread

from runs.dashboard.tab_state import TabState

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", ".*found despite early return")  # Solara, on Mesa 3.3's code
    from mesa.visualization import SolaraViz
    from mesa.visualization.utils import force_update, update_counter

__all__ = ["Player", "SolaraViz", "update_counter"]
_CLICK_WAITS_S = 1  # for its hour, which then goes on in the background


class Player:
    """SolaraViz's model. It plays whichever market the tab holds, and Reset builds a new player.

    It corrects two of Mesa's habits. One click on Step makes as many calls as the render interval,
    and only the first counts. The thread behind ▶ makes one more call after a Reset, which must not
    start the new market.
    """

    steps = time = 0  # Mesa's clock, which the page hides

    def __init__(self, tab: TabState, replaced: Callable[[], "Player"] | None = None) -> None:
        self.tab, self._redraws_at_click = tab, -1
        self._thread: Thread | None = None  # the one behind ▶
        self._retired: Thread | None = None
        if replaced:
            old = replaced()  # it stays Mesa's model until this one is built
            self._thread = self._retired = old._retired = old._thread
            tab.reset()

    @property
    def running(self) -> bool:
        return self.tab.model.peek().running

    def step(self) -> None:
        model = self.tab.model.peek()
        if _is_handling_a_click():
            redraws = update_counter.peek()  # Mesa raises it once a click's calls are over
            is_first, self._redraws_at_click = redraws != self._redraws_at_click, redraws
            if is_first and not model.lock.locked():
                _run_aside(model.step)
        elif current_thread() is not self._retired:
            self._thread = current_thread()
            model.step()


def _run_aside(work: Callable[[], None]) -> None:
    """Keep the page answering during slow work, and redraw it when that ends."""

    def redraw_afterwards() -> None:
        worker.join()
        force_update()

    worker = Thread(target=work, daemon=True)
    worker.start()
    worker.join(_CLICK_WAITS_S)
    if worker.is_alive():
        Thread(target=redraw_afterwards, daemon=True).start()


def _is_handling_a_click() -> bool:
    """Solara's server and Jupyter handle clicks in an event loop. The thread behind ▶ has none."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True
