"""Reading a results folder: its run.json, the list of its files, and its verified tables."""

import json
import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from hashlib import file_digest, sha256
from pathlib import Path
from typing import Any

import pyarrow as pa

from market.errors import InputError, ScenarioWarning
from market.results.tables import Results
from runs.store.files import read_parquet
from runs.store.upgrading import ONCE_UNLISTED, predates_own_checksum, upgraded

FORMAT_VERSION = 3
META, SUMMARY, JOURNAL, REPORT = "run.json", "summary.json", "journal.sqlite", "report.html"
_REQUIRED = {"kind": str, "scenario": dict, "tables": list}
_LISTS = dict.fromkeys(["files", "notes", "seeds", "varied", "warnings"], list)
_META_KEYS: dict[str, type] = _REQUIRED | _LISTS | {"checksums": dict}
_MEND = "Restore it, or rerun with --overwrite."


class DamagedMeta(InputError):
    """A run.json that cannot be used."""


def load(folder: str | Path) -> Results:
    """Open a results folder of any kind, and verify its files against their checksums.

    Parameters
    ----------
    folder : str or Path
        A folder of results, from this release or an earlier one.

    Returns
    -------
    Results
        Each table is read when it is first used. Unfinished results open with a warning. Those of
        an earlier release gain today's columns, which are NaN where they cannot be worked out.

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
    meta = read_meta(folder)
    paths = {name: folder / f"{name}.parquet" for name in meta["tables"]}
    if not meta.get("complete", True):
        message = f"The results in {folder} are unfinished. Run the same command to resume."
        warnings.warn(message, ScenarioWarning, stacklevel=2)
        paths = {name: path for name, path in paths.items() if path.exists()}
    if not (is_as_written(meta) or predates_own_checksum(meta)):
        message = (
            f"{folder / META} has been changed since it was written, so it may not "
            "describe these results. Unless you changed it, restore it or rerun."
        )
        warnings.warn(message, ScenarioWarning, stacklevel=2)
    for path in paths.values():
        _verify(path, meta)
    loaders = {name: partial(_read_table, path, _age(path), meta) for name, path in paths.items()}
    results = Results(meta, loaders, _read_summary(folder / SUMMARY, meta), folder)
    if meta["format_version"] < FORMAT_VERSION:
        results = upgraded(results)
        if is_as_written(meta):
            results.meta["own_checksum"] = meta_checksum(results.meta)
    return results


def read_meta(folder: Path) -> dict[str, Any]:
    path = folder / META
    if not path.is_file():
        raise InputError(f"{folder} is not a results folder: it has no {META}. Check the path.")
    try:
        meta = json.loads(path.read_text(encoding="utf-8"))
        newer = meta["format_version"] > FORMAT_VERSION
    except (ValueError, KeyError, TypeError):
        raise DamagedMeta(f"{path} is damaged, or not cachemarket's. {_MEND}") from None
    if newer:
        raise InputError(
            f"{path} has format {meta['format_version']}, and this cachemarket reads up to "
            f"{FORMAT_VERSION}. Upgrade cachemarket."
        )
    for key, kind in _META_KEYS.items():
        value = meta.get(key, None if key in _REQUIRED else kind())
        names = value if isinstance(value, list) and key != "seeds" else ()
        if not isinstance(value, kind) or not all(isinstance(name, str) for name in names):
            raise DamagedMeta(f"{path} is damaged: it has no usable {key!r}. {_MEND}")
    return meta


def all_files(folder: Path, meta: Mapping[str, Any]) -> list[str]:
    """The names of the files in a folder that belong to its results. Any others are the user's."""
    tables = [f"{name}.{suffix}" for name in meta["tables"] for suffix in ("parquet", "csv")]
    return _inside(folder, [*tables, SUMMARY, REPORT, *other_files(folder, meta), META])


def other_files(folder: Path, meta: Mapping[str, Any]) -> list[str]:
    """The files that cannot be made again from the tables, the summary and run.json."""
    names = [JOURNAL, f"{JOURNAL}-journal"]
    if meta["kind"] in ONCE_UNLISTED:
        names.append(ONCE_UNLISTED[meta["kind"]])
    for name in _inside(folder, meta.get("files", [])):
        inner = (folder / name).parent
        if name.endswith(f"/{META}") and inner.resolve() != folder.resolve():
            with suppress(InputError):  # the run.json of results within these stands for them all
                names += [name.removesuffix(META) + n for n in all_files(inner, read_meta(inner))]
        names.append(name)
    return list(dict.fromkeys(names))


def _inside(folder: Path, names: list[str]) -> list[str]:
    """Each name once, without those that lead out of the folder."""
    root = folder.resolve()
    return [n for n in dict.fromkeys(names) if (folder / n).parent.resolve().is_relative_to(root)]


def file_checksum(path: Path) -> str:
    with path.open("rb") as file:
        return file_digest(file, "sha256").hexdigest()


def meta_checksum(meta: Mapping[str, Any]) -> str:
    """The checksum of what run.json says, however it is laid out."""
    content = {key: value for key, value in meta.items() if key != "own_checksum"}
    return sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def is_as_written(meta: Mapping[str, Any]) -> bool:
    """Whether run.json is known to be unchanged. That of format 1 never is."""
    return meta.get("own_checksum") == meta_checksum(meta)


def _verify(path: Path, meta: Mapping[str, Any]) -> None:
    """Refuse a file that is missing, or is not the one that its folder's run.json describes."""
    if not path.is_file():
        raise InputError(f"{path} is missing. Restore it, or rerun.")
    expected = meta.get("checksums", {}).get(path.name)
    if expected is not None and file_checksum(path) != expected:
        raise InputError(
            f"{path} is damaged or has been changed: its checksum is not the one in run.json. "
            "Restore it, or rerun."
        )


def _read_summary(path: Path, meta: dict[str, Any]) -> dict[str, Any] | None:
    expected = meta["kind"] in ONCE_UNLISTED and meta.get("complete", True)
    if not (path.exists() or expected or path.name in meta.get("checksums", ())):
        return None
    _verify(path, meta)
    try:
        return {**json.loads(path.read_text(encoding="utf-8"))}
    except (ValueError, TypeError):
        raise InputError(f"{path} is damaged. Restore it, or rerun.") from None


def _age(path: Path) -> int | None:
    return path.stat().st_mtime_ns if path.exists() else None


def _read_table(path: Path, verified_age: int | None, meta: dict[str, Any]) -> pa.Table:
    if _age(path) != verified_age:
        try:
            _verify(path, meta)
        except InputError:
            raise InputError(
                f"{path} has changed since these results were opened. Open them again with "
                "runs.load."
            ) from None
    return read_parquet(path)
