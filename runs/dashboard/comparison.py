"""Who gains and who loses against the truthful twin."""

from dataclasses import dataclass

import numpy as np

from market.results import ROUNDING
from runs.dashboard.twins import Frame, TwinMarket
from runs.plots import style
from runs.text import number, percent, strategy_label


@dataclass(frozen=True)
class Change:
    """One party's utility, income or delay in both markets."""

    name: str
    live: float
    truthful: float
    strategy: str = ""
    colour: str = ""

    @property
    def difference(self) -> float:
        return self.live - self.truthful

    @property
    def relative(self) -> float:
        """NaN with no truthful amount to compare with, as under pay_as_bid."""
        return self.difference / self.truthful if self.truthful > 0 else np.nan

    @property
    def amount(self) -> str:
        """The size of the change, relative if it can be."""
        if np.isnan(self.relative):
            return number(abs(self.difference))
        return percent(abs(self.relative)).removeprefix("+")


@dataclass(frozen=True)
class Comparison:
    providers: list[Change]
    operators: list[Change]
    delay: Change
    groups: list[Change]  # the strategic providers, the truthful ones and the operators


def strategic_providers(model: TwinMarket) -> dict[str, str]:
    """How each provider bids, for those that do not bid truthfully and alone."""
    return {
        member.name: ("" if bidder.ring is None else f"ring {bidder.ring}: ")
        + strategy_label({"strategy": bidder.choice.entry.name, **bidder.choice.settings})
        for bidder in model.bidders
        for member in bidder.members
        if bidder.ring is not None or bidder.choice.entry.name != "truthful"
    }


def compare(model: TwinMarket, frame: Frame) -> Comparison:
    live, twin = frame.totals, frame.twin_totals
    noise = ROUNDING * twin.providers["value"].sum()

    def change(name: str, ours: float, theirs: float, *more: str) -> Change:
        ours, theirs = (float(x) if abs(x) > noise else 0.0 for x in (ours, theirs))
        return Change(name, ours if abs(ours - theirs) > noise else theirs, theirs, *more)

    def together(name: str, changes: list[Change]) -> list[Change]:
        sums = sum(c.live for c in changes), sum(c.truthful for c in changes)
        return [change(changes[0].name if len(changes) == 1 else name, *sums)] if changes else []

    strategies, colours = strategic_providers(model), style.provider_colours(frame.last_hours)
    providers = [
        change(name, ours, theirs, strategies.get(name, "truthful"), colours.get(name, style.GREY))
        for name, ours, theirs in zip(
            model.world.provider_names,
            live.providers["utility"],
            twin.providers["utility"],
            strict=True,
        )
    ]
    colours = style.operator_colours(frame.last_hours)
    operators = [
        change(
            operator.name,
            ours,
            theirs,
            strategy_label({"strategy": operator.choice.entry.name, **operator.choice.settings}),
            colours.get(operator.name, style.GREY),
        )
        for operator, ours, theirs in zip(model.operators, live.income, twin.income, strict=True)
    ]
    groups = [
        *together("Strategic providers", [c for c in providers if c.name in strategies]),
        *together("Truthful providers", [c for c in providers if c.name not in strategies]),
        *together("Operators", operators),
    ]
    return Comparison(
        providers,
        operators,
        Change("Users", live.market["delay_ms"], twin.market["delay_ms"]),
        groups,
    )
