"""The plots and reports of `incentives` and `equilibrium`."""

import re
import shutil
from itertools import product

import pytest
from matplotlib.figure import Figure

import runs
from market import InputError, Scenario
from runs import plots
from runs.search.meta_game import AUCTIONS
from tests.browser import browser  # noqa: F401
from tests.runs.test_plots import SMALL, run, words
from tests.runs.test_plots_for_papers import ONE_COLUMN, TWO_COLUMNS, assert_legible
from tests.runs.test_report import NAMES, awkwardly_named, check_in_chromium, edit_meta, read
from tests.support import one_station


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A folder of each kind of results, from a market whose providers have awkward names."""
    root = tmp_path_factory.mktemp("results")
    named, many = awkwardly_named(root), {"seeds": 2, "progress": False}
    half = {"strategy": "shade", "factor": 0.5}
    runs.incentives(named, ring=NAMES, candidates=[half], out=root / "incentives", **many)
    runs.equilibrium(named, factors=[0.5], out=root / "equilibrium", **many)
    return root


@pytest.fixture(scope="module")
def settled(tmp_path_factory):
    out = tmp_path_factory.mktemp("equilibrium")
    options = {"seeds": 2, "factors": [0.3, 0.6], "candidates": ["ucb"], "compare": AUCTIONS}
    return runs.equilibrium(SMALL, out=out, progress=False, **options)


def test_deviations_has_a_bar_for_each_listed_strategy_from_the_best_down(tmp_path):
    shades = [{"strategy": "shade", "factor": factor} for factor in (1.2, 0.5)]
    options = {"seeds": 2, "candidates": [*shades, "ucb"], "progress": False}
    results = runs.incentives(SMALL, out=tmp_path / "out", **options)
    means = results.search.set_index("candidate")["mean"]
    ax = plots.deviations(results)
    means = means.rename({"truthful": "honest play"}).sort_values(ascending=False)
    assert [label.get_text() for label in ax.get_yticklabels()] == list(means.index)
    assert [bar.get_width() for bar in ax.patches] == pytest.approx(list(means))
    assert f"the best gains {results.summary['gain']:+.1%}" in ax.get_xlabel()


def test_mechanisms_pairs_truthful_play_with_each_equilibrium(settled, tmp_path):
    answers, ax = settled.summary["mechanisms"], plots.mechanisms(settled)
    assert [label.get_text() for label in ax.get_yticklabels()] == list(answers)
    expected = [
        a["revenue"][play] for play in ("truthful", "equilibrium") for a in answers.values()
    ]
    assert [bar.get_width() for bar in ax.patches] == pytest.approx(expected)
    assert any(text.endswith("(−70.0%)") for text in words(ax, tmp_path))  # all bid 0.3


def test_replies_rings_what_is_played_with_its_chance(settled, tmp_path):
    ax = plots.replies(settled, mechanism="bundles")
    [(gain, row)] = ax.lines[-1].get_xydata()
    assert (gain, ax.get_yticklabels()[int(row)].get_text()) == (0, "truthful")
    mixed = runs.load(settled.folder)
    chances = {"shade(factor=0.3)": 0.25, "ucb": 0.75}
    mixed.replies["probability"] = mixed.replies["candidate"].map(chances).fillna(0)
    assert {"25%", "75%"} <= set(words(plots.replies(mixed), tmp_path))


def test_a_gain_with_no_relative_size(tmp_path):
    scenario = SMALL | {"market": {"block_gb": 5, "mechanism": "pay_as_bid"}}
    half = [{"strategy": "shade", "factor": 0.5}]
    path = runs.report(
        runs.incentives(scenario, seeds=2, candidates=half, out=tmp_path, progress=False)
    )
    assert "no relative size" in read(path, "notes")
    assert not re.search(r"nan|None|\de-\d", read(path, "tables"))


def test_the_wrong_results_or_metric_names_the_fix(settled):
    for draw, fix in (
        (lambda: plots.mechanisms(run()), "cachemarket equilibrium"),
        (lambda: plots.mechanisms(settled, metric="delay"), "Did you mean 'delay_ms'"),
        (lambda: plots.replies(settled, mechanism="bundle"), "Did you mean 'bundles'"),
    ):
        with pytest.raises(InputError, match=fix):
            draw()


@pytest.mark.parametrize("kind", ["incentives", "equilibrium"])
def test_chromium_shows_it_alone_with_names_as_typed(kind, made, browser, tmp_path):  # noqa: F811
    check_in_chromium(browser, kind, runs.report(made / kind, tmp_path / "elsewhere"))


def test_an_unfinished_study_says_so(made, tmp_path):
    folder = shutil.copytree(made / "incentives", tmp_path / "incentives")
    edit_meta(folder, complete=False, tables=[])
    path = runs.report(folder)
    assert read(path, "finding").startswith("This study is unfinished.")
    assert "resume" in read(path, "warnings")


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    root = tmp_path_factory.mktemp("searched")
    market = Scenario().with_settings(one_station(root, {"a": [10], "b": [9, 6, 1]}, slots=3))
    market = market.with_settings({"money": {"currency": "<kr>", "per_request_second": 1000}})
    quick = {"seeds": 2, "budget": 100, "progress": False}
    return (
        runs.incentives(market, out=root / "alone", **quick),
        runs.equilibrium(market, compare="bundles", out=root / "all", **quick),
    )


def test_a_searchs_reports_give_prices_by_round_and_each_start(searched):
    alone, settled = searched
    assert list(plots.rounds(alone).lines[0].get_ydata()) == pytest.approx([9, 6, 1])
    assert "Mean price (<kr>)" in read(runs.report(alone))
    page = read(runs.report(settled))
    assert [words for words in ("far from truthful", "replay.toml") if words not in page] == []


@pytest.mark.filterwarnings("error:constrained_layout")
@pytest.mark.parametrize(("size", "panels"), [(ONE_COLUMN, 1), (TWO_COLUMNS, 2)])
def test_every_plot_is_legible_in_a_journal(size, panels, searched, settled):
    alone, by_search = searched
    drawings = [
        *((plot, alone) for plot in (plots.deviations, plots.rounds)),
        *product((plots.mechanisms, plots.replies), (by_search, settled)),
    ]
    for first in range(0, len(drawings), panels):
        figure = Figure(size, layout="constrained")
        for n, (plot, results) in enumerate(drawings[first : first + panels], 1):
            plot(results, figure.add_subplot(1, panels, n))
        assert_legible(figure)
