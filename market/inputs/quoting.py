"""Examples from a file, without the queries, users and clients that a log may hold.

Only errors quote a log's cells. Notes and warnings are stored with results, which people share,
so they give counts, line numbers and the names of columns.
"""

import re
from collections.abc import Iterable
from itertools import islice

EXAMPLES = 3
_OCTET = r"(?:25[0-5]|2[0-4]\d|1?\d?\d)"
_PRIVATE = re.compile(
    r"""(?<=\?)[^\s"]+|[^\s/"@]+@[^\s/"]*"""  # a query; a user at a host
    r"|[\da-f:]*::[\da-f:.]*(?:%\w+)?|(?:[\da-f]{1,4}:){7}[\da-f]{1,4}"
    rf"|(?<!\d){_OCTET}(?:\.{_OCTET}){{3}}(?!\d)",
    re.IGNORECASE,
)
# Methods, protocols, paths, times and short numbers. Any other word may be a name or a token.
_HARMLESS = re.compile(
    r"GET|HEAD|POST|PUT|HTTP/[\d.]+|/[^;=]*|\d\d/\w{3}/[\d:.]+|\d{4}-[\dTZ:.+-]+|(?!.*\d{11})[\W\d]+"
)


def without_private_parts(text: str) -> str:
    return _PRIVATE.sub("…", text[:1000])


def outline(line: str) -> str:
    """Text of a log that was not understood, with only the words that can name nobody."""
    words = re.split(r'([\s"\[\],|]+)', without_private_parts(line))
    return "".join(word if not word or _HARMLESS.fullmatch(word) else "…" for word in words)


def quoted(cell: str, most: int = 60) -> str:
    cell = without_private_parts(cell)
    return repr(cell if len(cell) <= most else cell[:most] + "…")


def examples(items: Iterable[object]) -> str:
    first = [str(item) for item in islice(items, EXAMPLES + 1)]
    return ", ".join(first[:EXAMPLES]) + (" and more" if len(first) > EXAMPLES else "")
