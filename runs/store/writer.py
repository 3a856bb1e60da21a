"""Writing a results folder: keeping others out of it, and never losing what is there."""

import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
from filelock import FileLock, Timeout

from market.config.scenario import anchor_paths
from market.errors import InputError
from market.results.tables import SCHEMAS, Results
from runs.store import command, folders
from runs.store.files import as_json, csv_text, parquet_writer, remove, replacing, write_json
from runs.store.folders import JOURNAL, META, SUMMARY
from runs.store.paths import REPLAYS, moved_replay, shareable, without_folders

Content = str | bytes | Path  # of a file: its text, its bytes, or another file to copy
_CSV_ROWS = 100_000  # converted to text at a time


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
        A model's results, or any that were loaded. Their other files, such as a search's replays
        and a reproduction's figures, go with them.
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
    source, target = results.folder, None if folder is None else Path(folder)
    names = folders.other_files(Path(source), results.meta) if source else []
    scenario = anchor_paths((), results.meta["scenario"], Path(source or ""))
    with drafting(
        target, results.meta | {"scenario": scenario}, csv=csv, overwrite=overwrite
    ) as writer:
        writer.write_tables((name, results.arrow(name)) for name in results.tables)
        copies = {name: path for name in names if (path := Path(source, name)).is_file()}
        writer.finish(results.summary, files=copies)
    return writer.folder


class Writer:
    """Writes a folder's tables, summary and other files, and keeps run.json's list of them.

    Each is listed before it is written, so that however the work ends, the results can be told from
    the user's own files. Until `finish`, run.json says that they are unfinished.

    `meta` is what run.json is to say, with at least `kind` and `scenario`. `old` is the run.json of
    results that these carry on. Whatever it lists is deleted at the end, unless written again.
    No absolute path is stored: those in the scenario and in replay*.toml are made relative.
    """

    def __init__(
        self,
        folder: Path,
        meta: dict[str, Any],
        old: dict[str, Any] | None = None,
        csv: bool = False,
    ) -> None:
        self.folder, self.meta, self._old, self._csv = folder, dict(meta), old or {}, csv
        self.destination = folder  # where the files will be read, which a draft's folder is not
        self._listed: dict[str, list[str]] = {"tables": [], "files": []}

    def write_tables(self, pieces: Iterable[tuple[str, pa.Table]]) -> None:
        """Write or replace tables, given as pieces with their table's name, in flat memory.

        The table that begins first is the last to take its place, so it can vouch for the others.
        """
        with ExitStack() as open_files:
            parquet, csv = {}, {}
            for name, rows in pieces:
                if name not in parquet:
                    self._list("tables", name)
                    path = self.folder / f"{name}.parquet"
                    parquet[name] = open_files.enter_context(parquet_writer(path, rows.schema))
                    if self._csv:
                        csv[name] = open_files.enter_context(path.with_suffix(".csv").open("wb"))
                        csv[name].write(csv_text(rows.slice(0, 0).to_pandas()).encode())
                if len(rows):
                    parquet[name].write_table(rows)
                if self._csv:
                    for some in rows.to_batches(_CSV_ROWS):
                        csv[name].write(csv_text(some.to_pandas(), header=False).encode())

    def write_file(self, name: str, content: Content) -> Path:
        """Write a file that is no table, such as replay.toml or figures/map.png."""
        self._list("files", name)
        if fnmatch(name, REPLAYS):
            source = content.parent if isinstance(content, Path) else Path()
            text = content.read_text("utf-8") if isinstance(content, Path) else str(content)
            content = moved_replay(text, source, self.destination)
        with replacing(self.folder / name) as partial:
            if isinstance(content, Path):
                shutil.copyfile(content, partial)
            else:
                partial.write_bytes(content.encode() if isinstance(content, str) else content)
        return self.folder / name

    def subfolder(self, name: str) -> Path:
        """A folder for other results, which are then saved and overwritten with these."""
        self._list("files", f"{name}/{META}")
        return self.folder / name

    def mark_unfinished(self) -> None:
        """Write run.json with no checksums, since the files are about to change."""
        lists = {
            key: list(dict.fromkeys([*names, *self._old.get(key, [])]))
            for key, names in self._listed.items()
        }
        write_meta(self.folder, self.meta | lists | {"complete": False}, self.destination)

    def finish(
        self,
        summary: dict[str, Any] | None = None,
        tables: Mapping[str, pd.DataFrame] | None = None,
        files: Mapping[str, Content] | None = None,
    ) -> None:
        """Write the answer and any last tables and files, by name, and then their checksums."""
        self.write_tables(
            (name, pa.Table.from_pandas(frame, preserve_index=False))
            for name, frame in (tables or {}).items()
        )
        for name, content in (files or {}).items():
            self.write_file(name, content)
        if summary:
            write_json(self.folder / SUMMARY, without_folders(summary))
        meta = self.meta | self._listed
        if self._old:
            kept = folders.all_files(self.folder, meta)
            for name in set(folders.all_files(self.folder, self._old)).difference(kept):
                remove(self.folder / name)
        write_meta(self.folder, meta, self.destination)

    def _list(self, key: str, name: str) -> None:
        if name not in self._listed[key]:
            self._listed[key].append(name)
            self.mark_unfinished()


