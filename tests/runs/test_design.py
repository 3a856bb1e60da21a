"""`design`, on markets that can be worked out by hand."""

import json
import shutil
import warnings
from fractions import Fraction
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from agents import mechanism
from market import InputError, Scenario, ScenarioWarning
from runs import design, report, save
from runs.batch import workers
from runs.pages import page_text
from runs.plots.tradeoffs import capacities
from runs.studies.capacities import best_capacities
from runs.studies.designer import read_ranges, search_points
from tests.support import TINY, TINY_FLAGS, run, write_csv

FEW = {"seeds": 2, "search_seeds": 1}
ZONED = ["--by-zone", "--set", "network.zone_size=2"]
BY_ZONE = {"vary": {"network.capacity_gb": (0, 3)}, "by_zone": True, "honest": True, **FEW}


@pytest.mark.parametrize("peak", [(0.0,), (0.37,), (0.93,), (0.2, 0.71), (1.0, 0.4, 0.55)])
def test_the_search_finds_the_top_of_a_hill(peak):
    best = search_points(
        len(peak), lambda point: -np.hypot.reduce(np.array(point, float) - peak, initial=0)
    )
    assert np.array(best, float) == pytest.approx(peak, abs=0.025)


def test_wide_ranges_are_logarithmic_and_whole_keys_stay_whole():
    vary = {"market.block_gb": (1, 100), "market.accuracy": (2, 7)}
    ranges = read_ranges(vary, Scenario().with_settings)
    assert [r.at(Fraction(1, 2)) for r in ranges] == [10, 4]


def test_the_best_list_price_by_hand_and_within_a_limit_on_delay(by_hand):
    # Two slots sell at up to 4 each, or one at up to 10.
    market = by_hand(
        {"a": [10], "b": [4]}, {"market.mechanism": "posted", "market.price": 1}, slots=2
    )
    free = design(market, vary={"market.price": (0, 12)}, **FEW)
    assert 9.7 <= free.summary["settings"]["market.price"] == free.summary["revenue"] < 10
    assert (free.summary["revenue_bound"], free.summary["welfare"]) == (14, 10)
    assert run(free.folder / "replay.toml").hours.revenue[0] == free.summary["revenue"]
    assert not set(free.summary["search_seeds"]) & set(free.summary["fresh_seeds"])
    limited = design(market, vary={"market.price": (0, 12)}, max_delay=0.01, **FEW)
    assert 7.4 <= limited.summary["revenue"] < 8
    assert "frontier" in report(limited).read_text()
    flat = design(market, vary={"market.price": (0, 3)}, maximise="welfare", **FEW).summary
    assert (flat["settings"], flat["gain"]) == ({"market.price": 1}, 0)  # its own wins a tie
    assert free.summary["finding"].startswith("The most revenue is at")
    assert "neighbour" not in free.summary["finding"]


def test_providers_answer_a_plug_ins_setting(by_hand):
    @mechanism("markup")
    class Markup:
        share: int = 1

        def clear(self, auction):
            winners = auction.match().winners
            return winners, self.share * auction.winning_bids(winners)

    market = by_hand({"a": [10]}, {"market.mechanism": "markup"})
    question = {"vary": {"market.share": (0, 1)}, "operator": "net", "budget": 100, **FEW}
    assert design(market, honest=True, **question).summary["objective"] == 10
    assert design(market, **question).summary["objective"] < 1  # alone, it bids next to nothing


def test_one_slot_with_private_values_gets_myersons_reserve(by_hand):
    rules = {"market.mechanism": "bundles", "catalogue.value_spread": 0.5}
    market = by_hand({"a": [1]}, rules | {"operators.net.strategy": "reserve"})
    summary = design(market, vary={"operators.net.price": (0, 3)}, seeds=2, search_seeds=60).summary
    prices = np.append(np.linspace(0, 3, 3000), summary["settings"]["operators.net.price"])
    revenue = prices * stats.lognorm(0.5).sf(prices)
    assert revenue[-1] > 0.95 * revenue.max()
    assert summary["revenue_bound"] == pytest.approx(revenue.max(), rel=0.02)


