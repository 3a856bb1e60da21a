"""Numbers with either decimal mark, and with or without thousands separators."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.config import limits
from market.inputs.table import Column, Table, matches, quoted

_MISSING = r"|-+|–|—|na|n/a|#n/a|nan|null|none|\\N"
_PLAIN = r"-?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_SPACES = r"[ '’\x{a0}\x{2009}\x{202f}]"
_OTHER = {".": ",", ",": "."}
_NOT_NUMBERS = {"station", "operator", "content", "provider", "bidder", "position", "hour", "date"}
_NOT_NUMBERS |= {"method", "status", "host", "zone"}


def _grammar(mark: str) -> str:
    grouped = "|".join(
        rf"[1-9](?:\d{{0,2}}(?:{gap}\d{{3}})+|\d?(?:{gap}\d\d)+{gap}\d{{3}})"  # or in lakhs
        for gap in (f"[{_OTHER[mark]}]", _SPACES)
    )
    bare = rf"(?:\d+[{mark}]?\d*|[{mark}]\d+)(?:e[-+]?\d+)?"
    return rf"[-+−]?(?:{bare}|(?:{grouped})(?:[{mark}]\d*)?)"


def is_missing(text: pa.Array) -> np.ndarray:
    shortest = (
        pc.min(pc.binary_length(text)).as_py() or 0
    )  # times are all too long to need the search
    return np.zeros(len(text), bool) if shortest > len("null") else matches(text, _MISSING)


def to_floats(text: pa.Array, valid: np.ndarray) -> np.ndarray:
    """The valid cells, which are in the computer's own notation, and NaN for the rest."""
    values = np.full(len(text), np.nan)
    values[valid] = text.filter(valid).cast(pa.float64()).to_numpy()
    return values


def read_numbers(
    table: Table, column: Column, *, counts: bool = False, most: float = limits.MAGNITUDE
) -> np.ndarray:
    """A column as floats, with NaN where a value is missing. `counts` are usually whole."""
    values = _parse(table, Column(column.name, _written(column)), counts)
    if column.stored is not None:
        values = np.where(np.isnan(column.stored), values, column.stored)
    table.refuse(abs(values) > most, column, f"is past the limit of {most:g}. Correct it.")
    return values


def read_amounts(table: Table, column: Column, *, counts: bool = False) -> np.ndarray:
    """Like `read_numbers`, for what cannot be negative."""
    values = read_numbers(table, column, counts=counts)
    table.refuse(values < 0, column, "is negative. It must be 0 or more.")
    return values


def _written(column: Column) -> pa.Array:
    """The cells that the file holds as text, whose notation has to be worked out."""
    if column.stored is None:
        return column.text
    return pc.if_else(np.isnan(column.stored), column.text, "")


def _fits(text: pa.Array) -> dict[str, np.ndarray]:
    return {mark: matches(text, _grammar(mark)) for mark in _OTHER}


def _parse(table: Table, column: Column, counts: bool) -> np.ndarray:
    text = column.text
    digits = pc.ascii_is_decimal(text).to_numpy(zero_copy_only=False)
    if is_missing(text.filter(~digits)).all():
        return to_floats(text, digits)
    fits = _fits(text)
    present = fits["."] | fits[","]
    if not present.all():
        fix = "is not a finite number. Write a number there, or remove the row."
        table.refuse(~present & ~is_missing(text), column, fix)
    mark = table.decimal or _decimal_mark(table, column, fits, counts)
    cause = table.setting("decimal", _typed(mark)) if table.decimal else "the rest of the column"
    fix = f"does not have {mark!r} as its decimal mark, unlike {cause}. Use one mark throughout."
    table.refuse(present & ~fits[mark], column, fix)
    if not matches(text, _PLAIN)[present].all() or mark == ",":
        text = pc.replace_substring_regex(text, rf"^\+|[{_OTHER[mark]}]|{_SPACES}", "")
        text = pc.replace_substring(pc.replace_substring(text, "−", "-"), ",", ".")
    return to_floats(text, present)


def _typed(mark: str) -> str:
    return f'"{mark}"'


def _evidence(fits: dict[str, np.ndarray]) -> dict[str, int]:
    """For each decimal mark, the number of cells that only it can explain."""
    counts = {mark: int((fits[mark] & ~fits[other]).sum()) for mark, other in _OTHER.items()}
    return {mark: count for mark, count in counts.items() if count}


def _decimal_mark(table: Table, column: Column, fits: dict[str, np.ndarray], counts: bool) -> str:
    if evidence := _evidence(fits):
        return max(evidence, key=evidence.__getitem__)
    # All that is left is whole numbers, and cells such as 1,105 that fit both ways.
    holds = {mark: matches(column.text, f".*[{mark}].*") for mark in _OTHER}
    unclear = holds["."] | holds[","]
    if not unclear.any():
        return "."
    seen = [mark for mark in _OTHER if holds[mark].any()]
    votes = dict.fromkeys(_marks_elsewhere(table), "the other columns")
    if seen == ["."] and table.point_is_usual and not votes:
        votes["."] = "custom"
    if counts and len(seen) == 1 and _is_grouped(column.text):
        votes[_OTHER[seen[0]]] = "the rest of the column"
    if len(votes) != 1:
        point, comma = (table.setting("decimal", _typed(mark)) for mark in _OTHER)
        fix = f"may have decimals or thousands. Name the decimal mark: {point} or {comma}."
        table.refuse(unclear, column, fix)
    mark, reason = votes.popitem()
    if seen == [mark] == ["."]:
        return mark  # as anyone would expect
    sample = column[unclear.argmax()]
    meant = sample.replace(_OTHER[mark], "").replace(",", ".")
    table.notes.append(f"{quoted(sample)} in {column.name!r} is {meant}, going by {reason}.")
    return mark


def _is_grouped(text: pa.Array) -> bool:
    """Whoever wrote decimals would not write 12,500 beside 20, nor every large number so."""
    padded, small = matches(text, r".*[.,]\d\d0"), matches(text, r"[1-9]\d{0,2}")
    return bool(padded.any() and small.any() and not matches(text, r"\d{4,}").any())


def _marks_elsewhere(table: Table) -> set[str]:
    if table.marks is None:
        cells = [_written(c) for ours, c in table.columns.items() if ours not in _NOT_NUMBERS]
        table.marks = set(_evidence(_fits(pa.concat_arrays(cells)))) if cells else set()
    return table.marks
