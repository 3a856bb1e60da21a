import os
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

from agents import bidding_strategy
from market import InputError, ScenarioWarning
from runs import load, load_plugin, sweep
from runs.batch import workers
from runs.store.writer import claiming
from tests.support import COMMAND, TINY, TINY_FLAGS, tiny, write_csv

VARY = {"market.block_gb": [4, 5.5]}


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def assert_same_tables(one, other):
    assert one.tables == other.tables
    for name in one.tables:
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)


def test_a_study_file_crosses_cases_and_values_on_the_same_seeds(cli):
    Path("study").mkdir()
    Path("study/base.toml").write_text("hours = 2")
    Path("study/s.toml").write_text("""
        scenario = "base.toml"
        seeds = [3, 8]
        [set]
        providers.sp1.strategy = "shade"
        [vary]
        "providers.sp1.factor" = [1, 0.5]
        "market.accuracy" = [false, 10]
        "demand.noise" = [false]
        "providers.sp2" = [{ strategy = "truthful" }, { strategy = "shade", factor = 0.5 }]
        [cases.cheap]
        [cases.dear]
        "market.replacement_price" = 80
    """)
    status, out, _ = cli("sweep", "study/s.toml", *TINY_FLAGS[2:], "--out", "o", "--jobs", 1)
    assert status == 0
    assert "32 of 32" in out
    rows = pd.read_parquet("o/providers.parquet")
    assert (rows.run.nunique(), set(rows.seed), set(rows.case)) == (32, {3, 8}, {"cheap", "dear"})
    assert (rows["providers.sp1.factor"].dtype, rows["demand.noise"].dtype) == (float, bool)
    assert rows["market.accuracy"].isna().mean() == 0.5
    assert "awards" not in load("o").tables
    last = rows[rows.run == 31].reset_index(drop=True)
    assert last["providers.sp2"][0] == '{ strategy = "shade", factor = 0.5 }'
    settings = {f"providers.sp{n}.strategy": "shade" for n in (1, 2)}
    settings |= {"market.accuracy": 10, "demand.noise": False, "market.replacement_price": 80}
    alone = tiny(8, hours=2, **settings).providers
    assert last[alone.columns].equals(alone)


def test_a_column_has_its_settings_type_whatever_was_typed(tmp_path):
    vary = {"market.block_gb": [4, 5], "network.stations": [2.0], "providers.default.factor": [1]}
    settings = {k: v for k, v in TINY.items() if k not in vary} | {
        "providers.default.strategy": "shade"
    }
    results = sweep(set=settings, vary=vary, awards=True, out=tmp_path)
    assert results.awards[list(vary)].dtypes.tolist() == [float, int, float]


BASE = {key: value for key, value in TINY.items() if key not in VARY}


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"vary": {"market.block_gb": [5, -1]}}, r"With market\.block_gb = -1"),
        (
            {"vary": {"market.mechanism": ["matching", "bundles"]}, "set": {"market.accuracy": 9}},
            "no meaning",
        ),
        ({"vary": {"providers.sp9.share": [1]}}, "no provider 'sp9'"),
        ({"vary": {"hours": 3}}, "needs a list"),
        ({"vary": {"hours": []}}, "needs a list"),
        ({"vary": {"hours": [1, 1.0]}}, "twice"),
        ({"vary": {"seed": [1, 2]}}, "seeds = "),
        ({"vary": {"hours": [1]}, "set": {"hours": 2}}, "would be lost"),
        ({"vary": {"market.block_gb": [4], "market": {"block_gb": [5]}}}, "two spellings"),
        ({"vary": {"market.block_gb": [False, 20]}}, "counted twice"),
        ({"seeds": [1, 1]}, "twice"),
        ({"seeds": 0}, "seeds = 0"),
        ({"sedes": 3}, "Did you mean 'seeds'"),
    ],
)
def test_every_combination_is_checked_before_the_first_run(tmp_path, study, message):
    with pytest.raises(InputError, match=message):
        sweep(study, out=tmp_path / "o")
    assert not (tmp_path / "o").exists()


