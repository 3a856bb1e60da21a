"""Leases: at one station, each provider's curve, the slots that it won, and its bill."""

import numpy as np
import pandas as pd
import solara
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array

from agents.offerings.slices import Lease
from runs.dashboard.paired_market import PairedMarket, Snapshot
from runs.dashboard.tab import Tab
from runs.dashboard.tab_state import TabState
from runs.dashboard.widgets import Choice, Plot, html, note
from runs.plots import style

_PALE = 0.3  # the opacity of what a provider did not win


@solara.component
def Leases(tab: Tab, state: TabState) -> None:
    model, lease, names = state.model, state.snapshot.lease, state.model.world.station_names
    if not model.is_leased:
        note("This market leases no space. Choose Leases against one cache, above.", "empty")
    elif lease is None:
        note("Press ▶ or Step to sell the first lease.", "empty")
    else:
        station = names.index(state.zone) if state.zone in names else 0
        has_curves = lease.curves.saved_ms[station].any()
        shown = {
            "model": model,
            "rows": bills(model, state.snapshot, station),
            "has_curves": has_curves,
        }
        with solara.Div():
            with solara.Div(classes=["cm-call"]):
                Choice(
                    "Station", names[station], {name: name for name in names}, tab.setter("zone")
                )
                html("lease.html", lease=lease, station=station, **shown)
            if has_curves:
                html("key.html", colours=model.provider_colours)
                with solara.Div(classes=["cm-columns"]):
                    Plot(draw_curves, [model, lease, station]).key("curves")
                    Plot(draw_slots, [model, lease, station]).key("slots")
            html("lease_bills.html", **shown)


def worth(model: PairedMarket, lease: Lease, station: int) -> np.ndarray:
    """(providers, slots + 1): what so many slots should be worth over the lease, less royalties."""
    money = model.market.offering.parties.kept_weights * model.world.money_per_ms * lease.hours
    return money[:, None] * lease.curves.curve(station)


def bills(model: PairedMarket, snapshot: Snapshot, station: int) -> pd.DataFrame:
    """A row for each provider. `value` and `bill` are for the lease's hours so far."""
    lease, terms = snapshot.lease, model.market.offering.parties.terms
    assert lease
    curves, won = worth(model, lease, station), lease.slots[station]
    steps = np.pad(np.diff(curves), ((0, 0), (1, 1)), constant_values=np.nan)
    own, share_gone = np.arange(len(won)), (snapshot.hour - lease.first_hour + 1) / lease.hours
    saved = snapshot.lease_saved_ms[station] * model.world.money_per_ms
    columns = {
        "weight": terms.value_weights,
        "slots": won,
        "last_slot": steps[own, won],
        "next_slot": steps[own, won + 1],
        "expected": curves[own, won],
        "price": lease.price[station],
        "value": terms.value_weights * saved,
        "bill": share_gone * lease.price[station] + terms.royalty * saved * (won > 0),
    }
    return pd.DataFrame(columns, model.world.provider_names)


def draw_curves(model: PairedMarket, lease: Lease, station: int, ax: Axes) -> None:
    _axes(model, ax, "Each provider's curve, and the slots it won", "Slots in its slice")
    curves = zip(worth(model, lease, station), lease.slots[station], _colours(model), strict=True)
    for curve, won, colour in curves:
        ax.plot(curve, color=colour, alpha=_PALE)
        ax.plot(curve[: won + 1], "-o", color=colour, markevery=[won], clip_on=False)
    ax.set(xlim=0, ylim=0)


def draw_slots(model: PairedMarket, lease: Lease, station: int, ax: Axes) -> None:
    """A bar for what each further slot adds to a provider's curve, the tallest first."""
    _axes(model, ax, "What each slot adds, the most first", "Slots that providers want")
    steps, on_offer = np.diff(worth(model, lease, station)), lease.offers.offered[station]
    is_won = np.arange(steps.shape[1]) < lease.slots[station, :, None]
    # Slots that differ only by rounding tie, and those that were won then come first.
    order = np.lexsort((~is_won.ravel(), -steps.astype(np.float32).ravel()))
    (provider, slot), is_won = np.unravel_index(order, steps.shape), is_won.ravel()[order]
    shown = is_won | (np.arange(len(slot)) < 1.5 * steps.shape[1])
    heights, places = steps[provider, slot][shown], np.arange(shown.sum()) + 1
    inks = to_rgba_array(_colours(model))[provider[shown]]
    inks[~is_won[shown], 3] = _PALE
    width_pt = 0.75 * 72 * ax.bbox.width / ax.figure.dpi / (len(places) + 1)
    ax.vlines(places, 0, heights, inks, linewidth=width_pt, gid="slots")
    edge = ax.axvline(on_offer + 0.5, color=style.INK, ls="--", lw=1)
    style.legend(ax, {f"{on_offer} on offer": edge}, loc="upper right")
    # The first slots can be worth a hundred times the last, which are the ones that decide.
    top = min(heights.max(), 8 * heights[min(on_offer, len(heights) - 1)] or np.inf)
    ax.set(xlim=(0, len(places) + 1), ylim=(0, 1.05 * top or 1))


def _axes(model: PairedMarket, ax: Axes, title: str, across: str) -> None:
    style.axes(ax)
    style.title(ax, title)
    style.count_axis(ax.xaxis, across)
    style.money_axis(ax.yaxis, "Worth", model.settings)


def _colours(model: PairedMarket) -> list[str]:
    return [model.provider_colours[name] for name in model.world.provider_names]
