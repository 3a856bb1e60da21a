"""One file, written whole or not at all: Parquet with checksums, strict JSON, or safe CSV."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from market.errors import InputError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that becomes `path` if, and only if, the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = _partial(path)
    try:
        yield partial
        with _unless_held_open(path):
            partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def remove(path: Path) -> None:
    """Delete a file if it is there, and whatever a killed process had written of its successor."""
    with _unless_held_open(path):
        path.unlink(missing_ok=True)
    _partial(path).unlink(missing_ok=True)


def _partial(path: Path) -> Path:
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
    text = json.dumps(as_json(content), indent=2, ensure_ascii=False)
    with replacing(path) as partial:
        partial.write_text(text + "\n", encoding="utf-8", errors="backslashreplace")


def as_json(content: dict[str, Any]) -> dict[str, Any]:
    """The content as it will be read back: in plain values, with None for NaN."""
    return json.loads(json.dumps(content, default=str), parse_constant=lambda _: None)


@contextmanager
def parquet_writer(path: Path, schema: pa.Schema) -> Iterator[pq.ParquetWriter]:
    with (
        replacing(path) as partial,
        pq.ParquetWriter(partial, schema, compression="zstd", write_page_checksum=True) as writer,
    ):
        yield writer


def read_parquet(path: Path, columns: list[str] | None = None) -> pa.Table:
    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            return file.read(columns)
    except MemoryError:
        raise
    except (OSError, pa.ArrowException, UnicodeDecodeError) as error:
        raise InputError(f"{path} cannot be read ({error}). Restore it, or rerun.") from None


def csv_text(frame: pd.DataFrame, header: bool = True) -> str:
    """A table as CSV, with an apostrophe before what a spreadsheet would take for a formula."""

    def defuse(cell: object) -> object:
        risky = isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
        return f"'{cell}" if risky else cell

    safe = frame.rename(columns=defuse)
    for name in safe.select_dtypes(exclude=["number", "bool"]).columns:
        safe[name] = safe[name].map({cell: defuse(cell) for cell in safe[name].dropna().unique()})
    return safe.to_csv(index=False, header=header)
