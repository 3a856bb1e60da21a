"""Inside an auction: the mechanism's rule, and the bids and prices of one call."""

from typing import Any, NamedTuple

import numpy as np
import solara
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from market.mechanisms.protocol import GUARANTEES
from runs.dashboard.auction_log import Example, Excerpt
from runs.dashboard.paired_market import PairedMarket, Snapshot
from runs.dashboard.tab import Tab
from runs.dashboard.tab_state import TabState
from runs.dashboard.widgets import Choice, Plot, Stepper, html, note
from runs.plots import style

_MOST_PLOTTED = 30  # lots


class LotRow(NamedTuple):
    """A row of the table of lots. An amount that there is none of is NaN."""

    name: str
    stations: int
    winner: str  # or why there is none
    colour: str
    bid: float
    price: float
    reserve: float
    best_losing_bid: float


@solara.component
def InsideAuction(tab: Tab, state: TabState) -> None:
    model, snapshot = state.model, state.snapshot
    guarantees = [GUARANTEES[name] for name in model.traits.guarantees]
    with solara.Div():
        html("mechanism.html", choice=model.market.auctioneer.choice, guarantees=guarantees)
        if not model.traits.takes_bids:
            note("This mechanism takes no bids, so it holds no auctions.", "empty")
            if snapshot.totals.market["revenue"]:
                _payments(model, snapshot)
        elif snapshot.played is None:
            note("Press ▶ or Step to run the first hour.", "empty")
        elif not snapshot.auctions.excerpts:
            note(_why_no_auction(model, snapshot), "empty")
        else:
            _OneCall(tab, state)


def _why_no_auction(model: PairedMarket, snapshot: Snapshot) -> str:
    if snapshot.lease and snapshot.lease.first_hour <= model.settings.warmup_hours:
        return "This lease was sold during the warm-up. Play on to the next one."
    return "No auction was held for this hour: nothing was on offer, or nobody expected requests."


@solara.component
def _OneCall(tab: Tab, state: TabState) -> None:
    model, snapshot = state.model, state.snapshot
    by_zone, held = snapshot.auctions
    zone = state.zone if state.zone in by_zone else next(iter(by_zone))
    excerpts = by_zone[zone]
    first_sale = next((n for n, excerpt in enumerate(excerpts) if excerpt.lots_sold), 0)
    index = first_sale if state.auction is None else min(state.auction, len(excerpts) - 1)
    excerpt = excerpts[index]
    call = f", call {excerpt.call}" if any(other.call > 1 for other in excerpts) else ""

    rows, example = lot_rows(model, excerpt), excerpt.example
    with solara.Div():
        with solara.Div(classes=["cm-call"]):
            if len(model.world.zones) > 1:
                Choice("Zone", zone, {name: name for name in by_zone}, tab.setter("zone"))
            hour = snapshot.lease.first_hour if snapshot.lease else snapshot.hour
            place = f"Hour {hour}, round {excerpt.round}{call}"
            Stepper("round", place, index, len(excerpts), tab.setter("auction"))
        if held[zone] > len(excerpts):
            note(f"Only the first {len(excerpts):,} of these {held[zone]:,} calls are kept.")
        with solara.Div(classes=["cm-columns"]):
            with solara.Div():
                Plot(_draw_bids, [model, excerpt])
                html("key.html", colours=_plotted_providers(model, excerpt))
            if example:
                names = block_names(model, excerpt, example.rows)
                lots = [rows[lot].name for lot in example.lots]
                _ascending_steps(tab, state, example, names, lots)
            else:
                _payments(model, snapshot)
        html("lots.html", model=model, zone=zone, excerpt=excerpt, rows=rows)
        if example:
            _payments(model, snapshot)


def _payments(model: PairedMarket, snapshot: Snapshot) -> None:
    html("payments.html", model=model, rows=snapshot.last_hour.providers)


def _ascending_steps(
    tab: Tab, state: TabState, example: Example, blocks: list[str], lots: list[str]
) -> None:
    """The paper's auction, step by step. `blocks` and `lots` name those of the example."""
    (stepped, place), go = state.price_step, tab.setter("price_step")
    index, count = place if stepped is example else 0, len(example.steps)
    with solara.Div(classes=["cm-ascending"]):
        solara.Text("How the prices rise", classes=["cm-heading"])
        words = f"Step {index + 1} of {count}"
        Stepper("price step", words, index, count, lambda place: go((example, place)))
        html("ascending_steps.html", example=example, index=index, blocks=blocks, lots=lots)


