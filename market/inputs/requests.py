"""Which of a log's requests count, what each asks for, and their order."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.inputs.formats.logs import unserved
from market.inputs.hours import Hourly
from market.inputs.records import RequestLog
from market.inputs.table import Column, Table, distinct, extract, matches

_REQUEST_LINE = r"^(?P<method>[A-Z]+) (?P<url>\S.*?)(?: HTTP/[\d.]+)?$"
_WHOLE_ADDRESS = r"^(?i:https?|ftp)://(?:[^/@]*@)?(?P<host>[^/:?]+)"


def keep_served(table: Table) -> None:
    """Keep the GET requests with a status below 400, where the table has those columns."""
    column = table.columns["content"]
    if table.is_server_log and column.name.lower() == "request":
        whole = matches(column.text, r"[A-Z]+ .*")  # nginx's $request, such as GET / HTTP/1.1
        if whole.any():
            parts = extract(column.text, _REQUEST_LINE)
            table.columns["content"] = Column(column.name, parts["url"])
            table.columns.setdefault("method", Column(column.name, parts["method"]))
    rows = table.rows
    for reason, which in unserved({ours: column.text for ours, column in table.columns.items()}):
        table.leave_out(which[np.isin(rows, table.rows)], reason)


def name_by_host(table: Table) -> None:
    """Tell apart the same path on several hosts, and fill a provider that is to be the host."""
    if "host" not in table.columns:
        return
    column, host = table.columns["content"], table.columns["host"]
    provider = table.columns.get("provider")
    hosts = host.text if host.empty().all() else pc.utf8_lower(host.text)
    named = hosts.filter(~host.empty()).unique()
    if len(named) > 1:
        joined = pc.binary_join_element_wise(hosts, column.text, pa.scalar("", hosts.type))
        is_path = pc.starts_with(column.text, "/")
        table.columns["content"] = Column(column.name, pc.if_else(is_path, joined, column.text))
    if provider and provider.name == host.name:
        urls, codes = distinct(column.text)
        own = pc.utf8_lower(extract(urls, _WHOLE_ADDRESS)["host"]).take(codes)  # as a proxy has it
        table.columns["provider"] = Column(host.name, pc.if_else(pc.equal(own, ""), hosts, own))
    elif not provider and (len(named) or "://" in column[0]):
        setting = table.setting("columns.provider", f'"{host.name}"')
        table.notes.append(f"To make each host a provider, set {setting}.")


def in_order(
    hourly: Hourly, codes: np.ndarray, kept: np.ndarray, stations: np.ndarray | None
) -> RequestLog:
    """The requests for the contents that are `kept`, where row i asks for `codes[i]`."""
    assert hourly.clock
    times = hourly.times
    # Complex numbers sort by their real part first, and a stable sort is quick on what is nearly
    # in order already.
    order = np.argsort(times.minutes + 1j * times.seconds, kind="stable")
    order = order[kept[codes[order]]]
    contents = (np.cumsum(kept) - 1).astype(np.int32)[codes[order]]
    starts = np.searchsorted(times.minutes[order], 60 * np.arange(hourly.clock.hours + 1))
    return RequestLog(
        contents, starts.astype(np.int64), None if stations is None else stations[order]
    )
