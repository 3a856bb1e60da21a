"""The last few hours as `Results`, so that a redraw costs the same in any hour."""

from agents.accounts import Awards
from agents.operators import Operator
from agents.providers import Provider
from agents.recording.tables import Recorder
from market.results import MarketHour
from market.world import World

WINDOW_HOURS = 48


class WindowRecorder(Recorder):
    """Keeps the accounts of the last `WINDOW_HOURS`, and the awards of the last hour."""

    def __init__(self, world: World, providers: list[Provider], operators: list[Operator]) -> None:
        super().__init__(world, providers, operators)
        self._parts = {"awards": []}
        self._in_an_hour = {"hours": 1, "providers": len(providers), "operators": len(operators)}

    def add_hour(self, row: MarketHour, awards: Awards, bound_ms: float) -> None:
        super().add_hour(row, awards, bound_ms)
        del self._parts["awards"][:-1], self._bounds[:-WINDOW_HOURS]
        for name, rows in self._rows.items():
            del rows[: -WINDOW_HOURS * self._in_an_hour[name]]


class RecorderWithWindow(Recorder):
    """Keeps the whole run, as any model's recorder does, and a `window` on its end."""

    def __init__(self, world: World, providers: list[Provider], operators: list[Operator]) -> None:
        super().__init__(world, providers, operators)
        self.window = WindowRecorder(world, providers, operators)

    def add_hour(self, row: MarketHour, awards: Awards, bound_ms: float) -> None:
        super().add_hour(row, awards, bound_ms)
        self.window.add_hour(row, awards, bound_ms)
