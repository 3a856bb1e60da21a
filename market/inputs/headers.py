"""Finding the header among the first rows, and our columns in the header."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

from market.config.file_options import OPENCELLID, SERVER_FIELDS, WEEKS, FileOptions, squash, words
from market.errors import counted, listing, suggest
from market.inputs.table import Column, Table, examples, quoted

HEAD_ROWS = 100  # searched for the header
Rows = list[list[str]]
_TIME_OR_DATE = re.compile(r"\[?(\d{4}-W?\d\d|\d\d?[-/.]\w+[-/.]\d{4}|\d\d?:\d\d|\d{8}T\d\d)")
_ADDRESS = r"\b\d{1,3}(?:\.\d{1,3}){3}\b|\b[\da-f]{1,4}:[\da-f]{4}:[\da-f:]+"
_TIME_WORDS = {"time", "timestamp", "datetime", "date", "hour", "week", "month", "day", "ts"}
_SIZE_WORDS = {"size", "bytes", "byte", "kb", "mb", "gb", "kib", "mib", "gib"}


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


def _is_value(cell: str) -> bool:
    return looks_numeric(cell) or bool(_TIME_OR_DATE.match(cell))


def filled_width(row: list[str]) -> int:
    return max((place for place, cell in enumerate(row, 1) if cell), default=0)


def usual_width(head: Rows) -> int:
    widths = Counter(map(filled_width, head))
    return max(widths, key=lambda width: (width > 1, widths[width], width))


def find_dated(rows: Rows) -> set[int]:
    """The columns in which most of these rows have a time or a date."""
    counts = Counter(at for row in rows for at, cell in enumerate(row) if _TIME_OR_DATE.match(cell))
    return {at for at, count in counts.items() if 2 * count > len(rows)}


def _masked(text: str) -> str:
    """Quoted text from the top of a file, which may be a request with a client's address in it."""
    return quoted(re.sub(_ADDRESS, "…", text))


def adopt_header(table: Table, header: Header, head: Rows) -> None:
    """Give the table its header, and say what was skipped above it."""
    table.has_header = header.in_file
    table.header = [header.names[0].removeprefix("# "), *header.names[1:]]
    table.dated = find_dated(head[header.end :])
    if not header.in_file:
        table.notes.append(f"No header; the columns are taken as {listing(header.names)}.")
    if titles := head[: header.titles]:
        shown = examples(_masked(" ".join(filter(None, row))) for row in titles)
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
        header = Header(head[best], best, score=self._score(head[best]))
        positions = [theirs for theirs in self.mapping.values() if isinstance(theirs, int)]
        return self._by_position(head, header, positions) if positions else header

    def _by_position(self, head: Rows, header: Header, positions: list[int]) -> Header:
        """With columns given by position there may be no header, or one of unknown words."""
        uncommented = [at for at, row in enumerate(head) if not row[0].startswith("#")] or [0]
        width = usual_width([head[at] for at in uncommented])
        first = next(at for at in uncommented if filled_width(head[at]) >= width)
        score = 2 * sum(position <= width for position in positions)
        if header.score and not any(map(_is_value, header.names)) and len(header.names) >= width:
            return replace(header, score=score + header.score)
        top, *below = (any(map(_is_value, row)) for row in head[first : first + 2])
        if not top and any(below):
            return Header(head[first], first, score=score)
        width = max(len(head[at]) for at in uncommented)
        return Header([str(n) for n in range(1, width + 1)], first, in_file=False, score=score)

    def _score(self, row: list[str]) -> int:
        cells = set(map(squash, filter(None, row)))
        named = {ours: name for ours, name in self.mapping.items() if isinstance(name, str)}
        mapped = {ours for ours, theirs in named.items() if squash(theirs) in cells}
        spelt = {ours for ours, known in self.spellings.items() if cells.intersection(known)}
        return len(mapped | spelt - {"year", "month"})  # which head many a table of notes

    def choose(self, table: Table) -> dict[str, int]:
        # "times" is not "time (s)", though they squash alike.
        squashed = ["" if words(name) == ["times"] else squash(name) for name in table.header]
        mapping = dict(self.mapping)
        if "operator" in self.spellings and {"mcc", "net", "cell"} <= set(squashed):
            mapping.setdefault("operator", "net")  # too loose a word outside OpenCelliD
        chosen = {ours: _find(table, ours, theirs) for ours, theirs in mapping.items() if theirs}
        for ours, known in self.spellings.items():
            if table.is_server_log:
                known = SERVER_FIELDS.get(ours, []) + known
            free = {name for at, name in enumerate(squashed) if at not in chosen.values()}
            best = next((name for name in known if name in free), None)
            if ours not in mapping and best:
                places = [at for at, name in enumerate(squashed) if name == best]
                chosen[ours] = _only(table, ours, places)
        if "hour" in self.spellings and not {"hour", "date"} & {*chosen, *mapping}:
            chosen |= _other_time(table, chosen)
        return chosen


