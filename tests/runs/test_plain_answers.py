"""Answers and reports say what was measured, in words and units that a reader can follow."""

import re
from itertools import combinations
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import runs
from agents import CacheMarket
from agents.strategies import BIDDING, SELLING
from market import InputError, Scenario
from market.mechanisms import MECHANISMS
from runs import plots
from runs.batch.pools import Execution
from runs.intervals import sign_of
from runs.pages import page_text
from runs.pages.check import world_summary
from runs.plots import style
from runs.presentation import key_label
from runs.search import equilibria, meta_game
from runs.search.oracle import paired_change
from runs.search.payoffs import Episode, Sampler, Tryout
from runs.search.workspace import Workspace
from runs.studies.ranking import _under
from tests.runs.test_design import BY_ZONE, hourly, three_sites  # noqa: F401
from tests.runs.test_plots import key_of, labels_of, made_up, sweep_of, words
from tests.runs.test_report import read
from tests.support import TINY, run, tiny, write_csv

FEW = {"seeds": 2, "search_seeds": 1, "progress": False}
HALF = {"strategy": "shade", "factor": 0.5}


def test_design_keeps_the_scenarios_own_settings_if_its_choice_does_worse(by_hand):
    # A price just under 10 is best in the first two hours, and sells nothing in the third.
    market = hourly(by_hand, [(10, 3), (10, 3), (5, 5)], {})
    found = runs.design(market, vary={"market.price": (0, 12)}, honest=True, **FEW)
    summary = found.summary
    assert (summary["settings"], summary["revenue"], summary["gain"]) == ({"market.price": 1}, 2, 0)
    assert summary["finding"].startswith("The search found nothing that beat the scenario's own")
    assert re.search(r"search's choice, market.price = 9\.\d+, gives 0\.", summary["finding"])
    assert run(found.folder / "replay.toml").hours.revenue.tolist() == [2, 2, 2]


def test_designs_plot_and_tables_are_of_the_hours_of_its_headline(by_hand):
    market = hourly(by_hand, [(10, 3), (10, 3), (10, 3)], {})
    found = runs.design(market, vary={"market.price": (0, 12)}, honest=True, **FEW)
    ax, revenue = plots.frontier(found), found.summary["revenue"]
    assert max(line.get_ydata()[0] for line in ax.lines if line.get_marker() == "*") == revenue
    assert max(ax.lines[0].get_ydata()) == revenue < 10  # not twice that, as in the search
    assert "over 1 held-out hour" in ax.get_ylabel()
    assert "Totals are over 1 held-out hour." in page_text(found)


def test_equilibrium_names_a_start_from_which_play_did_not_settle(by_hand, monkeypatch):
    market, question = by_hand({"a": [10], "b": [4]}), {"factors": [0.5], "compare": "bundles"}
    assert "one start only" not in runs.equilibrium(market, **question | FEW).summary["finding"]
    monkeypatch.setattr(equilibria.Candidate, "is_equilibrium", lambda c, _: c.start == "truthful")
    found = runs.equilibrium(market, **question | FEW)
    for rule in ("matching", "bundles"):
        said = f"Under {rule}, play settles from one start only, and not from the start 'shade("
        assert said in found.summary["finding"]
    assert "1 of 2" in page_text(found)


def test_the_truthful_start_of_the_operators_game_is_truthful(by_hand):
    market = by_hand({"a": [10], "b": [3]})
    game = meta_game.MetaGame(Workspace(market, Execution(progress=False), 2, 1))
    [state] = equilibria._first_states(game, [*game.strategies])["truthful"]
    assert [table["strategy"] for table in state] == ["truthful", "truthful", "fixed"]


@pytest.mark.parametrize(
    ("differences", "sign"),
    [([5, 20], None), ([12, 13], 1), ([-12, -13], -1), ([0, 1e-12], 0), ([3, 3], 1), ([3], None)],
)
def test_too_few_seeds_to_tell_are_no_tie(differences, sign):
    assert sign_of(differences, rounding=1e-9) == sign


def test_a_change_and_its_relative_size_agree_on_whether_it_is_clear():
    honest = np.array([10.0, 20, 30, 1000])  # a steady 10% of very unsteady figures
    found = paired_change(honest, 1.1 * honest, 0)
    assert found["change_low"] < 0 == found["relative_low"]
    assert found["relative"] == pytest.approx(0.1)


