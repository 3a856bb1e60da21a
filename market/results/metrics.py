"""Every figure that results hold: its name in words, its unit, its meaning and its range."""

from math import inf
from typing import Any, Literal, NamedTuple

import numpy as np

# Units whose figures are not written as plain amounts. The others are "ms", "GB" and so on.
MONEY = "money"  # the scenario's currency, or else request-milliseconds saved
SHARE = "share"  # of 1, shown as 35.0%
CHANGE = "change"  # relative to something, shown as +35.0%

Whose = Literal["market", "provider", "operator"]
OverHours = Literal["sum", "mean"]


class Metric(NamedTuple):
    """What is known of a figure, whichever table it stands in."""

    label: str
    unit: str
    meaning: str
    totalled_for: tuple[Whose, ...] = ()  # whose totals of a run have it
    over_hours: OverHours = "sum"  # a mean counts each hour alike
    least: float = 0.0
    most: float = inf

    def clipped(self, mean: float, low: float, high: float) -> tuple[float, float, float]:
        """A figure and its interval, less any part of the interval that is impossible."""
        if not self.least <= mean <= self.most:  # such as revenue, where a plug-in pays rebates
            return mean, low, high
        return mean, max(low, self.least), min(high, self.most)


def _mean(label: str, unit: str, meaning: str, *whose: Whose, most: float = inf) -> Metric:
    return Metric(label, unit, meaning, whose, "mean", most=most)


def _sum(label: str, unit: str, meaning: str, *whose: Whose, least: float = 0.0) -> Metric:
    return Metric(label, unit, meaning, whose, "sum", least)


