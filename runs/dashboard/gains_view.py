"""Who gains: each party's gain or loss beside the twin."""

from typing import NamedTuple

import numpy as np
import solara

from market.results.tables import ROUNDING
from runs.dashboard.paired_market import PairedMarket, Snapshot
from runs.dashboard.tab import Tab
from runs.dashboard.tab_state import TabState
from runs.dashboard.widgets import html
from runs.text import money_unit, number, percent


class Change(NamedTuple):
    """One party's utility, profit or delay, `before` and `after` something is changed."""

    name: str
    after: float
    before: float
    strategy: str = ""

    @property
    def difference(self) -> float:
        return self.after - self.before

    @property
    def relative(self) -> float:
        """NaN with no positive amount to compare with, as under pay_as_bid."""
        return self.difference / self.before if self.before > 0 else np.nan

    def amount(self, unit: str = "") -> str:
        """The size of the change, relative if it can be."""
        if np.isnan(self.relative):
            return f"{number(abs(self.difference))} {unit}".strip()
        return percent(abs(self.relative)).removeprefix("+")


class Comparison(NamedTuple):
    """Changes from the twin to the market, but for `defections`."""

    providers: list[Change]
    operators: list[Change]
    groups: list[Change]  # the strategic providers and operators, and then the others
    surplus: Change  # the providers' utility and the operators' profit, so payments cancel
    delay: Change
    hit_ratio: Change
    defections: dict[str, Change]  # from the market to one in which this provider is truthful
    unit: str  # of money


@solara.component
def WhoGains(tab: Tab, state: TabState) -> None:
    model, snapshot = state.model, state.snapshot
    shown = {"hour": snapshot.hour, "means_over": snapshot.totals.means_over}
    html("who_gains.html", model=model, comparison=compare(model, snapshot), **shown)


def compare(model: PairedMarket, snapshot: Snapshot) -> Comparison:
    live, twin, names = snapshot.totals, snapshot.twin_totals, model.world.provider_names
    noise = ROUNDING * max(live.market["welfare"], twin.market["welfare"])

    def change(name: str, after: float, before: float, strategy: str = "") -> Change:
        after, before = (float(x) if abs(x) > noise else 0.0 for x in (after, before))
        return Change(name, after if abs(after - before) > noise else before, before, strategy)

    def together(name: str, changes: list[Change]) -> list[Change]:
        sums = sum(c.after for c in changes), sum(c.before for c in changes)
        return [change(changes[0].name if len(changes) == 1 else name, *sums)] if changes else []

    utility, strategic = live.providers["utility"], model.strategic
    usual, usual_sale = ("truthful", "fixed") if model.traits.takes_bids else ("", "")
    providers = [
        change(name, utility[n], twin.providers["utility"][n], strategic.get(name, usual))
        for n, name in enumerate(names)
    ]
    profit, selling = live.operators["profit"], model.strategic_operators
    operators = [
        change(name, profit[n], twin.operators["profit"][n], selling.get(name, usual_sale))
        for n, name in enumerate(model.world.operator_names)
    ]
    others = "Truthful providers" if strategic else "Providers"
    other_operators = "Other operators" if selling else "Operators"
    groups = [
        *together("Strategic providers", [c for c in providers if c.name in strategic]),
        *together("Strategic operators", [c for c in operators if c.name in selling]),
        *together(others, [c for c in providers if c.name not in strategic]),
        *together(other_operators, [c for c in operators if c.name not in selling]),
    ]
    defections = {
        name: change(name, totals.providers["utility"][n := names.index(name)], utility[n])
        for name, totals in snapshot.defector_totals.items()
    }
    return Comparison(
        providers,
        operators,
        groups,
        together("Both sides", providers + operators)[0],
        Change("Mean delay", live.market["delay_ms"], twin.market["delay_ms"]),
        Change("Hits", 100 * live.market["hit_ratio"], 100 * twin.market["hit_ratio"]),
        defections,
        money_unit(model.settings),
    )
