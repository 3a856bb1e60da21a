"""A table of where users are."""

from pathlib import Path

from scipy.sparse import csr_array

from market.config.file_options import PointOptions
from market.errors import counted
from market.inputs import formats, places
from market.inputs.hints import note_columns, warn_of_unused
from market.inputs.records import Centre, Points
from market.inputs.time import describe_span, note_repeats, read_clock, read_counts, spread, total
from market.inputs.time.calendar import DAY


def read_points(
    path: Path, options: PointOptions, centre: Centre | None, is_scaled: bool = False
) -> Points:
    """Read a table of where users are.

    Parameters
    ----------
    path : Path
        The file, or a glob such as `footfall-*.csv` whose files are joined.
    options : PointOptions
        How to read it. A scenario's `demand` will do.
    centre : tuple of float, or None
        The sites' `centre`, so that both lie on one map. None where the sites are in metres.
    is_scaled : bool, optional
        Whether `demand.scale` is set. Without it, counts for a day or more are refused.

    Returns
    -------
    Points
        Positions in metres east and north, and the users at each by hour.

    Raises
    ------
    InputError
        If the file cannot be read, or could be read in two ways. The message names the fix.

    Examples
    --------
    >>> from pathlib import Path
    >>> from market.config.file_options import PointOptions
    >>> _ = Path("users.csv").write_text("hour,x_m,y_m,users\\n8,0,0,12\\n9,0,0,30\\n")
    >>> read_points(Path("users.csv"), PointOptions(), None).users.toarray().tolist()
    [[12.0], [30.0]]
    """
    table = formats.read(path, options)
    in_degrees = places.choose_position(table, options, prefer_metres=centre is None)
    if in_degrees and centre is None:
        raise table.error(
            "the points have a place on the globe, but the stations are in metres. Give "
            "network.sites a file with lat and lon, name its projection in network.crs, or give "
            "the points x_m and y_m."
        )
    if centre and not in_degrees:
        raise table.error(
            "the points are in metres, but the sites have a place on the globe. Give the points "
            "lat and lon, name their projection in demand.crs, or give both files x_m and y_m."
        )
    places.read_positions(table, options, centre)
    clock, _ = read_clock(table, options)  # first, so that a blank count moves no hour
    read_counts(table, "users")
    if "length" in table.parsed and table.parsed["length"].max() >= DAY and not is_scaled:
        raise table.error(
            "each count of users is for a day or more, and would hold in every hour of it. If it "
            "is a daily total, set demand.scale to the share of it that is there in an hour, such "
            "as 0.04. If it does hold in every hour, set demand.scale = 1."
        )
    note_columns(table)
    warn_of_unused(table, options)
    # Cropped last, so that hour 1 is the file's even if the box was empty then.
    places.crop(table, options.bbox)
    positions = places.to_degrees(table, options)
    xy_m = places.to_plane(table, positions, centre) if centre else positions

    first, codes = places.distinct_positions(positions)
    note_repeats(table, "users", codes)
    rows, hours, users = spread(table, is_level=True)
    shape = (clock.hours if clock else 1, len(first))
    by_hour = csr_array((users, (hours, codes[rows])), shape=shape)
    by_hour.eliminate_zeros()
    summary = f"{total(by_hour)} users at {counted(len(first), 'position')}"
    source = table.source(f"{summary}, {describe_span(clock)}")
    return Points(source, xy_m[first], by_hour, clock)
