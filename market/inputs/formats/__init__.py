"""From a path to a table of cells. The format is told by the content, not the file's name."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from market.config.file_options import FileOptions, squash
from market.errors import InputError, counted, listing
from market.inputs.formats import binary, delimited, logs, objects, workbook
from market.inputs.formats.packing import Content, expand, joint_hash, unpacked_name
from market.inputs.headers import NamedColumns, Schema, looks_numeric
from market.inputs.table import HEAD_ROWS, Column, Table, stack
from market.inputs.values import read_numbers

_WEB_PAGE = re.compile(r"(?i)\s*<(!doctype|!--|\?xml|(html|head|body|meta|script|table|div)\b)")
_TOTAL = re.compile(r"(?i)(grand |sub)?(totals?|sum|summe|gesamt|totaal|totale)( général)?:?")


def read(path: Path, options: FileOptions, schema: Schema | None = None) -> Table:
    """The file, or all the files that the path matches. By default, columns go by their names."""
    schema, paths = schema or NamedColumns(options), expand(path) or [path]
    files = (_read_file(one, schema, options) for one in paths)
    table = next(files) if paths == [path] else _join(Table(path, options.section), files)
    if not table.header:
        raise table.error("the file is empty. Check that the export finished.")
    if not len(table.rows):
        why = " ".join(table.warnings) if table.is_server_log else ""
        why = why or "Check that the export finished."
        raise table.error(f"the file has no rows of data. {why}")
    return table


def _read_file(path: Path, schema: Schema, options: FileOptions) -> Table:
    table = Table(path, options.section, options.decimal, crs=getattr(options, "crs", None))
    content = Content(table)
    given = [key for key in ("sheet", "pattern", "separator") if getattr(options, key, None)]
    if content.head.startswith(workbook.MARKS):
        _refuse_others(table, given, "sheet")
        workbook.read(table, schema, content.whole(), options.sheet)
    elif content.head.startswith(b"PAR1"):
        _refuse_others(table, given)
        binary.read_parquet(table, schema, content.whole())
    elif binary.is_oracle(content.head):
        _refuse_others(table, given)
        binary.read_oracle(table, schema, content.whole())
    else:
        _refuse_others(table, given, "pattern" if "pattern" in given else "separator")
        _read_text(table, schema, content, options)
    if len(table.rows) and not table.is_server_log:
        _drop_repeated_headers(table)
        _drop_total(table)
    return table


def _refuse_others(table: Table, given: list[str], usable: str = "") -> None:
    """Each of these settings is for one kind of file."""
    kinds = {"sheet": "a workbook", "pattern": "a log of lines", "separator": "a table in text"}
    if key := next((key for key in given if key != usable), None):
        raise table.error(f"this is not {kinds[key]}. Remove {table.section}.{key}.")


def _read_text(table: Table, schema: Schema, content: Content, options: FileOptions) -> None:
    head = content.head_text()
    top = [line for line in head.split("\n") if line.strip()][:HEAD_ROWS]
    if not content.head:
        return
    if _WEB_PAGE.match(head):
        raise table.error(
            "this is a web page or XML, not a table. Download the data that it links to, or open "
            "it in a spreadsheet and save it as CSV."
        )
    if pattern := getattr(options, "pattern", None):
        logs.read_by_pattern(table, schema, content, pattern, top)
    elif options.separator:
        delimited.read(table, schema, content.text(), options.separator)
    elif objects.is_json_lines(head, top):
        objects.read_json_lines(table, schema, content, head)
    elif split := logs.find_format(table, schema, top):
        logs.read_lines(table, content, split)
    elif re.match(r'\s*(\{\s*["}]|\[\s*[\[{])', head) or '"FeatureCollection"' in head[:200]:
        objects.read_geojson(table, schema, content.text())
    else:
        delimited.read(table, schema, content.text())


def _join(table: Table, files: Iterable[Table]) -> Table:
    """Fill the table with the files' rows, in the order given. Empty files are passed over."""
    parts: list[Table] = []
    for part in files:
        parts.append(part)
        table.check_shape(sum(len(part.rows) for part in parts), len(part.columns))
        table.check_size(sum(c.text.nbytes for part in parts for c in part.columns.values()))
        table.notes += part.notes
        table.warnings += [f"{part.path.name}: {warning}" for warning in part.warnings]
    table.sha256 = joint_hash([part.sha256 for part in parts])
    names = listing((part.path.name for part in parts), 6)
    table.notes.insert(0, f"Joined {counted(len(parts), 'file')}: {names}.")
    if not (parts := [part for part in parts if len(part.rows)]):
        table.header, table.is_server_log = part.header, part.is_server_log
        return table
    _check_alike(table, parts)
    for trait in ("header", "has_header", "row_noun", "is_server_log", "sample", "crs", "decimal"):
        setattr(table, trait, getattr(parts[0], trait))
    table.point_is_usual = all(part.point_is_usual for part in parts)
    offsets = np.cumsum([0, *(part.rows[-1] for part in parts[:-1])]).tolist()
    table.parts = {offset: part.path for offset, part in zip(offsets, parts, strict=True)}
    table.rows = np.concatenate([at + part.rows for at, part in zip(offsets, parts, strict=True)])
    table.columns = stack([part.columns for part in parts])
    return table


def _check_alike(table: Table, parts: list[Table]) -> None:
    def layout(part: Table) -> object:
        names = {ours: squash(column.name) for ours, column in part.columns.items()}
        # A server may log other fields after a restart.
        return names.keys() & {"content", "hour"} if part.is_server_log else (names, part.crs)

    originals: dict[str, Table] = {}
    for part in parts:
        if layout(part) != layout(parts[0]):
            raise table.error(
                f"{part.path.name} and {parts[0].path.name} have different columns. Narrow the "
                "path to files of one kind."
            )
        if (original := originals.setdefault(part.sha256, part)) is not part:
            table.warnings.append(
                f"{original.path.name} and {part.path.name} are the same file, so its rows count "
                "twice. Narrow the path, or remove one."
            )
    [(name, count)] = Counter(unpacked_name(part.path) for part in parts).most_common(1)
    if count > 1:
        raise table.error(
            f"it matches {name} both packed and unpacked, which would count its rows twice. "
            "Narrow the path, or remove one."
        )


def _drop_repeated_headers(table: Table) -> None:
    if len(table.columns) > 1:  # in a lone column it may be a page named "page"
        same = [pc.equal(column.text, column.name) for column in table.columns.values()]
        repeats = np.all([mask.to_numpy(zero_copy_only=False) for mask in same], axis=0)
        table.leave_out(repeats, "that repeat the header")


def _drop_total(table: Table) -> None:
    """Drop a last row that is labelled as a total, and is one."""
    columns, count = table.columns.values(), len(table.rows)
    labelled = count > 1 and any(_TOTAL.fullmatch(column[count - 1]) for column in columns)
    if labelled and any(_adds_up(table, column) for column in columns):
        table.leave_out(np.arange(count) == count - 1, "with the totals of the rows above")


def _adds_up(table: Table, column: Column) -> bool:
    last = column[len(table.rows) - 1]
    if not looks_numeric(last):
        return False
    try:
        values = read_numbers(replace(table, notes=[]), column, counts=True)
    except InputError:
        return False
    return bool(np.isclose(np.nansum(values[:-1]), values[-1], rtol=1e-4))
