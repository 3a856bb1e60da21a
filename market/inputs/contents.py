"""A catalogue, or a log of requests: its contents, their providers and sizes, and the trace."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.config import limits
from market.config.file_options import ContentOptions, squash
from market.errors import counted, natural_order
from market.inputs import addresses, formats, hints, ordering, responses
from market.inputs.cells import distinct, matches
from market.inputs.columns import Column
from market.inputs.headers import missing_column
from market.inputs.quoting import examples, quoted
from market.inputs.records import Contents
from market.inputs.table import Table
from market.inputs.time import describe_span, note_repeats, read_clock, read_counts, total
from market.inputs.time.calendar import HOUR
from market.inputs.values import composed, look, warn_of_lookalikes


def read_contents(
    path: Path,
    options: ContentOptions,
    stations: Sequence[str] = (),
    stations_are_invented: bool = False,
    volume: str | None = None,
) -> Contents:
    """Read a catalogue, or a log of requests.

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
        Names, providers, sizes and popularity by hour, and the trace of the requests.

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
    queries = addresses.QueryFilter(options.ignore_query)
    table = formats.read(path, options, tidy=queries)
    if "content" not in table.columns:
        raise missing_column(table, "the content's name", "content")
    table.notes += queries.notes()
    counts_all_users = _counts_all_users(table)
    are_totals = volume == "total" if volume else counts_all_users
    if not are_totals:  # then it is no log
        table.max_left_out = 1
    addresses.split_request_lines(table, options)
    responses.keep_requests(table)
    clock, is_elapsed = read_clock(table, options)
    read_counts(table, "popularity")
    if "popularity" not in {*table.columns, *options.columns}:
        hints.refuse_unused_counts(table)
    stations = _locate(table, stations, stations_are_invented)
    hints.note_columns(table)
    hints.warn_of_unused(table, options, stations)
    stations = stations if "station" in table.parsed else []
    time_key = "columns.date" if "date" in table.columns else "columns.hour"
    for ours in ("hour", "date", "station"):  # to spare their memory
        table.columns.pop(ours, None)

    names = _read_names(table, options)
    if len(names) == len(table.rows) > 1:
        _warn_of_single_rows(table, time_key if clock else None, is_elapsed)
    provider_names, provider = _read_providers(table, len(names))
    whole = responses.read_bytes(table, options, len(names))
    _keep_sized(table, options, whole)
    table.columns.clear()

    hours = clock.hours if clock else 1
    ties_in_order = ordering.put_in_order(table, hours, are_totals)
    responses.finish_bytes(table, whole)
    if not (kept := whole != 0).all():
        names, provider, whole = names.filter(kept), provider[kept], whole[kept]
        table.parsed["content"] = (np.cumsum(kept, dtype=np.int32) - 1)[table.parsed["content"]]
    trace = ordering.to_trace(table.parsed, hours, ties_in_order)
    source = table.source(f"{_describe(table, len(names), are_totals)}, {describe_span(clock)}")
    catalogue = names, provider_names, provider, whole / 1e9
    return Contents(source, *catalogue, trace, list(stations), clock, counts_all_users)


def _counts_all_users(table: Table) -> bool:
    counts = table.columns.get("popularity")
    return not (counts and squash(counts.name) == "popularity")


def _describe(table: Table, contents: int, are_totals: bool) -> str:
    amounts = table.parsed.get("amount", np.ones(len(table.rows), bool))
    if "first_byte" in table.parsed:
        amounts = amounts[table.parsed["first_byte"] == 0]
    if are_totals:
        return f"{total(amounts)} requests for {counted(contents, 'content')}"
    return f"{counted(contents, 'content')} with a popularity of {total(amounts)}"


def _locate(table: Table, stations: Sequence[str], are_invented: bool) -> Sequence[str]:
    """Parse each row's place among the stations, and keep the rows that have one."""
    column = table.columns.get("station")
    if column is None or matches(column.cells, "-?").all():
        return stations
    column = composed(column)
    if squash(column.name) == "fastlyserver":  # the machines of one place share their cache
        column = column.with_cells(pc.replace_substring_regex(column.cells, r"^cache-.*-", ""))
    add_up = "To add all places up, set " + table.setting("columns.station", '""') + "."
    if not stations or are_invented:
        table.check(len(column.cells), limits.STATIONS, "stations", add_up)
    names = column.cells.to_pylist()
    reason, fix = "at no station on the map", "Add the stations to the map."
    if not stations or (are_invented and {*map(look, stations)}.isdisjoint(map(look, names))):
        stations = natural_order(set(names) - {"", "-"})
        warn_of_lookalikes(table, stations, "station")
        reason, fix = f"with no value in {quoted(column.name)}", "Fill them in."
    exact = {name: at for at, name in enumerate(stations)}
    looks = Counter(map(look, stations))
    alike = {look(name): at for name, at in exact.items() if looks[look(name)] == 1}
    found = np.array([exact.get(name, alike.get(look(name), -1)) for name in names], np.int32)
    unknown = examples(quoted(name.as_py()) for name in column.cells.filter(found < 0))
    if (found < 0).all():
        raise table.error(
            f"column {quoted(column.name)} holds {unknown}, and no station of network.sites, such "
            f"as {examples(map(quoted, stations[:3]))}. Pick the sites' column of names in "
            f"network.columns.station, or name them alike in both files. {add_up}"
        )
    table.parsed["station"] = found.astype(np.min_scalar_type(-len(stations)))[column.codes]
    if (found < 0).any():
        is_lost = table.parsed["station"] < 0
        amounts = table.parsed.get("amount", np.ones(len(is_lost), bool))
        share = amounts[is_lost].sum() / (amounts.sum() or 1)
        table.check_loss(table.rows[is_lost], share, f"{reason}: {unknown}", f"{fix} {add_up}")
        table.leave_out(is_lost, f"{reason}, with {share:.1%} of the requests")
    return stations


