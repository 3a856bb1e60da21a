"""The one owner of a browser tab's state."""

import gc
import time
import traceback
from collections.abc import Callable
from dataclasses import replace
from queue import Queue
from threading import Thread
from typing import Any

import solara

from runs.dashboard.paired_market import PairedMarket, Start
from runs.dashboard.tab_state import TabState

_FRAME_S = 0.1  # the least that ▶ stays on a frame, so that a quick market can be followed


class Tab:
    """Clicks, entries and finished hours are all sent here, and one thread applies them in turn.

    Nothing else changes the state, and the page is drawn from `shown` alone. Hours are played on
    another thread, so the page answers however slow they are.
    """

    def __init__(self, start: Start) -> None:
        self._state = TabState.opening(start)
        self.shown = solara.reactive(self._state)
        self._inbox: Queue[Callable[[TabState], TabState] | None] = Queue()
        Thread(target=self._apply_in_turn, daemon=True).start()

    def send(self, change: Callable[..., TabState], *arguments: Any) -> None:
        """Have the state become `change(state, *arguments)`. It returns at once."""
        self._inbox.put(lambda state: change(state, *arguments))

    def setter(self, name: str) -> Callable[[Any], None]:
        """A function that sends a new value for one field of the state."""
        return lambda value: self.send(lambda state: replace(state, **{name: value}))

    def close(self) -> None:
        self._inbox.put(None)

    def _apply_in_turn(self) -> None:
        while change := self._inbox.get():
            try:
                self._become(change(self._state))
            except Exception:  # a fault in one change must not leave the tab deaf to the next
                traceback.print_exc()
            self._inbox.task_done()
        self._state.model.stop()

    def _become(self, state: TabState) -> None:
        if state.model is not self._state.model:
            self._state.model.stop()
            gc.collect()  # a model and its agents refer to each other, so old ones would pile up
        self._state = state
        if state.wants_an_hour:
            self._state = replace(state, busy=True, steps_due=max(state.steps_due - 1, 0))
            Thread(target=self._play_frame, args=[state.model], daemon=True).start()
        self.shown.value = self._state

    def _play_frame(self, model: PairedMarket) -> None:
        """One hour or, while ▶ is on, all those of a frame."""
        frame_ends_s = time.monotonic() + _FRAME_S
        try:
            for _ in range(self._state.hours_per_frame):
                model.step()
                if not self._state.playing:
                    return
            time.sleep(max(frame_ends_s - time.monotonic(), 0))
        finally:
            self.send(TabState.after_frame, model)