def test_more_seeds_and_values_extend_a_sweep_and_repeat_nothing(tmp_path, started):
    sweep(set=BASE, seeds=2, vary={"market.block_gb": [5.5]}, out=tmp_path / "a")
    extended = sweep(set=BASE, seeds=3, vary=VARY, out=tmp_path / "a")
    sweep(set=BASE, seeds=3, vary=VARY, out=tmp_path / "a")
    assert started == [0, 1, 0, 1, 2, 2]
    assert_same_tables(extended, sweep(set=BASE, seeds=3, vary=VARY, out=tmp_path / "b"))


@pytest.mark.parametrize("change", ["setting", "file", "plugin", "class", "seeds", "values"])
def test_a_changed_study_is_never_mixed_with_old_results(tmp_path, change):
    def go(changed, **options):
        write_csv(tmp_path / "s.csv", "x_m,y_m", [(0, 0), (60 + (changed == "file"), 0)])
        (tmp_path / "p.py").write_text(
            "import agents\n@agents.bidding_strategy('filed')\nclass A:\n"
            f"    def bid(self, view): return view.net_values / {2 + (changed == 'plugin')}"
        )
        load_plugin(tmp_path / "p.py")
        factor = 2 + (changed == "class")
        bidding_strategy("typed")(
            type("B", (), {"bid": lambda self, view: view.net_values / factor})
        )
        settings = BASE | {"network.sites": tmp_path / "s.csv", "hours": 2 + (changed == "setting")}
        settings |= {"providers.sp1.strategy": "filed", "providers.sp2.strategy": "typed"}
        vary = {"market.block_gb": [4, 5][changed == "values" :]}
        return sweep(
            set=settings, seeds=2 - (changed == "seeds"), vary=vary, out=tmp_path / "o", **options
        )

    before = go(None).providers
    assert go(None).providers.equals(before)
    with pytest.raises(InputError, match="have changed"):
        go(change)
    assert load(tmp_path / "o").providers.equals(before)
    assert not go(change, overwrite=True).providers.equals(before)


def test_two_sweeps_cannot_share_a_folder(tmp_path):
    with claiming(tmp_path), pytest.raises(InputError, match="Another cachemarket"):
        sweep(set=TINY, out=tmp_path)


def test_a_failed_run_is_recorded_and_the_others_go_on(cli):
    Path("p.py").write_text(
        "import agents\n@agents.bidding_strategy('frail')\nclass A:\n    over: float = 1\n"
        "    def bid(self, view): return view.net_values * (1 / self.over)"
    )
    Path("s.toml").write_text(
        '[set]\nproviders.sp1.strategy="frail"\n[vary]\nproviders.sp1.over=[0, 2]'
    )
    status, _, err = cli(
        "sweep", "s.toml", *TINY_FLAGS, "--plugin", "p.py", "--out", "o", "--jobs", 1
    )
    assert status == 1
    assert "1 of 2 runs failed" in err
    results = load("o")
    assert "'frail' of sp1, in hour 1, raised ZeroDivisionError" in results.runs.error[0]
    assert set(results.hours.run) == {1}


def test_a_run_that_kills_its_worker_fails_alone(tmp_path):
    @bidding_strategy("fatal")
    class Fatal:
        dies: bool = False

        def bid(self, view):
            return os._exit(3) if self.dies else view.net_values

    study = {
        "set": TINY | {"providers.sp1.strategy": "fatal"},
        "vary": {"providers.sp1.dies": [True, False]},
    }
    with pytest.warns(ScenarioWarning, match="1 of 2 runs failed.*died"):
        results = sweep(study, jobs=2, out=tmp_path)
    assert results.hours.delay_ms.equals(tiny().hours.delay_ms)


