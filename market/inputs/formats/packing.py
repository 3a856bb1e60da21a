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

from market.config.decoding import decode
from market.errors import InputError
from market.inputs.table import Table
from market.progress import progress_bar

_PACKED = r"(?:\.(?:gz|zst|zip|bz2|xz))?"
LINE_BYTES = 2**21
BLOCK_BYTES = 2**22
ZIP = b"PK\x03\x04"
_HEAD_BYTES = 2**18
_PARALLEL_ZSTD = b"\x50\x2a\x4d\x18"  # pzstd starts with a frame that xopen does not know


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
    return re.sub(f"{_PACKED}$", "", str(path))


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
        self._table = table
        self._open: Callable[[], IO[bytes]] = lambda: table.path.open("rb")
        self._size: int | None = None  # not known beforehand for what is packed
        try:
            table.check_size(size := table.path.stat().st_size, "bytes")
            if table.path.is_file() or table.path.is_dir():
                table.sha256 = file_hash(table.path)
                self._become(self._open, size)
            else:  # a pipe can be read only once
                self._hold(b"".join(self._blocks()))
                table.sha256 = sha256(self.whole()).hexdigest()
        except (OSError, UnicodeError) as error:
            raise table.error(f"{getattr(error, 'strerror', error)}. Check the path.") from None
        # Given a file with no name, xopen goes by the content, and returns it if it is not packed.
        form = "zst" if self.head.startswith(_PARALLEL_ZSTD) else None
        unpack: Callable[..., Any] = partial(xopen, mode="rb", threads=0, format=form)
        if unpack(plain := io.BytesIO(self.head)) is not plain:
            packed = self.whole()
            self._become(lambda: unpack(io.BytesIO(packed)))
        if self.head.startswith(ZIP):
            self._unzip()

    def whole(self) -> bytes:
        """All of the content. What is packed is measured first, as a declared size may be false."""
        if (size := self._size) is None:
            size = lines = 0
            for block in self._blocks():
                size, lines = size + len(block), lines + block.count(b"\n")
                self._table.check_shape(lines, 1)
        with self._unpacking(), self._open() as file:
            return file.read(size)

    def text(self) -> bytes:
        """All of it as text in UTF-8, with one kind of line end."""
        text, encoding = decode(self.whole())
        # Control codes, or the mark of UTF-16 on text that is not.
        if len(re.findall(r"[\x01-\x08\x0e-\x19]", text[:1000])) > 4 or text[:2] in ("ÿþ", "þÿ"):
            fix = "Save it as CSV in UTF-8, xlsx, Parquet or GeoJSON."
            raise self._table.error(f"this format is not read, or the file is cut short. {fix}")
        if not encoding.startswith("utf"):
            name = "Windows-1252" if encoding == "cp1252" else "Latin-1"
            self._table.notes.append(f"The file is not UTF-8, so it is read as {name}.")
        return _tidy(text.removeprefix("ï»¿").encode())

    def head_text(self) -> str:
        """The start as text, as `lines` will give it."""
        if b"\0" in self.head or b"\n" not in self.head:  # so lines cannot be cut at a byte
            self._hold(self.text())
        return _log_text(self.head).decode()

    def lines(self) -> Iterator[tuple[np.ndarray, pa.Array]]:
        """A log's lines, a block at a time: their numbers, and their text with its line end."""
        count = 0
        for data in map(_log_text, self._blocks()):
            data += b"" if data.endswith(b"\n") else b"\n"
            ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")) + 1
            self._table.check_shape(count + len(ends), 1)
            buffers = [None, pa.py_buffer(np.append(0, ends)), pa.py_buffer(data)]
            lines = pa.Array.from_buffers(pa.large_string(), len(ends), buffers)
            yield count + np.arange(1, len(ends) + 1), lines
            count += len(ends)

    def _blocks(self) -> Iterator[bytes]:
        """A few megabytes of whole lines at a time."""
        size, bar = 0, progress_bar("Reading", self._size, "B", unit_scale=True)
        with bar, self._unpacking(), self._open() as file:
            while block := file.read(BLOCK_BYTES) + file.readline(LINE_BYTES):
                self._table.check_size(size := size + len(block))
                yield block
                bar.update(len(block))

    def _become(self, opener: Callable[[], IO[bytes]], size: int | None = None) -> None:
        self._open, self._size = opener, size
        with self._unpacking(), opener() as file:
            self.head: bytes = file.read(_HEAD_BYTES)

    def _hold(self, data: bytes) -> None:
        self._become(lambda: io.BytesIO(data), len(data))

    def _unzip(self) -> None:
        data = self.whole()
        with self._unpacking():
            archive = ZipFile(io.BytesIO(data))
        self._table.check_size(sum(member.file_size for member in archive.infolist()))
        names = [name for name in archive.namelist() if not re.search("/$|__MACOSX", name)]
        if "[Content_Types].xml" in names or {"mimetype", "content.xml"} <= set(names):
            self._hold(data)
        elif len(names) == 1:
            self._become(lambda: archive.open(names[0]))
        else:
            raise self._table.error("this archive is not one table. Save it as CSV or xlsx.")

    @contextmanager
    def _unpacking(self) -> Iterator[None]:
        try:
            yield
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
