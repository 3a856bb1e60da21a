"""`equilibrium --operators`, on games of two sellers whose answer is known."""

from itertools import product

import numpy as np
import pytest

from market import Scenario
from runs import equilibrium, incentives
from runs.pages import page_text
from runs.search.fictitious import History
from runs.search.profiles import Player, parts_of
from tests.support import CASES, one_station, run, write_csv

QUICK = {"operators": True, "seeds": 2, "progress": False}
SLOTS = 12
LADDER = np.arange(SLOTS, 0, -1) / SLOTS


def two_sellers(folder, values, apart_m, slots):
    """One provider with contents of these values, and operators X and Y with a station each.

    Far apart, each has a user of its own, and a bundle needs a slot of both.
    """
    settings = one_station(folder, {"a": values}, slots) | {"market.mechanism": "bundles"}
    write_csv(folder / "s.csv", "x_m,y_m,operator", [(0, 0, "X"), (apart_m, 0, "Y")])
    write_csv(folder / "p.csv", "x_m,y_m,users", [(0, 0, 1), (apart_m, 0, 1)])
    return Scenario().with_settings(settings)


def income_by_formula(price, multiple, rivals_price, rivals_multiple):
    """With one bidder, a bundle sells at its reserves if its block is worth more than both."""
    block_gb = (multiple + rivals_multiple) / 2
    ends = block_gb * np.arange(int(SLOTS / block_gb + 1e-9) + 1)
    worth = np.diff(np.interp(ends, np.arange(SLOTS + 1), np.cumsum([0, *LADDER])))
    sold = np.sum(2 * worth > (price + rivals_price) * block_gb)
    return 2 * price * block_gb * sold  # the two users share the backhaul, which takes 2 ms


def test_complements_settle_where_brute_force_finds_no_better_terms(tmp_path):
    market = two_sellers(tmp_path, LADDER, 5000, SLOTS)
    results = equilibrium(market, budget=8000, out=tmp_path / "o", **QUICK)
    terms = [
        (table["price_per_gb"], table["block_multiple"])
        for table in results.summary["operator_profile"].values()
    ]
    incomes = results.parties.query("play == 'equilibrium' and metric == 'income'")["mean"]
    grid = list(product(np.linspace(0, 2, 201), np.geomspace(0.25, 24, 40)))
    assert results.summary["converged"]
    for own, rival, income in zip(terms, terms[::-1], incomes, strict=True):
        assert income == pytest.approx(income_by_formula(*own, *rival))
        assert max(income_by_formula(*other, *rival) for other in grid) < 1.03 * income


def test_complements_split_the_whole_value_of_equal_contents(tmp_path):
    # Nash's (1953) demand game: in every equilibrium with trade, the demands add up to the value.
    results = equilibrium(two_sellers(tmp_path, [1] * 4, 5000, 4), out=tmp_path / "o", **QUICK)
    summary, text = results.summary, page_text(results)
    assert results.starts.converged.all()
    assert results.starts.revenue.tolist() == pytest.approx([16, 16], rel=0.02)
    terms = results.terms[results.terms.start == summary["start"]]
    assert terms.reserve_per_gb.sum() == pytest.approx(4, rel=0.02)
    assert (terms.offered_share.tolist(), terms.sold_share.tolist()) == ([1, 1], [1, 1])
    assert "operators set terms; providers truthful" in text
    assert "X proposes blocks of" in summary["finding"]
    assert "tolerance of 2%" in summary["finding"]


def test_even_operators_at_one_spot_are_no_rivals_under_bundles(tmp_path):
    # The plan gives each a bundle whatever it charges, so each takes that bundle's whole value.
    market = two_sellers(tmp_path, [1] * 2, 1, 4)
    summary = equilibrium(market, budget=800, out=tmp_path / "o", **QUICK).summary
    assert summary["converged"]
    assert summary["revenue"]["equilibrium"] == pytest.approx(8, rel=0.02)


def test_no_start_is_called_settled_that_a_higher_reserve_would_break(tmp_path):
    # With both reserves at 2.5, where one start begins, Y gains 16% by moving to 2.9.
    scenario = Scenario.from_file(CASES / "two_sellers" / "scenario.toml")
    results = equilibrium(scenario, budget=100, out=tmp_path, **QUICK | {"seeds": 4})
    summary, replay = results.summary, Scenario.from_file(tmp_path / "replay.toml")

    def income(name, **changes):
        market = replay.with_settings(changes)
        rows = [run(market, seed).operators for seed in summary["fresh_seeds"]]
        rows = [table[table.operator == name] for table in rows]
        per_gb = replay.money.backhaul_per_gb
        return sum((t.revenue + t.fee + per_gb * t.backhaul_saved_gb).sum() for t in rows)

    for name, table in summary["operator_profile"].items():
        staying, price = income(name), table["price_per_gb"]
        steps = [{f"operators.{name}.price_per_gb": k * price} for k in (0.85, 1.05, 1.16)]
        assert max(income(name, **step) for step in steps) / staying - 1 < summary["regret"] + 0.03
    assert summary["regret"] == results.starts.regret.min()
    assert (summary["converged"], len(summary["terms"])) == (summary["regret"] <= 0.02, 2)


def test_a_best_reserve_does_not_stop_the_sale_now_and_then(tmp_path):
    # Users vary, so X's income rises up to a reserve of about 2.84, and is gone by 3.
    terms = {"operators.default": {"strategy": "sale_terms", "price_per_gb": 2.49}}
    market = Scenario.from_file(CASES / "two_sellers" / "scenario.toml").with_settings(terms)
    found = incentives(market, operator="X", seeds=2, budget=150, out=tmp_path, progress=False)

    def income(table):
        played = market.with_settings({"operators.X": table})
        return sum(run(played, seed).operators.revenue[::2].sum() for seed in range(900, 930))

    grid = [{"strategy": "sale_terms", "price_per_gb": price} for price in (2.8, 2.85, 2.9)]
    assert income(found.summary["best_strategy"]) > 0.97 * max(map(income, grid))


def test_a_lone_operator_sets_a_reserve_near_the_highest_value(by_hand):
    market = by_hand({"a": [10], "b": [3]}, {"market.mechanism": "bundles"})
    summary = equilibrium(market, budget=500, **QUICK).summary
    assert (summary["groups"], summary["revenue"]["truthful"]) == ([["net"]], 3)
    assert 9.7 < summary["revenue"]["equilibrium"] <= 10


def test_operators_take_turns_and_mix_only_once_play_cycles():
    a, x, y = Player("provider", "a", ("a",)), *(Player("operator", n, (n,)) for n in "XY")
    tables = [{"strategy": "reserve", "price": price} for price in range(12)]
    history = History("start", [[a], [x], [y]], {}, [[a.honest, table, table] for table in tables])
    turns = []
    for _ in range(6):
        turns.append(history.asked)
        history.gains.append([0, 0, 0])
    assert (turns, history.profile[x]) == ([[1], [2], [1], [2], [0, 1], [0, 2]], tables[-1])
    history.cycled = True
    assert (history.asked, len(parts_of(history.profile[x]))) == ([0, 1, 2], 8)
    history.forget()
    assert [table for table, _ in parts_of(history.profile[x])] == tables[-4:]


def test_under_matching_an_operator_takes_what_rivals_for_one_slot_would_keep(by_hand):
    # Whatever the two bid, the slot sells at any reserve below the higher value, and at none above.
    summary = equilibrium(by_hand({"a": [10], "b": [3]}), budget=1500, **QUICK).summary
    assert summary["converged"]
    assert 9.7 < summary["revenue"]["equilibrium"] <= 10
