"""`compare`, on markets that can be worked out by hand."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from market import Call, InputError, Scenario, mechanism
from market.config import limits
from runs import compare, load, plots, report
from runs.pages import page_text
from runs.studies.ranking import _versus
from tests.support import CASES, TINY, TINY_FLAGS, one_station, run, tiny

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
    assert (status, set(card.play), len(card)) == (0, {"honest"}, 14)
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
    assert card.surplus.to_numpy() == pytest.approx(card.welfare)  # nothing costs anything
    lead = results.summary["most_truthful_profit"]
    assert (results.summary["most_profit"][0], card.truthful[lead].all()) == ("pay_as_bid", True)
    assert out.startswith(f"Of the truthful rules, operators profit most under {lead[0]}")
    assert not card.truthful[["matching", "pay_as_bid"]].any()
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
    assert "one of several" in results.summary["finding"]
    assert "covert ring" in report(results).read_text()
    assert len(plots.scorecard(results).containers) == len(card)


def test_rules_that_are_alike_are_called_so(by_hand):
    market = by_hand({"a": [10], "b": [4]})  # one slot, so both are a second-price auction
    results = compare(market, against="bundles", only=True, honest=True, **FEW)
    assert results.summary["most_profit"] == ["matching", "bundles"]
    assert results.summary["most_truthful_profit"] == ["bundles"]
    alike = honestly(market, "bundles", {"mechanism": "entry_fee", "fee_share": 0}).summary
    assert "under bundles and entry_fee(fee_share=0) alike (4 request-ms" in alike["finding"]
    assert "No rule keeps any revenue against a cartel" in results.summary["finding"]


def test_a_rule_that_refuses_the_scenario_is_left_out_unless_it_was_asked_for(by_hand, monkeypatch):
    monkeypatch.setattr(limits, "BUNDLES", 0)
    market = by_hand({"a": [2], "b": [1]})
    assert set(compare(market, honest=True, **FEW).summary["left_out"]) == {
        "bundles",
        "entry_fee",
        "posted",
        "royalty",
    }
    with pytest.raises(InputError, match="With posted: Too many bundles"):
        compare(market, against="posted", honest=True, **FEW)


def honestly(scenario, *against):
    return compare(scenario, against=against, only=True, honest=True, **FEW)


def test_a_cartel_leaves_only_royalties_and_list_prices(by_hand):
    @mechanism("own_bid", charges_royalty=True)
    class OwnBid:
        royalty: float = 0.2

        def clear(self, auction):
            winners = auction.match().winners
            return winners, auction.winning_bids(winners)

    # The slot is worth 10 to a in each of two hours. A tariff has nothing to go by in the first.
    market = by_hand({"a": [10], "b": [4]}, hours=2)
    posted = {"mechanism": "posted", "price": 3}
    results = honestly(market, "pay_as_bid", "royalty", "tariff", "own_bid", posted)
    card = results.scorecard.set_index("mechanism")
    expected = {  # with honest bids, and against the cartel
        "matching": (8, 0),
        "pay_as_bid": (20, 0),
        "royalty": (10 + 4, 10),
        "tariff": (5, 5),
        "own_bid": (20, 4),
        "posted(price=3)": (6, 6),
        "lru": (0, 0),
    }
    for name, revenues in expected.items():
        assert (card.revenue[name], card.cartel_revenue[name]) == pytest.approx(revenues, abs=1e-3)
    assert "most revenue is kept under royalty (10 request-ms)" in results.summary["finding"]
    assert card.shut_out[["matching", "tariff", "none"]].tolist() == [0.5, 0.75, 1]

    ax = plots.revenue_at_risk(results)
    names = [label.get_text().split()[0] for label in ax.get_yticklabels()]
    falls = dict(zip(names, ax.collections[0].get_segments(), strict=True))
    assert "lru" not in falls
    assert falls["royalty"][:, 0] == pytest.approx([10, 14])


def test_a_lone_provider_is_its_own_cartel(by_hand):
    card = honestly(by_hand({"a": [10]}), "pay_as_bid").scorecard.set_index("mechanism")
    assert card.revenue["pay_as_bid"] == 10
    assert card.cartel_revenue["pay_as_bid"] < 1e-3


@pytest.mark.parametrize("has_two", [False, True])
def test_a_second_name_dodges_an_entry_fee_but_no_royalty(by_hand, has_two):
    # In hour 2, a stand-in with b's bids of 6 and 4 would add 6 - 4 to the two slots' total. So a,
    # which keeps 10 - 4 in each hour, pays a fee of half of 2.
    more = {"providers.a.two_names": True} if has_two else {}
    market = by_hand(
        {"a": [10], "b": [6, 4]}, more | {"providers.a.value_weight": 1.0}, slots=2, hours=2
    )
    market = market.with_settings({"providers.b.value_weight": 0.99})
    fee = {"mechanism": "entry_fee", "fee_share": 0.5}
    card = honestly(market, fee, "royalty").scorecard.set_index("mechanism")
    kept = 2 * (10 - 0.99 * 4)
    assert card.two_names_gain["entry_fee(fee_share=0.5)"] == pytest.approx(
        kept / (kept - 0.99) - 1
    )
    assert (card.two_names["royalty"], card.two_names_gain["royalty"]) == ("a", 0)


def test_with_zones_and_money_each_provider_has_its_bill_and_its_change_from_lru():
    scenario = Scenario.from_dict({}).with_settings(
        TINY | {"network.zone_size": 2, "catalogue.locality": 1, "money.backhaul_per_gb": 0.01}
    )
    results = honestly(scenario, "royalty")

    def sums(mechanism):
        seeds = results.summary["fresh_seeds"]
        rows = pd.concat(
            run(scenario, s, **{"market.mechanism": mechanism}).providers for s in seeds
        )
        rows = rows.assign(
            waited=rows.requests * rows.delay_ms, hits=rows.requests * rows.hit_ratio
        )
        return rows.groupby("provider").sum(numeric_only=True) / len(seeds)

    own, lru = sums("royalty"), sums("lru")
    found = results.by_provider.query("mechanism == 'royalty'")
    assert found.delay_change.tolist() == pytest.approx([*own.waited / lru.waited - 1])
    assert found.utility_over_lru.tolist() == pytest.approx([*own.utility - lru.utility])
    assert found.bill_per_gb.tolist() == pytest.approx([*own.payment / own.served_gb])
    row = results.scorecard.set_index("mechanism").loc["royalty"]
    assert row.bill_per_1000_hits == pytest.approx(1000 * own.payment.sum() / own.hits.sum())
    assert row.cartel_revenue == pytest.approx(own.royalty.sum())
    assert row.surplus == pytest.approx(own.value.sum() + row.profit - own.payment.sum())
    assert f"{found.delay_change.max():+.1%}" in page_text(results)


def test_a_baseline_that_profits_most_is_named_first(by_hand):
    money = {"money.backhaul_per_gb": 1, "money.storage_per_gb_month": 1}
    market = by_hand({"a": [10]}, money | {"market.mechanism": "posted", "market.price": 40})
    summary = honestly(market).summary
    assert set(summary["most_profit"]) <= {"lru", "gdsf", "greedy"}
    assert "posted sold nothing. Its prices are too high" in summary["finding"]
    assert "more than 25% of its least price" in summary["finding"]


@pytest.mark.parametrize(
    ("settings", "why"),
    [
        ({"mechanism": "royalty", "royalty": 1}, "no provider's value weight is above"),
        ({"mechanism": "tariff"}, "there is only one hour"),
        ({"mechanism": "bundles", "block_gb": 2}, "No station has room"),
    ],
)
def test_a_rule_that_sold_nothing_says_why(by_hand, settings, why):
    [(name, said)] = honestly(by_hand({"a": [10]}), settings).summary["unsold"].items()
    assert name.startswith(settings["mechanism"])
    assert why in said


def test_a_plug_in_that_fails_under_attack_keeps_its_other_figures(by_hand):
    @mechanism("two_tickets")
    class TwoTickets:
        def sell(self, sale):
            auction = yield Call(sale.planned_bundles())
            yield auction.match()
            return [1.0, 1.0]

    results = honestly(by_hand({"a": [10], "b": [4]}), "two_tickets")
    row = results.scorecard.set_index("mechanism").loc["two_tickets"]
    assert (row.revenue, row.cartel_revenue, np.isnan(row.two_names_gain)) == (4 + 2, 2, True)
    assert "two_tickets fails under attack" in page_text(results)


@pytest.mark.parametrize(
    ("ours", "said"),
    [
        (0.1 + 0.2, "the same"),
        (0.4, "0.1 EUR more"),
        ([0.2, 0.6, 0.2, 0.6], "perhaps 0.1 EUR more"),
    ],
)
def test_a_difference_of_rounding_is_a_tie_and_an_unclear_one_is_not(ours, said):
    rule, rival = (SimpleNamespace(figures={"surplus": np.full(4, x)}) for x in (ours, 0.3))
    assert _versus(rule, rival, "surplus", "EUR") == f"{said} surplus"


def test_what_the_towns_providers_are_worth_to_their_operator():
    town = Scenario.from_file(Path(__file__).parents[2] / "examples" / "town" / "by_site.toml")
    town = town.with_settings({"market": {"mechanism": "tariff", "fill": "gdsf", "block_gb": 15}})
    results = compare(town, honest=True, only=True, seeds=2, progress=False)
    rows = results.by_provider.query("mechanism == 'tariff'").set_index("provider")
    worth = {"clips": -0.07, "films": 3.81, "news": 0.10, "series": 2.65}
    assert rows.worth_to_operators.to_dict() == pytest.approx(worth, abs=0.01)
    value = 2 * rows.bill  # at a royalty of a half
    assert rows.bargained_bill.tolist() == pytest.approx((value - rows.worth_to_operators) / 2)
    assert "would rather serve films, series for nothing" in results.summary["finding"]
    assert results.by_provider.query("mechanism == 'lru'").worth_to_operators.isna().all()


def test_holding_out_against_an_auction_by_hand(tmp_path):
    # a wins the one slot for b's 3. Shut out, b wins it for c's 2, and c's bids never matter.
    market = one_station(tmp_path, {"a": [10], "b": [3], "c": [2]}) | {
        "market.mechanism": "bundles"
    }
    market |= {"rings.r": {"members": ["c"]}}
    results = compare(
        Scenario().with_settings(market), honest=True, only=True, seeds=2, progress=False
    )
    rows = results.by_provider.query("mechanism == 'bundles'")
    assert rows.worth_to_operators.tolist() == pytest.approx([0 - 2, 3 - 2, 0])
    assert rows.bargained_bill.tolist() == pytest.approx([6, -0.5, 0])


def test_leases_meet_equal_shares_and_a_shared_cache_whatever_the_operators_terms():
    settings = {"market.mechanism": "bundles", "operators.one.strategy": "withhold", "hours": 6}
    scenario = Scenario.from_file(CASES / "leases" / "scenario.toml").with_settings(settings)
    results = compare(scenario, honest=True, only=True, seeds=2, progress=False)
    welfare = results.scorecard.set_index("mechanism").welfare
    shared = run(scenario, **{"market.mechanism": "lru", "operators": {}}).hours.welfare.sum()
    assert welfare["lru"] == pytest.approx(shared)
    change = f"{welfare['equal_shares'] / shared - 1:+.1%} under equal_shares"
    assert change in results.summary["finding"]
