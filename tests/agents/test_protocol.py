"""Mechanisms that own their hour, and the checks on what they answer."""

import sys
from pathlib import Path

import numpy as np
import pytest

from agents import CacheMarket, bidding_strategy, selling_strategy
from market import Call, InputError, Outcome, Placement, StrategyError, mechanism
from runs import load_plugin
from tests.support import one_station, run, tiny, write_csv

CLOCK = Path(__file__).parents[2] / "examples" / "clock.py"


def selling_by(sell, **traits):
    mechanism("mine", **traits)(type("Mine", (), {"sell": lambda self, sale: sell(sale)}))
    return {"market.mechanism": "mine"}


def test_a_loser_can_be_charged_and_operators_share_by_the_slots_that_they_offer(tmp_path):
    def sell(sale):
        yield (yield Call(sale.slots_in([0]))).match()
        return [-1, 5]

    market = one_station(tmp_path, {"a": [10], "b": [4]})
    sites = [(0, 0, "near", 1), (900, 0, "far", 3)]
    market["network.sites"] = write_csv(tmp_path / "t.csv", "x_m,y_m,operator,capacity_gb", sites)
    results = run(**market, **selling_by(sell))
    accounts = results.providers[["value", "payment", "transfer", "utility"]]
    assert accounts.to_numpy().tolist() == [[10, 3, -1, 7], [0, 5, 5, -5]]
    assert results.operators.set_index("operator").revenue.to_dict() == {"far": 3, "near": 5}
    assert results.hours.revenue[0] == 8


def test_bids_for_any_sets_follow_what_each_block_has_won():
    def sell(sale):
        for round_, sets in enumerate([[[0, 1], [2]], [[1, 2], [3]], [{0, 2, 3}]], 1):
            yield (yield Call(sale.bundles(sets), round_, 3)).match()

    awards = tiny(**selling_by(sell), **{"market.replacement_price": 0.5}).awards
    lots = awards.groupby(["hour", "round", "provider", "block"])[["bid", "value", "fee"]].sum()
    assert awards.groupby(["hour", "provider", "block"])["round"].nunique().max() > 1
    assert lots.bid.to_numpy() == pytest.approx(lots.value - lots.fee)


def test_the_example_clock_by_hand(tmp_path):
    # The price starts at 0.1 and doubles. At 6.4, only a's block of 10 is still keen.
    load_plugin(CLOCK)
    rules = {"market.mechanism": "clock", "market.step": 1, "market.rebate": 0.5}
    results = run(**one_station(tmp_path, {"a": [10], "b": [4]}), **rules, **{"record.bids": True})
    assert results.providers.payment.tolist() == pytest.approx([6.4 - 1.6, -1.6])
    assert results.awards["round"].tolist() == [8]
    assert results.bids.groupby("round").won.sum().tolist() == [0] * 7 + [1]


def awarding(*answers, stations=(0, 1)):
    def sell(sale):
        for winners, prices in answers:
            yield Call(sale.slots_in(stations))
            yield Outcome(winners, prices)

    return sell


def yielding(make, transfers=None):
    def sell(sale):
        yield make(sale)
        return transfers

    return sell


def slot(sale):
    return Call(sale.slots_in([0]))


@pytest.mark.parametrize(
    ("sell", "words"),
    [
        (
            awarding(([0, 1, 2, 7, 8, 9], [0] * 6), stations=[0] * 6),
            "more slots than a station offers",
        ),
        (awarding(([0, 0], [0, 0]), stations=[1, 1]), "in a station twice"),
        (awarding(([0, -1], [1e308, 0])), "price that is NaN, below the reserve or above"),
        (awarding(([0, -1], [-1, 0])), "below the reserve"),
        (awarding(([0.5, -1], [0, 0])), "neither a row"),
        (awarding(([0], [0]), stations=[4]), "numbers from 0 to 3"),
        (yielding(slot, [1, 2]), "transfer for each of 3 bidders"),
        (yielding(slot, [1, 2, np.inf]), "finite transfer"),
        (yielding(lambda sale: Outcome([], [])), "no call to award"),
        (yielding(lambda sale: Call([0, 1])), "other than lots"),
        (yielding(lambda sale: Call(sale.slots_in([0]), progress=1)), "progress"),
        (yielding(lambda sale: Call(sale.slots_in([0]), reserves=[-1])), "below the lots' own"),
        (yielding(lambda sale: Call(sale.bundles([[0, 0]]))), "none of them twice"),
        (yielding(lambda sale: Placement([0, 0], [1, 1])), "in a station twice"),
        (yielding(lambda sale: Placement(range(6), [0] * 6)), "more slots"),
        (yielding(lambda sale: Placement([999], [0])), "does not exist"),
        (yielding(lambda sale: sale.worth), "takes_bids=False"),
        (yielding(lambda sale: "sold"), "yielded str"),
        (yielding(lambda sale: sys.exit(0)), "raised SystemExit"),
        (lambda sale: None, "yields nothing"),
    ],
)
def test_a_faulty_answer_is_refused_and_the_mechanism_named(sell, words):
    with pytest.raises(StrategyError, match=f"mechanism 'mine'.* hour 1, .*{words}"):
        tiny(**selling_by(sell))


