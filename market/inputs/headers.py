"""Finding the header among the first rows, and our columns in the header."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from market.config.file_options import (
    CONTENTS,
    OPENCELLID,
    SERVER_FIELDS,
    WEEKS,
    FileOptions,
    squash,
    words,
)
from market.errors import counted, listing, suggest
from market.inputs.table import Column, Rows, Table, examples, masked, quoted

TIME_OR_DATE = re.compile(r"\[?(\d{4}-W?\d\d|\d\d?[-/.]\w+[-/.]\d{4}|\d\d?:\d\d|\d{8}T\d\d)")
_UNIX_TIME = re.compile(r"(1\d|2[01])\d{8}(\d{3}){0,3}(\.\d+)?")  # from 2001 to 2039
_TIME_WORDS = {"time", "timestamp", "datetime", "date", "hour", "week", "month", "day", "ts"}
_SIZE_WORDS = {"size", "bytes", "byte", "kb", "mb", "gb", "kib", "mib", "gib"}
_STATION_WORDS = {"station", "site", "cell", "antenna", "tower", "pop", "edge", "node", "server"}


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
        shown = examples(masked(" ".join(filter(None, row))) for row in titles)
        like_data = any(sum(map(bool, row)) >= filled_width(header.names) for row in titles)
        told = table.warnings if like_data else table.notes
        told.append(f"Skipped {counted(len(titles), 'row')} above the table: {shown}.")


def take_columns(table: Table, schema: Schema, load: Callable[[int], Column]) -> None:
    table.columns = {ours: load(index) for ours, index in schema.choose(table).items()}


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
        return len(mapped | spelt - {"year", "month"})  # which head many a table of notes

    def choose(self, table: Table) -> dict[str, int]:
        # "times" is not "time (s)", though they squash alike.
        squashed = ["" if words(name) == ["times"] else squash(name) for name in table.header]
        mapping = dict(self.mapping)
        if "operator" in self.spellings and {"mcc", "net", "cell"} <= set(squashed):
            mapping.setdefault("operator", "net")  # too loose a word outside OpenCelliD
        chosen = {ours: _find(table, ours, theirs) for ours, theirs in mapping.items() if theirs}
        for ours, known in self.spellings.items():
            if table.is_server_log and ours == "popularity" and not self.has_pattern:
                continue  # a line is one request, whatever the server counts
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
        f"no column for {wanted} among {listing(map(masked, table.header))}. Give the file a "
        f"header that has it, or set {table.setting('columns', mapping)}, with each column's "
        "header or its position from 1."
    )


def warn_of_unused(table: Table, options: FileOptions, stations: Sequence[str] = ()) -> None:
    """Where the table has no time, size, popularity or station, point to a column like one."""

    def saying(telling: set[str]) -> list[int]:
        spaced = (re.sub("(?<=[a-z])(?=[A-Z])", " ", name) for name in table.header)
        return [at for at, name in enumerate(spaced) if telling.intersection(words(name))]

    timed = table.holding(lambda cell: TIME_OR_DATE.match(cell) or _UNIX_TIME.fullmatch(cell))
    counts = [at for at, name in enumerate(table.header) if squash(name) in CONTENTS["popularity"]]
    named = {name for name in stations if not looks_numeric(name)}
    located = table.holding(named.__contains__) + (saying(_STATION_WORDS) if stations else [])
    settled = {*table.columns, *options.columns}
    settled |= {"hour"} if "date" in settled else set()
    for ours, what, places in [
        ("hour", "the time, so every hour is alike", timed + saying(_TIME_WORDS)),
        ("size_gb", "the size, so sizes are drawn", saying(_SIZE_WORDS)),
        ("popularity", f"the popularity, so each {table.row_noun} is one request", counts),
        ("station", "the station, so all places are added up", located),
    ]:
        at = min(table.unused().keys() & places, default=None)
        if at is not None and ours in options.spellings and ours not in settled:
            name = table.header[at]
            use = table.setting(f"columns.{ours}", f'"{name}"' if name else str(at + 1))
            table.warnings.append(
                f"Column {quoted(name)} is not used as {what}. To use it, set {use}; to "
                'ignore it, set that to "".'
            )


def note_columns(table: Table) -> None:
    """Say which columns were taken, and which were not."""
    taken = {ours: column.name for ours, column in table.columns.items()}
    pairs = (ours if ours == theirs else f"{ours} = {theirs!r}" for ours, theirs in taken.items())
    unused = list(filter(None, table.unused().values()))
    rest = f" Not used: {listing(unused, 12)}." if unused else ""
    table.notes.insert(0, f"Columns: {', '.join(pairs)}.{rest}")
