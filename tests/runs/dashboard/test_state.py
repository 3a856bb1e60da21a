"""What lies behind the page, with no browser."""

import gc
import re
import threading
import tomllib
from pathlib import Path
from textwrap import dedent
from typing import Any, Literal

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("solara", reason="the dashboard needs: pip install 'cachemarket[viz]'")

from agents import bidding_strategy
from market import Scenario
from market.config.registry import Entry
from runs import dashboard
from runs.dashboard.app import VIEWS
from runs.dashboard.editable_scenario import EditableScenario, settings_of
from runs.dashboard.gains_view import compare
from runs.dashboard.paired_market import MOST_POINTS, PairedMarket, Timeline
from runs.dashboard.tab_state import Field
from runs.dashboard.widgets import parse_typed
from tests.runs.dashboard.expected import SHADER, SMALL, run, standing
from tests.runs.dashboard.without_browser import Page, html_of, state_after, words_of

FIELD = Field("A field", "its group")
LEASED = {"leases.hours": 2, "catalogue.scale": 0.01}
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


@pytest.fixture
def gate():
    """The strategy "gated" bids only while this is set, so a test decides when an hour ends."""
    opened = threading.Event()

    @bidding_strategy("gated")
    class Gated:
        def bid(self, view):
            assert opened.wait(60)
            return view.net_values

    yield opened
    opened.set()


def test_play_and_pause_answer_during_a_steps_hour_which_shows_as_work(gate):
    with Page(**{"providers.sp1.strategy": "gated"}) as page:
        page.press("Step", wait=False)
        page.press("▶", wait=False)
        assert "Playing the next hour" in page.html
        page.press("❚❚", wait=False)
        gate.set()
        page.settle()
        assert "Hour 1 of" in page.html
        assert "Playing the next hour" not in page.html


def test_every_step_counts_and_an_hour_of_an_old_market_does_not(gate):
    with Page(**{"providers.sp1.strategy": "gated"}) as page:
        page.press("▶", wait=False)
        old = page.state.model
        page.press("Reset", wait=False)
        assert (page.state.playing, page.state.busy) == (False, False)
        for _ in range(3):
            page.press("Step", wait=False)
        gate.set()
        page.settle()
        with old.lock:
            assert (old.snapshot.hour, page.state.snapshot.hour) == (0, 3)


def test_a_last_hour_that_ends_after_a_new_seed_does_not_end_the_new_market():
    playing = state_after(1, hours=2).play()
    playing.model.step()
    changed = playing.enter(FIELD, lambda now: now.with_value(("seed",), 5))
    state = changed.after_frame(playing.model)
    assert (state.snapshot.hour, state.playing, state.wants_an_hour) == (0, True, True)


def test_the_twin_keeps_shares_and_weights_but_nobodys_strategy():
    kept = {"providers.sp1.share": 3, "providers.default.value_weight": 2}
    kept |= {"operators.mno1.block_gb": 10, "market.mechanism": "bundles"}
    strategic = {"providers.sp1.strategy": "exp3", "rings.pair.members": ["sp2", "sp3"]}
    strategic |= {"operators.mno1.strategy": "reserve"}
    model = state_after(3, **kept, **strategic).model
    for market, settings in ((model.market, kept | strategic), (model.twin, kept)):
        pd.testing.assert_frame_equal(market.results.providers, run(3, SMALL, **settings).providers)


def test_an_operators_strategy_shows_its_gain():
    reserve = {"operators.mno1": {"strategy": "reserve", "price": 2}}
    gain = standing(run(2, SMALL, **reserve))["mno1"] / standing(run(2, SMALL))["mno1"] - 1
    verdict = f"mno1 (reserve) {abs(gain):.1%} {'better' if gain > 0 else 'worse'} off"
    assert abs(gain) > 0.01
    assert verdict in words_of(state_after(2, **reserve), "Who gains")


def test_a_snapshot_holds_the_last_hour_and_a_timeline_of_all_that_count():
    settings = {"warmup_hours": 2, "providers.sp1.strategy": "ucb"}
    model = state_after(5, **settings, **{"record.awards": False}).model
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
    model = state_after(2, **{"rings.three": ring}).model
    defections = compare(model, model.snapshot).defections
    assert list(defections) == ring["members"]
    without = run(2, SMALL, **{"rings.three": ring | {"members": ["sp1", "sp3"]}}).providers
    assert defections["sp2"].after == pytest.approx(
        without.query("provider == 'sp2'").utility.sum()
    )