# fmt: off
METRICS = {
    # What users get
    "delay_ms": _mean(
        "Mean delay", "ms",
        "The mean time that a request takes. Over a run on a log it is the mean of all requests. "
        "Otherwise it is that of the hours, so a quiet hour counts as much as a busy one.",
        "market"),
    "request_delay_ms": _mean(
        "Mean delay over requests", "ms",
        "The mean time that a request takes over a whole run, so a busy hour counts for more."),
    "no_cache_delay_ms": _mean(
        "Mean delay with no caching", "ms", "What the delay would be with no caches.", "market"),
    "bound_delay_ms": _mean(
        "Bound on delay", "ms", "A delay that no placement of the same blocks can beat."),
    "hit_ratio": _mean(
        "Requests served from a cache", SHARE,
        "The share of requests that are served from a cache.", "market", most=1),
    "replacement": _mean(
        "Storage replaced in an hour", SHARE,
        "The GB newly stored in a station in an hour, over its capacity.", "market"),
    "byte_hit_ratio": _mean(
        "Bytes served from a cache", SHARE,
        "The share of the GB sent that are served from a cache.", "market", most=1),
    "requests": _sum("Requests", "", "How many times users ask for a content.", "provider"),
    "hits": _sum("Hits", "", "The requests that are served from a cache."),
    "sent_gb": _sum("Sent", "GB", "The GB that users get, from caches or not.", "provider"),
    "served_gb": _sum("Served from caches", "GB", "The GB that users get from caches.", "provider"),
    # What is sold
    "block_gb": _mean(
        "Block size", "GB", "The size of a block, which is the amount of content sold as one."),
    "proposed_gb": _mean("Proposed block size", "GB", "The block size that an operator asks for."),
    "reserve_per_gb": _mean(
        "Reserve for a GB", MONEY,
        "An operator's least price for a GB for an hour, as a mean over its stations and hours."),
    "offered_share": _mean(
        "Slots offered", SHARE, "The share of an operator's slots that it offers.", most=1),
    "sold_share": _mean(
        "Slots sold", SHARE, "The share of an operator's slots that it sells.", most=1),
    "capacity_gb": _mean("Capacity", "GB", "The size of a station's cache."),
    "price": _mean("Mean price", MONEY, "What is paid for a slot or a lot that is sold."),
    "slots": _sum(
        "Slots held", "slot-hours",
        "Places in a cache for one block. Summed over hours, they count slot-hours.", "provider"),
    "slots_offered": _sum("Slots offered", "slot-hours", "The slots that are put up for sale."),
    "slots_sold": _sum("Slots sold", "slot-hours", "The slots that hold a block.", "operator"),
    "concentration": _mean(
        "Concentration of storage", "",
        "The sum of the squares of providers' shares of the filled slots.", most=1),
    "factor": _mean(
        "Shading factor", "bid / net value", "The share of its net value that a provider bids."),
    # Who gets what
    "welfare": _sum(
        "Welfare", MONEY,
        "The value of the caches to all providers together, before anyone pays.", "market"),
    "value": _sum(
        "Value", MONEY,
        "What the delay that its users were spared is worth to a provider.", "provider"),
    "expected_value": _sum(
        "Expected value", MONEY,
        "The value that a provider's forecast promised for what it won.", "provider"),
    "forecast_cost": _sum(
        "Cost of forecasts", MONEY,
        "The value that a provider's forecasts promised, less the value that came.", least=-inf),
    "revenue": _sum(
        "Revenue", MONEY,
        "The prices, entry fees and royalties that operators receive. Replacement fees are apart.",
        "market", "operator"),
    "payment": _sum(
        "Payments", MONEY,
        "The prices, entry fees and royalties that a provider pays. Replacement fees are apart.",
        "provider"),
    "prices": _sum("Prices", MONEY, "What is paid for the slots that were won."),
    "transfer": _sum(
        "Entry fees", MONEY,
        "What is paid to take part, or any other payment that is tied to no slot.", "provider"),
    "royalty": _sum(
        "Royalties", MONEY, "What is paid for the delay that caches really saved.", "provider"),
    "fee": _sum(
        "Replacement fees", MONEY, "What is paid to have new content brought into a cache.",
        "market", "provider", "operator"),
    "bill": _sum(
        "Bill", MONEY,
        "All that a provider pays: prices, entry fees, royalties and replacement fees."),
    "utility": _sum(
        "Utility", MONEY, "What a provider keeps: its value, less all that it pays.",
        "market", "provider", least=-inf),
    "backhaul_saved_gb": _sum(
        "Backhaul saved", "GB",
        "The GB served from caches, less the GB brought into them for the market.",
        "market", "operator", least=-inf),
    "backhaul_value": _sum(
        "Worth of backhaul saved", MONEY, "What the backhaul that was saved would have cost.",
        "market", "operator", least=-inf),
    "storage_cost": _sum(
        "Cost of storage", MONEY, "What operators pay for their caches' capacity, sold or not.",
        "market", "operator"),
    "income": _sum(
        "Income", MONEY,
        "An operator's revenue, its replacement fees, and the worth of the backhaul that it saves.",
        least=-inf),
    "profit": _sum(
        "Profit", MONEY, "An operator's income, less the cost of its storage.",
        "market", "operator", least=-inf),
    "surplus": _sum(
        "Surplus", MONEY,
        "The operators' profit and the providers' utility together, so that payments cancel.",
        least=-inf),
    "shut_out": _mean(
        "Providers shut out", SHARE,
        "The share of providers' hours in which they had requests, and none was served from a "
        "cache.", most=1),
    "price_per_gb_month": _mean(
        "Price of a GB-month", MONEY,
        "Revenue over the storage sold, as the rent of one GB for 730 hours."),
    "bill_per_gb": _mean(
        "Bill for a GB served", MONEY, "A bill, over the GB that caches served."),
    "bill_per_1000_hits": _mean(
        "Bill for 1,000 hits", MONEY, "A bill, over the thousands of requests that caches served."),
    # What a plan finds
    "price_per_month": Metric("Price for a month", MONEY, "What the disks cost in a month."),
    "saving_per_month": Metric(
        "Saving in a month", MONEY,
        "What the caches save in 730 hours, less the price of their disks.", least=-inf),
    "saved_gb_per_month": Metric("Saved in a month", "GB", "The GB not fetched, in 730 hours."),
    "peak_mbps": Metric(
        "Peak", "Mbit/s",
        "A site's backhaul in its busiest five minutes, once the highest twentieth are dropped."),
    "logged_hit_ratio": Metric(
        "Hits in the log", SHARE, "The share of requests that the log marks as hits.", most=1),
    # What searches find
    "bid_share": _mean(
        "Bid / value", SHARE, "The highest bid for a lot, over the highest net value for it."),
    "won_share": _mean("Share of lots won", SHARE, "The share of the lots that it wins.", most=1),
    "relative": Metric("Relative change", CHANGE, "A change, over its baseline.", least=-inf),
    "regret": Metric(
        "Regret", CHANGE, "The most that one player was found to gain by switching alone."),
    "absolute_regret": Metric("Absolute regret", MONEY, "Regret, as an amount of money."),
    "price_of_anarchy": Metric(
        "Price of anarchy", "", "Welfare under truthful bids, over welfare at the equilibrium."),
    "liar_gain": Metric(
        "A lone liar's gain", CHANGE,
        "The most that the largest provider was found to gain against honest rivals.", least=-inf),
    "ring_gain": Metric(
        "A covert ring's gain", CHANGE,
        "The most that the two largest providers were found to gain by agreeing on their bids in "
        "secret, against honest rivals.", least=-inf),
    "two_names_gain": Metric(
        "A second name's gain", CHANGE,
        "What the largest provider gains by trading under two names in turn, where all bid the "
        "truth.", least=-inf),
    "cartel_revenue": Metric(
        "Revenue against a cartel", MONEY,
        "The revenue when all providers agree in secret, and either bid the truth or divide the "
        "lots among themselves, whichever leaves them most."),
    "worth_to_operators": Metric(
        "Worth to operators", MONEY,
        "The operators' profit if a provider is served but pays nothing, less their profit if it "
        "is shut out. Above 0, a threat to shut it out is empty.", least=-inf),
    "bargained_bill": Metric(
        "Bargained bill", MONEY,
        "Half of a provider's value less its worth to operators: what it would pay if the two "
        "sides split the gain from serving it equally.", least=-inf),
    "delay_change": Metric(
        "Change in delay", CHANGE,
        "How much longer a provider's users wait than under LRU, over all their requests.",
        least=-1),
}
# fmt: on
PAYMENTS = ("prices", "transfer", "royalty", "fee")  # the parts of a bill


