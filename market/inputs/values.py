"""What cells hold: numbers in any notation, sizes and lengths with their units, and names.

Names stay as typed: `null`, `NA` and `007` are names like any other.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.config import limits
from market.config.file_options import squash, words
from market.errors import counted
from market.inputs.table import Column, Table, distinct, examples, matches, quoted

_MISSING = r"|-+|–|—|na|n/a|#n/a|nan|null|none|\\N"
_PLAIN = r"-?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_SPACES = r"[ '’\x{a0}\x{2009}\x{202f}]"
_OTHER = {".": ",", ",": "."}
_NOT_NUMBERS = {"station", "operator", "content", "provider", "bidder", "position", "hour", "date"}
_NOT_NUMBERS |= {"zone", "method", "status", "host", "query", "range", "request"}
Units = dict[str, float]  # how many of the smallest unit each one holds

BYTES: Units = {"bytes": 1, "byte": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12}
BYTES |= {"kib": 2**10, "mib": 2**20, "gib": 2**30, "tib": 2**40}
BYTES |= {"kilobytes": 1e3, "megabytes": 1e6, "gigabytes": 1e9, "terabytes": 1e12}
METRES: Units = {"m": 1, "metres": 1, "meters": 1, "km": 1e3, "ft": 0.3048, "miles": 1609.344}
_STEMS = r"^(\w*size(in)?|capacity|storage|cache|(coverage)?radius)"


def _grammar(mark: str) -> str:
    grouped = "|".join(
        rf"[1-9](?:\d{{0,2}}(?:{gap}\d{{3}})+|\d?(?:{gap}\d\d)+{gap}\d{{3}})"  # or in lakhs
        for gap in (f"[{_OTHER[mark]}]", _SPACES)
    )
    bare = rf"(?:\d+[{mark}]?\d*|[{mark}]\d+)(?:e[-+]?\d+)?"
    return rf"[-+−]?(?:{bare}|(?:{grouped})(?:[{mark}]\d*)?)"


def is_missing(text: pa.Array) -> np.ndarray:
    shortest = pc.min(pc.binary_length(text)).as_py() or 0  # times are too long to need the search
    return np.zeros(len(text), bool) if shortest > len("null") else matches(text, _MISSING)


def to_floats(text: pa.Array, valid: np.ndarray | None = None) -> np.ndarray:
    """Cells in the computer's own notation, and NaN for those that are empty or not `valid`."""
    if valid is None:
        valid = pc.binary_length(text).to_numpy() > 0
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
    cause = table.setting("decimal", f'"{mark}"') if table.decimal else "the rest of the column"
    fix = f"does not have {mark!r} as its decimal mark, unlike {cause}. Use one mark throughout."
    table.refuse(present & ~fits[mark], column, fix)
    if not matches(text, _PLAIN)[present].all() or mark == ",":
        text = pc.replace_substring_regex(text, rf"^\+|[{_OTHER[mark]}]|{_SPACES}", "")
        text = pc.replace_substring(pc.replace_substring(text, "−", "-"), ",", ".")
    return to_floats(text, present)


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
        point, comma = (table.setting("decimal", f'"{mark}"') for mark in _OTHER)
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


def unit_in_header(name: str, units: Units) -> str | None:
    if squash(name) in ("contentlength", "bytessent", "bodybytessent"):
        name = "bytes"
    ending = re.sub(_STEMS, "", squash(name))
    return next((word for word in [*reversed(words(name)), ending] if word in units), None)


def unit_fix(table: Table) -> str:
    return "Set " + table.setting("size_unit", '"bytes", "kb", "mb" or "gb".')


def read_measures(
    table: Table, column: Column, units: Units, unit: str | None, wanted: str
) -> np.ndarray:
    """The column in the `wanted` unit. Cells that name no unit of their own are in `unit`."""
    factors = np.array(np.nan if unit is None else units[unit], float)
    suffix = f"(?:{'|'.join(units)})"
    labelled = ~pc.ascii_is_decimal(column.text).to_numpy(zero_copy_only=False)
    labelled[labelled] = matches(column.text.filter(labelled), rf".*\d[\s\x{{a0}}]*{suffix}")
    bare = column
    if labelled.any():
        own = pc.replace_substring_regex(column.text.filter(labelled), r"^.*[^a-zA-Z]", "")
        names, codes = distinct(pc.utf8_lower(own))
        factors = np.full(len(labelled), factors)
        factors[labelled] = np.array([units[name] for name in names.to_pylist()])[codes]
        text = pc.replace_substring_regex(column.text, rf"(?i)(\d)[\s\x{{a0}}]*{suffix}$", r"\1")
        bare = Column(column.name, text, column.stored)
    values = read_amounts(table, bare, counts=unit == "bytes")
    table.refuse(np.isnan(factors) & (values > 0), column, f"has no unit. {unit_fix(table)}")
    if unit and unit != unit_in_header(column.name, units) and not labelled.all():
        table.notes.append(f"Column {column.name!r} is taken to be in {unit}.")
    converted = values * np.nan_to_num(factors) / units[wanted]
    return np.where(factors == units[wanted], values, converted)


def distinct_names(column: Column) -> tuple[pa.Array, np.ndarray]:
    """Like `distinct`. An accent is the same whether stored with its letter or after it."""
    names, codes = distinct(column.text)
    accented = pc.invert(pc.string_is_ascii(names))
    typed = names.filter(accented).to_pylist()
    composed = [unicodedata.normalize("NFC", name) for name in typed]
    if composed == typed:
        return names, codes
    names, merged = distinct(pc.replace_with_mask(names, accented, pa.array(composed, names.type)))
    return names, merged[codes]


def read_names(column: Column) -> list[str]:
    names, codes = distinct_names(column)
    return names.take(codes).to_pylist()


def look(name: str) -> str:
    """What is left of a name without letter case and width, kinds of space and a full stop."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).removesuffix(".")


def warn_of_lookalikes(table: Table, names: Iterable[str], noun: str) -> None:
    """Names stay apart, however alike they look."""
    alike = defaultdict(list)
    for name in dict.fromkeys(names):
        alike[look(name)].append(quoted(name))
    if groups := [" and ".join(group) for group in alike.values() if len(group) > 1]:
        table.warnings.append(
            f"Kept {noun}s apart whose names differ only in case, spaces or a stop: "
            f"{examples(groups)}. If they are one {noun}, write them alike."
        )


def unique_names(table: Table, names: list[str], noun: str) -> list[str]:
    """The names, with ` (2)`, ` (3)`, … after each repeat."""
    taken = set(names)
    copies: dict[str, int] = {}
    unique, renamed = [], []
    for name in names:
        new = name
        if name in copies:
            while new in taken:
                copies[name] += 1
                new = f"{name} ({copies[name]})"
            taken.add(new)
            renamed.append(new)
        copies.setdefault(name, 1)
        unique.append(new)
    if renamed:
        table.warnings.append(
            f"Renamed {counted(len(renamed), noun)} whose name was already taken: "
            f"{examples(map(quoted, renamed))}."
        )
    return unique


def row_names(table: Table, column: Column, noun: str) -> list[str]:
    """A unique name for each row. A row that gives none is named by its number."""
    if column.empty().any():
        table.warnings.append(f"No {noun} name in {table.describe(table.rows[column.empty()])}.")
    pairs = zip(read_names(column), table.rows, strict=True)
    return unique_names(
        table, [name or f"{table.row_noun} {table.label(row)}" for name, row in pairs], noun
    )
