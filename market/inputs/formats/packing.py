"""The files that a path or a glob names, and their content: hashed, unpacked and decoded."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from hashlib import file_digest, sha256
from pathlib import Path
from typing import IO, Any
from zipfile import ZipFile

import numpy as np
import pyarrow as pa
from xopen import xopen

from market.config import limits
from market.config.decoding import decode
from market.errors import InputError
from market.inputs.table import Table
from market.progress import progress_bar

LINE_BYTES = 2**21
BLOCK_BYTES = 2**22
ZIP = b"PK\x03\x04"
_HEAD_BYTES = 2**18
_PACKINGS = {b"\x1f\x8b": "gz", b"BZh": "bz2", b"\xfd7zXZ": "xz", b"\x28\xb5\x2f\xfd": "zst"}
_PACKINGS[b"\x50\x2a\x4d\x18"] = "zst"  # as pzstd starts


def expand(path: Path) -> list[Path]:
    """The path itself if it exists, or else the files that it matches, oldest rotation first."""
    try:
        if path.exists():
            return [path]
        # A folder that exists is no glob, even with brackets in its name.
        folder = next(parent for parent in path.parents if parent.exists())
        found = folder.glob(str(path.relative_to(folder)))
        return sorted(filter(Path.is_file, found), key=_rotation)
    except (OSError, ValueError, StopIteration):
        return []


def unpacked_name(path: Path) -> str:
    return re.sub(r"\.(?:gz|zst|zip|bz2|xz)$", "", str(path))


def _rotation(path: Path) -> tuple[str, int, Path]:
    """Puts `log.10` before `log.2`, and both of them and `log-20240313` before `log`."""
    name = unpacked_name(path)
    numbered = re.fullmatch(r"(?s)(.*)\.(\d{1,3})", name)
    stem, age = (numbered[1], int(numbered[2])) if numbered else (name, -1)
    return stem + "\U0010ffff", -age, path


def joint_hash(hashes: list[str]) -> str:
    """One file's own SHA-256, or that of several files' hashes in order."""
    return hashes[0] if len(hashes) == 1 else sha256("".join(hashes).encode()).hexdigest()


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return file_digest(file, "sha256").hexdigest()


class Content:
    """What a file holds inside any compression or zip of one file. A workbook stays a zip.

    Opening it sets the table's hash. `head` is the first bytes, which tell the format.
    """

    def __init__(self, table: Table) -> None:
        self._table, self._encoding = table, ""
        self._open_saved: Callable[[], IO[bytes]] = lambda: table.path.open("rb")
        try:
            self._saved_bytes = table.path.stat().st_size
            table.check(self._saved_bytes, limits.FILE_BYTES, "bytes")
            if table.path.is_file():
                table.sha256 = file_hash(table.path)
                self._unpack_with(None)
            else:  # a pipe can be read only once
                with self._open_saved() as pipe:
                    self._hold(data := pipe.read(limits.HELD_BYTES + 1))
                table.check_size(len(data))
                table.sha256 = sha256(data).hexdigest()
        except (OSError, UnicodeError) as error:
            raise table.error(f"{getattr(error, 'strerror', error)}. Check the path.") from None
        for mark, packing in _PACKINGS.items():
            if self.head.startswith(mark) and not self._unpack:
                self._unpack_with(partial[Any](xopen, mode="rb", threads=0, format=packing))
        if self.head.startswith(ZIP):
            self._unzip()

    def seekable(self) -> IO[bytes]:
        return io.BytesIO(self.whole()) if self._unpack else self._open_saved()

    def whole(self) -> bytes:
        """All of the content. What is packed is measured first, as a declared size may be false."""
        size = self._saved_bytes
        if self._unpack:
            size = 0
            for block in self.blocks():
                self._table.check_size(size := size + len(block))
        self._table.check_size(size)
        with self._opened() as (_, file):
            return file.read(size)

    def decoded(self, data: bytes) -> bytes:
        """Text in UTF-8, with one kind of line end. The first letter past ASCII tells the code."""
        if not data.isascii() or b"\0" in data:
            if self._encoding:
                text = data.decode(self._encoding, "backslashreplace")
            else:
                text, self._encoding = decode(data)
            if not self._encoding.startswith("utf"):
                name = "Windows-1252" if self._encoding == "cp1252" else "Latin-1"
                self._table.notes.append(f"The file is not UTF-8, so it is read as {name}.")
            data = text.removeprefix("ï»¿").encode()
        # Control codes, or the mark of UTF-16 on text that is not.
        codes = re.findall(rb"[\x01-\x08\x0e-\x19]", data[:1000])
        if len(codes) > 4 or data[:4] in ("ÿþ".encode(), "þÿ".encode()):
            fix = "Save it as CSV in UTF-8, xlsx, Parquet or GeoJSON."
            raise self._table.error(f"this format is not read, or the file is cut short. {fix}")
        return _tidy(data)

    def head_text(self) -> str:
        """The start as text, as `lines` will give it."""
        if b"\0" in self.head or b"\n" not in self.head:  # so lines cannot be cut at a byte
            self._hold(self.decoded(self.whole()))
            self._encoding = "utf_8"
        return _log_text(self.head).decode()

    def lines(self) -> Iterator[tuple[np.ndarray, pa.Array]]:
        """A log's lines, a block at a time: their numbers, and their text with its line end."""
        count = 0
        for data in map(_log_text, self.blocks()):
            data += b"" if data.endswith(b"\n") else b"\n"
            ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")) + 1
            buffers = [None, pa.py_buffer(np.append(0, ends)), pa.py_buffer(data)]
            lines = pa.Array.from_buffers(pa.large_string(), len(ends), buffers)
            yield count + np.arange(1, len(ends) + 1), lines
            count += len(ends)

    def blocks(self, record_bytes: int | None = None) -> Iterator[bytes]:
        """A few megabytes at a time, of whole lines or of whole records of this size."""
        table, size, rows = self._table, 0, 0
        bar = progress_bar("Reading", self._saved_bytes, "B", unit_scale=True)
        with bar, self._opened() as (saved, file):
            while block := file.read(BLOCK_BYTES):
                if record_bytes:
                    block += file.read(-len(block) % record_bytes)
                    rows += len(block) // record_bytes
                else:
                    block += file.readline(LINE_BYTES)
                    rows += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
                table.check(size := size + len(block), limits.FILE_BYTES, "unpacked bytes")
                table.check_shape(rows, 1)
                # A file that is far too long is refused by its start, and not after minutes.
                if (expected := rows * self._saved_bytes // saved.tell()) > 2 * limits.LOG_ROWS:
                    table.check_shape(expected, 1, "rows, going by the first,")
                yield block
                bar.update(saved.tell() - bar.n)

    def _unpack_with(self, unpack: Callable[[IO[bytes]], IO[bytes]] | None) -> None:
        self._unpack = unpack
        with self._opened() as (_, file):
            self.head: bytes = file.read(_HEAD_BYTES)

    def _hold(self, data: bytes) -> None:
        self._open_saved, self._saved_bytes = lambda: io.BytesIO(data), len(data)
        self._unpack_with(None)

    def _unzip(self) -> None:
        if self._unpack:
            self._hold(self.whole())
        with self._opened() as (_, file):
            members = ZipFile(file).infolist()
        names = [m.filename for m in members if not re.search("/$|__MACOSX", m.filename)]
        if "[Content_Types].xml" in names or {"mimetype", "content.xml"} <= set(names):
            self._table.check_size(sum(member.file_size for member in members))
        elif len(names) == 1:
            self._unpack_with(lambda saved: ZipFile(saved).open(names[0]))  # noqa: SIM115
        else:
            raise self._table.error("this archive is not one table. Save it as CSV or xlsx.")

    @contextmanager
    def _opened(self) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        """The file as it was saved, and its content."""
        with self._open_saved() as saved:
            try:
                with self._unpack(saved) if self._unpack else saved as file:
                    yield saved, file
            except (InputError, MemoryError):
                raise
            except Exception as error:  # each of xopen's libraries has errors of its own
                fix = "Download or save it again."
                raise self._table.error(f"cannot be unpacked ({error}). {fix}") from None


def _tidy(data: bytes) -> bytes:
    """One kind of line end, and no byte order marks, padding with zeros or DOS's end of file."""
    for stray, mended in (codecs.BOM_UTF8, b""), (b"\0", b""), (b"\r\n", b"\n"), (b"\r", b"\n"):
        if stray[0] in data:  # a search for one byte is many times quicker than `replace`
            data = data.replace(stray, mended)
    return data.removesuffix(b"\x1a")


def _log_text(data: bytes) -> bytes:
    """Clients send any bytes, so one that is not UTF-8 is spelt out, as servers do."""
    return _tidy(data if data.isascii() else data.decode(errors="backslashreplace").encode())
