import re
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import typer
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.text import Text

from agents import CacheMarket
from market import InputError, Results
from runs import plots
from runs.cli import app, main
from runs.plots import drawing, style

SMALL = {
    "hours": 3,
    "network": {"stations": 4, "capacity_gb": 30},
    "catalogue": {"contents": 200, "providers": 3},
    "market": {"block_gb": 5},
}
RUN_PLOTS = (plots.station_map, plots.delay, plots.utility, plots.revenue, plots.prices)


def run(**settings):
    model = CacheMarket(SMALL, rng=1, **settings)
    model.run_model()
    return model.results


def made_up(kind, tables, summary=None, **meta):
    loaders = {name: pa.table(rows).combine_chunks for name, rows in tables.items()}
    return Results({"kind": kind, "seed": 0, "scenario": {}} | meta, loaders, summary)


def sweep_of(varied, delays, seeds=None):
    """A run for each delay, with `varied` as its columns; a delay of None is a failed run."""
    rows = {
        "seed": seeds or [0] * len(delays),
        "delay_ms": delays,
        "error": [None if delay is not None else "failed" for delay in delays],
    }
    return made_up("sweep", {"runs": varied | rows}, varied=list(varied))


def words(ax, tmp_path):
    """The text of a plot as a reader of its file sees it."""
    svg = ElementTree.parse(plots.save(ax, tmp_path / "plot.svg"))
    return ["".join(text.itertext()) for text in svg.iterfind(".//{*}text")]


def key_of(ax):
    legend = ax.get_legend()
    return {t.get_text(): h for t, h in zip(legend.get_texts(), legend.legend_handles, strict=True)}


def labels_of(ax):
    """Each label that is shown, with its box in pixels."""
    ax.figure.draw_without_rendering()
    return [(text, Text.get_window_extent(text)) for text in ax.texts if text.get_visible()]


def gaps(box, points):
    """How far each point lies outside a box."""
    return np.hypot(*(points - np.clip(points, box.min, box.max)).T)


@pytest.fixture(scope="module")
def day():
    return run(**{"record.bound": True, "record.bound_every": 2})


@pytest.mark.parametrize("plot", RUN_PLOTS)
def test_a_plot_draws_on_the_given_axes_and_changes_no_setting(plot, day, tmp_path):
    before, ax = dict(mpl.rcParams), Figure().add_subplot()
    assert plot(day, ax=ax) is ax
    assert any(re.search(r"\((ms|m|request-ms saved)\)", text) for text in words(ax, tmp_path))
    assert dict(mpl.rcParams) == before


def test_threads_draw_what_one_thread_draws(day, tmp_path):
    def draw(name):
        return plots.save(plots.delay(day), tmp_path / f"{name}.svg").read_bytes()

    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(draw, "abc")) == {draw("alone")}


def test_delay_shows_the_hours_and_the_bound_where_it_is_known(day):
    lines = key_of(ax := plots.delay(day))
    assert list(lines) == ["no caching", "matching", "bound"]
    for line, column in zip(
        ax.lines, ["no_cache_delay_ms", "delay_ms", "bound_delay_ms"], strict=True
    ):
        np.testing.assert_allclose(line.get_ydata(), day.hours[column])


def test_bars_are_totals_over_the_run(day):
    for plot, rows, side, column in (
        (plots.utility, day.providers, "provider", "utility"),
        (plots.revenue, day.operators, "operator", "revenue"),
    ):
        ax = plot(day)
        names = [label.get_text() for label in ax.get_yticklabels()]
        expected = [rows.loc[rows[side] == name, column].sum() for name in names]
        assert sorted(names) == sorted(set(rows[side]))
        assert [bar.get_width() for bar in ax.patches] == pytest.approx(expected)


def test_rounding_error_is_not_drawn_as_utility():
    ax = plots.utility(run(**{"market.mechanism": "pay_as_bid"}))
    assert [bar.get_width() for bar in ax.patches] == [0, 0, 0]


def test_prices_of_one_hour_and_of_a_single_round():
    awards = {"hour": [1, 1, 1, 2], "round": [1, 1, 2, 1], "value": [9.0, 7, 5, 60]}
    results = made_up(
        "run", {"hours": {"hour": [1, 2]}, "awards": awards | {"price": [4.0, 2, 1, 30]}}
    )
    assert list(plots.prices(results, hour=1).lines[1].get_ydata()) == [3, 1]
    assert list(plots.prices(results).lines[1].get_ydata()) == [12, 1]
    assert [bar.get_width() for bar in plots.prices(results, hour=2).patches] == [60, 30]
    with pytest.raises(InputError, match=r"no hour 3\. Choose one from 1 to 2"):
        plots.prices(results, hour=3)


