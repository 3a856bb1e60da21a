"""Cutting the lines of an Apache or nginx log, several times as fast as a regular expression.

192.0.2.7 - - [13/Mar/2024:10:00:05 +0000] "GET /a.mp4 HTTP/1.1" 200 3000 and any other fields
"""

import numpy as np
import pyarrow as pa
from numba import njit

# Each field has a start and an end among a line's cuts. The front is what precedes the time,
# and is left empty unless it has one field more than usual, which may be a host.
FIELDS = ("front", "time", "method", "url", "status", "bytes")
_CUTS = 2 * len(FIELDS)
_WITH_HOST = 6  # spaces before the request
# The least and the greatest of each byte, from the bracket to the quote.
_LEAST = np.frombuffer(b'[00/AAA/0000:00:00:00 +0000] "', np.uint8)
_GREATEST = np.frombuffer(b'[39/zzz/9999:29:59:69 -1959] "', np.uint8)
_PROTOCOL = np.frombuffer(b" HTTP/", np.uint8)
_QUOTE, _SPACE, _BACKSLASH, _DASH, _COMMA, _ZERO, _NINE, _A, _Z = b'" \\-,09AZ'


def cut(lines: pa.Array) -> tuple[np.ndarray, dict[str, pa.Array]]:
    """Which lines could be read, and the fields of those. Each line ends with a line feed."""
    _, offsets, data = lines.buffers()
    starts = np.frombuffer(offsets, np.int64)[lines.offset : lines.offset + len(lines) + 1]
    text = np.frombuffer(data, np.uint8)
    read, cuts = _cut_lines(text, starts)
    fields = {}
    for at, name in enumerate(FIELDS):
        buffers = map(pa.py_buffer, _gather(text, cuts[:, 2 * at], cuts[:, 2 * at + 1]))
        fields[name] = pa.Array.from_buffers(lines.type, len(cuts), [None, *buffers])
    return read, fields


@njit(cache=True)
def _gather(text: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, ...]:
    """Pieces of the text as Arrow stores strings: their offsets, and their bytes end to end."""
    offsets = np.zeros(len(starts) + 1, np.int64)
    offsets[1:] = np.cumsum(ends - starts)
    joined = np.empty(offsets[-1], np.uint8)
    for row in range(len(starts)):
        source, target = np.uint64(starts[row]), np.uint64(offsets[row])  # spares a test of sign
        for step in range(np.uint64(ends[row] - starts[row])):
            joined[target + np.uint64(step)] = text[source + np.uint64(step)]
    return offsets, joined


@njit(cache=True)
def _cut_lines(text: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    read = np.zeros(len(starts) - 1, np.bool_)
    cuts = np.empty((len(read), _CUTS), np.int64)
    count = 0
    for line in range(len(read)):
        start, end = starts[line], starts[line + 1] - 1
        method, spaces = start, 0
        while method < end and text[method] != _QUOTE:
            spaces += text[method] == _SPACE
            method += 1
        method += 1
        bracket = method - len(_LEAST)
        if bracket < start or method > end or not _is_time(text, bracket):
            continue
        gap = method
        while _A <= text[gap] <= _Z:
            gap += 1
        quote, size_end = _find_answer(text, gap + 2, end)
        if gap == method or text[gap] != _SPACE or quote < 0:
            continue
        url_end = quote
        while text[url_end] != _SPACE:
            url_end -= 1
        if url_end == gap or not _fits(text, url_end, _PROTOCOL, _PROTOCOL):
            url_end = quote
        front = start if spaces == _WITH_HOST else bracket
        cuts[count] = (
            front, bracket, bracket + 1, method - 3, method, gap,
            gap + 1, url_end, quote + 2, quote + 5, quote + 6, size_end,
        )  # fmt: skip
        read[line] = True
        count += 1
    return read, cuts[:count]


@njit(cache=True)
def _fits(text: np.ndarray, at: int, least: np.ndarray, greatest: np.ndarray) -> bool:
    for step in range(len(least)):  # noqa: SIM110  (Numba has no `all` of a generator)
        if not least[step] <= text[at + step] <= greatest[step]:
            return False
    return True


@njit(cache=True)
def _is_time(text: np.ndarray, bracket: int) -> bool:
    hour = 10 * (text[bracket + 13] - _ZERO) + text[bracket + 14] - _ZERO
    signed = text[bracket + 22] != _COMMA  # which lies between + and -
    return _fits(text, bracket, _LEAST, _GREATEST) and hour < 24 and signed


@njit(cache=True)
def _digits_end(text: np.ndarray, at: int) -> int:
    while _ZERO <= text[at] <= _NINE:
        at += 1
    return at


@njit(cache=True)
def _find_answer(text: np.ndarray, at: int, end: int) -> tuple[int, int]:
    """The request's closing quote, or -1, and the end of the size.

    Some servers leave quotes in an address, so it is the first with a status and a size after it.
    """
    while at + 6 < end:
        if text[at] == _QUOTE and text[at + 1] == text[at + 5] == _SPACE:
            size = at + 6
            size_end = size + 1 if text[size] == _DASH else _digits_end(text, size)
            has_size = 0 < size_end - size <= 15 and text[size_end] <= _SPACE
            if has_size and _digits_end(text, at + 2) == at + 5:
                return at, size_end
        at += 2 if text[at] == _BACKSLASH else 1
    return -1, -1
