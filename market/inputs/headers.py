"""Finding the header among the first rows, and our columns in the header."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import Protocol

from market.config.file_options import (
    OPENCELLID,
    SERVER_FIELDS,
    WEEKS,
    FileOptions,
    squash,
    words,
)
from market.errors import counted, listing, suggest
from market.inputs.quoting import outline, quoted, without_private_parts
from market.inputs.table import Rows, Table
from market.inputs.values import look

TIME_OR_DATE = re.compile(r"\[?(\d{4}-W?\d\d|\d\d?[-/.]\w+[-/.]\d{4}|\d\d?:\d\d|\d{8}T\d\d)")
REQUEST_LINE = r"[A-Z]+ (?:/|\w+://).*"
# A column is one of these only if most of its values are so. Any of them makes a server's log.
_HTTP_VALUES = {
    "method": r"get|head|post|put|delete|options|patch|connect|purge",
    "status": r"20[0-6]|30[0-8]|4[01]\d|429|444|499|5[02]\d",
    "request": f"(?i){REQUEST_LINE}",
}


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
    return looks_numeric(cell) or bool(TIME_OR_DATE.match(cell))


def filled_width(row: list[str]) -> int:
    return max((place for place, cell in enumerate(row, 1) if cell), default=0)


def usual_width(head: Rows) -> int:
    widths = Counter(map(filled_width, head))
    return max(widths, key=lambda width: (width > 1, widths[width], width))


def adopt_header(table: Table, header: Header, head: Rows) -> None:
    """Give the table its header, and say what was skipped above it."""
    table.has_header = header.in_file
    table.header = [header.names[0].removeprefix("# "), *header.names[1:]]
    table.sample = head[header.end :]
    if not header.in_file:
        table.notes.append(f"No header; the columns are taken as {listing(header.names)}.")
    if titles := head[: header.titles]:
        like_data = any(sum(map(bool, row)) >= filled_width(header.names) for row in titles)
        told = table.warnings if like_data else table.notes
        told.append(f"Skipped {counted(len(titles), 'row')} above the table.")


def choose(table: Table, schema: Schema) -> dict[str, int]:
    """The places in the header of the columns to take, by our names, which the table notes."""
    places = schema.choose(table)
    table.chosen = {ours: table.header[at] for ours, at in places.items()}
    return places


class NamedColumns:
    """A table whose columns are known by their spellings, or by the `columns` setting."""

    def __init__(self, options: FileOptions) -> None:
        self.spellings, self.mapping = options.spellings, options.columns
        self.has_pattern = bool(getattr(options, "pattern", None))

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
        if "content" in self.spellings and len(http := _server_fields(cells)) > 2:
            spelt |= http
        return len(mapped | spelt - {"year", "month"})  # which head many a table of notes

    def choose(self, table: Table) -> dict[str, int]:
        # "times" is not "time (s)", though they squash alike.
        squashed = ["" if words(name) == ["times"] else squash(name) for name in table.header]
        mapping = dict(self.mapping)
        if "operator" in self.spellings and {"mcc", "net", "cell"} <= set(squashed):
            mapping.setdefault("operator", "net")  # too loose a word outside OpenCelliD
        chosen = {ours: _find(table, ours, theirs) for ours, theirs in mapping.items() if theirs}
        if mapping.get("size_gb") == "":
            mapping = {"sent_bytes": "", "content_length": ""} | mapping
        misfits = _find_http(table, squashed) if "content" in self.spellings else {}
        is_by_line = table.is_server_log and table.row_noun == "line" and not self.has_pattern
        for ours, known in self.spellings.items():
            if ours == "popularity" and is_by_line:
                continue  # a line is one request, whatever the server counts
            if table.is_server_log:
                known = SERVER_FIELDS.get(ours, []) + known
            taken = {*chosen.values(), *misfits.get(ours, ())}
            free = {name for at, name in enumerate(squashed) if at not in taken}
            best = next((name for name in known if name in free), None)
            if ours not in mapping and best:
                places = [at for at, name in enumerate(squashed) if name == best]
                chosen[ours] = _only(table, ours, places)
        if "hour" in self.spellings and not {"hour", "date"} & {*chosen, *mapping}:
            chosen |= _other_time(table, chosen)
        return chosen


def _server_fields(squashed: set[str]) -> set[str]:
    return {ours for ours, known in SERVER_FIELDS.items() if squashed.intersection(known)}


def plain_keyword(cell: str) -> str:
    """A method in small letters, or a status as three digits, from such as `200.0` or `200 OK`."""
    word = look(cell)
    try:
        return f"{float(word.partition(' ')[0]):g}"
    except ValueError:
        return word


def _find_http(table: Table, squashed: list[str]) -> dict[str, set[int]]:
    """Mark a table with HTTP's methods or statuses. Returns the columns only named like those."""
    misfits = {}
    for ours, pattern in _HTTP_VALUES.items():
        named = {at for at, name in enumerate(squashed) if name in SERVER_FIELDS[ours]}
        if named and table.sample:
            fits = re.compile(pattern).fullmatch
            fitting = named.intersection(table.holding(lambda cell: fits(plain_keyword(cell[:99]))))  # noqa: B023
            table.is_server_log |= bool(fitting)
            # A log's own column of that very name is taken in any case, and its cells are judged.
            misfits[ours] = {at for at in named - fitting if fitting or squashed[at] != ours}
    return misfits


def _other_time(table: Table, chosen: dict[str, int]) -> dict[str, int]:
    """A column of weeks or months, or times that pandas saved as the index."""
    dated = table.holding(TIME_OR_DATE.match)
    for at, name in enumerate(map(squash, table.header)):
        is_index = at in table.row_labels or re.fullmatch(r"(unnamed|index|indexlevel)?\d?", name)
        is_time = name in WEEKS or (at in dated and (is_index or name == "month"))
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
    squashed = list(map(squash, table.header))
    if table.is_server_log and squash(theirs) not in squashed:  # "host" stands for W3C's cs(Host)
        alike = next((known for known in SERVER_FIELDS.values() if squash(theirs) in known), [])
        theirs = next((name for name in alike if name in squashed), theirs)
    exact = [at for at, name in enumerate(table.header) if name == theirs]
    loose = [at for at, name in enumerate(squashed) if name == squash(theirs) != ""]
    if not (exact or loose):
        setting = table.setting(f"columns.{ours}", f'"{theirs}"')
        raise table.error(f"{setting} names no column. {suggest(theirs, _shown_header(table))}")
    return _only(table, ours, exact or loose)


def _only(table: Table, ours: str, places: list[int]) -> int:
    if len(places) > 1:
        both = " and ".join(f"{at + 1} ({table.header[at]!r})" for at in places[:2])
        fix = table.setting(f"columns.{ours}", '"NAME"')
        raise table.error(f"columns {both} could each be {ours}. Rename one, or set {fix}.")
    return places[0]


def _shown_header(table: Table) -> list[str]:
    """A first row with a time or an address in it may be a request, and not a header."""
    names = table.header
    is_data = any(
        TIME_OR_DATE.match(n) or without_private_parts(n) != n or "/" in n[:1] for n in names
    )
    return list(map(outline, names)) if is_data else names


def missing_column(table: Table, wanted: str, *ours: str) -> Exception:
    mapping = "{ " + ", ".join(f'{name} = "NAME"' for name in ours) + " }"
    return table.error(
        f"no column for {wanted} among {listing(map(quoted, _shown_header(table)))}. Give the "
        f"file a header that has it, or set {table.setting('columns', mapping)}, with each "
        "column's header or its position from 1."
    )
