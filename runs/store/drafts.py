"""A results folder that is written out of sight, and appears whole or not at all."""

import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock

from market.errors import InputError
from runs.store import folders
from runs.store.tables import parquet_writer, write_csv

_CSV_ROWS = 100_000  # converted to text at a time


class Draft:
    """Made by `drafting`. Tables go in a piece at a time, and `publish` gives it its name."""

    def __init__(self, path: Path, folder: Path | None, csv: bool, overwrite: bool) -> None:
        self.path, self._folder, self._csv, self._overwrite = path, folder, csv, overwrite
        self._writers: dict[str, pq.ParquetWriter] = {}
        self.open_files = ExitStack()

    def append(self, name: str, rows: pa.Table) -> None:
        """Add rows to a table. The first call makes the table, even with no rows."""
        csv = self.path / f"{name}.csv"
        if name not in self._writers:
            writer = parquet_writer(self.path / f"{name}.parquet", rows.schema)
            self._writers[name] = self.open_files.enter_context(writer)
            if self._csv:
                write_csv(rows.slice(0, 0).to_pandas(), csv)
        if len(rows):
            self._writers[name].write_table(rows)
        for start in range(0, len(rows) if self._csv else 0, _CSV_ROWS):
            write_csv(rows.slice(start, _CSV_ROWS).to_pandas(), csv, append=True)

    def publish(self, meta: dict[str, Any]) -> Path:
        """Write run.json and put the results in their folder, which is returned."""
        self.open_files.close()
        meta = meta | {"tables": list(self._writers), "files": []}
        folders.write_meta(self.path, meta)
        folder = self._folder or folders.new_folder(meta["kind"])
        if not folder.exists():
            return self.path.rename(folder)
        with ExitStack() as stack:
            try:
                stack.enter_context(folders.locked(folder))
                folders.check_free(folder, self._overwrite)
                folders.clear_results(folder)
            except (InputError, PermissionError) as error:  # taken or opened while the run went on
                spare = self.path.rename(folders.unused(self.path.with_name(f"new-{meta['kind']}")))
                raise OSError(f"{error} The new results are kept in {spare}.") from None
            # If this is cut short, the folder is still known as ours, and can be overwritten.
            folders.write_meta(folder, meta | {"complete": False})
            for path in sorted(self.path.iterdir(), key=lambda path: path.name == folders.META):
                path.replace(folder / path.name)
        return folder


@contextmanager
def drafting(folder: Path | None, *, csv: bool = False, overwrite: bool = False) -> Iterator[Draft]:
    """A draft of `folder`, or of a new folder under results/. Unless published, it is deleted."""
    target = folder or folders.new_folder("run")
    folders.check_free(target, overwrite)
    remove_abandoned(target)
    path = (target if target.exists() else target.parent) / f".partial-{uuid.uuid4().hex}"
    path.parent.mkdir(parents=True, exist_ok=True)
    with _owning(path):
        path.mkdir()
        draft = Draft(path, folder, csv, overwrite)
        with draft.open_files:
            yield draft


def remove_abandoned(folder: Path) -> None:
    """Delete the drafts that killed processes have left in a folder or beside it."""
    for path in [*folder.glob(".partial-*"), *folder.parent.glob(".partial-*")]:
        if found := re.fullmatch(r"(\.partial-[0-9a-f]+)(\.lock)?", path.name):
            with suppress(OSError), _owning(path.with_name(found[1])):
                pass


@contextmanager
def _owning(draft: Path) -> Iterator[None]:
    """Hold a draft's lock, and then delete both. `TimeoutError` means that its writer is alive."""
    lock = draft.with_name(f"{draft.name}.lock")
    held = FileLock(lock).acquire(timeout=0)
    try:
        with held:
            try:
                yield
            finally:
                shutil.rmtree(draft, ignore_errors=True)
    finally:
        with suppress(OSError):
            lock.unlink()
