"""The files of tests/cases/logs, whose README gives the right readings, and others like them."""

import io
import json
import re

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

from market.config.file_options import ContentOptions, PointOptions, SiteOptions
from market.inputs import read_contents, read_points, read_sites
from tests.market.inputs.helpers import CASES, parquet, refused, warned
from tests.market.inputs.test_formats import ods, ods_cell, ods_row
from tests.market.inputs.test_logs import CLIENT, START, squid

HARD = CASES.parent / "logs"
# The manual gives these three.
BALANCER = (
    r"(?P<time>\d{4}-\S+Z) (?:\S+ ){6}(?P<status>\S+) \S+ \d+ (?P<bytes>\d+) "
    r'"(?P<request>[^"]*)"'
)
S3 = (
    r'\[(?P<time>[^]]+)\] (?:\S+ ){5}"(?P<request>[^"]*)" (?P<status>\d+) \S+ '
    r"(?P<bytes_sent>\S+) (?P<object_size>\S+)"
)
HAPROXY = (
    r'\[(?P<time>\d+/[^]]+)\] \S+ \S+ \S+ (?P<status>\S+) \+?(?P<bytes>\d+) .*"(?P<request>[^"]*)"'
)
ALB_COLUMNS = {"hour": 2, "status": 9, "size_gb": 12, "content": 13}
KEYS = {
    "alb.log": {"pattern": BALANCER},
    "haproxy.log": {"pattern": HAPROXY},
    "ratings_colons.dat": {"separator": "::", "columns": {"content": 2, "hour": 4}},
    "pageviews_spaces.txt": {"separator": " ", "columns": {"content": 2, "popularity": 3}},
    "clicks_unnamed_time.jsonl": {"columns": {"content": "u"}},
    "twice/*": {"columns": {"content": "u", "hour": "t"}},
}


def case(name, **keys):
    return read_contents(HARD / name, ContentOptions(**(keys or KEYS.get(name, {}))))


def requests(read):
    return dict(zip(read.names, read.popularity.sum(axis=0).tolist(), strict=True))


def sizes(read):
    return dict(zip(read.names, (read.size_gb * 1e9).round().tolist(), strict=True))


def json_log(*lines):
    usual = {"ts": START, "method": "GET", "uri": "/a", "status": 200, "size": 100}
    return "".join(json.dumps(usual | line) + "\n" for line in lines)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("traefik.jsonl", {}),
        ("alb.log", {}),
        ("alb.log", {"separator": " ", "columns": ALB_COLUMNS}),
        ("alb.log", {"columns": ALB_COLUMNS}),
        ("haproxy.log", {}),
        ("iis_advanced.log", {}),
    ],
)
def test_four_requests_count(name, keys):
    read = case(name, **keys)
    assert read.popularity.toarray().tolist() == [[2, 1], [1, 0]]
    assert list(sizes(read).values()) == [5000, 7000]
    assert read.clock.start.startswith("2031-04-07 09:00")
    assert read.trace.content.tolist() == [0, 1, 0, 0]
    assert CLIENT not in repr(read)


@pytest.mark.parametrize(
    ("pattern", "line"),
    [
        (
            S3,
            f"0af1 pond [07/Apr/2031:09:05:11 +0000] {CLIENT} - 3E57 REST.GET.OBJECT a "
            '"GET /a HTTP/1.1" 200 - 900 5000 7 6 "-" "Reader/3.1" -',
        ),
        (
            BALANCER,  # a classic one
            f"2031-04-07T09:05:11.250000Z pond {CLIENT}:50110 198.51.100.4:80 0.1 0.1 0.1 200 200 "
            '0 5000 "GET /a HTTP/1.1" "Reader/3.1" - -',
        ),
        (
            r"^(\S+) (at|on) [(](?P<time>.*)\) (?P<content>[^ ]+) (?P<size_kb>\d+)$",
            "x at (2031-04-07 09:05) /a 5",
        ),
    ],
)
def test_patterns(contents, pattern, line):
    read = contents(f"{line}\r\nbroken\r\n{line}", pattern=pattern)
    assert (requests(read), sizes(read), read.clock.hour_of_day) == ({"/a": 2}, {"/a": 5000}, 9)
    assert read.source.warnings == ("Left out 1 line (line 2) that could not be read.",)


def test_a_patterns_groups_are_read_like_headers(write):
    options = ContentOptions(pattern=r"(?P<site>\w+)>(?P<page>\w+)\*(?P<views>\d+)")
    read = read_contents(write("west>a*3\neast>b*4\n"), options, ["east", "west"])
    assert (requests(read), read.trace.station.tolist()) == ({"a": 3, "b": 4}, [1, 0])


@pytest.mark.parametrize(
    ("pattern", "problem"),
    [
        ("(?P<content>", "is not valid"),
        (r"(?<=x)(?P<content>\S+)", "look-behind"),
        (r"\S+", "no group for the content"),
        (r"(?P<content>a)|(?P<content>b)", "pattern"),
        (r"PATCH (?P<content>\S+)", "matches no line"),
    ],
)
def test_a_bad_pattern_is_shown_a_line(pattern, problem):
    with refused(problem, "…[311]: …:50110 [07/Apr/2031:09:05:11.250]", "GET /clips/heron.mp4"):
        case("haproxy.log", pattern=pattern)


