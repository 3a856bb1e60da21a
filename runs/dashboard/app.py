"""The page: the buttons and settings at its side, and the views in Mesa's SolaraViz.

Solara's server loads this module, and calls `Page` once for each browser tab.
"""

import warnings
from importlib.resources import files
from typing import Any

import solara

from runs.dashboard.auction_view import InsideAuction
from runs.dashboard.controls import Form, Settings
from runs.dashboard.download_view import Downloads
from runs.dashboard.editable_scenario import EditableScenario
from runs.dashboard.gains_view import WhoGains
from runs.dashboard.lease_view import Leases
from runs.dashboard.map_view import Map
from runs.dashboard.market_view import Market
from runs.dashboard.paired_market import Start
from runs.dashboard.presets import LEASES, MARKET, WHO_GAINS
from runs.dashboard.tab import Tab
from runs.dashboard.tab_state import TabState
from runs.dashboard.widgets import html

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", ".*found despite early return")  # Solara, on Mesa 3.3's code
    from mesa.visualization import SolaraViz

# Each is a component that takes the tab and the state to draw.
VIEWS = {
    WHO_GAINS: WhoGains,
    MARKET: Market,
    "Map": Map,
    LEASES: Leases,
    "Inside an auction": InsideAuction,
    "Download": Downloads,
}
_STYLE = (files("runs.dashboard") / "page.css").read_text(encoding="utf-8")
_MOST_HOURS_PER_FRAME = 24
start: Start | None = None  # set by the server


@solara.component
def Page() -> None:
    assert start is not None
    Dashboard(solara.use_memo(lambda: Tab(start), []))


@solara.component
def Layout(children: Any = ()) -> None:
    """In place of Solara's drawer and bar, since the page lays itself out."""
    solara.Div(children=list(children), classes=["cm-window"])


@solara.component
def Dashboard(tab: Tab) -> None:
    state = tab.shown.value
    solara.use_effect(lambda: tab.close, [tab])
    with solara.Div(classes=["cm-page"]):
        solara.Style(_STYLE)
        with solara.Div(classes=["cm-side"]):
            _Buttons(tab, state.playing, state.snapshot.is_last, state.hours_per_frame)
            Settings(Form(tab, state.model, state.in_play, state.refusals))
        with solara.Div(classes=["cm-main"]):
            with solara.Div(classes=["cm-top"]):
                solara.Text("cachemarket", classes=["cm-title"])
                _Presets(tab, solara.use_memo(lambda: list(state.presets), [state.model]))
            SolaraViz(tab, components=[_Views])
        with solara.Div(classes=["cm-messages"]):  # they float, so are in sight and move nothing
            html("refusals.html", failure=state.snapshot.failure, refusals=state.refusals.values())
            if state.refusals:
                solara.Button("Undo", lambda: tab.send(TabState.undo_refused), small=True)
            if state.notice:
                html("notice.html", notice=state.notice, market=id(state.model))


@solara.component
def _Buttons(tab: Tab, playing: bool, ended: bool, hours_per_frame: int) -> None:
    """In place of SolaraViz's own, which keep a second state of play and step in the click."""

    def button(label: str, change: Any, disabled: bool = False) -> None:
        solara.Button(label, lambda: tab.send(change), color="primary", disabled=disabled)

    with solara.Div(classes=["cm-buttons"]):
        button("Reset", TabState.reset)
        button(*(("❚❚", TabState.pause) if playing else ("▶", TabState.play)), disabled=ended)
        button("Step", TabState.step, disabled=playing or ended)
        solara.v.Slider(
            label=f"Hours a frame: {hours_per_frame}",
            v_model=hours_per_frame,
            on_v_model=tab.setter("hours_per_frame"),
            min=1,
            max=_MOST_HOURS_PER_FRAME,
            dense=True,
            hide_details=True,
        )


@solara.component
def _Presets(tab: Tab, names: list[str]) -> None:
    with solara.Div(classes=["cm-presets"]):
        for name in names:
            solara.Button(
                name,
                on_click=lambda name=name: tab.send(TabState.open_preset, name),
                small=True,
                outlined=True,
                color="primary",
            )


@solara.component
def _Views(tab: Tab) -> None:
    state, names = tab.shown.value, list(VIEWS)
    changed, kept = solara.use_memo(lambda: changed_and_kept(state), [state.in_play])

    def show(index: int | None) -> None:
        if index is not None:
            tab.setter("view")(names[index])

    with solara.Div(classes=["cm-views"]):
        html("status.html", state=state, changed=changed)
        with solara.v.Tabs(v_model=names.index(state.view), on_v_model=show, height=38):
            for name in names:
                solara.v.Tab(children=[name])
        VIEWS[state.view](tab, state)
        html("settings.html", heading="From your scenario", changed=kept)


def changed_and_kept(state: TabState) -> tuple[list[str], list[str]]:
    """What the page has set, to stand above the view, and what the user's scenario sets."""
    given, start = state.in_play, state.start
    own, lines = EditableScenario.of(start.scenario).lines().values(), given.lines()
    changed = [
        line
        for key, line in lines.items()
        # What one party is given matters even if it was so before, since the default may differ.
        if line not in own and (len(key) > 2 or given.value(key) != start.in_force.value(key))
    ]
    return changed, [line for line in lines.values() if line in own]
