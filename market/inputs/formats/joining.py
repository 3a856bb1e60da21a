"""Several files with the same columns, such as rotated logs, as one table."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from market.config.file_options import squash
from market.errors import counted, listing
from market.inputs.formats.cells import concatenate
from market.inputs.formats.packing import check_shape, check_size
from market.inputs.paths import joint_hash, unpacked_name
from market.inputs.table import Table


def join(table: Table, files: Iterable[Table]) -> None:
    """Fill the table with the files' rows, in the order given. Empty files are passed over."""
    parts: list[Table] = []
    for part in files:
        parts.append(part)
        check_shape(table, sum(len(part.rows) for part in parts), len(part.columns))
        check_size(table, sum(c.text.nbytes for part in parts for c in part.columns.values()))
    table.sha256 = joint_hash([part.sha256 for part in parts])
    names = listing((part.path.name for part in parts), 6)
    table.notes.append(f"Joined {counted(len(parts), 'file')}: {names}.")
    for part in parts:
        table.notes += part.notes
        table.warnings += [f"{part.path.name}: {warning}" for warning in part.warnings]
    parts = [part for part in parts if len(part.rows)]
    if not parts:
        return
    _check_alike(table, parts)
    first = parts[0]
    for trait in ("header", "has_header", "row_noun", "is_server_log", "dated", "crs"):
        setattr(table, trait, getattr(first, trait))
    table.point_is_usual = all(part.point_is_usual for part in parts)
    offsets = np.cumsum([0, *(part.rows[-1] for part in parts[:-1])]).tolist()
    table.parts = {offset: part.path for offset, part in zip(offsets, parts, strict=True)}
    table.rows = np.concatenate([at + part.rows for at, part in zip(offsets, parts, strict=True)])
    for ours in list(first.columns):
        table.columns[ours] = concatenate([part.columns.pop(ours) for part in parts])


def _check_alike(table: Table, parts: list[Table]) -> None:
    def layout(part: Table) -> tuple[dict[str, str], bool, str | None]:
        names = {ours: squash(column.name) for ours, column in part.columns.items()}
        return names, part.is_server_log, part.crs

    for part in parts:
        if layout(part) != layout(parts[0]):
            raise table.error(
                f"{part.path.name} and {parts[0].path.name} have different columns. Narrow the "
                "pattern to files of one kind."
            )
    [(name, count)] = Counter(unpacked_name(part.path) for part in parts).most_common(1)
    if count > 1:
        raise table.error(
            f"it matches {name} both packed and unpacked, which would count its rows twice. "
            "Narrow the pattern, or remove one."
        )
