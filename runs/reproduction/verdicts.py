"""What a claim is, and the rules that several claims share."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from runs.reproduction.evidence import Estimate, Evidence
from runs.text import percent

HOLDS, DIFFERS, FAILS = VERDICTS = ("holds", "differs", "fails")
NEGLIGIBLE = 0.01  # a change in delay that the paper's "trivial" or "almost flat" would cover
SMALL = 0.05

_UNEXPLAINED = {
    HOLDS: "",
    DIFFERS: "The runs neither bear the claim out in full nor contradict it.",
    FAILS: "The runs contradict the claim, and we know of no reason in the paper's setting.",
}


class Finding(NamedTuple):
    measured: str
    verdict: str
    reason: str = ""  # the likely one, where we know it


@dataclass(frozen=True)
class Claim:
    name: str
    paper: str
    rule: str
    judge: Callable[[Evidence], Finding]


def judge_all(claims: Iterable[Claim], evidence: Evidence) -> pd.DataFrame:
    """The table of claims."""
    rows = []
    for claim in claims:
        measured, verdict, reason = claim.judge(evidence)
        reason = reason or _UNEXPLAINED[verdict]
        rows.append((claim.name, claim.paper, measured, verdict, claim.rule, reason))
    return pd.DataFrame(rows, columns=["claim", "paper", "measured", "verdict", "rule", "reason"])


def grade(holds: bool, differs: bool = False) -> str:
    """The first verdict whose condition is met."""
    return HOLDS if holds else DIFFERS if differs else FAILS


def all_above(changes: list[Estimate], limit: float = 0.0) -> str:
    """Holds if every interval is above the limit, and fails if one is not even in part."""
    return grade(all(c.low > limit for c in changes), all(c.high > limit for c in changes))


def all_below(changes: list[Estimate], limit: float = 0.0) -> str:
    return grade(all(c.high < limit for c in changes), all(c.low < limit for c in changes))


def with_interval(change: Estimate) -> str:
    """-59.2% (-59.5% to -58.9%)."""
    return f"{percent(change.mean)} ({percent(change.low)} to {percent(change.high)})"
