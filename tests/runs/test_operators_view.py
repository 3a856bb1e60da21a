"""What `run`, `check` and reports tell an operator, and that it holds under every rule."""

import re
from pathlib import Path

import mesa
import numpy as np
import pandas as pd
import pytest

import runs
from agents import CacheMarket
from agents.strategies import BIDDING, SELLING
from market import Scenario
from market.mechanisms import MECHANISMS
from runs import analysis, plots
from runs.pages import page_text
from runs.pages.check import world_summary
from tests.runs.test_plots import words
from tests.runs.test_report import read
from tests.support import CASES, TINY, one_station, run, tiny, write_csv

NETWORK, PLACES = CASES / "network", CASES / "places"
TOWN = Path(__file__).parents[2] / "examples" / "town"


def expected(table):
    return pd.read_csv(NETWORK / f"expected_{table}.csv")


def row_of(name, text):
    """The figures in a party's rows of the printed tables, by the names in their headers."""
    cells = {}
    for row in map(str.split, text.splitlines()):
        if row[:1] in (["provider"], ["operator"]):
            header = row
        elif row[:1] == [name]:
            cells |= zip(header[1:], row[1:], strict=True)
    del cells["strategy"]
    return {key: float(cell.replace(",", "").rstrip("%")) for key, cell in cells.items()}


def test_run_and_its_report_give_the_network_cases_figures(cli):
    status, out, _ = cli("run", NETWORK / "scenario.toml", "--out", "case")
    assert status == 0
    operators = expected("operators").groupby("operator").sum(numeric_only=True)
    operators["slots_sold"] = runs.load("case").awards.operator.value_counts()
    for name, own in operators.iterrows():
        shown = row_of(name, out)
        assert [shown["backhaul_saved_gb"], shown["profit"], shown["price_per_gb_month"]] == (
            pytest.approx(
                [own.backhaul_saved_gb, own.profit, own.revenue / (own.slots_sold * 4 / 730)], 0.005
            )
        )
    for name, own in expected("providers").groupby("provider").sum(numeric_only=True).iterrows():
        cost = own.expected_value - own.value
        assert row_of(name, out)["forecast_cost"] == pytest.approx(cost, 0.005)
    price = operators.revenue.sum() / (operators.slots_sold.sum() * 4 / 730)
    for text in (out, read(runs.report("case"))):
        assert f"and {expected('hours').byte_hit_ratio.mean():.0%} of the bytes" in text
        assert f"sells for {price:.4g} EUR" in text
        assert "3 hours after 1 of warm-up" in text
        assert "forecast_cost" in text
        assert "request-m" not in text


def test_check_gives_costs_and_break_even_worked_by_hand(tmp_path):
    # 10 users ask for 5 GB each in an hour. Of 2.5 GB, two slots of 1 GB can be sold.
    settings = one_station(tmp_path, {"a": [3], "b": [1, 1]}, slots=2.5, users=10)
    money = {"currency": "CHF", "backhaul_per_gb": 0.01, "storage_per_gb_month": 14.6}
    settings |= {"money": money, "forecasts.a.method": "last_hour", "delay.backhaul": "station"}
    text = world_summary(CacheMarket(seed=0, **settings))
    for fact in (
        "50, for 50 GB",
        "a hit takes 50 ms and a miss 60 ms",
        "one for each station",
        "last_hour (a); perfect (b)",
        "36.5 CHF a month: net 36.5",
        "every slot sold at 18.25 CHF a GB-month, or about 10.0% of the requested GB",
    ):
        assert fact in text


def test_check_gives_the_mean_requests_of_the_hours_that_will_be_played(tmp_path):
    # A burst in hour 1 and another in hour 200, of which a run of 100 hours has only the first.
    rows = [(hour, "x", 2, {1: 1001, 200: 2001}.get(hour, 1)) for hour in range(1, 201)]
    settings = one_station(tmp_path, {"a": [1]}, users=7) | {"catalogue.volume": "total"}
    settings["catalogue.file"] = write_csv(tmp_path / "h.csv", "hour,content,size_gb,views", rows)
    for hours, mean in ((200, 16), (100, 11)):
        text = world_summary(CacheMarket(seed=0, **settings | {"hours": hours}))
        assert f"{mean}, for {2 * mean} GB, as means over the {hours} hours" in text


