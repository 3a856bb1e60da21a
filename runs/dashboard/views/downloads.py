"""Download: the scenario as TOML, and the tables as CSV."""

from functools import partial

import solara

from agents.model import CacheMarket
from market.results import Results
from runs.dashboard.markup import html
from runs.dashboard.twins import Frame, TwinMarket
from runs.storage import csv_text


@solara.component
def Downloads(model: TwinMarket, frame: Frame) -> None:
    plugins = any(not choice.entry.built_in for choice in model.choices())
    with solara.Div():
        html("downloads.html", hour=frame.hour, hours=model.world.hours, plugins=plugins)
        _Files(model)


@solara.component
def _Files(model: TwinMarket) -> None:
    """Apart from the frame, since Solara drops a download under way when its source changes."""
    with solara.Div():
        for heading, prefix, market in (
            ("This market", "", model),
            ("Its truthful twin", "twin_", model.twin),
        ):
            solara.Text(heading, classes=["cm-heading"])
            files = {"scenario.toml": market.settings.to_toml} | {
                f"{name}.csv": partial(_table, model, market, name)
                for name in _results(model, market).tables
            }
            with solara.Div(classes=["cm-files"]):
                for name, content in files.items():
                    solara.FileDownload(content, prefix + name, prefix + name).key(prefix + name)


def _results(model: TwinMarket, market: CacheMarket) -> Results:
    with model.lock:
        return market.results


def _table(model: TwinMarket, market: CacheMarket, name: str) -> str:
    return csv_text(_results(model, market).arrow(name).to_pandas())
