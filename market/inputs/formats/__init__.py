"""From a path to a table of cells. The format is told by the content, not the file's name."""

import re

from market.inputs.formats import delimited, geojson, packing, parquet, workbook
from market.inputs.headers import Schema
from market.inputs.table import Table
from market.inputs.tidying import drop_repeated_headers, drop_total


def fill(table: Table, schema: Schema, sheet: str | None = None) -> Table:
    """Read `table.path` into the table."""
    data = packing.unpack(table)
    if data.startswith(packing.ZIP):
        workbook.read(table, schema, data, sheet)
    elif sheet is not None:
        raise table.error(f"this is not an xlsx workbook. Remove {table.section}.sheet.")
    elif data.startswith(b"PAR1"):
        parquet.read(table, schema, data)
    else:
        data = packing.as_utf8(table, data)
        is_json = (
            re.match(rb'\s*(\{\s*["}]|\[\s*[\[{])', data) or b'"FeatureCollection"' in data[:200]
        )
        (geojson if is_json else delimited).read(table, schema, data)
    if not len(table.rows):
        raise table.error("the file has no rows of data. Check that the export finished.")
    drop_repeated_headers(table)
    drop_total(table)
    return table
