"""From a path to a table of cells. The format is told by the content, not the file's name."""

import re
from copy import deepcopy

from market.inputs.formats import delimited, geojson, jsonlines, logs, oracle, parquet, workbook
from market.inputs.formats.joining import join
from market.inputs.formats.packing import Content
from market.inputs.formats.text import as_utf8, log_text, wide_encoding
from market.inputs.headers import Schema
from market.inputs.paths import expand
from market.inputs.table import Table
from market.inputs.tidying import drop_repeated_headers, drop_total


def fill(table: Table, schema: Schema, sheet: str | None = None) -> Table:
    """Read the file at `table.path`, or all the files that it matches, into the table."""
    paths = expand(table.path) or [table.path]
    if paths == [table.path]:
        _fill_one(table, schema, sheet)
    else:
        blanks = [deepcopy(table) for _ in paths]
        for blank, path in zip(blanks, paths, strict=True):
            blank.path = path
        join(table, (_fill_one(blank, schema, sheet) for blank in blanks))
    if not table.header:
        raise table.error("the file is empty. Check that the export finished.")
    if not len(table.rows):
        why = " ".join(table.warnings) if table.is_server_log else ""
        raise table.error(
            f"the file has no rows of data. {why or 'Check that the export finished.'}"
        )
    return table


def _fill_one(table: Table, schema: Schema, sheet: str | None) -> Table:
    content = Content(table)
    if content.head.startswith(workbook.MARKS):
        workbook.read(table, schema, content.whole(), sheet)
    elif sheet is not None:
        raise table.error(f"this is not a workbook. Remove {table.section}.sheet.")
    elif content.head.startswith(b"PAR1"):
        parquet.read(table, schema, content.whole())
    elif oracle.fits(content.head):
        oracle.read(table, schema, content.whole())
    else:
        _read_text(table, schema, content)
    if len(table.rows) and not table.is_server_log:
        drop_repeated_headers(table)
        drop_total(table)
    return table


def _read_text(table: Table, schema: Schema, content: Content) -> None:
    if wide_encoding(content.head):
        content.replace(as_utf8(table, content.whole()))
    head = log_text(content.head).decode()
    if jsonlines.fits(head):
        jsonlines.read(table, schema, content, head)
    elif log_format := logs.find_format(head):
        logs.read(table, schema, content, log_format)
    elif re.match(r'\s*(\{\s*["}]|\[\s*[\[{])', head) or '"FeatureCollection"' in head[:200]:
        geojson.read(table, schema, as_utf8(table, content.whole()))
    else:
        delimited.read(table, schema, as_utf8(table, content.whole()))
