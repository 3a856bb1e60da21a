"""A file's bytes: hashed, unpacked within the limit, and decoded."""

import codecs
import gzip
import hashlib
import io
import stat
import zipfile
import zlib
from typing import IO

from market.config import limits
from market.inputs.table import Table
from market.progress import progress_bar

COLUMNS = limits.STATIONS + 1  # the widest table is one of bids, with a slot for each station
ZIP = b"PK\x03\x04"
_SMALLER = "Cut the file down to the area, hours and columns that you need."
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def check_size(table: Table, size: float, what: str = "unpacked bytes", cost: int = 1) -> None:
    """Refuse too many of something that takes `cost` bytes of memory apiece."""
    limits.check(size, limits.UNPACKED_BYTES // cost, f"{what} in {table.path}", _SMALLER)


def check_shape(table: Table, rows: int, columns: int) -> None:
    """Rows and cells take memory even when they are empty, and so pack to almost nothing."""
    limits.check(columns, COLUMNS, f"columns in {table.path}", _SMALLER)
    check_size(table, rows, "rows", cost=64)
    check_size(table, rows * columns, "cells", cost=8)


def unpack(table: Table) -> bytes:
    """The content of the file, out of any gzip or zip wrapper. A workbook stays a zip."""
    data = _read(table)
    table.sha256 = hashlib.sha256(data).hexdigest()
    try:
        if data.startswith(b"\x1f\x8b"):
            data = _gunzip(table, data)
        if data.startswith(ZIP):
            data = _unzip(table, data)
        if data.startswith(ZIP):
            _members(table, data)
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError) as error:
        raise table.error(f"cannot be unpacked ({error}). Download or save it again.") from None
    return data


def _read(table: Table) -> bytes:
    try:
        status = table.path.stat()
        check_size(table, status.st_size, "bytes")
        if stat.S_ISREG(status.st_mode):
            return table.path.read_bytes()
        data = bytearray()  # a pipe has no size to check beforehand
        with table.path.open("rb") as file:
            while chunk := file.read(2**20):
                data += chunk
                check_size(table, len(data), "bytes")
        return bytes(data)
    except (OSError, UnicodeError) as error:
        raise table.error(f"{getattr(error, 'strerror', error)}. Check the path.") from None


def _gunzip(table: Table, data: bytes) -> bytes:
    with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
        return _measure_and_read(table, file)


def _measure_and_read(table: Table, file: io.BufferedIOBase | IO[bytes]) -> bytes:
    """A first pass keeps nothing, as a declared size may be false, and gzip's wraps at 4 GB."""
    size = lines = 0
    with progress_bar("Unpacking", None, "B", unit_scale=True) as bar:
        while chunk := file.read(2**20):
            size, lines = size + len(chunk), lines + chunk.count(b"\n")
            check_size(table, size)
            check_shape(table, lines, 1)
            bar.update(len(chunk))
    file.seek(0)
    return file.read(size)


def _members(table: Table, data: bytes) -> list[str]:
    members = zipfile.ZipFile(io.BytesIO(data)).infolist()
    check_size(table, sum(member.file_size for member in members))
    return [m.filename for m in members if not m.is_dir() and "__MACOSX" not in m.filename]


def _unzip(table: Table, data: bytes) -> bytes:
    names = _members(table, data)
    if "[Content_Types].xml" in names:
        return data
    if len(names) != 1:
        raise table.error("this archive is not one table. Save the table as CSV or xlsx.")
    with zipfile.ZipFile(io.BytesIO(data)).open(names[0]) as file:
        return _measure_and_read(table, file)


def as_utf8(table: Table, data: bytes) -> bytes:
    """Text in UTF-8, with no mark, no NUL padding and one kind of line end."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    even, odd = data[:400:2], data[1:400:2]
    if encoding is None and max(even.count(0), odd.count(0)) > 0.8 * len(even):
        encoding = "utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le"
    if encoding:
        try:
            data = data.decode(encoding).encode()
        except UnicodeError:
            raise table.error(f"this is not whole {encoding} text. Save it as UTF-8.") from None
    elif not data.isascii():
        data = _from_bytewise(table, data)
    if sum(byte < 9 or 13 < byte < 26 for byte in data[:1000].replace(b"\0", b"")) > 4:
        raise table.error("this format is not read. Save it as CSV, xlsx, Parquet or GeoJSON.")
    data = data.replace(codecs.BOM_UTF8, b"").replace(b"\0", b"").removesuffix(b"\x1a")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _from_bytewise(table: Table, data: bytes) -> bytes:
    try:
        data.decode()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        table.notes.append(f"Row {line} is not UTF-8, so the file is read as Windows-1252.")
        # Five bytes have no letter in Windows-1252; escaping them keeps names distinct.
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "backslashreplace").encode()
    return data