def test_check_names_the_zones_and_points_to_pooled():
    def checked(**settings):
        return world_summary(CacheMarket(PLACES / "zones.toml", seed=0, **settings))

    text = checked()
    assert re.search(r"Zones +3, .* 1 to 3 of the stations: a, b, c", text)
    assert "any user to any station of its zone" in text
    assert f"{pd.read_csv(PLACES / 'by_station.csv').requests.sum() / 4:,.0f}, for" in text
    assert '"pooled"' not in text
    assert 'method = "pooled"' in checked(forecasts={"default": {"method": "last_hour"}})
    assert "Zones" not in world_summary(CacheMarket(PLACES / "royalty.toml", seed=0))


def test_a_bill_has_each_payment_by_its_name(cli):
    out = cli("run", PLACES / "royalty.toml", "--out", "case")[1]
    worked = pd.read_csv(PLACES / "expected_royalty_providers.csv").groupby("provider").sum()
    rows = runs.load("case").providers.query("provider == 'films'")
    hits, own = rows.hit_ratio @ rows.requests, worked.loc["films"]
    expected = {
        "prices": own.payment - own.royalty,
        "entry_fees": 0,
        "royalties": own.royalty,
        "replacement_fees": 0,
        "bill": own.payment,
        "hit_ratio": 100 * hits / rows.requests.sum(),
        "bill_per_gb": own.payment / rows.served_gb.sum(),
        "bill_per_1000_hits": 1000 * own.payment / hits,
    }
    shown = row_of("films", out)
    assert {name: shown[name] for name in expected} == pytest.approx(expected, 0.005)
    assert f"{worked.royalty.sum() / worked.value.sum():.0%} in royalties" in out


def test_entry_fees_are_not_taken_for_prices_or_replacement_fees(tmp_path):
    rule = {"market.mechanism": "entry_fee", "market.replacement_price": 5}
    results = tiny(**rule)
    prices, fees = results.awards.price.sum(), results.awards.fee.sum()
    paid = [prices, results.hours.revenue.sum() - prices, fees]
    assert min(paid) > 0
    shares = [f"{amount / results.hours.welfare.sum():.0%}" for amount in paid]
    sentence = "{} in prices, {} in entry fees and {} in replacement fees".format(*shares)
    assert sentence in page_text(results)
    swept = runs.sweep(set=TINY | rule, seeds=[0], out=tmp_path, progress=False)
    row = re.search(r"What providers pay(.*?)Utility of", read(runs.report(swept)), re.S)[1].split()
    assert "".join(row[:-4]).endswith("pricesentry_feesroyaltiesreplacement_fees")
    assert [float(cell.replace(",", "")) for cell in row[-4:]] == pytest.approx(
        [paid[0], paid[1], 0, paid[2]], 0.001
    )


def test_mean_delay_is_given_over_hours_and_over_requests(tmp_path):
    # With no caches a request takes 6 ms for each user: 6 ms for one, then 54 ms for each of nine.
    settings = one_station(tmp_path, {"a": [1]}, hours=2) | {"market.mechanism": "none"}
    users = [(0, 0, 1, 1), (0, 0, 9, 2)]
    settings["demand.points"] = write_csv(tmp_path / "u.csv", "x_m,y_m,users,hour", users)
    text = page_text(run(**settings))
    assert "Mean delay over hours is 30 ms" in text
    assert "Over requests, so that busy hours count more, it is 49.2 ms" in text


def test_the_report_of_zones_has_their_maps_and_figures(tmp_path):
    path = runs.report(run(PLACES / "zones.toml"), tmp_path)
    assert "7 stations in 3 zones" in read(path)
    for title in ("from a cache, by station", "Profit, by station", "Stations by zone"):
        assert title in read(path, "plots")
    worked = pd.read_csv(PLACES / "expected_zones_stations.csv").set_index("station")
    in_b = re.search(r" b +3 +(\S+) +\S+ +(\S+) +\S+ +(\S+) ", read(path, "tables")).groups()
    _, served_gb, revenue = (float(cell.replace(",", "")) for cell in in_b)
    expected = worked.loc[["s4", "s5", "s6"], ["served_gb", "revenue"]].sum()
    assert [served_gb, revenue] == pytest.approx(expected.tolist(), 0.005)