def test_a_price_says_which_payments_it_leaves_out():
    ax = plots.prices(run(**{"market.mechanism": "royalty"}))
    assert ax.get_yticklabels()[1].get_text().split() == ["price,", "without", "royalties"]


@pytest.mark.parametrize(("hour", "shares"), [(1, [0.5, 0.25, 0.25]), (None, [0.25, 0.375, 0.375])])
def test_a_pie_is_the_share_of_capacity(hour, shares):
    station = {"station": ["s"], "operator": ["o"], "x_m": [0.0], "y_m": [0.0], "radius_m": [50.0]}
    tables = {
        "stations": station | {"capacity_gb": [40.0]},
        "hours": {"hour": [1, 2], "block_gb": [10.0, 20.0]},
        "awards": {"hour": [1, 1, 1, 2], "station": ["s"] * 4, "provider": list("aabb")},
    }
    scenario = {"providers": {"a": {}, "b": {}}, "operators": {"o": {}}}
    ax = plots.station_map(made_up("run", tables, scenario=scenario), hour=hour)
    [pies] = [c for c in ax.collections if isinstance(c, PolyCollection)]
    corners = [path.vertices.T for path in pies.get_paths()]
    areas = np.array([abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) for x, y in corners])
    assert areas / areas.sum() == pytest.approx(shares, abs=0.002)
    assert list(key_of(ax)) == ["o", "a", "b", "empty"]


def test_a_provider_has_one_colour_everywhere_and_fifty_have_fifty():
    results = run(**{"catalogue.providers": 50, "market.block_gb": 1})
    ax = plots.utility(results)
    names = [label.get_text() for label in ax.get_yticklabels()]
    bars = dict(zip(names, (to_hex(bar.get_facecolor()) for bar in ax.patches), strict=True))
    assert len(set(bars.values())) == 50
    assert bars["sp2"] == style.party_colours(run(), "provider")["sp2"]
    mapped = {
        name: patch for name, patch in key_of(plots.station_map(results)).items() if name in bars
    }
    assert len(mapped) == 9
    assert all(to_hex(patch.get_facecolor()) == bars[name] for name, patch in mapped.items())


@pytest.mark.parametrize("name", ["<b>A&B</b>", "$x^$", "_first", "Télé", r"a\$b", r"$\$ 5%"])
def test_names_appear_as_typed_in_titles_ticks_and_legends(name, tmp_path):
    ax = style.axes()
    style.title(ax, name)
    ax.set_xticks([0], [style.literal(name)])
    style.legend(ax, {name: ax.plot([0], [0])[0]})
    assert words(ax, tmp_path).count(name) == 3


def test_a_model_that_has_not_stepped_says_so_in_every_plot(tmp_path):
    results = CacheMarket(SMALL, rng=1).results
    assert list(key_of(plots.station_map(results))) == ["mno1", "mno2"]
    for plot in RUN_PLOTS[1:]:
        assert any(text.startswith("No ") for text in words(plot(results), tmp_path))


def test_outcome_has_students_interval_and_sorts_numbers():
    results = sweep_of({"market.block_gb": [20.0, 20, 5, 5]}, [21.0, 23, 10, 10], [0, 1, 0, 1])
    ax = plots.outcome(results, "market.block_gb")
    assert ax.lines[0].get_xydata().tolist() == [[5, 10], [20, 22]]
    interval = ax.containers[0].lines[2][0].get_segments()[1][:, 1]
    assert interval == pytest.approx([22 - 12.706, 22 + 12.706], abs=0.001)  # t, with one degree
    assert ax.get_xlabel() == "Block size (GB)"


@pytest.mark.parametrize(
    ("values", "labels", "heights"),
    [
        ([None, 10, 3], ["3", "10", "unset"], [3, 2, 1]),
        (["b", "_a", None], ["b", "_a", "unset"], [1, 2, 3]),
        ([True, False, None], ["true", "false", "unset"], [1, 2, 3]),
    ],
)
def test_outcome_against_values_that_are_no_number_line(values, labels, heights):
    ax = plots.outcome(sweep_of({"key": values}, [1.0, 2, 3]), "key")
    assert [label.get_text() for label in ax.get_xticklabels()] == labels
    assert list(ax.containers[0].lines[0].get_ydata()) == heights