def test_compare_gives_the_figure_of_a_rule_that_it_cannot_tell_from_the_leader():
    def rule(*profits):
        figures = {"profit": np.array(profits), "welfare": np.ones(2)}
        return SimpleNamespace(figures=figures, ends=[figures], is_planner=False)

    rules = {"royalty": rule(5.2, 20.0), "none": rule(0.0, 0.0)}
    said = _under(rules, "profit", "EUR", "there are too few seeds to tell")
    assert said == (
        "under royalty (12.6 EUR), though there are too few seeds to tell that from none (0)"
    )


def test_no_rule_of_a_scorecard_is_grey(by_hand):
    found = runs.compare(by_hand({"a": [10]}), only=True, honest=True, **FEW)
    inks = [handle.get_color() for handle in key_of(plots.scorecard(found)).values()]
    assert style.GREY not in inks and len(set(inks)) == len(inks)


def test_money_has_its_period_and_profit_its_parts(by_hand):
    # In each hour: a price of 4, ten GB served of which one is loaded once, and one GB stored.
    money = {"per_request_second": 1000, "backhaul_per_gb": 0.5, "storage_per_gb_month": 730}
    market = by_hand({"a": [10], "b": [4]}, {"money": money}, hours=2)
    said = "15.5 EUR over 2 hours: 8 from providers and 9.5 in backhaul saved, less 2 for storage."
    assert said in page_text(run(market))
    for results in (
        runs.sweep(scenario=market, seeds=2, progress=False),
        runs.compare(market, only=True, honest=True, **FEW),
        runs.design(market, vary={"market.block_gb": (0.5, 1)}, honest=True, **FEW),
    ):
        text = page_text(results)
        assert "over 2 hours" in text.partition("\n")[0]
        assert re.search(r" 8 +9\.5 +2 +15\.5\n", text.partition("in its parts")[2]), text


def test_rounding_error_is_shown_nowhere(tmp_path):
    market = Scenario().with_settings(TINY | {"market.mechanism": "pay_as_bid"})
    day = run(market)
    assert day.providers.utility.any()  # and all of it is rounding
    for results in (
        day,
        runs.sweep(scenario=market, seeds=2, out=tmp_path / "s", progress=False),
        runs.compare(market, only=True, honest=True, out=tmp_path / "c", **FEW),
        runs.equilibrium(market, factors=[0.5], out=tmp_path / "e", **FEW),
    ):
        report = read(runs.report(results, tmp_path)) if results.kind == "comparison" else ""
        assert not re.search(r"\de[-+−]\d", page_text(results) + report)
    assert results.summary["utility"]["ratio"] is None


def test_a_sweeps_headline_has_the_utility_of_the_provider_that_it_varies(by_hand):
    # a pays its own second bid, 8 × its factor, or b's 3 if that is higher.
    market = by_hand({"a": [10, 8], "b": [3]}, {"providers.a.strategy": "shade"})
    swept = runs.sweep(scenario=market, vary={"providers.a.factor": [0.5, 1]}, progress=False)
    assert (
        "The utility of a runs from 2 request-ms (providers.a.factor = 1) to 6 request-ms "
        "(providers.a.factor = 0.5)."
    ) in page_text(swept)


def test_incentives_says_how_the_liar_bids_or_sells(by_hand):
    market = by_hand({"a": [10, 8], "b": [3]})
    bidder = runs.incentives(market, candidates=[HALF], **FEW).summary["finding"]
    assert "On average it bids 50% of its value" in bidder
    terms = {"strategy": "sale_terms", "price_per_gb": 9}
    seller = runs.incentives(market, operator="net", candidates=[terms], **FEW)
    assert "sets a mean reserve of 9 request-ms for a GB for an hour" in seller.summary["finding"]
    assert "price_per_gb is not money" in page_text(seller)


@pytest.mark.parametrize("colour_by", [None, "hit_ratio"])
def test_a_map_names_its_stations(colour_by):
    day = tiny()
    ax = plots.station_map(day, colour_by=colour_by)
    assert {text.get_text() for text, _ in labels_of(ax)} == set(day.stations.station)


@pytest.mark.parametrize(
    ("key", "label"),
    [
        ("market.mechanism", "Mechanism"),
        ("network.capacity_gb", "Capacity (GB)"),
        ("delay.choosing_ms", "Choosing (ms)"),
        ("providers.sp1.factor", "sp1's shading factor (bid / net value)"),
        ("providers.default.value_weight", "providers' value weight"),
        ("operators.mno1", "mno1's settings"),
        ("leases.hours", "Term of a lease (hours)"),
        ("money.backhaul_per_gb", "Price of a GB of backhaul (kr)"),
    ],
)
def test_an_axis_gives_its_key_in_words(key, label):
    assert key_label(key, made_up("sweep", {}, scenario={"money": {"currency": "kr"}})) == label


