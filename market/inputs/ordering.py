"""From a table's parsed rows to a trace, in order of time."""

from itertools import pairwise

import numpy as np

from market.inputs.table import Table
from market.inputs.time import GOLDEN_RATIO, spread
from market.inputs.time.calendar import HOUR
from market.trace import Trace


def put_in_order(table: Table, hours: int, are_totals: bool) -> bool:
    """Sort the parsed rows, with ties as they stand. Says whether each file was in order."""
    parsed = table.parsed
    back = np.flatnonzero(parsed["moment"][1:] < parsed["moment"][:-1]) + 1
    files_start = np.searchsorted(table.rows, np.array([*table.parts], np.int32), "right")
    was_in_order, needs_sorting = bool(np.isin(back, files_start).all()), len(back) > 0
    del back
    if "length" in parsed:
        needs_sorting = True
        if are_totals and "amount" not in parsed:
            _deal_out_requests(parsed, was_in_order)
        else:
            is_whole = are_totals and not (parsed["amount"] % 1).any()
            rows, hour, amounts = spread(table, is_whole=is_whole)
            _take(table, rows)
            parsed["moment"], parsed["amount"] = hour * HOUR, amounts
        del parsed["length"]
    if "amount" in parsed:
        table.keep(parsed["amount"] > 0)
    moments = parsed.pop("moment")
    parsed["hour"] = (moments // HOUR).astype(np.min_scalar_type(hours))
    parsed["microsecond"] = np.remainder(moments, HOUR, out=moments).astype(np.uint32)
    del moments
    if needs_sorting:
        # By hour, which takes linear time, and then within each, which stays in the CPU's cache.
        order = np.argsort(parsed["hour"], kind="stable").astype(np.int32)
        for begin, end in pairwise(_hour_starts(parsed["hour"][order], hours)):
            rows = order[begin:end]
            rows[:] = rows[np.argsort(parsed["microsecond"][rows], kind="stable")]
        _take(table, order)
    return was_in_order


def _take(table: Table, rows: np.ndarray) -> None:
    table.rows = table.rows[rows]
    for name in table.parsed:
        table.parsed[name] = table.parsed[name][rows]


def _deal_out_requests(parsed: dict[str, np.ndarray], was_in_order: bool) -> None:
    """Give each request of a day or a span one of its hours, in the file's order if it has one."""
    begin = np.maximum(parsed["moment"], 0)
    share = np.arange(len(begin)) * GOLDEN_RATIO % 1
    if was_in_order:
        order = np.argsort(begin, kind="stable")
        before, after = (
            np.searchsorted(begin[order], begin[order], side) for side in ("left", "right")
        )
        share[order] = (np.arange(len(begin)) - before) / (after - before)
    length = np.where(parsed["length"] > HOUR, parsed["moment"] + parsed["length"] - begin, 0)
    parsed["moment"] = (begin + (share * length).astype(np.int64)) // HOUR * HOUR


def _hour_starts(hour: np.ndarray, hours: int) -> np.ndarray:
    return np.searchsorted(hour, np.arange(hours + 1, dtype=hour.dtype))


def to_trace(parsed: dict[str, np.ndarray], hours: int, ties_in_order: bool) -> Trace:
    return Trace(
        _hour_starts(parsed["hour"], hours),
        parsed["content"],
        station=parsed["station"].astype(np.int32) if "station" in parsed else None,
        microsecond=parsed["microsecond"] if parsed["microsecond"].any() else None,
        count=parsed.get("amount"),
        ties_in_order=ties_in_order,
        **{
            name: parsed.get(name) for name in ("sent_bytes", "first_byte", "lifetime_s", "was_hit")
        },
    )