def test_with_no_folder_named_an_interrupted_sweep_finds_its_own(tmp_path, monkeypatch, started):
    run_task = workers.run_task
    monkeypatch.chdir(tmp_path)

    def interrupt(task, supplies):
        if task.seed == 2:
            raise KeyboardInterrupt
        return run_task(task, supplies)

    with monkeypatch.context() as patch:
        patch.setattr(workers, "run_task", interrupt)
        with pytest.raises(KeyboardInterrupt, match="same command resumes"):
            sweep(set=TINY, seeds=4)
    (folder,) = Path("results").iterdir()
    with pytest.warns(ScenarioWarning, match="unfinished"):
        assert load(folder).runs.seed.tolist() == [0, 1]
    assert sweep(set=TINY, seeds=4).folder == folder.absolute()
    assert started == [0, 1, 2, 3]


def test_a_change_in_a_module_that_a_plugin_imports_is_not_mixed_in(cli, tmp_path, monkeypatch):
    (tmp_path / "study.toml").write_text('[set]\nhours = 1\n"providers.sp1.strategy" = "own"')
    (tmp_path / "middle.py").write_text("from constants import FACTOR")
    (tmp_path / "plugin.py").write_text(
        "from agents import bidding_strategy\n"
        "from middle import FACTOR\n"
        "@bidding_strategy('own')\n"
        "class Own:\n"
        "    def bid(self, view): return FACTOR * view.net_values\n"
    )
    (tmp_path / "constants.py").write_text("FACTOR = 0.5")
    monkeypatch.syspath_prepend(tmp_path)
    words = ["sweep", "study.toml", "--plugin", "plugin.py", "--jobs", "1", "--out", "o"]
    # Another process begins it, since the hash of unchanged code must be the same in both.
    env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([COMMAND, *words, "--seeds", "1"], env=env, check=True)
    statuses = []
    for seeds, factor in [(2, 0.5), (3, 0.75)]:
        (tmp_path / "constants.py").write_text(f"FACTOR = {factor}")
        statuses.append(cli(*words, "--seeds", seeds)[0])
        del sys.modules["middle"], sys.modules["constants"]
    assert statuses == [0, 2]


def test_a_setting_that_every_case_replaces_is_reported(tmp_path):
    cases = {"a": {"market.block_gb": 10}, "b": {"market.block_gb": 40}}
    with pytest.warns(UserWarning, match=r"market\.block_gb has no effect"):
        sweep(set={"hours": 1, "market.block_gb": 5}, cases=cases, out=tmp_path / "o")


def test_extending_a_sweep_removes_its_outdated_report(tmp_path):
    for seeds, kept in [(1, False), (1, True), (2, False)]:
        sweep(seeds=seeds, set=TINY, out=tmp_path)
        assert (tmp_path / "report.html").exists() == kept
        (tmp_path / "report.html").touch()


def test_a_sweep_over_an_unset_key_has_a_report(cli):
    Path("s.toml").write_text('seeds = 2\n[vary]\n"market.accuracy" = [false, 10]')
    assert cli("sweep", "s.toml", *TINY_FLAGS, "--jobs", 1, "--out", "o")[0] == 0
    assert cli("report", "o")[0] == 0
    assert "market.accuracy = 10" in Path("o/report.html").read_text(encoding="utf-8")


def test_a_study_and_a_scenario_each_name_their_own_command(cli, tmp_path):
    (tmp_path / "study.toml").write_text("[vary]\nhours = [1, 2]")
    (tmp_path / "scenario.toml").write_text("hours = 1")
    assert "`cachemarket sweep`" in cli("run", "study.toml")[2]
    assert "`cachemarket run`" in cli("sweep", "scenario.toml")[2]


def test_a_warning_is_said_once_however_many_settings_draw_it(cli):
    Path("s.toml").write_text('seeds = 2\n[vary]\n"catalogue.contents" = [5, 20]')
    flags = ["--set", "hours=1", "--set", "network.stations=2", "--jobs", 1, "--out", "o"]
    _, out, err = cli("sweep", "s.toml", *flags)
    assert (
        (out + err).count("no contest") == str(load("o").meta["warnings"]).count("no contest") == 1
    )
