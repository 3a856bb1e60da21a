import shutil
import tomllib
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest

import runs
from market import InputError
from market.clearing import Outcome
from market.mechanisms import Auction
from runs.batch import workers
from runs.batch.sweeps import read_study
from runs.batch.workers import Finished
from runs.cli import main
from runs.reproduction import STUDIES, study_texts
from runs.reproduction.claims import CLAIMS, VERDICTS, finding, judge_all
from runs.reproduction.evidence import Evidence, measure
from runs.store import folders

OVERLAPS = [0.2, 0.35, 0.5, 0.65]
SCHEMES = {"none": 1000.0, "most_popular": 550.0, "greedy": 501.0, "matching": 500.0}


def grid(**axes):
    return pd.DataFrame(product(range(4), *axes.values()), columns=["seed", *axes])


def agreeing():
    """Made-up runs in which everything is as the paper says."""
    day = grid(mechanism=SCHEMES).assign(delay_ms=lambda t: t.mechanism.map(SCHEMES))
    overlap = grid(
        choosing_ms=[0, 200, 400], mechanism=["most_popular", "matching"], overlap=OVERLAPS
    )
    layouts = grid(layout=["hex", "random"], overlap=OVERLAPS)
    sizes = {"capacity_gb": [100], "contents": [10_000, 20_000]}
    bids = pd.DataFrame(
        {
            "spread": [0, 0.2, 0.5, np.nan, np.nan],
            "factor": [1, np.nan, np.nan, 0.5, 1.2],
            "utility": [100.0, 90, 70, 95, 80],
        }
    )
    return Evidence(
        day=day,
        hours=day.assign(hour=1, bound_delay_ms=np.where(day.mechanism == "matching", 490, np.nan)),
        capacity=grid(contents=[10_000, 20_000], capacity_gb=[0, 500, 1000]).eval(
            "delay_ms = 1000 - 5000 * capacity_gb / contents"
        ),
        overlap=overlap.eval(
            "delay_ms = 600 + overlap * (choosing_ms - 200 + 50 * (mechanism == 'most_popular'))"
        ).assign(no_cache_delay_ms=1000.0),
        layouts=layouts.assign(overlap_reached=layouts.overlap).eval(
            "delay_ms = 600 - 200 * overlap + (layout == 'random') * (5 + 22 * seed)"
        ),
        stations=pd.DataFrame(),
        replacement=grid(price=[0, 2, 3, 4, 80]).assign(
            replacement=lambda t: t.price.map({0: 0.2, 2: 0.1, 3: 0.1, 4: 0.09, 80: 0.08}),
            delay_ms=lambda t: t.price.map({0: 500, 2: 501, 3: 502, 4: 520, 80: 600}),
        ),
        accuracy=grid(**sizes, accuracy=[3, 10, 100, np.inf]).eval(
            "delay_ms = 500 + 200 / accuracy ** 2"
        ),
        rounds=grid(**sizes, accuracy=[10, 100]).assign(
            iterations=lambda t: 400_000 // t.contents, blocks=300, optimal=True, same_prices=True
        ),
        bidding=grid().merge(bids, how="cross"),
    )


