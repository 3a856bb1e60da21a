"""One sheet of an xlsx, xls or ods workbook."""

import io
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from itertools import chain, islice
from typing import Any

import numpy as np
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from market.errors import InputError, listing, suggest
from market.inputs.formats.cells import as_text, from_values
from market.inputs.formats.packing import ZIP, check_shape, check_size
from market.inputs.formats.sheets import Merges, survey
from market.inputs.headers import HEAD_ROWS, Rows, Schema, adopt_header
from market.inputs.table import Table
from market.progress import progress_bar

MARKS = (ZIP, b"\xd0\xcf\x11\xe0")


def read(table: Table, schema: Schema, data: bytes, name: str | None) -> None:
    try:
        merges = survey(table, data) if data.startswith(ZIP) else {}
        sheet = _pick_sheet(table, schema, CalamineWorkbook.from_filelike(io.BytesIO(data)), name)
        _read_sheet(table, schema, sheet, merges.get(sheet.name) or sheet.merged_cell_ranges or [])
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
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    elif isinstance(value, date):
        moment = value if isinstance(value, datetime) else datetime.combine(value, time())
        value = (moment + timedelta(seconds=0.5)).replace(microsecond=0)
        if value == datetime(1900, 1, 1):  # the end of a day with no date
            value = timedelta(days=1)
    return timedelta(seconds=round(value.total_seconds())) if type(value) is timedelta else value


def _head(sheet: CalamineSheet) -> Rows:
    return [[as_text(_shown(cell)) for cell in row] for _, row in islice(_rows(sheet), HEAD_ROWS)]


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


def _read_sheet(table: Table, schema: Schema, sheet: CalamineSheet, merges: Merges) -> None:
    head = _head(sheet)
    if not head:
        raise table.error(f"the sheet {sheet.name!r} is empty.")
    header = schema.find_header(head)
    adopt_header(table, header, head)
    table.point_is_usual = False
    chosen = schema.choose(table)
    values: dict[int, list[Any]] = {index: [] for index in chosen.values()}
    numbers = []
    with progress_bar("Reading", sheet.height, " rows") as bar:
        for number, row in islice(_rows(sheet), header.end, None):
            numbers.append(number)
            for index, column in values.items():
                column.append(_shown(row[index]))
            bar.update()
    check_shape(table, len(numbers), len(values))
    table.rows = np.array(numbers, int)
    # Only downwards: a note merged across the table's width is not a value of each column.
    for (top, left), (bottom, _) in merges:
        first, end = np.searchsorted(table.rows, [top + 1, bottom + 2])
        if left in values and first < end and numbers[first] == top + 1:
            values[left][first:end] = [values[left][first]] * (end - first)
    check_size(table, sum(len(v) for v in chain(*values.values()) if isinstance(v, str)))
    table.columns = {ours: from_values(table.header[at], values[at]) for ours, at in chosen.items()}
