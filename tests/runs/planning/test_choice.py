"""The choice against brute force, the parent against libCacheSim, and the replay against a run."""

import re
from itertools import product

import numpy as np
import pandas as pd
import pytest

from agents import CacheMarket
from market import Scenario
from market.replay import Caches, Requests
from runs import load
from runs.planning.knapsack import best_sizes
from runs.planning.log import Piece
from runs.planning.network import _fetches
from runs.planning.wording import whether_to_sell
from tests.runs.planning.conftest import invent_log
from tests.support import libcachesim_hits

DISKS = {0.0: 0, 0.008: 3, 0.03: 7, 0.1: 16}
PRICES = {
    "warmup_hours": 2,
    "plan.held_out_hours": 4,
    "plan.disks": [{"gb": gb, "per_month": price} for gb, price in DISKS.items() if gb],
    "money.backhaul_per_gb": 0.5,
    "plan.backhaul_per_mbps_month": 20,
}
MONTHS = {"choose": 6 / 730, "held_out": 4 / 730}


def with_publishers(log):
    return log.assign(publisher=np.where(log.content.str[-1] < "5", "films", "news"))


def savings(curves, period, per_hit=0.0):
    """By site, rule and size, from the formula."""
    rows = curves[curves.period == period].set_index(["station", "rule", "capacity_gb"])
    no_cache = rows.groupby(["station", "rule"]).peak_mbps.transform("max")
    by_month = (0.5 * (rows.sent_gb - rows.fetched_gb) + per_hit * rows.hits) / MONTHS[period]
    price = rows.index.get_level_values("capacity_gb").map(DISKS)
    return (by_month + 20 * (no_cache - rows.peak_mbps) - price).dropna().to_dict()


@pytest.mark.parametrize("seed", range(40))
def test_the_knapsack_is_brute_forces(seed):
    rng = np.random.default_rng(seed)
    unit = 10.0 ** rng.integers(-9, 9)
    price = unit * np.r_[0, np.sort(rng.integers(0, 20, 3))] / 10
    saving = unit * np.c_[np.zeros(5), rng.normal(1, 1, (5, 3))]
    budget, sites = unit * rng.integers(0, 50) / 10, np.arange(5)
    every = np.array([*product(range(4), repeat=5)])
    allowed = every[price[every].sum(axis=1) <= budget * (1 + 1e-12)]
    sizes = best_sizes(saving, price, budget)
    assert sizes.tolist() == allowed[saving[sites, allowed].sum(axis=1).argmax()].tolist()


@pytest.mark.parametrize("spread", [0, 0.01, 1])
def test_with_many_sites_the_knapsack_is_a_plain_table_of_budgets(spread):
    rng, cents = np.random.default_rng(0), np.array([0, 13, 37, 71, 190])
    saving = np.sqrt(cents) * rng.lognormal(0, spread, (200, 5))
    best = np.zeros(20_001)  # for each budget in cents
    for own in saving:
        shifted = [np.r_[np.full(c, -np.inf), best[: len(best) - c]] for c in cents]
        best = (shifted + own[:, None]).max(axis=0)
    for budget in (13, 1234, 4999, 20_000):
        sizes = best_sizes(saving, cents / 100, budget / 100)
        assert cents[sizes].sum() <= budget
        assert saving[np.arange(200), sizes].sum() == pytest.approx(best[budget], rel=1e-12)


@pytest.mark.parametrize(
    ("budget", "maximise"), [(None, "profit"), (17, "profit"), (8, "profit"), (26, "surplus")]
)
def test_the_choice_is_brute_forces(plan, budget, maximise):
    found = plan(invent_log(), PRICES | {"plan.budget_per_month": budget}, maximise=maximise)
    per_hit = 0.02 * 0.06 if maximise == "surplus" else 0
    choosing, held_out = (savings(found.curves, period, per_hit) for period in MONTHS)

    def total(saving, rule, sizes):
        return sum(saving[site, rule, gb] for site, gb in zip("abc", sizes, strict=True))

    lists = [s for s in product(DISKS, repeat=3) if sum(map(DISKS.get, s)) <= (budget or np.inf)]
    options = [*product(found.curves.rule.unique(), lists)]
    rule, sizes = max(options, key=lambda option: total(choosing, *option))
    assert any(sizes)
    assert (found.summary["rule"], *found.stations.capacity_gb) == (rule, *sizes)
    assert found.stations.price_per_month.tolist() == [DISKS[gb] for gb in sizes]
    each = [held_out[site, rule, gb] for site, gb in zip("abc", sizes, strict=True)]
    assert found.stations.saving_per_month.tolist() == pytest.approx(each)
    assert found.summary["saving_per_month"] == pytest.approx(sum(each))
    single = max((o for o in options if len(set(o[1])) == 1), key=lambda o: total(choosing, *o))
    assert found.summary["single"]["saving_per_month"] == pytest.approx(total(held_out, *single))


