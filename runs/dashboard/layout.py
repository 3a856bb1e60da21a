"""The page: Mesa's SolaraViz, with the settings under its buttons and the views inside it."""

import gc
import warnings
from collections.abc import Callable
from importlib.resources import files
from typing import Any

import solara
from solara.components.applayout import sidebar_portal

from runs.dashboard.controls import Presets, Settings
from runs.dashboard.desk import Desk, Start
from runs.dashboard.fields import Fresh
from runs.dashboard.markup import html
from runs.dashboard.twins import TwinMarket
from runs.dashboard.views import VIEWS

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", ".*found despite early return")  # Solara, on Mesa 3.3's code
    from mesa.visualization import SolaraViz
    from mesa.visualization.utils import update_counter

_STYLE = (files("runs.dashboard") / "page.css").read_text(encoding="utf-8")
_desk: Any = solara.create_context(None)


@solara.component
def Dashboard(start: Start) -> None:
    desk = solara.use_memo(lambda: Desk(start), [start])
    _desk.provide(desk)
    # Solara would put Mesa's sidebar in a drawer, which a notebook shows only as a menu.
    mesa_sidebar = sidebar_portal.use_portal()
    with solara.Div(classes=["cm-page"]):
        solara.Style(_STYLE)
        with solara.Div(classes=["cm-side"]):
            with solara.Div(classes=["cm-mesa-controls"]):
                Fresh(desk.buttons.value, children=mesa_sidebar)
            Settings(desk)
        with solara.Div(classes=["cm-main"]):
            with solara.Div(classes=["cm-top"]):
                solara.Text("cachemarket", classes=["cm-title"])
                Presets(desk)
            _Mesa(desk)


@solara.component
def _Mesa(desk: Desk) -> None:
    model = desk.model.value

    def adopt() -> Callable[[], None]:
        desk.settle()
        gc.collect()  # a model and its agents refer to each other, so old ones would pile up
        return model.stop

    solara.use_effect(adopt, [model])
    SolaraViz(desk.model, components=[Views], model_params={"source": desk.setup})


@solara.component
def Views(model: TwinMarket) -> None:
    update_counter.get()  # Mesa raises it after each step
    desk: Any = solara.use_context(_desk)
    frame, names = model.frame, list(VIEWS)
    with solara.Div(classes=["cm-views"]):
        html("status.html", model=model, frame=frame, problem=desk.problem.value)
        with solara.v.Tabs(v_model=desk.view.value, on_v_model=desk.view.set, height=38):
            for name in names:
                solara.v.Tab(children=[name])
        VIEWS[names[desk.view.value or 0]](model, frame)
