"""All sites played together: the backhaul through the day, and a parent behind them."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from market.progress import progress_bar
from market.replay import Caches, Requests, Served
from market.world.defaults import HOURS_IN_A_DAY
from runs.planning.choice import Purchase, Savings
from runs.planning.curves import FETCHED, MBPS_FOR_A_BYTE, SENT, Curves, Tally
from runs.planning.knapsack import fits
from runs.planning.log import Log, Piece
from runs.planning.periods import HELD_OUT, SPANS_IN_AN_HOUR

# A parent would catch some of the transit that the sites save. So they are sized in three ways.
_TRANSIT_SHARES = (1.0, 0.5, 0.0)


def capacities(log: Log, curves: Curves, purchase: Purchase) -> np.ndarray:
    """In GB, for every site. One that has no requests has none."""
    capacity_gb = np.zeros(len(log.sites))
    capacity_gb[curves.sites] = curves.sizes_gb[purchase.sizes]
    return capacity_gb


def through_the_day(log: Log, curves: Curves, purchase: Purchase) -> pd.DataFrame:
    """The sites' backhaul together in each span of the day, as a mean over the held-out days."""
    tally, periods = Tally(log.periods), log.periods
    for piece, served in _at_the_sites(log, curves, purchase):
        tally.add(piece, served)
    mbps = tally.sums[:, periods.spans[HELD_OUT]] * MBPS_FOR_A_BYTE * log.settings.catalogue.scale
    first = SPANS_IN_AN_HOUR * ((log.clock.hour_of_day or 0) + periods.held_out)
    of_day = (first + np.arange(mbps.shape[1])) % (SPANS_IN_AN_HOUR * HOURS_IN_A_DAY)
    spans = {"sent_mbps": mbps[SENT], "fetched_mbps": mbps[FETCHED]}
    by_span = pd.DataFrame({"hour_of_day": of_day / SPANS_IN_AN_HOUR, **spans})
    return by_span.groupby("hour_of_day", as_index=False).mean()


def with_a_parent(log: Log, savings: Savings, sites: Purchase, show: bool) -> dict[str, Purchase]:
    """The best parent alone, and the best found with disks at the sites too.

    What a parent saves depends on all the sites' disks together, so only some of those are tried:
    for each parent, the best for the rest of the budget, under the two rules that did best alone.
    """
    curves, prices = savings.curves, savings.prices
    for_sale = np.isfinite(prices.disk) & fits(prices.disk, prices.budget)
    parents = np.flatnonzero(for_sale)[1:].tolist()

    def best(trials: dict[tuple[int, ...], list[int]], label: str) -> Purchase:
        """Each key is a rule and the sites' sizes, and its value the parents to put behind."""
        played = []
        with progress_bar(label, len(trials), "trial", show=show) as bar:
            for (rule, *sizes), own in trials.items():
                played += _behind(log, curves, Purchase(rule, np.array(sizes)), sorted(set(own)))
                bar.update()
        return savings.best(played)

    no_disks = [0] * len(curves.sites)
    alone = best({(rule, *no_disks): parents for rule in range(len(curves.rules))}, "A parent")
    trials = defaultdict(list)
    for rule in sorted({sites.rule, alone.rule}):
        for share in _TRANSIT_SHARES:
            for parent in parents:
                sizes = savings.for_sites(rule, prices.disk[parent], share).sizes
                trials[(rule, *sizes.tolist())].append(parent)
    return {"a parent alone": alone, "both": best(trials, "Sites and a parent")}


def _at_the_sites(log: Log, curves: Curves, purchase: Purchase) -> Iterator[tuple[Piece, Served]]:
    caches = Caches(curves.rules[purchase.rule], capacities(log, curves, purchase))
    for rows, piece in log.pieces(log.order):
        yield piece, caches.play(piece.requests, log.site_of(rows))


def _behind(log: Log, curves: Curves, sites: Purchase, parents: list[int]) -> list[Purchase]:
    """The sites' disks with each of these parents, which plays what they fetched."""
    caches = [Caches(curves.rules[sites.rule], [curves.sizes_gb[size]]) for size in parents]
    tallies = [Tally(log.periods) for _ in parents]
    for piece, served in _at_the_sites(log, curves, sites):
        fetches = _fetches(piece, served)
        for cache, tally in zip(caches, tallies, strict=True):
            tally.add(fetches, cache.play(fetches.requests, 0))
    figures = [tally.figures(log.settings.catalogue.scale) for tally in tallies]
    return [
        sites._replace(parent=size, parent_saved_gb=tuple(own["sent_gb"] - own["fetched_gb"]))
        for size, own in zip(parents, figures, strict=True)
    ]


def _fetches(piece: Piece, served: Served) -> Piece:
    """Where a copy held the first part of what was sent, the rest is fetched as a range."""
    asked = piece.requests
    if len(asked.sent):
        first_byte = served.from_copy + (asked.first_byte if len(asked.first_byte) else 0)
        asked = asked._replace(sent=asked.sent - served.from_copy, first_byte=first_byte)
    rows = np.flatnonzero(piece.requests.sent_bytes > served.from_copy)
    *columns, span, weight = (c[rows] if len(c) else c for c in (*asked, piece.span, piece.weight))
    return Piece(Requests(*columns), span, weight)
