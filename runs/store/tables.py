"""One table as a file: Parquet whose pages carry checksums, or CSV that holds no formula."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from market.errors import InputError


def parquet_writer(path: Path, schema: pa.Schema) -> pq.ParquetWriter:
    return pq.ParquetWriter(path, schema, compression="zstd", write_page_checksum=True)


@contextmanager
def parquet_reader(path: Path) -> Iterator[pq.ParquetFile]:
    """An open table. Damage that is met while it is read raises `InputError`."""
    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            yield file
    except MemoryError:
        raise
    except (OSError, pa.ArrowException, UnicodeDecodeError) as error:
        raise InputError(f"{path} cannot be read ({error}). Restore it, or rerun.") from None


def write_csv(frame: pd.DataFrame, path: Path, append: bool = False) -> None:
    mode = "a" if append else "w"
    _without_formulas(frame).to_csv(
        path, mode=mode, header=not append, index=False, encoding="utf-8"
    )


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
