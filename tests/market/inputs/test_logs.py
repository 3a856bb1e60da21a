import bz2
import gzip
import hashlib
import json
import lzma
import random
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path

import pyarrow as pa
import pytest

from market import Scenario
from market.config.file_options import ContentOptions
from market.inputs import read_contents, read_inputs
from market.inputs.formats import packing
from tests.market.inputs.helpers import refused, warned

START = 1_710_324_000  # 2024-03-13 10:00 UTC
CLIENT = "192.0.2.7"


def apache(second=0, url="/a", size=100, method="GET", status=200, front=f"{CLIENT} - -", end=""):
    time = datetime.fromtimestamp(START + second, UTC).strftime("%d/%b/%Y:%H:%M:%S %z")
    return f'{front} [{time}] "{method} {url} HTTP/1.1" {status} {size}{end}\n'


def w3c(second, url, size, method, status):
    time = datetime.fromtimestamp(START + second, UTC).strftime("%Y-%m-%d %H:%M:%S")
    return f'{time} {CLIENT} "Some Browser" {method} {url} {status} {size}\n'


def squid(second, url, size, method, status):
    size = 0 if size == "-" else size
    return f"{START + second}.000   9 {CLIENT} TCP_HIT/{status} {size} {method} {url} - NONE/- -\n"


def caddy(second, url, size, method, status):
    request = {"remote_ip": CLIENT, "method": method, "uri": url}
    line = {"ts": START + second, "request": request, "size": size, "status": status}
    return json.dumps(line) + "\n"


def nginx_json(second, url, size, method, status):
    time = datetime.fromtimestamp(START + second, UTC).isoformat()
    line = {"time_iso8601": time, "request": f"{method} {url} HTTP/2.0", "status": str(status)}
    return json.dumps(line | {"body_bytes_sent": str(size)}) + "\n"


W3C_FIELDS = "#Fields: date time c-ip cs(User-Agent) cs-method cs-uri-stem sc-status sc-bytes\n"
WRITERS = [apache, w3c, squid, caddy, nginx_json]


