import html
import json
import re
import shutil
import tomllib
from functools import cache

import pandas as pd
import pytest

import runs
from agents import CacheMarket
from market import InputError
from runs import plots
from runs.cli import main
from runs.store.files import write_json
from runs.store.writer import write_meta
from tests.browser import browser, watch  # noqa: F401

NAMES = ["<b>A&B</b>", "$x^$", "_first", "Télé"]
SMALL = {
    "hours": 2,
    "network": {"stations": 4, "capacity_gb": 30},
    "catalogue": {"contents": 200, "providers": 2},
    "market": {"block_gb": 5},
}


def run(scenario=SMALL, **settings):
    model = CacheMarket(scenario, rng=1, **settings)
    model.run_model()
    return model.results


def read(path, part=None):
    """The text of a report, or of the element with this id."""
    page = path.read_text(encoding="utf-8")
    if part:
        page = re.search(rf'<(\w+) id="{part}">(.*?)</\1>', page, re.DOTALL)[2]
    return html.unescape(re.sub(r"<[^>]*>", " ", page))


def edit_meta(folder, **changes):
    """Also renews the checksums, after a test has rewritten a table."""
    write_meta(folder, json.loads((folder / "run.json").read_bytes()) | changes)


def check_in_chromium(browser, kind, report):  # noqa: F811
    """The report of an `awkwardly_named` scenario stands alone, and shows names as typed."""
    address = report.as_uri()
    page = browser.new_page()
    traffic = watch(page)
    page.goto(address)
    assert (traffic.requests, traffic.errors) == ([address], [])
    assert page.inner_text("#finding").endswith(".")
    assert page.locator("b").count() == 0
    assert set(NAMES) <= set(page.locator("td").all_inner_texts())
    if kind == "reproduction":
        assert page.locator("img").evaluate("image => image.naturalWidth") > 0
    else:
        drawn = " ".join(page.locator("svg text").all_text_contents())
        assert [name for name in NAMES if name not in drawn] == []
    if kind in ("run", "sweep"):
        legend = page.locator("[id^=legend] text").all_text_contents()
        assert set(NAMES) <= set(legend)
    page.set_viewport_size({"width": 400, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 400
    page.close()


def awkwardly_named(root):
    """A scenario whose providers are `NAMES`."""
    rows = [(f"c{n}", 1000 / (n + 1), NAMES[n % 4]) for n in range(200)]
    contents = pd.DataFrame(rows, columns=["content", "popularity", "provider"])
    contents.to_csv(root / "contents.csv", index=False)
    return SMALL | {"catalogue": {"file": str(root / "contents.csv")}}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A folder of each kind of results, from a market whose providers have awkward names."""
    root = tmp_path_factory.mktemp("results")
    named = awkwardly_named(root)
    day = run(named)
    runs.save(day, root / "run")
    many = {"seeds": 2, "progress": False}
    cases = {name: {"market.replacement_price": 20 * n} for n, name in enumerate(NAMES)}
    runs.sweep(
        scenario=named,
        vary={"market.accuracy": [False, 3]},
        cases=cases,
        out=root / "sweep",
        **many,
    )

    paper = root / "reproduction"
    plots.save(plots.delay(day), paper / "figures" / "8.png")
    claim = dict.fromkeys(["paper", "measured", "rule", "reason"], "")
    claims = pd.DataFrame([claim | {"claim": name, "verdict": "fails"} for name in NAMES])
    claims.to_parquet(paper / "claims.parquet")
    figure = {"file": "figures/8.png", "title": "Figure 8", "caption": "Delay."}
    meta = {"kind": "reproduction", "scenario": SMALL, "tables": ["claims"], "figures": [figure]}
    write_meta(paper, meta)
    write_json(paper / "summary.json", {"finding": "None holds.", "notes": ["Sampled."]})
    return root


@pytest.fixture(scope="module")
def report_of(made, tmp_path_factory):
    """Gives the report of one of those folders, which is drawn only once."""
    return cache(lambda kind: runs.report(made / kind, tmp_path_factory.mktemp("elsewhere")))


@pytest.fixture
def sweep(made, tmp_path):
    return shutil.copytree(made / "sweep", tmp_path / "sweep")


@pytest.mark.parametrize("kind", ["run", "sweep", "reproduction"])
def test_chromium_shows_it_alone_with_names_as_typed(kind, report_of, browser):  # noqa: F811
    check_in_chromium(browser, kind, report_of(kind))


def test_the_command_reports_a_run_and_its_scenario_gives_the_same_run(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    command = "run --set hours=2 --set catalogue.contents=3000 --seed 7 --out day"
    assert main(command.split()) == main(["report", "day"]) == 0
    assert "report.html" in capsys.readouterr().out
    path, hours = tmp_path / "day" / "report.html", pd.read_parquet("day/hours.parquet")
    assert read(path, "command") == f"cachemarket {command}"
    assert f"Mean delay over hours is {hours['delay_ms'].mean():.4g} ms" in read(path, "finding")
    again = CacheMarket(tomllib.loads(read(path, "scenario")))
    again.run_model()
    pd.testing.assert_frame_equal(again.results.hours, hours)


def test_a_folder_without_results_is_bad_input(tmp_path, capsys):
    assert main(["report", str(tmp_path)]) == 2
    assert "not a results folder" in capsys.readouterr().err


def test_a_report_needs_a_place_and_replaces_no_other_kind_of_file(made):
    with pytest.raises(InputError, match="Give out"):
        runs.report(run())
    with pytest.raises(InputError, match=r"ends in \.html"):
        runs.report(made / "run", made / "run" / "run.json")


@pytest.mark.parametrize(
    ("settings", "says"),
    [
        ({"record.awards": False}, "Awards were not kept"),
        ({"network.capacity_gb": 0}, "No station has room"),
        ({"demand.users_per_km2": [0, 900]}, "1 hour had no users"),
        ({"demand.scale": 0}, "no delay to report"),
        ({"market.mechanism": "greedy"}, "providers pay nothing"),
    ],
)
def test_odd_runs_are_explained(settings, says, tmp_path):
    text = read(runs.report(run(**settings), tmp_path / "odd.html"))
    assert says in text
    assert "from Python" in text
    assert not re.search(r"\b(nan|None)\b", text)


def test_a_crowded_map_comes_with_one_of_the_operators(tmp_path):
    results = run(**{"network.stations": 225, "market.mechanism": "most_popular", "hours": 1})
    drawn = read(runs.report(results, tmp_path), "plots")
    assert "Stations and their operators" in drawn
    assert "Who holds each station's storage" in drawn


def test_a_sweep_names_its_best_setting_and_gives_its_study(made, report_of):
    means = pd.read_parquet(made / "sweep" / "runs.parquet").fillna({"market.accuracy": 0})
    means = means.groupby(["case", "market.accuracy"])["delay_ms"].mean()
    path = report_of("sweep")
    assert f"from {means.min():.4g} ms (case = {means.idxmin()[0]}," in read(path, "finding")
    assert tomllib.loads(read(path, "study"))["vary"] == {"market.accuracy": [False, 3]}


def test_one_seed_and_no_varied_key(tmp_path):
    path = runs.report(runs.sweep(scenario=SMALL, seeds=[1], out=tmp_path, progress=False))
    assert f"Mean delay over hours is {run().hours['delay_ms'].mean():.4g} ms." in read(
        path, "finding"
    )
    assert "Utility by provider" in read(path, "plots")
    assert "One seed" in read(path, "warnings")


@pytest.mark.parametrize(("failures", "finding"), [(3, "Mean delay"), (16, "Every run failed")])
def test_failed_runs_are_counted_and_listed(failures, finding, sweep):
    rows = pd.read_parquet(sweep / "runs.parquet")
    rows.loc[: failures - 1, "error"] = "<i>broke</i>"
    rows.to_parquet(sweep / "runs.parquet")
    edit_meta(sweep)
    path = runs.report(sweep)
    assert read(path, "finding").startswith(finding)
    assert f"{failures} of 16 runs failed" in read(path, "warnings")
    assert read(path, "tables").count("<i>broke</i>") == failures


def test_an_unfinished_study_says_so(sweep):
    edit_meta(sweep, complete=False, tables=[])
    path = runs.report(sweep)
    assert read(path, "finding").startswith("This study is unfinished.")
    assert "resume" in read(path, "warnings")


def test_thousands_of_runs_make_a_small_report(sweep):
    first = pd.read_parquet(sweep / "runs.parquet").iloc[[0] * 3000].reset_index(drop=True)
    rows = first.assign(seed=first.index % 10, delay_ms=first.index, hours=first.index // 10 + 1)
    rows.to_parquet(sweep / "runs.parquet")
    for name in ("providers.parquet", "operators.parquet"):
        pd.read_parquet(sweep / name).assign(hours=1).to_parquet(sweep / name)
    edit_meta(sweep, varied=["hours"])
    path = runs.report(sweep)
    assert "The first 200 of 300 rows" in read(path, "tables")
    assert "from 4.5 ms (hours = 1) to 2,994 ms (hours = 300)" in read(path, "finding")
    assert path.stat().st_size < 2e6


@pytest.mark.parametrize("name", ["figures/9.png", "../outside.png"])
def test_a_figure_must_lie_in_its_folder(name, made, tmp_path):
    folder = shutil.copytree(made / "reproduction", tmp_path / "paper")
    shutil.copy(folder / "figures" / "8.png", tmp_path / "outside.png")
    edit_meta(folder, figures=[{"file": name, "title": "", "caption": ""}])
    path = runs.report(folder)
    assert f"{name} is not in the results folder" in read(path, "warnings")
    assert "<img" not in path.read_text(encoding="utf-8")


CUT_OFF = """[...document.querySelectorAll('th, td')].filter(cell =>
    cell.getBoundingClientRect().right > cell.closest('.scroll').getBoundingClientRect().right + 1
    || cell.scrollWidth > cell.clientWidth + 1).map(cell => cell.innerText)"""


@pytest.fixture(scope="module")
def shading(tmp_path_factory):
    """A study of the last of eight providers, with long keys and many of them."""
    vary = {"providers.sp8.factor": [0.5, 1], "market.replacement_price": [0, 2]}
    vary |= {"providers.sp1.strategy": ["cap", "ucb"], "market.mechanism": ["matching"]}
    scenario = SMALL | {"catalogue": {"contents": 200, "providers": 8}}
    out, shade = tmp_path_factory.mktemp("shading"), {"providers.sp8.strategy": "shade"}
    results = runs.sweep(scenario=scenario, set=shade, vary=vary, seeds=2, out=out, progress=False)
    return results, runs.report(results)


def test_no_cell_is_cut_off_at_any_width_or_in_print(shading, report_of, browser):  # noqa: F811
    page = browser.new_page()
    for path in (shading[1], report_of("run")):
        page.goto(path.as_uri())
        # A4 with the browser's margins is 718 px wide.
        for media, width in [*(("screen", width) for width in (400, 800, 1280)), ("print", 718)]:
            page.emulate_media(media=media)
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate(CUT_OFF) == [], (media, width)
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            if path == shading[1] and width > 400:  # still a table, and not yet cards
                assert page.locator("[aria-label=Money] th", has_text="utility").is_visible()
    page.close()


def test_a_sweep_shows_the_deviators_utility_and_explains_its_words(shading, browser):  # noqa: F811
    results, path = shading
    page = browser.new_page(viewport={"width": 800, "height": 800})
    page.goto(path.as_uri())
    cells = page.locator("[aria-label='Utility of each provider'] td[data-name=sp8]")
    own = results.providers.query("provider == 'sp8'")
    expected = own.groupby(results.meta["varied"], sort=False)["utility"].sum() / 2
    shown = [float(text.split()[0].replace(",", "")) for text in cells.all_inner_texts()]
    assert shown == pytest.approx(expected.tolist(), rel=1e-3)
    terms = [text.split()[0] for text in page.locator("#words dt").all_inner_texts()]
    assert {"welfare", "replacement", "cap", "ucb", "matching"} <= set(terms)
    assert "exp3" not in terms
    page.close()
