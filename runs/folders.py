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
from runs.provenance import command

FORMAT_VERSION = 1
META, SUMMARY, JOURNAL, REPORT, LOCK = (
    "run.json",
    "summary.json",
    "journal.sqlite",
    "report.html",
    ".lock",
)
REPLAY = "replay.toml"


def new_folder(kind: str) -> Path:
    """An unused name under results/."""
    stem = f"{kind}-{datetime.now():%Y%m%d-%H%M%S}"
    folder, number = Path("results", stem), 1
    while folder.exists():
        number += 1
        folder = folder.with_name(f"{stem}-{number}")
    return folder


def read_meta(folder: Path) -> dict[str, Any]:
    path = folder / META
    if not path.is_file():
        raise InputError(f"{folder} is not a results folder: it has no {META}. Check the path.")
    try:
        meta = json.loads(path.read_text(encoding="utf-8"))
        newer = meta["format_version"] > FORMAT_VERSION
        _ = meta["kind"], list(meta["tables"])
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged, or not cachemarket's. Restore it or rerun.") from None
    if newer:
        raise InputError(
            f"{path} has format {meta['format_version']}, and this cachemarket reads up to "
            f"{FORMAT_VERSION}. Upgrade cachemarket."
        )
    return meta


def existing_results(folder: Path) -> dict[str, Any] | None:
    """The run.json in a folder that is to be written, or None if it is free. Others are refused."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file. Give --out a folder.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest} is not writable. Give --out another folder.")
    if (folder / META).exists():
        return read_meta(folder)
    if folder.exists() and any(not path.name.startswith(".") for path in folder.iterdir()):
        raise InputError(f"{folder} holds other files. Give --out a new or empty folder.")
    return None


def check_free(folder: Path, overwrite: bool) -> None:
    if existing_results(folder) and not overwrite:
        raise InputError(
            f"{folder} already holds results. Choose another --out, or add --overwrite."
        )


def has_replay(meta: dict[str, Any]) -> bool:
    """Searches write a replay.toml. One beside other results is the user's own."""
    return meta["kind"] not in ("run", "sweep", "reproduction")


def clear_results(folder: Path) -> None:
    """Delete the files of the results in a folder, and nothing that the user has put there."""
    if meta := existing_results(folder):
        tables = [f"{name}.{suffix}" for name in meta["tables"] for suffix in ("parquet", "csv")]
        for name in [
            *tables,
            *([REPLAY] if has_replay(meta) else []),
            *meta.get("files", []),
            SUMMARY,
            REPORT,
            JOURNAL,
            f"{JOURNAL}-journal",
        ]:
            if (folder / name).resolve().is_relative_to(folder.resolve()):
                (folder / name).unlink(missing_ok=True)
        (folder / META).unlink()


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
    draft = path.with_name(f".{path.name}.partial")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Strict JSON, with null for NaN, written whole or not at all."""
    content = json.loads(json.dumps(content, default=str), parse_constant=lambda _: None)
    with replacing(path) as draft:
        draft.write_text(json.dumps(content, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")


def write_meta(folder: Path, meta: dict[str, Any]) -> None:
    """Write run.json. `meta` has at least `kind`, `scenario` and `tables`."""
    stamp = {"created": datetime.now(UTC).isoformat(timespec="seconds"), "command": command.get()}
    write_json(folder / META, {"format_version": FORMAT_VERSION} | stamp | meta)
