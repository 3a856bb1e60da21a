"""What a log says of people reaches no results folder, report, download or error."""

import json
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from agents import CacheMarket

TOKEN, USER, MAIL = "k9TopSecret7", "marguerite", "odile@mail.example"
CLIENTS = ["203.0.113.77", "2001:db8:85a3::8a2e:7334", "fe80::9", "2001:db8:1:2:3:4:5:6"]
SECRETS = [TOKEN, USER, "odile", *CLIENTS, "8a2e"]
PAGE = "private-diary"  # a part of an address, which only the terminal may show


def lines():
    """Requests of every kind that gets a note or a warning."""
    answers = [("GET", 200, 5000), ("GET", 200, 4000)] * 150
    answers += [
        ("POST", 200, 9),
        ("GET", 404, 9),
        ("GET", 206, 9),
        ("GET", 304, 0),
        ("GET", 200, 0),
    ]
    for n, (method, status, size) in enumerate(answers):
        path = f"/{PAGE}/{n % 5 if n < 300 else n}?to={MAIL}&key={TOKEN}&token={TOKEN}{n}"
        url = f"https://{USER}:{TOKEN}@a.example{path}" if n % 2 else path
        yield CLIENTS[n % 4], f"{10 + n // 110}:{n % 110 // 2:02}:00", method, url, status, size


def apache():
    return "".join(
        f'{client} - {USER} [13/Mar/2024:{time} +0000] "{method} {url} HTTP/1.1" {status} {size}\n'
        for client, time, method, url, status, size in lines()
    )


def table():
    rows = [f"{USER},{n % 2}," + ",".join(map(str, line)) for n, line in enumerate(lines())]
    title = f"Exported by {USER} from {CLIENTS[1]}"
    return "\n".join([title, "user,customer,host,time,method,url,status,bytes", *rows])


def json_lines():
    keys = ["host", "time", "method", "uri", "status", "size"]
    records = (dict(zip(keys, line, strict=True)) | {"seen": {line[0]: USER}} for line in lines())
    return "".join(json.dumps(record) + "\n" for record in records)


@pytest.fixture
def save(tmp_path_factory):
    """Saves a log outside the working folder, so that it is named by an absolute path."""

    def save(text):
        path = tmp_path_factory.mktemp("elsewhere") / "access.log"
        path.write_text(text)
        return path

    return save


def leaks(text, log, *more):
    return [secret for secret in [*SECRETS, str(log.parents[1]), *more] if secret in text]


def text_of(path):
    if path.suffix == ".parquet":
        stored = pq.read_table(path)
        return f"{stored.to_pydict()} {stored.schema.metadata}"
    return path.read_bytes().decode("latin-1")


@pytest.mark.parametrize(
    ("form", "mechanism"), [(apache, "lru"), (table, "royalty"), (json_lines, "lru")]
)
def test_results_and_reports(cli, save, form, mechanism):
    log = save(form() + f"\n{CLIENTS[1]} - {USER} [13/Mar" * (form is not table))
    status, output, said = cli(
        "run", log, "--set", f"market.mechanism={mechanism}", "--csv", "--out", "out"
    )
    assert status == 0
    assert "Left out" in said
    assert not leaks(output + said, log)
    if form is table:
        assert cli("report", "out")[0] == 0
        assert "Left out" in Path("out/report.html").read_text()
    stored = {path.name: text_of(path) for path in Path("out").rglob("*") if path.is_file()}
    assert "Left out" in stored["run.json"]
    assert not {name: found for name, text in stored.items() if (found := leaks(text, log, PAGE))}


@pytest.mark.filterwarnings("ignore::market.ScenarioWarning")
def test_the_dashboards_downloads(save, tmp_path, monkeypatch):
    """Its tables are those of `run --csv`, and this is its scenario."""
    downloads = pytest.importorskip("runs.dashboard.download_view", exc_type=ImportError)
    monkeypatch.chdir(tmp_path)
    log = save(apache())
    scenario = downloads._portable_toml(CacheMarket(log, seed=0).settings)
    assert "access.log" in scenario
    assert not leaks(scenario, log, PAGE)


@pytest.mark.parametrize("client", CLIENTS)
@pytest.mark.parametrize(
    ("text", "setting"),
    [
        ("{client} {user} 10:00:05 GET /a?key={token} 200 5 {token}\n", "seed=0"),
        ("{client} {user} GET /a?key={token}\n", "catalogue.pattern='PUT (?P<content>.)'"),
        ("{client},{user},2024-03-13,/a?key={token}\n" * 2, "seed=0"),
        ("{client},{user},2024-03-13,/a?key={token}\n" * 2, "catalogue.columns.content=page"),
        ("url,status,time\n/a,200,{user} at {client}\n", "seed=0"),
        ("url,bytes\n/a,{client}/a?key={token}\n", "seed=0"),
        ("url,site\n/a,{client}\n/b,\n", "seed=0"),
    ],
)
def test_errors(cli, save, text, setting, client):
    log = save(text.format(client=client, user=USER, token=TOKEN))
    status, output, error = cli("check", log, "--set", setting)
    assert (status, "access.log" in error) == (2, True)
    assert not leaks(output + error, log)
