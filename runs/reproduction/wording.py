"""A reproduction in words: its finding, its notes, and what the command prints."""

import textwrap

from market.results.tables import Results
from runs.text import printable

_WIDTH = 100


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
