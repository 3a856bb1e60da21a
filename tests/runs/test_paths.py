"""Results can be shared: they name no absolute path and no home, and their replays still play."""

import re
from pathlib import Path

import pandas as pd
import pytest

from runs import load, save
from runs.store.paths import without_folders
from tests.support import run, write_csv

PLUGIN = """
from agents import bidding_strategy

@bidding_strategy("frail")
class Frail:
    over: float = 2

    def bid(self, view):
        return view.net_values * (1 / self.over)
"""
SCENARIO = """
hours = 2
network = { sites = "sites.csv", capacity_gb = 20 }
catalogue = { contents = 60, providers = 2 }
market.block_gb = 5
providers.sp1.strategy = "frail"
"""


@pytest.fixture
def work(tmp_path, monkeypatch):
    """A folder in the home of a user called marguerite. Commands are run from outside it."""
    folder = tmp_path / "people" / "marguerite" / "my work"
    folder.mkdir(parents=True)
    monkeypatch.setenv("HOME", str(folder.parent))
    for name, x_m in (("sites.csv", 60), ("wide.csv", 500)):
        write_csv(folder / name, "x_m,y_m", [(0, 0), (x_m, 0)])
    (folder / "frail.py").write_text(PLUGIN)
    (folder / "s.toml").write_text(SCENARIO)
    return folder


def assert_nothing_private(folder, tmp_path):
    for path in folder.iterdir():
        is_table = path.suffix == ".parquet"
        content = pd.read_parquet(path).to_csv().encode() if is_table else path.read_bytes()
        assert b"marguerite" not in content, path
        assert tmp_path.name.encode() not in content, path


def test_a_run_finds_its_files_wherever_it_is_saved(cli, work, tmp_path):
    assert (
        cli("run", work / "s.toml", "--plugin", work / "frail.py", "--out", tmp_path / "o")[0] == 0
    )
    (work / "near").mkdir()
    near = save(load("o"), work / "near")
    for folder, stored in ((Path("o"), "~/my work/sites.csv"), (near, "../sites.csv")):
        assert_nothing_private(folder, tmp_path)
        assert load(folder).meta["scenario"]["network"]["sites"] == stored
        assert run(load(folder).scenario).hours.equals(load("o").hours)


def test_a_sweep_over_files_with_failed_runs_names_no_folder(cli, work, tmp_path):
    files = [str(work / name) for name in ("sites.csv", "wide.csv")]
    study = f'scenario = "s.toml"\n[vary]\nnetwork.sites = {files}\nproviders.sp1.over = [0, 2]'
    (work / "study.toml").write_text(study)
    cli("sweep", work / "study.toml", "--plugin", work / "frail.py", "--jobs", 1, "--out", "o")
    assert load("o").runs["network.sites"].unique().tolist() == ["sites.csv", "wide.csv"]
    assert "frail.py:9" in load("o").runs.error[0]
    assert_nothing_private(Path("o"), tmp_path)


def test_a_replay_plays_from_any_folder_and_names_its_plugin(cli, work, tmp_path, monkeypatch):
    words = ["--plugin", work / "frail.py", "--candidate", "frail", "--seeds", 2, "--jobs", 1]
    assert cli("incentives", work / "s.toml", *words, "--out", "o")[0] == 0
    moved = save(load("o"), work / "a" / "b")
    monkeypatch.chdir(work / "a")
    for folder, way in ((tmp_path / "o", "~/my work"), (moved, "../..")):
        assert_nothing_private(folder, tmp_path)
        replay = folder / "replay.toml"
        assert re.findall("^# --plugin (.*)", replay.read_text(), re.M) == [f"{way}/frail.py"]
        assert run(replay).stations.x_m.tolist() == [0, 60]


@pytest.mark.parametrize(
    ("text", "stored"),
    [
        ("raised in (/usr/lib/x/y.py:3).", "raised in (y.py:3)."),
        (
            "run --set catalogue.file=../../home/ann/logs/*.gz",
            "run --set catalogue.file=~/logs/*.gz",
        ),
        ("run ../town/s.toml --scheduler tcp://127.0.0.1:8786/", None),
        (r"GET /videos/(?P<content>\S+)/ 1/2", None),
    ],
)
def test_only_the_folders_of_paths_are_taken_out_of_text(text, stored):
    assert without_folders(text) == (stored or text)
