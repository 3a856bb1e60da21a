"""The page: Mesa's SolaraViz, with the settings under its buttons and the views inside it.

Solara's server loads this module, and calls `Page` once for each browser tab.
"""

import gc
from collections.abc import Callable
from importlib.resources import files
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
from runs.dashboard.mesa_buttons import Player, SolaraViz, update_counter
from runs.dashboard.paired_market import Start
from runs.dashboard.presets import MARKET, WHO_GAINS
from runs.dashboard.tab_state import TabState
from runs.dashboard.widgets import Fresh, html

# Each is a component that takes the tab's state, its model and a snapshot.
VIEWS = {
    WHO_GAINS: WhoGains,
    MARKET: Market,
    "Map": Map,
    "Inside an auction": InsideAuction,
    "Download": Downloads,
}
_STYLE = (files("runs.dashboard") / "page.css").read_text(encoding="utf-8")
start: Start | None = None  # set by the server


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
