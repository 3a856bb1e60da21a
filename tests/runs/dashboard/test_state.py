"""What lies behind the page, with no browser."""

import gc
import re
import threading
import time
import tomllib
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("solara", reason="the dashboard needs: pip install 'cachemarket[viz]'")

import ipyvuetify
import reacton

from agents import bidding_strategy
from market import Scenario
from market.config.registry import Entry
from runs.dashboard import page
from runs.dashboard.app import VIEWS, Dashboard, Player
from runs.dashboard.editable_scenario import EditableScenario, non_default_settings, settings_of
from runs.dashboard.gains_view import compare
from runs.dashboard.paired_market import MOST_POINTS, PairedMarket, Start, Timeline
from runs.dashboard.tab_state import Field, Notice, TabState
from runs.dashboard.widgets import parse_typed
from tests.runs.dashboard.expected import SHADER, SMALL, run, standing
from tests.runs.dashboard.without_browser import html_of, tab_after, words_of

FIELD = Field("A field", "its group")
REPLAY = """
seed = 0
hours = 6
warmup_hours = 1
network = { stations = 6, capacity_gb = 160 }
catalogue = { contents = 600, value_spread = 0.2 }
forecasts.default.method = "last_hour"
money = { currency = "<$>", backhaul_per_gb = 0.01 }
market.mechanism = "entry_fee"
rings.pair = { members = ["sp2", "sp3"], strategy = "shade", covert = true }

[providers.sp1]
strategy = "mixed"
mixture = [
    { probability = 0.4, strategy = "truthful" },
    { probability = 0.6, strategy = "shading_curve", by_round = [0.2, 0.9] },
]

[operators.mno1]
strategy = "mixed"
mixture = [{ probability = 0.5, strategy = "fixed" }, { probability = 0.5, strategy = "reserve" }]
"""


@pytest.fixture(scope="module", autouse=True)
def _frozen_libraries():
    """As in the server, so that collecting each old market does not walk every library."""
    gc.freeze()
    yield
    gc.unfreeze()


def fields(context, label):
    return context.find(ipyvuetify.VuetifyTemplate, label=label).widgets


def enter(context, label, text):
    [field] = fields(context, label)
    field.vue_enter(text)


def choose(context, label, option):
    select = context.find(ipyvuetify.Select, label=label).widget
    select.v_model = [item["text"] for item in select.items].index(option)


def marked(context):
    lists = context.find(ipyvuetify.Select, error=True).widgets
    return [w.label for w in lists + context.find(ipyvuetify.VuetifyTemplate, marked=True).widgets]


def test_the_twin_keeps_shares_weights_and_operators_but_no_rings():
    kept = {"providers.sp1.share": 3, "providers.default.value_weight": 2}
    kept |= {"operators.mno1.strategy": "reserve", "market.mechanism": "bundles"}
    strategic = {"providers.sp1.strategy": "exp3", "rings.pair.members": ["sp2", "sp3"]}
    model = tab_after(3, **kept, **strategic).model.value
    for market, settings in ((model.market, kept | strategic), (model.twin, kept)):
        pd.testing.assert_frame_equal(market.results.providers, run(3, SMALL, **settings).providers)


def test_a_snapshot_holds_the_last_hour_and_a_timeline_of_all_that_count():
    settings = {"warmup_hours": 2, "providers.sp1.strategy": "ucb"}
    model = tab_after(5, **settings, **{"record.awards": False}).model.value
    whole, snapshot = run(5, SMALL, **settings), model.snapshot
    last = whole.awards.query("hour == 7").reset_index(drop=True)
    pd.testing.assert_frame_equal(snapshot.last_hour.awards, last)
    assert list(snapshot.timeline["hour"]) == [3, 4, 5, 6, 7]
    assert list(snapshot.timeline["revenue"]) == list(whole.hours["revenue"])
    factors = whole.providers.query("provider == 'sp1'")["factor"]
    assert list(snapshot.timeline["factor", "sp1"]) == list(factors)


