"""Text with commas, semicolons, tabs, bars or spaces between the cells."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, islice, pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from market.errors import InputError
from market.inputs.cells import TEXT, lengths, mask
from market.inputs.columns import Batch
from market.inputs.formats.packing import LINE_BYTES, Content
from market.inputs.headers import Header, Schema, adopt_header, choose, filled_width, usual_width
from market.inputs.quoting import outline, quoted
from market.inputs.table import HEAD_ROWS, Rows, Table

DELIMITERS = "\t;,|"  # on a tie the first wins, since commas also stand inside numbers
_SHORT = "{} with fewer cells than the header; the last cells are taken as empty."
_STRAY_QUOTE = "{} with a stray quote, which is kept as typed."
_LONG_LINE = f"is over {LINE_BYTES:,} bytes long. Save the table with one row to a line."
# The parsers take a single byte, so these stand in for runs of spaces and for other separators.
_SPACES, _OTHER = "\x1e", "\x1f"
_QUOTED = re.compile(rb'(?<![^\s;,|])"(?:[^"\n]|"")*+"(?![^\s;,|])')
_LIKE_A_LOG = re.compile(r"\b(GET|POST|HEAD)\b|^(?=.*\d\d:\d\d:\d\d)(\S+ +){5}")


class _Records:
    """The rows of a text that are not empty, each with the line on which it starts."""

    def __init__(self, table: Table, data: bytes, delimiter: str, line: int = 1) -> None:
        self.table, self.file, self.delimiter, self.line = table, io.BytesIO(data), delimiter, line
        self.stray_quotes: list[int] = []

    def before(self, end: int) -> Iterator[tuple[int, list[str]]]:
        """Those that start before this byte."""
        lines = self._lines()
        while self.file.tell() < end:
            line, text = self.line, next(lines)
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
                raise self.table.error(_LONG_LINE, self.line)
            yield raw.decode()


class _Layout(NamedTuple):
    """A text as it reads with one separator."""

    separator: str
    header: Header
    head: Rows
    offset: int  # of the first byte below the header, once the text is `_marked`
    fitting: float  # the share of the first rows that are as wide as the header


def read(
    table: Table, schema: Schema, content: Content, separator: str | None = None
) -> Iterator[Batch]:
    blocks = map(content.decoded, content.blocks())
    first = next(blocks)
    if hint := re.match(rb'"?sep=([ -~\t])"?[\t;,|]*(?=\n)', first):  # Excel's
        separator, first = separator or hint[1].decode(), first[hint.end() :]
    limit = csv.field_size_limit(LINE_BYTES)  # the setting is the whole process's
    try:
        if first.strip() or any(map(bytes.strip, blocks)):
            layout = _layout(table, schema, first, separator or _sniff(table, schema, first))
            yield from _read(table, schema, layout, first, blocks)
    finally:
        csv.field_size_limit(limit)


def _read(
    table: Table, schema: Schema, layout: _Layout, first: bytes, blocks: Iterator[bytes]
) -> Iterator[Batch]:
    separator, header, head, offset, _ = layout
    table.point_is_usual = separator in (" ", ",") or len(header.names) == 1
    adopt_header(table, header, head)
    chosen, delimiter = choose(table, schema), _delimiter(separator)
    first = _marked(first, separator)
    line = first.count(b"\n", 0, offset) + 1
    blocks = chain([first[offset:]], (_marked(block, separator) for block in blocks))
    if separator == " " or not header.in_file or header.names[0].startswith("# "):
        # Elsewhere, a line that starts with # may hold a name.
        blocks = (re.sub(rb"\n#(?:[ \t\x1e].*)?(?=\n|$)", b"\n", b"\n" + b)[1:] for b in blocks)
    offset = 0
    for block, following in pairwise(chain(blocks, [b""])):
        if block and following and not block.endswith(b"\n"):
            raise table.error(_LONG_LINE, line + block.count(b"\n", offset))
        block, offset = block[offset:], max(offset - len(block), 0)
        if cells := _read_regular(block, delimiter, len(header.names)):
            rows = line + np.arange(len(cells[0]))
            line += len(rows)
            if not (filled := _filled(cells)).all():
                rows, cells = rows[filled], [column.filter(filled) for column in cells]
        else:  # a quoted cell may run on into the following block
            records = _Records(table, block + following, delimiter, line)
            rows, cells = _read_ragged(table, records, len(block), separator)
            line, offset = records.line, offset + records.file.tell() - len(block)
        if delimiter == _OTHER:  # those that are left stood inside quotes
            cells = [pc.replace_substring(column, _OTHER, separator) for column in cells]
        if len(rows):
            table.last_row = [column[-1].as_py() for column in cells]
        yield rows, {ours: cells[at] for ours, at in chosen.items()}


def _filled(columns: list[pa.Array]) -> np.ndarray:
    filled = np.zeros(len(columns[0]), bool)
    for cells in columns:
        if not filled.all():
            filled |= (lengths(cells) > 0) & ~mask(pc.utf8_is_space(cells))
    return filled


def _delimiter(separator: str) -> str:
    """The single byte that stands for the separator, once the text is `_marked`."""
    if separator in list(DELIMITERS):
        return separator
    return _SPACES if separator == " " else _OTHER


def _marked(data: bytes, separator: str) -> bytes:
    if separator == " ":
        return _mark_spaces(data)
    return (
        data if separator in list(DELIMITERS) else data.replace(separator.encode(), _OTHER.encode())
    )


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
            f"A line of the file is {quoted(outline(lines[0]), 400)}."
        )
    return best.separator


def _layout(table: Table, schema: Schema, data: bytes, separator: str) -> _Layout:
    data = _marked(data, separator)
    records, head, ends = _Records(table, data, _delimiter(separator)), [], [0]
    for _, cells in islice(records.before(len(data)), HEAD_ROWS):
        table.check_shape(1, len(cells))
        head.append([cell.strip() for cell in cells])
        ends.append(records.file.tell())
    if not head:
        raise table.error("the file is empty. Check that the export finished.")
    header = schema.find_header(head)
    width = len(header.names)
    fitting = sum(filled_width(row) <= width <= len(row) for row in head[header.titles :])
    return _Layout(separator, header, head, ends[header.end], fitting / len(head))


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


def _read_regular(data: bytes, delimiter: str, width: int) -> list[pa.Array] | None:
    """The columns, at Arrow's speed, where each line is one row of the header's width."""
    edge = f"[{delimiter}\n]"
    odd_quotes = f'(?:^|{edge})(?: +"|"(?:[^"\n]|"")*(?:"[^"{delimiter}\n]|\n|$))|(?:^|\n)```'
    has_quotes = b'"' in data or b"`" in data
    if has_quotes and pc.match_substring_regex(pa.scalar(data), odd_quotes).as_py():
        return None
    names = [str(place) for place in range(width)]
    try:
        cells = arrow_csv.read_csv(
            pa.BufferReader(data),
            arrow_csv.ReadOptions(column_names=names, block_size=len(data) + 1, use_threads=False),
            arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, TEXT), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    return [c.chunk(0) if c.num_chunks == 1 else c.combine_chunks() for c in cells.columns]


def _read_ragged(
    table: Table, records: _Records, end: int, separator: str
) -> tuple[np.ndarray, list[pa.Array]]:
    """The numbers and the columns of the rows of any text, read one by one."""
    width, needed = len(table.header), filled_width(table.header)
    numbers: list[int] = []
    short: list[int] = []
    flat: list[str] = []
    for line, cells in records.before(end):
        if len(cells) != width:
            if "".join(cells[width:]).strip():
                raise table.error(
                    f"{len(cells)} cells, but the header has {width}. Put double quotes "
                    f"around any cell that holds {separator!r}"
                    + (f", or set {table.section}.separator." if table.section else "."),
                    line,
                )
            if len(cells) < needed:
                short.append(line)
            table.check_size(len(flat), "cells", cost=8)
            cells = (cells + [""] * width)[:width]
        numbers.append(line)
        flat += cells
    table.remarks[_SHORT].append(np.array(short, int))
    table.remarks[_STRAY_QUOTE].append(np.array(records.stray_quotes, int))
    return np.array(numbers, int), [pa.array(flat[place::width], TEXT) for place in range(width)]
