"""The name of a content, from the parts of its address that a log gives."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.config.file_options import SERVER_FIELDS, ContentOptions, squash
from market.errors import listing
from market.inputs.cells import TEXT, distinct, extract, joined, lengths, mask, matches
from market.inputs.columns import Column, merged, paired
from market.inputs.headers import REQUEST_LINE
from market.inputs.table import Table

_SIGNING = (
    r"x-(?:amz|goog)-[\w-]+|(?:access_|auth_|__)?token(?:__)?|expires?|expiry|signature|sig|hmac|"
    r"key-pair-id|awsaccesskeyid|googleaccessid|hdnts|hdntl|hdnea|auth_key|wssecret|txsecret"
)
# Signatures also use these, but on their own they may name a content.
_BESIDE_SIGNING = r"policy|md5|sign|exp|timestamp|keyname|urlprefix|wstime|txtime|s[epvtr]|spr|sip"
_BESIDE_SIGNING += r"|srt|ss|sk(?:oid|tid|[tesv])"  # Azure's shared access signatures
_REQUEST_PARTS = r"^(?P<method>[A-Z]+) (?P<url>\S.*?)(?: HTTP/[\d.]+)?$"
_WHOLE_ADDRESS = r"(?s)^(?i:https?|ftp)://(?:[^/@]*@)?(?P<host>[^/?]+)(?P<path>.*)"
_LEAST_TO_JUDGE = 20  # requests, before it is odd that none of them repeats


class QueryFilter:
    """Takes parameters out of addresses as they are read, since signed ones never repeat."""

    def __init__(self, ignore_query: bool | list[str]) -> None:
        self._ignores_all = ignore_query is True
        self._asked = (
            "|".join(map(re.escape, ignore_query)) if isinstance(ignore_query, list) else ""
        )
        self._dropped: set[str] = set()

    def __call__(self, ours: str, cells: pa.Array) -> pa.Array:
        if ours == "query":
            return self._filtered(pc.ascii_ltrim(cells, "?"))
        if ours not in ("content", "request"):
            return cells
        if not (has_query := mask(pc.match_substring(cells, "?"))).any():
            return cells
        addresses, codes = distinct(cells.filter(has_query))
        path, query, end = extract(
            addresses, r"(?s)^(?P<path>[^?]*)\?(?P<query>.*?)(?P<end>(?: HTTP/[\d.]+)?\s*)$"
        ).values()
        kept = self._filtered(query)
        is_gone = (lengths(kept) == 0) & ((lengths(query) > 0) | self._ignores_all)
        whole = joined("", pc.if_else(is_gone, path, joined("?", path, kept)), end)
        return pc.replace_with_mask(cells, has_query, whole.take(codes))

    def _filtered(self, queries: pa.Array) -> pa.Array:
        if self._ignores_all or not len(queries):
            return pa.repeat(pa.scalar("", TEXT), len(queries))
        lists = pc.split_pattern(queries, "&")
        pairs, starts = lists.values, lists.offsets.to_numpy()
        names, codes = distinct(pc.list_element(pc.split_pattern(pairs, "=", max_splits=1), 0))
        drop = matches(names, _SIGNING)[codes]
        is_signed = np.repeat(np.logical_or.reduceat(drop, starts[:-1]), np.diff(starts))
        drop |= is_signed & matches(names, _BESIDE_SIGNING)[codes]
        if self._asked:
            drop |= matches(names, self._asked)[codes]
        self._dropped.update(names.take(np.unique(codes[drop])).to_pylist())
        starts = np.append(0, np.cumsum(~drop))[starts]
        kept = pa.ListArray.from_arrays(starts.astype(np.int32), pairs.filter(~drop))
        return pc.binary_join(kept, pa.scalar("&", TEXT))

    def notes(self) -> list[str]:
        names = listing(sorted(self._dropped), 12)
        return [f"These parameters are no part of a content's name: {names}."] if names else []


def split_request_lines(table: Table, options: ContentOptions) -> None:
    """Part cells such as `GET /a?b HTTP/1.1`, and prefer them to a path with no query string."""
    column = table.columns["content"]
    line = table.columns.pop("request", column)
    if matches(line.cells[:1000], REQUEST_LINE)[line.codes[:1000]].mean() > 0.5:
        table.is_server_log = True
        line, parts = replace(line, untrimmed=None), extract(line.cells, _REQUEST_PARTS)
        table.columns.setdefault("method", line.with_cells(parts["method"]))
        named = "content" in (column.name, *options.columns)
        if line.name == column.name or not (named or column.fits(r".*(\?|://).*").any()):
            table.columns["content"] = line.with_cells(parts["url"])


def add_query(table: Table) -> None:
    """Tell apart one path with different query strings."""
    column, query = table.columns["content"], table.columns.get("query")
    if query and not matches(query.cells, "-?").all():
        paths, queries, codes = paired(column, query)
        as_it_is = matches(queries, "-?") | matches(paths, r".*\?.*")
        whole = pc.if_else(as_it_is, paths, joined("?", paths, queries))
        table.columns["content"] = merged(column.name, whole, codes)


def cut_queries(table: Table) -> np.ndarray:
    """The rows whose query the server cut off, so that nobody can tell which content they want."""
    column = table.columns["content"]
    asking = column.cells.filter(pc.match_substring(column.cells, "?"))
    if not (len(asking) and matches(asking, r"(?:/|\w+://).*\?").all()):
        return np.zeros(len(table.rows), bool)
    is_cut = column.fits(r".*\?")
    table.warnings.append(
        f"The server cut the query string off {table.describe(table.rows[is_cut])}, so those "
        "always miss. In Squid, set strip_query_terms off."
    )
    return is_cut


def refuse_unique_queries(table: Table, options: ContentOptions) -> None:
    """A parameter that differs in every request is likelier a session's than a content's."""
    names, requests = table.columns["content"].cells, len(table.rows)
    if requests < _LEAST_TO_JUDGE or len(names) < 0.9 * requests or options.ignore_query == []:
        return
    paths = len(pc.unique(pc.list_element(pc.split_pattern(names, "?", max_splits=1), 0)))
    if paths <= requests / 2:
        sample = " ".join(names[:100].to_pylist())
        keys = listing(dict.fromkeys(re.findall(r"[?&]([A-Za-z_][\w-]{0,19})=", sample)), 6)
        raise table.error(
            f"{requests:,} requests have {len(names):,} different addresses, but only {paths:,} "
            "paths, so hardly any would hit. List the parameters that do not name a content in "
            f"catalogue.ignore_query{f' (among {keys})' if keys else ''}, or set it to true to "
            "ignore all, or to [] if the contents do differ."
        )


def add_host(table: Table, options: ContentOptions) -> None:
    """Give one name to each content of each host, and fill a provider that is to be the host."""
    column, provider = table.columns["content"], table.columns.get("provider")
    host = table.columns.get("host")
    if provider and table.is_server_log and squash(provider.name) in SERVER_FIELDS["host"]:
        host = host or provider
    is_provider = host and provider and provider.name == host.name
    told = host and _told_hosts(table, options, host)
    has_whole = mask(pc.match_substring(column.cells, "://")).any()
    if told and len(told.cells) > 1:
        addresses, hosts, codes = paired(column, told)
    elif has_whole or is_provider:
        addresses, codes = column.cells, column.codes
        hosts = pa.repeat(told.cells[0] if told else pa.scalar("", TEXT), len(addresses))
    else:
        return
    parts = extract(addresses, _WHOLE_ADDRESS)
    is_whole = lengths(parts["host"]) > 0
    hosts = pc.if_else(is_whole, _plain_hosts(parts["host"]), hosts)
    paths, is_bare = pc.if_else(is_whole, parts["path"], addresses), lengths(hosts) == 0
    lacks_slash = ~is_bare & ~mask(pc.starts_with(paths, "/"))  # as Akamai's paths do
    paths = pc.if_else(lacks_slash, joined("", "/", paths), paths)
    if is_bare.any():  # a path alone is of the host that has most of the same paths
        sharing = hosts.filter(~is_bare & mask(pc.is_in(paths, paths.filter(is_bare))))
        if len(sharing):
            own, counts = pc.value_counts(sharing).flatten()
            hosts = pc.if_else(is_bare, own[int(np.argmax(counts))], hosts)
    places = distinct(keys := joined("", hosts, paths))[1]
    are_several = np.count_nonzero(lengths(pc.unique(hosts))) > 1
    names = pc.if_else(~is_whole & ~is_bare & are_several, keys, addresses)
    names = pc.replace_substring_regex(names, r"^(\w+://)[^/@]*@", r"\1")  # a user and password
    first_spellings = names.take(np.unique(places, return_index=True)[1])
    table.columns["content"] = merged(column.name, first_spellings.take(places), codes)
    if host and is_provider:
        owners = pc.replace_substring_regex(hosts, r":\d+$", "")
        table.columns["provider"] = merged(host.name, owners, codes)
    elif host and are_several and not provider:
        setting = table.setting("columns.provider", f'"{host.name}"')
        table.notes.append(f"To make each host a provider, set {setting}.")


def _plain_hosts(hosts: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(pc.utf8_lower(hosts), r"^-$|\.?(?::80|:443)?$", "")


def _told_hosts(table: Table, options: ContentOptions, column: Column) -> Column | None:
    """None where `host` is the client or the machine that logs, as some logs have it."""
    hosts = column.with_cells(_plain_hosts(column.cells))
    if squash(column.name) != "host" or "host" in options.columns:
        return hosts
    is_numbered = matches(hosts.cells, r"[\d.:]+|[^.]*:[^.]*:.*")
    is_no_domain = hosts.by_row(is_numbered | matches(hosts.cells, "[^.]+"))
    if is_no_domain.mean() > 0.5 or is_numbered.sum() > 20 or "logname" in table.header:
        setting = table.setting("columns.host", f'"{column.name}"')
        table.notes.append(
            f"{column.name!r} seems to name clients or machines. If not, set {setting}."
        )
        return None
    return hosts
