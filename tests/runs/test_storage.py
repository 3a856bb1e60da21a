import json
import pickle
import shutil
from pathlib import Path

import pandas as pd
import pytest

from market import InputError
from market.results.tables import SCHEMAS
from runs import analysis, load, report, save, sweep
from runs.store import writer
from tests.support import one_station, run, tiny

STORED = Path(__file__).parents[1] / "stored"
RELEASED = [f"{path.parent.name}/{path.name}" for path in sorted(STORED.glob("format-*/*"))]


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

    monkeypatch.setattr(writer, "csv_text", full_disk)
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


@pytest.mark.parametrize("name", RELEASED)
def test_folders_of_every_released_format_open_whole(name, tmp_path):
    """Releases 1.0 to 2.0 wrote them. Never write them again: add folders for a new format.

    To keep it small, the reproduction has thumbnails for figures, and no studies, which are sweeps.
    """
    folder, kind = STORED / name, Path(name).name
    results = load(folder)
    assert results.kind == kind
    assert set(results.tables) == {path.stem for path in folder.glob("*.parquet")}
    for table in results.tables:
        stored = pd.read_parquet(folder / f"{table}.parquet")
        assert getattr(results, table)[stored.columns].equals(stored)
        if table in SCHEMAS and kind != "plan":
            assert set(SCHEMAS[table].names) <= set(getattr(results, table))
    assert results.scenario.market.mechanism == ("lru" if "log" in name else "matching")
    if kind not in ("reproduction", "plan"):
        assert analysis.outcomes(results).welfare.sum() == pytest.approx(
            results.providers.value.sum()
        )
    assert "<h1" in report(results, tmp_path / "report.html").read_text(encoding="utf-8")


def test_what_an_old_folder_lacks_is_worked_out_or_left_empty():
    oldest = load(STORED / "format-1" / "sweep")
    assert oldest.runs.profit.tolist() == pytest.approx(oldest.runs.revenue + oldest.runs.fee)
    assert oldest.runs.backhaul_saved_gb.isna().all()  # unknown, which is not 0
    assert oldest.providers.requests.isna().all()
    assert (oldest.providers.royalty == 0).all()
    assert set(oldest.stations.zone) == set(tiny().stations.zone)
    assert load(STORED / "format-1" / "equilibrium").summary["method"] == "list"

    later = load(STORED / "format-2" / "sweep")
    hours = later.hours.query("run == 1")
    waited_ms = (hours.delay_ms * hours.requests).sum()
    assert later.runs.request_delay_ms[1] == pytest.approx(waited_ms / hours.requests.sum())


def test_an_old_run_of_a_log_keeps_its_means_over_hours():
    results = load(STORED / "format-2-with-a-log" / "run")
    assert results.providers.groupby("hour").requests.sum().tolist() == [10, 60, 30]
    assert analysis.outcomes(results).hit_ratio[0] == pytest.approx(0.41, abs=0.005)  # not 50/100
    hours = results.hours
    served_gb = (hours.sent_gb * hours.byte_hit_ratio).sum()
    assert served_gb == pytest.approx(results.providers.served_gb.sum())
    assert results.providers.sent_gb.isna().all()


def contents(folder):
    """The bytes of each file by name, but for the tables and JSON, which are written anew."""
    paths = (path for path in folder.rglob("[!.]*") if path.is_file())
    return {
        path.relative_to(folder).as_posix(): None
        if path.parent == folder and path.suffix in (".parquet", ".json")
        else path.read_bytes()
        for path in paths
    }


@pytest.mark.parametrize("name", RELEASED)
def test_a_saved_copy_has_every_file_and_overwriting_removes_only_those(name, tmp_path):
    source = shutil.copytree(STORED / name, tmp_path / "source")
    expected = contents(source)
    (source / "mine.txt").write_text("mine")
    copy = save(load(source), tmp_path / "copy")
    assert contents(copy) == expected
    assert contents(save(load(copy), copy, overwrite=True)) == expected
    assert set(contents(save(tiny(), source, overwrite=True))) == {
        *(f"{table}.parquet" for table in tiny().tables),
        *("run.json", "mine.txt"),
    }


def test_a_saved_reproduction_has_a_report_with_its_figures(tmp_path):
    copy = save(load(STORED / "format-1" / "reproduction"), tmp_path / "copy")
    assert report(copy).read_text(encoding="utf-8").count("data:image/png") == 8


def test_a_new_kind_of_result_is_saved_and_overwritten_with_all_that_it_wrote(tmp_path):
    with writer.drafting(tmp_path / "a", {"kind": "survey", "scenario": {}}) as survey:
        report(save(tiny(), survey.subfolder("parts/one")))
        survey.finish({"answer": 42}, {"votes": pd.DataFrame({"n": [1]})}, {"maps/a.txt": "é"})
    copy = load(save(load(tmp_path / "a"), tmp_path / "b"))
    assert (copy.summary, copy.votes.n.tolist()) == ({"answer": 42}, [1])
    assert (copy.folder / "maps/a.txt").read_text(encoding="utf-8") == "é"
    assert load(copy.folder / "parts/one").hours.equals(tiny().hours)
    assert contents(save(tiny(), copy.folder, overwrite=True)) == contents(
        save(tiny(), tmp_path / "c")
    )


def test_a_listed_file_outside_the_folder_is_neither_copied_nor_deleted(tmp_path):
    folder = save(tiny(), tmp_path / "a" / "o")
    (tmp_path / "a" / "mine.txt").write_text("mine")
    writer.write_meta(folder, load(folder).meta | {"files": ["../mine.txt"]})
    save(load(folder), tmp_path / "b" / "o")
    save(tiny(), folder, overwrite=True)
    assert list(tmp_path.rglob("mine.txt")) == [tmp_path / "a" / "mine.txt"]


@pytest.mark.parametrize("complete", [True, False], ids=["finished", "unfinished"])
@pytest.mark.parametrize("name", ["format-1/sweep", "format-2/sweep"])
def test_an_earlier_releases_batch_is_not_extended_and_loses_nothing(name, complete, tmp_path):
    """Its runs lack the newer columns."""
    folder = shutil.copytree(STORED / name, tmp_path / "o")
    meta = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps(meta | {"complete": complete}))
    before = {path: path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(InputError, match="Choose another --out"):
        sweep(meta["study"], seeds=3, out=folder)
    assert {path: path.read_bytes() for path in before} == before
