"""Saving and loading results: Parquet tables beside a run.json."""

import json
import shutil
import uuid
import warnings
from functools import partial
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from market.errors import InputError, ScenarioWarning
from market.results import Results
from runs import folders


def load(folder: str | Path) -> Results:
    """Open a results folder of any kind. Each table is read when it is first used."""
    folder = Path(folder).absolute()
    meta = folders.read_meta(folder)
    paths = {name: folder / f"{name}.parquet" for name in meta["tables"]}
    if not meta.get("complete", True):
        message = f"The results in {folder} are unfinished. Run the same command to resume."
        warnings.warn(message, ScenarioWarning, stacklevel=2)
        paths = {name: path for name, path in paths.items() if path.exists()}
    for path in paths.values():
        if not path.exists():
            raise InputError(f"{path} is missing. Restore it, or rerun.")
    summary = None
    if (folder / folders.SUMMARY).exists():
        try:
            summary = json.loads((folder / folders.SUMMARY).read_text(encoding="utf-8"))
        except ValueError:
            raise InputError(
                f"{folder / folders.SUMMARY} is damaged. Restore it, or rerun."
            ) from None
    loaders = {name: partial(_read_table, path) for name, path in paths.items()}
    return Results(meta, loaders, summary, folder)


def save(
    results: Results,
    folder: str | Path | None = None,
    *,
    csv: bool = False,
    overwrite: bool = False,
) -> Path:
    """Write results, whole or not at all, and return their folder: by default a new one."""
    folder = folders.new_folder(results.kind) if folder is None else Path(folder)
    folders.check_free(folder, overwrite)
    draft = (folder if folder.exists() else folder.parent) / f".partial-{uuid.uuid4().hex}"
    draft.mkdir(parents=True)
    try:
        for name in results.tables:
            table = results.arrow(name)
            pq.write_table(table, draft / f"{name}.parquet", compression="zstd")
            if csv:
                write_csv(table.to_pandas(), draft / f"{name}.csv")
        if results.summary:
            folders.write_json(draft / folders.SUMMARY, results.summary)
        replay = results.folder and Path(results.folder, folders.REPLAY)
        if replay and folders.has_replay(results.meta) and replay.is_file():
            shutil.copyfile(replay, draft / folders.REPLAY)
        folders.write_meta(draft, results.meta | {"tables": list(results.tables), "files": []})
        if not folder.exists():
            draft.rename(folder)
        else:
            with folders.locked(folder):
                folders.check_free(folder, overwrite)
                folders.clear_results(folder)
                for path in sorted(draft.iterdir(), key=lambda path: path.name == folders.META):
                    path.replace(folder / path.name)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return folder


def write_table(frame: pd.DataFrame, folder: Path, name: str) -> None:
    """Add a table of findings to a folder."""
    with folders.replacing(folder / f"{name}.parquet") as draft:
        frame.to_parquet(draft, index=False)


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    _without_formulas(frame).to_csv(path, index=False, encoding="utf-8")


def csv_text(frame: pd.DataFrame) -> str:
    return _without_formulas(frame).to_csv(index=False)


def _without_formulas(frame: pd.DataFrame) -> pd.DataFrame:
    """An apostrophe goes before any text that a spreadsheet would take for a formula."""

    def defuse(cell: object) -> object:
        risky = isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
        return f"'{cell}" if risky else cell

    safe = frame.rename(columns=defuse)
    for name in safe.select_dtypes(exclude=["number", "bool"]).columns:
        safe[name] = safe[name].map({cell: defuse(cell) for cell in safe[name].dropna().unique()})
    return safe


def _read_table(path: Path) -> pa.Table:
    try:
        with pq.ParquetFile(path) as file:
            return file.read()
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"{path} cannot be read ({error}). Restore it, or rerun.") from None
