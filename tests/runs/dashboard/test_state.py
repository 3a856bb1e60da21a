"""What lies behind the page, with no browser."""

import gc
import threading
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("solara", reason="the dashboard needs: pip install 'cachemarket[viz]'")

import ipyvuetify
import reacton

from market import Scenario
from market.config.registry import Entry
from runs.dashboard import page
from runs.dashboard.comparison import compare
from runs.dashboard.draft import Draft
from runs.dashboard.layout import Dashboard
from runs.dashboard.parameters import parameters
from runs.dashboard.presets import presets
from runs.dashboard.regions import on_the_ground
from runs.dashboard.tab_state import Start, TabState
from runs.dashboard.twins import TwinMarket
from runs.dashboard.views import VIEWS
from runs.dashboard.window_recorder import WINDOW_HOURS
from tests.runs.dashboard.expected import SHADER, run

SMALL = Scenario().with_settings(
    {"seed": 0, "network.stations": 6, "network.capacity_gb": 160, "catalogue.contents": 600}
)


def desk_at(hours, /, **settings):
    tab = TabState(Start.of(SMALL.with_settings(settings)))
    for _ in range(hours):
        tab.model.value.step()
    return tab


def test_the_twin_keeps_shares_weights_and_operators_but_no_rings():
    kept = {"providers.sp1.share": 3, "providers.default.value_weight": 2}
    kept |= {"operators.mno1.strategy": "reserve", "market.mechanism": "bundles"}
    strategic = {"providers.sp1.strategy": "exp3", "rings.pair.members": ["sp2", "sp3"]}
    model = desk_at(3, **kept, **strategic).model.value
    for market, settings in ((model, kept | strategic), (model.twin, kept)):
        pd.testing.assert_frame_equal(market.results.providers, run(3, SMALL, **settings).providers)


def test_a_frame_holds_only_the_last_hours_and_the_totals_of_all():
    hours = WINDOW_HOURS + 5
    settings = {"hours": hours, "record.awards": False, "record.bids": True}
    model, whole = desk_at(hours, **settings).model.value, run(hours, SMALL, hours=hours)
    recent = model.frame.last_hours
    assert list(recent.hours["hour"]) == list(range(6, hours + 1))
    last = whole.awards.query("hour == @hours").reset_index(drop=True)
    pd.testing.assert_frame_equal(recent.awards, last)
    assert model.results.bids["won"].sum() == len(whole.awards)
    totals = model.frame.totals
    utility = whole.providers.groupby("provider")["utility"].sum()
    assert totals.providers["utility"] == pytest.approx(utility.to_numpy())
    assert totals.market["no_cache_delay_ms"] == pytest.approx(
        whole.hours["no_cache_delay_ms"].mean()
    )


@pytest.mark.parametrize("roaming", [True, False])
def test_regions_delays_average_to_the_hours(roaming):
    model = desk_at(
        2, **SHADER, **{"delay.choosing_ms": 30, "network.roaming": roaming}
    ).model.value
    regions = on_the_ground(model.world, model.frame.played)
    mean = np.average(regions["delay"], weights=regions["users"])
    assert mean == pytest.approx(model.account.delay_ms)


def test_each_region_covers_its_own_area_of_the_map():
    model = desk_at(0).model.value
    areas = model.world.discs.region_m2
    image = model.regions.image(np.arange(len(areas)))
    west, east, south, north = model.regions.extent_m
    pixels = np.bincount(image[~np.isnan(image)].astype(int))
    assert pixels * (east - west) * (north - south) / image.size == pytest.approx(areas, rel=0.03)


def test_pay_as_bid_has_gains_but_no_percentages():
    model = desk_at(2, **SHADER, **{"market.mechanism": "pay_as_bid"}).model.value
    shader, honest, *_ = compare(model, model.frame).providers
    assert shader.difference > 0 == honest.difference
    assert np.isnan(shader.relative)


def test_every_preset_makes_a_market_on_the_current_world():
    current = SMALL.with_settings({"market.accuracy": 10, "rings.pair.members": ["sp1", "sp2"]})
    played = {}
    for name, scenario in presets(SMALL, current, "sp1").items():
        results = run(1, scenario)
        strategies = " ".join(results.providers["strategy"].unique())
        played[name] = (len(results.stations), scenario.market.mechanism, strategies)
    assert played == {
        "Your scenario": (6, "matching", "truthful"),
        "The paper's day": (24, "matching", "truthful"),
        "One shader": (6, "matching", "shade truthful"),
        "Everyone shades": (6, "matching", "shade"),
        "Learners": (6, "matching", "ucb"),
        "Truthful bundles": (6, "bundles", "truthful"),
    }


