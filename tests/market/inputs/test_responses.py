"""What a log's lines mean: names, bytes, parts and lifetimes."""

import json
from math import inf

import pytest

from tests.market.inputs.helpers import refused, warned
from tests.market.inputs.test_hard_cases import S3, json_log, requests, sizes
from tests.market.inputs.test_logs import CLIENT, START, apache, squid


@pytest.mark.parametrize(
    ("query", "keys", "kept"),
    [
        ("v=1&Expires=9&Signature=x&Key-Pair-Id=k", {}, "?v=1"),
        ("X-Amz-Date=1&X-Amz-Credential=c", {}, ""),
        ("sv=1&se=2&sig=x&part=3", {}, "?part=3"),
        ("md5=abc&se=2&tokens=3", {}, "?md5=abc&se=2&tokens=3"),
        ("Session=7&v=1&token=t", {"ignore_query": ["session"]}, "?v=1"),
        ("a=7&b=8&v=1", {"ignore_query": "a,b"}, "?v=1"),
        ("session=7&v=1", {"ignore_query": True}, ""),
    ],
)
def test_signing_parameters_are_no_part_of_a_name(contents, query, keys, kept):
    for log in (
        apache(url=f"/a?{query}"),
        json_log({"args": query}),
        json_log({"request": f"GET /a?{query} HTTP/1.1"}),
        f"url\n/a?{query}\n",
    ):
        assert contents(log, **keys).names == [f"/a{kept}"]


def test_the_parameters_that_were_dropped_are_named(contents):
    notes = contents(apache(url="/a?token=x&v=1&expires=2")).source.notes
    assert "These parameters are no part of a content's name: expires, token." in notes


def test_addresses_that_never_repeat_on_paths_that_do_are_refused(contents):
    log = "".join(apache(n, f"/{n % 3}?visit={n}") for n in range(30))
    with refused("catalogue.ignore_query (among visit)"):
        contents(log)
    assert len(contents(log, ignore_query=["visit"]).names) == 3
    assert len(contents(log, ignore_query=[]).names) == 30
    assert len(contents("".join(apache(n, f"/{n}?v=1") for n in range(30))).names) == 30


def test_a_hosts_content_has_one_name(contents):
    own = [
        "/a",
        "https://me:secret@A.example:443/a",
        "http://a.example/a",
        "/b",
        "http://a.example/b",
    ]
    log = "".join(apache(url=url) for url in [*own, "http://other.example/a"])
    assert requests(contents(log)) == {"/a": 3, "/b": 2, "http://other.example/a": 1}
    lines = [{"host": f"{host}.example", "uri": "a"} for host in "abb"]
    read = contents(json_log(*lines, {"uri": "https://b.example/a"}))
    assert requests(read) == {"a.example/a": 1, "b.example/a": 3}


def test_a_tables_clients_are_no_hosts(contents):
    clients = [f"pc{n}.example" for n in range(40)] + [f"192.0.2.{n}" for n in range(30)]
    table = "host,method,url\n" + "".join(f"{client},GET,/a\n" for client in clients)
    assert contents(table).names == ["/a"]


@pytest.mark.parametrize(
    ("fields", "lifetime_s"),
    [
        ({"cache_control": "public, max-age=60"}, 60),
        ({"cache_control": "s-maxage=10, max-age=60"}, 10),
        ({"cache_control": "max-age=60, private"}, 0),
        ({"cache_control": "no-cache"}, 0),
        ({"cache_control": 'no-cache="Set-Cookie", max-age=5'}, 5),
        ({"resp_headers": {"Cache-Control": ["public", "No-Store"]}}, 0),
        ({"max_age": 60, "s_maxage": 10}, 10),
        ({"maxAgeSec": "60", "cacheable": "0"}, 0),
        ({"cacheable": False}, 0),
        ({"response_state": "PASS"}, 0),
        ({"upstream_cache_status": "BYPASS"}, 0),
        ({"cacheStatus": "PRIVATE_NOSTORE"}, 0),
    ],
)
def test_lifetimes(contents, fields, lifetime_s):
    assert contents(json_log({}, fields)).trace.lifetime_s.tolist() == [inf, lifetime_s]


def test_what_a_client_asks_for_gives_no_lifetime(contents):
    log = json_log(
        {"request": {"headers": {"Cache-Control": ["no-cache"]}}, "http_cache_control": "no-store"}
    )
    assert contents(log).trace.lifetime_s is None


def test_a_query_that_was_cut_off_misses_unless_queries_are_ignored(contents):
    log = "".join(squid(0, f"http://a.example/{end}", 9, "GET", 200) for end in ("w?", "x"))
    assert contents(log).trace.lifetime_s.tolist() == [0, inf]
    assert contents(log, ignore_query=True).trace.lifetime_s is None
    assert contents("page\nWho?\n").trace.lifetime_s is None


def test_the_logs_own_hits(contents):
    states = ["HIT", "MISS", "MISS, HIT", "HIT, MISS", "HITPASS", "RefreshHit", "1", "0"]
    read = contents(json_log(*({"x-cache": state} for state in states)))
    assert read.trace.was_hit.tolist() == [1, 0, 1, 0, 0, 1, 1, 0]