def test_the_command_resumes_and_stores_plain_numbers(cli, monkeypatch):
    words = ["design", *TINY_FLAGS, "--set", "market.mechanism=entry_fee", "--for", "mno2"]
    words += ["--vary", "market.fee_share=0:1", "--seeds", 2, "--jobs", 1, "--out", "o"]
    first = cli(*words)
    summary = json.loads(Path("o/summary.json").read_text())
    assert {type(summary[k]) for k in ("revenue", "welfare", "delay_ms", "revenue_bound")} == {
        float
    }
    assert 0 < summary["objective"] < summary["revenue"] < summary["revenue_bound"]
    assert (summary["held_out_hours"], "held out" in first[1]) == (None, False)
    started, run_task = [], workers.run_task
    monkeypatch.setattr(workers, "run_task", lambda *task: started.append(1) or run_task(*task))
    assert (cli(*words)[:2], started) == (first[:2], [])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "Vary from 1 to 6 keys"),
        (["--vary", "market.block_gb"], "write each key once"),
        (["--vary", "market.block_gb=9:1"], "the lower first"),
        (["--vary", "market.block_gb=0:9"], "must be above 0"),
        (["--vary", "market.fee_share=0:1"], "not a setting with mechanism = 'matching'"),
        (["--vary", "hours=1:9"], "changes what is measured"),
        (["--vary", "market.block_gb=1:9", "--maximise", "fun"], "revenue"),
        (["--vary", "market.block_gb=1:9", "--for", "mno9"], "no operator 'mno9'"),
        (
            ["--vary", "market.block_gb=1:9", "--for", "mno1", "--maximise", "welfare"],
            "no one operator",
        ),
        (["--vary", "network.capacity_gb=0:9", "--by-zone"], "this map has none"),
        ([*ZONED, "--vary", "market.block_gb=1:9"], "network.capacity_gb alone"),
        ([*ZONED, "--vary", "network.capacity_gb=0:4"], "blocks of 5 GB"),
        ([*ZONED, "--vary", "network.capacity_gb=0:9", "--maximise", "welfare"], "cost of storage"),
    ],
)
def test_a_bad_question_is_refused_before_anything_is_written(cli, words, message):
    status, _, err = cli("design", *TINY_FLAGS, *words, "--out", "o")
    assert (status, message in err, Path("o").exists()) == (2, True, False)


def hourly(by_hand, popularities, more):
    """Two slots, and a content of each of two providers, with these popularities by hour."""
    rows = [
        (hour, name, name, 1, count)
        for hour, pair in enumerate(popularities, 1)
        for name, count in zip("ab", pair, strict=True)
    ]
    file = write_csv(Path("hourly.csv"), "hour,content,provider,size_gb,popularity", rows)
    rules = {"market.mechanism": "posted", "market.price": 1, "catalogue.file": file}
    return by_hand({"a": [1]}, rules | more, slots=2, hours=len(popularities))


@pytest.mark.parametrize("private", [{}, {"catalogue.value_spread": 1e-6}])
def test_a_price_is_chosen_on_two_thirds_of_the_hours_and_measured_on_the_rest(by_hand, private):
    # After the warm-up, a price just under 10 is best for four hours, and then sells in only one.
    popularities = [(90, 90), *[(10, 3)] * 4, (12, 4), (7, 7)]
    market = hourly(by_hand, popularities, {"warmup_hours": 1} | private)
    found = design(market, vary={"market.price": (0, 12)}, honest=True, **FEW)
    summary = found.summary
    assert (summary["chosen_hours"], summary["held_out_hours"]) == ([2, 5], [6, 7])
    assert 9.7 <= summary["settings"]["market.price"] == summary["revenue"] < 10
    assert summary["own"]["revenue"] == 4
    assert summary["revenue_bound"] == pytest.approx(12 + 4 + 7 + 7, rel=1e-4)
    assert "chosen on hours 2 to 5, and measured on 6 to 7, which were held out" in page_text(found)
    assert "fresh seed" not in page_text(found)
    assert run(found.folder / "replay.toml").hours.hour.tolist() == [2, 3, 4, 5, 6, 7]


