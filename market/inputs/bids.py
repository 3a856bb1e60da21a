"""A table of bids: bidders in the first column, and one column for each slot."""

from pathlib import Path

import numpy as np

from market.config import limits
from market.config.file_options import FileOptions, squash
from market.errors import InputError, counted
from market.inputs import formats
from market.inputs.columns import Column
from market.inputs.headers import Header, filled_width, looks_numeric, usual_width
from market.inputs.quoting import quoted
from market.inputs.records import Bids
from market.inputs.table import Rows, Table
from market.inputs.values import read_numbers, row_names, unique_names

# Above the bidders' names, these mark a header even if the slots are numbered.
_CORNERS = {"", "bidder", "bidders", "biddername", "bidderid", "bid", "bids", "buyer", "name", "id"}
_CORNERS |= {"block", "blocks", "blockid", "provider", "sp", "slot"}


class _BidColumns:
    """The first row that is as wide as the table is its header, unless it holds bids."""

    def find_header(self, head: Rows) -> Header:
        width = usual_width(head)
        at, row = next(
            (at, row)
            for at, row in enumerate(head)
            if filled_width(row) >= width or _is_bids(row[: filled_width(row)])
        )
        slots = row[1 : filled_width(row)]
        # An empty corner may be a bidder with no name, unless the slots count up.
        cornered = squash(row[0]) in _CORNERS and (_count_up(slots) or row[0].isalpha())
        if cornered or not any(map(looks_numeric, slots)):
            return Header(row, at)
        width = max(width, len(row))
        return Header(["bidder", *(f"slot {n}" for n in range(1, width))], at, in_file=False)

    def choose(self, table: Table) -> dict[str, int]:
        return {str(at) if at else "bidder": at for at in range(len(table.header))}


def _count_up(cells: list[str]) -> bool:
    return any(cells == [str(first + n) for n in range(len(cells))] for first in (0, 1))


def _is_bids(row: list[str]) -> bool:
    return len(row) > 1 and all(map(looks_numeric, row[1:]))


def read_bids(path: Path, decimal: str | None = None) -> Bids:
    """Read a table of bids, with a row for each bidder and a column for each slot.

    Parameters
    ----------
    path : Path
        The file.
    decimal : {".", ","}, optional
        The decimal mark, where the file does not settle it.

    Returns
    -------
    Bids
        The bidders' and slots' names, and the amounts, which are all finite.

    Raises
    ------
    InputError
        If the file cannot be read, or could be read in two ways. The message names the fix.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("bids.csv").write_text("bidder,north,south\\nfilms,12,4\\nmusic,8,7\\n")
    >>> read_bids(Path("bids.csv")).amounts.tolist()
    [[12.0, 4.0], [8.0, 7.0]]
    """
    if decimal not in (None, ".", ","):
        raise InputError(f'--decimal must be "." or ",", not {decimal!r}.')
    table = formats.read(path, FileOptions.model_validate({"decimal": decimal}), _BidColumns())
    bidders, *slots = table.columns.values()
    slots = [slot for slot in slots if slot.name or not slot.empty().all()]
    if not slots:
        raise table.error("no bids. Put bidders in the first column, and each slot in another.")
    amounts = np.column_stack([read_numbers(table, slot, most=limits.BID) for slot in slots])
    for slot, bids in zip(slots, amounts.T, strict=True):
        table.refuse(np.isnan(bids), slot, "is not a finite number. Write 0 for no bid.")
    _check_edges(table, bidders, slots)
    names = row_names(table, bidders, "bidder")
    slot_names = [slot.name or f"slot {number}" for number, slot in enumerate(slots, 1)]
    slot_names = unique_names(table, slot_names, "slot")
    source = table.source(f"{counted(len(names), 'bidder')} and {counted(len(slots), 'slot')}")
    return Bids(source, names, slot_names, amounts)


def _check_edges(table: Table, bidders: Column, slots: list[Column]) -> None:
    """Numbers in the first row or column may be names or bids."""
    names = bidders.text.to_pylist()
    unlabelled = not table.has_header or squash(bidders.name) not in _CORNERS
    if unlabelled and all(map(looks_numeric, names)):
        raise table.error(
            "the first column holds numbers, which may be bidders or bids. Put the bidders' names "
            "there, under the header 'bidder'."
        )
    titles = [slot.name for slot in slots]
    if all(map(looks_numeric, titles)) and not _count_up(titles):
        table.warnings.append(
            f"The row that starts with {quoted(bidders.name)} is taken as the header. If it holds "
            "bids, put a header above it."
        )
    if not table.has_header and len(slots) > 1 and _count_up([slot[0] for slot in slots]):
        table.warnings.append(
            f"Row {table.rows[0]} is taken as the bids of {quoted(names[0])}. If it is the header, "
            "write 'bidder' in its first cell."
        )
