"""Download: the tables as CSV, and the scenario file and command that give them again."""

import shlex
from functools import partial
from pathlib import Path

import solara
import tomli_w

from agents.model import CacheMarket
from market.config.scenario import Scenario
from runs.batch.plugins import plugin_files
from runs.dashboard.editable_scenario import EditableScenario
from runs.dashboard.paired_market import PairedMarket
from runs.dashboard.tab import Tab
from runs.dashboard.tab_state import TabState
from runs.dashboard.widgets import html
from runs.store.files import csv_text
from runs.store.paths import relative_path, shareable, without_folders

_SCENARIO_FILE = "scenario.toml"


@solara.component
def Downloads(tab: Tab, state: TabState) -> None:
    model, snapshot = state.model, state.snapshot
    is_cut = 0 < snapshot.hour < model.world.hours
    # A shorter run would shorten the last lease, and so change its price.
    hours = snapshot.hour if is_cut and not model.is_leased else None
    entries = (choice.entry for choice in model.market.choices())
    with solara.Div():
        html(
            "downloads.html",
            command=_command(hours),
            plays_on=is_cut and not hours,
            in_notebook=sorted({e.name for e in entries if e.cls.__module__ == "__main__"}),
        )
        _Files(model)


@solara.component
def _Files(model: PairedMarket) -> None:
    """Apart from the snapshot, since Solara drops a download under way when its source changes."""

    def table(market: CacheMarket, name: str) -> str:
        with model.lock:
            results = market.results
        return csv_text(results.arrow(name).to_pandas())

    sides = [("This market", "", model.market), (model.twin_name, "twin_", model.twin)]
    with solara.Div():
        for heading, prefix, market in sides:
            solara.Text(heading, classes=["cm-heading"])
            files = {_SCENARIO_FILE: partial(_portable_toml, market.settings)}
            files |= {f"{name}.csv": partial(table, market, name) for name in model.tables[market]}
            with solara.Div(classes=["cm-files"]):
                for name, content in files.items():
                    solara.FileDownload(content, prefix + name, prefix + name).key(prefix + name)


def _portable_toml(scenario: Scenario) -> str:
    """A scenario file to be saved in the working folder. Its paths start from there."""
    meta = shareable({"scenario": EditableScenario.of(scenario).tables}, Path.cwd())
    return tomli_w.dumps(meta["scenario"])


def _command(hours: int | None) -> str:
    """To be run in the working folder. `hours` stops the run early."""
    words = ["cachemarket", "run", _SCENARIO_FILE, "--csv"]
    words += ["--set", f"hours={hours}"] if hours else []
    # Every plug-in is named, since a class may be used from inside a mixture or another plug-in.
    for path in plugin_files():
        words += ["--plugin", without_folders(relative_path(path, Path.cwd()))]
    return shlex.join(words)