def test_with_two_hours_nothing_is_held_out(by_hand):
    market = hourly(by_hand, [(10, 4), (10, 4)], {})
    summary = design(market, vary={"market.price": (0, 12)}, honest=True, **FEW).summary
    assert summary["revenue"] == 2 * summary["settings"]["market.price"]
    assert "nothing was held out" in summary["finding"]


@pytest.mark.parametrize(("last", "breaks"), [(4, False), (3, True)])
def test_an_answer_that_breaks_the_limit_on_delay_when_measured_says_so(by_hand, last, breaks):
    market = hourly(by_hand, [(10, 4), (10, 4), (10, last)], {})
    question = {"vary": {"market.price": (0, 12)}, "max_delay": 0.01, "honest": True, **FEW}
    summary = design(market, **question).summary
    assert 3 < summary["settings"]["market.price"] < 4
    assert (summary["within_max_delay"], summary["within_max_delay_when_measured"]) == (
        True,
        not breaks,
    )
    assert ("breaks --max-delay on the held-out hours" in summary["finding"]) == breaks


@pytest.fixture
def three_sites(tmp_path, monkeypatch):
    """Far apart, with capacities of their own. A GB costs 1 an hour, and a hit is worth 0.5."""
    monkeypatch.chdir(tmp_path)
    sites = [("busy", 0, 0, "X", 2), ("calm", 900, 0, "X", 2), ("dead", 1800, 0, "Y", 3)]
    asked = {"busy": [20, 9, 6, 1], "calm": [1, 2, 3, 8], "dead": [1, 0, 2, 1]}
    rows = [
        (hour, site, f"c{content}", "ab"[content % 2], 1, count + (hour == 3))
        for hour in (1, 2, 3)
        for site, counts in asked.items()
        for content, count in enumerate(counts)
    ]
    return Scenario().with_settings(
        {
            "network.sites": write_csv(Path("s.csv"), "name,x_m,y_m,operator,capacity_gb", sites),
            "catalogue.file": write_csv(
                Path("c.csv"), "hour,station,content,provider,size_gb,requests", rows
            ),
            "catalogue.volume": "total",
            "demand": {"users_per_km2": 1000, "noise": False},
            "delay": {"backhaul_base_ms": 50, "backhaul_ms": 0, "downlink_ms": 1},
            "money": {"per_request_second": 10, "storage_per_gb_month": 730},
            "market": {"mechanism": "royalty", "block_gb": 1},
        }
    )


def sized(scenario, capacities):
    """The hours of a run whose sites file has these capacities."""
    sites = pd.read_csv(scenario.network.sites).assign(capacity_gb=capacities)
    sites.to_csv(path := Path(f"sites{''.join(map(str, capacities))}.csv"), index=False)
    return run(scenario, **{"network.sites": path}).hours


def test_capacities_by_zone_are_those_of_brute_force(three_sites):
    every = {sizes: sized(three_sites, sizes) for sizes in product(range(4), repeat=3)}
    answers = []
    for max_delay in (None, 0.0):
        limit_ms = np.inf if max_delay is None else every[2, 2, 3].delay_ms[:2].mean() + 1e-9
        allowed = [sizes for sizes in every if every[sizes].delay_ms[:2].mean() <= limit_ms]
        best, single = (
            max(choices, key=lambda sizes: every[sizes].profit[:2].sum())
            for choices in (allowed, [sizes for sizes in allowed if len(set(sizes)) == 1])
        )
        found = design(three_sites, max_delay=max_delay, **BY_ZONE)
        assert tuple(found.zones.capacity_gb) == best
        assert found.summary["single"]["capacity_gb"] == single[0]
        assert found.zones.profit.sum() == pytest.approx(every[best].profit[2])
        gain = every[best].profit[2] - every[single].profit[2]
        assert found.summary["gain_over_single"] == pytest.approx(gain)
        assert found.zones.gain_over_single.sum() == pytest.approx(gain)
        answers.append(best)
    assert answers[0][2] == 0 < answers[0][1] < answers[0][0]
    assert answers[0] != answers[1]