# The claim and its new verdict, then the table, the rows of it that change, and how.
CONTRADICTIONS = [
    ("Proposition 1", "fails", "capacity", "contents > 10000 & capacity_gb == 500", "delay_ms=700"),
    ("Proposition 2", "fails", "capacity", "capacity_gb == 1000", "delay_ms=900"),
    ("Proposition 2", "differs", "capacity", "capacity_gb == 1000 & seed == 0", "delay_ms=1200"),
    ("Proposition 3", "fails", "overlap", "mechanism == 'most_popular'", "delay_ms=700"),
    ("Proposition 3", "fails", "overlap", "mechanism == 'matching'", "delay_ms=500+overlap"),
    ("Proposition 4", "fails", "rounds", "index == 5", "optimal=False"),
    ("Proposition 4", "differs", "rounds", "index == 5", "same_prices=False"),
    ("Proposition 5", "fails", "rounds", "accuracy == 10", "iterations=3001"),
    ("Headline: delay halves", "differs", "day", "mechanism == 'matching'", "delay_ms=400"),
    ("Headline: delay halves", "fails", "day", "mechanism == 'matching'", "delay_ms=1001"),
    ("Figure 8: ranking of schemes", "differs", "day", "mechanism == 'greedy'", "delay_ms=450"),
    ("Figure 8: ranking of schemes", "fails", "day", "mechanism == 'matching'", "delay_ms=560"),
    ("Figure 10: reversal", "differs", "overlap", "choosing_ms == 200", "delay_ms=900*overlap"),
    ("Figure 10: reversal", "fails", "overlap", "choosing_ms == 400", "delay_ms=900-overlap"),
    ("Figure 10: the auction's lead", "fails", "overlap", "overlap > 0.6", "delay_ms=500"),
    ("Figure 11: correlation", "differs", "layouts", "seed >= 0", "delay_ms=600-overlap"),
    ("Figure 11: correlation", "fails", "layouts", "seed >= 0", "delay_ms=600+overlap"),
    ("Figure 11: the grid is better", "fails", "layouts", "layout == 'hex'", "delay_ms=700"),
    ("Figure 12: knee at ω = 2", "differs", "replacement", "price == 2", "replacement=0.19"),
    ("Figure 12: knee at ω = 2", "fails", "replacement", "price > 0", "replacement=0.2"),
    ("Figure 12: knee at ω = 2", "fails", "replacement", "price > 0", "delay_ms=600"),
    ("Figure 12: trade-off", "differs", "replacement", "price == 4", "delay_ms=501"),
    ("Figure 12: trade-off", "fails", "replacement", "price > 0", "delay_ms=500"),
    ("Figure 13: flat beyond α = 10", "differs", "accuracy", "accuracy == 10", "delay_ms=515"),
    ("Figure 13: flat beyond α = 10", "fails", "accuracy", "accuracy == 100", "delay_ms=450"),
    ("Figure 13: iterations and contents", "fails", "rounds", "contents > 10000", "iterations=50"),
    ("Footnote 3: random variation", "fails", "bidding", "spread == 0.2", "utility=101"),
    ("Footnote 3: truth-telling", "fails", "bidding", "factor == 0.5", "utility=180"),
    ("Footnote 3: truth-telling", "differs", "bidding", "factor == 0.5", "utility=90+10*seed"),
]


def contradicted(table, where, assignment):
    evidence = agreeing()
    rows, (column, formula) = getattr(evidence, table), assignment.split("=", 1)
    changed = rows[column].mask(rows.eval(where), rows.eval(formula))
    return replace(evidence, **{table: rows.assign(**{column: changed})})


def test_every_claim_holds_on_runs_that_agree_with_the_paper():
    claims = judge_all(CLAIMS, agreeing())
    assert list(claims.loc[claims["verdict"] != "holds", "claim"]) == []
    assert set(claims["reason"]) == {""}


@pytest.mark.parametrize(("claim", "verdict", "table", "where", "assignment"), CONTRADICTIONS)
def test_a_verdict_changes_on_runs_that_contradict_it(claim, verdict, table, where, assignment):
    chosen = [entry for entry in CLAIMS if entry.name == claim]
    claims = judge_all(chosen, contradicted(table, where, assignment))
    assert list(claims["verdict"]) == [verdict]
    assert claims["reason"][0]
    assert claim in finding(claims, quick=False)


def test_every_claim_is_shown_to_be_able_to_fail():
    failing = {claim for claim, verdict, *_ in CONTRADICTIONS if verdict == "fails"}
    assert failing == {claim.name for claim in CLAIMS}


def test_a_sampled_round_is_checked_against_scipy_and_the_run(monkeypatch):
    bids = np.array([[12.0, 4, 2], [8, 7, 6], [7, 5, 2]])
    auction = Auction(1, 1, bids, np.zeros(3), np.arange(3), 0, "fast")
    right = Outcome(np.array([0, 2, 1]), np.array([3.0, 1, 0]))
    row = measure(auction, right)
    assert row["optimal"] and row["same_prices"] and row["iterations"] > 1

    wrong = Outcome(np.array([0, 1, 2]), np.zeros(3), 1)
    monkeypatch.setattr("runs.reproduction.evidence.solve", lambda *_: wrong)
    row = measure(auction, right)
    assert not row["optimal"] and not row["same_prices"]


def test_the_full_studies_cover_the_papers_experiments():
    texts = study_texts(False, {})
    studies = {name: read_study(tomllib.loads(text), {}) for name, text in texts.items()}
    scenarios = {
        name: [study.scenario.with_settings(changes) for *_, changes in study.combinations()]
        for name, study in studies.items()
    }
    random = [s for s in scenarios["layouts"] if s.network.layout == "random"]
    assert len(random) * len(studies["layouts"].seeds) == 100
    assert {s.catalogue.contents for s in scenarios["capacity"]} == {10_000, 15_000, 20_000}
    assert {s.delay.choosing_ms for s in scenarios["overlap"]} == {0, 200, 400}
    assert {s.market.replacement_price for s in scenarios["replacement"]} > {0, 2, 4}
    assert {s.market.accuracy for s in scenarios["accuracy"]} > {10, 1000, None}


