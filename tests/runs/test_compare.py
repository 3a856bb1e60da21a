"""`compare`, on markets that can be worked out by hand."""

import numpy as np
import pytest

from market import InputError
from market.config import limits
from runs import compare, load, plots, report
from tests.support import TINY_FLAGS, run, tiny

FEW = {"seeds": 2, "search_seeds": 1}


def test_honest_rows_are_the_means_of_plain_runs_on_the_same_seeds(cli):
    rules = [
        "--against",
        '{mechanism="posted", price=1}',
        "--against",
        '{mechanism="posted", price=2}',
    ]
    words = ["compare", *TINY_FLAGS, *rules, "--against", "lfu", "--honest", "--seeds", 2]
    status, out, _ = cli(*words, "--set", "market.accuracy=50", "--jobs", 1, "--out", "o")
    results = load("o")
    card = results.scorecard.set_index("mechanism")
    assert (status, set(card.play), len(card)) == (0, {"honest"}, 11)
    plain = {
        "matching": {"market.accuracy": 50},
        "posted(price=2)": {"market": {"mechanism": "posted", "price": 2, "block_gb": 5}},
        "lru": {"market.mechanism": "lru"},
    }
    for name, settings in plain.items():
        hours = [tiny(seed, **settings).hours for seed in results.summary["fresh_seeds"]]
        assert card.revenue[name] == pytest.approx(np.mean([h.revenue.sum() for h in hours]))
        assert card.delay_ms[name] == pytest.approx(np.mean([h.delay_ms.mean() for h in hours]))
    assert card.delay_ms_over_lru.to_numpy() == pytest.approx(card.delay_ms - card.delay_ms["lru"])
    assert "If providers are honest, operators profit most under pay_as_bid" in out
    assert "posted(price=1)" in report(results).read_text()


def test_strategic_rows_and_gains_by_hand(by_hand):
    # Truthfully, a pays 8 for its 10, whether its own block or c's sets that price. Under bundles
    # it pays c's 6, or b's 3 if c stands aside.
    market = by_hand({"a": [10, 8], "b": [3], "c": [6]})
    results = compare(market, against="bundles", only=True, budget=1000, **FEW)
    card = results.scorecard.set_index(["mechanism", "play"])
    assert card.revenue["matching", "honest"] == 8
    assert card.revenue["bundles"].tolist() == [6, 6]
    assert card.revenue["matching", "strategic"] < 7
    assert card.liar_gain["matching", "honest"] == pytest.approx(1, abs=0.05)
    bundles = card.loc["bundles", "strategic"]
    assert (bundles.liar_gain, bundles.regret, bundles.ring) == (0, 0, "a, c")
    assert bundles.ring_gain == pytest.approx(7 / 4 - 1, abs=0.02)
    assert run(results.folder / bundles.replay).hours.revenue[0] == 6
    assert "covert ring" in report(results).read_text()
    assert len(plots.scorecard(results).containers) == len(card)


def test_rules_that_are_alike_are_not_ranked(by_hand):
    market = by_hand({"a": [10], "b": [4]})  # one slot, so both are a second-price auction
    results = compare(market, against="bundles", only=True, honest=True, **FEW)
    assert results.summary["most_profit"] == ["matching", "bundles"]
    assert "none is clearly ahead" in results.summary["finding"]


def test_a_rule_that_refuses_the_scenario_is_left_out_unless_it_was_asked_for(by_hand, monkeypatch):
    monkeypatch.setattr(limits, "BUNDLES", 0)
    market = by_hand({"a": [2], "b": [1]})
    assert set(compare(market, honest=True, **FEW).summary["left_out"]) == {
        "bundles",
        "entry_fee",
        "posted",
    }
    with pytest.raises(InputError, match="With posted: Too many bundles"):
        compare(market, against="posted", honest=True, **FEW)
