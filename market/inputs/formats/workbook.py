"""One sheet of an xlsx, xls or ods workbook."""

import io
import re
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from itertools import chain, islice
from typing import IO, Any
from xml.parsers import expat
from zipfile import ZipFile

import numpy as np
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from market.errors import InputError, listing, suggest
from market.inputs.cells import as_text
from market.inputs.columns import Batch
from market.inputs.formats.packing import ZIP
from market.inputs.headers import Schema, adopt_header, choose
from market.inputs.table import HEAD_ROWS, Rows, Table
from market.progress import progress_bar

MARKS = (ZIP, b"\xd0\xcf\x11\xe0")
# A time from 24:00 on comes as a date in xlsx and xls, which count from one of these, and as
# text in ods.
_ORIGINS = (datetime(1899, 12, 30), datetime(1899, 12, 31), datetime(1904, 1, 1))
_DURATION = re.compile(r"P(?:(\d{1,5})D)?T(\d{1,6})H(\d\d?)M(\d\d?(?:\.\d+)?)S")
Merges = list[tuple[tuple[int, int], tuple[int, int]]]  # first and last (row, column), from 0
_CELL_BYTES = 32
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Za-z]+)(\d+)[^<>]*(?<!/)>""")
_SHARED_TEXT = re.compile(rb"""t=["']s["'][^<>]*>\s*<(?:\w+:)?v>(\d+)""")


def read(table: Table, schema: Schema, data: bytes, name: str | None) -> Batch:
    try:
        merges = _survey(table, data) if data.startswith(ZIP) else {}
        sheet = _pick_sheet(table, schema, CalamineWorkbook.from_filelike(io.BytesIO(data)), name)
        merged = merges.get(sheet.name) or sheet.merged_cell_ranges or []
        return _read_sheet(table, schema, sheet, merged)
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine's Rust is no `Exception`
        raise table.error(f"not a readable workbook ({error}). Save it as xlsx or CSV.") from None


def _rows(sheet: CalamineSheet) -> Iterator[tuple[int, list[Any]]]:
    """The rows that are not empty, from column A, each with its number."""
    if sheet.start is not None:
        margin = [""] * sheet.start[1]
        for number, row in enumerate(sheet.iter_rows(), 1):
            if any(not isinstance(value, str) or value.strip() for value in row):
                yield number, margin + row


def _shown(value: Any) -> Any:
    """A time rounded to the second, since adding 1/24 again and again drifts off the hour."""
    if isinstance(value, str) and (found := _DURATION.fullmatch(value)):
        days, hours, minutes, seconds = map(float, found.groups("0"))
        value = timedelta(days, hours=hours, minutes=minutes, seconds=seconds)
    elif isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    elif isinstance(value, date):
        moment = value if isinstance(value, datetime) else datetime.combine(value, time())
        value = (moment + timedelta(seconds=0.5)).replace(microsecond=0)
        for origin in _ORIGINS:
            if timedelta(days=1) <= value - origin < timedelta(days=2):
                return value - origin
    return timedelta(seconds=round(value.total_seconds())) if type(value) is timedelta else value


def _head(sheet: CalamineSheet) -> Rows:
    rows = islice(_rows(sheet), HEAD_ROWS)
    return [[as_text(_shown(cell)).strip() for cell in row] for _, row in rows]


def _pick_sheet(
    table: Table, schema: Schema, book: CalamineWorkbook, name: str | None
) -> CalamineSheet:
    listed = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    titles = [sheet.name for sheet in listed]
    if name is not None:
        for title in titles:
            if title.strip().casefold() == name.strip().casefold():
                return book.get_sheet_by_name(title)
        raise table.error(f"no sheet is named {name!r}. {suggest(name, titles)}")
    visible = [sheet.name for sheet in listed if sheet.visible == SheetVisibleEnum.Visible]
    sheets = {title: book.get_sheet_by_name(title) for title in visible or titles[:1]}
    heads = {title: head for title, sheet in sheets.items() if (head := _head(sheet))}
    likely = [title for title, head in heads.items() if schema.find_header(head).score] or [*heads]
    if len(likely) > 1:
        named = table.setting("sheet", '"NAME"')
        fix = f"Set {named}." if table.section else "Save one of them as a file of its own."
        raise table.error(f"the sheets {listing(map(repr, likely))} could each be the table. {fix}")
    if len(titles) > 1 and likely:
        table.notes.append(f"Sheet: {likely[0]!r}.")
    return sheets[(likely or [*sheets])[0]]


def _read_sheet(table: Table, schema: Schema, sheet: CalamineSheet, merges: Merges) -> Batch:
    head = _head(sheet)
    if not head:
        raise table.error(f"the sheet {sheet.name!r} is empty.")
    header = schema.find_header(head)
    adopt_header(table, header, head)
    table.point_is_usual = False
    chosen = choose(table, schema)
    values: dict[int, list[Any]] = {index: [] for index in chosen.values()}
    numbers = []
    with progress_bar("Reading", sheet.height, " rows") as bar:
        for number, row in islice(_rows(sheet), header.end, None):
            numbers.append(number)
            for index, column in values.items():
                column.append(_shown(row[index]))
            bar.update()
    table.last_row = [as_text(cell) for cell in row] if numbers else []
    table.check_shape(len(numbers), len(values))
    rows = np.array(numbers, int)
    # Only downwards: a note merged across the table's width is not a value of each column.
    for (top, left), (bottom, _) in merges:
        first, end = np.searchsorted(rows, [top + 1, bottom + 2])
        if left in values and first < end and numbers[first] == top + 1:
            values[left][first:end] = [values[left][first]] * (end - first)
    table.check_size(sum(len(v) for v in chain(*values.values()) if isinstance(v, str)))
    return rows, {ours: values[at] for ours, at in chosen.items()}


def _survey(table: Table, data: bytes) -> dict[str, Merges]:
    """Refuse a workbook that is too large. Returns an ods file's merged cells, by sheet.

    Calamine takes memory for the whole rectangle around a sheet's cells, and for each use of a
    shared text. It ends the process if there is too little, so the limit is checked first.
    """
    archive = ZipFile(io.BytesIO(data))
    if "content.xml" in archive.namelist():
        with archive.open("content.xml") as file:
            return _OdsSurvey(table, file).merges
    texts = [archive.read(name) for name in archive.namelist() if "sharedstrings" in name.lower()]
    lengths = [len(text) for xml in texts for text in re.split(rb"</(?:\w+:)?si>", xml)]
    for name in archive.namelist():
        if re.search(r"(?i)sheets/[^/]*\.xml$", name):
            _check_xlsx_sheet(table, archive.read(name), lengths)
    return {}


def _check_xlsx_sheet(table: Table, xml: bytes, text_lengths: list[int]) -> None:
    rows, columns = 0, set()
    for cell in _FILLED_CELL.finditer(xml):
        columns.add(cell[1])
        rows = max(rows, int(cell[2]))
    width = 0
    for letter in max(columns, key=lambda name: (len(name), name), default=b"").upper():
        width = 26 * width + letter - ord("A") + 1
    table.check_size(rows * width, "cells", cost=_CELL_BYTES)
    uses = (int(cell[1]) for cell in _SHARED_TEXT.finditer(xml))
    table.check_size(sum(text_lengths[at] for at in uses if at < len(text_lengths)))


class _OdsSurvey:
    def __init__(self, table: Table, file: IO[bytes]) -> None:
        self.merges: dict[str, Merges] = {}
        self._table, self._sheet = table, ""
        self._row = self._next_row = self._column = self._width = 0
        self._copies = self._text_bytes = 0  # of the cell being read; of all cells so far
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._start
        parser.CharacterDataHandler = self._text
        parser.ParseFile(file)

    def _text(self, text: str) -> None:
        self._text_bytes += self._copies * len(text)
        self._table.check_size(self._text_bytes)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        def number(what: str) -> int:
            return int(attributes.get(f"table:number-{what}", 1))

        if tag == "table:table":
            self._sheet, self._next_row, self._width = attributes.get("table:name", ""), 0, 0
        elif tag == "table:table-row":
            self._row, self._column = self._next_row, 0
            self._next_row += number("rows-repeated")
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            if (height := number("rows-spanned")) > 1:
                ends = (self._row, self._column), (self._row + height - 1, self._column)
                self.merges.setdefault(self._sheet, []).append(ends)
            self._column += number("columns-repeated")
            self._copies = 0
            if "office:value-type" in attributes:
                self._copies = number("columns-repeated") * (self._next_row - self._row)
                self._width = max(self._width, self._column)
                self._table.check_size(self._next_row * self._width, "cells", cost=_CELL_BYTES)
