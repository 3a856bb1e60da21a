"""A step of the ascending auction, in words."""

import numpy as np

from market.clearing.ascending import Step


def explain_step(step: Step, bidders: list[str], slots: list[str]) -> str:
    names = [*slots, "nothing"]
    prices = ", ".join(
        f"{name} = {price:.12g}" for name, price in zip(slots, step.prices, strict=False)
    )
    lines = [f"  Prices: {prices}", "  Preferred slots:"]
    for row, bidder in enumerate(bidders):
        liked = ", ".join(names[slot] for slot in np.flatnonzero(step.preferred[row]))
        match = f"matched to {names[step.matching[row]]}" if row in step.matching else "unmatched"
        lines.append(f"    {bidder}: {liked} ({match})")
    if not step.constricted_bidders:
        return "\n".join([*lines, "  No constricted set: all are matched, and the market clears."])
    who = ", ".join(bidders[row] for row in step.constricted_bidders)
    what = ", ".join(names[slot] for slot in step.constricted_slots)
    lines += [f"  Constricted set: {who} want only {what}", f"  Raise {what} by {step.rise:.12g}"]
    return "\n".join(lines)