def _read_names(table: Table, options: ContentOptions) -> pa.Array:
    """The contents' names. Parses each row's `content`, and how long its copy may be kept."""
    addresses.add_query(table)
    responses.read_freshness(table, always_miss=addresses.cut_queries(table))
    table.columns["content"] = _with_ranked_spaces(table, composed(table.columns["content"]))
    addresses.add_host(table, options)
    if "amount" not in table.parsed:
        addresses.refuse_unique_queries(table, options)
    column = table.columns.pop("content")
    table.check(len(column.cells), limits.CONTENTS, "contents", "Keep a sample of them.")
    table.parsed["content"] = column.codes.astype(np.int32, copy=False)
    if "station" not in table.parsed:
        note_repeats(table, "popularity", table.parsed["content"])
    return column.cells


def _with_ranked_spaces(table: Table, column: Column) -> Column:
    """Spaces around a name are stray, unless one hour ranks it both with and without them."""
    if column.untrimmed is None or "amount" not in table.parsed:
        return column
    # Each station has its own ranking.
    hours = table.parsed["moment"] // HOUR * limits.STATIONS + table.parsed.get("station", 0)
    codes, spellings = column.codes, composed(column.untrimmed).codes
    order = np.lexsort((hours, codes))
    same_entry = (np.diff(codes[order]) == 0) & (np.diff(hours[order]) == 0)
    apart = np.zeros(len(column.cells), bool)
    apart[codes[order[1:][same_entry & (np.diff(spellings[order]) != 0)]]] = True
    _warn(table, apart, codes, "Kept both spellings of {} listed with and without outer spaces")
    text = pc.if_else(apart[codes], column.untrimmed.text, column.text)
    return composed(Column(column.name, *distinct(text)))


def _warn(table: Table, which: np.ndarray, codes: np.ndarray, message: str) -> None:
    """Report some contents by their rows. Their count goes at the `{}` in the message."""
    if which.any():
        rows = table.describe(table.rows[which[codes]])
        table.warnings.append(f"{message.format(counted(int(which.sum()), 'content'))}: {rows}.")


def _warn_of_single_rows(table: Table, time_key: str | None, is_elapsed: bool) -> None:
    has_counts = "amount" in table.parsed
    if not (has_counts or time_key or table.is_server_log):
        table.warnings.append(
            "Each content has one row, so all are equally popular. If a column holds their "
            "popularity, name it in catalogue.columns.popularity."
        )
    is_odd = "length" in table.parsed or (has_counts and is_elapsed)
    if time_key and is_odd and np.ptp(table.parsed["moment"]):
        unset = table.setting(time_key, '""')
        table.warnings.append(
            "Each content has one row, so it is requested only at that row's time. If those "
            f"are dates of release or running times, set {unset}."
        )


def _read_providers(table: Table, contents: int) -> tuple[list[str], np.ndarray]:
    """The providers, and each content's. It is enough that one of its rows names one."""
    provider, codes = np.full(contents, -1, np.int32), table.parsed["content"]
    if "provider" not in table.columns:
        return [], provider
    column = composed(table.columns["provider"])
    is_named, first_rows = ~column.empty(), np.full(contents, len(codes), np.int32)
    np.minimum.at(first_rows, codes[is_named], np.arange(len(codes), dtype=np.int32)[is_named])
    is_owned = first_rows < len(codes)
    provider[is_owned] = column.codes[first_rows[is_owned]]
    disputed = np.zeros(contents, bool)
    disputed[codes[is_named & (column.codes != provider[codes])]] = True
    _warn(table, disputed, codes, "Took the first of several providers for {}")
    _warn(table, ~is_owned, codes, "A provider is dealt to {} with none")
    used, provider[is_owned] = np.unique(provider[is_owned], return_inverse=True)
    warn_of_lookalikes(table, names := column.cells.take(used).to_pylist(), "provider")
    return names, provider


def _keep_sized(table: Table, options: ContentOptions, whole: np.ndarray) -> None:
    """Leave out the contents of which nothing was ever fetched, and report sizes in doubt."""
    codes = table.parsed["content"]
    if not {"size_gb", "sent_bytes"} & {*table.columns, *options.columns}:
        if table.is_server_log and not options.size_gb and np.isnan(whole).all():
            table.warnings.append(
                "The log gives no sizes, so they are drawn. Set catalogue.size_gb."
            )
    elif table.columns.keys() & {"size_gb", "sent_bytes"}:
        if not (whole > 0).any() and not (options.size_gb and np.isnan(whole).any()):
            drawn = table.setting("columns.size_gb", '""')
            raise table.error(f"every size is 0 or missing. Give sizes, or set {drawn}.")
        if not options.size_gb:
            _warn(table, np.isnan(whole), codes, "The median size is taken for {} with none")
    if (is_empty := whole == 0).any():
        reason = f"for {counted(int(is_empty.sum()), 'content')} of which no byte was ever sent"
        table.leave_out(is_empty[codes], reason)
