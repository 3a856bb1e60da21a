"""Inside an auction: one round of the last hour, with its bids, winners and prices."""

from typing import Any

import numpy as np
import solara
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from runs.dashboard.auction_log import Excerpt
from runs.dashboard.fields import Stepper
from runs.dashboard.markup import Plots, html, note
from runs.dashboard.twins import Frame, TwinMarket
from runs.dashboard.views.ascent import Ascent
from runs.plots import style

_MOST_PLOTTED = 30  # lots


@solara.component
def InsideAuction(model: TwinMarket, frame: Frame) -> None:
    chosen, choose = solara.use_state(0)
    if not frame.excerpts:
        if not model.auctioneer.traits.takes_bids:
            note("This mechanism is a planner: it holds no auctions.", "empty")
        else:
            note("No auction was held. Press ▶ or Step to run an hour.", "empty")
        return
    index = min(chosen, len(frame.excerpts) - 1)
    excerpt = frame.excerpts[index]
    district = f", district {excerpt.district}" if len(model.districts) > 1 else ""
    place = f"Hour {frame.hour}, round {excerpt.round}{district}"
    lots, blocks = _names(model, excerpt)
    with solara.Div():
        Stepper("round", place, index, len(frame.excerpts), choose)
        if frame.auctions > len(frame.excerpts):
            note(f"Only the first {len(frame.excerpts):,} of {frame.auctions:,} auctions are kept.")
        with solara.Div(classes=["cm-columns"]):
            with solara.Div():
                Plots(_draw, [model, frame, excerpt], (5.8, 3.3))
                html("auction.html", excerpt=excerpt, rows=_outcomes(excerpt, lots, blocks))
            Ascent(excerpt, lots, blocks)


def _names(model: TwinMarket, excerpt: Excerpt) -> tuple[list[str], list[str]]:
    """Of the lots, and of the blocks."""
    world = model.world
    owners = zip(excerpt.providers, excerpt.blocks, strict=True)
    return excerpt.lots, [
        f"{world.provider_names[provider]} #{block}" for provider, block in owners
    ]


def _outcomes(excerpt: Excerpt, lots: list[str], blocks: list[str]) -> list[dict[str, Any]]:
    losing = excerpt.bids[excerpt.losers].max(axis=0, initial=0)
    return [
        {
            "lot": lots[lot],
            "winner": blocks[row] if row >= 0 else "unsold",
            "bid": excerpt.bids[row, lot] if row >= 0 else np.nan,
            "price": excerpt.prices[lot] if row >= 0 else np.nan,
            "losing": losing[lot] or np.nan,
        }
        for lot, row in enumerate(excerpt.winners)
    ]


def _draw(model: TwinMarket, frame: Frame, excerpt: Excerpt, ax: Axes) -> None:
    style.axes(ax)
    shown = slice(_MOST_PLOTTED)
    bids, winners = excerpt.bids[:, shown], excerpt.winners[shown]
    cut = f": the first {len(winners)} lots" if len(winners) < excerpt.shape[1] else ""
    style.title(ax, f"Bids, in their providers' colours{cut}")
    style.money_axis(ax.yaxis, "Bid")
    colours = style.provider_colours(frame.last_hours)
    inks = np.array([colours[model.world.provider_names[n]] for n in excerpt.providers])
    places, sold = np.arange(len(winners)), np.flatnonzero(winners >= 0)
    ax.vlines(places, 0, excerpt.prices[shown], style.PALE, linewidth=200 / _MOST_PLOTTED)
    row, lot = np.nonzero(bids > 0)
    ax.scatter(lot, bids[row, lot], 5, inks[row].tolist(), alpha=0.6, lw=0, zorder=2)
    won = bids[winners[sold], sold]
    ax.scatter(sold, won, 36, inks[winners[sold]].tolist(), edgecolors=style.INK, zorder=3)
    names = [style.literal(name, 9) for name in _names(model, excerpt)[0][shown]]
    ax.set_xticks(places, names, rotation=90, fontsize=7)
    ax.set_ylim(0, 1.14 * ax.get_ylim()[1])
    dot: dict[str, Any] = {"marker": "o", "lw": 0, "color": style.GREY}
    key = {
        "bid": Line2D([], [], ms=2.5, **dot),
        "winner": Line2D([], [], mec=style.INK, **dot),
        "price": Patch(color=style.PALE),
    }
    style.legend(ax, key, loc="upper right", ncols=3)
