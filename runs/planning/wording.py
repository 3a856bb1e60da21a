"""A plan in words: its answer, whether to sell, and what it rests on."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from market.config.scenario import Scenario
from market.errors import counted
from market.world.defaults import HOURS_IN_A_DAY
from runs.planning.answer import REACHED
from runs.planning.log import Log
from runs.text import joined, number

_MOST_SIZES_NAMED = 5
_ROUNDING = 1e-6


def size(gb: float) -> str:
    if 0 < gb < 1:
        return f"{number(gb * 1000)} MB" if gb >= 0.001 else f"{number(gb * 1e6)} kB"
    return f"{number(gb)} GB"


def money(amount: float, currency: str) -> str:
    return f"{cents(amount)} {currency}"


def cents(amount: float) -> str:
    """Money as a bill gives it, unless it is too large or too small for that."""
    return f"{amount:,.2f}" if 0.1 <= abs(amount) < 1000 else number(float(f"{amount:.6g}"))


def what_to_buy(summary: Mapping[str, Any], stations: pd.DataFrame, currency: str) -> str:
    """Three sentences: what to buy, what that saves, and what the best single size would."""

    def outcome(amount: float, verb: str = "") -> str:
        return f"{'save' if amount >= 0 else 'lose'}{verb} {money(abs(amount), currency)} a month"

    capacity_gb, single = stations["capacity_gb"].dropna(), summary["single"]
    counts = capacity_gb[capacity_gb > 0].value_counts().sort_index(ascending=False)
    disks = [f"{count:,} × {size(gb)}" for gb, count in counts.items()]
    if len(disks) > _MOST_SIZES_NAMED:
        disks = [f"disks of {size(counts.index.min())} to {size(counts.index.max())}"]
    bought = []
    if disks and len(capacity_gb) == 1:
        bought.append(f"a disk of {size(capacity_gb.sum())}")
    elif disks:
        bought.append(f"{joined(disks)} for {counts.sum():,} of {len(capacity_gb):,} sites")
    if summary["parent_gb"]:
        bought.append(f"a parent of {size(summary['parent_gb'])}")
    if not bought:
        return (
            "Buy nothing. No disk that may be bought saves more than it costs at any site, on the "
            "hours kept for choosing. So no single size for all pays either."
        )
    alike = "No single size for all sites both pays and fits the budget."
    if single["disks"]:
        alike = (
            f"The best single size for all, {size(single['each_gb'])} under {single['rule']}, "
            f"would {outcome(single['saving_per_month'])}."
        )
    return (
        f"Buy {', and '.join(bought)}, at {money(summary['price_per_month'], currency)} a month, "
        f"and run {summary['rule']}. After paying for that, it "
        f"{outcome(summary['saving_per_month'], 's')}, on hours that played no part in the choice. "
        f"{alike}"
    )


def what_sizes_reach(summary: Mapping[str, Any], sites: int) -> str:
    """In place of `what_to_buy`, where there are no prices."""
    reach, most = summary["reach"], summary["reach"]["everything"]
    sizes = joined([size(reach[name]["capacity_gb"]) for name in REACHED])
    where = f" over {sites:,} sites" if sites > 1 else ""
    needed = f"{summary['rule']} needed {sizes}{where} for 50%, 80% and 95% of its saving"
    if not reach["gb_for_95"]["capacity_gb"]:
        needed = "no size saved a byte"
    return (
        f"Room for everything would serve {most['hit_ratio']:.0%} of the requests and "
        f"{most['byte_hit_ratio']:.0%} of the bytes on the held-out hours. On the hours before, "
        f"{needed}. To be told what to buy, give the cost of {' and of '.join(summary['lacking'])}."
    )


def whether_to_sell(selling: pd.DataFrame, by_provider: pd.DataFrame, currency: str) -> str:
    """What the better way of charging would add, as billed and if providers bargain."""
    profit = selling.set_index("way")["profit"]
    gain = profit.drop("free") - profit["free"]
    if gain.max() <= _ROUNDING * abs(profit["free"]):
        return "Do not sell: neither a tariff nor leases earn more than caching for free."
    bill = by_provider["bill"]
    lost = bill - by_provider["bargained_bill"].clip(0, bill)
    bargained = gain - lost.groupby(by_provider["way"]).sum()
    way = max(gain.index[gain > 0], key=lambda way: bargained[way])
    adds = "a tariff adds" if way == "tariff" else "leases add"
    adds += f" {money(gain[way], currency)} a month to caching for free if every bill is paid"
    if bargained[way] <= _ROUNDING * gain[way]:
        return f"Do not count on selling: {adds}, but nothing is gained if providers bargain."
    return f"Sell: {adds}, and {money(bargained[way], currency)} if providers bargain theirs down."


def assumed(log: Log, counts_delay: bool, sells: bool) -> Iterator[str]:
    """What stands in for things that the log and the scenario do not say, as short phrases."""
    settings, contents = log.settings, log.contents
    if not contents.stations:
        yield "one cache for all requests"
    if (sizeless := int(np.isnan(contents.size_gb).sum())) and not settings.catalogue.size_gb:
        yield f"the median size for {counted(sizeless, 'content')} with none"
    if log.trace.microsecond is None:
        yield "an hour's requests come evenly through it, which understates peaks"
    if sells and (contents.provider < 0).any():
        yield "contents that name no provider are dealt at random to sp1, sp2 and so on"
    if (counts_delay or sells) and settings.money:
        worth = money(settings.money.per_request_second, settings.money.currency)
        yield f"a hit saves {settings.delay.backhaul_base_ms:g} ms, and a second is worth {worth}"
    yield "a month is 730 hours like the held-out ones"


def notes(log: Log, given: Scenario) -> Iterator[str]:
    """What was read, and what was left out."""
    yield from (note for table in log.inputs.by_key().values() for note in table.source.notes)
    first, end, hours = log.periods.warmup, log.periods.end, len(log.by_hour)
    if quiet := first + hours - end:
        requests = int(log.by_hour.sum() - log.by_hour[first:end].sum())
        yield (
            f"Left out of the periods: {counted(quiet, 'quiet hour')} at the log's ends ({first:,} "
            f"at the start and {hours - end:,} at the end), with {counted(requests, 'request')}."
        )
    yield "A disk that takes longer than this log to fill would serve more than it shows."
    if given.demand.model_fields_set or given.network.zone_size:
        yield "A plan has no users or zones: each site serves the requests that the log gives it."


def cautions(log: Log) -> Iterator[str]:
    yield from (line for table in log.inputs.by_key().values() for line in table.source.warnings)
    choose, held_out = log.periods.hours.tolist()
    if min(choose, held_out) < HOURS_IN_A_DAY:
        yield (
            f"Sizes were chosen on {counted(choose, 'hour')} and measured on {held_out:,}. A part "
            "of a day can be far busier or quieter than a month, so give four days or more."
        )
