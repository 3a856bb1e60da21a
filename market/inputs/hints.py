"""What to say of the columns that were not taken. A hint names one only if its values fit."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from market.config.file_options import CONTENTS, FileOptions, squash, words
from market.errors import listing
from market.inputs.headers import TIME_OR_DATE, looks_numeric
from market.inputs.quoting import quoted, without_private_parts
from market.inputs.table import Table

_UNIX_TIME = re.compile(r"(1\d|2[01])\d{8}(\d{3}){0,3}(\.\d+)?")  # from 2001 to 2039
_WHOLE = re.compile(r"\d{1,9}(\.0)?|\d{1,3}([., ]\d{3})+")
# Each is searched for in a header's words, with a space between them.
_TIME = r"\b(time|timestamp|datetime|date|hour|week|month|day|ts)$"
_UNIT_OF_SIZE = r"\b(bytes?|[kmg]i?b)\b"
_STATION = r"\b(station|site|cell|antenna|tower|pop|edge|node|server)( (id|code|name|location))?$"
_COUNT = (
    r"^(n|num|nb|total)$|\b(counts?|cnt|freq|frequency|requests|reqs|views|hits|plays|downloads|"
    r"visits|clicks|accesses|impressions)\b"
)
_NO_COUNT = r"\b(id|uid|index|unnamed|rank|year|user|client|session|duration|ms|s|status)\b|^$"


def note_columns(table: Table) -> None:
    """Say which columns were taken, and which were not."""
    taken = {ours: column.name for ours, column in table.columns.items()}
    pairs = (ours if ours == theirs else f"{ours} = {theirs!r}" for ours, theirs in taken.items())
    unused = [without_private_parts(name) for name in table.unused().values() if name]
    rest = f" Not used: {listing(unused, 12)}." if unused else ""
    table.notes.insert(0, f"Columns: {', '.join(pairs)}.{rest}")


def _saying(table: Table, pattern: str) -> set[int]:
    spaced = (" ".join(words(re.sub("(?<=[a-z])(?=[A-Z])", " ", name))) for name in table.header)
    return {at for at, name in enumerate(spaced) if re.search(pattern, name)}


def _advice(table: Table, ours: str, at: int) -> str:
    name = table.header[at]
    is_plain = name and without_private_parts(name) == name
    use = table.setting(f"columns.{ours}", f'"{name}"' if is_plain else str(at + 1))
    return f'To use it, set {use}; to ignore it, set that to "".'


def _candidates(table: Table, stations: Sequence[str]) -> Iterator[tuple[str, str, set[int]]]:
    """Our name, what follows from its lack, and the columns like it. The likeliest come first."""
    numeric, timed = set(table.holding(looks_numeric)), _saying(table, _TIME)
    dated = set(table.holding(lambda cell: TIME_OR_DATE.match(cell) or _UNIX_TIME.fullmatch(cell)))
    for places in timed & dated, dated - _saying(table, r"\bid$"), timed & numeric:
        yield "hour", "the time, so every hour is alike", places
    large = set(table.holding(re.compile(r"\d{3,}|.*\d *[kmg]i?b", re.IGNORECASE).fullmatch))
    sized = _saying(table, _UNIT_OF_SIZE) & numeric | _saying(table, r"\bsize\b") & large
    yield "size_gb", "the size, so sizes are not known", sized
    located, named = _saying(table, _STATION), set(stations)
    if stations:  # which may be numbered, and so fit any column of numbers
        located = set(table.holding(named.__contains__)) - (numeric - located)
    flags = set(table.holding(lambda cell: cell.lower() in ("true", "false")))
    yield "station", "the station, so all places are added up", located - flags


def warn_of_unused(table: Table, options: FileOptions, stations: Sequence[str] = ()) -> None:
    """Where the table has no time, size or station, point to a column like one."""
    settled = {*table.columns, *options.columns}
    settled |= {
        ours for ours, other in [("hour", "date"), ("size_gb", "sent_bytes")] if other in settled
    }
    for ours, what, places in _candidates(table, stations):
        at = min(table.unused().keys() & places, default=None)
        if at is not None and ours in options.spellings and ours not in settled:
            settled.add(ours)
            unused = f"Column {quoted(table.header[at])} is not used as {what}."
            table.warnings.append(f"{unused} {_advice(table, ours, at)}")


def refuse_unused_counts(table: Table) -> None:
    """To take each row as one request would leave out all the others that it counts."""
    places = set(table.holding(_WHOLE.fullmatch)) & table.unused().keys()
    places &= {at for row in table.sample for at, cell in enumerate(row) if cell not in ("0", "1")}
    if table.is_server_log:  # which count much else, and number their requests as Traefik does
        counts = set(CONTENTS["popularity"]) - {"requestcount"}
        places = {at for at in places if squash(table.header[at]) in counts}
    elif named := places & _saying(table, _COUNT):
        places = named
    elif places and _is_a_ranking(table):
        places -= _saying(table, f"{_NO_COUNT}|{_TIME}|{_UNIT_OF_SIZE}|size|{_STATION}")
    else:
        return
    if places:
        at = min(places)
        raise table.error(
            f"column {quoted(table.header[at])} may hold counts of requests, and without it each "
            f"{table.row_noun} is one request. {_advice(table, 'popularity', at)}"
        )


def _is_a_ranking(table: Table) -> bool:
    """Whether the first rows lie on whole hours, and name each content once in each."""
    first = slice(100_000)
    moments = table.parsed["moment"][first]
    keys = [table.columns[ours].codes[first] for ours in {"content", "station"} & {*table.columns}]
    different = np.unique(np.column_stack([moments, *keys]), axis=0)
    return len(different) == len(moments) > 1 and not (moments % 3_600_000_000).any()
