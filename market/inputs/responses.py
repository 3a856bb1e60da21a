"""What a log's responses say: which are requests, what they sent, and how long it stays fresh."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.config.file_options import CONTENTS, ContentOptions, squash
from market.errors import counted
from market.inputs.cells import TEXT, extract, matches, to_floats
from market.inputs.columns import Column
from market.inputs.headers import missing_column, plain_keyword
from market.inputs.table import Table
from market.inputs.values import BYTES, read_measures, read_numbers, unit_fix, unit_in_header
from market.trace import WHOLE

PLAUSIBLE_BYTES = 1e12
PROBE_BYTES = 2
HEADER_BYTES = 2_000  # at most, in the logs that count them
UNKNOWN_PARTS = 0.1  # the share of the bytes that may be in parts which cannot be told apart
CONTINUES = -1  # in `first_byte`, until the rows are in order: where the last part ended
# The cells that fetch no content, and what is said of their rows.
_UNSERVED = [
    ("method", r"[a-z_-]{4,}|put|pri|ban|-", "whose method is not GET"),
    ("status", r"[4-9]\d\d|0|-", "with a status of 400 or more, or none"),
    ("status", r"1\d\d|30[0-35-9]", "with a redirect or a 1xx response"),
]
_RANGE = r"(?P<start>\d{0,15})-(?P<end>\d{0,15})(?:/(?P<total>\d{1,15}))?(?P<more>, ?\d*-)?"
_NOT_STORED = r".*\b(?:no-store|(?:no-cache|private)(?:[^=].*)?$).*"  # with =, of some headers only
_PASSED = r".*(?:pass|dynamic|no_?store|no_?cache|noconfig|uncacheable).*"
# Fastly lists a status for each cache on the way, with the edge's last.
_HIT = (
    r"(?:.*,)?[^,]*hit[^,]*|1(?:\.0)?|true|stale|updating|revalidated|.*refresh_unmodified.*|"
    r"response_from_cache.*|byte_range_caching"
)


def keep_requests(table: Table) -> None:
    """Leave out the rows that fetch no content, each under one reason."""
    columns = table.columns
    for ours in columns.keys() & {"method", "status"}:
        cells = map(plain_keyword, columns[ours].cells.to_pylist())
        columns[ours] = columns[ours].with_cells(pa.array(cells, TEXT))
    gone = np.zeros(len(table.rows), bool)
    for ours, pattern, reason in _UNSERVED:
        if column := columns.get(ours):
            failed = column.fits(pattern) | (column.empty() & columns["content"].empty())
            table.report_left_out(table.rows[failed & ~gone], reason)
            gone |= failed
    if gone.all():
        raise table.error(f"no {table.row_noun} fetches a content. {' '.join(table.warnings)}")
    table.keep(~gone)
    for ours, pattern in ("method", "get"), ("status", r"2\d\d|304"):
        if column := columns.get(ours):
            table.leave_out_blanks(column.by_row(~matches(column.cells, pattern)), ours)
    table.leave_out_blanks(columns["content"].empty(), "content")


def read_freshness(table: Table, always_miss: np.ndarray) -> None:
    """Parse each row's `lifetime_s` and `was_hit`, where the log tells them (RFC 9111)."""
    columns, never = table.columns, always_miss
    if (status := columns.get("cache_status")) and not matches(status.cells, "-?").all():
        never = never | status.fits(_PASSED)
        table.parsed["was_hit"] = status.fits(_HIT) & ~never
    if cacheable := columns.get("cacheable"):
        never = never | cacheable.fits(r"0(?:\.0)?|false|no")
    seconds = np.array(np.nan, np.float32)
    for ours, directive in ("max_age", "max-age"), ("s_maxage", "s-maxage"):  # the later wins
        if control := columns.get("cache_control"):
            found = extract(control.cells, rf'(?i)(?:^|[^\w-]){directive}="?(?P<s>\d{{1,15}})')
            given = to_floats(found["s"]).astype(np.float32)[control.codes]
            seconds = np.where(np.isnan(given), seconds, given)
        if ours in columns:
            given = np.maximum(read_numbers(table, columns[ours]), 0).astype(np.float32)
            seconds = np.where(np.isnan(given), seconds, given)
    if control:
        never = never | control.fits(_NOT_STORED)
    if never.any() or not np.isnan(seconds).all():
        lifetime_s = np.where(never, 0, np.nan_to_num(seconds, nan=np.inf, posinf=np.inf))
        table.parsed["lifetime_s"] = lifetime_s
        uncached = counted(int((lifetime_s == 0).sum()), table.row_noun)
        table.notes.append(f"Copies last as long as the log allows; {uncached} may not be cached.")