def test_a_long_timeline_averages_its_hours_and_drops_none():
    values = pd.Series(np.random.default_rng(0).random(2 * MOST_POINTS + 7))
    values[values < 0.5] = np.nan
    timeline = Timeline()
    for value in values:
        timeline = timeline.plus({"other": 1, "value": value})
    np.testing.assert_allclose(timeline["value"], values.groupby(values.index // 4).mean())


def test_a_defector_leaves_its_ring_and_the_others_bid_on():
    ring = {"members": ["sp1", "sp2", "sp3"], "strategy": "shade", "covert": True}
    model = tab_after(2, **{"rings.three": ring}).model.value
    defections = compare(model, model.snapshot).defections
    assert list(defections) == ring["members"]
    without = run(2, SMALL, **{"rings.three": ring | {"members": ["sp1", "sp3"]}}).providers
    assert defections["sp2"].after == pytest.approx(
        without.query("provider == 'sp2'").utility.sum()
    )


def test_shading_that_pays_each_provider_alone_is_not_called_collusion():
    tab = tab_after(1, Scenario(), **{"seed": 0, "providers.default.strategy": "shade"})
    words = words_of(tab, "Who gains")
    assert "each of them would gain nothing by bidding the truth" in words
    assert "collusion" not in words


@pytest.mark.parametrize(
    "same",
    [
        {("hours",): 24.0},
        {("market", "block_gb"): 20},
        {("providers", "sp2"): {"strategy": "truthful"}},
        {("providers", "sp1"): {"strategy": "shade", "factor": 0.5}},
        {("forecasts", "default"): {"method": "perfect"}},
        {("market", "accuracy"): None},
    ],
    ids=str,
)
def test_saying_the_same_in_another_way_keeps_the_market(same):
    tab = tab_after(1, **{"providers.sp1.strategy": "shade"})
    [(key, value)] = same.items()
    tab.change(FIELD, tab.in_play.value.with_value(key, value))
    assert (tab.model.value.snapshot.hour, tab.refusal.value, tab.notice.value) == (1, None, None)


def test_a_mechanism_drops_the_keys_that_it_refuses_and_says_so():
    tab = tab_after(1, **{"market.district_size": 3, "market.replacement_price": 2})
    tab.change(FIELD, tab.in_play.value.with_class([("market",)], {"mechanism": "posted"}))
    assert tab.in_play.value.tables["market"] == {"mechanism": "posted", "replacement_price": 2}
    assert "market.district_size" in tab.notice.value.words


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        *[(".5", 0.5), ("-.5", -0.5), ("5.", 5), (" 007 ", 7), ("0.05", 0.05), ("1e3", 1000)],
        *[("[.2, 1., 0.4]", [0.2, 1, 0.4]), ("  ", None), ("0", 0), ("US$", "US$")],
        *[("1,5", "1,5"), ("1.2.3", "1.2.3"), ("false", "false"), ("{a=1}", "{a=1}")],
    ],
)
def test_numbers_are_read_as_people_type_them_and_all_else_stays_text(typed, value):
    assert parse_typed(typed) == value


def test_a_strategy_waits_for_its_settings_and_only_those_at_fault_are_marked():
    @bidding_strategy("needy")
    class Needy:
        level: float
        slope: float

        def bid(self, view):
            return self.level * view.net_values

    box, context = reacton.render(Dashboard(Start.of(SMALL)), handle_error=False)
    choose(context, "Bids by", "needy")
    assert "providers.sp1.level has no default" in html_of(box)
    assert marked(context) == ["level", "slope"]
    enter(context, "level", "0.3")
    assert marked(context) == ["slope"]
    enter(context, "slope", "2")
    assert "needy(level=0.3, slope=2)" in html_of(box)

    enter(context, "level", "half")
    assert marked(context) == ["level"]
    enter(context, "slope", "3")  # a refused entry does not count against the next
    assert "needy(level=0.3, slope=3)" in html_of(box)
    assert marked(context) == []
    context.close()


