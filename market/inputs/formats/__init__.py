"""From a path to a table. Each format is told by its content, and read in batches of rows."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.config.file_options import FileOptions, squash
from market.errors import InputError, counted, listing
from market.inputs.cells import TEXT, mask
from market.inputs.columns import Batch, Column, ColumnBuilder, Tidy
from market.inputs.formats import binary, delimited, logs, objects, workbook
from market.inputs.formats.packing import Content, expand, joint_hash, unpacked_name
from market.inputs.headers import NamedColumns, Schema, looks_numeric
from market.inputs.table import HEAD_ROWS, Table
from market.inputs.values import read_numbers

_WEB_PAGE = re.compile(r"(?i)\s*<(!doctype|!--|\?xml|(html|head|body|meta|script|table|div)\b)")
_TOTAL = re.compile(r"(?i)(grand |sub)?(totals?|sum|summe|gesamt|totaal|totale)( général)?:?")
_UNLOGGED = {"method": "GET", "status": "200"}  # where only a part of a log has these fields
_TRAITS = ("header", "has_header", "row_noun", "is_server_log", "sample", "crs", "point_is_usual")


def read(
    path: Path, options: FileOptions, schema: Schema | None = None, tidy: Tidy | None = None
) -> Table:
    """The file, or all the files that the path matches. By default, columns go by their names."""
    schema, paths = schema or NamedColumns(options), expand(path) or [path]
    table = _new_table(path, options)
    [(name, count)] = Counter(map(unpacked_name, paths)).most_common(1)
    if count > 1:
        raise table.error(
            f"it matches {Path(name).name} both packed and unpacked, which would count its rows "
            "twice. Narrow the path, or remove one."
        )
    joiner, hashes, copies = _Joiner(table, tidy), [], []
    for one in paths:
        content = Content(part := _new_table(one, options))
        if part.sha256 not in hashes:
            joiner.add(part, _read_file(part, schema, content, options))
        elif content.head:
            copies.append(one.name)
        hashes.append(part.sha256)
    table.sha256 = joint_hash(hashes)
    if paths != [path]:
        names = listing((one.name for one in paths), 6)
        table.notes.insert(0, f"Joined {counted(len(paths), 'file')}: {names}.")
        table.parts = joiner.parts
    if copies:
        table.warnings.append(f"Left out {listing(copies, 6)}: the same as an earlier file.")
    joiner.finish()
    _drop_repeated_headers(table)
    _drop_totals(table, joiner.labelled)
    return table


def _new_table(path: Path, options: FileOptions) -> Table:
    crs, max_left_out = getattr(options, "crs", None), getattr(options, "max_left_out", 1.0)
    return Table(path, options.section, options.decimal, crs, max_left_out)


def _read_file(
    table: Table, schema: Schema, content: Content, options: FileOptions
) -> Iterator[Batch]:
    given = [key for key in ("sheet", "pattern", "separator") if getattr(options, key, None)]
    if content.head.startswith(workbook.MARKS):
        _refuse_others(table, given, "sheet")
        return iter([workbook.read(table, schema, content.whole(), options.sheet)])
    if content.head.startswith(b"PAR1"):
        _refuse_others(table, given)
        return binary.read_parquet(table, schema, content)
    if binary.is_oracle(content.head):
        _refuse_others(table, given)
        return binary.read_oracle(table, schema, content)
    _refuse_others(table, given, "pattern" if "pattern" in given else "separator")
    return _read_text(table, schema, content, options)


def _refuse_others(table: Table, given: list[str], usable: str = "") -> None:
    """Each of these settings is for one kind of file."""
    kinds = {"sheet": "a workbook", "pattern": "a log of lines", "separator": "a table in text"}
    if key := next((key for key in given if key != usable), None):
        raise table.error(f"this is not {kinds[key]}. Remove {table.section}.{key}.")


def _read_text(
    table: Table, schema: Schema, content: Content, options: FileOptions
) -> Iterator[Batch]:
    head = content.head_text()
    top = [line for line in head.split("\n") if line.strip()][:HEAD_ROWS]
    if not content.head:
        return iter([])
    if _WEB_PAGE.match(head):
        raise table.error(
            "this is a web page or XML, not a table. Download the data that it links to, or open "
            "it in a spreadsheet and save it as CSV."
        )
    if pattern := getattr(options, "pattern", None):
        return logs.read_by_pattern(table, schema, content, pattern, top)
    if options.separator:
        return delimited.read(table, schema, content, options.separator)
    if objects.is_json_lines(head, top):
        return objects.read_json_lines(table, schema, content, head)
    if batches := logs.read_known(table, schema, content, top):
        return batches
    if re.match(r'\s*(\{\s*["}]|\[\s*[\[{])', head) or '"FeatureCollection"' in head[:200]:
        return iter([objects.read_geojson(table, schema, content.decoded(content.whole()))])
    return delimited.read(table, schema, content)


class _Joiner:
    """Fills one table with the rows of its files, in the order given."""

    def __init__(self, table: Table, tidy: Tidy | None) -> None:
        self._table, self._tidy = table, tidy
        self._builders: dict[str, ColumnBuilder] = {}
        self._rows, self._count, self._offset = bytearray(), 0, 0
        self._first: Table | None = None  # of the files with rows
        self.parts: dict[int, Path] = {}
        self.labelled: list[tuple[int, int]] = []  # the rows of each file whose last says "Total"

    def add(self, part: Table, batches: Iterator[Batch]) -> None:
        table, last_row, last_cells = self._table, 0, []
        for rows, columns in batches:
            if len(rows):
                self._check_alike(part)
                table.check_shape(self._count + len(rows), len(columns))
                self._add_batch(part, (rows + self._offset, columns))
                last_row, last_cells = int(rows[-1]), [str(cells[-1]) for cells in columns.values()]
        if any(_TOTAL.fullmatch(cell.strip()) for cell in part.last_row or last_cells):
            self.labelled.append((self._offset, self._offset + last_row))
        for remark, pieces in part.remarks.items():
            if len(rows := np.concatenate(pieces)):
                table.remarks[remark].append(rows + self._offset)
                last_row = max(last_row, int(rows[-1]))
        self.parts[self._offset] = part.path
        self._offset += last_row
        table.notes += part.notes
        table.warnings += part.warnings
        if self._first is part or (part.header and not self._first):
            for trait in _TRAITS:
                setattr(table, trait, getattr(part, trait))
        table.point_is_usual &= part.point_is_usual

    def _check_alike(self, part: Table) -> None:
        def layout(one: Table) -> object:
            if one.is_server_log and one.row_noun == "line":  # its fields may change at a restart
                return one.chosen.keys() & {"content", "hour"}
            return {ours: squash(name) for ours, name in one.chosen.items()}, one.crs

        self._first = self._first or part
        if part is not self._first and layout(part) != layout(self._first):
            raise self._table.error(
                f"{part.path.name} and {self._first.path.name} have different columns. Narrow the "
                "path to files of one kind."
            )

    def _add_batch(self, part: Table, batch: Batch) -> None:
        rows, columns = batch
        for ours, values in columns.items():
            if ours not in self._builders:
                self._builders[ours] = ColumnBuilder(ours, part.chosen[ours], self._tidy)
            self._fill(ours)
            self._builders[ours].add(values)
        self._table.check_size(
            sum(b.cells.nbytes for b in self._builders.values()), "bytes of names"
        )
        self._rows += rows.astype(np.int32).data
        self._count += len(rows)

    def _fill(self, ours: str) -> None:
        if missing := self._count - self._builders[ours].rows:
            self._builders[ours].add(pa.repeat(pa.scalar(_UNLOGGED.get(ours, ""), TEXT), missing))

    def finish(self) -> None:
        table = self._table
        table.rows = np.frombuffer(self._rows, np.int32)
        self._rows = bytearray()
        for ours in list(self._builders):
            self._fill(ours)
            table.columns[ours] = self._builders.pop(ours).finish()
        pa.default_memory_pool().release_unused()
        remarks = {remark: np.concatenate(rows) for remark, rows in table.remarks.items()}
        table.warnings += [said.format(table.describe(rows)) for said, rows in remarks.items()]
        if not table.header:
            raise table.error("the file is empty. Check that the export finished.")
        if not self._count:
            why = " ".join(table.warnings) if remarks else "Check that the export finished."
            raise table.error(f"the file has no rows of data. {why}")
        # Each file may end in the middle of a line.
        if len(lost := remarks.get(logs.UNREADABLE, table.rows[:0])) > len(self.parts):
            share, fix = len(lost) / (len(lost) + self._count), "Mend them, or catalogue.pattern."
            table.check_loss(lost, share, "that could not be read", fix)


def _drop_repeated_headers(table: Table) -> None:
    if len(table.columns) > 1:  # in a lone column it may be a page named "page"
        first, *others = table.columns.values()
        repeats = first.by_row(mask(pc.equal(first.cells, first.name)))
        for column in others:
            if repeats.any():
                repeats[repeats] = mask(pc.equal(column.filter(repeats).text, column.name))
        table.leave_out(repeats, "that repeat the header")


def _drop_totals(table: Table, labelled: list[tuple[int, int]]) -> None:
    """Drop each file's last row if it is labelled as a total, and is one."""
    totals = np.zeros(len(table.rows), bool)
    for offset, last in labelled:
        own = (table.rows > offset) & (table.rows <= last)
        columns = (column.filter(own) for column in table.columns.values())
        if own.sum() > 1 and any(_adds_up(table, column) for column in columns):
            totals |= table.rows == last
    table.leave_out(totals, "with the totals of the rows above")


def _adds_up(table: Table, column: Column) -> bool:
    if not looks_numeric(column[len(column.codes) - 1]):
        return False
    try:
        values = read_numbers(replace(table, notes=[]), column, counts=True)
    except InputError:
        return False
    return bool(np.isclose(np.nansum(values[:-1]), values[-1], rtol=1e-4))
