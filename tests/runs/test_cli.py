import json
import re
import subprocess
import sys
from hashlib import sha256
from pathlib import Path

import pandas as pd
import pytest

from runs import load
from tests.support import COMMAND, TINY_FLAGS, tiny, write_csv

PLUGIN = """
from __future__ import annotations
from agents import bidding_strategy

@bidding_strategy("timid")
class Timid:
    "Bids low."
    factor: float = 0.5

    def bid(self, view):
        return self.factor * view.net_values / (view.hour != 2 or self.factor != 9)
"""


def test_run_prints_a_summary_and_names_a_new_folder_each_time(cli):
    status, out, err = cli("run", *TINY_FLAGS)
    assert (status, err) == (0, "")
    assert f"{tiny().hours.delay_ms.mean():.4g} ms against" in out
    assert all(name in out for name in ("sp3", "utility", "mno2", "revenue"))
    folders = [re.search(r"results/\S+", text)[0] for text in (out, cli("run", *TINY_FLAGS)[1])]
    assert folders[0] != folders[1]
    assert pd.read_parquet(Path(folders[0], "providers.parquet")).equals(tiny(seed=0).providers)


def test_run_records_the_scenario_inputs_and_command(cli, tmp_path):
    sites = write_csv(tmp_path / "sites.csv", "LATITUDE,lng", [(50, 8), (50.0003, 8)])
    flags = ["--set", "network.sites=sites.csv", "--set", "providers.sp2.strategy=shade"]
    status, _, err = cli("run", "--set", "hours=1", *flags, "--seed", 5, "--bound", "--out", "o")
    assert status == 0
    assert "lat = 'LATITUDE', lon = 'lng'" in err
    meta = json.loads(Path("o/run.json").read_text())
    assert (meta["format_version"], meta["scenario"]["seed"]) == (3, 5)
    assert meta["scenario"]["providers"]["sp2"]["factor"] == 0.5
    assert meta["inputs"]["network.sites"]["sha256"] == sha256(Path(sites).read_bytes()).hexdigest()
    assert meta["command"].startswith("cachemarket run --set hours=1")
    assert load("o").hours.bound_delay_ms.notna().all()


@pytest.mark.parametrize(
    ("arguments", "file", "words"),
    [
        (["--set", "market.blok_gb=1"], None, ["market.blok_gb", "block_gb"]),
        (["--set", "network.capacity_gb=-1"], None, ["network.capacity_gb", "0"]),
        (["--set", "hours"], None, ["KEY=VALUE"]),
        (["--set", "providers.x.share=1"], None, ["'x'", "sp1, sp2"]),
        (["--set", "providers.sp1.strategy=lie"], None, ["'lie'", "truthful, shade"]),
        (["--set", "network.sites=nowhere.csv"], None, ["network.sites", "nowhere.csv"]),
        (["--set", "network.sites=f"], "x_m\n1\n", ["y_m"]),
        (["--set", "network.sites=f"], "x_m,y_m\n1,2\n3,far\n", ["'far'", "3"]),
        (["--set", "network.sites=f"], "lat,lon\n10,10\n200,10\n", ["200", "3"]),
        (["--seed", "-1"], None, ["seed"]),
        (["nowhere.toml"], None, ["nowhere.toml"]),
        (["f.toml"], "hours = = 3", ["f.toml is not valid TOML", "line 1"]),
        (["f.toml"], "[market]\nblok_gb = 3", ["f.toml: market.blok_gb"]),
        (["--plugin", "f"], "x = 1\nimport nothing_here", ["f, line 2", "nothing_here"]),
        (["--plugin", "f"], "def (", ["SyntaxError"]),
        (["--plugin", "f"], "import sys\nsys.exit()", ["f, line 2", "exits as it loads"]),
        (["--frobnicate"], None, ["--frobnicate"]),
    ],
)
def test_bad_input_gives_status_2_and_writes_nothing(cli, arguments, file, words):
    name = "f.toml" if "f.toml" in arguments else "f"
    Path(name).write_text(file or "")
    status, out, err = cli("run", *arguments)
    assert (status, out) == (2, "")
    assert all(word in err for word in words), err
    assert [path.name for path in Path().iterdir()] == [name]