def write_meta(folder: Path, meta: dict[str, Any], destination: Path | None = None) -> None:
    """Write run.json, with the checksums of the tables and the summary if they are complete."""
    stamp = {"created": datetime.now(UTC).isoformat(timespec="seconds"), "command": command.get()}
    version = {"format_version": folders.FORMAT_VERSION}
    names = [*(f"{name}.parquet" for name in meta["tables"]), SUMMARY]
    finished = [name for name in names if meta.get("complete", True) and (folder / name).exists()]
    checksums = {name: folders.file_checksum(folder / name) for name in finished}
    whole = version | stamp | meta | version | {"checksums": checksums}
    whole = as_json(shareable(whole, destination or folder))
    write_json(folder / META, whole | {"own_checksum": folders.meta_checksum(whole)})


@contextmanager
def drafting(
    folder: Path | None, meta: dict[str, Any], *, csv: bool = False, overwrite: bool = False
) -> Iterator[Writer]:
    """A writer whose results stay hidden until the block succeeds, and are deleted if it fails.

    They then move to `folder`, or to a new one under results/, which becomes the writer's `folder`.
    """
    target = folder or new_folder(meta["kind"])
    check_free(target, overwrite)
    _remove_drafts(target)
    draft = (target if target.exists() else target.parent) / f".partial-{uuid.uuid4().hex}"
    draft.parent.mkdir(parents=True, exist_ok=True)
    with _owning(draft):
        writer = Writer(draft, meta, csv=csv)
        writer.destination = target
        yield writer
        writer.folder = _publish(draft, folder or new_folder(meta["kind"]), overwrite)


def _publish(draft: Path, folder: Path, overwrite: bool) -> Path:
    if not folder.exists():
        return draft.rename(folder)
    meta = folders.read_meta(draft)
    with ExitStack() as stack:
        try:
            if stack.enter_context(claiming(folder, overwrite)):
                check_free(folder, overwrite)
        except (InputError, PermissionError) as error:  # taken or opened while the run went on
            spare = draft.rename(_unused(draft.with_name(f"new-{meta['kind']}")))
            raise OSError(f"{error} The new results are kept in {spare}.") from None
        # If this is cut short, the folder is still known as ours, and can be overwritten.
        write_meta(folder, meta | {"complete": False})
        for name in folders.all_files(draft, meta):
            if (draft / name).exists():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (draft / name).replace(folder / name)
    return folder


def _remove_drafts(folder: Path) -> None:
    """Delete the drafts that killed processes have left in a folder or beside it."""
    for path in [*folder.glob(".partial-*"), *folder.parent.glob(".partial-*")]:
        if found := re.fullmatch(r"(\.partial-[0-9a-f]+)(\.lock)?", path.name):
            with suppress(OSError), _owning(path.with_name(found[1])):
                pass


@contextmanager
def _owning(draft: Path) -> Iterator[None]:
    """Hold a draft's lock, and then delete both. `TimeoutError` means that its writer is alive."""
    lock = draft.with_name(f"{draft.name}.lock")
    with ExitStack() as stack:
        stack.enter_context(FileLock(lock, timeout=0))
        try:
            yield
        finally:
            shutil.rmtree(draft, ignore_errors=True)
            stack.close()  # Windows deletes no lock that is held
            with suppress(OSError):
                lock.unlink()


@contextmanager
def claiming(folder: Path, overwrite: bool = False) -> Iterator[dict[str, Any] | None]:
    """Be a folder's only writer. Gives the run.json of the results in it, if there are any.

    With `overwrite` they are deleted instead, but nothing that the user has put there. The system
    frees the lock however the process ends.
    """
    existing_results(folder, overwrite)  # a folder that is refused is left with no lock in it
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / ".lock").acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"Another cachemarket is writing into {folder}. Wait for it, or choose another --out."
        ) from None
    with lock:
        _remove_drafts(folder)
        old = existing_results(folder, overwrite)
        if old and overwrite:
            for name in folders.all_files(folder, old):
                remove(folder / name)
        yield None if overwrite else old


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
            return folders.read_meta(folder)
        except folders.DamagedMeta:
            if not _looks_like_ours(folder):
                raise InputError(
                    f"{folder / META} is not cachemarket's. Give --out a new or empty folder."
                ) from None
            if not overwrite:
                raise
            return {"kind": None, "tables": [*SCHEMAS, "runs"]}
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


def new_folder(kind: str) -> Path:
    """An unused name under results/."""
    return _unused(Path("results", f"{kind}-{datetime.now():%Y%m%d-%H%M%S}"))


def _unused(wanted: Path) -> Path:
    """That path, with a number after it if it is taken."""
    folder, number = wanted, 1
    while folder.exists():
        number += 1
        folder = wanted.with_name(f"{wanted.name}-{number}")
    return folder
