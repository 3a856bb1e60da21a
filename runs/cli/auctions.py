"""`clear`: one auction on a table of bids."""

import warnings
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

_UNSOLD = "(unsold)"


def clear(
    bids: Annotated[
        Path,
        Argument(metavar="BIDS.csv", help="Bidders in the first column, then one for each slot."),
    ],
    explain: Annotated[
        bool, Option("--explain", help="Show each step of the paper's ascending auction.")
    ] = False,
    solver: Annotated[str, Option(metavar="NAME", help="fast or ascending.")] = "fast",
    seed: Annotated[int, Option(metavar="N", min=0, help="Draws the order that breaks ties.")] = 0,
    decimal: Annotated[
        str | None, Option(metavar="MARK", help="The decimal mark, where the file leaves doubt.")
    ] = None,
) -> None:
    """Clear one auction: who wins each slot, and at what price."""
    import numpy as np

    from market import clearing
    from market.inputs import read_bids
    from runs.pages.explanation import explain_step
    from runs.text import columns, printable

    table = read_bids(bids, decimal)
    for caution in table.source.warnings:
        warnings.warn(caution, stacklevel=1)
    outcome = clearing.clear(table.amounts, solver=solver, seed=seed)
    if explain:
        steps: list[clearing.ascending.Step] = []
        outcome = clearing.ascend(table.amounts, np.zeros(len(table.slots)), seed, steps.append)
        for number, step in enumerate(steps, 1):
            print(printable(f"Step {number}\n{explain_step(step, table.bidders, table.slots)}\n"))

    rows: list[list[object]] = [["slot", "winner", "bid", "price"]]
    total = 0.0
    for slot, (row, price) in enumerate(zip(outcome.winners, outcome.prices, strict=True)):
        bid = table.amounts[row, slot] if row >= 0 else 0.0
        winner = table.bidders[row] if row >= 0 else _UNSOLD
        if row >= 0 and winner == _UNSOLD:
            winner = f"the bidder {winner!r}"
        rows.append([table.slots[slot], winner, f"{bid:.12g}", f"{price:.12g}"])
        total += bid
    print(f"{columns(rows)}\n\nTotal bid {total:.12g}, revenue {outcome.prices.sum():.12g}.")
