"""Results folders: choosing one, keeping others out of it, and never losing what is there."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from market.errors import InputError
from market.results.tables import SCHEMAS
from runs.store import checksums
from runs.store.provenance import command

FORMAT_VERSION = 2
META, SUMMARY, JOURNAL, REPORT, LOCK = (
    "run.json",
    "summary.json",
    "journal.sqlite",
    "report.html",
    ".lock",
)
REPLAY = "replay.toml"
SPOOL = ".spool"  # a folder in which rows wait for the journal
_REQUIRED = {"kind": str, "scenario": dict, "tables": list}
_LISTS = dict.fromkeys(["files", "notes", "seeds", "varied", "warnings"], list)
_META_KEYS: dict[str, type] = _REQUIRED | _LISTS | {checksums.FILES: dict}
_MEND = "Restore it, or rerun with --overwrite."


class _DamagedMeta(InputError):
    """A run.json that cannot be used."""


def new_folder(kind: str) -> Path:
    """An unused name under results/."""
    return unused(Path("results", f"{kind}-{datetime.now():%Y%m%d-%H%M%S}"))


def unused(wanted: Path) -> Path:
    """That path, with a number after it if it is taken."""
    folder, number = wanted, 1
    while folder.exists():
        number += 1
        folder = wanted.with_name(f"{wanted.name}-{number}")
    return folder


def read_meta(folder: Path) -> dict[str, Any]:
    path = folder / META
    if not path.is_file():
        raise InputError(f"{folder} is not a results folder: it has no {META}. Check the path.")
    try:
        meta = json.loads(path.read_text(encoding="utf-8"))
        newer = meta["format_version"] > FORMAT_VERSION
    except (ValueError, KeyError, TypeError):
        raise _DamagedMeta(f"{path} is damaged, or not cachemarket's. {_MEND}") from None
    if newer:
        raise InputError(
            f"{path} has format {meta['format_version']}, and this cachemarket reads up to "
            f"{FORMAT_VERSION}. Upgrade cachemarket."
        )
    for key, kind in _META_KEYS.items():
        value = meta.get(key, None if key in _REQUIRED else kind())
        names = value if isinstance(value, list) and key != "seeds" else ()
        if not isinstance(value, kind) or not all(isinstance(name, str) for name in names):
            raise _DamagedMeta(f"{path} is damaged: it has no usable {key!r}. {_MEND}")
    return meta


def existing_results(folder: Path, overwrite: bool = False) -> dict[str, Any] | None:
    """The run.json in a folder that is to be written, or None if it is free. Others are refused.

    With `overwrite`, a damaged run.json of ours is taken to list the usual tables.
    """
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file. Give --out a folder.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest} is not writable. Give --out another folder.")
    if (folder / META).exists():
        try:
            return read_meta(folder)
        except _DamagedMeta:
            if not _looks_like_ours(folder):
                raise InputError(
                    f"{folder / META} is not cachemarket's. Give --out a new or empty folder."
                ) from None
            if not overwrite:
                raise
            return {"kind": "run", "tables": [*SCHEMAS, "runs"]}
    if folder.exists() and any(not path.name.startswith(".") for path in folder.iterdir()):
        raise InputError(f"{folder} holds other files. Give --out a new or empty folder.")
    return None


def _looks_like_ours(folder: Path) -> bool:
    begins_as_ours = b'"format_version"' in (folder / META).read_bytes()[:40]
    tables = all((folder / f"{name}.parquet").exists() for name in ("hours", "stations"))
    return begins_as_ours or tables or (folder / JOURNAL).exists()


def check_free(folder: Path, overwrite: bool) -> None:
    if existing_results(folder, overwrite) and not overwrite:
        raise InputError(
            f"{folder} already holds results. Choose another --out, or add --overwrite."
        )


def has_replay(meta: dict[str, Any]) -> bool:
    """Searches write a replay.toml. One beside other results is the user's own."""
    return meta["kind"] not in ("run", "sweep", "reproduction")


def clear_results(folder: Path) -> None:
    """Delete the files of the results in a folder, and nothing that the user has put there."""
    if meta := existing_results(folder, overwrite=True):
        tables = [f"{name}.{suffix}" for name in meta["tables"] for suffix in ("parquet", "csv")]
        others = [SUMMARY, REPORT, JOURNAL, f"{JOURNAL}-journal", *[REPLAY] * has_replay(meta)]
        for name in [*tables, *meta.get("files", []), *others, META]:
            path = folder / name
            if path.resolve().is_relative_to(folder.resolve()) or name == META:
                with _unless_held_open(path):
                    path.unlink(missing_ok=True)
                _draft_of(path).unlink(missing_ok=True)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Be a folder's only writer. The system frees the lock however the process ends."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / LOCK)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"Another cachemarket is writing into {folder}. Wait for it, or choose another --out."
        ) from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that becomes `path` if, and only if, the block succeeds."""
    draft = _draft_of(path)
    try:
        yield draft
        with _unless_held_open(path):
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.partial")


@contextmanager
def _unless_held_open(path: Path) -> Iterator[None]:
    """Windows neither replaces nor deletes a file that another program has open."""
    try:
        yield
    except PermissionError:
        raise PermissionError(
            f"{path} cannot be replaced. Close any program that has it open, such as a notebook."
        ) from None


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Strict JSON, with null for NaN, written whole or not at all."""
    text = json.dumps(_as_stored(content), indent=2, ensure_ascii=False)
    with replacing(path) as draft:
        draft.write_text(text + "\n", encoding="utf-8", errors="backslashreplace")


def write_meta(folder: Path, meta: dict[str, Any]) -> None:
    """Write run.json. `meta` has at least `kind`, `scenario` and `tables`.

    It takes the checksums of the tables and the summary, so write those first. Unfinished results
    have none, since their files are still being replaced.
    """
    stamp = {"created": datetime.now(UTC).isoformat(timespec="seconds"), "command": command.get()}
    version = {"format_version": FORMAT_VERSION}
    names = [*(f"{name}.parquet" for name in meta["tables"]), SUMMARY]
    finished = [name for name in names if meta.get("complete", True) and (folder / name).exists()]
    files = {checksums.FILES: {name: checksums.of_file(folder / name) for name in finished}}
    whole = _as_stored(version | stamp | meta | version | files)
    write_json(folder / META, whole | {checksums.OWN: checksums.of_meta(whole)})


def _as_stored(content: dict[str, Any]) -> dict[str, Any]:
    return json.loads(json.dumps(content, default=str), parse_constant=lambda _: None)
