"""A catalogue, or a request log that is counted into one."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csr_array

from market.config import limits
from market.config.file_options import SERVER_FIELDS, ContentOptions, squash
from market.errors import counted
from market.inputs import formats
from market.inputs.formats.logs import unserved
from market.inputs.headers import missing_column, note_columns, warn_of_unused
from market.inputs.records import Contents, RequestLog, StationCounts
from market.inputs.table import Column, Table, distinct, examples, extract, joined, matches, quoted
from market.inputs.time import Hourly, describe_span, read_hourly, spread, sum_by_hour, total
from market.inputs.values import (
    BYTES,
    distinct_names,
    look,
    read_measures,
    to_floats,
    unit_fix,
    unit_in_header,
    warn_of_lookalikes,
)
from market.trace import Trace

PLAUSIBLE_GB = 1_000
_REQUEST_LINE = r"^(?P<method>[A-Z]+) (?P<url>\S.*?)(?: HTTP/[\d.]+)?$"
_WHOLE_ADDRESS = r"^(?i:https?|ftp)://(?:[^/@]*@)?(?P<host>[^/:?]+)"
_RANGE = r"(?P<asked>=?)(?P<start>\d{0,15})-(?P<end>\d{0,15})(?:/(?P<total>\d{1,15}))?"


def read_contents(
    path: Path,
    options: ContentOptions,
    stations: Sequence[str] = (),
    stations_are_invented: bool = False,
    volume: str | None = None,
) -> Contents:
    """Read a catalogue, or count a request log into one.

    Parameters
    ----------
    path : Path
        The file, or a glob such as `access.log*` whose files are joined.
    options : ContentOptions
        How to read it. A scenario's `catalogue` will do.
    stations : sequence of str, optional
        The names of the map's stations, for a file that says where each request was made.
        By default, the stations are those that the file names.
    stations_are_invented : bool, optional
        Whether the map's names give way to the file's own, if it uses none of them.
    volume : {"total", "per_user"}, optional
        What the file's counts are of. By default, their header tells.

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
    >>> from market.config.file_options import ContentOptions
    >>> _ = Path("views.csv").write_text("page,views,size_mb\\nnews,30,2\\nfilm,10,900\\n")
    >>> contents = read_contents(Path("views.csv"), ContentOptions())
    >>> contents.names, contents.size_gb.tolist()
    (['news', 'film'], [0.002, 0.9])
    """
    table = formats.read(path, options)
    if "content" not in table.columns:
        raise missing_column(table, "the content's name", "content")
    _read_requests(table, options)
    hourly = read_hourly(table, options, "popularity")
    on_map = set(map(look, stations))
    if column := table.columns.get("station"):
        own = [name for name in distinct_names(column)[0].to_pylist() if name]
        if not stations or (stations_are_invented and on_map.isdisjoint(map(look, own))):
            stations, on_map = sorted(own, key=_natural_order), set()
    hourly = _locate(table, options, stations, hourly)
    note_columns(table)
    warn_of_unused(table, options, stations)
    names, codes = _names(table, hourly.hours)
    limits.check(len(names), limits.CONTENTS, f"contents in {path}", "Keep the most popular.")
    if len(names) == len(codes) > 1:
        _warn_of_single_rows(table, hourly)

    popularity = sum_by_hour(table, "popularity", hourly, codes)
    summary = f"{counted(len(names), 'content')} with a popularity of {total(popularity)}"
    (owners, provider), size_gb = _providers(table, names, codes), _sizes(table, names, codes)
    if table.is_server_log and "size_gb" not in {*table.columns, *options.columns}:
        table.warnings.append("The log gives no sizes, so they are drawn.")
    if not (kept := _with_size(table, names, size_gb, popularity)).all():
        names, provider, size_gb = names.filter(kept), provider[kept], size_gb[kept]
    log, by_station = _in_order(table, hourly, codes, kept)
    if not on_map:
        log, by_station = log and RequestLog(log.contents, log.hour_start), None
    counts = table.columns.get("popularity")
    all_users = not (counts and squash(counts.name) == "popularity")
    trace = _trace(table, hourly, codes, kept, volume == "total" if volume else all_users)
    source = table.source(f"{summary}, {describe_span(hourly.clock)}")
    stations = list(stations) if "station" in table.columns else []
    catalogue = names, owners, provider, size_gb
    return Contents(source, *catalogue, trace, stations, hourly.clock, all_users, log, by_station)


def _natural_order(name: str) -> list[str | int]:
    """Puts `s2` before `s10`."""
    parts = re.split(r"(\d{1,100})", name)
    return [int(part) if at % 2 else part for at, part in enumerate(parts)]


def _trace(
    table: Table, hourly: Hourly, codes: np.ndarray, kept: np.ndarray, are_totals: bool
) -> Trace:
    is_whole = are_totals and not (hourly.amounts % 1).any()
    rows, hours, amounts = spread(table, hourly, is_whole=is_whole)
    rows = np.arange(len(codes))[rows]
    micros = ((hourly.times.minutes % 60 * 60 + hourly.times.seconds) * 1e6).round()
    micros = np.minimum(micros, 3_599_999_999).astype(np.uint32)[rows] * (not hourly.is_spread)
    moments = hours * 3_600_000_000 + micros
    order = np.argsort(moments, kind="stable")
    order = order[(kept[codes[rows]] & (amounts > 0))[order]]
    starts = np.searchsorted(hours[order], np.arange(hourly.clock.hours + 1 if hourly.clock else 2))
    places = table.parsed.get("station")
    has_counts = "popularity" in table.columns or (amounts[order] != 1).any()
    files = np.searchsorted(list(table.parts), table.rows[rows])
    return Trace(
        starts,
        (np.cumsum(kept) - 1).astype(np.int32)[codes[rows[order]]],
        station=None if places is None else places[rows[order]],
        microsecond=micros[order] if micros.any() else None,
        count=amounts[order] if has_counts else None,
        ties_in_order=not ((np.diff(moments) < 0) & (np.diff(files) == 0)).any(),
    )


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


def _providers(table: Table, names: pa.Array, codes: np.ndarray) -> tuple[list[str], np.ndarray]:
    """The providers, and each content's. It is enough that one of its rows names one."""
    provider = np.full(len(names), -1, np.int32)
    if "provider" not in table.columns:
        return [], provider
    column = table.columns["provider"]
    owners, owner_codes = distinct_names(column)
    rows = np.flatnonzero(~column.empty())
    owned, first, inverse = np.unique(codes[rows], return_index=True, return_inverse=True)
    owner = owner_codes[rows[first]]
    disputed = np.zeros(len(names), bool)
    disputed[codes[rows[owner_codes[rows] != owner[inverse]]]] = True
    _warn(table, names, disputed, "Took the first of several providers for {}")
    warn_of_lookalikes(table, owners.to_pylist(), "provider")
    used, provider[owned] = np.unique(owner, return_inverse=True)
    _warn(table, names, provider < 0, "A provider is dealt to {} with none")
    return owners.take(used).to_pylist(), provider


