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
from market.inputs.formats.packing import LINE_BYTES
from market.inputs.headers import (
    Header,
    Schema,
    adopt_header,
    filled_width,
    take_columns,
    usual_width,
)
from market.inputs.table import HEAD_ROWS, Rows, Table, examples, from_arrow, masked
from market.progress import progress_bar

DELIMITERS = "\t;,|"  # on a tie the first wins, since commas also stand inside numbers
_BATCH_CELLS = 500_000
# The parsers take a single byte, so these stand in for runs of spaces and for other separators.
_SPACES, _OTHER = "\x1e", "\x1f"
_QUOTED = re.compile(rb'(?<![^\s;,|])"(?:[^"\n]|"")*+"(?![^\s;,|])')
_LIKE_A_LOG = re.compile(r"\b(GET|POST|HEAD)\b|^(?=.*\d\d:\d\d:\d\d)(\S+ +){5}")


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
        for first in text, re.sub(f'" +(?=[{self.delimiter}\n]|$)', '"', text):  # or padded
            reader = csv.reader(
                chain([first], () if self.delimiter == _SPACES else self._lines()),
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

    def _lines(self) -> Iterator[str]:
        while raw := self.file.readline(LINE_BYTES):
            if len(raw) == LINE_BYTES:
                fix = "Save the table with one row to a line."
                raise self.table.error(f"is over {LINE_BYTES:,} bytes long. {fix}", self.line)
            yield raw.decode()


class _Layout(NamedTuple):
    """A text as it reads with one separator."""

    separator: str
    delimiter: str  # the byte that stands for the separator in `data`
    data: bytes
    header: Header
    head: Rows
    offset: int  # of the first byte below the header
    fitting: float  # the share of the first rows that are as wide as the header


def read(table: Table, schema: Schema, data: bytes, separator: str | None = None) -> None:
    limit = csv.field_size_limit(LINE_BYTES)  # the setting is the whole process's
    try:
        if data and not data.isspace():
            table.check_shape(data.count(b"\n"), 1)
            if hint := re.match(rb'"?sep=([ -~\t])"?[\t;,|]*(?=\n)', data):  # Excel's
                separator, data = separator or hint[1].decode(), data[hint.end() :]
            separator = separator or _sniff(table, schema, data)
            _read(table, schema, _layout(table, schema, data, separator))
    finally:
        csv.field_size_limit(limit)


def _read(table: Table, schema: Schema, layout: _Layout) -> None:
    separator, delimiter, data, header, head, offset, _ = layout
    if separator == " " or not header.in_file or header.names[0].startswith("# "):
        # Elsewhere, a line that starts with # may hold a name.
        body = re.sub(rb"\n#(?:[ \t\x1e].*)?(?=\n|$)", b"\n", b"\n" + data[offset:])
        data = data[:offset] + body[1:]
    table.point_is_usual = separator in (" ", ",") or len(header.names) == 1
    adopt_header(table, header, head)
    lines = data.count(b"\n", offset) + (not data.endswith(b"\n"))
    table.check_shape(lines, len(header.names))
    records = _Records(table, data, delimiter, offset)
    cells = _read_regular(data, offset, delimiter, len(header.names), lines)
    if cells is None:
        cells = _read_ragged(table, records, lines, separator)
    else:
        table.rows = records.line + np.arange(lines)
    if delimiter == _OTHER:  # those that are left stood inside quotes
        cells = [pc.replace_substring(column, _OTHER, separator) for column in cells]
    columns = [from_arrow(*named) for named in zip(table.header, cells, strict=True)]
    take_columns(table, schema, columns.__getitem__)
    filled = np.zeros(len(table.rows), bool)
    for column in columns:
        filled |= ~column.empty()
    table.keep(filled)


def _sniff(table: Table, schema: Schema, data: bytes) -> str:
    """The separator under which the header is best known, and fits most rows."""
    top = list(islice(filter(bytes.strip, io.BytesIO(data)), 10 * HEAD_ROWS))
    bare = _QUOTED.sub(lambda cell: re.sub(rb"[\t;,|]", b"_", cell[0]), b"".join(top))
    layouts = [_layout(table, schema, bare, separator) for separator in DELIMITERS]
    best = max(layouts, key=lambda one: (one.header.score, len(one.header.names) > 1, one.fitting))
    best = _spaced(table, schema, bare, best) or best
    lines = [line.decode().strip() for line in top[:HEAD_ROWS] if not line.startswith(b"#")]
    is_log = lines and all(_LIKE_A_LOG.search(line[:1000]) for line in (lines[0], lines[-1]))
    if is_log and table.section == "catalogue" and not best.header.score:
        raise table.error(
            "this looks like a log in a format that is not known. Describe its lines in "
            "catalogue.pattern, a regular expression with groups such as (?P<hour>…) and "
            "(?P<content>…), or give catalogue.separator and catalogue.columns by position. "
            f"A line of the file is {masked(lines[0], 400)}."
        )
    return best.separator


def _layout(table: Table, schema: Schema, data: bytes, separator: str) -> _Layout:
    delimiter = separator
    if separator == " ":
        delimiter, data = _SPACES, _mark_spaces(data)
    elif separator not in list(DELIMITERS):
        delimiter, data = _OTHER, data.replace(separator.encode(), _OTHER.encode())
    records, head, ends = _Records(table, data, delimiter, 0), [], [0]
    for _, cells in islice(records, HEAD_ROWS):
        table.check_shape(1, len(cells))
        head.append([cell.strip() for cell in cells])
        ends.append(records.file.tell())
    if not head:
        raise table.error("the file is empty. Check that the export finished.")
    header = schema.find_header(head)
    width = len(header.names)
    fitting = sum(filled_width(row) <= width <= len(row) for row in head[header.titles :])
    return _Layout(separator, delimiter, data, header, head, ends[header.end], fitting / len(head))


def _spaced(table: Table, schema: Schema, data: bytes, best: _Layout) -> _Layout | None:
    """Names hold spaces too, so spaces part the cells only where nothing else explains the rows."""
    rows = [row for row in best.head[best.header.end :] if not row[0].startswith("#")]
    unsplit = usual_width(rows or best.head) == 1
    if best.header.score and not unsplit and len(best.header.names) > 1 and best.fitting > 0.5:
        return None
    try:
        spaced = _layout(table, schema, data, " ")
    except InputError:
        return None
    if score := spaced.header.score:
        is_better = score > 1 and (score, spaced.fitting) > (best.header.score, best.fitting)
    else:
        is_better = unsplit and not best.header.score and spaced.fitting > 0.9
    return spaced if is_better and not any(row[0].endswith(",") for row in spaced.head) else None


def _mark_spaces(data: bytes) -> bytes:
    """The same table with one mark between cells. A comment stays if it could be the header."""
    top = re.match(rb"(?:#.*\n|[ \t]*\n){0,%d}" % HEAD_ROWS, data)
    comments, body = (top[0], data[top.end() :]) if top else (b"", data)
    if b'"' in body:
        body = re.sub(rb'("(?:[^"\n]|"")*+"(?!\S)|[^ \t\n]+)[ \t]*', rb"\1\t", body)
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
    return (b"\n".join(lines) + body).replace(b"\t", _SPACES.encode())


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


def _read_ragged(table: Table, records: _Records, lines: int, separator: str) -> list[pa.Array]:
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
                        f"around any cell that holds {separator!r}"
                        + (f", or set {table.section}.separator." if table.section else "."),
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
