"""The page: Mesa's SolaraViz, with the settings under its buttons and the views inside it.

Solara's server loads this module, and calls `Page` once for each browser tab.
"""

import asyncio
import gc
import warnings
from collections.abc import Callable
from importlib.resources import files
from threading import Thread, current_thread
from typing import Any

import solara
from solara.components.applayout import sidebar_portal

from runs.dashboard.auction_view import InsideAuction
from runs.dashboard.controls import Presets, Settings
from runs.dashboard.download_view import Downloads
from runs.dashboard.editable_scenario import non_default_settings
from runs.dashboard.gains_view import WhoGains
from runs.dashboard.map_view import Map
from runs.dashboard.market_view import Market
from runs.dashboard.paired_market import Start
from runs.dashboard.presets import MARKET, WHO_GAINS
from runs.dashboard.tab_state import TabState
from runs.dashboard.widgets import Fresh, html

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", ".*found despite early return")  # Solara, on Mesa 3.3's code
    from mesa.visualization import SolaraViz
    from mesa.visualization.utils import force_update, update_counter

# Each is a component that takes the tab's state, its model and a snapshot.
VIEWS = {
    WHO_GAINS: WhoGains,
    MARKET: Market,
    "Map": Map,
    "Inside an auction": InsideAuction,
    "Download": Downloads,
}
_STYLE = (files("runs.dashboard") / "page.css").read_text(encoding="utf-8")
_CLICK_WAITS_S = 1  # for its hour, which then goes on in the background
start: Start | None = None  # set by the server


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


@solara.component
def Page() -> None:
    assert start is not None
    Dashboard(start)


@solara.component
def Layout(children: Any = ()) -> None:
    """In place of Solara's drawer and bar, since the page lays itself out."""
    solara.Div(children=list(children), classes=["cm-window"])


@solara.component
def Dashboard(start: Start) -> None:
    tab = solara.use_memo(lambda: TabState(start), [start])
    # Solara would put Mesa's sidebar in a drawer, which a notebook shows only as a menu.
    mesa_sidebar = sidebar_portal.use_portal()
    with solara.Div(classes=["cm-page"]):
        solara.Style(_STYLE)
        with solara.Div(classes=["cm-side"]):
            with solara.Div(classes=["cm-mesa-controls"]):
                Fresh(tab.buttons.value, children=mesa_sidebar)
            Settings(tab)
        with solara.Div(classes=["cm-main"]):
            with solara.Div(classes=["cm-top"]):
                solara.Text("cachemarket", classes=["cm-title"])
                Presets(tab)
            _Mesa(tab)
        _Messages(tab)


@solara.component
def _Mesa(tab: TabState) -> None:
    model = tab.model.value
    player = solara.use_memo(lambda: solara.reactive(Player(tab)), [tab])

    def adopt() -> Callable[[], None]:
        gc.collect()  # a model and its agents refer to each other, so old ones would pile up
        return model.stop

    solara.use_effect(adopt, [model])
    SolaraViz(
        player,
        components=[_Views],
        model_params={"tab": tab, "replaced": player.peek},
        render_interval=tab.hours_per_redraw.value,
    )


@solara.component
def _Messages(tab: TabState) -> None:
    """They float over the foot of the page, so they are in sight and move nothing."""
    update_counter.get()
    model, refusal, notice = tab.model.value, tab.refusal.value, tab.notice.value
    words = notice.words if notice and notice.is_due(model.snapshot.hour) else ""
    with solara.Div(classes=["cm-messages"]):
        html("messages.html", failure=model.snapshot.failure, refusal=refusal, notice=words)
        if refusal:
            solara.Button("Undo this entry", on_click=lambda: tab.refusal.set(None), small=True)


@solara.component
def _Views(player: Player) -> None:
    update_counter.get()  # Mesa raises it after each step
    tab, model, names = player.tab, player.tab.model.value, list(VIEWS)
    snapshot = model.snapshot
    # What the page has set stands above the view, and what the user's own scenario sets below it.
    own = solara.use_memo(lambda: set(non_default_settings(tab.start.scenario)), [tab])
    settings = solara.use_memo(lambda: non_default_settings(model.settings), [model.settings])
    changed, kept = [s for s in settings if s not in own], [s for s in settings if s in own]

    def show(index: int | None) -> None:
        if index is not None:
            tab.view.set(names[index])

    with solara.Div(classes=["cm-views"]):
        html("status.html", model=model, snapshot=snapshot, point=tab.point.value, changed=changed)
        with solara.v.Tabs(v_model=names.index(tab.view.value), on_v_model=show, height=38):
            for name in names:
                solara.v.Tab(children=[name])
        VIEWS[tab.view.value](tab, model, snapshot)
        html("settings.html", heading="From your scenario", changed=kept)
