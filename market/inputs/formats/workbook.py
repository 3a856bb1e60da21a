"""One sheet of an xlsx workbook."""

import io
import warnings
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import numpy as np

from market.config import limits
from market.errors import InputError, listing, suggest
from market.inputs.formats.cells import as_text, from_values
from market.inputs.formats.packing import check_shape, check_size
from market.inputs.headers import HEAD_ROWS, Rows, Schema, adopt_header
from market.inputs.table import Table
from market.progress import progress_bar

_SHEET_ROWS = 2**20  # the format's own limit


def read(table: Table, schema: Schema, data: bytes, name: str | None) -> None:
    import openpyxl  # slow to load, and most files are not workbooks

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            _read_sheet(table, schema, _pick_sheet(table, schema, book.worksheets, name))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its XML and zip readers raise
        raise table.error(f"not a readable workbook ({error}). Save it as xlsx or CSV.") from None


def _rows(table: Table, sheet: Any) -> Iterator[tuple[int, tuple[Any, ...]]]:
    sheet.reset_dimensions()  # some programs record the wrong ones
    cells = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(row) + 1
        if number % 256 == 0:
            limits.check(number, _SHEET_ROWS, f"rows in {table.path}", "Save the table as CSV.")
            check_size(table, cells, "cells", cost=32)
        if any(value is not None and as_text(value) for value in row):
            yield number, row


def _head(table: Table, sheet: Any) -> Rows:
    return [list(map(as_text, row)) for _, row in islice(_rows(table, sheet), HEAD_ROWS)]


def _pick_sheet(table: Table, schema: Schema, sheets: list[Any], name: str | None) -> Any:
    if name is not None:
        for sheet in sheets:
            if sheet.title.strip().casefold() == name.strip().casefold():
                return sheet
        raise table.error(f"no sheet is named {name!r}. {suggest(name, (s.title for s in sheets))}")
    heads = {sheet: _head(table, sheet) for sheet in sheets if sheet.sheet_state == "visible"}
    filled = [sheet for sheet, head in heads.items() if head]
    likely = [sheet for sheet in filled if schema.find_header(heads[sheet]).score] or filled
    if len(likely) > 1:
        named = table.setting("sheet", '"NAME"')
        fix = f"Set {named}." if table.section else "Save one of them as a file of its own."
        titles = listing(repr(sheet.title) for sheet in likely)
        raise table.error(f"the sheets {titles} could each be the table. {fix}")
    if len(sheets) > 1 and likely:
        table.notes.append(f"Sheet: {likely[0].title!r}.")
    return (likely or sheets)[0]


def _read_sheet(table: Table, schema: Schema, sheet: Any) -> None:
    head = _head(table, sheet)
    if not head:
        raise table.error(f"the sheet {sheet.title!r} is empty.")
    width = max(map(len, head))
    header = schema.find_header([row + [""] * (width - len(row)) for row in head])
    adopt_header(table, header, head)
    table.point_is_usual = False
    chosen = schema.choose(table)
    values: dict[int, list[Any]] = {index: [] for index in chosen.values()}
    numbers = []
    with progress_bar("Reading", None, " rows") as bar:
        for number, row in islice(_rows(table, sheet), header.end, None):
            numbers.append(number)
            for index, column in values.items():
                column.append(row[index] if index < len(row) else None)
            bar.update()
    check_shape(table, len(numbers), len(values))
    # Cells share their strings in the file, and stop sharing them in a column.
    check_size(table, sum(len(v) for v in chain(*values.values()) if isinstance(v, str)))
    table.rows = np.array(numbers, int)
    table.columns = {ours: from_values(table.header[at], values[at]) for ours, at in chosen.items()}
