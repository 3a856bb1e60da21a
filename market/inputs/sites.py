"""A table of stations."""

from pathlib import Path

import numpy as np

from market.config import limits
from market.config.file_options import SiteOptions
from market.errors import counted
from market.inputs import formats, places
from market.inputs.hints import note_columns
from market.inputs.quoting import examples, quoted
from market.inputs.records import Sites
from market.inputs.table import Table
from market.inputs.values import (
    BYTES,
    METRES,
    Units,
    read_measures,
    read_names,
    row_names,
    unit_in_header,
    warn_of_lookalikes,
)

FAR_M = 10_000  # a far-off site is beyond this, and beyond FAR_TIMES the median site's distance
FAR_TIMES = 20
WIDE_M = 1_000_000  # from the centre, where the projection stretches a disc by 0.3%


def read_sites(path: Path, options: SiteOptions) -> Sites:
    """Read a table of stations.

    Parameters
    ----------
    path : Path
        The file, or a glob such as `sites-*.csv` whose files are joined.
    options : SiteOptions
        How to read it. A scenario's `network` will do.

    Returns
    -------
    Sites
        Names and positions in metres east and north, with any radii, capacities and operators.

    Raises
    ------
    InputError
        If the file cannot be read, or could be read in two ways. The message names the fix.

    Examples
    --------
    >>> from pathlib import Path
    >>> from market.config.file_options import SiteOptions
    >>> _ = Path("sites.csv").write_text("name,x_m,y_m\\nmarket,0,0\\nbridge,150,40\\n")
    >>> read_sites(Path("sites.csv"), SiteOptions()).names
    ['market', 'bridge']
    """
    table = formats.read(path, options)
    in_degrees = places.choose_position(table, options)
    note_columns(table)
    places.read_positions(table, options)
    places.crop(table, options.bbox)
    positions = places.to_degrees(table, options)
    table.check(len(positions), limits.STATIONS, "stations", "Pick an area with network.bbox.")
    centre = places.middle(positions) if in_degrees else None
    xy_m = places.to_plane(table, positions, centre) if centre else positions

    names = [f"s{number}" for number in range(1, len(positions) + 1)]
    if "station" in table.columns:
        names = row_names(table, table.columns["station"], "station")
    radius_m = _measures(table, "radius_m", METRES, "m")
    if "radius_m" in table.columns:
        fix = "is no radius. Write one above 0, or leave it empty for network.radius_m."
        table.refuse(radius_m < 1 / limits.MAGNITUDE, table.columns["radius_m"], fix)
    capacity_gb = _measures(table, "capacity_gb", BYTES, "gb")
    operators = _operators(table)
    zones = _zones(table)
    _report_repeats(table, positions, names)
    _report_far_off(table, xy_m, names, in_degrees)

    summary = counted(len(names), "station")
    if owners := set(operators) - {None}:
        summary += f" of {counted(len(owners), 'operator')}"
    source = table.source(summary)
    return Sites(source, names, xy_m, radius_m, capacity_gb, operators, centre, zones)


def _measures(table: Table, ours: str, known: Units, unit: str) -> np.ndarray:
    if ours not in table.columns:
        return np.full(len(table.rows), np.nan)
    column = table.columns[ours]
    given = unit_in_header(column.name, known) or unit
    values = read_measures(table, column, known, given, unit)
    if np.isnan(values).any():
        rows = table.describe(table.rows[np.isnan(values)])
        table.warnings.append(f"No value in {column.name!r} for {rows}; network.{ours} applies.")
    return values


def _operators(table: Table) -> list[str | None]:
    if "operator" not in table.columns:
        return [None] * len(table.rows)
    column = table.columns["operator"]
    if column.empty().any():
        table.warnings.append(
            f"No operator for {table.describe(table.rows[column.empty()])}; one is dealt."
        )
    names = read_names(column)
    warn_of_lookalikes(table, names, "operator")
    return [name or None for name in names]


def _zones(table: Table) -> list[str] | None:
    if column := table.columns.get("zone"):
        table.refuse(column.empty(), column, "names no zone. Give every station one.")
        warn_of_lookalikes(table, names := read_names(column), "zone")
        return names
    return None


def _report_repeats(table: Table, positions: np.ndarray, names: list[str]) -> None:
    first, codes = places.distinct_positions(positions)
    repeats = np.flatnonzero(first[codes] != np.arange(len(positions)))
    if len(repeats):
        pairs = (f"{quoted(names[at])} with {quoted(names[first[codes[at]]])}" for at in repeats)
        table.warnings.append(
            f"Kept {counted(len(repeats), 'station')} at the same position as an earlier one: "
            f"{examples(pairs)}."
        )


def _report_far_off(table: Table, xy_m: np.ndarray, names: list[str], in_degrees: bool) -> None:
    # Not the mean of the two middle sites, which might lie halfway to a misplaced one.
    centre = np.quantile(xy_m, 0.5, axis=0, method="lower")
    distance_m = np.hypot(*(xy_m - centre).T)
    usual_m = np.quantile(distance_m, 0.5, method="lower")
    far = np.flatnonzero(distance_m > max(FAR_M, FAR_TIMES * usual_m))
    if len(far):
        km, rows = distance_m / 1e3, table.rows
        shown = (
            f"{quoted(names[at])} ({table.row_noun} {table.label(rows[at])}, {km[at]:,.0f} km)"
            for at in far[np.argsort(-distance_m[far])]
        )
        table.warnings.append(
            f"Kept {counted(len(far), 'station')} far from the rest: {examples(shown)}. "
            "Set network.bbox to leave them out."
        )
    elif in_degrees and distance_m.max() > WIDE_M:
        table.warnings.append(
            f"The sites reach {distance_m.max() / 1e3:,.0f} km from their centre, where the map "
            "distorts distances. Pick an area with network.bbox."
        )
