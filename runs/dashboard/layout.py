"""The page: Mesa's SolaraViz, with the settings under its buttons and the views inside it."""

import gc
import warnings
from collections.abc import Callable
from importlib.resources import files
from typing import Any

import solara
from solara.components.applayout import sidebar_portal

from runs.dashboard.controls import Presets, Settings
from runs.dashboard.fields import Fresh
from runs.dashboard.markup import html
from runs.dashboard.tab_state import Start, TabState
from runs.dashboard.twins import TwinMarket
from runs.dashboard.views import VIEWS

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", ".*found despite early return")  # Solara, on Mesa 3.3's code
    from mesa.visualization import SolaraViz
    from mesa.visualization.utils import update_counter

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


@solara.component
def _Mesa(tab: TabState) -> None:
    model = tab.model.value

    def adopt() -> Callable[[], None]:
        tab.settle()
        gc.collect()  # a model and its agents refer to each other, so old ones would pile up
        return model.stop

    solara.use_effect(adopt, [model])
    SolaraViz(tab.model, components=[Views], model_params={"source": tab.setup})


@solara.component
def Views(model: TwinMarket) -> None:
    update_counter.get()  # Mesa raises it after each step
    tab: Any = solara.use_context(_tab)
    frame, names = model.frame, list(VIEWS)
    with solara.Div(classes=["cm-views"]):
        html("status.html", model=model, frame=frame, problem=tab.problem.value)
        with solara.v.Tabs(v_model=tab.view.value, on_v_model=tab.view.set, height=38):
            for name in names:
                solara.v.Tab(children=[name])
        VIEWS[names[tab.view.value or 0]](model, frame)