def test_outcome_lists_whole_tables_down_the_side():
    tables = ['{ strategy = "truthful" }', '{ strategy = "shade", factor = 0.5 }']
    ax = plots.outcome(sweep_of({"providers.sp1": tables}, [1.0, 2]), "providers.sp1")
    assert ax.get_yticklabels()[1].get_text() == 'strategy = "shade", factor = 0.5'
    assert list(ax.containers[0].lines[0].get_xdata()) == [1, 2]


def test_outcome_has_a_line_for_each_other_setting():
    results = sweep_of({"x": [1, 2, 1, 2], "case": ["_a", "_a", "b", "b"]}, [1.0, 2, 30, 40])
    ax = plots.outcome(results, "x")
    assert list(key_of(ax)) == ["_a", "b"]
    assert [list(c.lines[0].get_ydata()) for c in ax.containers] == [[1, 2], [30, 40]]


def test_a_failed_run_does_not_tilt_an_average_over_other_keys():
    delays = [*map(float, range(9)), 1000.0, *map(float, range(9)), None]
    ax = plots.outcome(sweep_of({"x": [1] * 10 + [2] * 10, "y": [*range(10)] * 2}, delays), "x")
    assert list(ax.lines[0].get_ydata()) == [4, 4]
    assert "averaged over y" in ax.get_title("left")


def test_the_wrong_results_key_or_metric_names_the_fix(day):
    swept = sweep_of({"market.block_gb": [5.0]}, [1.0])
    for draw, fix in (
        (lambda: plots.delay(swept), "plots.outcome"),
        (lambda: plots.outcome(swept, "block_gb"), "Did you mean 'market.block_gb'"),
        (lambda: plots.prices(run(**{"record.awards": False})), "record.awards = true"),
        (lambda: plots.save(Figure(), "plot.doc"), ".png, .svg or .pdf"),
    ):
        with pytest.raises(InputError, match=fix):
            draw()


@pytest.mark.parametrize(("name", "start"), [("a.PNG", b"\x89PNG"), ("new/a.pdf", b"%PDF")])
def test_save_writes_the_format_of_the_ending(name, start, day, tmp_path):
    assert plots.save(plots.delay(day).figure, tmp_path / name).read_bytes().startswith(start)


def test_check_draws_two_thousand_stations_in_a_small_file(tmp_path, capsys):
    x, y = np.random.default_rng(0).uniform(0, 10_000, (2, 2000))
    sites = pd.DataFrame({"x_m": x, "y_m": y, "operator": ["_first", "$x^$"] * 1000})
    sites.to_csv(tmp_path / "sites.csv", index=False)
    (tmp_path / "city.toml").write_text('[network]\nsites = "sites.csv"')
    assert main(["check", str(tmp_path / "city.toml"), "--map", str(tmp_path / "map.svg")]) == 0
    assert "map.svg" in capsys.readouterr().out
    svg = (tmp_path / "map.svg").read_text(encoding="utf-8")
    assert all(f">{text}<" in svg for text in ("_first", "$x^$", "East (km)"))
    assert svg.count("<path") < 100


@pytest.mark.parametrize("kind", ["run", "comparison", "reproduction"])
def test_an_error_about_the_kind_of_results_names_only_real_commands(kind):
    commands, errors = typer.main.get_command(app).commands, 0
    for name in set(plots.__all__) - {"save"}:
        with pytest.raises(InputError) as error:
            getattr(plots, name)(made_up(kind, {}), *["key"] * (name == "outcome"))
        named = re.findall(r"(?:cachemarket |`)(\w+)", str(error.value))
        assert set(named) <= set(commands), error.value
        errors += "compare" in named
    assert errors


def test_outcome_of_one_operator():
    operators = {"x": [1, 1, 1, 2], "seed": [0] * 4, "operator": list("aaba")}
    tables = {"runs": {"x": [1, 2]}, "operators": operators | {"revenue": [1.0, 2, 40, 8]}}
    ax = plots.outcome(made_up("sweep", tables, varied=["x"]), "x", "revenue", operator="a")
    assert ax.lines[0].get_xydata().tolist() == [[1, 3], [2, 8]]
    assert ax.get_title("left") == "Revenue of a"


@pytest.mark.parametrize("other", ["a", "a strategy with a very long name indeed"])
def test_a_sweeps_text_is_eleven_pixels_high_in_half_of_a_desktop_page(other, tmp_path):
    varied = {"x": [1, 2] * 2, "providers.sp1.strategy": [other, other, "b", "b"]}
    svg = plots.save(plots.outcome(sweep_of(varied, [1.0, 2, 3, 4]), "x"), tmp_path / "a.svg")
    text = svg.read_text(encoding="utf-8")
    width = float(re.search(r'width="([\d.]+)pt"', text)[1])
    assert min(map(float, re.findall(r"font(?:-size)?: ([\d.]+)px", text))) * 560 / width >= 11


