"""Finding the header among the first rows, and our columns in the header."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from market.errors import counted, listing, suggest
from market.inputs.options import FileOptions
from market.inputs.spellings import OPENCELLID, squash
from market.inputs.table import Column, Table, examples, quoted

HEAD_ROWS = 100  # searched for the header
Rows = list[list[str]]


@dataclass(frozen=True)
class Header:
    names: list[str]
    titles: int  # rows above it, or above the data where the file has no header
    in_file: bool = True
    score: int = 0  # how many of our columns it names

    @property
    def end(self) -> int:
        return self.titles + self.in_file


class Schema(Protocol):
    """What a reader expects of a table, whatever the format."""

    def find_header(self, head: Rows) -> Header:
        """The header among the first rows that are not empty."""

    def choose(self, table: Table) -> dict[str, int]:
        """The columns to take from `table.header`, by our names."""


def looks_numeric(cell: str) -> bool:
    return bool(re.fullmatch(r"(?i)[-+−(]?([\d.,\s]*\d[.,]?(e[-+]?\d+)?|nan|inf(inity)?)\)?", cell))


def filled_width(row: list[str]) -> int:
    return max((place for place, cell in enumerate(row, 1) if cell), default=0)


def usual_width(head: Rows) -> int:
    widths = Counter(map(filled_width, head))
    return max(widths, key=lambda width: (width > 1, widths[width], width))


def adopt_header(table: Table, header: Header, head: Rows) -> None:
    """Give the table its header, and say what was skipped above it."""
    table.header, table.has_header = header.names, header.in_file
    if not header.in_file:
        table.notes.append(f"No header; the columns are taken as {listing(header.names)}.")
    if titles := head[: header.titles]:
        shown = examples(quoted(" ".join(filter(None, row))) for row in titles)
        like_data = any(sum(map(bool, row)) >= filled_width(header.names) for row in titles)
        told = table.warnings if like_data else table.notes
        told.append(f"Skipped {counted(len(titles), 'row')} above the table: {shown}.")


def take_columns(table: Table, schema: Schema, load: Callable[[int], Column]) -> None:
    table.columns = {ours: load(index) for ours, index in schema.choose(table).items()}


class NamedColumns:
    """A table whose columns are known by their spellings, or by the `columns` setting."""

    def __init__(self, options: FileOptions) -> None:
        self.spellings, self.mapping = options.spellings, options.columns

    def find_header(self, head: Rows) -> Header:
        if _is_opencellid_row(head[0]):
            return Header(OPENCELLID, 0, in_file=False, score=len(self.spellings))
        width = usual_width(head)
        first = next(at for at, row in enumerate(head) if filled_width(row) >= width)
        # Further down, a row with a number in it is data, even if a page is named "url".
        places = [
            at for at, row in enumerate(head) if at == first or not any(map(looks_numeric, row))
        ]
        best = max(places, key=lambda at: (self._score(head[at]), at >= first, -at))
        return Header(head[best], best, score=self._score(head[best]))

    def _score(self, row: list[str]) -> int:
        cells = set(map(squash, filter(None, row)))
        mapped = {ours for ours, theirs in self.mapping.items() if squash(theirs) in cells}
        spelt = {ours for ours, known in self.spellings.items() if cells.intersection(known)}
        return len(mapped | spelt)

    def choose(self, table: Table) -> dict[str, int]:
        squashed = [squash(name) for name in table.header]
        mapping = dict(self.mapping)
        if "operator" in self.spellings and {"mcc", "net", "cell"} <= set(squashed):
            mapping.setdefault("operator", "net")  # too loose a word outside OpenCelliD
        chosen = {ours: _find(table, ours, theirs) for ours, theirs in mapping.items() if theirs}
        for ours, known in self.spellings.items():
            free = {name for at, name in enumerate(squashed) if at not in chosen.values()}
            best = next((name for name in known if name in free), None)
            if ours not in mapping and best:
                places = [at for at, name in enumerate(squashed) if name == best]
                chosen[ours] = _only(table, ours, places)
        return chosen


def _is_opencellid_row(row: list[str]) -> bool:
    radios = ("GSM", "UMTS", "LTE", "NR", "CDMA", "NBIOT")
    fits = len(OPENCELLID) - 1 <= filled_width(row) <= len(OPENCELLID)
    return fits and row[0].upper() in radios and all(map(looks_numeric, filter(None, row[1:])))


def _find(table: Table, ours: str, theirs: str) -> int:
    exact = [at for at, name in enumerate(table.header) if name == theirs]
    loose = [at for at, name in enumerate(table.header) if squash(name) == squash(theirs) != ""]
    if not (exact or loose):
        setting = table.setting(f"columns.{ours}", f'"{theirs}"')
        raise table.error(f"{setting} names no column. {suggest(theirs, table.header)}")
    return _only(table, ours, exact or loose)


def _only(table: Table, ours: str, places: list[int]) -> int:
    if len(places) > 1:
        both = " and ".join(f"{at + 1} ({table.header[at]!r})" for at in places[:2])
        fix = table.setting(f"columns.{ours}", '"NAME"')
        raise table.error(f"columns {both} could each be {ours}. Rename one, or set {fix}.")
    return places[0]


def missing_column(table: Table, wanted: str, *ours: str) -> Exception:
    mapping = "{ " + ", ".join(f'{name} = "NAME"' for name in ours) + " }"
    return table.error(
        f"no column for {wanted} among {listing(map(quoted, table.header))}. Give the file a "
        f"header that has it, or set {table.setting('columns', mapping)}."
    )


def note_columns(table: Table) -> None:
    """Say which columns were taken, and which were not."""
    taken = {ours: column.name for ours, column in table.columns.items()}
    pairs = (ours if ours == theirs else f"{ours} = {theirs!r}" for ours, theirs in taken.items())
    unused = [name for name in table.header if name and name not in taken.values()]
    rest = f" Not used: {listing(unused, 12)}." if unused else ""
    table.notes.insert(0, f"Columns: {', '.join(pairs)}.{rest}")
