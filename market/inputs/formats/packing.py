"""A file's bytes: hashed, and unpacked within the limit."""

import bz2
import gzip
import hashlib
import io
import lzma
import stat
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from zipfile import BadZipFile, ZipFile

import pyarrow as pa

from market.config import limits
from market.errors import InputError
from market.inputs.table import Table
from market.progress import progress_bar

COLUMNS = limits.STATIONS + 1  # the widest table is one of bids, with a slot for each station
LINE_BYTES = 2**21
BLOCK_BYTES = 2**22
ZIP = b"PK\x03\x04"
_SMALLER = "Cut the file down to the area, hours and columns that you need."
_DAMAGED = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, BadZipFile)
_UNPACKERS: dict[tuple[bytes, ...], Callable[[io.BytesIO], Any]] = {
    (b"\x1f\x8b",): gzip.open,
    (b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18"): lambda file: pa.CompressedInputStream(file, "zstd"),
    (b"BZh91AY",): bz2.open,
    (b"\xfd7zXZ",): lzma.open,
}


def check_size(table: Table, size: float, what: str = "unpacked bytes", cost: int = 1) -> None:
    """Refuse too many of something that takes `cost` bytes of memory apiece."""
    limits.check(size, limits.UNPACKED_BYTES // cost, f"{what} in {table.path}", _SMALLER)


def check_shape(table: Table, rows: int, columns: int) -> None:
    """Rows and cells take memory even when they are empty, and so pack to almost nothing."""
    limits.check(columns, COLUMNS, f"columns in {table.path}", _SMALLER)
    check_size(table, rows, "rows", cost=64)
    check_size(table, rows * columns, "cells", cost=8)


class Content:
    """What a file holds inside any compression or zip of one file. A workbook stays a zip.

    Reading it to the end sets the table's hash. `head` is the first bytes, which tell the format.
    """

    def __init__(self, table: Table) -> None:
        self._table = table
        self._open: Callable[[], Any] = lambda: table.path.open("rb")
        self._is_raw = True  # whether `_open` gives the file as it was saved
        self._size: int | None = None  # not known beforehand for what is packed
        try:
            self._find()
        except (OSError, UnicodeError) as error:
            raise table.error(f"{getattr(error, 'strerror', error)}. Check the path.") from None
        for marks, unpack in _UNPACKERS.items():
            if self.head.startswith(marks):
                self._unwrap(self.whole(), unpack)
        if self.head.startswith(ZIP):
            self._unzip()

    def blocks(self, label: str = "Reading") -> Iterator[bytes]:
        """The content, a few megabytes at a time."""
        size, digest = 0, hashlib.sha256()
        bar = progress_bar(label, self._size, "B", unit_scale=True)
        with bar, self._unpacking(), self._open() as file:
            while block := file.read(BLOCK_BYTES):
                size += len(block)
                check_size(self._table, size)
                digest.update(block if self._is_raw else b"")
                yield block
                bar.update(len(block))
        if self._is_raw:
            self._table.sha256 = digest.hexdigest()

    def whole(self) -> bytes:
        """All of the content. What is packed is measured first, as a declared size may be false."""
        size = self._size
        if size is None:
            size = lines = 0
            for block in self.blocks("Unpacking"):
                size, lines = size + len(block), lines + block.count(b"\n")
                check_shape(self._table, lines, 1)
        with self._unpacking(), self._open() as file:
            data = file.read(size)
        if self._is_raw:
            self._table.sha256 = hashlib.sha256(data).hexdigest()
        return data

    def replace(self, data: bytes) -> None:
        """Stand for these bytes from now on."""
        self._open, self._size, self._is_raw = lambda: io.BytesIO(data), len(data), False
        self._peek()

    def _find(self) -> None:
        status = self._table.path.stat()
        check_size(self._table, status.st_size, "bytes")
        if stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode):
            self._open().close()  # fails for a folder, or without permission
            self._size = status.st_size
            self._peek()
        else:  # a pipe can be read only once
            self.replace(b"".join(self.blocks()))

    def _peek(self) -> None:
        with self._unpacking(), self._open() as file:
            self.head: bytes = file.read(2**18)

    def _unwrap(self, packed: bytes, unpack: Callable[[io.BytesIO], Any]) -> None:
        self._open, self._size, self._is_raw = lambda: unpack(io.BytesIO(packed)), None, False
        self._peek()

    def _unzip(self) -> None:
        data = self.whole()
        with self._unpacking():
            members = ZipFile(io.BytesIO(data)).infolist()
        check_size(self._table, sum(member.file_size for member in members))
        names = [m.filename for m in members if not m.is_dir() and "__MACOSX" not in m.filename]
        if "[Content_Types].xml" in names or {"mimetype", "content.xml"} <= set(names):
            self.replace(data)
        elif len(names) == 1:
            self._unwrap(data, lambda file: ZipFile(file).open(names[0]))  # noqa: SIM115
        else:
            raise self._table.error("this archive is not one table. Save it as CSV or xlsx.")

    @contextmanager
    def _unpacking(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except _DAMAGED as error:
            fix = "Download or save it again."
            raise self._table.error(f"cannot be unpacked ({error}). {fix}") from None