def town(count, **columns):
    x, y = np.random.default_rng(0).normal(0, 800, (2, count))
    stations = {"station": [f"site-{n}" for n in range(count)], "x_m": x, "y_m": y}
    stations |= {"operator": ["o"] * count, "radius_m": [150.0] * count}
    return made_up("run", {"stations": stations | columns, "hours": {"hour": [1]}})


def marks_of(ax):
    [marks] = [drawn for drawn in ax.collections if drawn.get_gid() == "stations"]
    return marks


def test_a_map_shows_a_loss_in_red_and_a_gain_in_blue():
    ax = plots.station_map(town(3, profit=[-1.0, 0, 3]), colour_by="profit")
    (red, _, blue), nothing, gain = marks_of(ax).get_facecolors()[:, :3]
    assert red > blue and gain[2] > gain[0] and min(nothing) > 0.95
    assert ax.child_axes[0].get_ylabel() == "Profit over 1 hour (request-ms saved)"


def test_a_map_of_hit_ratios_is_darker_for_more_and_sets_idle_stations_apart():
    results = town(4, requests=[10.0, 100, 4, 0], hits=[9.0, 10, 2, 0])
    ax = plots.station_map(results, colour_by="hit_ratio")
    fills = marks_of(ax).get_facecolors()
    assert list(fills[:3].sum(axis=1).argsort()) == [0, 2, 1]
    assert ax.child_axes[0].get_ylim() == pytest.approx((0.1, 0.9))
    assert to_hex(fills[3]) == style.GREY and "no requests" in ax.get_title("left")


def test_a_map_of_zones_gives_each_one_colour():
    ax = plots.station_map(town(3, zone=["north", "south", "north"]), colour_by="zone")
    key = {name: to_hex(patch.get_facecolor()) for name, patch in key_of(ax).items()}
    fills = [to_hex(fill) for fill in marks_of(ax).get_facecolors()]
    assert fills == [key["north"], key["south"], key["north"]] and len(set(fills)) == 2


@pytest.mark.parametrize(
    ("options", "fix"),
    [
        ({"colour_by": "profit"}, "no 'profit'.*capacity_gb"),
        ({"colour_by": "capacity_gb", "hour": 1}, "Leave out hour"),
        ({"names": ["site1"]}, "Did you mean 'site-1'"),
    ],
)
def test_a_map_of_what_the_stations_lack_names_the_fix(options, fix):
    with pytest.raises(InputError, match=fix):
        plots.station_map(town(3, capacity_gb=[1.0] * 3), **options)


def test_names_on_a_crowded_map_cover_no_station_and_no_other_name():
    results = town(260, capacity_gb=[1.0] * 260)
    places = results.stations[["x_m", "y_m"]].to_numpy()
    inmost_first = list(results.stations["station"][np.hypot(*places.T).argsort()])
    ax = plots.station_map(results, colour_by="capacity_gb", names=inmost_first)
    labels, marks = labels_of(ax), marks_of(ax)
    centres = ax.transData.transform(marks.get_offsets())
    radius = marks.get_widths()[0] / 2 * ax.bbox.width / ax.viewLim.width
    assert len(labels) > 5
    for _, box in labels:
        assert gaps(box, centres).min() > radius
        assert box.count_overlaps([other for _, other in labels]) == 1


def test_rounds_draws_what_is_bid_at_the_equilibrium_of_one_mechanism():
    rounds = {"mechanism": list("aaaab"), "play": ["truthful"] * 2 + ["settled"] * 3}
    rounds |= {"round": [1, 2, 1, 2, 1], "bid_share": [1, 1, 0.2, 0.6, 0.9]}
    summary = {"mechanism": "a", "mechanisms": {"a": {}, "b": {}}}
    ax = plots.rounds(made_up("equilibrium", {"rounds": rounds}, summary), metric="bid_share")
    assert [list(line.get_ydata()) for line in ax.lines] == [[1, 1], [0.2, 0.6]]
    assert list(key_of(ax)) == ["truthful", "settled"]


def test_pairs_of_bars_keep_their_scale_when_the_first_of_each_is_zero():
    ax = style.axes()
    for side, amount in ((-1, 0), (1, 50)):
        drawing.bars(ax, ["pay_as_bid"], np.full((3, 1), amount), [str(amount)], side)
    assert ax.get_xlim()[1] > 50 and len(ax.get_xticks()) > 2