@pytest.mark.parametrize("quick", [False, True])
def test_settings_and_the_seed_are_written_into_every_study(quick):
    for text in study_texts(quick, {"catalogue.providers": 2, "seed": 7}).values():
        study = read_study(tomllib.loads(text), {})
        *_, changes = next(study.combinations())
        assert study.scenario.with_settings(changes).catalogue.providers == 2
        assert study.seeds[0] == 7
        assert text.startswith("# F")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"network.overlap": 0.3}, "an experiment decides network.overlap"),
        ({"providers.sp1.share": 2}, "an experiment decides providers.sp1"),
        ({"demand.points": "people.csv"}, "generate their own"),
        ({"catalogue.provider": 2}, "Did you mean"),
        ({"hours": 1}, "2 or more"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        runs.reproduce(quick=True, set=settings, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_no_claim_is_judged_when_runs_fail(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "run_task", lambda task, _: Finished(task.key, task.seed, "Died."))
    with pytest.raises(OSError, match=r"no claim is judged\. The first: Died"):
        runs.reproduce(quick=True, out=tmp_path, progress=False)
    assert not (tmp_path / "claims.csv").exists()


def test_runs_are_held_to_the_time_limit(tmp_path, monkeypatch):
    def refuse(execution, *_):
        raise InputError(f"limit {execution.time_limit}")

    monkeypatch.setattr("runs.batch.runner.open_pool", refuse)
    with pytest.raises(InputError, match="limit 7"):
        runs.reproduce(quick=True, out=tmp_path, time_limit=7)


def interrupt(*_):
    raise KeyboardInterrupt


@pytest.fixture
def reproduced(tmp_path_factory):
    """A quick reproduction, interrupted in its second study and resumed by the same command."""
    home, done, run_task = tmp_path_factory.mktemp("paper"), [], workers.run_task

    def interrupted_once(task, supplies):
        done.append((task.key, task.seed))
        if len(done) == 20:
            raise KeyboardInterrupt
        return run_task(task, supplies)

    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(home)
        patch.setattr(workers, "run_task", interrupted_once)
        command = ["reproduce", "--quick", "--set", "hours=4", "--jobs", "1"]
        statuses = [main(command) for _ in range(2)]
    [folder] = (home / "results").iterdir()
    return folder, statuses, len(done) - 1


def test_a_quick_reproduction_from_end_to_end(reproduced, tmp_path):
    folder, statuses, runs_done = reproduced
    assert statuses == [1, 0]
    results = runs.load(folder)
    sampled = len(results.rounds.groupby(list(results.rounds.columns[:4])))
    in_studies = sum(len(runs.load(folder / "studies" / name).runs) for name in STUDIES)
    assert runs_done == in_studies + sampled

    assert results.kind == "reproduction"
    claims = pd.read_csv(folder / "claims.csv", keep_default_na=False)
    assert claims.to_dict("list") == results.claims.to_dict("list")
    assert list(claims.columns) == ["claim", "paper", "measured", "verdict", "rule", "reason"]
    assert set(claims["verdict"]) <= set(VERDICTS)
    assert not claims["measured"].str.contains("nan").any()
    found = claims.set_index("claim")["verdict"]
    assert {found[f"Proposition {number}"] for number in range(1, 6)} == {"holds"}
    assert found["Footnote 3: truth-telling"] == "fails"

    figures = results.meta["figures"]
    titles = [figure["title"].partition(":")[0] for figure in figures]
    assert titles == [*(f"Figure {number}" for number in range(7, 14)), "Footnote 3"]
    for figure in figures:
        assert (folder / figure["file"]).read_bytes().startswith(b"\x89PNG")
        assert (folder / figure["file"]).with_suffix(".pdf").read_bytes().startswith(b"%PDF")

    # A study's file, taken away and swept alone, gives the same runs.
    copy = shutil.copy(folder / "studies/bidding.toml", tmp_path)
    alone = runs.sweep(copy, seeds=1, out=tmp_path / "alone", progress=False).runs
    inside = runs.load(folder / "studies/bidding").runs.query("seed == 0")
    assert list(alone["utility"]) == list(inside["utility"])

    reported = shutil.copytree(folder, tmp_path / "reported")
    runs.report(reported)
    page = (reported / folders.REPORT).read_text(encoding="utf-8")
    assert all(figure["title"] in page for figure in figures)
    assert "Footnote 3: truth-telling" in page

    with pytest.raises(InputError, match="--overwrite"):
        runs.reproduce(out=reported)
    (reported / "mine.txt").write_text("kept")
    runs.report(reported / "studies/day")
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(workers, "run_task", interrupt)
        runs.reproduce(out=reported, overwrite=True, progress=False)
    left = {path.name for path in reported.rglob("*") if path.suffix in (".png", ".csv", ".txt")}
    assert left == {"mine.txt"}
    assert not (reported / "studies/day/report.html").exists()
    assert not (reported / "studies/bidding/runs.parquet").exists()