def block_names(model: PairedMarket, excerpt: Excerpt, rows: np.ndarray) -> list[str]:
    """Each as its provider, and its place among that provider's blocks: sp1 #3."""
    named = excerpt.blocks.names(rows)
    owners = zip(named["provider"], named["block"], strict=True)
    return [f"{model.world.provider_names[provider]} #{block}" for provider, block in owners]


def lot_rows(model: PairedMarket, excerpt: Excerpt) -> list[LotRow]:
    names, stations = excerpt.lots.names(model.world.station_names), excerpt.lots.stations
    sold, rows = excerpt.winners >= 0, np.maximum(excerpt.winners, 0)
    winners, colours = block_names(model, excerpt, rows), _colours(model, excerpt, rows)
    return [
        LotRow(
            name=names[lot],
            stations=len(stations[lot]),
            winner=winners[lot] if sold[lot] else f"unsold: {_why_unsold(excerpt, lot)}",
            colour=colours[lot] if sold[lot] else "",
            bid=excerpt.winning_bids[lot] if sold[lot] else np.nan,
            price=excerpt.prices[lot] if sold[lot] else np.nan,
            reserve=excerpt.reserves[lot],
            best_losing_bid=excerpt.losing_bids[0, lot] or np.nan,
        )
        for lot in range(len(sold))
    ]


def _why_unsold(excerpt: Excerpt, lot: int) -> str:
    above = " above the reserve" if excerpt.reserves[lot] else ""
    if not excerpt.above_reserve[lot]:
        return f"no bid{above}"
    if not excerpt.losers_above_reserve[lot]:
        return f"all who bid{above} won other lots"
    return "not awarded by the rule"


def _colours(model: PairedMarket, excerpt: Excerpt, rows: np.ndarray) -> list[str]:
    names = model.world.provider_names
    return [model.provider_colours[names[owner]] for owner in excerpt.blocks.owner[rows]]


def _plotted_providers(model: PairedMarket, excerpt: Excerpt) -> dict[str, str]:
    shown = slice(_MOST_PLOTTED)
    winners, losers = excerpt.winners[shown], excerpt.losers[:, shown]
    rows = np.append(winners[winners >= 0], losers[excerpt.losing_bids[:, shown] > 0])
    names = [model.world.provider_names[n] for n in np.unique(excerpt.blocks.owner[rows])]
    return {name: model.provider_colours[name] for name in names}


def _draw_bids(model: PairedMarket, excerpt: Excerpt, ax: Axes) -> None:
    shown = slice(_MOST_PLOTTED)
    winners, reserves = excerpt.winners[shown], excerpt.reserves[shown]
    places, sold = np.arange(len(winners)) + 1, winners >= 0
    style.axes(ax)
    cut = f" for the first {len(places)} lots" if len(places) < len(excerpt.lots) else ""
    style.title(ax, f"Bids and prices{cut}")
    style.money_axis(ax.yaxis, "Bid", model.settings)
    style.count_axis(ax.xaxis, "Lot, as numbered in the table")
    ax.vlines(places, 0, excerpt.prices[shown], style.PALE, linewidth=6)
    rank, lot = np.nonzero(excerpt.losing_bids[:, shown] > 0)
    inks = _colours(model, excerpt, excerpt.losers[rank, lot])
    ax.scatter(lot + 1, excerpt.losing_bids[rank, lot], 9, inks, lw=0, zorder=2)
    inks, won = _colours(model, excerpt, winners[sold]), excerpt.winning_bids[shown][sold]
    ax.scatter(places[sold], won, 36, inks, edgecolors=style.INK, zorder=3)
    dot: dict[str, Any] = {"marker": "o", "lw": 0, "color": style.GREY}
    key = {
        "winner": Line2D([], [], mec=style.INK, **dot),
        "best losers": Line2D([], [], ms=2.5, **dot),
        "price": Patch(color=style.PALE),
    }
    if reserves.any():
        marks = np.where(reserves > 0, reserves, np.nan)
        [key["reserve"]] = ax.plot(places, marks, "_", color="#b3341c", ms=8, mew=1.5, zorder=4)
    ax.set(xlim=(0.3, len(places) + 0.7), ylim=(0, 1.22 * max(ax.dataLim.ymax, 0) or 1))
    style.legend(ax, key, loc="upper right", ncols=4, columnspacing=0.8, handlelength=1)
