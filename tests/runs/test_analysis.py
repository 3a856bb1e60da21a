from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from market import InputError
from market.results.tables import SCHEMAS
from runs import analysis, load, sweep
from runs.intervals import bootstrap
from tests.runs.test_plots import made_up, sweep_of
from tests.support import TINY, one_station, run, tiny

STORED = Path(__file__).parents[1] / "stored"
FACTOR = "providers.sp1.factor"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    vary = {FACTOR: [1, 0.5], "market.accuracy": [False, 10]}
    settings = TINY | {"providers.sp1.strategy": "shade"}
    return sweep(
        set=settings, vary=vary, seeds=4, awards=True, out=tmp_path_factory.mktemp("sweep")
    )


def utilities(factor):
    runs = [tiny(seed, **{"providers.sp1.strategy": "shade", FACTOR: factor}) for seed in range(4)]
    return np.array([one.providers.groupby("provider").utility.sum() for one in runs])


def exact_row(table):
    return table[(table[FACTOR] == 0.5) & table["market.accuracy"].isna()]


def test_utility_has_students_interval_over_seeds(results):
    by_seed = utilities(0.5)
    for by, name, sample in (
        ("provider", "sp1", by_seed[:, 0]),
        ("strategy", "truthful", by_seed[:, 1:].mean(axis=1)),
    ):
        row = exact_row(analysis.utility(results, by)).set_index(by).loc[name]
        interval = stats.ttest_1samp(sample, 0).confidence_interval()
        assert row[["mean", "low", "high", "seeds"]].tolist() == pytest.approx(
            [sample.mean(), *interval, 4]
        )


def test_differences_are_paired_by_seed_and_by_the_other_keys(results):
    table = analysis.paired_differences(results, {FACTOR: 1}, provider="sp1")
    shading, honest = utilities(0.5)[:, 0], utilities(1)[:, 0]
    expected = [
        *stats.ttest_rel(shading, honest).confidence_interval(),
        shading.sum() / honest.sum() - 1,
    ]
    assert len(table) == 2
    assert exact_row(table)[["low", "high", "relative"]].iloc[0].tolist() == pytest.approx(expected)
    assert set(
        analysis.paired_differences(results, {"market.accuracy": False}, "delay_ms")[
            "market.accuracy"
        ]
    ) == {10}


def test_a_run_by_hand(tmp_path):
    # a wins at 8 and at 6, then b at 1. Welfare is 10 + 8 + 6.
    one = run(**one_station(tmp_path, {"a": [10, 8], "b": [6, 1]}, slots=3))
    assert analysis.prices(one, "round")["mean"].tolist() == [8, 6, 1]
    assert analysis.prices(one, "hour")["mean"].tolist() == [5]
    split = analysis.welfare_split(one)
    assert dict(zip(split.name, split.share * 24, strict=True)) == pytest.approx(
        {"a": 4, "b": 5, "net": 15}
    )
    assert analysis.storage_concentration(one)["mean"].tolist() == pytest.approx([5 / 9])
    assert analysis.utility(one).low.isna().all()


def test_shares_of_welfare_add_up_in_each_setting(results):
    split = exact_row(analysis.welfare_split(results))
    assert split["mean"].sum() == pytest.approx(
        exact_row(analysis.summarise(results, "welfare"))["mean"].item()
    )
    assert split.share.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    "call",
    [
        lambda r: analysis.summarise(r, "delay"),
        lambda r: analysis.paired_differences(r, {"hours": 1}),
        lambda r: analysis.paired_differences(r, {FACTOR: 0.7}),
        lambda r: analysis.paired_differences(r, {FACTOR: 1}, provider="sp7"),
        lambda r: analysis.prices(r, "day"),
        lambda r: analysis.formatted(r.runs, "delay"),
    ],
)
def test_a_bad_question_lists_the_valid_ones(results, call):
    with pytest.raises(InputError, match="Valid"):
        call(results)


