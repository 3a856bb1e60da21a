import json
from pathlib import Path

import numpy as np
import pytest

from agents import CacheMarket, bidding_strategy, mechanism
from market import InputError, Scenario
from runs import equilibrium, incentives, load
from tests.support import TINY, TINY_FLAGS, run, tiny

FEW = {"seeds": 3, "search_seeds": 2}
QUICK = FEW | {"budget": 100, "progress": False}


def scenario(settings):
    return Scenario().with_settings(settings)


def test_with_one_block_each_and_one_round_nothing_is_gained(tmp_path):
    market = {"network.capacity_gb": 100, "market.block_gb": 100, "network.stations": 2}
    results = incentives(scenario(TINY | market), out=tmp_path, **QUICK)
    assert results.summary["best_strategy"] == {"strategy": "truthful"}
    assert results.search.change.max() == pytest.approx(0, abs=1e-6)
    assert results.search.change.min() < 0


def test_a_gain_by_hand_and_who_pays_for_it(by_hand, tmp_path):
    # Truthfully, a pays 8 for its 10. At best it pays b's 3.1.
    results = incentives(by_hand({"a": [10, 8], "b": [3.1]}), out=tmp_path / "o", **QUICK)
    summary = results.summary
    assert [
        summary[key] for key in ("gain", "gain_low", "gain_high", "absolute_gain")
    ] == pytest.approx([2.45, 2.45, 2.45, 4.9])
    change = results.effects.set_index("role").change
    assert change[["rivals", "operators", "users"]].tolist() == pytest.approx([0, -4.9, 0])
    assert not set(summary["search_seeds"]) & set(summary["fresh_seeds"])


def test_a_ring_gains_under_bundles_where_no_member_does_alone(by_hand, tmp_path):
    market = by_hand({"a": [10], "b": [3], "c": [8]}, {"market.mechanism": "bundles"})
    assert incentives(market, provider="a", out=tmp_path / "a", **QUICK).summary["gain"] == 0
    ring = incentives(market, ring=["a", "c"], out=tmp_path / "r", **QUICK).summary
    assert (ring["best_strategy"], ring["gain"]) == ({"strategy": "truthful"}, pytest.approx(2.5))


def test_an_operator_gains_by_a_reserve_or_by_smaller_blocks(by_hand, tmp_path):
    results = incentives(
        by_hand({"a": [10], "b": [3]}), operator="net", out=tmp_path / "o", **QUICK
    )
    reserves = results.search[results.search.strategy == "reserve"]
    expected = [max(price, 3) if price < 10 else 0 for price in reserves.setting]
    assert reserves["mean"].tolist() == pytest.approx(expected)
    # In eighths, a's blocks outbid each other: seven go for 10/8, and the last for 3/8.
    assert results.search.set_index("candidate")["mean"]["fixed(block_gb=0.125)"] == 73 / 8
    assert results.summary["truthful_utility"] == 3
    assert 73 / 8 <= results.summary["best_utility"] <= 10


def test_the_gain_is_measured_on_fresh_seeds_while_rivals_keep_their_strategies(tmp_path):
    market = {
        "providers.sp1.strategy": "noisy",
        "providers.sp2.share": 2,
        "catalogue.contents": 900,
    }
    summary = incentives(
        scenario(TINY | market), provider="sp2", candidates=["shade"], out=tmp_path, **FEW
    ).summary

    def utility(strategy):
        runs = (
            tiny(seed, **market, **{"providers.sp2.strategy": strategy})
            for seed in summary["fresh_seeds"]
        )
        return sum(one.providers.query("provider == 'sp2'").utility.sum() for one in runs)

    assert summary["gain"] == pytest.approx(utility("shade") / utility("truthful") - 1)
    assert summary["gain_low"] < summary["gain"] < summary["gain_high"]


