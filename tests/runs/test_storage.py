import json
import pickle
from pathlib import Path

import pandas as pd
import pytest

from market import InputError
from runs import analysis, load, report, save
from runs.store import drafts
from tests.support import one_station, run, tiny

STORED = Path(__file__).parents[1] / "stored"


def test_saved_results_open_as_they_were(tmp_path):
    results = tiny(**{"record.bids": True, "record.contents": True})
    opened = pickle.loads(pickle.dumps(load(save(results, tmp_path / "a" / "b"))))
    assert opened.tables == results.tables
    assert opened.scenario == results.scenario
    for name in results.tables:
        assert getattr(opened, name).equals(getattr(results, name))


def test_results_are_replaced_only_when_asked_and_the_users_files_stay(tmp_path):
    save(tiny(1), tmp_path, csv=True)
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        save(tiny(2), tmp_path)
    assert load(tmp_path).meta["seed"] == 1
    save(tiny(2), tmp_path, overwrite=True)
    assert load(tmp_path).meta["seed"] == 2
    assert not (tmp_path / "hours.csv").exists()
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_folder_of_other_things_is_never_written_into(tmp_path):
    (tmp_path / "stations.csv").write_text("mine")
    for target in (tmp_path, tmp_path / "stations.csv", tmp_path / "stations.csv" / "within"):
        with pytest.raises(InputError, match="--out"):
            save(tiny(), target, csv=True, overwrite=True)
    assert (tmp_path / "stations.csv").read_text() == "mine"


def test_a_write_that_fails_leaves_nothing_new_and_loses_nothing_old(tmp_path, monkeypatch):
    save(tiny(1), tmp_path / "old")

    def full_disk(*_, **__):
        raise OSError("No space left on device")

    monkeypatch.setattr(drafts, "write_csv", full_disk)
    for name in ("new", "old"):
        with pytest.raises(OSError, match="No space"):
            save(tiny(2), tmp_path / name, csv=True, overwrite=True)
    assert [path.name for path in tmp_path.iterdir()] == ["old"]
    assert load(tmp_path / "old").hours.equals(tiny(1).hours)


def test_names_stay_as_typed_and_csv_hands_over_no_formula(tmp_path):
    names = ["007", "=1+1", "@x", "NA", "null"]
    folder = save(
        run(**one_station(tmp_path, {name: [1] for name in names})), tmp_path / "o", csv=True
    )
    assert load(folder).providers.provider.tolist() == names
    written = pd.read_csv(folder / "providers.csv", dtype=str, keep_default_na=False)
    assert written.provider.tolist() == ["007", "'=1+1", "'@x", "NA", "null"]


def test_damaged_and_newer_folders_are_refused(tmp_path):
    with pytest.raises(InputError, match="not a results folder"):
        load(tmp_path)
    save(tiny(), tmp_path)
    (tmp_path / "hours.parquet").write_text("oops")
    with pytest.raises(InputError, match=r"hours\.parquet"):
        _ = load(tmp_path).hours
    meta = json.loads((tmp_path / "run.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps(meta | {"format_version": 99}))
    with pytest.raises(InputError, match="Upgrade"):
        load(tmp_path)


@pytest.mark.parametrize(
    "name", [f"{p.parent.name}/{p.name}" for p in sorted(STORED.glob("format-*/*"))]
)
def test_folders_of_every_released_format_open_whole(name, tmp_path):
    """Releases 1.0.0 and 1.1.0 wrote them. Never write them again: add folders for a new format.

    To keep it small, the reproduction has thumbnails for figures, and no studies, which are sweeps.
    """
    folder, kind = STORED / name, Path(name).name
    results = load(folder)
    assert results.kind == kind
    assert set(results.tables) == {path.stem for path in folder.glob("*.parquet")}
    for table in results.tables:
        assert getattr(results, table).equals(pd.read_parquet(folder / f"{table}.parquet"))
    assert results.scenario.market.mechanism == "matching"
    if kind != "reproduction":
        assert analysis.outcomes(results).welfare.sum() == pytest.approx(
            results.providers.value.sum()
        )
    assert "<h1" in report(results, tmp_path / "report.html").read_text(encoding="utf-8")
