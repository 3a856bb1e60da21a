"""Text with commas, semicolons, tabs, bars or spaces between the cells."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from market.errors import InputError, counted
from market.inputs.formats.cells import from_arrow
from market.inputs.formats.packing import LINE_BYTES, check_shape
from market.inputs.headers import (
    HEAD_ROWS,
    Header,
    Rows,
    Schema,
    adopt_header,
    filled_width,
    take_columns,
    usual_width,
)
from market.inputs.table import Table, examples
from market.progress import progress_bar

DELIMITERS = "\t;,|"  # on a tie the first wins, since commas also stand inside numbers
_BATCH_CELLS = 500_000


class _Records:
    """The rows of a text that are not empty, each with the line on which it starts."""

    def __init__(self, table: Table, data: bytes, delimiter: str, offset: int) -> None:
        self.table, self.file, self.delimiter = table, io.BytesIO(data), delimiter
        self.file.seek(offset)
        self.line = data.count(b"\n", 0, offset) + 1
        self.stray_quotes: list[int] = []

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        for text in self._lines():
            line = self.line
            cells = self._quoted(text) if '"' in text else self._literal(text)
            self.line += 1
            if "".join(cells).strip() and not text.startswith("```"):
                yield line, cells

    def _literal(self, text: str) -> list[str]:
        return text.removesuffix("\n").split(self.delimiter)

    def _quoted(self, text: str) -> list[str]:
        resume = self.file.tell()
        for first in self._with_and_without_padding(text):
            reader = csv.reader(
                chain([first], self._lines()),
                delimiter=self.delimiter,
                skipinitialspace=True,
                strict=True,
            )
            try:
                cells = next(reader)
            except csv.Error:
                self.file.seek(resume)
            else:
                self.line += reader.line_num - 1
                return cells
        # Logs do not escape quotes, and an open one must not swallow the rows below it.
        self.stray_quotes.append(self.line)
        return self._literal(text)

    def _with_and_without_padding(self, text: str) -> Iterator[str]:
        yield text
        yield re.sub(f'" +(?=[{self.delimiter}\n]|$)', '"', text)

    def _lines(self) -> Iterator[str]:
        while raw := self.file.readline(LINE_BYTES):
            if len(raw) == LINE_BYTES:
                fix = "Save the table with one row to a line."
                raise self.table.error(f"is over {LINE_BYTES:,} bytes long. {fix}", self.line)
            yield raw.decode()


class _Layout(NamedTuple):
    delimiter: str
    header: Header
    head: Rows
    offset: int  # of the first byte of data
    fitting: float  # the share of the first rows that are as wide as the header


def read(table: Table, schema: Schema, data: bytes) -> None:
    limit = csv.field_size_limit(LINE_BYTES)  # the setting is the whole process's
    try:
        if data and not data.isspace():
            _read(table, schema, data)
    finally:
        csv.field_size_limit(limit)


def _read(table: Table, schema: Schema, data: bytes) -> None:
    check_shape(table, data.count(b"\n"), 1)
    layout = _sniff(table, schema, data)
    spaced = _is_spaced(table, schema, data, layout)
    if spaced:
        data = _spaces_to_tabs(data)
        layout = _layout(table, schema, data, "\t")
    delimiter, header, head, offset, _ = layout
    if spaced or not header.in_file or header.names[0].startswith("# "):
        # Elsewhere, a line that starts with # may hold a name.
        data = data[:offset] + re.sub(rb"\n#(?:[ \t].*)?(?=\n|$)", b"\n", b"\n" + data[offset:])[1:]
    table.point_is_usual = spaced or delimiter == "," or len(header.names) == 1
    adopt_header(table, header, head)
    lines = data.count(b"\n", offset) + (not data.endswith(b"\n"))
    check_shape(table, lines, len(header.names))
    records = _Records(table, data, delimiter, offset)
    cells = _read_regular(data, offset, delimiter, len(header.names), lines)
    if cells is None:
        cells = _read_ragged(table, records, lines)
    else:
        table.rows = records.line + np.arange(lines)
    columns = [from_arrow(*named) for named in zip(table.header, cells, strict=True)]
    take_columns(table, schema, columns.__getitem__)
    filled = np.zeros(len(table.rows), bool)
    for column in columns:
        filled |= ~column.empty()
    table.keep(filled)


def _sniff(table: Table, schema: Schema, data: bytes) -> _Layout:
    """The layout under which the header is best known, and fits most rows."""
    if hint := re.match(rb'"?sep=([\t;,|])"?[\t;,|]*\n', data):  # Excel's
        return _layout(table, schema, data, hint[1].decode(), hint.end())
    layouts = [_layout(table, schema, data, delimiter) for delimiter in DELIMITERS]
    return max(layouts, key=lambda one: (one.header.score, len(one.header.names) > 1, one.fitting))


def _layout(table: Table, schema: Schema, data: bytes, delimiter: str, start: int = 0) -> _Layout:
    records, head, ends = _Records(table, data, delimiter, start), [], [start]
    for _, cells in islice(records, HEAD_ROWS):
        check_shape(table, 1, len(cells))
        head.append([cell.strip() for cell in cells])
        ends.append(records.file.tell())
    if not head:
        raise table.error("the file is empty. Check that the export finished.")
    header = schema.find_header(head)
    width = len(header.names)
    fitting = sum(filled_width(row) <= width <= len(row) for row in head[header.titles :])
    return _Layout(delimiter, header, head, ends[header.end], fitting / len(head))


def _is_spaced(table: Table, schema: Schema, data: bytes, best: _Layout) -> bool:
    """Names hold spaces too, so spaces part the cells only where nothing else explains the rows."""
    rows = [row for row in best.head[best.header.end :] if not row[0].startswith("#")]
    unsplit = usual_width(rows or best.head) == 1
    if best.header.score and not unsplit and len(best.header.names) > 1:
        return False
    try:
        spaced = _layout(table, schema, _spaces_to_tabs(data[: 2**16]), "\t")
    except InputError:
        return False
    if any(row[0].endswith(",") for row in spaced.head):
        return False
    if spaced.header.score:
        return spaced.header.score > max(best.header.score, 1)
    return unsplit and not best.header.score and spaced.fitting > 0.9


def _spaces_to_tabs(data: bytes) -> bytes:
    """The same table with one tab between cells. A comment stays only if it could be the header."""
    top = re.match(rb"(?:#.*\n|[ \t]*\n){0,%d}" % HEAD_ROWS, data)
    comments, body = (top[0], data[top.end() :]) if top else (b"", data)
    if b'"' in body:
        body = re.sub(rb'("[^"\n]*"|[^ \t\n]+)[ \t]*', rb"\1\t", body)
        body = re.sub(rb"(?m)^[ \t]+", b"", body)
    else:
        body = body.replace(b" ", b"\t")
        while b"\t\t" in body:
            body = body.replace(b"\t\t", b"\t")
    body = body.replace(b"\t\n", b"\n").replace(b"\n\t", b"\n").strip(b"\t")
    width = body[: body.find(b"\n") % (len(body) + 1)].count(b"\t") + 1
    lines = []
    for line in comments.split(b"\n"):
        line = re.sub(rb"(?i)^#+\s*(?:(?:fields|columns|format):)?", b"", line)
        # A unit in brackets belongs to the name before it.
        names = line.split(b",") if b"," in line else re.findall(rb"\S+(?: [(\[]\S+)?", line)
        lines.append(b"# " + b"\t".join(names) if len(names) == width else b"")
    return b"\n".join(lines) + body


def _read_regular(
    data: bytes, offset: int, delimiter: str, width: int, lines: int
) -> list[pa.Array] | None:
    """The columns, at Arrow's speed, where each line is one row of the header's width."""
    body = pa.py_buffer(data)[offset:]
    edge = f"[{delimiter}\n]"
    odd_quotes = f'(?:^|{edge})(?: +"|"(?:[^"\n]|"")*(?:"[^"{delimiter}\n]|\n|$))|(?:^|\n)```'
    whole = pa.Array.from_buffers(
        pa.large_binary(), 1, [None, pa.py_buffer(np.array([0, body.size], np.int64)), body]
    )
    if pc.match_substring_regex(whole, odd_quotes)[0].as_py():
        return None
    names = [str(place) for place in range(width)]
    try:
        reader = arrow_csv.open_csv(
            pa.BufferReader(body),
            arrow_csv.ReadOptions(column_names=names, block_size=2**22, use_threads=False),
            arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
        batches = []
        with progress_bar("Reading", lines, " rows") as bar:
            for batch in reader:
                batches.append(batch)
                bar.update(len(batch))
    except pa.ArrowInvalid:
        return None
    cells = pa.Table.from_batches(batches, reader.schema)
    return cells.columns if len(cells) == lines else None


def _read_ragged(table: Table, records: _Records, lines: int) -> list[pa.Array]:
    """The columns of any text, row by row. Sets the table's row numbers."""
    width = len(table.header)
    numbers: list[int] = []
    short: list[int] = []
    flat: list[str] = []
    chunks: list[pa.Array] = []
    with progress_bar("Reading", lines, " rows") as bar:
        for line, cells in records:
            if len(cells) != width:
                if "".join(cells[width:]).strip():
                    raise table.error(
                        f"{len(cells)} cells, but the header has {width}. Put double quotes "
                        f"around any cell that holds {records.delimiter!r}.",
                        line,
                    )
                if len(cells) < filled_width(table.header):
                    short.append(line)
                cells = (cells + [""] * width)[:width]
            numbers.append(line)
            flat += cells
            if len(flat) >= _BATCH_CELLS:
                chunks.append(pa.array(flat, pa.large_string()))
                bar.update(len(flat) // width)
                flat = []
    for rows, what in [
        (short, "with fewer cells than the header; the last cells are taken as empty"),
        (records.stray_quotes, "with a stray quote, which is kept as typed"),
    ]:
        if rows:
            table.warnings.append(f"{counted(len(rows), 'row')} ({examples(rows)}) {what}.")
    table.rows = np.array(numbers, int)
    text = pa.concat_arrays([*chunks, pa.array(flat, pa.large_string())])
    return [text.take(np.arange(place, len(text), width)) for place in range(width)]