def _sizes(table: Table, names: pa.Array, codes: np.ndarray) -> np.ndarray:
    """Each content's largest size, since logs also record responses that were cut short."""
    sizes, (largest, least) = table.parsed["size_gb"], np.full((2, len(names)), np.nan)
    np.fmax.at(largest, codes, sizes)
    np.fmin.at(least, codes, sizes)
    _warn(table, names, least < largest, "Took the largest of several sizes for {}")
    return largest


def _read_requests(table: Table, options: ContentOptions) -> None:
    """Keep the rows that ask for a content, name it in full, and parse the sizes into GB."""
    _split_request_lines(table, options)
    rows = table.rows
    for reason, which in unserved(dict(table.columns)):
        table.leave_out(which[np.isin(rows, table.rows)], reason)
    table.leave_out(table.columns["content"].empty(), "with no content name")
    _add_query(table)
    _add_host(table, options)
    sizes = table.parsed["size_gb"] = _read_sizes(table, options)
    is_part = np.full(len(sizes), bool({"range", "range_start"} & table.columns.keys()))
    if "status" in table.columns:
        statuses, codes = distinct(table.columns["status"].text)
        sizes[~matches(statuses, "20[036]")[codes]] = np.nan  # the rest carry no content
        is_part = matches(statuses, "206")[codes]
    if is_part.any():
        _join_ranges(table, is_part)


def _split_request_lines(table: Table, options: ContentOptions) -> None:
    """Part cells such as `GET /a?b HTTP/1.1`, and prefer them to a path with no query string."""
    column = table.columns["content"]
    line = table.columns.pop("request", column)
    if matches(line.text[:1000], r"[A-Z]+ (?:/|\w+://).*").mean() > 0.5:
        table.is_server_log = True
        parts = extract(line.text, _REQUEST_LINE)
        table.columns.setdefault("method", Column(line.name, parts["method"]))
        named = "content" in (column.name, *options.columns)
        if line.name == column.name or not (named or matches(column.text, r".*(\?|://).*").any()):
            table.columns["content"] = Column(line.name, parts["url"])