def test_under_pay_as_bid_only_the_absolute_gain_is_given(cli):
    flags = [*TINY_FLAGS, "--set", "market.mechanism=pay_as_bid", "--seeds", 8, "--jobs", 1]
    status, out, _ = cli(
        "incentives", *flags, "--candidate", '{strategy="shade", factor=0.6}', "--out", "o"
    )
    summary = json.loads(Path("o/summary.json").read_text())
    assert (status, summary["gain"], summary["gain_low"]) == (0, None, None)
    assert summary["absolute_gain_low"] > 0
    assert "lower bound" in out


@pytest.mark.parametrize(("name", "low", "high"), [("matching", 0.7, 1.2), ("bundles", 0, 0)])
def test_the_default_day(tmp_path, name, low, high):
    candidates = [{"strategy": "shade", "factor": factor} for factor in (0.45, 0.9, 1.1)]
    results = incentives(
        scenario({"market.mechanism": name}), candidates=candidates, out=tmp_path, **FEW
    )
    assert low <= results.summary["gain"] <= high


def test_the_default_days_equilibria(tmp_path):
    results = equilibrium(factors=[0.1, 0.25, 0.5, 1.3], compare=["bundles"], out=tmp_path, seeds=2)
    matching, bundles = results.summary["mechanisms"].values()
    assert list(results.summary["profile"].values()) == [{"strategy": "shade", "factor": 0.25}] * 5
    assert list(bundles["profile"].values()) == [{"strategy": "truthful"}] * 5
    assert (matching["on_grid_edge"], bundles["on_grid_edge"], bundles["regret"]) == (
        False,
        False,
        0,
    )
    # When all shade alike the winners stay, and prices fall by the factor.
    assert (matching["revenue"]["ratio"], matching["price_of_anarchy"]) == pytest.approx((0.25, 1))
    assert len(results.mechanisms) == 4


def test_unequal_providers_are_solved_apart_and_the_grids_edge_is_flagged(by_hand, tmp_path):
    market = by_hand({"a": [10, 8], "b": [3]})
    summary = equilibrium(market, factors=[0.4, 0.7], out=tmp_path / "a", **FEW).summary
    assert summary["profile"] == {
        "a": {"strategy": "shade", "factor": 0.4},
        "b": {"strategy": "truthful"},
    }
    assert (summary["on_grid_edge"], summary["regret"]) == (True, 0)
    dealt = scenario(TINY | {"providers.sp2.share": 2, "hours": 1})
    groups = equilibrium(dealt, factors=[0.5], out=tmp_path / "b", **FEW).summary["groups"]
    assert groups == [["sp1", "sp3"], ["sp2"]]


def test_a_market_with_only_a_mixed_equilibrium(by_hand, tmp_path):
    @mechanism("pennies")
    class Pennies:
        """The first block wins, free, if the two bids match. Otherwise the second does."""

        def clear(self, auction):
            return [int(auction.bids[0, 0] != auction.bids[1, 0])], [0]

    market = by_hand({"a": [4], "b": [4]}, {"market.mechanism": "pennies"})
    summary = equilibrium(market, factors=[0.5], out=tmp_path / "o", **FEW).summary
    assert (summary["cycled"], summary["mixed"], summary["regret"]) == (True, True, 0)
    assert [part["probability"] for part in summary["profile"]["a"]["mixture"]] == pytest.approx(
        [0.5, 0.5]
    )
    assert "cycle" in summary["finding"]
    assert summary["welfare"]["equilibrium"] == pytest.approx(4)
    replay = Scenario.from_file(tmp_path / "o" / "replay.toml")
    wins = [run(replay, seed).providers.slots[0] for seed in range(40)]
    assert 10 < sum(wins) < 30


def test_regret_shows_a_profile_that_only_suited_the_search_seeds(by_hand, tmp_path):
    luck = []

    @bidding_strategy("moody")
    class Moody:
        def bid(self, view):  # it shades well on any seed but the first that it meets
            luck.append(view.rng.random())
            return view.net_values * (1 if luck[-1] == luck[0] else 0.5)

    market = by_hand({"a": [10, 8]})
    summary = equilibrium(
        market, candidates=["moody"], seeds=3, search_seeds=1, out=tmp_path / "o"
    ).summary
    assert summary["profile"] == {"a": {"strategy": "truthful"}}
    assert (summary["regret"], summary["absolute_regret"]) == pytest.approx((2, 4))