def test_shading_that_pays_each_provider_alone_is_not_called_collusion():
    state = state_after(1, Scenario(), **{"seed": 0, "providers.default.strategy": "shade"})
    words = words_of(state, "Who gains")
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
    state = state_after(1, **{"providers.sp1.strategy": "shade"})
    [(key, value)] = same.items()
    state = state.enter(FIELD, lambda now: now.with_value(key, value))
    assert (state.snapshot.hour, state.refusals, state.notice) == (1, {}, "")


def test_a_mechanism_drops_the_keys_that_it_refuses_and_says_so():
    state = state_after(1, **{"market.district_size": 3, "market.replacement_price": 2})
    state = state.enter(FIELD, lambda now: now.sold_by("posted"))
    assert state.in_play.tables["market"] == {"mechanism": "posted", "replacement_price": 2}
    assert "market.district_size" in state.notice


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

    with Page() as page:
        page.choose("Bids by", "needy")
        assert "providers.sp1.level has no default" in page.html
        assert page.marked() == ["level", "slope"]
        page.enter("level", "0.3")
        assert page.marked() == ["slope"]
        page.enter("slope", "2")
        assert "needy(level=0.3, slope=2)" in page.html

        page.enter("level", "half")
        page.enter("slope", "3")
        assert (page.marked(), page.value("level")) == (["level"], "half")
        page.enter("level", "0.5")
        assert "needy(level=0.5, slope=3)" in page.html
        assert page.marked() == []


def test_a_refusal_is_in_plain_words_and_marks_its_own_field():
    with Page(**SHADER) as page:
        for label, text, reason in [
            ("factor", "abc", "must be a number"),
            ("Hours", "2400x", "number"),
            ("Seed", "2.5", "must be a whole number"),
            ("Locality of tastes", "1", "zones"),
        ]:
            page.enter(label, text)
            [problem] = re.findall('class="cm-problem".*', page.html)
            assert (page.marked(), reason in problem) == ([label], True)
            assert not re.search("parse|a valid|Input should|quotes", problem)
            page.press("Undo")


def test_a_refused_entry_stays_until_another_gives_what_it_lacked():
    with Page() as page:
        page.enter("Warm-up hours", "30")
        page.enter("Seed", "3")
        page.press("Step")
        page.press("Reset")
        assert (page.marked(), page.value("Warm-up hours")) == (["Warm-up hours"], "30")
        assert (page.state.model.settings.seed, page.state.model.settings.warmup_hours) == (3, 0)
        page.enter("Hours", "40")
        assert (page.marked(), page.state.model.settings.warmup_hours) == ([], 30)


def test_two_names_can_be_switched_on_for_a_provider_that_has_no_table():
    shading = {"providers.default.strategy": "shade", "market.mechanism": "entry_fee"}
    with Page(**shading) as page:
        page.choose("Two names", "yes")
        for _ in range(2):
            page.press("Step")
        figures = re.findall(r'data-column="(?:live|twin)" title="(.*?)"', page.html)
    shown = list(map(float, figures))
    two = {"providers.sp1": {"strategy": "shade", "two_names": True}}
    assert shown[0] == pytest.approx(standing(run(2, SMALL, **shading, **two))["sp1"])
    honest = run(2, SMALL, **{"market.mechanism": "entry_fee"})
    assert shown[1] == pytest.approx(standing(honest)["sp1"])


def test_the_settings_that_are_listed_give_the_scenario_back():
    scenario = Scenario.from_dict(tomllib.loads(REPLAY))
    listed = tomllib.loads("\n".join(EditableScenario.of(scenario).lines().values()))
    assert Scenario.from_dict(listed | {"seed": 0}) == scenario


def test_a_replay_with_mixtures_plays_and_outlasts_an_edit():
    replay = Scenario.from_dict(tomllib.loads(REPLAY))
    with Page(replay) as page:
        assert [field.disabled for field in page.fields("mixture")] == [True, True]
        page.enter("Seed", "4")
        page.press("Step")
        page_html, results = page.html, run(1, replay, seed=4)
    assert "40% truthful or 60% shading_curve" in page_html
    assert "Money is in &lt;$&gt;" in page_html
    shown = map(float, re.findall(r'data-column="live" title="(.*?)"', page_html))
    assert list(shown) == pytest.approx(list(standing(results).values()))