def test_the_replay_plays_the_capacities_wherever_it_is_saved(three_sites, tmp_path, monkeypatch):
    question = BY_ZONE | {"vary": {"network.capacity_gb": (1, 2)}}
    with warnings.catch_warnings():  # of the empty caches and the fewer hours that were tried
        warnings.filterwarnings("error", "No station has room|.*not played", ScenarioWarning)
        found = design(three_sites, out="first", **question)
    assert found.zones.capacity_gb.tolist() == [2, 1, 0]  # none is tried, below any range
    assert "Some zone is at the end of the range" in found.summary["finding"]
    assert "The storage to put in each station" in report(found).read_text()
    save(found, tmp_path / "far" / "away")
    shutil.rmtree("first")
    monkeypatch.chdir(tmp_path / "far")
    assert run("away/replay.toml").stations.capacity_gb.tolist() == [2, 1, 0]
    assert pd.read_csv("away/zones.csv").capacity_gb.tolist() == [2, 1, 0]


def test_one_operator_leaves_the_zones_of_others_alone(three_sites):
    found = design(three_sites, operator="X", **BY_ZONE)
    assert found.zones.zone.tolist() == ["busy", "calm"]
    replayed = run(found.folder / "replay.toml")
    assert replayed.stations.capacity_gb.tolist() == [*found.zones.capacity_gb, 3]
    own = replayed.operators.query("operator == 'X' and hour == 3").profit.sum()
    assert found.summary["objective"] == pytest.approx(own) == found.zones.profit.sum()


def test_zones_of_a_generated_layout_are_sized_replayed_and_mapped():
    rules = {"hours": 1, "network.zone_size": 2, "market.mechanism": "bundles"}
    market = Scenario().with_settings(TINY | rules | {"money.storage_per_gb_month": 50})
    found = design(market, **BY_ZONE | {"vary": {"network.capacity_gb": (0, 12)}})
    assert found.summary["ranges"] == {"network.capacity_gb": [0, 10]}  # in whole blocks
    stations = run(found.folder / "replay.toml").stations
    planned = found.zones.set_index("zone").capacity_gb
    assert stations.capacity_gb.tolist() == planned[stations.zone].tolist()
    assert sorted(text.get_text() for text in capacities(found).texts) == [*stations.station]
    with pytest.raises(InputError, match="there is no zone 'z3'"):
        run(market, **{"network.zone_capacity_gb.z3": 5})


@pytest.mark.parametrize("seed", range(10))
def test_the_choice_among_trials_is_the_best_that_saves_enough(seed):
    rng, zones = np.random.default_rng(seed), range(4)
    capacity_gb = np.tile([[0.0], [1.0], [2.0]], 4)
    earned, saved_ms = rng.normal(size=(3, 4)), rng.random((3, 4))
    needed_ms = rng.uniform(0.5, 1) * saved_ms.max(axis=0).sum()
    enough = [t for t in product(range(3), repeat=4) if saved_ms[t, zones].sum() >= needed_ms]
    best = max(enough, key=lambda trial: earned[trial, zones].sum())
    assert tuple(best_capacities(capacity_gb, earned, saved_ms, needed_ms)) == best
    nearest = best_capacities(capacity_gb, earned, saved_ms, 99)
    assert nearest.tolist() == saved_ms.argmax(axis=0).tolist()
    assert not best_capacities(capacity_gb[::-1], 0 * earned, saved_ms, 0).any()


@pytest.mark.parametrize("mechanism", ["royalty", "tariff"])
def test_the_best_royalty_is_just_under_the_weight_that_pays_most(by_hand, mechanism):
    # At 1 or more, `a` stays away. Below that, each unit of royalty brings 10 + 4 an hour.
    rules = {"market.mechanism": mechanism, "providers.b.value_weight": 2, "warmup_hours": 1}
    market = by_hand({"a": [10], "b": [4]}, rules, slots=2, hours=2)
    summary = design(market, vary={"market.royalty": (0, 3)}, **FEW).summary
    assert 0.93 < summary["settings"]["market.royalty"] < 1
    assert summary["revenue"] == pytest.approx(14 * summary["settings"]["market.royalty"])