@pytest.mark.parametrize("writer", WRITERS, ids=lambda writer: writer.__name__)
def test_a_random_log_reads_as_a_plain_loop_counts_it(contents, monkeypatch, writer):
    monkeypatch.setattr(packing, "BLOCK_BYTES", 1000)  # so that lines straddle blocks
    rng = random.Random(0)
    requests = [
        (
            rng.randrange(0, 3 * 3600, 97),
            f"/é{rng.randrange(60)}",
            rng.choice(["-", "-", 0, rng.randrange(10**6)]),
            rng.choice(["GET", "GET", "GET", "HEAD", "POST"]),
            rng.choice([200, 200, 203, 304, 101, 302, 400, 503]),
        )
        for _ in range(400)
    ]
    lines = [writer(*request) for request in requests]
    lines.insert(200, lines[0][:28] + "\n")
    read = contents((W3C_FIELDS * (writer is w3c) + "".join(lines)).replace("\n", "\r\n"))

    served = [
        (second, url, "-" if status == 304 else size)
        for second, url, size, method, status in requests
        if method == "GET" and status in (200, 203, 304)
    ]
    sizes = {
        url: size
        for _, url, size in sorted((r for r in served if r[2] != "-"), key=lambda r: r[2])
        if size
    }
    served = sorted((r for r in served if r[1] in sizes), key=lambda r: r[0])
    assert dict(zip(read.names, read.size_gb * 1e9, strict=True)) == pytest.approx(sizes)
    assert [read.names[at] for at in read.trace.content] == [url for _, url, _ in served]
    assert read.trace.sent_bytes.tolist() == [0 if size == "-" else size for *_, size in served]
    by_hour = Counter(second // 3600 for second, _, _ in served)
    assert read.popularity.sum(axis=1).tolist() == [by_hour[hour] for hour in range(3)]
    assert warned(read, f"1 line (line {201 + (writer is w3c)}) that could not be read")
    assert warned(read, "of which no byte was ever sent")
    assert CLIENT not in repr(read)
    assert read.source.sha256 == hashlib.sha256(Path(read.source.path).read_bytes()).hexdigest()


def test_odd_lines_of_an_apache_log(contents):
    lines = [
        'ult" 200 5\n',
        apache(url="/a", end=' "-" "A \\"quoted\\" browser" 0.031 "198.51.100.1"'),
        apache(url='/b\\"c'),
        apache(url="/d e"),
        apache(url="/f").replace(" HTTP/1.1", ""),
        apache(url="/g", front="2001:db8::1 - John Smith"),
        apache(url="/h", front="client.example - John Smith"),
        apache(url="/never").replace("13/Mar", "31/Feb"),
        apache(url="/never").replace(":10:", ":25:"),
        apache(url="/\udce9").rstrip(),
    ]
    log = "".join(lines).encode(errors="surrogateescape")
    with refused("30.0% of the requests", "could not be read", "catalogue.max_left_out = 0.3"):
        contents(log)
    read = contents(log, max_left_out=0.3)
    assert read.names == ["/a", '/b\\"c', "/d e", "/f", "/g", "/h", "/\\xe9"]
    assert read.source.warnings == ("Left out 3 lines (lines 1, 8, 9) that could not be read.",)


HOSTED = {
    "vhost": apache(front=f"a.example:443 {CLIENT} - -") + apache(front=f"B.example {CLIENT} - -"),
    "w3c": "#Fields: time cs-host cs-uri bytes\n10:00:00 a.example /a 1\n"
    "#Fields: bytes cs-uri cs(Host) time\n1 /a b.example 10:00:01\n",
    "squid": "".join(squid(0, f"http://{host}.example/a", 1, "GET", 200) for host in "ab"),
}


@pytest.mark.parametrize("form", HOSTED)
def test_hosts_tell_contents_apart_and_can_name_providers(contents, form):
    read = contents(HOSTED[form])
    assert [name.removeprefix("http://") for name in read.names] == ["a.example/a", "b.example/a"]
    assert read.providers == [None, None]
    owned = contents(HOSTED[form], columns={"provider": "host"})
    assert (owned.names, owned.providers) == (read.names, ["a.example", "b.example"])


def test_a_forwarded_client_is_no_host(contents):
    log = apache(front=f"{CLIENT} 198.51.100.1 - -") + apache(front="192.0.2.8, 198.51.100.1 - -")
    read = contents(log, columns={"provider": "host"})
    assert (read.names, read.providers) == (["/a"], [None])


def test_a_log_with_no_sizes_has_them_drawn(contents):
    log = "#Fields: date time cs-uri-stem cs-uri-query\n2024-03-13 10:00:00 /a v=1\n"
    assert contents(log).names == ["/a?v=1"]
    assert warned(contents(log), "gives no sizes")
    with refused('catalogue.columns.size_gb = ""'):
        contents(apache(size="-"))
    assert contents(apache(size="-"), columns={"size_gb": ""}).source.warnings == ()


def test_a_method_and_a_status_mean_the_same_in_a_table(contents):
    table = "url,method,status\n/a,GET,200\n/b,POST,200\n/c,GET,404\n"
    assert contents(table).names == ["/a"]
    assert contents(table, columns={"method": "", "status": ""}).names == ["/a", "/b", "/c"]
    assert contents("url,method,status\n/a,card,new\n/b,cash,1\n").names == ["/a", "/b"]
    assert contents("url,status,count\n/a,200.0,7\n/a,404.0,9\n").popularity.sum() == 7


def test_a_method_or_a_status_is_known_however_it_is_written_or_else_refused(contents):
    rows = [
        "get,200.0",
        "GET.,2.00E+02",
        "ＧＥＴ,200 OK",
        "PROPFIND,207",
        "GET,4.04e2",
        "\\x16,400",
    ]
    table = "url,method,status\n" + "".join(f"/a,{row}\n" for row in rows)
    assert contents(table).popularity.sum() == 3
    with refused("40.0% of the requests", "no usable value in 'status'"):
        contents(table + "/a,GET,#N/A\n" * 2)


def zstd(data):
    return pa.compress(data, "zstd", asbytes=True)


def parallel_zstd(data):
    return b"\x50\x2a\x4d\x18\x04\0\0\0size" + zstd(data)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("end", ["\r", "\r\n", "\n\0\0\0"])
def test_a_log_in_any_encoding(contents, monkeypatch, encoding, end):
    monkeypatch.setattr(packing, "BLOCK_BYTES", 50)
    read = contents((apache(url="/東京") + apache(url="/b")).replace("\n", end).encode(encoding))
    assert (read.names, read.source.warnings) == (["/東京", "/b"], ())


@pytest.mark.parametrize("pack", [gzip.compress, zstd, parallel_zstd, bz2.compress, lzma.compress])
def test_packed_logs(contents, pack):
    packed = pack(apache(url="/a").encode()) + pack(apache(url="/b").encode())
    assert contents(packed).names == ["/a", "/b"]
    with refused("cannot be unpacked"):
        contents(packed[:-9])


@pytest.fixture
def rotated(tmp_path):
    folder = tmp_path / "[2024]"
    folder.mkdir()
    (folder / "access.log.10.gz").write_bytes(gzip.compress(apache(url="/a").encode()))
    (folder / "access.log.2.zst").write_bytes(zstd(apache(url="/b").encode()))
    (folder / "access.log.1").write_text(apache(url="/c") + apache(status=500))
    (folder / "access.log").write_text("")
    return folder / "access.log*"


def test_a_pattern_joins_rotated_logs_oldest_first(rotated):
    read = read_contents(rotated, ContentOptions())
    assert [read.names[at] for at in read.trace.content] == ["/a", "/b", "/c"]
    assert warned(read, "Left out 1 line (line 2 of access.log.1)")
    rotated.with_name("access.log").write_text(apache() + apache(second=-3600))
    late = read_contents(rotated, ContentOptions(start="10:00"))
    assert warned(late, "line 2 of access.log) before catalogue.start")


def test_each_warning_is_said_once_for_all_files(tmp_path):
    for day in range(15):
        lines = [apache(day), apache(day, method="POST"), apache(day, status=404), "cut sh"]
        (tmp_path / f"access.log.{day}").write_text("".join(lines))
    warnings = read_contents(tmp_path / "access.log*", ContentOptions()).source.warnings
    assert [warning[:40] for warning in warnings] == [
        f"Left out 15 lines (lines {line} of access.log" for line in (4, 2, 3)
    ]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [("access.log.csv", "page\na\n", "different columns"), ("access.log.2", apache(), "twice")],
)
def test_files_that_do_not_belong_together_are_refused(rotated, name, text, message):
    rotated.with_name(name).write_text(text)
    with refused(message):
        read_contents(rotated, ContentOptions())


def test_files_are_read_again_only_when_they_change(rotated):
    scenario = Scenario.from_dict({"catalogue": {"file": str(rotated)}})
    first = read_inputs(scenario)
    assert read_inputs(scenario).contents is first.contents
    rotated.with_name("access.log").write_text(apache(url="/d"))
    second = read_inputs(scenario)
    assert second.contents.names == ["/a", "/b", "/c", "/d"]
    assert second.hashes() != first.hashes()
    with refused("there is no file"):
        read_inputs(Scenario.from_dict({"catalogue": {"file": f"{rotated}.old"}}))
