"""What cells hold: numbers in any notation, sizes and lengths with their units, and names.

Names stay as typed: `null`, `NA` and `007` are names like any other.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.config import limits
from market.config.file_options import TEXT_COLUMNS, squash, words
from market.errors import counted
from market.inputs.cells import mask, matches, to_floats
from market.inputs.columns import Column
from market.inputs.quoting import examples, quoted
from market.inputs.table import Table

MISSING = r"|-+|–|—|na|n/a|#n/a|nan|null|none|\\N"
_PLAIN = r"-?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_SPACES = r"[ '’\x{a0}\x{2009}\x{202f}]"
_OTHER = {".": ",", ",": "."}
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


def read_numbers(
    table: Table, column: Column, *, counts: bool = False, most: float = limits.MAGNITUDE
) -> np.ndarray:
    """A column as floats, with NaN where a value is missing. `counts` are usually whole."""
    by_cell = _parse(table, column, counts)
    values = by_cell[column.codes] if column.numbers is None else column.numbers
    if column.numbers is not None and not np.isnan(by_cell).all():
        values = np.where(np.isnan(values), by_cell[column.codes], values)
    is_past = (values > most) | (values < -most)
    table.refuse(is_past, column, f"is past the limit of {most:g}. Correct it.")
    return values


def read_amounts(table: Table, column: Column, *, counts: bool = False) -> np.ndarray:
    """Like `read_numbers`, for what cannot be negative."""
    values = read_numbers(table, column, counts=counts)
    table.refuse(values < 0, column, "is negative. It must be 0 or more.")
    return values


def _fits(text: pa.Array) -> dict[str, np.ndarray]:
    return {mark: matches(text, _grammar(mark)) for mark in _OTHER}


def _parse(table: Table, column: Column, counts: bool) -> np.ndarray:
    """Each different cell as a number."""
    text = column.cells
    if (missing := matches(text, MISSING)).all():
        return np.full(len(text), np.nan)
    fits = _fits(text)
    present = fits["."] | fits[","]
    fix = "is not a finite number. Write a number there, or remove the row."
    table.refuse(column.by_row(~present & ~missing), column, fix)
    mark = table.decimal or _decimal_mark(table, column, fits, counts)
    cause = table.setting("decimal", f'"{mark}"') if table.decimal else "the rest of the column"
    fix = f"does not have {mark!r} as its decimal mark, unlike {cause}. Use one mark throughout."
    table.refuse(column.by_row(present & ~fits[mark]), column, fix)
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
    holds = {mark: matches(column.cells, f".*[{mark}].*") for mark in _OTHER}
    unclear = holds["."] | holds[","]
    if not unclear.any():
        return "."
    seen = [mark for mark in _OTHER if holds[mark].any()]
    votes = dict.fromkeys(_marks_elsewhere(table), "the other columns")
    if seen == ["."] and table.point_is_usual and not votes:
        votes["."] = "custom"
    if counts and len(seen) == 1 and _is_grouped(column):
        votes[_OTHER[seen[0]]] = "the rest of the column"
    if len(votes) != 1:
        point, comma = (table.setting("decimal", f'"{mark}"') for mark in _OTHER)
        fix = f"may have decimals or thousands. Name the decimal mark: {point} or {comma}."
        table.refuse(column.by_row(unclear), column, fix)
    mark, reason = votes.popitem()
    if seen == [mark] == ["."]:
        return mark  # as anyone would expect
    sample = column.cells[unclear.argmax()].as_py()
    meant = sample.replace(_OTHER[mark], "").replace(",", ".")
    table.notes.append(f"{quoted(sample)} in {column.name!r} is {meant}, going by {reason}.")
    return mark


def _is_grouped(column: Column) -> bool:
    """Whoever wrote decimals would not write 12,500 beside 20, nor every large number so."""
    text = column.spelt_out().cells
    padded, small = matches(text, r".*[.,]\d\d0"), matches(text, r"[1-9]\d{0,2}")
    return bool(padded.any() and small.any() and not matches(text, r"\d{4,}").any())


def _marks_elsewhere(table: Table) -> set[str]:
    if table.marks is None:
        others = TEXT_COLUMNS | {"hour", "date"}
        cells = [column.cells for ours, column in table.columns.items() if ours not in others]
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
    suffix = f"(?:{'|'.join(units)})"
    labelled = matches(column.cells, rf".*\d[\s\x{{a0}}]*{suffix}")
    own = pc.replace_substring_regex(column.cells.filter(labelled), r"^.*[^a-zA-Z]", "")
    factors = np.full(len(labelled), np.nan if unit is None else units[unit], float)
    factors[labelled] = [units[name.lower()] for name in own.to_pylist()]
    bare = pc.replace_substring_regex(column.cells, rf"(?i)(\d)[\s\x{{a0}}]*{suffix}$", r"\1")
    values = read_amounts(table, replace(column, cells=bare), counts=unit == "bytes")
    if unit is None:
        is_bare = ~labelled[column.codes] & (values > 0)
        table.refuse(is_bare, column, f"has no unit. {unit_fix(table)}")
    elif unit != unit_in_header(column.name, units) and not labelled.all():
        table.notes.append(f"Column {column.name!r} is taken to be in {unit}.")
    if (factors == units[wanted]).all():
        return values
    converted = np.nan_to_num(factors)[column.codes]
    converted *= values
    converted /= units[wanted]
    return converted


def composed(column: Column) -> Column:
    """An accent is the same whether stored with its letter or after it."""
    accented = ~mask(pc.string_is_ascii(column.cells))
    if not accented.any():
        return column
    names = [unicodedata.normalize("NFC", n) for n in column.cells.filter(accented).to_pylist()]
    mended = pc.replace_with_mask(column.cells, accented, pa.array(names, column.cells.type))
    return column.with_cells(mended)


def read_names(column: Column) -> list[str]:
    return composed(column).text.to_pylist()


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
