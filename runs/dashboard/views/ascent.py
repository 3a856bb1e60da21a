"""The paper's ascending auction, step by step, on a few of a round's bids."""

import numpy as np
import solara

from market.clearing import ascend
from market.clearing.ascending import Step
from market.clearing.fast import NO_SHUFFLE
from runs.dashboard.auction_log import Excerpt
from runs.dashboard.fields import Stepper
from runs.dashboard.markup import html, note

_LOTS, _BLOCKS = 3, 4


@solara.component
def Ascent(excerpt: Excerpt, lots: list[str], blocks: list[str]) -> None:
    place, move = solara.use_state((id(excerpt), 0))
    rows, columns, steps = solara.use_memo(lambda: replay(excerpt), [excerpt])
    if not len(rows):
        note("Nobody bid in this round.", "empty")
        return
    index = min(place[1], len(steps) - 1) if place[0] == id(excerpt) else 0
    with solara.Div(classes=["cm-ascent"]):
        solara.Text("How prices are found", classes=["cm-heading"])
        words = f"Step {index + 1} of {len(steps)}"
        Stepper("price step", words, index, len(steps), lambda to: move((id(excerpt), to)))
        html(
            "ascent.html",
            step=steps[index],
            blocks=[blocks[row] for row in rows],
            lots=[lots[column] for column in columns],
            bids=excerpt.bids[np.ix_(rows, columns)],
        )


def replay(excerpt: Excerpt) -> tuple[np.ndarray, np.ndarray, list[Step]]:
    """The first lots sold, their winners and a rival, and the steps of an auction among those."""
    columns = np.argsort(excerpt.winners < 0, kind="stable")[:_LOTS]
    winners = excerpt.winners[columns]
    wanted = [*winners[winners >= 0], *excerpt.losers, *range(len(excerpt.bids))]
    rows = np.array(list(dict.fromkeys(wanted))[:_BLOCKS], int)
    steps: list[Step] = []
    if len(rows):
        bids = excerpt.bids[np.ix_(rows, columns)]
        ascend(bids, excerpt.reserves[columns], NO_SHUFFLE, steps.append)
    return rows, columns, steps