def test_a_pattern_that_would_backtrack_for_ever(contents):
    assert contents("a" * 5000 + "!\nab\n", pattern="^(?P<content>(a+)+b)$").names == ["ab"]


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("haproxy.log", {"decimal": "."}, "catalogue.pattern"),
        ("alb.log", {"decimal": "."}, "catalogue.pattern"),
        ("sites_table.html", {}, "a web page"),
        ("damaged.parquet", {}, "checksum"),
        ("periods.parquet", {"separator": ","}, "Remove catalogue.separator"),
        ("haproxy.log", {"separator": ",", "pattern": HAPROXY}, "Remove catalogue.separator"),
    ],
)
def test_refusals(name, keys, message):
    with refused(message):
        case(name, **keys)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("ranges.log", {"/film.mp4": 1}),
        ("not_modified.log", {"/page.html": 5}),
        ("nginx_args.jsonl", {f"/watch?v={n}": 1 for n in range(5)}),
        ("nginx_host.jsonl", {"a.example/index.html": 1, "b.example/index.html": 1}),
        ("doubled_quotes.log", {"/x": 2}),
        ("cloudfront.jsonl", {"/a": 1}),
        ("level1.log.bz2", {"/a": 3, "/b": 1}),
        ("ratings_colons.dat", {"9001": 3, "9002": 1}),
    ],
)
def test_requests_of_each_content(name, expected):
    assert requests(case(name)) == expected


@pytest.mark.parametrize("name", ["dated_by_directive.log", "periods.parquet"])
def test_three_days(name):
    assert (case(name).clock.hours, case(name).clock.start[:16]) == (72, "2024-03-13 00:00")


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("clicks_unnamed_time.jsonl", "Column 't' is not used as the time"),
        ("twice/*", "Left out clicks_copy.jsonl: the same as an earlier file"),
    ],
)
def test_warnings(name, warning):
    assert warned(case(name), warning)


@pytest.mark.parametrize("table", [f"page,t\na,{START}000\n", parquet(page=["a"], t=[START])])
def test_unix_times_are_noticed_in_any_table(contents, table):
    assert warned(contents(table), 'catalogue.columns.hour = "t"')


def test_a_count_in_a_log_is_taken_when_named(contents):
    assert requests(contents(json_log({"hits": 7}), columns={"popularity": "hits"})) == {"/a": 7}


def test_a_film_fetched_in_ranges():
    assert sizes(case("ranges.log")) == {"/film.mp4": 104_857_600}


@pytest.mark.parametrize(
    ("key", "ranges", "size"),
    [
        ("sent_http_content_range", ["bytes 0-99/900", "bytes 100-199/900"], 900),
        ("content_range", ["bytes 0-99/*", "bytes 100-199/*"], 200),
        ("http_range", ["bytes=0-99", "bytes=400-"], 500),
        ("http_range", ["bytes=0-99999", "bytes=-100"], 100),
    ],
)
def test_ranges_as_headers_give_them(contents, key, ranges, size):
    parts = [{"status": 206, key: text} for text in ranges]
    read = contents(json_log(*parts, *parts, {"uri": "/whole", key: "bytes=5-9"}))
    assert (requests(read), sizes(read)) == ({"/a": 2, "/whole": 1}, {"/a": size, "/whole": 100})


@pytest.mark.parametrize(
    ("lines", "names"),
    [
        ([{"args": "v=1"}, {"args": "-"}, {"uri": "/a?v=1", "args": "v=1"}], ["/a?v=1", "/a"]),
        ([{"request": "GET /a?v=1 HTTP/1.1"}], ["/a?v=1"]),
        ([{"request": "4f2a"}], ["/a"]),
        ([{"host": "web-1"}, {"host": "web-2"}], ["/a"]),
        ([{"host": CLIENT}, {"host": "2001:db8::1"}, {"host": "client.example"}], ["/a"]),
    ],
)
def test_addresses_in_json(contents, lines, names):
    assert contents(json_log(*lines)).names == names


def test_query_strings_that_were_cut_off(contents):
    cut, whole = (squid(0, f"http://a.example/w?{end}", 1, "GET", 200) for end in ("", "v=1"))
    assert warned(contents(cut), "cut the query string off 1 line")
    assert not warned(contents(cut + whole), "query string")


def test_a_w3c_log_passes_midnight_and_a_late_line(contents):
    times = ["22:10", "23:59", "00:00", "23:59", "00:01", "01:00", "00:30", "23:30"]
    log = "#Date: 12-Jan-1996 22:00:00\n#Fields: time cs-uri cs-host cs(Host)\n"
    read = contents(log + "".join(f'{time} "/a""b" x x\n' for time in times))
    assert (read.names, read.clock.start) == (['/a"b'], "1996-01-12 22:00 UTC")
    assert read.popularity.sum(axis=1).tolist() == [1, 2, 3, 1, *[0] * 21, 1]


