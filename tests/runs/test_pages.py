"""What every page shares: the table of metrics, intervals, and the two ways of showing it."""

import re
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import runs
from market import InputError, Results
from market.results.metrics import METRICS, SHARE, Metric
from market.results.tables import SCHEMAS
from runs import pages
from runs.pages import page_text
from runs.pages.page import Kind, Page, estimate, table
from tests.runs.test_report import read
from tests.support import CASES, TINY, one_station

STORED = CASES.parent / "stored"


@pytest.fixture
def shown(monkeypatch, tmp_path):
    """Adds a kind of results as a module of `runs.pages`. Gives its text and its report."""
    (tmp_path / "census.py").touch()
    monkeypatch.setattr(pages, "__path__", [*pages.__path__, str(tmp_path)])

    def show(page, *details):
        kind = Kind("A census", lambda _: page, lambda _: details)
        monkeypatch.setitem(sys.modules, "runs.pages.census", SimpleNamespace(KIND=kind))
        results = Results({"kind": "census", "scenario": {}}, {})
        return page_text(results), runs.report(results, tmp_path)

    return show


def test_a_new_kind_is_one_module_and_is_shown_both_ways(shown):
    counts = table("Counts", pd.DataFrame({"town": ["Ys"], "hit_ratio": [0.25], "fee": [1500.0]}))
    more = table("More", pd.DataFrame({"town": ["Thule"]}))
    text, path = shown(Page("All is well.", "One town.", [counts], ["Noted."], ["Beware."]), more)
    for said in (text, read(path)):
        for words in ("All is well.", "One town.", "25.0%", "1,500", "Noted.", "Beware."):
            assert words in said
    assert ("Thule" in text, "Thule" in read(path)) == (False, True)
    assert re.search(r"replacement_fees +What is paid to have new content", read(path, "words"))


@pytest.mark.parametrize("kind", ["census", "rendering", "../cli", ""])
def test_an_unknown_kind_has_no_report(kind, tmp_path):
    with pytest.raises(InputError, match="no report for"):
        runs.report(Results({"kind": kind, "scenario": {}}, {}), tmp_path)


@pytest.mark.parametrize(("count", "has_intervals"), [(3, True), (8, False), (30, False)])
def test_a_terminal_gets_every_figure_within_its_width(shown, count, has_intervals):
    figures = {f"figure_{n}": [estimate("profit", 100.0 + n, 50, 150)] for n in range(count)}
    text, path = shown(Page("Wide.", tables=[table("T", pd.DataFrame({"town": "Ys"} | figures))]))
    assert max(map(len, text.splitlines())) <= 120
    rows = " ".join(line for line in text.splitlines() if line.startswith("Ys"))
    assert re.findall(r"1[0-2]\d", rows) == [str(100 + n) for n in range(count)]
    assert ("(50 to 150)" in text) == has_intervals
    assert read(path).count("(50 to 150)") == count


def test_a_table_leaves_out_intervals_of_no_width_and_columns_with_no_figure():
    cells = {"revenue": [estimate("revenue", 2.0, 2.0, 2.0)], "users": [np.nan]}
    shown = table("T", pd.DataFrame(cells | {"profit": [estimate("profit", None, None, None)]}))
    assert (shown.header, shown.has_intervals) == (["revenue"], False)


def test_a_new_metric_of_the_scorecard_needs_no_change_to_its_page(monkeypatch, tmp_path):
    results = runs.load(STORED / "format-2" / "comparison")
    results.scorecard[["calm", "calm_low", "calm_high"]] = 0.875, 0.5, 1.25
    monkeypatch.setitem(METRICS, "calm", Metric("Calm", SHARE, "How still it is.", most=1))
    assert "87.5%" in page_text(results)
    report = read(runs.report(results, tmp_path))
    assert "(50.0% to 100.0%)" in report
    assert "How still it is." in report


def test_every_figure_that_a_run_adds_up_is_described():
    places = {"hour", "users", "stake", "x_m", "y_m", "radius_m"}
    for name in ("hours", "providers", "operators", "stations"):
        figures = {column.name for column in SCHEMAS[name] if column.type != "string"}
        assert figures - places <= set(METRICS)


@pytest.mark.parametrize(
    ("name", "figures", "interval"),
    [
        ("revenue", (500, -1936, 2936), "0 to 2,936"),
        ("hit_ratio", (0.5, -0.03, 1.03), "0.0% to 100.0%"),
        ("profit", (500, -1936, 2936), "-1,936 to 2,936"),
        ("revenue", (-5, -9, -1), "-9 to -1"),  # a plug-in that pays rebates
        ("revenue", (5, np.nan, np.nan), ""),
    ],
)
def test_an_interval_keeps_to_what_is_possible(name, figures, interval):
    assert estimate(name, *figures).interval == interval


def test_stored_intervals_are_cut_to_what_is_possible():
    results = runs.load(STORED / "format-2" / "design")
    assert results.points["welfare_low"].min() < 0
    assert "0.4499 (0 to 1.086)" in page_text(results)


def test_a_sweep_whose_seeds_change_nothing_says_so(tmp_path):
    fixed = one_station(tmp_path, {"a": [3], "b": [1]})
    files, drawn = (
        runs.sweep(set=settings, seeds=2, out=tmp_path / name, progress=False)
        for name, settings in (("files", fixed), ("drawn", TINY))
    )
    assert "Every seed gave the same" in page_text(files)
    assert "Every seed gave the same" not in page_text(drawn)