def test_a_plugin_is_listed_and_used_from_a_folder_with_its_own_packages(tmp_path):
    (tmp_path / "agents.py").write_text(PLUGIN)
    (tmp_path / "runs").mkdir()
    (tmp_path / "runs" / "__init__.py").write_text("raise SystemExit(7)")
    (tmp_path / "study.toml").write_text('seeds = 2\n[set]\nproviders.sp1.strategy = "timid"')

    def command(*words):
        done = subprocess.run(
            [COMMAND, *words, "--plugin", "agents.py"], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert re.search(r"timid +Bids low\.\n +factor = 0\.5", command("strategies"))
    command("sweep", "study.toml", *TINY_FLAGS, "--jobs", "2", "--out", "o")
    utility = load(tmp_path / "o").providers.query("seed == 1").utility
    assert (
        utility.tolist()
        == tiny(1, **{"providers.sp1.strategy": "shade"}).providers.utility.tolist()
    )


def test_an_installed_package_joins_through_its_entry_point(cli, tmp_path, monkeypatch):
    from market.config.registry import _load_entry_points

    (tmp_path / "timid_pack.py").write_text(PLUGIN)
    info = tmp_path / "timid_pack-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: timid-pack\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[cachemarket.plugins]\ntimid = timid_pack\n")
    monkeypatch.syspath_prepend(tmp_path)
    _load_entry_points.cache_clear()
    assert cli("run", *TINY_FLAGS, "--set", "providers.sp1.strategy=timid")[0] == 0


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_strategy_that_fails_midway_leaves_no_results(cli):
    Path("p.py").write_text(PLUGIN)
    table = 'providers.sp1={strategy="timid", factor=9}'
    status, _, err = cli("run", *TINY_FLAGS, "--plugin", "p.py", "--set", table, "--out", "o")
    assert status == 1
    assert "'timid' of sp1, in hour 2" in err
    assert not Path("o").exists()


def test_clear_and_its_explanation(cli):
    write_csv(Path("b.csv"), "block,x,y,z", [("a", 12, 4, 2), ("b", 8, 7, 6), ("c", 7, 5, 2)])
    for flags in ([], ["--explain"]):
        status, out, _ = cli("clear", "b.csv", *flags)
        assert status == 0
        assert re.search(r"x +a +12 +3\ny +c +5 +1\nz +b +6 +0\n", out)
    assert "Prices: x = 0, y = 0, z = 0" in out
    assert "Constricted set: a, b want only x\n  Raise x by 1" in out
    write_csv(Path("b.csv"), "block,x", [("a", 1), ("b", "inf")])
    status, _, err = cli("clear", "b.csv")
    assert status == 2
    assert "b.csv" in err


def test_a_bidder_is_not_taken_for_an_unsold_slot(cli):
    write_csv(Path("b.csv"), "block,x,y", [("(unsold)", 3, 1)])
    assert re.search(
        r"x +the bidder '\(unsold\)' +3 +0\ny +\(unsold\) +0", cli("clear", "b.csv")[1]
    )


def test_check_shows_what_was_read_and_warns_of_no_contest(cli):
    write_csv(Path("s.csv"), "x_m,y_m,operator", [(0, 0, "east"), (500, 0, "west")])
    write_csv(Path("p.csv"), "x_m,y_m,users", [(0, 0, 30), (250, 0, 12)])
    files = ["--set", "network.sites=s.csv", "--set", "demand.points=p.csv"]
    status, out, err = cli("check", *files, "--set", "catalogue.contents=10")
    assert status == 0
    assert all(fact in out for fact in ("east (1), west (1)", "overlap 0.000", "30 of 42"))
    assert "fits in every cache" in err
    assert not Path("results").exists()


def test_help_and_a_missing_argument_are_shown(cli):
    status, out, _ = cli("run", "-h")
    assert (status, "--bound" in out) == (0, True)
    status, _, err = cli("clear")
    assert (status, "Missing argument" in err) == (2, True)


def modules_loaded_by(*arguments):
    code = "import sys; from runs.cli import main; main(sys.argv[1:]); print(*sys.modules)"
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())


def test_help_loads_neither_mesa_nor_numba():
    loaded = modules_loaded_by("run", "-h")
    assert "typer" in loaded
    assert not {"mesa", "numba", "pandas", "numpy"} & loaded


def test_a_run_prints_its_page_without_loading_what_draws_a_report(tmp_path):
    loaded = modules_loaded_by("run", *TINY_FLAGS, "--out", tmp_path)
    assert "runs.pages.run" in loaded
    assert not {"matplotlib", "jinja2"} & loaded
