"""What calamine does not tell about a zipped workbook: its size, and the merged cells of ods.

Calamine takes memory for the whole rectangle around a sheet's cells, and for each use of a shared
text. It ends the process if there is too little, so the limits are checked first.
"""

import io
import re
from typing import IO
from xml.parsers import expat
from zipfile import ZipFile

from market.inputs.formats.packing import check_size
from market.inputs.table import Table

Merges = list[tuple[tuple[int, int], tuple[int, int]]]  # first and last (row, column), from 0
_CELL_BYTES = 32
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Za-z]+)(\d+)[^<>]*(?<!/)>""")
_SHARED_TEXT = re.compile(rb"""t=["']s["'][^<>]*>\s*<(?:\w+:)?v>(\d+)""")


def survey(table: Table, data: bytes) -> dict[str, Merges]:
    """Refuse a workbook that is too large. Returns an ods file's merged cells, by sheet."""
    archive = ZipFile(io.BytesIO(data))
    check_size(table, sum(member.file_size for member in archive.infolist()))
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
    check_size(table, rows * width, "cells", cost=_CELL_BYTES)
    uses = (int(cell[1]) for cell in _SHARED_TEXT.finditer(xml))
    check_size(table, sum(text_lengths[at] for at in uses if at < len(text_lengths)))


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
        check_size(self._table, self._text_bytes)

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
                check_size(self._table, self._next_row * self._width, "cells", cost=_CELL_BYTES)