def read_bytes(table: Table, options: ContentOptions, contents: int) -> np.ndarray:
    """Each content's whole size in bytes, or NaN. Parses `sent` and any `first_byte`."""
    columns, content = table.columns, table.parsed["content"]
    whole = np.full(contents, np.nan)
    is_empty, is_part = np.zeros((2, len(content)), bool)
    if status := columns.get("status"):
        is_empty = status.by_row(~matches(status.cells, "20[036]"))
        is_part = status.fits("206")
    ranges = _read_ranges(table, is_part if status else None)
    is_part[ranges[0]] = True
    sent, stated = _read_sizes(table, options)
    if stated is not None:
        np.fmax.at(whole, content, stated)
        if sent is None:
            sent = np.where(is_part, np.nan, stated) if is_part.any() else stated
    sent = np.full(len(content), np.nan) if sent is None else sent
    if column := columns.get("content_length"):  # which leaves out the headers that some logs count
        length = _whole_numbers(column)
        length[length == 0] = np.nan
        sent = np.fmin(sent, length)
        np.fmax.at(whole, content, np.where(is_part | is_empty, np.nan, length))
    sent[is_empty] = 0
    np.fmax.at(whole, content, np.where(is_part, np.nan, sent) if is_part.any() else sent)
    whole[content[np.isnan(sent) & (whole == 0)[content]]] = np.nan
    table.parsed["sent"] = sent
    if is_part.any():
        _place_parts(table, options, is_part, ranges, whole)
    if "amount" in table.parsed and not _is_total(columns.get("sent_bytes")):
        sent[~is_empty & ~is_part] = np.nan
    return whole


def _is_total(column: Column | None) -> bool:
    """Beside a count, `bytes_sent` is of all those requests, and `bytes` is the content's size."""
    return column is not None and "sent" in squash(column.name)


def _read_sizes(table: Table, options: ContentOptions) -> list[np.ndarray | None]:
    """By row, the bytes that were sent, and the size that is stated for the whole content."""
    sent, size = table.columns.get("sent_bytes"), table.columns.get("size_gb")
    if not (sent or size) and options.size_unit:
        raise missing_column(table, "the size, though catalogue.size_unit is set,", "size_gb")
    found: list[np.ndarray | None] = [None, None]
    for column in filter(None, (sent, size)):
        unit: str | None = options.size_unit if column is (size or sent) else None
        unit = unit or unit_in_header(column.name, BYTES)
        unit = unit or ("bytes" if table.is_server_log or column is sent else None)
        # Mapping a column to size_gb says that it is in GB, unless its numbers are those of bytes.
        is_mapped = unit is None and "size_gb" in options.columns
        values = read_measures(table, column, BYTES, "gb" if is_mapped else unit, "bytes")
        if is_mapped:
            table.refuse(values > PLAUSIBLE_BYTES, column, f"is hardly in GB. {unit_fix(table)}")
        is_stated = column is size and bool(sent or squash(column.name) in CONTENTS["size_gb"])
        if table.is_server_log and not is_stated and not np.isnan(values).all():
            values[column.fits("-")] = 0  # as Apache writes it
        if column is sent and "amount" in table.parsed and _is_total(column):
            table.notes.append(f"{column.name!r} is taken as the total of each row's requests.")
            values = values / np.where(table.parsed["amount"] > 0, table.parsed["amount"], np.nan)
        found[is_stated] = values
    return found


def _whole_numbers(column: Column) -> np.ndarray:
    """NaN for anything else, as a header holds whatever a client or an origin sent."""
    values = to_floats(column.cells, matches(column.cells, r"\d{1,15}(?:\.0)?"))[column.codes]
    return values if column.numbers is None else np.fmax(values, column.numbers)


def _read_ranges(table: Table, is_part: np.ndarray | None) -> tuple[np.ndarray, ...]:
    """The rows that have a range; and of each its first and last byte and the total, or NaN."""
    columns = table.columns
    if "range_start" in columns:
        start = _whole_numbers(columns["range_start"])
        end = _whole_numbers(columns["range_end"]) if "range_end" in columns else start * np.nan
        found, codes = [start, end, start * np.nan], np.arange(len(start))
    elif "range" in columns:
        parts = extract(columns["range"].cells, _RANGE)
        parts["end"] = pc.if_else(pc.equal(parts["more"], ""), parts["end"], "")
        found = [to_floats(parts[name]) for name in ("start", "end", "total")]
        codes = columns["range"].codes
    else:
        return np.empty(0, int), *np.empty((3, 0))
    has_range = ~(np.isnan(found[0]) & np.isnan(found[1]))[codes]
    rows = np.flatnonzero(has_range if is_part is None else has_range & is_part)
    return rows, *(values[codes[rows]] for values in found)