def _add_query(table: Table) -> None:
    """Tell apart one path with different query strings, or warn that the log cannot."""
    column = table.columns["content"]
    if query := table.columns.get("query"):
        whole = joined("?", column.text, pc.ascii_ltrim(query.text, "?"))
        as_it_is = matches(query.text, "[-?]?") | matches(column.text, r".*\?.*")
        table.columns["content"] = Column(column.name, pc.if_else(as_it_is, column.text, whole))
    elif table.is_server_log:
        cut = pc.ends_with(column.text, "?").to_numpy(zero_copy_only=False)
        if cut.any() and not matches(column.text, r".*\?.+").any():
            table.warnings.append(
                f"The server cut the query string off {table.describe(table.rows[cut])}, so "
                "different contents may count as one. In Squid, set strip_query_terms off."
            )


def _add_host(table: Table, options: ContentOptions) -> None:
    """Tell apart the same path on several hosts, and fill a provider that is to be the host."""
    column, provider = table.columns["content"], table.columns.get("provider")
    host = table.columns.get("host")
    if provider and table.is_server_log and squash(provider.name) in SERVER_FIELDS["host"]:
        host = host or provider
    if host is None:
        return
    names, codes = distinct(host.text)
    names = pc.utf8_lower(pc.if_else(pc.equal(names, "-"), "", names))
    # Some logs give the client, or the machine that logs, as `host`. Few of those are domains.
    is_other = matches(names, r"[^.]+|[\d.:]+")[codes].mean() > 0.5
    if is_other and squash(host.name) == "host" and "host" not in options.columns:
        names = pa.repeat(pa.scalar("", names.type), len(names))
    named = set(names.to_pylist()) - {""}
    if len(named) > 1:
        whole = joined("", names.take(codes), column.text)
        is_path = pc.starts_with(column.text, "/")
        table.columns["content"] = Column(column.name, pc.if_else(is_path, whole, column.text))
    if provider and provider.name == host.name:
        urls, url_codes = distinct(column.text)
        own = pc.utf8_lower(extract(urls, _WHOLE_ADDRESS)["host"]).take(url_codes)  # a proxy's
        own = pc.if_else(pc.equal(own, ""), names.take(codes), own)
        table.columns["provider"] = Column(host.name, own)
    elif not provider and (named or "://" in column[0]):
        setting = table.setting("columns.provider", f'"{host.name}"')
        table.notes.append(f"To make each host a provider, set {setting}.")


def _read_sizes(table: Table, options: ContentOptions) -> np.ndarray:
    if (column := table.columns.get("size_gb")) is None:
        if options.size_unit:
            raise missing_column(table, "the size, though catalogue.size_unit is set,", "size_gb")
        return np.full(len(table.rows), np.nan)
    unit = options.size_unit or unit_in_header(column.name, BYTES)
    unit = unit or ("bytes" if table.is_server_log else None)
    # Mapping a column to size_gb says that it is in GB, unless its numbers are those of bytes.
    mapped = unit is None and "size_gb" in options.columns
    sizes = read_measures(table, column, BYTES, "gb" if mapped else unit, "gb")
    if mapped:
        table.refuse(sizes > PLAUSIBLE_GB, column, f"is hardly in GB. {unit_fix(table)}")
    return sizes


def _join_ranges(table: Table, is_part: np.ndarray) -> None:
    """A content reaches to the end of its last range, and a range from 0 is a new request."""
    columns, sizes = table.columns, table.parsed["size_gb"]
    ranges = [columns[ours].text for ours in ("range_start", "range_end") if ours in columns]
    if "range_start" in columns:
        text = joined("-", *ranges, "")
    else:
        text = columns["range"].text if "range" in columns else pa.repeat("", len(sizes))
    part = extract(text, _RANGE)
    start, end, total = (to_floats(part[name]) for name in ("start", "end", "total"))
    is_ranged = is_part & ~(np.isnan(start) & np.isnan(end))
    if "status" in columns and (unknown := is_part & ~is_ranged).any():
        share = np.nansum(sizes[unknown]) / (np.nansum(sizes) or 1)
        table.warnings.append(
            f"{table.describe(table.rows[unknown])} with {share:.1%} of the bytes had the status "
            "206, a part of a content, but no range. Each counts as a request for a content of "
            "that part's size, which understates sizes and overstates requests. Log the ranges."
        )
    if "size_gb" in columns and is_ranged.any():
        # A client may ask for more than there is, or for all that is left.
        is_open = matches(part["asked"], "=") | np.isnan(end)
        reach = np.where(is_open, np.fmin(end + 1, start + sizes * 1e9), np.fmax(end + 1, total))
        reach[np.isnan(start)] = np.nan  # the last so many bytes
        names, codes = distinct(columns["content"].text.filter(is_ranged))
        whole = np.full(len(names), np.nan)
        np.fmax.at(whole, codes, reach[is_ranged] / 1e9)
        sizes[is_ranged] = whole[codes]
    table.leave_out(is_ranged & (start != 0), "that only continue a request, in a later range")