def test_a_refusal_is_in_plain_words_and_marks_its_own_field():
    box, context = reacton.render(Dashboard(Start.of(SMALL.with_settings(SHADER))))
    for label, text, reason in [
        ("factor", "abc", "must be a number"),
        ("Hours", "2400x", "number"),
        ("Seed", "2.5", "must be a whole number"),
        ("Locality of tastes", "1", "zones"),
    ]:
        enter(context, label, text)
        [problem] = re.findall('class="cm-problem".*', html_of(box))
        assert (marked(context), reason in problem) == ([label], True)
        assert not re.search("parse|a valid|Input should|quotes", problem)
    context.close()


def test_a_notice_goes_once_it_has_been_read_and_another_hour_has_run():
    fresh = Notice("Seed changed", hour=0, given_s=time.monotonic())
    old = fresh._replace(given_s=fresh.given_s - 60)
    assert (fresh.is_due(5), old.is_due(0), old.is_due(1)) == (True, True, False)


def test_two_names_can_be_switched_on_for_a_provider_that_has_no_table():
    shading = {"providers.default.strategy": "shade", "market.mechanism": "entry_fee"}
    box, context = reacton.render(Dashboard(Start.of(SMALL.with_settings(shading))))
    choose(context, "Two names", "yes")
    for _ in range(2):
        context.find(ipyvuetify.Btn, children=["Step"]).widget.click()
    shown = list(map(float, re.findall(r'data-column="(?:live|twin)" title="(.*?)"', html_of(box))))
    context.close()
    two = {"providers.sp1": {"strategy": "shade", "two_names": True}}
    assert shown[0] == pytest.approx(standing(run(2, SMALL, **shading, **two))["sp1"])
    honest = run(2, SMALL, **{"market.mechanism": "entry_fee"})
    assert shown[1] == pytest.approx(standing(honest)["sp1"])


def test_the_settings_listed_as_changed_give_the_scenario_back():
    for scenario in (
        Scenario.from_dict(tomllib.loads(REPLAY)),
        Scenario.from_dict({"providers": {"default": {"strategy": "cap"}, "sp2": {}}, "money": {}}),
    ):
        listed = tomllib.loads("\n".join(non_default_settings(scenario)))
        assert Scenario.from_dict(listed | {"seed": scenario.seed}).to_dict() == scenario.to_dict()
    assert non_default_settings(Scenario.from_dict({"hours": 24, "market": {"block_gb": 20}})) == []


def test_a_replay_with_mixtures_plays_and_outlasts_an_edit():
    replay = Scenario.from_dict(tomllib.loads(REPLAY))
    box, context = reacton.render(Dashboard(Start.of(replay)), handle_error=False)
    assert [field.disabled for field in fields(context, "mixture")] == [True, True]
    enter(context, "Seed", "4")
    context.find(ipyvuetify.Btn, children=["Step"]).widget.click()
    page_html, results = html_of(box), run(1, replay, seed=4)
    context.close()
    assert "40% truthful or 60% shading_curve" in page_html
    assert "Money is in &lt;$&gt;" in page_html
    shown = map(float, re.findall(r'data-column="live" title="(.*?)"', page_html))
    assert list(shown) == pytest.approx(list(standing(results).values()))


def test_pay_as_bid_has_gains_but_no_percentages():
    model = tab_after(2, **SHADER, **{"market.mechanism": "pay_as_bid"}).model.value
    shader, honest, *_ = compare(model, model.snapshot).providers
    assert shader.difference > 0 == honest.difference
    assert np.isnan(shader.relative)


def test_a_new_strategy_drops_the_old_ones_settings_and_keeps_the_tables_own():
    shade = {"strategy": "shade", "factor": 0.2}
    ring = {"members": ["sp2"], "covert": True}
    tables = {"providers": {"default": shade | {"share": 2}}, "rings": {"a": shade | ring}}
    places = [("providers", "sp1"), ("rings", "a")]
    changed = EditableScenario(tables).with_class(places, {"strategy": "cap"}).tables
    assert changed["providers"]["sp1"] == {"strategy": "cap", "share": 2}
    assert changed["rings"]["a"] == {"strategy": "cap", **ring}