def test_the_held_out_hours_play_no_part_in_the_choice(plan):
    log = invent_log()
    late = log.time.dt.hour >= 8
    unrepeated = log.assign(content=log.content.mask(late, log.index.astype(str)))
    usual, changed = plan(log, PRICES), plan(unrepeated, PRICES)
    assert changed.stations.capacity_gb.tolist() == usual.stations.capacity_gb.tolist()
    assert changed.summary["saving_per_month"] == -usual.summary["price_per_month"] < 0
    assert "it loses" in changed.summary["finding"]


@pytest.mark.parametrize(
    "given", [{}, {"money.backhaul_per_gb": 1}, {"plan.disks": PRICES["plan.disks"]}]
)
def test_with_no_prices_it_gives_the_sizes_that_reach_each_share(plan, given):
    found = plan(invent_log(), given)
    stations, rule = found.stations.set_index("station"), found.summary["rule"]
    assert stations[["capacity_gb", "price_per_month", "saving_per_month"]].isna().all(axis=None)
    assert "give the cost of" in found.summary["finding"]
    for site, rows in found.curves.query(f"period == 'choose' and rule == '{rule}'").groupby(
        "station"
    ):
        saved = rows.sent_gb - rows.fetched_gb
        for share in (50, 80, 95):
            least = rows.capacity_gb[saved >= share / 100 * saved.max()].min()
            assert stations.loc[site, f"gb_for_{share}"] == least


def test_a_parent_plays_what_the_sites_fetched(plan):
    log = invent_log()
    settings = PRICES | {"plan.transit_per_gb": 1, "plan.budget_per_month": 30}
    found = plan(log, settings)
    layouts, late = found.layouts.set_index("layout"), log.time.dt.hour >= 8
    assert list(layouts.index) == ["sites alone", "a parent alone", "both"]
    assert layouts.price_per_month.max() <= 30
    assert layouts.saving_when_chosen.idxmax() == "both"
    assert found.summary["saving_per_month"] == layouts.saving_per_month["both"]

    def hits(rows, rule, gb):
        codes = pd.factorize(rows.content)[0]
        found = libcachesim_hits(rule, round(gb * 1e9), codes, rows.size_bytes) if gb else False
        return pd.Series(found, rows.index)

    def gb_a_month(is_hit):
        return (
            log.size_bytes[is_hit.reindex(log.index, fill_value=False) & late].sum() / 1e9 * 730 / 4
        )

    alone, both = layouts.loc["a parent alone"], layouts.loc["both"]
    saved_gb = gb_a_month(hits(log, alone.rule, alone.parent_gb))
    assert alone.saving_per_month == pytest.approx(saved_gb - DISKS[alone.parent_gb])
    sizes = found.stations.set_index("station").capacity_gb
    at_sites = pd.concat([hits(log[log.site == s], both.rule, gb) for s, gb in sizes.items()])
    at_parent = hits(log[~at_sites.sort_index()], both.rule, both.parent_gb)
    assert both.backhaul_per_month == pytest.approx(0.5 * gb_a_month(at_sites))
    assert both.transit_per_month == pytest.approx(gb_a_month(at_sites) + gb_a_month(at_parent))


def test_a_parent_is_asked_only_for_the_bytes_that_a_copy_lacked():
    asked = Requests(np.zeros(3, np.int64), np.full(3, 100.0), np.array([30.0, 20, 70]))
    served = Caches("lru", [1]).play(asked, 0)
    fetched = _fetches(Piece(asked, np.arange(3), np.empty(0)), served)
    assert fetched.span.tolist() == [0, 2]
    assert (*fetched.requests.first_byte, *fetched.requests.sent) == (0, 30, 30, 40)


