import numpy as np
import pytest
from scipy import stats

from market import InputError
from runs import analysis, sweep
from runs.intervals import bootstrap
from tests.runs.test_plots import sweep_of
from tests.support import TINY, one_station, run, tiny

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
