"""The scenario keys that say how to read each kind of file, and the columns that it may have.

Spellings give our name for each column, and the headers that are taken for it, best first.
"""

import re
import unicodedata
from datetime import date, time
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, BeforeValidator, field_validator

from market.config.settings import Positive, Section, Whole
from market.errors import suggest

Spellings = dict[str, list[str]]

OPENCELLID = [
    *("radio", "mcc", "net", "area", "cell", "unit", "lon", "lat", "range", "samples"),
    *("changeable", "created", "updated", "averageSignal"),
]


def words(header: str) -> list[str]:
    """The words of a header, without letter case, accents or punctuation."""
    letters = unicodedata.normalize("NFKD", header.casefold())
    return re.findall(r"[^\W_]+", "".join(c for c in letters if not unicodedata.combining(c)))


def squash(header: str) -> str:
    """The form in which headers are compared: `Size (GB)` is `sizegb`."""
    return "".join(words(header))


def _spellings(**headers: str) -> Spellings:
    return {ours: theirs.split() for ours, theirs in headers.items()}


_POSITION = _spellings(
    lat="lat latitude latdeg latitudedeg latdd latwgs84 latitudewgs84 latitud breitengrad",
    lon="lon longitude lng long londeg longitudedeg londd lonwgs84 longitudewgs84 longitud "
    "langengrad",
    x_m="xm x easting eastingm",
    y_m="ym y northing northingm",
    position="geoshape geometry geom thegeom wkt latlon latlng latlong latitudelongitude lonlat "
    "lnglat longlat longitudelatitude geopoint2d geopoint coordinates coords coordonnees "
    "position location",
)
_TIME = _spellings(
    hour="hour hr hourofday heure stunde hora time timestamp datetime timeutc timestamputc "
    "unixtime epoch ts",
    date="date sensingdate datum fecha datetime timestamp time mdate dayofmonth day",
    month="month",
    year="year",
)
# Taken as the time only by a table that has no other.
WEEKS = ["week" + end for end in ("", "start", "starting", "of", "commencing", "ending", "number")]
# The words by which a header names a unit of time.
TIME_UNITS = {
    word: unit
    for unit, known in _spellings(
        ns="ns nanos nanoseconds",
        us="us μs usec micros microseconds",
        ms="ms msec millis milliseconds",
        s="s sec secs second seconds",
        min="min mins minute minutes",
        h="h hr hrs hour hours hourofday heure heures stunde stunden hora horas ora uur",
        d="day days",
    ).items()
    for word in known
}
TIME_STEMS = ("timestamp", "timein", "time", "ts", "unixtime", "epoch")
_TIME["hour"] += [stem + word for stem in TIME_STEMS for word in TIME_UNITS]
_SIZES_WITH_UNITS = [
    stem + unit
    for stem in ("size", "objectsize", "objsize", "filesize", "contentsize", "responsesize")
    for unit in ("gb", "mb", "kb", "gib", "mib", "kib", "bytes", "byte", "inbytes", "b", "")
]

_STATION = "station stationid siteid site codesite sitecode stationname sitename cellid towerid "
_STATION += "antennaid"

# `range` is no spelling of the radius: in OpenCelliD it is the error of the position.
SITES = _POSITION | _spellings(
    station=f"{_STATION} id name cell",
    radius_m="radiusm radiuskm radius radiusmetres radiusmeters coverageradiusm coverageradius",
    capacity_gb="capacitygb capacitytb capacitymb capacity storagegb storagetb cachegb",
    operator="operator operatorname operateur operador betreiber mno carrier licensee mnc",
    zone="",  # only where `columns` names it
)
POINTS = (
    _POSITION
    | _spellings(
        users="users usercount people persons pedestrians footfall visitors population count "
        "counts hourlycounts hourlycount"
    )
    | _TIME
)
CONTENTS = (
    _spellings(
        content="content contentid page pagetitle url uri path article video videoid item itemid "
        "object objectid file filename contentname title name id objid",
        popularity="popularity views pageviews viewcount requests requestcount hits count counts "
        "plays downloads",
        provider="provider providername contentprovider sp owner publisher customer tenant",
        station=f"{_STATION} cell cellname tower antenna basestation",
        size_gb="sizegb sizemb sizekb sizetb sizegib sizemib sizekib sizebytes sizeinbytes sizeb "
        "bytes bytessent bodybytessent contentlength gb mb size filesize "
        + " ".join(_SIZES_WITH_UNITS),
        # A table's rows all count, unless `columns` names these.
        method="",
        status="",
        host="",
        query="",
        range="",
        range_start="",
        range_end="",
        request="",
    )
    | _TIME
)
# In a server's log these come first.
SERVER_FIELDS = _spellings(
    content="url requesturi uri path requestpath requesturl clientrequesturi httprequestrequesturl "
    "urloriginal urlpath csuristem csuripath csuri csurl request",
    request="request requestline",
    query="query args querystring queryparams urlquery requestquery csuriquery",
    date="date datelocal",
    hour="time timestamp ts timeiso8601 timelocal msec edgestarttimestamp startutc",
    size_gb="bodybytessent bytes bytessent size responsesize edgeresponsebytes "
    "httprequestresponsesize httpresponsebodybytes downstreamcontentsize scbytes",
    method="method requestmethod httpmethod verb clientrequestmethod httprequestrequestmethod "
    "httprequestmethod csmethod",
    status="status statuscode responsecode code response edgeresponsestatus httprequeststatus "
    "httpresponsestatuscode downstreamstatus scstatus",
    host="httphost vhost servername requesthost clientrequesthost urldomain xhostheader "
    "cshost host",
    range="contentrange senthttpcontentrange sccontentrange respheaderscontentrange range "
    "httprange csrange requestheadersrange",
    range_start="rangestart scrangestart",
    range_end="rangeend scrangeend",
)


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


def _separator(text: str) -> str:
    if not text or set(text) & set('"\r\n'):
        raise ValueError('must be what stands between two cells, such as ";", "\\t" or "::".')
    return text.replace("\\t", "\t")  # as it arrives from single quotes


def _epsg(value: Any) -> Any:
    return f"EPSG:{value}" if type(value) is int else value


Header = Annotated[str | int, BeforeValidator(_header)]
TimeUnit = Literal["d", "h", "min", "s", "ms", "us", "ns"]


class FileOptions(Section):
    """Keys for any input table."""

    section: ClassVar[str | None] = None  # of the scenario, for messages
    spellings: ClassVar[Spellings]

    columns: dict[str, Header] = {}  # noqa: RUF012  # our name = the file's; "" takes none
    decimal: Literal[".", ","] | None = None
    separator: Annotated[str, AfterValidator(_separator)] | None = None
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
    size_gb: Positive | None = None  # of each content that the file gives no size for
    ignore_query: bool | list[str] = False  # more parameters that are no part of a name; or all
    pattern: str | None = None  # a regular expression, whose named groups are a log's columns


# The keys of each section of a scenario that say how to read its file.
READING_KEYS = {
    options.section: tuple(options.model_fields)
    for options in (SiteOptions, PointOptions, ContentOptions)
}