@pytest.mark.parametrize("kind", ["in order", "shuffled", "counts", "parts", "one cache"])
def test_a_run_of_the_replay_gives_the_plans_figures(plan, cli, tmp_path, monkeypatch, kind):
    log = invent_log()
    if kind == "shuffled":
        log = log.assign(time=log.time.dt.floor("20min")).sample(frac=1, random_state=0)
    elif kind == "counts":
        log = log.assign(time=log.time.dt.floor("h")).value_counts().reset_index(name="views")
    elif kind == "parts":
        log["bytes_sent"] = log.size_bytes * (log.index % 4) // 3
    elif kind == "one cache":
        log = log.drop(columns="site")
    ignored = {"demand.users_per_km2": 0, "network.zone_size": 2, "market.mechanism": "royalty"}
    found = plan(log, PRICES | ignored | {"catalogue.scale": 2, "seed": 3}, out="plan")
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    assert cli("run", "../plan/replay.toml", "--out", "run")[0] == 0
    run, stations = load("run").stations, found.stations
    assert run.capacity_gb.tolist() == stations.capacity_gb.tolist()
    assert run.requests.tolist() == stations.requests.tolist()
    assert (run.hits / run.requests).tolist() == pytest.approx(stations.hit_ratio.tolist())
    assert (run.served_gb / run.sent_gb).tolist() == pytest.approx(stations.byte_hit_ratio.tolist())
    assert run.profit.sum() * 730 / 4 == pytest.approx(found.summary["saving_per_month"])


def test_surplus_weighs_each_providers_delay_as_a_run_does(plan):
    settings = {"providers.films.value_weight": 4, "delay.backhaul_base_ms": 90}
    found = plan(with_publishers(invent_log()), PRICES | settings, maximise="surplus")
    model = CacheMarket(found.folder / "replay.toml")
    model.run_model()
    welfare = model.results.hours.welfare.sum()
    assert found.summary["delay_per_month"] == pytest.approx(welfare * 730 / 4)


def test_selling_follows_from_the_hits_and_from_the_log_without_a_provider(plan):
    log = with_publishers(invent_log())
    settings = PRICES | {"money.per_request_second": 0.05, "plan.backhaul_per_mbps_month": 0}
    found = plan(log, settings)
    ways, saving = found.selling.set_index("way"), found.summary["saving_per_month"]
    hits = (found.stations.requests * found.stations.hit_ratio).sum()
    value = hits * 0.06 * 0.05 * 730 / 4
    assert ways.profit["free"] == pytest.approx(saving)
    assert ways.profit["tariff"] == pytest.approx(saving + value / 2)
    assert ways.surplus["tariff"] == pytest.approx(saving + value)
    assert ways.revenue["leases"] > 0
    assert found.summary["selling"].startswith("Sell")

    log[log.publisher != "films"].to_csv("others.csv", index=False)
    others = Scenario.from_file(found.folder / "replay.toml")
    model = CacheMarket(others.with_settings({"catalogue.file": "others.csv"}))
    model.run_model()
    sums = model.results.hours.sum() * 730 / 4
    films = found.by_provider.set_index(["way", "provider"]).loc["tariff", "films"]
    worth = ways.profit["tariff"] - films.bill - (sums.profit + sums.welfare / 2)
    assert films.worth_to_operators == pytest.approx(worth)
    assert films.bargained_bill == pytest.approx((films.value - worth) / 2)
    assert "selling" not in plan(log, PRICES).tables
    assert "selling" not in plan(log.drop(columns="publisher"), settings).tables


@pytest.mark.parametrize(
    ("profits", "bargained", "verdict"),
    [
        ([10, 18, 12], [5, 9], "Sell: a tariff adds 8.00 EUR .* and 5.00 EUR if"),
        ([10, 18, 12], [-3, 9], "Sell: leases add 2.00 EUR .* and 2.00 EUR if"),
        ([10, 18, 9], [-3, 9], "Do not count on selling: a tariff adds 8.00"),
        ([10, 10, 9], [5, 9], "Do not sell"),
    ],
)
def test_the_verdict_on_selling_goes_by_the_bargained_bills(profits, bargained, verdict):
    ways = pd.DataFrame({"way": ["free", "tariff", "leases"], "profit": profits})
    bills = pd.DataFrame({"way": ["tariff", "leases"], "bill": [8, 2], "bargained_bill": bargained})
    assert re.match(verdict, whether_to_sell(ways, bills, "EUR"))


def test_disks_of_very_unequal_sizes_can_be_leased(plan):
    disks = [{"gb": 1e-3, "per_month": 1e-3}, {"gb": 1000, "per_month": 14}]
    money = {"backhaul_per_gb": 1, "per_request_second": 0.02}
    found = plan(with_publishers(invent_log(rows=600)), {"money": money, "plan.disks": disks})
    assert found.stations.capacity_gb.tolist() == [1000, 1e-3, 1e-3]
    assert found.selling.terms[2].startswith("1 GB for")
