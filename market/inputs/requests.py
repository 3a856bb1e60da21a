"""What a log's rows mean: which are requests, what each asks for, and what it tells of a size."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.config.file_options import SERVER_FIELDS, ContentOptions, squash
from market.inputs.formats.logs import unserved
from market.inputs.headers import missing_column
from market.inputs.table import Column, Table, distinct, extract, joined, matches
from market.inputs.values import BYTES, read_measures, to_floats, unit_fix, unit_in_header

PLAUSIBLE_GB = 1_000
_REQUEST_LINE = r"^(?P<method>[A-Z]+) (?P<url>\S.*?)(?: HTTP/[\d.]+)?$"
_WHOLE_ADDRESS = r"^(?i:https?|ftp)://(?:[^/@]*@)?(?P<host>[^/:?]+)"
_RANGE = r"(?P<asked>=?)(?P<start>\d{0,15})-(?P<end>\d{0,15})(?:/(?P<total>\d{1,15}))?"


def read_requests(table: Table, options: ContentOptions) -> None:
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