def test_whiskers_at_one_setting_stand_apart(tmp_path):
    varied = {"market.block_gb": [5, 5, 9, 9] * 2, "market.mechanism": ["a"] * 4 + ["b"] * 4}
    ax = plots.outcome(sweep_of(varied, [1.0, 2] * 4, [0, 1] * 4), "market.block_gb")
    assert not [text for text in words(ax, tmp_path) if "market." in text]
    whiskers = [container.lines[2][0] for container in ax.containers]
    across = [w.get_transform().transform(w.get_segments()[0])[0, 0] for w in whiskers]
    assert all(abs(one - other) > 3 for one, other in combinations(across, 2))


@pytest.fixture
def log(tmp_path, monkeypatch):
    """Six hours at two sites, in order, with no map. `b` asks for half as much as `a`."""
    monkeypatch.chdir(tmp_path)
    rows = [
        (f"2025-01-01 0{hour}:{minute:02}", site, f"/private/{who}{minute % kinds}", who, 1)
        for hour in range(6)
        for minute in range(12 + 6 * hour)
        for site, kinds in (("north", 2), ("south", 3))
        for who in ("a", "b")[: 1 + minute % 2]
    ]
    file = write_csv(tmp_path / "log.csv", "time,station,content,provider,size_gb", rows)
    settings = {"catalogue.file": file, "network.capacity_gb": 3, "market.block_gb": 1}
    return Scenario().with_settings(settings | {"providers.b.value_weight": 1.7})


LEASED = {"leases.hours": 2, "market.mechanism": "bundles", "warmup_hours": 2}
PRICES = {"money.backhaul_per_gb": 1, "money.storage_per_gb_month": 730}


@pytest.mark.parametrize(
    "settings",
    [{"market.mechanism": "lru"}, LEASED, LEASED | {"market.mechanism": "equal_shares"}],
)
def test_a_logs_report_has_no_map_no_users_no_path_and_no_address(log, settings, tmp_path):
    results = run(log, **settings)
    hours, path = results.hours, runs.report(results, tmp_path / "shared.html")
    delay = (hours.delay_ms * hours.requests).sum() / hours.requests.sum()
    for text in (page_text(results), read(path)):
        assert f"Mean delay over requests is {delay:.4g} ms" in text
        assert "Assumed: 20 ms for a hit and 60 ms more for a miss" in text
    page = path.read_text(encoding="utf-8")
    assert [w for w in (str(tmp_path), "/private", 'data-name="users"', "East") if w in page] == []
    assert "north" in read(path, "plots")
    with pytest.raises(InputError, match="no positions"):
        plots.station_map(results)


def test_check_tells_of_a_log_only_what_it_has(log):
    text = world_summary(CacheMarket(log, seed=0, **LEASED))
    rows = len(pd.read_csv("log.csv"))
    assert f"{rows / 6:g}, for {rows / 6:g} GB" in text
    assert [w for w in ("radius", "Coverage", "Users", "Forecasts") if w in text] == []
    assert all(words in text for words in ("20 ms for a hit", "2 hours, run under lru"))


def test_a_lease_is_drawn_in_every_hour_of_its_term(log):
    sites = write_csv(Path("s.csv"), "name,x_m,y_m", [("north", 0, 900), ("south", 0, 0)])
    results = run(log, **LEASED | {"network.sites": sites})
    for hour in (None, 4):
        assert list(key_of(plots.station_map(results, hour=hour)))[1:] == ["a", "b"]  # none empty
    price = results.awards.query("hour == 3").price.mean()
    assert plots.prices(results, hour=4).patches[1].get_width() == pytest.approx(price)


def test_where_nothing_is_random_one_seed_is_played(log):
    market, vary = log.with_settings(PRICES), {"network.capacity_gb": (1, 3)}
    for found in (
        runs.design(market.with_settings({"market.mechanism": "lru"}), vary=vary, progress=False),
        runs.compare(market.with_settings(LEASED), only=True, honest=True, progress=False),
    ):
        assert found.runs.groupby("stage").seed.nunique().max() == 1
        assert len(found.summary["fresh_seeds"]) == 1
        assert "Assumed: 20 ms" in page_text(found)
    assert "one seed, since nothing is random" in page_text(found)


def test_a_strategy_that_draws_meets_every_seed(log):
    market = log.with_settings(LEASED)
    found = runs.incentives(market, candidates=["noisy", HALF], seeds=6, progress=False)
    by_case = found.runs.query("stage == 'search'").groupby("case").seed.nunique()
    assert by_case.filter(like="noisy").tolist() == [3]
    assert by_case.filter(like="shade").tolist() == [1]


