"""`design`, on markets that can be worked out by hand."""

import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from agents import mechanism
from market import Scenario
from runs import design, report
from runs.batch import workers
from runs.studies.design import read_ranges, search_points
from tests.support import TINY_FLAGS, run

FEW = {"seeds": 2, "search_seeds": 1}


@pytest.mark.parametrize("peak", [(0.0,), (0.37,), (0.93,), (0.2, 0.71), (1.0, 0.4, 0.55)])
def test_the_search_finds_the_top_of_a_hill(peak):
    best = search_points(
        len(peak), lambda point: -np.hypot.reduce(np.array(point, float) - peak, initial=0)
    )
    assert np.array(best, float) == pytest.approx(peak, abs=0.025)


def test_wide_ranges_are_logarithmic_and_whole_keys_stay_whole():
    def accepts(key, value):
        Scenario().with_settings({key: value})

    ranges = read_ranges({"market.block_gb": (1, 100), "market.accuracy": (2, 7)}, accepts)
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
    assert "no better than its neighbour" in flat["finding"]
    assert "no better than" not in free.summary["finding"]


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
    monkeypatch.setattr(workers, "run_task", None)
    assert cli(*words)[:2] == first[:2] != (2, "")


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
    ],
)
def test_a_bad_question_is_refused_before_anything_is_written(cli, words, message):
    status, _, err = cli("design", *TINY_FLAGS, *words, "--out", "o")
    assert (status, message in err, Path("o").exists()) == (2, True, False)