def totalled(whose: Whose, over_hours: OverHours = "sum") -> tuple[str, ...]:
    """The metrics that a run's totals have for the market, each provider or each operator."""
    return tuple(
        name
        for name, metric in METRICS.items()
        if whose in metric.totalled_for and metric.over_hours == over_hours
    )


def metric(name: str) -> Metric:
    """A column's metric. One that the table lacks is taken for an amount of money of any sign."""
    return METRICS.get(name) or Metric(name.replace("_", " ").capitalize(), MONEY, "", least=-inf)


def bills(totals: Any) -> dict[str, Any]:
    """The `PAYMENTS`, the bill that they make, and what it comes to for each GB and 1,000 hits.

    `totals` maps `payment`, `transfer`, `royalty`, `fee`, `served_gb` and `hits` to sums, or to
    arrays of them.
    """
    parts = {name: totals[name] for name in ("transfer", "royalty", "fee")}
    bill = totals["payment"] + totals["fee"]
    parts |= {"prices": totals["payment"] - parts["transfer"] - parts["royalty"], "bill": bill}
    for name, used, unit in (("bill_per_gb", "served_gb", 1), ("bill_per_1000_hits", "hits", 1000)):
        parts[name] = unit * bill / np.where(totals[used] > 0, totals[used], np.nan)
    return parts
