import io
import re
from pathlib import Path

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from market.errors import InputError

CASES = Path(__file__).parents[2] / "cases" / "files"


def refused(*parts):
    """Expects an `InputError` whose message has these parts, in order."""
    return pytest.raises(InputError, match=".*".join(map(re.escape, parts)))


def warned(record, text):
    return any(text in warning for warning in record.source.warnings)


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def parquet(**columns):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file, store_schema=False)
    return file.getvalue()
