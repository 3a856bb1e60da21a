"""What each disk would save in a month, and the disks that save the most within a budget."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from market.config.plan import Plan
from market.config.scenario import Money, Scenario
from market.errors import InputError
from market.results.accounts import HOURS_IN_A_MONTH
from runs.planning.curves import Curves
from runs.planning.knapsack import best_sizes, fits
from runs.planning.periods import CHOOSE, Periods

PARTS = ("backhaul_per_month", "peak_per_month", "transit_per_month", "delay_per_month")


@dataclass(frozen=True, eq=False)
class Prices:
    disk: np.ndarray  # for a month, by size. Infinite for a size that is not for sale
    budget: float
    backhaul_per_gb: float
    per_mbps: float
    transit_per_gb: float
    per_hit: float  # 0 unless the delay saved counts

    @classmethod
    def of(cls, settings: Scenario, sizes_gb: np.ndarray, counts_delay: bool) -> "Prices":
        plan, money = settings.plan or Plan(), settings.money or Money()
        disk = np.where(sizes_gb > 0, np.inf, 0)
        for own in plan.disks or ():
            disk[sizes_gb == own.gb] = np.minimum(disk[sizes_gb == own.gb], own.per_month)
        if not plan.disks and money.storage_per_gb_month:
            disk = money.storage_per_gb_month * sizes_gb
        budget = np.inf if plan.budget_per_month is None else plan.budget_per_month
        if not fits(cheapest := disk[1:].min(), budget) and np.isfinite(cheapest):
            raise InputError(
                f"plan.budget_per_month = {budget:g} is below every disk: the cheapest costs "
                f"{cheapest:g} a month. Raise it, or leave it unset."
            )
        per_hit = money.per_request_second * settings.delay.backhaul_base_ms / 1000
        links = (money.backhaul_per_gb, plan.backhaul_per_mbps_month, plan.transit_per_gb)
        return cls(disk, budget, *links, per_hit if counts_delay else 0.0)

    @property
    def lacking(self) -> list[str]:
        """The prices without which there is nothing to choose by."""
        lacking = []
        if np.isinf(self.disk[1:]).all():
            lacking.append("disks (plan.disks or money.storage_per_gb_month)")
        if not (self.backhaul_per_gb or self.per_mbps or self.transit_per_gb or self.per_hit):
            lacking.append("backhaul (money.backhaul_per_gb or plan.backhaul_per_mbps_month)")
        return lacking


class Purchase(NamedTuple):
    """What to buy. Rules and sizes are places in those of the curves."""

    rule: int
    sizes: np.ndarray  # by site
    parent: int = 0
    parent_saved_gb: tuple[float, ...] = (0.0, 0.0)  # by period

    def pick(self, by_curve: np.ndarray, period: int) -> np.ndarray:
        """Each site's entry, from an array of (sites, rules, sizes, periods)."""
        return by_curve[np.arange(len(self.sizes)), self.rule, self.sizes, period]


class Savings:
    """The curves in money for a month."""

    def __init__(self, curves: Curves, prices: Prices, periods: Periods) -> None:
        self.curves, self.prices, self._months = curves, prices, periods.hours / HOURS_IN_A_MONTH
        saved_gb = curves.saved("fetched_gb") / self._months
        amounts = (
            prices.backhaul_per_gb * saved_gb,
            prices.per_mbps * curves.saved("peak_mbps"),
            prices.transit_per_gb * saved_gb,
            prices.per_hit * curves.figures["weighted_hits"] / self._months,
        )
        self._parts = dict(zip(PARTS, amounts, strict=True))
        self._net = sum(part[..., CHOOSE] for part in amounts) - prices.disk  # for choosing

    def by_site(self, purchase: Purchase, period: int) -> dict[str, np.ndarray]:
        """The `PARTS`, the price of the disk, and the saving that is left."""
        parts = {name: purchase.pick(part, period) for name, part in self._parts.items()}
        price = self.prices.disk[purchase.sizes]
        return parts | {"price_per_month": price, "saving_per_month": sum(parts.values()) - price}

    def of_parent(self, purchase: Purchase, period: int) -> dict[str, float]:
        saved_gb = purchase.parent_saved_gb[period] / self._months[period]
        transit, price = self.prices.transit_per_gb * saved_gb, self.prices.disk[purchase.parent]
        amounts = {"transit_per_month": transit, "price_per_month": price}
        return amounts | {"saving_per_month": transit - price}

    def total(self, purchase: Purchase, period: int) -> dict[str, float]:
        parent, sites = self.of_parent(purchase, period), self.by_site(purchase, period)
        return {name: float(own.sum() + parent.get(name, 0)) for name, own in sites.items()}

    def best(self, purchases: list[Purchase]) -> Purchase:
        """The first of those that save the most."""
        return max(purchases, key=lambda one: self.total(one, CHOOSE)["saving_per_month"])

    def for_sites(self, rule: int, spent: float = 0.0, transit_share: float = 1.0) -> Purchase:
        """The best within what is left of the budget, if only a share of the transit counts."""
        uncounted = (1 - transit_share) * self._parts["transit_per_month"][:, rule, :, CHOOSE]
        left = max(self.prices.budget - spent, 0)
        return Purchase(rule, best_sizes(self._net[:, rule] - uncounted, self.prices.disk, left))

    def single_size(self) -> Purchase:
        """The best with one size at every site, which may be none."""
        sites = len(self._net)
        is_allowed = fits(sites * self.prices.disk, self.prices.budget)
        saving = np.where(is_allowed, self._net.sum(axis=0), -np.inf)
        rule, size = np.unravel_index(saving.argmax(), saving.shape)
        return Purchase(int(rule), np.full(sites, size))
