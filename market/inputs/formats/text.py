"""Bytes as text in UTF-8: a whole table at once, or a log in blocks of lines."""

import codecs
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from market.inputs.formats.packing import LINE_BYTES, Content, check_shape
from market.inputs.table import Table

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def wide_encoding(data: bytes) -> str | None:
    """The name of the encoding, if the text is in UTF-16 or UTF-32."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    even, odd = data[:400:2], data[1:400:2]
    if encoding is None and 0.8 * len(even) < max(even.count(0), odd.count(0)) and any(data[:40]):
        return "utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le"
    return encoding


def as_utf8(table: Table, data: bytes) -> bytes:
    """Text in UTF-8, with no mark, no NUL padding and one kind of line end."""
    if encoding := wide_encoding(data):
        try:
            data = data.decode(encoding).encode()
        except UnicodeError:
            raise table.error(f"this is not whole {encoding} text. Save it as UTF-8.") from None
    elif not data.isascii():
        data = _from_bytewise(table, data)
    if sum(byte < 9 or 13 < byte < 26 for byte in data[:1000].replace(b"\0", b"")) > 4:
        raise table.error("this format is not read. Save it as CSV, xlsx, Parquet or GeoJSON.")
    return _tidy(data)


def _from_bytewise(table: Table, data: bytes) -> bytes:
    try:
        data.decode()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        table.notes.append(f"Row {line} is not UTF-8, so the file is read as Windows-1252.")
        # Five bytes have no letter in Windows-1252; escaping them keeps names distinct.
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "backslashreplace").encode()
    return data


def _tidy(data: bytes) -> bytes:
    for stray, mended in (codecs.BOM_UTF8, b""), (b"\0", b""), (b"\r\n", b"\n"), (b"\r", b"\n"):
        if stray[0] in data:  # a search for one byte is many times quicker than `replace`
            data = data.replace(stray, mended)
    return data.removesuffix(b"\x1a")


def log_text(data: bytes) -> bytes:
    """Like `as_utf8`, for part of a log. A byte that is not UTF-8 is spelt out, as servers do."""
    return _tidy(data if data.isascii() else data.decode(errors="backslashreplace").encode())


def line_blocks(table: Table, content: Content) -> Iterator[tuple[np.ndarray, pa.Array]]:
    """A log's lines, a block at a time: their numbers, and their text with its line end."""
    count = 0
    for data in map(log_text, _whole_lines(content)):
        ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")) + 1
        check_shape(table, count + len(ends), 1)
        buffers = [None, pa.py_buffer(np.append(0, ends)), pa.py_buffer(data)]
        lines = pa.Array.from_buffers(pa.large_string(), len(ends), buffers)
        yield count + np.arange(1, len(ends) + 1), lines
        count += len(ends)


def _whole_lines(content: Content) -> Iterator[bytes]:
    rest = b""
    for block in content.blocks():
        # A carriage return at the very end may be half of a line end.
        cut = block.rfind(b"\n") + 1 or block.rfind(b"\r", 0, -1) + 1
        if cut:
            yield rest + memoryview(block)[:cut]
        rest = block[cut:] if cut else (rest + block)[:LINE_BYTES]
    if rest:
        yield rest + b"\n"
