"""From curves and prices to what to buy: a summary, and the list by site."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from market.results.accounts import HOURS_IN_A_MONTH
from runs.planning.choice import PARTS, Prices, Purchase, Savings
from runs.planning.curves import Curves
from runs.planning.log import Log
from runs.planning.network import with_a_parent
from runs.planning.periods import CHOOSE, HELD_OUT

REACHED = {"gb_for_50": 0.5, "gb_for_80": 0.8, "gb_for_95": 0.95}  # of the most GB to be saved
SHOWN = "gb_for_80"  # the sizes that stand in for a choice, where there are no prices
UNNAMED, IDLE = "no answer: not in the log", "no requests to choose by"


class Answer(NamedTuple):
    purchase: Purchase
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]


def chosen(log: Log, curves: Curves, prices: Prices, show_progress: bool) -> Answer:
    """The purchase that saves the most on `choose`, and what it saves on the held-out hours."""
    savings = Savings(curves, prices, log.periods)
    sites = savings.best([savings.for_sites(rule) for rule in range(len(curves.rules))])
    layouts = {"sites alone": sites}
    if prices.transit_per_gb:
        layouts |= with_a_parent(log, savings, sites, show_progress)
    purchase = savings.best([*layouts.values()])

    def described(one: Purchase) -> dict[str, Any]:
        return {
            "rule": curves.rules[one.rule],
            "disks": int(np.count_nonzero(one.sizes)),
            "capacity_gb": float(curves.sizes_gb[one.sizes].sum()),
            "parent_gb": float(curves.sizes_gb[one.parent]),
            **savings.total(one, HELD_OUT),
            "saving_when_chosen": savings.total(one, CHOOSE)["saving_per_month"],
        }

    single = savings.single_size()
    summary = described(purchase) | _served(log, curves, purchase)
    summary["single"] = described(single) | {"each_gb": curves.sizes_gb[single.sizes[0]]}
    summary["parent"] = savings.of_parent(purchase, HELD_OUT)
    columns = {"capacity_gb": curves.sizes_gb[purchase.sizes]} | savings.by_site(purchase, HELD_OUT)
    tables = {"stations": _stations(log, curves, purchase, columns)}
    if len(layouts) > 1:
        rows = [{"layout": name} | described(one) for name, one in layouts.items()]
        tables["layouts"] = pd.DataFrame(rows)
    return Answer(purchase, summary, tables)


def unpriced(log: Log, curves: Curves) -> Answer:
    """The least sizes that reach each share, under the rule that needs the least room for them."""
    saved_gb = curves.saved("fetched_gb")[..., CHOOSE]
    least = [(saved_gb >= share * saved_gb[..., -1:]).argmax(axis=2) for share in REACHED.values()]
    room = curves.sizes_gb[least].sum(axis=1).prod(axis=0)  # a product, so that each share counts
    rule = int(np.lexsort((-saved_gb.sum(axis=(0, 2)), room))[0])
    reach = {name: Purchase(rule, own[:, rule]) for name, own in zip(REACHED, least, strict=True)}
    columns = {name: curves.sizes_gb[one.sizes] for name, one in reach.items()}
    reach["everything"] = Purchase(rule, np.full(len(saved_gb), len(curves.sizes_gb) - 1))
    summary: dict[str, Any] = {"rule": curves.rules[rule]} | _served(log, curves, reach[SHOWN])
    summary["reach"] = {
        name: {"capacity_gb": curves.sizes_gb[one.sizes].sum()} | _served(log, curves, one)
        for name, one in reach.items()
    }
    summary["reach"]["everything"]["capacity_gb"] = None
    stations = _stations(log, curves, reach[SHOWN], columns)
    return Answer(reach[SHOWN], summary, {"stations": stations})


def _served(log: Log, curves: Curves, purchase: Purchase) -> dict[str, float]:
    """What the sites' disks do together on the held-out hours."""
    own = pd.DataFrame(purchase.pick(curves.figures, HELD_OUT)).sum()
    saved_gb = own["sent_gb"] - own["fetched_gb"]
    return {
        "hit_ratio": own["hits"] / (own["requests"] or np.nan),
        "byte_hit_ratio": saved_gb / (own["sent_gb"] or np.nan),
        "saved_gb_per_month": saved_gb * HOURS_IN_A_MONTH / log.periods.hours[HELD_OUT],
        "peak_mbps": own["peak_mbps"],
        "no_cache_peak_mbps": curves.figures["peak_mbps"][:, 0, 0, HELD_OUT].sum(),
    }


def _stations(
    log: Log, curves: Curves, purchase: Purchase, columns: dict[str, np.ndarray]
) -> pd.DataFrame:
    """A row for every site. `columns` have an entry for each that the log names."""
    own = pd.DataFrame(purchase.pick(curves.figures, HELD_OUT), curves.sites)
    first = ["capacity_gb", "price_per_month", "hit_ratio", "saving_per_month", *PARTS]
    rows = pd.DataFrame(np.nan, curves.sites, first).assign(
        **columns,
        requests=own["requests"],
        hit_ratio=own["hits"] / own["requests"],
        byte_hit_ratio=1 - own["fetched_gb"] / own["sent_gb"],
        note=np.where(curves.figures["requests"][:, 0, 0, CHOOSE] > 0, "", IDLE),
    )
    rows = rows.reindex(range(len(log.sites))).fillna({"note": UNNAMED})
    rows.insert(0, "station", log.sites)
    if (was_hit := log.trace.was_hit) is not None:
        held_out = slice(*log.trace.hour_start[[log.periods.held_out, log.periods.end]])
        site, amounts = log.site_of(np.r_[held_out]), log.trace.amounts(held_out)
        hits = np.bincount(site, amounts * was_hit[held_out], len(rows))
        rows["logged_hit_ratio"] = log.settings.catalogue.scale * hits / rows["requests"]
    if log.inputs.sites:
        rows[["x_m", "y_m"]], rows["radius_m"] = log.discs.xy_m, log.discs.radius_m
    return rows