def test_a_study_resumes_without_rerunning_and_refuses_another_question(cli, started):
    words = ["equilibrium", *TINY_FLAGS, "--factors", "0.3,0.6", "--seeds", 2, "--out", "o"]
    first = cli(*words, "--jobs", 1)
    assert first[0] == 0 and started
    started.clear()
    assert cli(*words, "--jobs", 1)[:2] == first[:2]
    assert not started
    assert cli(*words, "--against", "bundles")[0] == 2
    assert np.isfinite(load("o").replies.utility).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"provider": "sp9"}, "sp1, sp2, sp3"),
        ({"ring": ["sp1"]}, "two providers"),
        ({"provider": "sp1", "operator": "mno1"}, "not several"),
        ({"seeds": 1}, "seeds = 1"),
        ({"candidates": [{"factor": 1}]}, "names no strategy"),
        ({"candidates": [{"strategy": "truthful", "value_weight": 9}]}, "value_weight"),
        ({"scenario": scenario({"market.mechanism": "greedy"})}, "takes no bids"),
    ],
)
def test_bad_questions_are_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        incentives(**{"scenario": scenario(TINY)} | options, out=tmp_path / "o")
    assert not (tmp_path / "o").exists()


def test_an_operators_payoff_counts_its_fees(by_hand, tmp_path):
    # Each slot costs a fee of 2. The first sells for 6 - 2, and the second for 3 - 2.
    market = by_hand({"a": [10], "b": [6], "c": [3]}, {"market.replacement_price": 2}, slots=2)
    half = {"strategy": "withhold", "share": 0.5}
    results = incentives(market, operator="net", candidates=half, out=tmp_path / "o", **FEW)
    assert results.search["mean"].tolist() == pytest.approx([4 + 1 + 2 + 2, 4 + 2])


def test_a_best_deviation_on_the_grids_edge_is_flagged(by_hand, tmp_path):
    market = by_hand({"a": [10, 8], "b": [3]})
    for factors, on_edge in [((0.6, 0.8), True), ((0.2, 0.6, 0.8), False)]:
        tables = [{"strategy": "shade", "factor": factor} for factor in factors]
        summary = incentives(market, candidates=tables, out=tmp_path / str(on_edge), **FEW).summary
        assert (summary["on_grid_edge"], "edge" in summary["finding"]) == (on_edge, on_edge)


def test_a_rings_members_deviate_only_together(tmp_path):
    market = scenario(TINY | {"rings.pair.members": ["sp1", "sp2"]})
    for options, names in [({}, ["sp3"]), ({"ring": "pair"}, ["sp1", "sp2"])]:
        results = incentives(market, candidates="shade", out=tmp_path / names[0], **options | FEW)
        assert results.summary["names"] == names
    for options in ({"provider": "sp2"}, {"ring": ["sp2", "sp3"]}):
        with pytest.raises(InputError, match=r"sp2 is in the scenario's ring pair.*--ring pair"):
            incentives(market, out=tmp_path / "o", **options)


def test_a_provider_named_default_deviates_alone(by_hand, tmp_path):
    # Against b's honest 3, it pays 4 for its 10 and no longer 8. If b shaded too, so would it.
    market = by_hand({"default": [10, 8], "b": [3]})
    tables = [{"strategy": "shade", "factor": factor} for factor in (0.1, 0.5)]
    found = incentives(market, provider="default", candidates=tables, out=tmp_path / "o", **FEW)
    assert (found.summary["best_strategy"]["factor"], found.summary["best_utility"]) == (0.5, 6)
    with pytest.warns(UserWarning, match="names a party 'default'"):
        CacheMarket(market, **{"providers.default.strategy": "shade"})
