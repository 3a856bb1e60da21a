"""The scenario keys that say how to read each kind of file, and the columns that it may have.

Spellings give our name for each column, and the headers that are taken for it, best first.
"""

import re
import unicodedata
from datetime import date, time
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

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


def _with_units(stems: str) -> str:
    units = ("gb", "mb", "kb", "tb", "gib", "mib", "kib", "bytes", "byte", "inbytes", "b", "")
    return " ".join(stem + unit for stem in stems.split() for unit in units)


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
        "plays downloads numrequests nrequests numberofrequests totalrequests numviews totalviews",
        provider="provider providername contentprovider sp owner publisher customer tenant",
        station=f"{_STATION} cell cellname tower antenna basestation",
        sent_bytes="sentbytes bodybytessent bytessent bytes " + _with_units("responsesize sent"),
        size_gb=_with_units("objectsize objsize size filesize contentsize")
        + " contentlength gb mb",
        cache_status="cachestatus xcache",
        cache_control="cachecontrol",
        cacheable="cacheable",
        max_age="maxage maxagesec maxages",
        s_maxage="smaxage",
        # These are looked for only in a server's log.
        method="",
        status="",
        host="",
        query="",
        content_length="",
        range="",
        range_start="",
        range_end="",
        request="",
    )
    | _TIME
)
# Columns whose cells are names, even if they look like numbers.
TEXT_COLUMNS = {"station", "operator", "zone", "content", "provider", "bidder", "position", "year"}
TEXT_COLUMNS |= {"month", "method", "status", "host", "query", "range", "request", "cacheable"}
TEXT_COLUMNS |= {"cache_status", "cache_control"}

# The fields of servers' logs, as their makers spell them. In such a log these come first.
_SERVERS = {
    "common names, nginx, Caddy, Traefik and Elastic": _spellings(
        content="content contentid url request_uri uri path request_path request_url url.original "
        "url.path",
        request="request request_line",
        query="query args query_string query_params url.query request_query",
        hour="time timestamp ts time_iso8601 time_local msec StartUTC",
        sent_bytes="body_bytes_sent bytes bytes_sent response_size http.response.body.bytes "
        "DownstreamContentSize",
        content_length="sent_http_content_length resp_headers.Content-Length",
        method="method request_method http_method verb http.request.method",
        status="status status_code http_status response_code code response DownstreamStatus "
        "http.response.status_code",
        host="http_host vhost server_name request_host url.domain",
        range="content_range sent_http_content_range resp_headers.Content-Range "
        "downstream_Content-Range",
        range_start="range_start",
        range_end="range_end",
        cache_status="upstream_cache_status",
        cache_control="sent_http_cache_control upstream_http_cache_control "
        "resp_headers.Cache-Control downstream_Cache-Control",
    ),
    "Cloudflare": _spellings(
        content="ClientRequestURI ClientRequestPath",
        hour="EdgeStartTimestamp",
        sent_bytes="EdgeResponseBodyBytes EdgeResponseBytes",
        method="ClientRequestMethod",
        status="EdgeResponseStatus",
        host="ClientRequestHost",
        range="ResponseHeaders.content-range",
        cache_status="CacheCacheStatus",
        cache_control="ResponseHeaders.cache-control",
        station="EdgeColoCode EdgeColoID",
    ),
    "Fastly": _spellings(
        sent_bytes="response_body_size",
        status="response_status",
        cache_status="response_state",
        station="pop server_datacenter datacenter fastly_server",
    ),
    "Akamai DataStream": _spellings(
        content="reqPath",
        query="queryStr",
        hour="reqTimeSec",
        content_length="rspContentLen",
        method="reqMethod",
        host="reqHost",
    ),
    "W3C, CloudFront and Athena": _spellings(
        content="cs-uri-stem cs-uri-path cs-uri cs-url",
        query="cs-uri-query",
        date="date date-local",
        sent_bytes="sc-bytes",
        content_length="sc-content-len",
        method="cs-method",
        status="sc-status",
        host="x-host-header host_header cs-host",
        range="sc-content-range",
        range_start="sc-range-start",
        range_end="sc-range-end",
        cache_status="x-edge-response-result-type x-edge-result-type result_type",
        station="x-edge-location",
    ),
    "Google Cloud CDN": _spellings(
        content="httpRequest.requestUrl",
        sent_bytes="httpRequest.responseSize",
        method="httpRequest.requestMethod",
        status="httpRequest.status",
        cache_status="jsonPayload.statusDetails httpRequest.cacheHit",
        station="jsonPayload.cacheId",
    ),
    "Azure Front Door, also as Log Analytics has it": _spellings(
        content="properties.requestUri requestUri_s",
        hour="TimeGenerated TimeGenerated[UTC]",
        sent_bytes="properties.responseBytes responseBytes responseBytes_s",
        method="properties.httpMethod httpMethod_s",
        status="properties.httpStatusCode httpStatusCode httpStatusCode_s httpStatusCode_d",
        cache_status="properties.cacheStatus cacheStatus_s",
        station="properties.pop pop_s",
    ),
    "failing all those": _spellings(
        content="request",
        sent_bytes="size",
        host="host",
        range="range http_range cs-range request.headers.Range request_Range RequestHeaders.range",
    ),
}
SERVER_FIELDS = {
    ours: [squash(name) for fields in _SERVERS.values() for name in fields.get(ours, [])]
    for ours in CONTENTS
}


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


def _parameters(value: Any) -> bool | list[str]:
    value = re.findall(r"[^][,\s]+", value) if isinstance(value, str) else value  # from --set
    if not (type(value) is bool or (type(value) is list and all(type(v) is str for v in value))):
        raise ValueError('must be true, or the names of parameters, such as ["session"].')
    return value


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
    # More parameters that are no part of a content's name, or true for all.
    ignore_query: Annotated[bool | list[str], BeforeValidator(_parameters)] = False
    max_left_out: Annotated[float, Field(ge=0, le=1)] = 0.01  # of the requests, for one reason
    pattern: str | None = None  # a regular expression, whose named groups are a log's columns


# The keys of each section of a scenario that say how to read its file.
READING_KEYS = {
    options.section: tuple(options.model_fields)
    for options in (SiteOptions, PointOptions, ContentOptions)
}
