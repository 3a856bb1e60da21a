"""Royalties and the tariff, and the two attacks that they are meant to survive."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from agents import CacheMarket, bidding_strategy, mechanism
from market import Call, InputError
from tests.support import CASES, TINY, one_station, run, tiny

EVERYONE = ["sp1", "sp2", "sp3", "sp4", "sp5"]
BUSY = {"hours": 15, "warmup_hours": 9}  # the six busiest hours


def cartel(members, factor):
    ring = {"members": members, "covert": True, "strategy": "divide", "factor": factor}
    return {"rings.all": ring}


@pytest.mark.parametrize("name", ["royalty", "tariff"])
@pytest.mark.parametrize("table", ["providers", "operators"])
def test_the_worked_cases(name, table):
    expected = pd.read_csv(CASES / "places" / f"expected_{name}_{table}.csv")
    found = getattr(run(CASES / "places" / f"{name}.toml"), table)
    assert_frame_equal(found[expected.columns], expected, rtol=1e-5, check_dtype=False)


def test_a_royalty_by_hand(tmp_path):
    # a bids (2 − 0.5) × 6 and b (1 − 0.5) × 10. c would keep nothing, however popular.
    market = one_station(tmp_path, {"a": [6], "b": [10], "c": [99]})
    market |= {"providers.a.value_weight": 2, "providers.c.value_weight": 0.5}
    columns = ["value", "royalty", "payment", "transfer"]
    rows = run(**market, **{"market.mechanism": "royalty"}).providers
    assert rows[columns].to_numpy().tolist() == [[12, 3, 8, 0], [0] * 4, [0] * 4]
    rows = run(**market | {"hours": 2, "market.mechanism": "tariff"}).providers
    assert rows[columns].to_numpy().tolist() == [[0] * 4] * 4 + [[10, 5, 5, 0], [0] * 4]


@pytest.mark.parametrize("draw", range(12))
def test_revenue_never_falls_below_the_royalty_whatever_is_bid(draw):
    @bidding_strategy("wild")
    class Wild:
        def bid(self, view):
            return view.rng.uniform(-3, 1, view.net_values.shape) * 10.0 ** (draw - 6)

    rate, zones = 0.1 * (draw + 1), {"network.zone_size": 1 + draw % 4}
    plays = {"providers.default.strategy": "wild"} if draw % 3 else cartel(EVERYONE[:3], 1e-6)
    market = {"market": {"mechanism": "royalty", "royalty": rate, "block_gb": 5}}
    hours = tiny(draw, **zones, **plays, **market, **{"catalogue.value_spread": 0.4}).hours
    saved = (hours.no_cache_delay_ms - hours.delay_ms) * hours.requests
    assert saved.sum() > 0
    assert (hours.revenue >= rate * saved * (1 - 1e-9)).all()


@pytest.mark.parametrize("name", ["royalty", "tariff"])
@pytest.mark.parametrize("who", ["sp2", "default"])
def test_a_second_name_changes_nothing(name, who):
    market = {"market.mechanism": name, "catalogue.value_spread": 0.4, "network.zone_size": 2}
    one, two = tiny(**market), tiny(**market, **{f"providers.{who}.two_names": True})
    assert one.hours.revenue.sum() > 0
    assert_frame_equal(two.providers, one.providers)
    assert two.scenario.provider("sp2").two_names


def test_a_mechanism_sees_two_bidders_each_with_its_own_requests(tmp_path):
    seen = []

    @mechanism("ticket")
    class Ticket:
        def sell(self, sale):
            seen.append((sale.bidders.tolist(), sale.last_requests.tolist()))
            yield from ()
            return [1, 10, 100]

    market = one_station(tmp_path, {"a": [6], "b": [4]}, hours=3)
    rows = run(**market, **{"market.mechanism": "ticket", "providers.a.two_names": True}).providers
    assert seen == [([0, 1], [0, 0, 0]), ([2, 1], [6, 4, 0]), ([0, 1], [0, 4, 6])]
    assert rows[["provider", "transfer"]].to_numpy().tolist() == [["a", 101], ["b", 10]] * 3


def test_two_names_in_an_open_ring_are_refused():
    with pytest.raises(InputError, match=r"rings\.r\.covert = true"):
        tiny(**{"providers.sp1.two_names": True, "rings.r.members": ["sp1", "sp2"]})


def test_two_names_dodge_an_entry_fee():
    market = BUSY | {"market.mechanism": "entry_fee"}
    honest, one = run(**market), run(**market, **{"providers.sp1.two_names": True})
    utility = [
        results.providers.query("provider == 'sp1'").utility.sum() for results in (one, honest)
    ]
    assert utility[0] / utility[1] == pytest.approx(1.66, abs=0.05)
    assert one.hours.revenue.sum() / honest.hours.revenue.sum() == pytest.approx(0.9, abs=0.02)
    everyone = run(**market, **{"providers.default.two_names": True}).hours.revenue.sum()
    bundles = run(**BUSY, **{"market.mechanism": "bundles"}).hours.revenue.sum()
    assert everyone == pytest.approx(bundles, rel=0.05)


@pytest.mark.parametrize("name", ["matching", "bundles", "entry_fee"])
def test_a_cartel_that_divides_the_lots_pays_only_the_reserves(name):
    market = {"hours": 2, "market.mechanism": name}
    honest, divided = run(**market).hours, run(**market, **cartel(EVERYONE, 1)).hours
    assert divided.revenue.sum() < 1e-9 * honest.revenue.sum()
    assert divided.delay_ms.tolist() == pytest.approx(honest.delay_ms.tolist(), rel=1e-3)


def test_dividing_by_hand(tmp_path):
    market = one_station(tmp_path, {"a": [9], "b": [7], "c": [1]}, slots=3)
    market |= {"operators.net": {"strategy": "reserve", "price": 3}, **cartel(["a", "b", "c"], 0.5)}
    awards = run(**market).awards
    assert awards[["provider", "bid", "price"]].to_numpy().tolist() == [["a", 6, 3], ["b", 5, 3]]


@pytest.mark.parametrize(
    ("name", "attack", "share"),
    [
        ("royalty", {}, 0.64),
        ("royalty", cartel(EVERYONE, 1), 0.5),
        ("tariff", {}, 0.5),
        ("tariff", cartel(EVERYONE, 1), 0.5),
    ],
)
def test_shares_of_the_welfare_under_bundles_on_the_papers_day(name, attack, share):
    welfare = run(**{"market.mechanism": "bundles"}).hours.welfare.sum()
    revenue = run(**{"market.mechanism": name}, **attack).hours.revenue.sum()
    assert revenue / welfare == pytest.approx(share, abs=0.02)


@pytest.mark.parametrize("fill", ["planner", "lru", "lfu", "s3fifo", "gdsf"])
def test_a_tariff_caches_for_subscribers_alone_whatever_they_forecast_or_bid(fill):
    market = {"market.mechanism": "tariff", "market.fill": fill, "catalogue.scale": 0.2}
    market |= {"providers.sp1.value_weight": 0.5, "providers.sp2.value_weight": 3}
    results = tiny(**market)
    rows = results.providers.groupby("provider")[["value", "payment", "served_gb"]].sum()
    assert rows.loc["sp1"].tolist() == [0, 0, 0]
    assert (rows.payment / rows.value)[1:].tolist() == pytest.approx([0.5 / 3, 0.5])
    assert results.operators.revenue.sum() == pytest.approx(rows.payment.sum())
    others = {"forecasts.default.method": "noisy", "providers.sp3.strategy": "shade"}
    assert_frame_equal(tiny(**market, **others).hours, results.hours)


def test_a_tariff_that_all_subscribe_to_fills_as_its_eviction_rule_does():
    few = {"catalogue.scale": 0.2}
    billed = tiny(**few, **{"market.mechanism": "tariff", "market.fill": "gdsf"}).hours
    free = tiny(**few, **{"market.mechanism": "gdsf"}).hours
    assert billed.delay_ms.tolist() == free.delay_ms.tolist()
    assert billed.revenue.tolist() == pytest.approx((free.welfare / 2).tolist())


@pytest.mark.parametrize("name", ["royalty", "tariff"])
def test_a_royalty_that_nobody_can_pay_is_pointed_out(name):
    model = CacheMarket(**TINY, **{"market.mechanism": name, "market.royalty": 1})
    assert "above the royalty of 1" in " ".join(model.cautions)


def test_a_plug_in_charges_a_royalty_only_if_it_says_so():
    class Rule:
        royalty: float = 0.3

        def sell(self, sale):
            yield (yield Call(sale.planned_bundles())).match()

    mechanism("own_word")(Rule)
    mechanism("declared", charges_royalty=True)(Rule)
    plain, billed = (tiny(**{"market.mechanism": n}).providers for n in ("own_word", "declared"))
    assert not plain.royalty.any()
    assert np.allclose(billed.royalty, 0.3 * plain.value)
    assert np.allclose(billed.payment - billed.royalty, 0.7 * plain.payment)
    with pytest.raises(InputError, match="one of 0 or more"):
        tiny(**{"market.mechanism": "declared", "market.royalty": -1})