@pytest.mark.parametrize("seeds", [2, 4, 10])
def test_the_bootstrap_interval_of_a_ratio_covers_the_truth_95_times_in_100(seeds):
    rng, covered = np.random.default_rng(0), 0
    for _ in range(300):
        honest = rng.normal(10, 1, seeds)
        pairs = np.array([honest, 1.8 * honest + rng.normal(0, 1, seeds)])
        _, low, high = bootstrap(lambda means: means[1] / means[0], pairs)
        covered += low <= 1.8 <= high
    assert 273 <= covered <= 296


def test_the_interval_of_a_relative_difference_agrees_with_fiellers():
    rng = np.random.default_rng(0)
    base = rng.normal(100, 20, 60)
    other = 1.5 * base + rng.normal(0, 10, 60)
    swept = sweep_of({"x": [0] * 60 + [1] * 60}, [*base, *other], [*range(60)] * 2)
    [row] = analysis.paired_differences(swept, {"x": 0}, "delay_ms").itertuples()
    # Fieller's interval holds the ratios that a t test of other − ratio × base does not reject.
    ratios = np.linspace(1.4, 1.6, 2001)
    kept = ratios[stats.ttest_1samp(other - ratios[:, None] * base, 0, axis=1).pvalue > 0.05] - 1
    assert [row.relative_low, row.relative_high] == pytest.approx(kept[[0, -1]], abs=0.003)


@pytest.mark.parametrize("base", [[5.0], [1.0, 30.0, -20.0]])
def test_one_seed_or_a_baseline_that_may_be_zero_gives_no_relative_interval(base):
    count = len(base)
    swept = sweep_of({"x": [0] * count + [1] * count}, base + [9.0] * count, [*range(count)] * 2)
    table = analysis.paired_differences(swept, {"x": 0}, "delay_ms")
    assert table.relative.item() == pytest.approx(9 / np.mean(base) - 1)
    assert table[["relative_low", "relative_high"]].isna().all(axis=None)


def test_the_delay_over_requests_weights_each_hour_by_its_requests():
    hours = {"hour": [1, 2, 3], "delay_ms": [100, 700, np.nan], "requests": [1, 3.0, 0]}
    day = made_up("run", {"hours": {name: [0.0] * 3 for name in SCHEMAS["hours"].names} | hours})
    assert analysis.summarise(day, "delay_ms")["mean"].item() == 400
    assert analysis.summarise(day, "request_delay_ms")["mean"].item() == 550


def test_a_sweep_stores_each_runs_delay_over_requests(results):
    by_run = results.hours.groupby("run")
    expected = [np.average(hours.delay_ms, weights=hours.requests) for _, hours in by_run]
    assert list(results.runs.request_delay_ms) == pytest.approx(expected)


def test_a_runs_delay_over_requests_is_its_users_whole_wait_over_their_requests():
    day = tiny(0)
    [row] = analysis.outcomes(day).itertuples()
    # Each weight is 1, so welfare is the waiting that was saved.
    waited_ms = day.hours.eval("no_cache_delay_ms * requests").sum() - row.welfare
    assert row.request_delay_ms == pytest.approx(waited_ms / day.hours.requests.sum())
    assert row.request_delay_ms != pytest.approx(row.delay_ms)


def test_no_interval_leaves_what_its_metric_can_be():
    runs = {"x": [0, 0, 1, 1], "seed": [0, 1] * 2, "error": [None] * 4}
    runs["hit_ratio"] = [0.5, 0.52, 0.1, 0.9]
    runs["revenue"] = runs["utility"] = [5, 5, 1, 3.0]
    swept = made_up("sweep", {"runs": runs}, varied=["x"])

    def ends(metric):
        return analysis.summarise(swept, metric).loc[1, ["low", "high"]].tolist()

    assert ends("hit_ratio") == [0, 1]
    assert ends("revenue") == pytest.approx([0, 14.706], abs=0.001)  # t is 12.706 for two seeds
    assert ends("utility") == pytest.approx([-10.706, 14.706], abs=0.001)
    [hits] = analysis.paired_differences(swept, {"x": 0}, "hit_ratio").itertuples()
    assert (hits.low, hits.high, hits.relative_low) == (-1, 1, -1)
    assert analysis.paired_differences(swept, {"x": 0}, "utility").relative_low.item() < -1


