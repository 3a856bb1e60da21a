"""The paper's claims that can be checked, each with the rule that judges it from the runs."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from market.results.tables import BOUND_COLUMN
from runs.intervals import mean_interval, relative_change
from runs.reproduction.evidence import Evidence, by_seed, correlation, random_layouts
from runs.text import number, percent

HOLDS, DIFFERS, FAILS = VERDICTS = ("holds", "differs", "fails")
NEGLIGIBLE = 0.01  # a change in delay that the paper's "trivial" or "almost flat" would cover
SMALL = 0.05

PAPER_FALL, PAPER_CORRELATION = 0.5, -0.8
PAPER_KNEE, PAPER_TOP_PRICE, PAPER_ACCURACY = 2, 4, 10
_CORRELATION_TOLERANCE = 0.1
_BY_INTERVALS = "Fails if a 95% interval lies wholly on the other side; differs if one spans both."


class Estimate(NamedTuple):
    """A mean over seeds, and its 95% interval."""

    mean: float
    low: float
    high: float


class Finding(NamedTuple):
    measured: str
    verdict: str
    # The likely reason for each verdict, should it be that one.
    if_differs: str = "The runs neither bear the claim out in full nor contradict it."
    if_fails: str = (
        "The runs contradict the claim, and we know of no reason in the paper's setting."
    )


Judge = Callable[[Evidence], Finding]


class Claim(NamedTuple):
    name: str
    paper: str
    rule: str
    judge: Judge


CLAIMS: list[Claim] = []


def judge_all(claims: Iterable[Claim], evidence: Evidence) -> pd.DataFrame:
    """The table of claims."""
    rows = []
    for claim in claims:
        measured, verdict, if_differs, if_fails = claim.judge(evidence)
        reason = {HOLDS: "", DIFFERS: if_differs, FAILS: if_fails}[verdict]
        rows.append((claim.name, claim.paper, measured, verdict, claim.rule, reason))
    return pd.DataFrame(rows, columns=["claim", "paper", "measured", "verdict", "rule", "reason"])


def finding(claims: pd.DataFrame, quick: bool) -> str:
    """How many claims hold, and which do not."""
    names = {v: list(claims.loc[claims["verdict"] == v, "claim"]) for v in (HOLDS, DIFFERS, FAILS)}
    sentences = [f"The runs bear out {len(names[HOLDS])} of the {len(claims)} claims checked."]
    for verdict, words in ((DIFFERS, "differ on"), (FAILS, "contradict")):
        if names[verdict]:
            sentences.append(f"They {words} {len(names[verdict])} ({'; '.join(names[verdict])}).")
    if quick:
        sentences.append("This is a quick run, with few seeds and points; cite the full one.")
    return " ".join(sentences)


def _change(before: pd.Series, after: pd.Series) -> Estimate:
    """The difference on the same seeds, as a share of the mean before."""
    figures = mean_interval((after - before) / abs(before.mean()))
    return Estimate(*relative_change(figures, signed=min(before.min(), after.min()) < 0))


def _changes_from(table: pd.DataFrame, base: Any) -> dict[Any, Estimate]:
    """The change from one column to each of the others."""
    return {name: _change(table[base], table[name]) for name in table.columns.drop(base)}


def _steps(table: pd.DataFrame) -> list[Estimate]:
    """The change from each column to the next."""
    return [_change(table.iloc[:, n - 1], table.iloc[:, n]) for n in range(1, table.shape[1])]


def _overall(table: pd.DataFrame) -> Estimate:
    """The change from the first column to the last."""
    return _change(table.iloc[:, 0], table.iloc[:, -1])


def _grade(holds: bool, differs: bool = False) -> str:
    """The first verdict whose condition is met."""
    return HOLDS if holds else DIFFERS if differs else FAILS


def _all_above(changes: list[Estimate]) -> str:
    """Holds if every interval is above 0, and fails if one is not even in part."""
    return _grade(all(c.low > 0 for c in changes), all(c.high > 0 for c in changes))


def _all_below(changes: list[Estimate], limit: float = 0.0) -> str:
    return _grade(all(c.high < limit for c in changes), all(c.low < limit for c in changes))


def _with_interval(change: Estimate) -> str:
    """-59.2% (-59.5% to -58.9%)."""
    return f"{percent(change.mean)} ({percent(change.low)} to {percent(change.high)})"


def _claim(name: str, paper: str, rule: str) -> Callable[[Judge], Judge]:
    def register(judge: Judge) -> Judge:
        CLAIMS.append(Claim(name, paper, rule, judge))
        return judge

    return register


@_claim(
    "Proposition 1",
    "Delay rises with the number of contents.",
    f"Holds if each larger catalogue raises delay, at every capacity above 0. {_BY_INTERVALS}",
)
def _more_contents(evidence: Evidence) -> Finding:
    rows = evidence.capacity[evidence.capacity["capacity_gb"] > 0]
    tables = {size: by_seed(part, "contents") for size, part in rows.groupby("capacity_gb")}
    largest = tables[max(tables)]
    return Finding(
        f"From {largest.columns[0]:,} to {largest.columns[-1]:,} contents, delay changes by "
        f"{_with_interval(_overall(largest))} at {number(max(tables))} GB.",
        _all_above([step for table in tables.values() for step in _steps(table)]),
    )


@_claim(
    "Proposition 2",
    "Delay falls as capacity grows.",
    f"Holds if each larger capacity lowers delay, for every catalogue. {_BY_INTERVALS}",
)
def _more_capacity(evidence: Evidence) -> Finding:
    tables = {n: by_seed(rows, "capacity_gb") for n, rows in evidence.capacity.groupby("contents")}
    first = tables[min(tables)]
    return Finding(
        f"From {number(first.columns[0])} to {number(first.columns[-1])} GB, delay changes by "
        f"{_with_interval(_overall(first))} with {min(tables):,} contents.",
        _all_below([step for table in tables.values() for step in _steps(table)]),
    )


@_claim(
    "Proposition 3",
    "With no choosing delay and a fixed placement, delay falls as overlap grows.",
    "Holds if each larger overlap lowers delay, both under most_popular, whose placement is fixed, "
    f"and under the auction. {_BY_INTERVALS}",
)
def _more_overlap(evidence: Evidence) -> Finding:
    rows = evidence.overlap[evidence.overlap["choosing_ms"] == 0]
    fixed, auction = (by_seed(rows, "overlap", mechanism=m) for m in ("most_popular", "matching"))
    uncached = by_seed(rows, "overlap", "no_cache_delay_ms", mechanism="matching")
    return Finding(
        f"From overlap {fixed.columns[0]:.0%} to {fixed.columns[-1]:.0%}, delay changes by "
        f"{percent(_overall(fixed).mean)} under most_popular, {percent(_overall(auction).mean)} "
        f"under the auction, and {percent(_overall(uncached).mean)} with no caching.",
        _all_below([*_steps(fixed), *_steps(auction)]),
    )


@_claim(
    "Proposition 4",
    "The ascending auction converges when bids have finite precision.",
    "Holds if every sampled round ends at the greatest total bid, as SciPy finds it, and at the "
    "fast solver's prices; differs if only prices disagree; otherwise fails.",
)
def _convergence(evidence: Evidence) -> Finding:
    optimal, same = evidence.rounds["optimal"], evidence.rounds["same_prices"]
    return Finding(
        f"Of {len(optimal):,} sampled rounds, {optimal.sum():,} end at the greatest total bid and "
        f"{same.sum():,} at the least clearing prices.",
        _grade(optimal.all() and same.all(), optimal.all()),
    )


@_claim(
    "Proposition 5",
    "A round takes at most αN iterations, for accuracy α and N blocks, and so O(αN⁴) time.",
    "Holds if no sampled round takes more than αN iterations; otherwise fails. The cost of one "
    "iteration is not tested.",
)
def _complexity(evidence: Evidence) -> Finding:
    rounds = evidence.rounds
    share = (rounds["iterations"] / (rounds["accuracy"] * rounds["blocks"])).max()
    return Finding(
        f"The nearest that a sampled round comes is {share:.1%} of αN. The longest takes "
        f"{rounds['iterations'].max():,} iterations.",
        _grade(share <= 1),
    )


@_claim(
    "Headline: delay halves",
    f"The auction cuts mean delay by {PAPER_FALL:.0%}, with 10,000 contents, 1,000 GB and 54% "
    "overlap.",
    f"Holds if the cut is within {100 * SMALL:g} points of {PAPER_FALL:.0%}; differs if there is a "
    "cut of another size; otherwise fails.",
)
def _headline(evidence: Evidence) -> Finding:
    delay = by_seed(evidence.day, "mechanism")
    cut = _change(delay["none"], delay["matching"])
    reason = (
        f"The cut is {'larger' if -cut.mean > PAPER_FALL else 'smaller'} than the paper's, which "
        "probably comes from settings other than those that its Table I states."
    )
    return Finding(
        f"Delay goes from {number(delay['none'].mean())} to {number(delay['matching'].mean())} ms: "
        f"{_with_interval(cut)}.",
        _grade(abs(cut.mean + PAPER_FALL) <= SMALL, cut.high < 0),
        if_differs=reason,
    )


@_claim(
    "Figure 8: ranking of schemes",
    "The auction and greedy caching are alike, and both beat most popular, which beats no caching.",
    "Holds if the 95% intervals bear out that order, and the auction is within "
    f"{NEGLIGIBLE:.0%} of greedy; fails if an interval reverses the order; otherwise differs.",
)
def _ranking(evidence: Evidence) -> Finding:
    delay = by_seed(evidence.day, "mechanism")
    pairs = [("none", "most_popular"), ("most_popular", "greedy"), ("most_popular", "matching")]
    order = _all_below([_change(delay[worse], delay[better]) for worse, better in pairs])
    gap = _change(delay["greedy"], delay["matching"]).mean
    bounded = evidence.hours.dropna(subset=BOUND_COLUMN).groupby("seed")  # only some hours have one
    above_bound = _change(bounded[BOUND_COLUMN].mean(), bounded["delay_ms"].mean()).mean
    means = delay.mean().sort_values(ascending=False)
    return Finding(
        f"{', '.join(f'{name} {number(ms)}' for name, ms in means.items())} ms. The auction is "
        f"{percent(gap)} from greedy, and {percent(above_bound)} from the bound.",
        _grade(order == HOLDS and abs(gap) <= NEGLIGIBLE, order != FAILS),
    )


@_claim(
    "Figure 10: reversal",
    "Overlap lowers delay at a choosing delay of 0, leaves it flat at 200 ms, and raises it at "
    "400 ms.",
    "From the least overlap to the most: holds if the auction's delay falls at 0, moves by under "
    f"{SMALL:.0%} at 200 and rises at 400; differs if it only reverses; otherwise fails.",
)
def _reversal(evidence: Evidence) -> Finding:
    at_0, at_200, at_400 = (
        _overall(by_seed(evidence.overlap, "overlap", mechanism="matching", choosing_ms=ms))
        for ms in (0, 200, 400)
    )
    reverses = at_0.high < 0 < at_400.low
    return Finding(
        f"Delay changes by {percent(at_0.mean)} at 0, {percent(at_200.mean)} at 200 and "
        f"{percent(at_400.mean)} at 400 ms.",
        _grade(reverses and abs(at_200.mean) < SMALL, reverses),
    )


@_claim(
    "Figure 10: the auction's lead",
    "The auction's lead over most popular grows with overlap.",
    f"Holds if each larger overlap widens the lead in ms, at every choosing delay. {_BY_INTERVALS}",
)
def _lead(evidence: Evidence) -> Finding:
    leads = [
        by_seed(rows, "overlap", mechanism="most_popular")
        - by_seed(rows, "overlap", mechanism="matching")
        for _, rows in evidence.overlap.groupby("choosing_ms")
    ]
    lead = leads[0].mean()
    return Finding(
        f"The lead is {lead.iloc[0]:.1f} ms at overlap {lead.index[0]:.0%}, and "
        f"{lead.iloc[-1]:.1f} ms at {lead.index[-1]:.0%}.",
        _all_above([step for table in leads for step in _steps(table)]),
    )


@_claim(
    "Figure 11: correlation",
    f"Over random layouts, the correlation of overlap and delay is about {PAPER_CORRELATION}.",
    f"Holds if Pearson's coefficient is within {_CORRELATION_TOLERANCE} of {PAPER_CORRELATION}; "
    "differs if it is another negative number; otherwise fails.",
)
def _correlation(evidence: Evidence) -> Finding:
    found, rows = correlation(evidence), random_layouts(evidence)
    reason = (
        "The coefficient depends on the spread of overlaps drawn and on what else changes between "
        "layouts, and the paper states neither."
    )
    return Finding(
        f"It is {found:.2f}, over {len(rows)} layouts with overlaps from "
        f"{rows['overlap_reached'].min():.0%} to {rows['overlap_reached'].max():.0%}.",
        _grade(abs(found - PAPER_CORRELATION) <= _CORRELATION_TOLERANCE, found < 0),
        if_differs=reason,
    )


@_claim(
    "Figure 11: the grid is better",
    "Most random layouts have a higher delay than the hex grid of the same overlap.",
    "Holds if more than half do, against the grid on the same seed; otherwise fails.",
)
def _grid_is_better(evidence: Evidence) -> Finding:
    rows = random_layouts(evidence)
    excess = rows["delay_ms"] / rows["hex_delay_ms"] - 1
    reason = (
        "At the same overlap, both cover the same area and users. A random layout puts its overlap "
        "into close pairs, which can act as one larger cache; the grid spreads it thinly."
    )
    return Finding(
        f"{(excess > 0).sum()} of {len(rows)} do. The mean difference is {percent(excess.mean())}.",
        _grade((excess > 0).mean() > 0.5),
        if_fails=reason,
    )


_FEE_UNITS = (
    "A fee is the price × one backhaul delay, while a value sums delay over all of a block's "
    "requests, so the paper's prices are tiny beside values. It probably used other units."
)


@_claim(
    "Figure 12: knee at ω = 2",
    f"Up to a replacement price of {PAPER_KNEE}, replacement falls sharply at a trivial cost in "
    "delay.",
    "The knee is the lowest price that gives half of the greatest fall in replacement, for under "
    f"{NEGLIGIBLE:.0%} more delay. Holds if it is at most {PAPER_KNEE}; differs if it is higher; "
    "fails if there is none.",
)
def _knee(evidence: Evidence) -> Finding:
    replacement = by_seed(evidence.replacement, "price", "replacement")
    falls = _changes_from(replacement, 0)
    costs = _changes_from(by_seed(evidence.replacement, "price"), 0)
    best = min(falls, key=lambda price: falls[price].mean)
    enough = [price for price, fall in falls.items() if fall.mean <= falls[best].mean / 2 < 0]
    knee = min((price for price in enough if costs[price].mean < NEGLIGIBLE), default=np.inf)
    means = replacement.mean()
    return Finding(
        f"Replacement is {means[0]:.1%} at price 0, {means[PAPER_KNEE]:.1%} at {PAPER_KNEE}, and "
        f"least, {means[best]:.1%}, at {best:g}. "
        + (f"The knee is at {knee:g}." if knee < np.inf else "There is no knee."),
        _grade(knee <= PAPER_KNEE, knee < np.inf),
        if_differs=_FEE_UNITS,
    )


@_claim(
    "Figure 12: trade-off",
    f"Between prices 0 and {PAPER_TOP_PRICE}, less replacement comes at the cost of more delay.",
    f"Holds if a price of at most {PAPER_TOP_PRICE} lowers replacement and raises delay by "
    f"{NEGLIGIBLE:.0%} or more; differs if only a higher price does; otherwise fails.",
)
def _trade_off(evidence: Evidence) -> Finding:
    falls = _changes_from(by_seed(evidence.replacement, "price", "replacement"), 0)
    costs = _changes_from(by_seed(evidence.replacement, "price"), 0)
    traded = [price for price in costs if falls[price].high < 0 and costs[price].mean >= NEGLIGIBLE]
    first = min(traded, default=np.inf)
    verdict = _grade(first <= PAPER_TOP_PRICE, first < np.inf)
    shown = sorted({PAPER_TOP_PRICE, *traded[:1], max(costs)})
    changes = ", ".join(f"{percent(costs[price].mean)} at price {price:g}" for price in shown)
    return Finding(f"Delay changes by {changes}.", verdict, if_differs=_FEE_UNITS)


@_claim(
    "Figure 13: flat beyond α = 10",
    f"Delay is almost flat once accuracy passes {PAPER_ACCURACY}.",
    f"Holds if mean delay at every accuracy from {PAPER_ACCURACY} up is within {NEGLIGIBLE:.0%} of "
    f"that of exact bids; differs if within {SMALL:.0%}; otherwise fails.",
)
def _flatness(evidence: Evidence) -> Finding:
    curves = evidence.accuracy.groupby(["capacity_gb", "contents"])
    gaps = [
        gap.mean
        for _, rows in curves
        for accuracy, gap in _changes_from(by_seed(rows, "accuracy"), np.inf).items()
        if accuracy >= PAPER_ACCURACY
    ]
    widest = max(map(abs, gaps))
    return Finding(
        f"From accuracy {PAPER_ACCURACY} up, delay is within {widest:.2%} of that of exact bids.",
        _grade(widest <= NEGLIGIBLE, widest <= SMALL),
    )


@_claim(
    "Figure 13: iterations and contents",
    "A round takes fewer iterations with 20,000 contents than with 10,000.",
    "Holds if the larger catalogue takes fewer, on average over the accuracies, at each capacity. "
    f"{_BY_INTERVALS}",
)
def _fewer_iterations(evidence: Evidence) -> Finding:
    changes = {
        size: _overall(by_seed(rows, "contents", "iterations"))
        for size, rows in evidence.rounds.groupby("capacity_gb")
    }
    parts = (f"{_with_interval(found)} at {number(size)} GB" for size, found in changes.items())
    reason = (
        "The count depends on which constricted set is raised first, which the paper leaves open, "
        "and it varies widely from round to round."
    )
    return Finding(
        f"With the larger catalogue, iterations change by {' and '.join(parts)}.",
        _all_below(list(changes.values())),
        if_differs=reason,
        if_fails=reason,
    )


@_claim(
    "Footnote 3: random variation",
    "A provider that varies its bids at random can expect a lower utility.",
    f"Holds if every spread tried lowers the provider's utility. {_BY_INTERVALS}",
)
def _random_variation(evidence: Evidence) -> Finding:
    gains = _changes_from(by_seed(evidence.bidding, "spread", "utility"), 0)
    parts = (f"{_with_interval(gains[s])} at ±{s:.0%}" for s in sorted({min(gains), max(gains)}))
    return Finding(f"Utility changes by {' and '.join(parts)}.", _all_below(list(gains.values())))


@_claim(
    "Footnote 3: truth-telling",
    "Bidding true values remains a good strategy for a provider.",
    f"Holds if no fixed multiple of its values gains a provider {SMALL:.0%} or more against "
    f"truthful rivals. {_BY_INTERVALS}",
)
def _truth_telling(evidence: Evidence) -> Finding:
    gains = _changes_from(by_seed(evidence.bidding, "factor", "utility"), 1)
    best = max(gains, key=lambda factor: gains[factor].mean)
    reason = (
        "Later rounds are cheaper, so a provider that bids low wins later and pays less. Its own "
        "losing blocks also set some of its prices. Neither needs any knowledge of rivals' values, "
        "and `cachemarket incentives` finds bids that gain more than a fixed multiple does."
    )
    found = Finding(
        f"Bidding {best:g} × its values changes a provider's utility by "
        f"{_with_interval(gains[best])}.",
        _all_below(list(gains.values()), SMALL),
    )
    return found._replace(if_fails=reason) if best < 1 else found
