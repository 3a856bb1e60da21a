"""Damaged, half-written and busy folders give the right results or a plain error."""

import json
import shutil
import sqlite3
import subprocess
import sys
import warnings
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from market import InputError, ScenarioWarning
from runs import load, save, sweep
from runs.batch import runner, workers
from runs.store.writer import drafting
from tests.runs.test_storage import STORED
from tests.runs.test_sweeps import BASE, VARY, assert_same_tables
from tests.support import TINY, TINY_FLAGS, tiny

STUDY = {"set": BASE, "seeds": 2, "vary": VARY, "awards": True}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return sweep(STUDY, out=tmp_path_factory.mktemp("whole"))


@pytest.fixture
def copy(whole, tmp_path):
    return shutil.copytree(whole.folder, tmp_path / "o")


def flips(path, count):
    """Flip one bit of the file after another, putting each back."""
    sound, rng = path.read_bytes(), np.random.default_rng(0)
    for bit in rng.integers(8 * len(sound), size=count).tolist():
        changed = bytearray(sound)
        changed[bit // 8] ^= 1 << bit % 8
        path.write_bytes(changed)
        yield
    path.write_bytes(sound)


@pytest.mark.parametrize("name", ["providers.parquet", "search.parquet", "summary.json"])
def test_no_flipped_bit_is_read_as_data(tmp_path, name):
    folder = save(load(STORED / "format-1" / "incentives"), tmp_path / "o")
    for _ in flips(folder / name, 100):
        with pytest.raises(InputError, match=f"{name} is damaged"):
            load(folder)
    assert load(folder).providers.equals(pd.read_parquet(folder / "providers.parquet"))


def test_no_flipped_bit_in_run_json_passes_in_silence(tmp_path):
    meta = load(save(tiny(), tmp_path)).meta
    for _ in flips(tmp_path / "run.json", 300):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            try:
                assert load(tmp_path).meta == meta  # as when e turns to E in a number
            except (InputError, ScenarioWarning) as error:
                assert str(tmp_path) in str(error)


def test_a_table_that_is_replaced_after_opening_is_not_mixed_in(tmp_path):
    opened = load(save(tiny(1), tmp_path))
    save(tiny(2), tmp_path, overwrite=True)
    with pytest.raises(InputError, match="Open them again"):
        _ = opened.hours


@pytest.mark.parametrize("format_", [1, 2])
@pytest.mark.parametrize("lost", ["summary.json", "scenario", "finding"])
def test_a_report_of_a_damaged_folder_is_a_plain_error(cli, format_, lost):
    stored = STORED / "format-1" / "incentives"
    folder = shutil.copytree(stored, Path("o")) if format_ == 1 else save(load(stored), "o")
    path = folder / ("run.json" if lost == "scenario" else "summary.json")
    content = json.loads(path.read_text())
    path.unlink() if content.pop(lost, None) is None else path.write_text(json.dumps(content))
    status, _, err = cli("report", "o")
    assert status == 2
    assert "Restore" in err
    assert lost in err or path.name in err


@pytest.mark.parametrize("kept", [0, 10, 200])
def test_overwrite_replaces_results_whose_run_json_is_cut_short(cli, copy, kept):
    Path("s.toml").touch()
    for command in (["sweep", "s.toml", "--jobs", 1], ["run"], ["run"]):
        (copy / "run.json").write_bytes((copy / "run.json").read_bytes()[:kept])
        assert "with --overwrite" in cli(*command, *TINY_FLAGS, "--out", copy)[2]
        assert cli(*command, *TINY_FLAGS, "--out", copy, "--overwrite")[0] == 0
        assert load(copy).hours.delay_ms.equals(tiny().hours.delay_ms)
        assert {path.stem for path in copy.glob("*.parquet")} == set(load(copy).tables)


def test_overwrite_leaves_the_run_json_of_another_program(tmp_path):
    (tmp_path / "run.json").write_text('{"mine": 1}')
    with pytest.raises(InputError, match="not cachemarket's"):
        save(tiny(), tmp_path, overwrite=True)
    assert (tmp_path / "run.json").read_text() == '{"mine": 1}'


def test_a_killed_save_is_cleared_up_and_a_live_one_is_not(tmp_path):
    killed = tmp_path / f".partial-{'a' * 32}"
    killed.mkdir()
    (killed / "hours.parquet").touch()
    with drafting(tmp_path / "live", tiny().meta) as live:
        live.finish()
        save(tiny(), tmp_path / "other")
        assert (killed.exists(), live.folder.exists()) == (False, True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["live", "other"]


def test_results_whose_folder_was_taken_meanwhile_are_kept(tmp_path):
    def write_while_another_saves():
        with drafting(tmp_path / "o", tiny(1).meta) as writer:
            writer.finish(tables={"hours": tiny(1).hours})
            save(tiny(2), tmp_path / "o")

    with pytest.raises(OSError, match=r"kept in .*new-run"):
        write_while_another_saves()
    assert [load(tmp_path / name).meta["seed"] for name in ("new-run", "o")] == [1, 2]


def test_a_searchs_replay_goes_with_its_results_and_a_users_own_stays(tmp_path):
    found = save(load(STORED / "format-1" / "incentives"), tmp_path / "found")
    (found / "replay.toml").write_text("hours = 2")
    copied = save(load(found), tmp_path / "copied")
    assert (copied / "replay.toml").read_text() == "hours = 2"
    assert not (save(tiny(), copied, overwrite=True) / "replay.toml").exists()
    (copied / "replay.toml").touch()
    assert (save(tiny(), copied, overwrite=True) / "replay.toml").exists()


def harm(journal, how):
    if how == "deleted":
        journal.unlink()
    elif how == "altered":
        with closing(sqlite3.connect(journal)) as db, db:
            db.execute(
                "UPDATE pieces SET arrow = (SELECT min(arrow) FROM pieces WHERE name = 'hours')"
            )
    else:
        journal.write_bytes(journal.read_bytes()[: {"emptied": 0, "cut short": 20_000}[how]])


@pytest.mark.parametrize("how", ["emptied", "cut short", "deleted", "altered"])
def test_runs_lost_from_the_journal_are_done_again(whole, copy, started, how):
    harm(copy / "journal.sqlite", how)
    with pytest.raises(InputError, match="not part of this request"):
        sweep(set=TINY | {"hours": 1}, out=copy)
    with pytest.warns(ScenarioWarning, match="4 runs will be done again"):
        assert_same_tables(sweep(STUDY, out=copy), whole)
    assert len(sweep(STUDY, seeds=3, out=copy).runs) == 6
    assert started == [0, 0, 1, 1, 2, 2]


def test_the_tables_lose_no_run_while_a_lost_journal_is_made_again(whole, copy, monkeypatch):
    def interrupt_at_seed_1(task, supplies, run_task=workers.run_task):
        if task.seed == 1:
            raise KeyboardInterrupt
        return run_task(task, supplies)

    harm(copy / "journal.sqlite", "deleted")
    monkeypatch.setattr(workers, "run_task", interrupt_at_seed_1)
    monkeypatch.setattr(runner, "_FIRST_EXPORT_S", 0)
    with pytest.raises(KeyboardInterrupt):
        sweep(STUDY, out=copy)
    assert_same_tables(load(copy), whole)


@pytest.mark.parametrize("table", ["runs", "awards"])
def test_with_the_journal_and_a_table_damaged_only_the_same_study_resumes(whole, copy, table):
    harm(copy / "journal.sqlite", "emptied")
    (copy / f"{table}.parquet").write_text("oops")
    with pytest.raises(InputError, match="not part of this request"):
        sweep(set=TINY | {"hours": 1}, out=copy)
    assert_same_tables(sweep(STUDY, out=copy), whole)


def test_a_saved_sweep_is_extended_without_repeating_a_run(whole, tmp_path, started):
    assert len(sweep(STUDY, seeds=3, out=save(whole, tmp_path)).runs) == 6
    assert started == [2, 2]


def test_no_flipped_bit_in_the_journal_reaches_the_tables(whole, copy):
    for _ in flips(copy / "journal.sqlite", 12):
        assert_same_tables(sweep(STUDY, out=copy), whole)


def test_a_table_held_open_as_on_windows_stops_no_run(whole, tmp_path, monkeypatch, started):
    replace = Path.replace

    def refuse(draft, target):
        if target.name == "providers.parquet":
            raise PermissionError(13, "Access is denied")
        return replace(draft, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", refuse)
        patch.setattr(runner, "_FIRST_EXPORT_S", 0)
        with pytest.raises(OSError, match=r"providers\.parquet.*Close any program.*resumes"):
            sweep(STUDY, out=tmp_path)
    assert len(started) == 4
    assert_same_tables(sweep(STUDY, out=tmp_path), whole)
    assert len(started) == 4


def test_compiled_code_is_kept_where_the_install_and_home_cannot_be_written(tmp_path):
    from market import compiled

    shutil.copy(compiled.__file__, tmp_path)
    (tmp_path / "user.py").write_text(
        "import compiled, numba\n@numba.njit(cache=True)\ndef f(): return 7\nprint(f())"
    )
    (tmp_path / "__pycache__").touch()  # a file in a folder's place stops even the root user
    env = {"HOME": str(tmp_path / "__pycache__"), "TMPDIR": str(tmp_path)}
    assert subprocess.check_output([sys.executable, "user.py"], cwd=tmp_path, env=env) == b"7\n"
    assert list(tmp_path.glob("cachemarket-numba-*/*/user.f-*.nbi"))
