"""Work on many cells of text at once, and single values as text."""

import json
import re
from datetime import timedelta
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

TEXT = pa.large_string()
SECOND = r"[0-6]\d(?:[.,]\d+)?"
TO_THE_SECOND = rf"(?P<before>(?:^|\D)\d\d?:\d\d:)(?P<second>{SECOND})(?P<after>[^:\d]|$)"


def mask(flags: pa.Array) -> np.ndarray:
    return flags.to_numpy(zero_copy_only=False)


def lengths(text: pa.Array) -> np.ndarray:
    return pc.binary_length(text).to_numpy()


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    """Which cells fit the pattern from end to end, in any letter case."""
    return mask(pc.match_substring_regex(text, f"(?is)^(?:{pattern})$"))


def extract(text: pa.Array, pattern: str) -> dict[str, pa.Array]:
    """What each named group of the pattern finds in each cell; "" where the cell does not fit."""
    found = pc.extract_regex(text, pattern)
    return {f.name: part.fill_null("") for f, part in zip(found.type, found.flatten(), strict=True)}


def distinct(values: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """The different values in order of appearance, and each row's index among them."""
    encoded = values.dictionary_encode(null_encoding="encode")
    return encoded.dictionary, encoded.indices.to_numpy()


def joined(separator: str, *parts: pa.Array | str) -> pa.Array:
    """Each row's cells as one."""
    typed = [pa.scalar(part, TEXT) if isinstance(part, str) else part for part in parts]
    return pc.binary_join_element_wise(*typed, pa.scalar(separator, TEXT))


def sliced(text: pa.Array, start: int, stop: int = 2**30) -> pa.Array:
    """Each cell's bytes from `start` to `stop`, which must not part a letter."""
    return pc.binary_slice(text.view(pa.large_binary()), start, stop).view(TEXT)


def to_floats(text: pa.Array, valid: np.ndarray | None = None) -> np.ndarray:
    """Cells in the computer's own notation, and NaN for those that are empty or not `valid`."""
    valid = lengths(text) > 0 if valid is None else valid
    values = np.full(len(text), np.nan)
    values[valid] = (text if valid.all() else text.filter(valid)).cast(pa.float64()).to_numpy()
    return values


def cut_seconds(text: pa.Array) -> tuple[pa.Array, np.ndarray, np.ndarray]:
    """Times with their seconds set to 0, which leaves few different ones.

    Returns those, each row's index among them, and the microseconds that were cut from each row.
    """
    if not (cut := _cut_aligned_seconds(text)):
        text = pc.replace_substring_regex(text, r"^(\d{8})[T_ -](\d\d)(\d\d)(\d\d)", r"\1T\2:\3:\4")
        text = pc.replace_substring_regex(text, r"^(\d{8})[T_ -](\d\d)(\d\d)", r"\1T\2:\3")
        seconds = pc.replace_substring(extract(text, TO_THE_SECOND)["second"], ",", ".")
        minutes = pc.replace_substring_regex(text, TO_THE_SECOND, r"\100\3")
        cut = *distinct(minutes), np.nan_to_num(to_floats(seconds))
    cells, codes, seconds = cut
    # A leap second stays in its minute.
    return cells, codes, np.minimum(np.rint(seconds * 1e6), 59_999_999).astype(np.int32)


def _cut_aligned_seconds(text: pa.Array) -> tuple[pa.Array, np.ndarray, np.ndarray] | None:
    """Several times faster than a pattern, if all cells have their seconds in one place."""
    found = re.search(TO_THE_SECOND, text[0].as_py()) if len(text) else None
    if not (found and found.start("second") < 100 and mask(pc.string_is_ascii(text)).all()):
        return None
    start = found.start("second")
    seconds = sliced(text, start)
    zones = pc.ascii_ltrim(seconds, "0123456789.")
    if np.ptp(widths := lengths(zones)):
        return None
    cells, codes = distinct(joined("00", sliced(text, 0, start), zones))
    if not matches(cells, rf".{{{start - 5}}}\d:\d\d:00(?:[^:,].*)?").all():
        return None
    try:
        values = (sliced(seconds, 0, -widths[0]) if widths[0] else seconds).cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    return (cells, codes, values.to_numpy()) if pc.max(values).as_py() < 70 else None


def as_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, timedelta):  # a time with no date
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**63:
        return str(int(value))
    text = json.dumps(value, default=str) if isinstance(value, dict | list) else str(value)
    return text if text.isascii() else text.encode(errors="replace").decode()