def test_a_currency_is_shown_as_typed(tmp_path):
    currency = "<b>$x^$</b>"
    results = run(NETWORK / "scenario.toml", **{"money.currency": currency})
    assert f"Utility over 3 hours ({currency})" in words(plots.utility(results), tmp_path)
    path = runs.report(results, tmp_path)
    assert "<b>" not in path.read_text(encoding="utf-8")
    assert f"Money is in {currency}" in read(path)
    steering = run(NETWORK / "scenario.toml", **{"money.currency": "\x1b[2J"})
    assert "\x1b" not in page_text(steering)


def test_results_of_format_1_are_summarised_without_what_they_lack():
    text = page_text(runs.load(CASES.parent / "stored" / "format-1" / "run"))
    assert "A GB-month of storage sells for" in text
    assert not re.search("bytes|forecast|nan", text)


def built_in(registry):
    return [name for name, entry in registry.entries().items() if entry.built_in]


@pytest.mark.parametrize(
    "rule",
    [
        *({"market.mechanism": name} for name in built_in(MECHANISMS)),
        *({"providers.news.strategy": name} for name in built_in(BIDDING) if name != "mixed"),
        *({"operators.east.strategy": name} for name in built_in(SELLING) if name != "mixed"),
        {"market.district_size": 3},
        {"rings.all.members": ["music", "news"]},
    ],
    ids=str,
)
def test_the_accounts_add_up_under_every_rule(rule):
    results = run(NETWORK / "scenario.toml", **rule)
    hours, providers, operators = results.hours, results.providers, results.operators
    assert hours.hour.tolist() == [2, 3, 4]
    assert (hours.delay_ms <= hours.no_cache_delay_ms).all()
    assert hours.byte_hit_ratio.between(0, 1).all()
    saved_seconds = (hours.no_cache_delay_ms - hours.delay_ms) @ hours.requests / 1000
    assert providers.value.sum() == pytest.approx(0.02 * saved_seconds)
    storage = 0.5 * results.stations.capacity_gb.sum() * 3 / 730
    storage *= rule.get("market.mechanism") != "none"
    paid = (providers.payment + providers.fee).sum()
    backhaul = 0.0002 * operators.backhaul_saved_gb.sum()
    assert operators.profit.sum() == pytest.approx(paid + backhaul - storage)
    text = page_text(results)
    assert "nan" not in text
    if providers.expected_value.isna().all():  # caches that fill themselves go by no forecast
        assert "forecast_cost" not in text


def test_no_forecast_beats_the_bound():
    for method in ("perfect", "last_hour"):
        settings = {"forecasts": {"default": {"method": method}}, "record.bound": True}
        hours = run(NETWORK / "scenario.toml", **settings).hours
        assert (hours.bound_delay_ms <= hours.delay_ms * (1 + 1e-9)).all()
        assert (hours.bound_delay_ms < hours.no_cache_delay_ms).all()


def test_a_sweep_and_mesas_batch_run_agree_on_eviction_and_markets(tmp_path):
    scenario, names = Scenario.from_file(NETWORK / "scenario.toml"), ["lru", "matching"]
    vary = {"market.mechanism": names}
    swept = runs.sweep(scenario=scenario, vary=vary, seeds=[0], out=tmp_path, progress=False)
    rows = mesa.batch_run(
        CacheMarket,
        {"scenario": scenario, "seed": 0, **vary},
        data_collection_period=1,
        display_progress=False,
    )
    hours = pd.DataFrame(rows).drop_duplicates(["market.mechanism", "hour"])
    sums = hours.assign(waited=hours.delay_ms * hours.requests).groupby("market.mechanism")
    by_mesa = (sums.waited.sum() / sums.requests.sum())[names]  # its contents are a log's counts
    assert analysis.summarise(swept)["mean"].tolist() == pytest.approx(by_mesa.tolist())
    assert "Profit of each operator" in read(runs.report(swept), "tables")


def test_the_findings_table_is_what_its_study_gives(tmp_path):
    results = runs.sweep(TOWN / "against_lru.toml", seeds=2, out=tmp_path, progress=False)
    gains = analysis.paired_differences(results, {"market.mechanism": "lru"}, "profit")
    guide = (TOWN.parents[1] / "docs" / "findings.md").read_text(encoding="utf-8")
    stated = [float(gain.replace("−", "-")) for gain in re.findall(r"\*\*([+−][\d.]+)\*\*", guide)]
    found = gains.loc[gains["market.mechanism"] == "bundles", "mean"]
    np.testing.assert_allclose(found, stated, atol=0.25)
