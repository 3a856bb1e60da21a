"""Download: the scenario as TOML, and the tables as CSV."""

from functools import partial
from pathlib import Path

import solara

from agents.model import CacheMarket
from market.results.tables import Results
from runs.dashboard.paired_market import PairedMarket, Snapshot
from runs.dashboard.rendering import html
from runs.dashboard.rerun import SCENARIO_FILE, command, portable_toml
from runs.dashboard.tab_state import TabState
from runs.store.storage import csv_text


@solara.component
def Downloads(tab: TabState, model: PairedMarket, snapshot: Snapshot) -> None:
    hours = snapshot.hour if 0 < snapshot.hour < model.world.hours else None
    entries = (choice.entry for choice in model.choices())
    with solara.Div():
        html(
            "downloads.html",
            command=command(tab.start.folder, hours),
            in_notebook=sorted({e.name for e in entries if e.cls.__module__ == "__main__"}),
        )
        _Files(model, tab.start.folder)


@solara.component
def _Files(model: PairedMarket, folder: Path) -> None:
    """Apart from the snapshot, since Solara drops a download under way when its source changes."""
    with solara.Div():
        for heading, prefix, market in (
            ("This market", "", model),
            (model.twin_name, "twin_", model.twin),
        ):
            solara.Text(heading, classes=["cm-heading"])
            files = {SCENARIO_FILE: partial(portable_toml, market.settings, folder)} | {
                f"{name}.csv": partial(_table, model, market, name)
                for name in _results(model, market).tables
            }
            with solara.Div(classes=["cm-files"]):
                for name, content in files.items():
                    solara.FileDownload(content, prefix + name, prefix + name).key(prefix + name)


def _results(model: PairedMarket, market: CacheMarket) -> Results:
    with model.lock:
        return market.results


def _table(model: PairedMarket, market: CacheMarket, name: str) -> str:
    return csv_text(_results(model, market).arrow(name).to_pandas())