def test_fewer_providers_take_their_tables_with_them():
    rings = {"a": {"members": ["sp2", "sp3"]}, "b": {"members": ["sp4"]}}
    tables = {"providers": {"sp1": {}, "sp5": {}}, "forecasts": {"sp5": {}}, "rings": rings}
    assert EditableScenario(tables).with_only_providers(["sp1", "sp2"]).tables == {
        "providers": {"sp1": {}},
        "forecasts": {},
        "rings": {"a": {"members": ["sp2"]}},
    }


def test_a_visitor_cannot_edit_free_text():
    open_ = {"a": float, "b": list[int], "c": bool, "d": Literal["x", "y"], "e": float | None}
    shut = {"f": str, "g": Path, "h": Any, "i": list[str], "j": float | str, "k": dict, "l": list}
    entry = Entry("kind", "name", object, {k: (hint, ...) for k, hint in (open_ | shut).items()})
    assert [p.name for p in settings_of(entry) if p.editable] == list(open_)


def test_reset_needs_no_file_and_ignores_the_old_players_last_step(tmp_path):
    sites = tmp_path / "sites.csv"
    sites.write_text("x_m,y_m\n0,0\n60,0\n")
    tab = TabState(Start.of(Scenario.from_dict({"network": {"sites": str(sites)}})))
    sites.unlink()
    players, stepped, was_reset = [Player(tab)], threading.Event(), threading.Event()

    def play():
        players[-1].step()
        stepped.set()
        was_reset.wait()
        players[-1].step()

    thread = threading.Thread(target=play, daemon=True)
    thread.start()
    assert stepped.wait(120)
    players.append(Player(tab, replaced=lambda: players[0]))
    was_reset.set()
    thread.join()
    model = tab.model.value
    assert (model.snapshot.hour, len(model.world.discs)) == (0, 2)
    players[-1].step()
    assert model.snapshot.hour == 1


@pytest.mark.parametrize(
    "settings",
    [
        {"market.mechanism": "bundles", "providers.default.strategy": "cap"},
        {"market.mechanism": "lru", "record.awards": False, "catalogue.scale": 0.1, "money": {}},
        {"demand.users_per_km2": 0},
        {"providers.default": {"strategy": "shade", "factor": 0}},
        {"network.stations": 1, "network.overlap": 0, "catalogue.contents": 3},
        {"market.district_size": 2, "operators.default.strategy": "reserve"},
        {"network.zone_size": 2, "catalogue.locality": 1, "forecasts.default.method": "pooled"},
        {"market.mechanism": "gdsf", "network.zone_size": 1, "catalogue.scale": 0.01},
        {"market.mechanism": "tariff", "warmup_hours": 1},
    ],
    ids=[
        "bundles",
        "lru",
        "no users",
        "no bids",
        "one station",
        "districts",
        "zones",
        "gdsf",
        "tariff",
    ],
)
def test_every_view_draws_unusual_markets(settings):
    tab = tab_after(1, **settings)
    words = {view: words_of(tab, view) for view in VIEWS}
    assert "Backhaul saved" in words["Market"]
    assert not re.search(r"\b(nan|inf|None)\b", " ".join(words.values()))


def test_resets_keep_no_old_market_or_widget():
    from ipywidgets.widgets.widget import _instances

    _, context = reacton.render(Dashboard(Start.of(SMALL)), handle_error=False)

    def count_after_resets():
        for name in ("Step", "Reset") * 3:
            context.find(ipyvuetify.Btn, children=[name]).widget.click()
        gc.collect()
        return sum(type(thing) is PairedMarket for thing in gc.get_objects()), len(_instances)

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
    assert "6 stations · 5 providers · matching · seed 5" in html_of(widget)
    assert calls == []