def test_any_field_of_a_w3c_log_can_be_named():
    options = ContentOptions(columns={"station": "x-edge-location", "provider": "host"})
    read = read_contents(HARD / "ranges.log", options, ["W", "X"])
    assert (set(read.trace.station), read.providers) == ({1}, ["a.example"])


@pytest.mark.parametrize("keys", [{}, {"columns": {"content": 2, "popularity": 3}}])
def test_commas_in_titles_split_nothing(keys):
    read = case("pageviews_spaces.txt", **keys)
    assert (len(read.names), read.popularity.sum()) == (40, 820)


def test_quotes_in_titles_between_spaces_swallow_no_rows(contents):
    read = contents('page views\n"a 1\nb 2\nc" 3\n', separator=" ")
    assert requests(read) == {'"a': 1, "b": 2, 'c"': 3}


@pytest.mark.parametrize("separator", ["::", "¦", "^", "]", " ", "\\t", ";"])
def test_any_separator_is_kept_inside_quotes(contents, separator):
    gap = separator.replace("\\t", "\t")
    read = contents(f'page{gap}views\n"a{gap}b"{gap}1\nc,d{gap}2\n', separator=separator)
    assert requests(read) == {f"a{gap}b": 1, "c,d": 2}


@pytest.mark.parametrize(
    ("unit", "hours"), [("min", 1), ("h", 2), ("2h", 4), ("W", 336), ("M", 24 * 61)]
)
@pytest.mark.parametrize("as_index", [False, True])
def test_periods_of_any_length(contents, unit, hours, as_index):
    times = pd.period_range("2024-04-01", periods=2, freq=unit)
    frame = pd.DataFrame({"page": "a", "views": 6}, index=times)
    read = contents((frame if as_index else frame.reset_index(names="time")).to_parquet())
    assert (read.clock.hours, read.clock.start) == (hours, "2024-04-01 00:00")
    assert read.popularity.sum() == pytest.approx(12)


def test_check_ins():
    options = PointOptions(columns={"lat": 5, "lon": 6, "hour": 8})
    read = read_points(HARD / "checkins.tsv", options, (45, 5))
    assert (read.users.sum(axis=1).tolist(), read.clock.start) == ([3, 3], "2031-04-07 09:00 UTC")


@pytest.mark.parametrize("time", ["Mon Apr  7 09:05:11 2031", "Mon Apr 7 09:05:11 UTC 2031"])
def test_the_year_after_the_time(contents, time):
    assert contents(f"time,page\n{time},a\n").clock.start.startswith("2031-04-07 09:00")


def hours_in_xlsx(epoch):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.epoch = epoch
    for row in (["time", "page"], [23 / 24, "a"], [1, "a"]):
        book.active.append(row)
        book.active.cell(book.active.max_row, 1).number_format = "h:mm"
    book.save(file)
    return file.getvalue()


def hours_in_ods():
    time = '<table:table-cell office:value-type="time" office:time-value="PT{}H00M00S"/>'
    rows = [ods_row(time.format(hour), ods_cell("a")) for hour in (23, 24)]
    return ods(ods_row(ods_cell("time"), ods_cell("page")) + "".join(rows))


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904, None])
def test_the_end_of_the_day_in_a_workbook(contents, epoch):
    read = contents(hours_in_xlsx(epoch) if epoch else hours_in_ods())
    assert (read.clock.start, read.popularity.toarray().tolist()) == ("23:00", [[1], [1]])


def test_x_may_be_north():
    path = HARD / "north_first.csv"
    with pytest.raises(ValueError, match=re.escape('columns = { x_m = "Y", y_m = "X" }')):
        read_sites(path, SiteOptions(crs="EPSG:2180"))
    read = read_sites(path, SiteOptions(crs="EPSG:2180", columns={"x_m": "Y", "y_m": "X"}))
    assert read.centre == pytest.approx((52.23, 21.01), abs=0.005)


def test_names_that_look_alike_are_warned_of(sites, contents):
    assert warned(sites("x_m,y_m,operator\n0,0,Blue\n9,9,BLUE\n"), "'Blue' and 'BLUE'")
    assert warned(contents("page,owner\na,Big Films\nb,Big\xa0Films\n"), "Kept providers apart")
    assert not warned(contents("page,owner\na,Films\nb,Films\nc,Music\n"), "apart")


@pytest.mark.parametrize(
    ("hours", "gap"), [((8, 10), "hour 2."), (("8:00", "10:00"), "hour 2 (09:00).")]
)
def test_empty_hours_are_numbered_as_in_the_results(contents, hours, gap):
    assert warned(contents("hour,page\n{},a\n{},a\n".format(*hours)), f"left empty: {gap}")


def test_a_column_of_stations_under_another_header_is_pointed_to(write):
    read = read_contents(write("where,page\nwest,a\n"), ContentOptions(), ["east", "west"])
    assert warned(read, 'catalogue.columns.station = "where"')
