"""Names, which stay as typed: `null`, `NA` and `007` are names like any other."""

import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.errors import counted
from market.inputs.table import Column, Table, distinct, examples, quoted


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
        table.warnings.append(f"No {noun} name in {table.describe(column.empty())}.")
    pairs = zip(read_names(column), table.rows, strict=True)
    return unique_names(
        table, [name or f"{table.row_noun} {table.label(row)}" for name, row in pairs], noun
    )