def test_a_new_strategy_drops_the_old_ones_settings_and_keeps_the_share():
    draft = Draft({"providers": {"default": {"strategy": "shade", "factor": 0.2, "share": 2}}})
    changed = draft.playing([("providers", "sp1")], {"strategy": "cap"})
    assert changed.tables["providers"]["sp1"] == {"strategy": "cap", "share": 2}


def test_fewer_providers_take_their_tables_with_them():
    rings = {"a": {"members": ["sp2", "sp3"]}, "b": {"members": ["sp4"]}}
    draft = Draft({"providers": {"sp1": {}, "sp5": {}}, "rings": rings})
    assert draft.keeping_providers(["sp1", "sp2"]).tables == {
        "providers": {"sp1": {}},
        "rings": {"a": {"members": ["sp2"]}},
    }


def test_a_visitor_cannot_edit_free_text():
    open_ = {"a": float, "b": list[int], "c": bool, "d": Literal["x", "y"], "e": float | None}
    shut = {"f": str, "g": Path, "h": Any, "i": list[str], "j": float | str, "k": dict, "l": list}
    entry = Entry("kind", "name", object, {k: (hint, ...) for k, hint in (open_ | shut).items()})
    assert [p.name for p in parameters(entry) if p.editable] == list(open_)


def test_reset_needs_no_file_and_ignores_the_old_players_last_step(tmp_path):
    sites = tmp_path / "sites.csv"
    sites.write_text("x_m,y_m\n0,0\n60,0\n")
    tab = TabState(Start.of(Scenario.from_dict({"network": {"sites": str(sites)}})))
    sites.unlink()
    stepped, was_reset = threading.Event(), threading.Event()

    def play():
        tab.model.value.step()
        stepped.set()
        was_reset.wait()
        tab.model.value.step()

    player = threading.Thread(target=play, daemon=True)
    player.start()
    assert stepped.wait(120)
    model = tab.model.value = TwinMarket(tab.setup)
    was_reset.set()
    player.join()
    assert (model.hour, len(model.world.discs)) == (0, 2)
    model.step()
    assert model.hour == 1


@pytest.mark.parametrize(
    "settings",
    [
        {"market.mechanism": "bundles", "providers.default.strategy": "cap"},
        {"market.mechanism": "none", "record.awards": False},
        {"demand.users_per_km2": 0},
        {"providers.default": {"strategy": "shade", "factor": 0}},
        {"network.stations": 1, "network.overlap": 0, "catalogue.contents": 3},
        {"market.district_size": 2, "operators.default.strategy": "reserve"},
    ],
    ids=["bundles", "none", "no users", "no bids", "one station", "districts"],
)
def test_every_view_draws_unusual_markets(settings):
    model = desk_at(1, **settings).model.value
    for view in VIEWS.values():
        box, context = reacton.render(view(model, model.frame), handle_error=False)
        assert box.children
        context.close()


def test_resets_keep_no_old_market_or_widget():
    from ipywidgets.widgets.widget import _instances

    _, context = reacton.render(Dashboard(Start.of(SMALL)), handle_error=False)

    def count_after_resets():
        for name in ("Step", "Reset") * 3:
            context.find(ipyvuetify.Btn, children=[name]).widget.click()
        gc.collect()
        return sum(type(thing) is TwinMarket for thing in gc.get_objects()), len(_instances)

    markets, widgets = count_after_resets()
    assert markets >= 1
    assert count_after_resets() == (markets, widgets)
    context.close()


def test_the_notebook_widget_shows_the_market_and_calls_nobody(monkeypatch):
    from solara.server import telemetry

    calls = []
    monkeypatch.setattr(telemetry, "jupyter_start", lambda: calls.append("telemetry"))
    widget = page(SMALL, seed=5)
    assert "application/vnd.jupyter.widget-view+json" in widget._repr_mimebundle_()
    assert any("6 stations · 5 providers · matching · seed 5" in html for html in _html(widget))
    assert calls == []


def _html(widget):
    yield getattr(widget, "unsafe_innerHTML", "")
    for child in [*getattr(widget, "children", ()), *getattr(widget, "items", ())]:
        yield from () if isinstance(child, str | dict) else _html(child)
