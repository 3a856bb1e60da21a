"""Plots in the small figures of a journal."""

from itertools import combinations

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

from runs import plots
from runs.plots.tradeoffs import frontier_caption
from tests.runs.test_plots import gaps, key_of, labels_of, made_up, run, sweep_of

ONE_COLUMN, TWO_COLUMNS = (3.5, 2.6), (7.16, 2.6)
LONG = "The Long-Named Broadcasting Corporation"


@pytest.fixture(scope="module")
def drawings(tmp_path_factory):
    contents = tmp_path_factory.mktemp("papers") / "contents.csv"
    rows = (f"c{n},{1000 / (n + 1)},{LONG} {n % 30}" for n in range(200))
    contents.write_text("\n".join(["content,popularity,provider", *rows]))
    day, crowd = run(), run(**{"catalogue.file": str(contents), "market.block_gb": 1})
    names = ["most_popular", "greedy", "matching", "pay_as_bid", "bundles", "entry_fee"]
    varied = {"market.mechanism": names * 2, "providers.sp1.factor": [0.5] * 6 + [1.0] * 6}
    swept = sweep_of(varied, [*map(float, range(100_000, 100_012))])
    return [
        lambda ax: plots.station_map(day, ax),
        lambda ax: plots.delay(day, ax),
        lambda ax: plots.prices(day, ax),
        lambda ax: plots.revenue(day, ax),
        lambda ax: plots.station_map(crowd, ax),
        lambda ax: plots.utility(crowd, ax),
        lambda ax: plots.outcome(swept, "market.mechanism", ax=ax),
        lambda ax: plots.outcome(swept, "providers.sp1.factor", ax=ax),
    ]


def assert_legible(figure):
    """The data have room, and all text is 7 points or more, in the figure and clear of the rest."""
    figure.draw_without_rendering()
    texts = []
    for ax in figure.axes:
        width, height = ax.bbox.size / figure.dpi
        assert (width > 1.5, height > 0.95) == (True, True), (width, height)
        texts += [ax._left_title, ax.xaxis.label, ax.yaxis.label, *ax.texts]
        texts += ax.get_legend().get_texts() if ax.get_legend() else []
        for axis in (ax.xaxis, ax.yaxis):
            low, high = sorted(axis.get_view_interval())
            ticks = zip(axis.get_majorticklocs(), axis.get_ticklabels(), strict=False)
            texts += [text for at, text in ticks if low <= at <= high]
    boxes = [(text, text.get_window_extent().padded(-1)) for text in texts if text.get_text()]
    for text, box in boxes:
        assert text.get_fontsize() >= 7, text
        assert figure.bbox.count_contains(box.corners()) == 4, text
    upright = [(text, box) for text, box in boxes if text.get_rotation() % 90 == 0]
    assert [
        (a, b) for (a, one), (b, other) in combinations(upright, 2) if one.overlaps(other)
    ] == []


@pytest.mark.filterwarnings("error:constrained_layout")
@pytest.mark.parametrize(("size", "panels"), [(ONE_COLUMN, 1), (TWO_COLUMNS, 1), (TWO_COLUMNS, 2)])
def test_every_plot_is_legible(size, panels, drawings):
    for first in range(0, len(drawings), panels):
        figure = Figure(size, layout="constrained")
        for n in range(panels):
            drawings[first + n](figure.add_subplot(1, panels, n + 1))
        assert_legible(figure)


def test_a_saved_figure_keeps_its_size(drawings, tmp_path):
    ax = drawings[1](Figure(ONE_COLUMN, layout="constrained").add_subplot())
    pixels = imread(plots.save(ax, tmp_path / "column.png")).shape[:2]
    assert pixels == pytest.approx((2.6 * 200, 3.5 * 200), abs=2)


def exactly(**columns):
    """Columns of figures, each with an interval of no width."""
    return {name + end: rows for name, rows in columns.items() for end in ("", "_low", "_high")}


def test_the_scorecards_legend_is_whole_in_one_column():
    auctions = ["matching", "pay_as_bid", "bundles", "entry_fee", "royalty", "posted"]
    names = [*auctions, *auctions, "tariff", "lru", "gdsf", "greedy"]
    card = {"mechanism": names, "play": ["honest"] * 6 + ["strategic"] * 6 + ["honest"] * 4}
    card |= {"takes_bids": [True] * 12 + [False] * 4, "settled": [n != "pay_as_bid" for n in names]}
    card |= exactly(delay_ms=np.linspace(500, 600, 16), revenue=np.linspace(0, 2e9, 16))
    results = made_up("comparison", {"scorecard": card})
    ax = plots.scorecard(results, Figure(ONE_COLUMN, layout="constrained").add_subplot())
    assert [" ".join(label.split()) for label in key_of(ax)] == [*key_of(plots.scorecard(results))]
    assert_legible(ax.figure)


def designed(delays, revenues, bound=None):
    """A design that tried prices 0, 1, 2 and so on, of which the first was best."""
    count = len(delays)
    points = {"stage": ["search"] * count + ["fresh"], "price": [*range(count), 0]}
    points |= {"own": [False] * (count + 1), "best": [True, *[False] * (count - 1), True]}
    delays, revenues = [*delays, delays[0]], [*revenues, revenues[0]]
    summary = {"settings": {"price": 0}, "maximise": "revenue", "for": None, "max_delay": None}
    summary |= {"ranges": {"price": [0, count - 1]}, "held_out_hours": None}
    points |= exactly(delay_ms=delays, revenue=revenues, objective=revenues)
    return made_up("design", {"points": points}, summary | {"revenue_bound": bound})


@pytest.mark.parametrize("size", [ONE_COLUMN, (8, 4.4)])
@pytest.mark.parametrize("seed", range(3))
def test_a_designs_label_stands_by_its_own_point_and_covers_none(size, seed):
    places = np.random.default_rng(seed).lognormal(5, 0.4, (14, 2))
    ax = plots.frontier(designed(*places.T), Figure(size, layout="constrained").add_subplot())
    labels, marks = labels_of(ax), ax.transData.transform(places)
    assert len(labels) > 4
    for text, box in labels:
        own, apart = int(text.get_text()), gaps(box, marks)
        assert tuple(text.xy) == tuple(places[own]) and apart.min() > 0
        assert apart.min() == pytest.approx(apart[own], abs=3)


def test_a_designs_legend_and_caption_name_only_what_is_drawn():
    def names_in(ax):
        return {" ".join(label.split()) for label in key_of(ax)}

    one_beats_all = plots.frontier(designed([1.0, 2], [5.0, 4]))
    assert names_in(one_beats_all) == {"tried, on the search seeds", "the answer"}
    assert not {"frontier", "bound"} & set(frontier_caption(one_beats_all).split())
    trade_off = plots.frontier(designed([2.0, 1], [5.0, 4], bound=6))
    assert names_in(trade_off) == {
        "tried, on the search seeds",
        "the answer",
        "frontier",
        "the bound",
    }
    assert {"frontier", "bound"} <= set(frontier_caption(trade_off).split())
