"""A catalogue, or a request log that is counted into one."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csr_array

from market.config import limits
from market.config.file_options import ContentOptions
from market.errors import counted
from market.inputs import formats
from market.inputs.headers import missing_column, note_columns, warn_of_unused
from market.inputs.records import Contents, RequestLog, StationCounts
from market.inputs.requests import read_requests
from market.inputs.table import Column, Table, examples, quoted
from market.inputs.time import Hourly, describe_span, read_hourly, spread, sum_by_hour, total
from market.inputs.values import distinct_names, look, warn_of_lookalikes


def read_contents(path: Path, options: ContentOptions, stations: Sequence[str] = ()) -> Contents:
    """Read a catalogue, or count a request log into one.

    Parameters
    ----------
    path : Path
        The file, or a glob such as `access.log*` whose files are joined.
    options : ContentOptions
        How to read it. A scenario's `catalogue` will do.
    stations : sequence of str, optional
        The names of the map's stations, for a file that says where each request was made.

    Returns
    -------
    Contents
        Names, providers, sizes and popularity by hour. A log also keeps the order of its requests.

    Raises
    ------
    InputError
        If the file cannot be read, or could be read in two ways. The message names the fix.

    Examples
    --------
    >>> from pathlib import Path
    >>> from market.inputs.options import ContentOptions
    >>> _ = Path("views.csv").write_text("page,views,size_mb\\nnews,30,2\\nfilm,10,900\\n")
    >>> contents = read_contents(Path("views.csv"), ContentOptions())
    >>> contents.names, contents.size_gb.tolist()
    (['news', 'film'], [0.002, 0.9])
    """
    table = formats.read(path, options)
    if "content" not in table.columns:
        raise missing_column(table, "the content's name", "content")
    read_requests(table, options)
    hourly = _locate(table, options, stations, read_hourly(table, options, "popularity"))
    note_columns(table)
    warn_of_unused(table, options, stations)
    names, codes = _names(table, hourly.hours)
    limits.check(len(names), limits.CONTENTS, f"contents in {path}", "Keep the most popular.")
    if len(names) == len(codes) > 1:
        _warn_of_single_rows(table, hourly)

    popularity = sum_by_hour(table, "popularity", hourly, codes)
    summary = f"{counted(len(names), 'content')} with a popularity of {total(popularity)}"
    providers, size_gb = _providers(table, names, codes), _sizes(table, names, codes)
    if table.is_server_log and "size_gb" not in {*table.columns, *options.columns}:
        table.warnings.append("The log gives no sizes, so they are drawn.")
    if not (kept := _with_size(table, names, size_gb, popularity)).all():
        names, providers = names.filter(kept), providers[kept]
        size_gb, popularity = size_gb[kept], popularity[:, kept]
    log, by_station = _in_order(table, hourly, codes, kept)
    source = table.source(f"{summary}, {describe_span(hourly.clock)}")
    catalogue = names.to_pylist(), providers.tolist(), size_gb, popularity
    return Contents(source, *catalogue, hourly.clock, log, by_station)


def _locate(table: Table, options: ContentOptions, stations: Sequence[str], rows: Hourly) -> Hourly:
    """Parse each row's index among the map's stations, and keep the rows that have one."""
    if (column := table.columns.get("station")) is None:
        return rows
    names, codes = distinct_names(column)
    exact = {name: at for at, name in enumerate(stations)}
    looks = Counter(map(look, stations))
    alike = {look(name): at for name, at in exact.items() if looks[look(name)] == 1}
    found = np.array([exact.get(n, alike.get(look(n), -1)) for n in names.to_pylist()], np.int32)
    places, unknown = found[codes], examples(quoted(n.as_py()) for n in names.filter(found < 0))
    if (found < 0).all():
        known = f", such as {examples(map(quoted, stations[:3]))}" if stations else ""
        problem = (
            f"column {column.name!r} holds {unknown}, and no station of network.sites{known}. Pick "
            "the sites' column of names in network.columns.station, or name them alike in both "
            "files. To add all places up, set " + table.setting("columns.station", '""')
        )
        if "station" in options.columns:
            raise table.error(f"{problem}.")
        named = table.setting("columns.station", f'"{column.name}"')
        table.warnings.append(
            f"All places are added up, as {problem}; for a generated layout's s1, s2, …, {named}."
        )
        del table.columns["station"]
        return rows
    table.parsed["station"], lost = places, total(rows.amounts[places < 0])
    reason = f"with {lost} request{'s' * (lost != '1')} at no station on the map: {unknown}"
    return rows.filter(table.leave_out(places < 0, reason))


def _in_order(
    table: Table, hourly: Hourly, codes: np.ndarray, kept: np.ndarray
) -> tuple[RequestLog | None, StationCounts | None]:
    """The rows of the contents that are `kept` in order of time, where row i is of `codes[i]`."""
    clock, times, places = hourly.clock, hourly.times, table.parsed.get("station")
    is_log = clock and "popularity" not in table.columns and not hourly.is_spread
    if not is_log and places is None:
        return None, None
    rows, hours, amounts = spread(table, hourly)
    # Complex numbers sort by their real part first, and a stable sort is quick on what is nearly
    # in order already.
    order = np.argsort(times.minutes + 1j * times.seconds if is_log else hours, kind="stable")
    order = order[kept[codes[rows]][order]]
    starts = np.searchsorted(hours[order], np.arange(clock.hours + 1 if clock else 2))
    contents = (np.cumsum(kept) - 1).astype(np.int32)[codes[rows]][order]
    places = None if places is None else places[rows][order]
    counts = None if places is None else StationCounts(starts, places, contents, amounts[order])
    return RequestLog(contents, starts, places) if is_log else None, counts


def _warn_of_single_rows(table: Table, hourly: Hourly) -> None:
    if "popularity" not in table.columns and not table.is_server_log:
        table.warnings.append(
            "Each content has one row, so all are equally popular. If a column holds their "
            "popularity, name it in catalogue.columns.popularity."
        )
    counted_once = "popularity" in table.columns and hourly.times.kind == "elapsed"
    if (hourly.is_spread or counted_once) and np.ptp(hourly.times.minutes) > 0:
        unset = table.setting("columns.date" if "date" in table.columns else "columns.hour", '""')
        table.warnings.append(
            "Each content has one row, so it is requested only at that row's time. If those "
            f"are dates of release or running times, set {unset}."
        )


def _with_size(table: Table, names: pa.Array, size_gb: np.ndarray, asked: csr_array) -> np.ndarray:
    """Which contents stay. A drawn size would dwarf the others in a server's log."""
    empty, how = size_gb == 0, "of size 0"
    if "size_gb" in table.columns and (table.is_server_log or "status" in table.columns):
        empty, how = ~(size_gb > 0), "that never had a size"
    elif "size_gb" in table.columns:
        _warn(table, names, np.isnan(size_gb), "A size is drawn for {} with none")
    if empty.all():
        fix = "Give sizes, or have them drawn with " + table.setting("columns.size_gb", '""')
        raise table.error(f"every size is 0 or missing. {fix}.")
    if empty.any():
        share = asked[:, empty].sum() / (asked.sum() or 1)
        _warn(table, names, empty, f"Left out {{}} {how}, with {share:.1%} of the popularity")
    return ~empty


