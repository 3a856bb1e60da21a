"""The module that Solara's server loads. It calls `Page` once for each browser tab."""

from typing import Any

import solara

from runs.dashboard.layout import Dashboard
from runs.dashboard.tab_state import Start

start: Start | None = None  # set by the server


@solara.component
def Page() -> None:
    assert start is not None
    Dashboard(start)


@solara.component
def Layout(children: Any = ()) -> None:
    """In place of Solara's drawer and bar, since the page lays itself out."""
    solara.Div(children=list(children), classes=["cm-window"])