def _other_time(table: Table, chosen: dict[str, int]) -> dict[str, int]:
    """A column of weeks or months, or times that pandas saved as the index."""
    for at, name in enumerate(map(squash, table.header)):
        is_index = at in table.row_labels or re.fullmatch(r"(unnamed|index|indexlevel)?\d?", name)
        is_time = name in WEEKS or (at in table.dated and (is_index or name == "month"))
        if is_time and table.has_header and at not in {*chosen.values()} - {chosen.get("month")}:
            return {"hour": at}
    return {}


def _is_opencellid_row(row: list[str]) -> bool:
    radios = ("GSM", "UMTS", "LTE", "NR", "CDMA", "NBIOT")
    fits = len(OPENCELLID) - 1 <= filled_width(row) <= len(OPENCELLID)
    return fits and row[0].upper() in radios and all(map(looks_numeric, filter(None, row[1:])))


def _find(table: Table, ours: str, theirs: str | int) -> int:
    if isinstance(theirs, int):
        if theirs > len(table.header):
            setting = table.setting(f"columns.{ours}", str(theirs))
            raise table.error(f"{setting}, but it has {counted(len(table.header), 'column')}.")
        return theirs - 1
    if table.is_server_log and "host" in table.header and "host" in words(theirs):
        theirs = theirs if theirs in table.header else "host"  # such as W3C's cs(Host)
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
        f"no column for {wanted} among {listing(map(_masked, table.header))}. Give the file a "
        f"header that has it, or set {table.setting('columns', mapping)}, with each column's "
        "header or its position from 1."
    )


def warn_of_unused(table: Table, options: FileOptions) -> None:
    """Where the table has no time, or no size, point to a column that looks like one."""
    taken = {column.name for column in table.columns.values()}
    settled = {*table.columns, *options.columns}
    for ours, keys, what, telling, places in [
        ("hour", {"hour", "date"}, "the time, so every hour is alike", _TIME_WORDS, table.dated),
        ("size_gb", {"size_gb"}, "the size, so sizes are drawn", _SIZE_WORDS, set()),
    ]:
        if ours not in options.spellings or keys & settled:
            continue
        for at, name in enumerate(table.header):
            spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", name)
            if name not in taken and (at in places or telling.intersection(words(spaced))):
                use = table.setting(f"columns.{ours}", f'"{name}"' if name else str(at + 1))
                table.warnings.append(
                    f"Column {quoted(name)} is not used as {what}. To use it, set {use}; to "
                    'ignore it, set that to "".'
                )
                break


def note_columns(table: Table) -> None:
    """Say which columns were taken, and which were not."""
    taken = {ours: column.name for ours, column in table.columns.items()}
    pairs = (ours if ours == theirs else f"{ours} = {theirs!r}" for ours, theirs in taken.items())
    unused = [name for name in table.header if name and name not in taken.values()]
    rest = f" Not used: {listing(unused, 12)}." if unused else ""
    table.notes.insert(0, f"Columns: {', '.join(pairs)}.{rest}")
