"""Bytes as text, in the encodings in which people save their files."""

from contextlib import suppress
from math import inf

# On a tie the first wins. Any bytes are text in the last.
ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "utf_16_le", "utf_16_be", "latin_1"]


def decode(data: bytes) -> tuple[str, str]:
    """The text, without a byte order mark, and the name of its encoding."""
    if b"\0" not in data:  # spares most runs the loading of the library
        with suppress(UnicodeError):
            return data.decode("utf_8_sig"), "utf_8"
    from charset_normalizer import CharsetMatch, from_bytes

    def merit(match: CharsetMatch) -> tuple[float, int]:
        # The library ranks readings as prose, and so garbles short tables of names. A wrong
        # encoding loses the line ends and commas, or spreads them over more letters.
        text = data[: 2**16].decode(match.encoding, "ignore")
        place = min(map(ENCODINGS.index, match.could_be_from_charset))
        return sum(map(text.count, "\n\r,")) / (len(text) or 1), -place

    found = from_bytes(data, threshold=inf, cp_isolation=ENCODINGS, preemptive_behaviour=False)
    best = max(found, key=merit)
    return str(best), best.encoding