def test_ties_that_decide_who_wins_meet_every_seed(by_hand):
    market = by_hand({name: [5] for name in "abcdefgh"}, slots=4)
    found = runs.incentives(market, candidates=[HALF], seeds=4, progress=False)
    assert len(found.summary["fresh_seeds"]) == 4


def test_every_built_in_class_that_draws_is_known_to(by_hand):
    market = by_hand({"a": [10, 6.1, 2.3], "b": [9.2, 5.9, 4]}, slots=2, hours=6)
    keys = {"providers.a.strategy": BIDDING, "operators.net.strategy": SELLING}
    for key, registry in (keys | {"market.mechanism": MECHANISMS}).items():
        for name, entry in registry.entries().items():
            if name not in meta_game._DRAWS and not getattr(entry.traits, "eviction", None):
                one, other = (run(market, seed, **{key: name}).providers for seed in (0, 1))
                assert one.utility.tolist() == pytest.approx(other.utility.tolist()), name


@pytest.mark.parametrize(
    ("settings", "fix"),
    [
        ({"money": False}, "money.storage_per_gb_month"),
        ({"money.storage_per_gb_month": 0}, "money.storage_per_gb_month"),
        ({"market.mechanism": "lru"}, "money.backhaul_per_gb"),
    ],
)
def test_zones_are_not_sized_without_prices(three_sites, settings, fix):  # noqa: F811
    with pytest.raises(InputError, match=f"no prices to choose by.*{fix}"):
        runs.design(three_sites.with_settings(settings), out="o", **BY_ZONE)
    assert not Path("o").exists()


def test_a_site_that_the_log_never_names_has_no_answer(log):
    places = [("north", 0, 900), ("new", 900, 0), ("south", 0, 0)]
    sites = {"network.sites": write_csv(Path("s.csv"), "name,x_m,y_m", places)}
    market = log.with_settings(PRICES | sites | {"market.mechanism": "lru"})
    found = runs.design(market, **BY_ZONE | {"vary": {"network.capacity_gb": (0, 6)}})
    assert found.zones.set_index("zone").capacity_gb.isna().to_dict() == {
        "north": False,
        "new": True,
        "south": False,
    }
    assert "There is no answer for new" in found.summary["finding"]
    assert run(found.folder / "replay.toml").stations.capacity_gb[1] == 3


@pytest.mark.parametrize("by_zone", [True, False])
def test_one_operators_design_resizes_no_station_of_a_rival(by_zone, tmp_path):
    rules = {"hours": 1, "market.mechanism": "bundles", "money.storage_per_gb_month": 5000}
    market = Scenario().with_settings(
        TINY | rules | {"network.zone_size": 3 if by_zone else False, "network.stations": 6}
    )
    question = {"vary": {"network.capacity_gb": (0, 10)}, "maximise": "profit", "by_zone": by_zone}
    found = runs.design(market, operator="mno1", honest=True, out=tmp_path, **question | FEW)
    stations = run(tmp_path / "replay.toml").stations
    assert stations.groupby("zone").operator.nunique().max() == 2
    assert set(stations.query("operator == 'mno2'").capacity_gb) == {25}
    assert stations.query("operator == 'mno1'").capacity_gb.max() <= 10
    assert set(found.stations.query("operator == 'mno2'").capacity_gb) == {25}


def test_a_sampled_lease_pays_what_it_pays_in_a_whole_run(log, tmp_path):

    market = log.with_settings(LEASED | {"leases.hours": 3})  # its warm-up ends in mid-term
    workspace = Workspace(market, Execution(tmp_path / "o", progress=False), 2, 1)
    game = meta_game.MetaGame(workspace)
    player = next(iter(game.honest))
    with workspace.open("incentives", []):
        sampler = Sampler(game)
        drawn = {e.hour for e in sampler.episodes(game.honest, 20, np.random.default_rng(0))}
        payoffs = sampler.payoffs([Tryout(Episode(0, h, 1, {}), player, [HALF]) for h in (1, 4)])
    whole = run(market, **{"providers.a": HALF}).providers.query("provider == 'a'").utility
    assert drawn == {1, 4}
    assert np.ravel(payoffs) == pytest.approx([whole.iloc[0], whole.iloc[1:].sum()])


def test_under_leases_no_rule_is_taken_to_be_truthful_without_a_search(log):
    perfect = log.with_settings(LEASED | {"forecasts.default.method": "perfect"})
    for market, is_guaranteed in (
        (perfect, False),
        (perfect.with_settings({"leases": False}), True),
    ):
        game = meta_game.MetaGame(Workspace(market, Execution(progress=False), 2, 1))
        assert game.truth_is_guaranteed == is_guaranteed