def _names(table: Table, hours: np.ndarray) -> tuple[pa.Array, np.ndarray]:
    """Spaces around a name are stray, unless one hour ranks it both with and without them."""
    column = table.columns["content"]
    names, codes = distinct_names(column)
    if column.untrimmed is None or "popularity" not in table.columns:
        return names, codes
    _, spellings = distinct_names(Column(column.name, column.untrimmed))
    hours = hours * limits.STATIONS + table.parsed.get("station", 0)  # each has its own ranking
    order = np.lexsort((hours, codes))
    same_entry = (np.diff(codes[order]) == 0) & (np.diff(hours[order]) == 0)
    apart = np.zeros(len(names), bool)
    apart[codes[order[1:][same_entry & (np.diff(spellings[order]) != 0)]]] = True
    _warn(table, names, apart, "Kept both spellings of {} listed with and without outer spaces")
    text = pc.if_else(apart[codes], column.untrimmed, column.text)
    return distinct_names(Column(column.name, text))


def _warn(table: Table, names: pa.Array, which: np.ndarray, message: str) -> None:
    """Report some contents. Their count goes at the `{}` in the message."""
    if which.any():
        shown = examples(quoted(name.as_py()) for name in names.filter(which))
        table.warnings.append(f"{message.format(counted(int(which.sum()), 'content'))}: {shown}.")


def _providers(table: Table, names: pa.Array, codes: np.ndarray) -> np.ndarray:
    """Each content's provider, or None. It is enough that one of its rows names one."""
    providers = np.full(len(names), None)
    if "provider" not in table.columns:
        return providers
    column = table.columns["provider"]
    owners, owner_codes = distinct_names(column)
    rows = np.flatnonzero(~column.empty())
    owned, first, inverse = np.unique(codes[rows], return_index=True, return_inverse=True)
    owner = owner_codes[rows[first]]
    disputed = np.zeros(len(names), bool)
    disputed[codes[rows[owner_codes[rows] != owner[inverse]]]] = True
    _warn(table, names, disputed, "Took the first of several providers for {}")
    warn_of_lookalikes(table, owners.to_pylist(), "provider")
    providers[owned] = np.array(owners.to_pylist(), object)[owner]
    _warn(table, names, ~providers.astype(bool), "A provider is dealt to {} with none")
    return providers


def _sizes(table: Table, names: pa.Array, codes: np.ndarray) -> np.ndarray:
    """Each content's largest size, since logs also record responses that were cut short."""
    sizes, (largest, least) = table.parsed["size_gb"], np.full((2, len(names)), np.nan)
    np.fmax.at(largest, codes, sizes)
    np.fmin.at(least, codes, sizes)
    _warn(table, names, least < largest, "Took the largest of several sizes for {}")
    return largest