def test_a_mechanism_cannot_make_room_by_changing_what_it_is_shown():
    def sell(sale):
        for shown in (sale.slots, sale.reserves, sale.bidders, sale.districts[0]):
            shown.setflags(write=True)
            shown += 1
        for call in sale.rounds():
            auction = yield call
            outcome = auction.match()
            auction.bids[:], auction.reserves[:] = 1e9, 1e9
            yield outcome

    assert tiny(**selling_by(sell)).awards.equals(tiny().awards)


def test_an_operator_cannot_sell_more_by_changing_its_view():
    @selling_strategy("double")
    class Double:
        def offer(self, view):
            view.slots.setflags(write=True)
            view.slots[:] *= 2
            return view.slots

    with pytest.raises(StrategyError, match=r"'double' of mno1.*0 to view\.slots"):
        tiny(**{"operators.mno1.strategy": "double"})


def test_a_strategy_sees_no_rivals_values_and_knows_what_its_blocks_hold():
    seen = []

    @bidding_strategy("reader")
    class Reader:
        def bid(self, view):
            assert view.net_values.base is None
            seen.append((view.contents, view.popularity, view.owners))
            return view.net_values

    ring = {"rings.r": {"members": ["sp1", "sp3"], "strategy": "reader"}}
    stored = tiny(hours=1, **ring, **{"record.contents": True}).contents.query("provider != 'sp2'")
    pieces, popularity, owners = seen[0]
    columns = ["provider", "content", "from_gb", "to_gb"]
    assert pieces[columns].equals(stored[columns].reset_index(drop=True))
    assert pieces.groupby("row").popularity.sum().to_numpy() == pytest.approx(popularity)
    assert pieces.groupby("row").provider.first().tolist() == [["sp1", "sp3"][n] for n in owners]


@pytest.mark.parametrize("method", ["__init__", "bid", "observe"])
def test_a_strategy_that_exits_fails_the_run(method):
    methods = {"bid": lambda self, view: view.net_values, method: lambda *_: sys.exit()}
    bidding_strategy("quitter")(type("Quitter", (), methods))
    with pytest.raises(StrategyError, match=r"'quitter' of sp1.*SystemExit"):
        tiny(**{"providers.sp1.strategy": "quitter"})


def test_a_covert_rings_members_are_priced_apart(tmp_path):
    market = one_station(tmp_path, {"a": [10], "b": [3], "c": [8]}) | {
        "market.mechanism": "bundles"
    }

    def revenue(**ring):
        return run(**market, **{"rings.r": {"members": ["a", "c"], **ring}}).hours.revenue[0]

    assert (revenue(), revenue(covert=False), revenue(covert=True)) == (3, 3, 8)
    with pytest.raises(InputError, match=r"rings\.r\.covert = 1: must be true or false"):
        revenue(covert=1)


def test_declarations_are_checked_and_heeded():
    with pytest.raises(InputError, match="Did you mean 'truthful'"):
        mechanism("m", guarantees=["truthfull"])
    rules = selling_by(
        yielding(slot), refuses={"accuracy": "it is exact"}, check=lambda sale: [sale.hour]
    )
    assert tiny(**rules).meta["warnings"][0] == "1"
    assert "Nothing was sold" in tiny(**rules).meta["warnings"][1]
    with pytest.raises(InputError, match=r"market\.accuracy has no meaning.*it is exact"):
        tiny(**rules, **{"market.accuracy": 5})


@pytest.mark.parametrize("name", ["posted", "lru"])
def test_a_plug_in_may_not_take_a_built_in_name(name):
    with pytest.raises(InputError, match=f"'{name}' is built in"):
        mechanism(name)(type("Mine", (), {"clear": lambda self, auction: auction.match()}))


def test_a_plug_in_within_a_mixture_counts_as_in_play():
    bidding_strategy("inner")(type("Inner", (), {"bid": lambda self, view: view.net_values}))
    table = {"strategy": "mixed", "mixture": [{"strategy": "inner", "probability": 1}]}
    assert "inner" in [c.entry.name for c in CacheMarket(**{"providers.sp1": table}).choices()]