def test_pay_as_bid_has_gains_but_no_percentages():
    model = state_after(2, **SHADER, **{"market.mechanism": "pay_as_bid"}).model
    shader, honest, *_ = compare(model, model.snapshot).providers
    assert shader.difference > 0 == honest.difference
    assert np.isnan(shader.relative)


def test_a_new_strategy_drops_the_old_ones_settings_and_keeps_the_tables_own():
    shade = {"strategy": "shade", "factor": 0.2}
    ring = {"members": ["sp2"], "covert": True}
    tables = {"providers": {"default": shade | {"share": 2}}, "rings": {"a": shade | ring}}
    places = [("providers", "sp1"), ("rings", "a")]
    changed = EditableScenario(tables).with_class(places, {"strategy": "cap"}).tables
    assert changed["providers"]["sp1"] == {"strategy": "cap"}
    assert changed["providers"]["default"] == shade | {"share": 2}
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


def test_reset_needs_no_file(tmp_path):
    sites = tmp_path / "sites.csv"
    sites.write_text("x_m,y_m\n0,0\n60,0\n")
    state = state_after(1, Scenario.from_dict({"network": {"sites": str(sites)}}))
    sites.unlink()
    state = state.reset()
    assert (state.snapshot.hour, len(state.model.world.discs)) == (0, 2)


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
        LEASED | {"warmup_hours": 3},
        LEASED | {"market.mechanism": "tariff", "warmup_hours": 2, "leases.rest": "lru"},
        LEASED | {"market.mechanism": "equal_shares"},
        LEASED | {"market.mechanism": "lru"},
        LEASED | {"warmup_hours": 2, "network.capacity_gb": 0},
        LEASED | {"warmup_hours": 2, "providers.default.value_weight": 0},
    ],
    ids=str,
)
def test_every_view_draws_unusual_markets(settings):
    state = state_after(1, **settings)
    words = {view: words_of(state, view) for view in VIEWS}
    assert "Backhaul saved" in words["Market"]
    assert not re.search(r"\b(nan|inf|None)\b", " ".join(words.values()))


def test_resets_keep_no_old_market_or_widget():
    from ipywidgets.widgets.widget import _instances

    def count_after_resets(page):
        for name in ("Step", "Reset") * 3:
            page.press(name)
        gc.collect()
        return sum(type(thing) is PairedMarket for thing in gc.get_objects()), len(_instances)

    with Page() as page:
        markets, widgets = count_after_resets(page)
        assert markets >= 1
        assert count_after_resets(page) == (markets, widgets)


def test_the_notebook_widget_shows_the_market_and_calls_nobody(monkeypatch):
    from solara.server import telemetry

    calls = []
    monkeypatch.setattr(telemetry, "jupyter_start", lambda: calls.append("telemetry"))
    widget = dashboard.page(SMALL, seed=5)
    assert "application/vnd.jupyter.widget-view+json" in widget._repr_mimebundle_()
    assert "6 stations · 5 providers · matching · seed 5" in html_of(widget)
    assert calls == []


def test_a_notebooks_own_strategy_plays_and_the_hours_reach_its_page():
    nbformat, nbclient = pytest.importorskip("nbformat"), pytest.importorskip("nbclient")
    gain = standing(run(2, **SHADER))["sp1"] / standing(run(2))["sp1"] - 1
    expected = ["Hour 2 of 2", f"{gain:.1%} better off"]
    cells = [
        """
        import time
        from agents import bidding_strategy
        from runs.dashboard import page

        @bidding_strategy("halving")
        class Halving:
            def bid(self, view):
                return view.net_values / 2

        page(seed=0, hours=2, **{"providers.sp1.strategy": "halving"})
        """,
        f"""
        from ipywidgets.widgets.widget import _instances

        def widgets(trait, has):
            return [w for w in list(_instances.values()) if has in (getattr(w, trait, "") or "")]

        [play] = widgets("children", "▶")
        play.click()
        while not all(drawn := [widgets("unsafe_innerHTML", text) for text in {expected}]):
            time.sleep(0.05)
        for widget in sum(drawn, []):  # the client hears only what is sent while a cell runs
            widget.send_state()
        """,
    ]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(dedent(c)) for c in cells])
    nbclient.NotebookClient(notebook, timeout=120).execute()
    [shown] = notebook.cells[0].outputs
    assert "application/vnd.jupyter.widget-view+json" in shown.data
    received = str(notebook.metadata.widgets)
    assert [text for text in expected if text not in received] == []
