"""A reproduction in words: its finding, its notes, and what the command prints."""

import textwrap
from collections.abc import Mapping
from typing import Any

import pandas as pd

from market.config.settings import toml_value
from market.errors import listing
from market.results.tables import BOUND_COLUMN, Results
from runs.reproduction.evidence import Evidence
from runs.reproduction.verdicts import DIFFERS, FAILS, HOLDS
from runs.text import printable

_WIDTH = 100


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


def notes(evidence: Evidence, settings: Mapping[str, Any]) -> list[str]:
    """What was sampled, and how the runs depart from the paper."""
    bounded = evidence.hours.dropna(subset=BOUND_COLUMN)["hour"].unique()
    rounds = evidence.rounds
    per_run = rounds.groupby(["seed", "capacity_gb", "contents", "accuracy"]).size().max()
    changed = [f"{key} = {toml_value(value)}" for key, value in settings.items() if key != "seed"]
    return [
        *([f"Every study departs from the defaults: {listing(changed)}."] if changed else []),
        f"Every setting meets the same {evidence.day['seed'].nunique()} seeds "
        f"({evidence.layouts['seed'].nunique()} for Figure 11). Bands and ranges in brackets are "
        "95% intervals over seeds, and changes are paired by seed.",
        f"The bound is slow, so it is solved only in hours {listing(bounded, 24)}.",
        f"The ascending solver is slow, so it clears {per_run} rounds of each run again, on "
        f"{rounds['seed'].nunique()} seeds: {len(rounds):,} rounds in all, spread from the first "
        "round to the last. Delays come from whole runs with the fast solver, which gives the same "
        "total and prices but may break ties differently.",
        "At the small capacities of Figures 9 and 13 there are fewer rounds than stations. A block "
        "wins one station a round, so the best blocks then cannot reach every station; the paper "
        "assumes this away in footnote 4.",
    ]


def reproduction_summary(results: Results) -> str:
    """The finding, then each verdict with what was measured, and the reason where there is one."""
    paragraphs = [_wrapped(results.summary["finding"])]
    lines = []
    for row in results.claims.itertuples():
        lines += [f"{row.verdict:9}{row.claim}", _wrapped(f"{row.measured} {row.reason}", 9)]
    paragraphs += ["\n".join(lines), "\n".join(map(_wrapped, results.summary["notes"]))]
    return printable("\n\n".join(paragraphs))


def _wrapped(text: str, indent: int = 0) -> str:
    return textwrap.indent(textwrap.fill(text, _WIDTH - indent), " " * indent)
