"""Figures from a separate implementation of the model. Draws differ, so delays may by 3%."""

import numpy as np
import pandas as pd
import pytest

from agents.recording.revenue_bound import RevenueBound
from tests.support import CASES, recorded, run

SEEDS = range(3)


def days(**settings):
    return [run(seed=seed, **{"record.awards": False} | settings) for seed in SEEDS]


def mean(results, column):
    return np.mean([one.hours[column].mean() for one in results])


@pytest.fixture(scope="module")
def default():
    return days()


@pytest.mark.parametrize("solver", ["fast", "ascending"])
def test_the_small_case(solver):
    case = CASES / "small"
    results = run(case / "scenario.toml", **{"market.solver": solver})
    for name in ("hours", "providers", "operators"):
        expected = pd.read_csv(case / f"expected_{name}.csv")
        pd.testing.assert_frame_equal(
            getattr(results, name)[expected.columns], expected, rtol=1e-5, check_dtype=False
        )


@pytest.mark.parametrize(
    ("scenario", "name", "expected"),
    [
        ("scenario", "hours", "hours"),
        ("scenario", "providers", "providers"),
        ("scenario", "operators", "operators"),
        ("entry_fee", "providers", "entry_fee"),
    ],
)
def test_the_network_cases(scenario, name, expected):
    found = getattr(run(CASES / "network" / f"{scenario}.toml"), name)
    expected = pd.read_csv(CASES / "network" / f"expected_{expected}.csv")
    pd.testing.assert_frame_equal(found[expected.columns], expected, rtol=1e-5, check_dtype=False)


@pytest.mark.parametrize(
    ("settings", "delay_ms"),
    [
        ({"market.mechanism": "none"}, 1341),
        ({"market.mechanism": "most_popular"}, 571),
        ({"market.mechanism": "greedy"}, 547),
        ({}, 547),
        ({"network.overlap": 0.2}, 636),
        ({"network.overlap": 0.98, "delay.choosing_ms": 400}, 1253),
        ({"market.replacement_price": 400}, 580),
    ],
)
def test_the_default_days_delay(settings, delay_ms):
    assert mean(days(**settings), "delay_ms") == pytest.approx(delay_ms, rel=0.03)


def test_the_default_days_money(default):
    assert mean(default, "revenue") / mean(default, "welfare") == pytest.approx(0.77, abs=0.03)
    bundles = days(**{"market.mechanism": "bundles"})
    assert mean(bundles, "revenue") / mean(default, "revenue") == pytest.approx(0.37, abs=0.02)
    assert mean(bundles, "delay_ms") / mean(default, "delay_ms") == pytest.approx(1.012, abs=0.008)


@pytest.mark.parametrize(("block_gb", "ratio"), [(5, 1.20), (40, 0.74), (100, 0.16)])
def test_revenue_by_block_size(default, block_gb, ratio):
    found = mean(days(**{"market.block_gb": block_gb}), "revenue") / mean(default, "revenue")
    assert found == pytest.approx(ratio, abs=0.04)


@pytest.mark.parametrize(
    ("factor", "low", "high"),
    [(0.9, 1.19, 1.29), (0.6, 1.66, 1.86), (0.5, 1.7, 2.0), (1.2, 0.53, 0.63)],
)
def test_what_one_provider_gains_by_shading(default, factor, low, high):
    def utility(results):
        return sum(one.providers.query("provider == 'sp1'").utility.sum() for one in results)

    shading = days(**{"providers.sp1": {"strategy": "shade", "factor": factor}})
    assert low <= utility(shading) / utility(default) <= high


def test_the_bound_is_just_below_the_auction():
    hours = run(**{"record.bound": True, "record.bound_every": 8}).hours.dropna()
    assert hours.hour.tolist() == [1, 9, 17]
    assert (hours.delay_ms / hours.bound_delay_ms).between(1.005, 1.03).all()


@pytest.mark.parametrize(
    ("case", "delays"),
    [("uniform", (4187, 2026, 1852, 3143, 1860)), ("pedestrians", (1293, 643, 568, 572, 568))],
)
def test_melbourne(shared, case, delays):
    scenario = shared / "cases" / "melbourne" / f"{case}.toml"
    found = [
        run(scenario, **{"market.mechanism": name}).hours.delay_ms.mean()
        for name in ("none", "most_popular", "greedy", "matching", "bundles")
    ]
    assert found[0] == pytest.approx(delays[0], rel=0.005)
    assert found == pytest.approx(delays, rel=0.03)
    assert found[4] <= 1.02 * found[2]


@pytest.mark.parametrize("city", [True, False])
def test_districts_keep_up_with_greedy(request, city):
    scenario = {"network": {"stations": 216}}
    if city:
        scenario = request.getfixturevalue("shared") / "cases" / "melbourne" / "uniform.toml"
    greedy = run(scenario, **{"market.mechanism": "greedy"}).hours.delay_ms.mean()
    assert run(scenario, **{"market.district_size": 24}).hours.delay_ms.mean() <= 1.05 * greedy


@pytest.mark.parametrize(
    "files",
    [
        {"network.sites": "paris_antennas.csv", "network.radius_m": 150},
        {"network.sites": "tartu_towers.geojson"},
        {"network.sites": "melbourne_opencellid.csv"},
        {
            "catalogue.file": "nasa_requests.tsv",
            "network.capacity_gb": 0.005,
            "market.block_gb": 2e-4,
        },
    ],
)
def test_public_files_run_as_they_are_with_scarce_storage(shared, files):
    paths = {k: str(shared / "data" / v) for k, v in files.items() if isinstance(v, str)}
    scarce = {"hours": 1, "network.capacity_gb": 100, "market.district_size": 24}
    scarce["forecasts.default.method"] = "perfect"  # since hour 1 has no past
    hour = run(**scarce | files | paths).hours.iloc[0]
    assert 0 < hour.revenue < hour.welfare
    assert hour.delay_ms < hour.no_cache_delay_ms


@pytest.mark.parametrize(
    ("market", "share"),
    [
        ({"mechanism": "bundles"}, 0.28),
        ({"mechanism": "posted", "price": 5}, 0.36),
        ({"mechanism": "posted", "price": 7}, 0.39),
        ({"mechanism": "entry_fee", "fee_share": 0.4}, 0.57),
        ({"mechanism": "entry_fee", "fee_share": 0.8}, 0.85),
    ],
)
def test_revenue_as_a_share_of_the_welfare_under_bundles(market, share):
    welfare = mean(days(market={"mechanism": "bundles"}), "welfare")
    assert mean(days(market=market), "revenue") / welfare == pytest.approx(share, abs=0.02)


@pytest.mark.parametrize(("spread", "share"), [(0.25, 0.67), (0.5, 0.52)])
def test_the_revenue_bound_as_a_share_of_the_welfare_under_bundles(spread, share):
    bounds, welfare = [], []
    market = {"hours": 1, "market.mechanism": "bundles", "catalogue.value_spread": spread}
    for seed in range(150):
        bounds.append(RevenueBound())
        model = recorded(market | {"seed": seed}, bounds[-1])
        model.step()
        welfare.append(model.account.welfare)
    assert sum(bound.total for bound in bounds) / sum(welfare) == pytest.approx(share, abs=0.03)