def _place_parts(
    table: Table,
    options: ContentOptions,
    is_part: np.ndarray,
    ranges: tuple[np.ndarray, ...],
    whole: np.ndarray,
) -> None:
    """Find where in its content each part starts, and grow `whole` to hold the parts."""
    content, sent = table.parsed["content"], table.parsed["sent"]
    first = table.parsed["first_byte"] = np.zeros(len(content), np.int64)
    table.parsed["is_part"] = is_part
    rows, start, end, total = ranges
    is_last = np.isnan(start)  # "the last so many bytes"
    sent[rows] = np.fmin(sent[rows], np.where(is_last, end, np.maximum(end - start + 1, 0)))
    np.fmax.at(whole, content[rows], np.fmax(total, np.nan_to_num(start) + sent[rows]))
    first[rows] = np.where(is_last, np.fmax(whole[content[rows]] - sent[rows], 1), start)

    is_loose = is_part.copy()
    is_loose[rows] = False
    if options.size_gb:
        whole[content[is_loose & ~(whole > 0)[content]]] = options.size_gb * 1e9
    if "amount" not in table.parsed:  # counts have no order
        is_known = whole > PROBE_BYTES
        # A part that is larger than the whole shows that the size was of a response cut short.
        is_known[content[is_loose & (sent > whole[content] + HEADER_BYTES)]] = False
        first[is_loose & is_known[content] & ~np.isnan(sent)] = CONTINUES
    np.fmax.at(whole, content[is_loose], sent[is_loose])
    is_probe = table.parsed["is_probe"] = is_loose & (sent <= PROBE_BYTES)
    is_probe[rows] = (start == 0) & (end < PROBE_BYTES)
    _never_cache_parts(table, is_loose & (first != CONTINUES) & ~is_probe, whole)


def _never_cache_parts(table: Table, is_unknown: np.ndarray, whole: np.ndarray) -> None:
    if not is_unknown.any():
        return
    sent = table.parsed["sent"]
    sent = np.where(np.isnan(sent), whole[table.parsed["content"]], sent)
    weights = np.nan_to_num(sent, nan=1) * table.parsed.get("amount", 1)
    share = weights[is_unknown].sum() / (weights.sum() or 1)
    problem = (
        f"{table.describe(table.rows[is_unknown])} with {share:.1%} of the bytes had the status "
        "206, a part of a content, but neither a range nor the content's size, so nobody can tell "
        "a repeat from the next part."
    )
    fix = (
        "Log the Content-Range or Range header (catalogue.columns.range), or both the object's "
        "size and the bytes sent (size_gb and sent_bytes there), or set catalogue.size_gb."
    )
    if share > UNKNOWN_PARTS:
        raise table.error(f"{problem} {fix}")
    table.warnings.append(f"{problem} They always miss. {fix}")
    lifetime_s = table.parsed.get("lifetime_s", np.float32(np.inf))
    table.parsed["lifetime_s"] = np.where(is_unknown, 0, lifetime_s)


def finish_bytes(table: Table, whole: np.ndarray) -> None:
    """With the rows in order of time: place the parts with no range, and parse `sent_bytes`."""
    parsed = table.parsed
    if "first_byte" in parsed:
        _continue_parts(parsed, whole)
        is_probe = parsed.pop("is_probe") & (parsed["first_byte"] == 0)
        table.leave_out(is_probe, "that only probe a content for one or two bytes")
        if not parsed["first_byte"].any():
            del parsed["first_byte"]
    sent = parsed.pop("sent")
    if (sent < whole[parsed["content"]]).any() or not sent.all():
        parsed["sent_bytes"] = np.rint(np.nan_to_num(sent, False, WHOLE), out=sent).astype(np.int64)


def _continue_parts(parsed: dict[str, np.ndarray], whole: np.ndarray) -> None:
    """A part with no range starts where the last of its content at its station ended."""
    first, sent, content = parsed["first_byte"], parsed["sent"], parsed["content"]
    is_loose = first == CONTINUES
    rows = np.flatnonzero(parsed.pop("is_part") & np.isin(content, content[is_loose]))
    places = parsed["station"][rows].astype(np.int64) if "station" in parsed else 0
    ends: dict[int, float] = {}
    for row, key in zip(rows, places * len(whole) + content[rows], strict=True):
        if is_loose[row]:
            first[row] = ends.get(key, 0)
        if first[row] or sent[row] > PROBE_BYTES:
            end = first[row] + sent[row]
            ends[key] = end if end < whole[content[row]] - 0.5 else 0
