"""Text with commas, semicolons, tabs or bars between the cells."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from market.errors import counted
from market.inputs.formats.cells import from_arrow
from market.inputs.formats.packing import check_shape
from market.inputs.headers import (
    HEAD_ROWS,
    Header,
    Rows,
    Schema,
    adopt_header,
    filled_width,
    take_columns,
)
from market.inputs.table import Table, examples
from market.progress import progress_bar

DELIMITERS = "\t;,|"  # on a tie the first wins, since commas also stand inside numbers
_LINE_BYTES = 2**21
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
        while raw := self.file.readline(_LINE_BYTES):
            if len(raw) == _LINE_BYTES:
                fix = "Save the table with one row to a line."
                raise self.table.error(f"is over {_LINE_BYTES:,} bytes long. {fix}", self.line)
            yield raw.decode()


def read(table: Table, schema: Schema, data: bytes) -> None:
    check_shape(table, data.count(b"\n"), 1)
    delimiter, header, head, offset = _sniff(table, schema, data)
    table.point_is_usual = delimiter == "," or len(header.names) == 1
    adopt_header(table, header, head)
    lines = data.count(b"\n", offset) + (not data.endswith(b"\n"))
    check_shape(table, lines, len(header.names))
    records = _Records(table, data, delimiter, offset)
    cells = _read_regular(data, offset, delimiter, len(header.names), lines)
    if cells is None:
        cells = _read_ragged(table, records, lines)
    else:
        table.rows = records.line + np.arange(lines)
    columns = [from_arrow(*named) for named in zip(header.names, cells, strict=True)]
    take_columns(table, schema, columns.__getitem__)
    filled = np.zeros(len(table.rows), bool)
    for column in columns:
        filled |= ~column.empty()
    table.keep(filled)


def _sniff(table: Table, schema: Schema, data: bytes) -> tuple[str, Header, Rows, int]:
    """The delimiter under which the header is best known and fits most rows; where data starts."""
    hint = re.match(rb'"?sep=([\t;,|])"?[\t;,|]*\n', data)  # Excel's
    start = hint.end() if hint else 0
    found = []
    for delimiter in hint[1].decode() if hint else DELIMITERS:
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
        merit = (header.score, width > 1, fitting / len(head))
        found.append((merit, (delimiter, header, head, ends[header.end])))
    return max(found, key=lambda entry: entry[0])[1]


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
