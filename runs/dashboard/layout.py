"""The page: Mesa's SolaraViz, with the settings under its buttons and the views inside it."""

import gc
from collections.abc import Callable
from importlib.resources import files
from typing import Any

import solara
from solara.components.applayout import sidebar_portal

from runs.dashboard.controls import Presets, Settings
from runs.dashboard.fields import Fresh
from runs.dashboard.mesa_buttons import SolaraViz, update_counter
from runs.dashboard.paired_market import PairedMarket
from runs.dashboard.rendering import html
from runs.dashboard.tab_state import Start, TabState
from runs.dashboard.views import VIEWS

_STYLE = (files("runs.dashboard") / "page.css").read_text(encoding="utf-8")
_tab: Any = solara.create_context(None)


@solara.component
def Dashboard(start: Start) -> None:
    tab = solara.use_memo(lambda: TabState(start), [start])
    _tab.provide(tab)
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

    def adopt() -> Callable[[], None]:
        gc.collect()  # a model and its agents refer to each other, so old ones would pile up
        return model.stop

    solara.use_effect(adopt, [model])
    SolaraViz(
        tab.model,
        components=[Views],
        model_params={"source": tab.reset},
        render_interval=tab.hours_per_redraw.value,
    )


@solara.component
def _Messages(tab: TabState) -> None:
    """They float over the foot of the page, so they are in sight and move nothing."""
    update_counter.get()
    snapshot, refusal, notice = tab.model.value.snapshot, tab.refusal.value, tab.notice.value
    with solara.Div(classes=["cm-messages"]):
        html(
            "messages.html",
            failure=snapshot.failure,
            refusal=refusal,
            notice=notice.words if notice and notice.hour == snapshot.hour else "",
        )
        if refusal:
            solara.Button("Undo this entry", on_click=lambda: tab.refusal.set(None), small=True)


@solara.component
def Views(model: PairedMarket) -> None:
    update_counter.get()  # Mesa raises it after each step
    tab: Any = solara.use_context(_tab)
    snapshot, names = model.snapshot, list(VIEWS)

    def show(index: int | None) -> None:
        if index is not None:
            tab.view.set(names[index])

    with solara.Div(classes=["cm-views"]):
        html("status.html", model=model, snapshot=snapshot, preset=tab.preset.value)
        with solara.v.Tabs(v_model=names.index(tab.view.value), on_v_model=show, height=38):
            for name in names:
                solara.v.Tab(children=[name])
        VIEWS[tab.view.value](tab, model, snapshot)
