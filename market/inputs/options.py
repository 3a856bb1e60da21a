"""The scenario keys that say how to read each kind of file."""

from datetime import date, time
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, BeforeValidator, field_validator

from market.config.settings import Section, Whole
from market.errors import suggest
from market.inputs.spellings import CONTENTS, POINTS, SITES, Spellings


def _as_text(value: Any) -> Any:
    return value.isoformat() if isinstance(value, date | time) else value


def _box(edges: list[float]) -> list[float]:
    # West may exceed east: such a box crosses the antimeridian.
    if len(edges) != 4 or edges[1] >= edges[3] or edges[0] == edges[2]:
        raise ValueError("must be [west, south, east, north], with south below north.")
    return edges


def _header(value: Any) -> str | int:
    if value is False or isinstance(value, str):
        return value or ""
    if type(value) is not int or value < 1:
        raise ValueError("must be a header in quotes, or a column's position counted from 1.")
    return value


def _epsg(value: Any) -> Any:
    return f"EPSG:{value}" if type(value) is int else value


Header = Annotated[str | int, BeforeValidator(_header)]
TimeUnit = Literal["d", "h", "min", "s", "ms", "us", "ns"]


class FileOptions(Section):
    """Keys for any input table."""

    section: ClassVar[str]  # of the scenario, for messages
    spellings: ClassVar[Spellings]

    columns: dict[str, Header] = {}  # noqa: RUF012  # our name = the file's; "" takes none
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None

    @field_validator("columns")
    @classmethod
    def _known_columns(cls, columns: dict[str, Header]) -> dict[str, Header]:
        for ours in columns:
            if ours not in cls.spellings:
                raise ValueError(
                    f"{cls.section}.columns.{ours} is not one of our columns. Write our name = "
                    f"the file's. {suggest(ours, cls.spellings)}"
                )
        return columns


class PlaceOptions(FileOptions):
    """Keys for a table of positions."""

    bbox: Annotated[list[float], AfterValidator(_box)] | None = None
    coordinate_order: Literal["lat_lon", "lon_lat"] | None = None
    crs: Annotated[str, BeforeValidator(_epsg)] | None = None


class TimeOptions(FileOptions):
    """Keys for a table that may have hours."""

    start: Annotated[Whole | str, BeforeValidator(_as_text)] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    time_unit: TimeUnit | None = None


class SiteOptions(PlaceOptions):
    section = "network"
    spellings = SITES


class PointOptions(PlaceOptions, TimeOptions):
    section = "demand"
    spellings = POINTS


class ContentOptions(TimeOptions):
    section = "catalogue"
    spellings = CONTENTS

    size_unit: Literal["bytes", "kb", "mb", "gb"] | None = None