def test_a_table_for_a_paper():
    table = pd.DataFrame(
        {
            "mechanism": ["pay_as_bid", "lru"],
            "market.block_gb": [12.345, np.nan],
            "delay_ms": [548.26, 1200.0],
            "delay_ms_low": [530.0, np.nan],
            "delay_ms_high": [566.52, np.nan],
            "hit_ratio": [0.05, 0.5],
            "hit_ratio_low": [-0.03, 0.4],
            "hit_ratio_high": [0.13, 0.6],
            "liar_gain": [0.66, np.nan],
            "seed": [1_000_000, 7],
        }
    )
    kept, shown = table.copy(), analysis.formatted(table)
    assert shown.to_dict("list") == {
        "mechanism": ["pay_as_bid", "lru"],
        "market.block_gb": ["12.345", "unset"],
        "Mean delay (ms)": ["548.3 (530 to 566.5)", "1,200"],
        "Requests served from a cache": ["5.0% (0.0% to 13.0%)", "50.0% (40.0% to 60.0%)"],
        "A lone liar's gain": ["+66.0%", "-"],
        "seed": ["1000000", "7"],
    }
    assert table.equals(kept)
    latex = shown.to_latex(index=False, escape=True)
    assert r"pay\_as\_bid & 12.345 & 548.3 (530 to 566.5) & 5.0\% (0.0\% to 13.0\%)" in latex
    assert "| 548.3 (530 to 566.5) |" in shown.to_markdown(index=False)


def test_a_formatted_difference_is_named_as_one_and_may_be_negative():
    swept = sweep_of({"x": [0, 0, 1, 1]}, [10.0, 10, 11, 13], [0, 1] * 2)
    shown = analysis.formatted(analysis.paired_differences(swept, {"x": 0}, "delay_ms"), "delay_ms")
    assert shown["Difference: Mean delay (ms)"].item() == "2 (-10.71 to 14.71)"


@pytest.mark.parametrize("folder", sorted(STORED.glob("format-*/*")), ids=lambda path: path.name)
def test_every_stored_table_can_be_formatted(folder):
    results = load(folder)
    for name in results.tables:
        shown = analysis.formatted(getattr(results, name).head(20))
        assert not [column for column in shown if column.endswith(("_low", "_high"))]
        assert all(isinstance(cell, str) and "nan" not in cell for cell in shown.to_numpy().flat)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("kind", ["run", "sweep"])
def test_stored_results_are_still_analysed(version, kind):
    results = load(STORED / f"format-{version}" / kind)
    assert analysis.outcomes(results).request_delay_ms.notna().all() == (version == 2)
    assert analysis.welfare_split(results)["mean"].sum() == pytest.approx(
        analysis.summarise(results, "welfare")["mean"].sum()
    )


@pytest.mark.parametrize("mechanism", ["royalty", "tariff", "entry_fee"])
def test_welfare_is_split_whole_with_zones_and_payments_that_are_not_prices(mechanism):
    day = tiny(0, **{"market.mechanism": mechanism, "network.zone_size": 2})
    assert day.stations.zone.nunique() > 1
    sides = analysis.welfare_split(day).groupby("side")["mean"].sum()
    paid = day.providers[["payment", "fee", "royalty", "transfer"]].sum()
    assert sides["operator"] == pytest.approx(paid.payment + paid.fee)
    assert sides.sum() == pytest.approx(day.providers.value.sum())
    prices = analysis.prices(day, "hour").set_index("hour")["mean"]
    for_slots = (prices * day.providers.groupby("hour").slots.sum()).sum()
    assert paid.royalty + paid.transfer > 0
    assert for_slots == pytest.approx(paid.payment - paid.royalty - paid.transfer, abs=1e-6)