def test_headers_are_not_counted_where_the_log_tells_them_from_the_body(contents):
    lines = [(200, 1400, 1000), (200, 600, 1000), (304, 400, "-")]
    log = "#Fields: time cs-uri-stem sc-status sc-bytes sc-content-len\n" + "".join(
        f"10:00:00 /a {status} {sent} {length}\n" for status, sent, length in lines
    )
    read = contents(log)
    assert (sizes(read), read.trace.sent_bytes.tolist()) == ({"/a": 1000}, [1000, 600, 0])


def test_s3_gives_the_bytes_sent_and_the_objects_size(contents):
    line = (
        '[07/Apr/2031:09:05:11 +0000] {} - 3E57 REST.GET.OBJECT a "GET /a HTTP/1.1" {} - {} 5000\n'
    )
    answers = [(200, 900), (304, "-"), (206, 3000), (206, 2000), (206, 100)]
    read = contents("".join(line.format(CLIENT, *answer) for answer in answers), pattern=S3)
    assert (sizes(read), requests(read)) == ({"/a": 5000}, {"/a": 4})
    assert read.trace.sent_bytes.tolist() == [900, 0, 3000, 2000, 100]
    assert read.trace.first_byte.tolist() == [0, 0, 0, 3000, 0]


def test_parts_with_no_range_continue_at_their_own_station_in_order_of_time(contents):
    rows = ["10:03,x,40", "10:00,x,2", "10:01,x,60", "10:02,y,60", "10:04,x,60", "10:05,y,40"]
    table = "time,site,bytes,url,status\n" + "".join(f"{row},/a,206\n" for row in rows)
    read = contents(table, size_gb=1e-7)
    assert read.trace.first_byte.tolist() == [0, 0, 60, 0, 60]
    assert warned(read, "1 row (row 3) that only probe")


def test_parts_of_unknown_size_always_miss_and_may_be_a_tenth_of_the_bytes(contents):
    read = contents(apache(size=100, status=206) + apache(url="/b", size=900))
    assert read.trace.lifetime_s.tolist() == [0, inf]
    assert warned(read, "1 line (line 1) with 10.0% of the bytes")
    with refused("10.1% of the bytes", "catalogue.columns.range", "catalogue.size_gb"):
        contents(apache(size=101, status=206) + apache(url="/b", size=899))


def test_a_response_that_was_cut_short_does_not_give_the_size_of_larger_parts(contents):
    with refused("status 206"):
        contents(apache(size=500) + apache(size=10**6, status=206) * 5)


def test_the_bytes_sent_beside_a_count_are_its_total(contents):
    read = contents("hour,url,requests,bytes_sent\n1,/a,4,400\n2,/a,2,100\n")
    assert (sizes(read), read.trace.sent_bytes.tolist()) == ({"/a": 100}, [100, 50])
    assert sizes(contents("url,requests,bytes\n/a,4,400\n")) == {"/a": 400}


# A request for 5 bytes of /a at ABC, which hit, in each maker's own fields.
MAKERS = {
    "Cloudflare": {
        "EdgeStartTimestamp": START * 10**9,
        "ClientRequestURI": "/a",
        "ClientRequestMethod": "GET",
        "EdgeResponseBytes": 405,
        "EdgeResponseBodyBytes": 5,
        "EdgeResponseStatus": 200,
        "EdgeColoCode": "ABC",
        "CacheCacheStatus": "hit",
        "WorkerSubrequestCount": 2,
    },
    "Fastly": {
        "timestamp": "2024-03-13T10:00:00+0000",
        "url": "/a",
        "request_method": "GET",
        "response_body_size": 5,
        "response_status": 200,
        "fastly_server": "cache-abc1234-ABC",
        "response_state": "HIT-CLUSTER",
    },
    "CloudFront": {
        "date": "2024-03-13",
        "time": "10:00:00",
        "cs-uri-stem": "/a",
        "cs-method": "GET",
        "sc-bytes": "5",
        "sc-status": "200",
        "x-edge-location": "ABC",
        "x-edge-result-type": "Hit",
    },
    "Google": {
        "timestamp": "2024-03-13T10:00:00Z",
        "httpRequest": {
            "requestUrl": "/a",
            "requestMethod": "GET",
            "responseSize": "5",
            "status": 200,
        },
        "jsonPayload": {"cacheId": "ABC", "statusDetails": "response_from_cache"},
    },
    "Azure": {
        "time": "2024-03-13T10:00:00.0000000Z",
        "properties": {
            "requestUri": "/a",
            "httpMethod": "GET",
            "requestBytes": "700",
            "responseBytes": "5",
            "httpStatusCode": "200",
            "pop": "ABC",
            "cacheStatus": "REMOTE_HIT",
        },
    },
}


@pytest.mark.parametrize("maker", MAKERS)
def test_the_standard_fields_of_each_maker(contents, maker):
    line = json.dumps(MAKERS[maker]) + "\n"
    failed = line.replace('"200"', '"404"').replace(": 200", ": 404")
    read = contents(line + line.replace("GET", "POST") + failed)
    assert (requests(read), sizes(read), read.stations) == ({"/a": 1}, {"/a": 5}, ["ABC"])
    assert (read.trace.was_hit.tolist(), read.clock.start[:16]) == ([True], "2024-03-13 10:00")
    assert len(read.source.warnings) == 2
