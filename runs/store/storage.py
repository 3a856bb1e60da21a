"""Saving and loading results: Parquet tables beside a run.json."""

import json
import shutil
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from market.errors import InputError, ScenarioWarning
from market.results.tables import Results
from runs.store import checksums, folders
from runs.store.drafts import drafting
from runs.store.tables import csv_text as csv_text
from runs.store.tables import parquet_reader, parquet_writer
from runs.store.tables import write_csv as write_csv

_ALWAYS_SUMMARISED = ("incentives", "equilibrium", "reproduction")


def load(folder: str | Path) -> Results:
    """Open a results folder of any kind, and verify its files against their checksums.

    Parameters
    ----------
    folder : str or Path
        A folder of results, from this release or an earlier one.

    Returns
    -------
    Results
        Each table is read when it is first used. Unfinished results open with a warning.

    Raises
    ------
    InputError
        If the folder holds no results, is of a newer format, or has a missing or damaged file.

    Examples
    --------
    >>> from agents import CacheMarket
    >>> from runs import load, save
    >>> model = CacheMarket(seed=0, hours=2)
    >>> model.run_model()
    >>> load(save(model.results, "stored")).hours["hour"].tolist()
    [1, 2]
    """
    folder = Path(folder).absolute()
    meta = folders.read_meta(folder)
    paths = {name: folder / f"{name}.parquet" for name in meta["tables"]}
    if not meta.get("complete", True):
        message = f"The results in {folder} are unfinished. Run the same command to resume."
        warnings.warn(message, ScenarioWarning, stacklevel=2)
        paths = {name: path for name, path in paths.items() if path.exists()}
    if (meta["format_version"] != 1 or checksums.OWN in meta) and not checksums.is_as_written(meta):
        message = (
            f"{folder / folders.META} has been changed since it was written, so it may not "
            "describe these results. Unless you changed it, restore it or rerun."
        )
        warnings.warn(message, ScenarioWarning, stacklevel=2)
    for path in paths.values():
        checksums.verify(path, meta)
    loaders = {name: partial(_read_table, path, _age(path), meta) for name, path in paths.items()}
    return Results(meta, loaders, _read_summary(folder / folders.SUMMARY, meta), folder)


def save(
    results: Results,
    folder: str | Path | None = None,
    *,
    csv: bool = False,
    overwrite: bool = False,
) -> Path:
    """Write results to a folder, whole or not at all.

    Parameters
    ----------
    results : Results
        A model's results, or any that were loaded. A search's replay.toml goes with them.
    folder : str or Path, optional
        A new or empty folder. The default is a new one under results/.
    csv : bool
        Also write each table as CSV.
    overwrite : bool
        Replace the results that the folder holds. Other files in it are left alone.

    Returns
    -------
    Path
        The folder.

    Raises
    ------
    InputError
        If the folder cannot be written, holds other things, or holds results and `overwrite` is
        not set.

    Examples
    --------
    >>> from agents import CacheMarket
    >>> from runs import save
    >>> model = CacheMarket(seed=0, hours=1)
    >>> model.run_model()
    >>> (save(model.results, "saved", csv=True) / "hours.csv").exists()
    True
    """
    with drafting(None if folder is None else Path(folder), csv=csv, overwrite=overwrite) as draft:
        for name in results.tables:
            draft.append(name, results.arrow(name))
        if results.summary:
            folders.write_json(draft.path / folders.SUMMARY, results.summary)
        replay = results.folder and Path(results.folder, folders.REPLAY)
        if replay and folders.has_replay(results.meta) and replay.is_file():
            shutil.copyfile(replay, draft.path / folders.REPLAY)
        return draft.publish(results.meta)


def write_table(frame: pd.DataFrame, folder: Path, name: str) -> None:
    """Add a table of findings to a folder. Its checksum is stored when run.json is next written."""
    table = pa.Table.from_pandas(frame, preserve_index=False)
    with (
        folders.replacing(folder / f"{name}.parquet") as draft,
        parquet_writer(draft, table.schema) as writer,
    ):
        writer.write_table(table)


def _read_summary(path: Path, meta: dict[str, Any]) -> dict[str, Any] | None:
    expected = meta["kind"] in _ALWAYS_SUMMARISED and meta.get("complete", True)
    if not (path.exists() or expected or path.name in meta.get(checksums.FILES, ())):
        return None
    checksums.verify(path, meta)
    try:
        return {**json.loads(path.read_text(encoding="utf-8"))}
    except (ValueError, TypeError):
        raise InputError(f"{path} is damaged. Restore it, or rerun.") from None


def _age(path: Path) -> int | None:
    return path.stat().st_mtime_ns if path.exists() else None


def _read_table(path: Path, verified_age: int | None, meta: dict[str, Any]) -> pa.Table:
    if _age(path) != verified_age:
        try:
            checksums.verify(path, meta)
        except InputError:
            raise InputError(
                f"{path} has changed since these results were opened. Open them again with "
                "runs.load."
            ) from None
    with parquet_reader(path) as file:
        return file.read()
